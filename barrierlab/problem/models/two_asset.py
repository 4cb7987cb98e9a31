"""Two correlated geometric Brownian motions (Glasserman–Staum, example 2)."""

from dataclasses import dataclass

from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.formulas.names import Scope
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Model
from barrierlab.problem.fields import Number, declare, positive, real
from barrierlab.problem.models.gbm import check_growth
from barrierlab.problem.models.system import System
from barrierlab.problem.payoffs import Payoff


@dataclass(frozen=True)
class TwoAsset(Model):
    """Two correlated geometric Brownian motions.

    The barrier is on the first asset, which starts at x0. The payoff is on the other.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    mu, sigma : float or str
        The growth rate and volatility of the first asset.
    other_x0, other_mu, other_sigma : float or str
        The start, growth rate and volatility of the other.
    correlation : float or str
        That of their Brownian motions, from -1 to 1.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.TwoAsset(0.05, 0.2, other_x0=50, other_mu=0.05, other_sigma=0.3, correlation=0.5)
    >>> problem = bl.Problem(
    ...     model=model, x0=100, horizon=1, barrier=bl.Barrier(lower=80), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.7776
    """

    mu: float = real("Watched asset: drift μ")
    sigma: float = positive("Watched asset: volatility σ")
    other_x0: float = positive("Paying asset: start")
    other_mu: float = real("Paying asset: drift")
    other_sigma: float = positive("Paying asset: volatility")
    correlation: float = declare(Number("Correlation ρ", low=-1, high=1))

    name = "two-asset"
    title = "Two correlated assets"
    example = {
        "model": {
            "mu": 0.05,
            "sigma": 0.4,
            "other_x0": 100,
            "other_mu": 0.05,
            "other_sigma": 0.6,
            "correlation": 0.5,
        },
        "x0": 1000,
        "horizon": 0.25,
        "rate": 0.05,
        "barrier": {"lower": 950, "upper": 1050, "dates": 3},
        "payoff": {"name": "call", "strike": 100},
    }

    @property
    def zero(self) -> Zero:
        return "unreachable"

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        reason = "no barrier watches the first asset"
        return {} if barrier.present else dict.fromkeys(("mu", "sigma", "correlation"), reason)

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        check_growth(self.mu, self.sigma, setting.horizon)
        check_growth(self.other_mu, self.other_sigma, setting.horizon)

    def as_system(self) -> System:
        """The same dynamics as typed equations, for X and the paying asset S."""
        first = f"dX = {self.mu!r}*X*dt + {self.sigma!r}*X*dW1"
        other = f"dS = {self.other_mu!r}*S*dt + {self.other_sigma!r}*S*dW2"
        return System([first, other], self.correlation).bind(Scope(complete=True))

    def payoff_latex(self, payoff: Payoff) -> str:
        return payoff.latex().replace("X", "S")

    def latex(self) -> str:
        return (
            r"\begin{aligned} "
            rf"dX/X &= {self.coefficient('mu')}dt + {self.coefficient('sigma')}dW \\ "
            rf"dS/S &= {self.coefficient('other_mu')}dt + {self.coefficient('other_sigma')}dB \\ "
            rf"dW\,dB &= {self.coefficient('correlation')}dt \end{{aligned}}"
        )

"""Brownian motion with drift."""

from dataclasses import dataclass

from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import ConstantDrift, Lamperti
from barrierlab.arrays import Real
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import positive, real


@dataclass(frozen=True)
class BM(Diffusion):
    """Brownian motion with drift: dX = mu dt + sigma dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    mu : float or str
        The drift.
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.BM(mu=0, sigma=1)
    >>> problem = bl.Problem(
    ...     model=model, x0=0, horizon=1, barrier=bl.Barrier(upper=1), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.6827
    """

    mu: float = real("Drift μ")
    sigma: float = positive("Volatility σ")

    name = "bm"
    title = "Brownian motion"
    alpha_latex = r"\mu/\sigma"
    slope_latex = "0"
    equivalent = ("{mu}", "{sigma}")
    example = {
        "model": {"mu": 0.2, "sigma": 1},
        "x0": 0,
        "horizon": 1,
        "barrier": {"lower": -1.5, "upper": 1.5},
        "payoff": {"name": "survival"},
    }

    def drift(self, x: Real) -> Real:
        return self.mu

    def diffusion(self, x: Real) -> Real:
        return self.sigma

    def lamperti(self, setting: Setting) -> Lamperti:
        return ConstantDrift(self.mu / self.sigma, setting.x0, self.sigma)

    def latex(self) -> str:
        return rf"dX = {self.coefficient('mu')}dt + {self.coefficient('sigma')}dW"

"""The Ornstein–Uhlenbeck process."""

import math
from dataclasses import dataclass

from scipy.special import exprel

from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import ConstantDrift, Cubic, Lamperti
from barrierlab.analysis.lamperti.transitions import GaussianStep
from barrierlab.arrays import Real
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import Number, declare, positive, real


@dataclass(frozen=True)
class OU(Diffusion):
    """The Ornstein–Uhlenbeck process: dX = kappa (theta - X) dt + sigma dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    kappa : float or str
        The speed of mean reversion, at least 0.
    theta : float or str
        The long-run mean.
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.OU(kappa=2, theta=0, sigma=1)
    >>> problem = bl.Problem(
    ...     model=model, x0=0, horizon=1, barrier=bl.Barrier(upper=1), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.8369
    """

    kappa: float = declare(Number("Reversion speed κ", low=0))
    theta: float = real("Long-run level θ")
    sigma: float = positive("Volatility σ")

    name = "ou"
    title = "Ornstein–Uhlenbeck"
    alpha_latex = r"\kappa(\theta - X)/\sigma"
    slope_latex = r"-\kappa"
    equivalent = ("{kappa}*({theta} - x)", "{sigma}")
    example = {
        "model": {"kappa": 1, "theta": 0, "sigma": 1},
        "x0": 0.5,
        "horizon": 1,
        "barrier": {"lower": -1.5, "upper": 1.5},
        "payoff": {"name": "survival"},
    }

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        return {"theta": "model.kappa is 0"} if self.theta and not self.kappa else {}

    def drift(self, x: Real) -> Real:
        return self.kappa * (self.theta - x)

    def diffusion(self, x: Real) -> Real:
        return self.sigma

    def lamperti(self, setting: Setting) -> Lamperti:
        if not self.kappa:
            return ConstantDrift(0.0, setting.x0, self.sigma)
        return Cubic(-self.kappa, 0.0, self.theta, self.sigma)

    def transition(self, unit: Lamperti, time: float) -> GaussianStep:
        spread = math.sqrt(time * float(exprel(-2 * self.kappa * time)))
        return GaussianStep(math.exp(-self.kappa * time), 0.0, spread)

    def latex(self) -> str:
        drift = f"{self.coefficient('kappa')}({self.latex_of('theta')} - X)"
        return rf"dX = {drift}\,dt + {self.coefficient('sigma')}dW"

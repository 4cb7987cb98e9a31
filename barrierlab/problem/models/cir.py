"""The Cox–Ingersoll–Ross process. Schemes use full truncation: coefficients at max(X, 0)."""

from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.analysis.lamperti.forms import Lamperti, Radial
from barrierlab.analysis.lamperti.transitions import RadialStep
from barrierlab.arrays import Real
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import positive


@dataclass(frozen=True)
class CIR(Diffusion):
    """The Cox–Ingersoll–Ross process: dX = kappa (theta - X) dt + sigma sqrt(X) dW.

    Zero is reached if 2 kappa theta < sigma², and then reflects.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    kappa : float or str
        The speed of mean reversion, which is positive.
    theta : float or str
        The long-run mean, which is positive.
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.CIR(kappa=1, theta=0.05, sigma=0.2)
    >>> problem = bl.Problem(
    ...     model=model, x0=0.05, horizon=1, barrier=bl.Barrier(upper=0.1), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.7631
    """

    kappa: float = positive("Reversion speed κ")
    theta: float = positive("Long-run level θ")
    sigma: float = positive("Volatility σ")

    name = "cir"
    title = "Cox–Ingersoll–Ross"
    alpha_latex = r"\frac{\kappa(\theta - X) - \sigma^2/4}{\sigma\sqrt{X}}"
    slope_latex = r"-\frac{\kappa}{2} - \frac{\kappa\theta - \sigma^2/4}{2X}"
    equivalent = ("{kappa}*({theta} - x)", "{sigma}*sqrt(x)")
    example = {
        "model": {"kappa": 0.5, "theta": 0.06, "sigma": 0.15},
        "x0": 0.06,
        "horizon": 1,
        "barrier": {"lower": 0.03, "upper": 0.12},
        "payoff": {"name": "survival"},
    }

    @property
    def zero(self) -> Zero:
        if any(map(self.uses_time, self.rules())):  # the check of its typed equivalent decides
            return "reflects"
        return "unreachable" if 2 * self.kappa * self.theta >= self.sigma**2 else "reflects"

    def drift(self, x: Real) -> Real:
        return self.kappa * (self.theta - x)

    def diffusion(self, x: Real) -> Real:
        return self.sigma * np.sqrt(x)

    def diffusion_slope(self, x: Real) -> Real:
        return self.sigma / 2 / np.sqrt(np.where(x > 0, x, np.inf))

    def lamperti(self, setting: Setting) -> Radial:
        inverse = 2 * self.kappa * self.theta / self.sigma**2 - 0.5
        # Rounding must not decide which side of 4 kappa theta = 3 sigma² the model is on.
        inverse = 1.0 if abs(inverse - 1) < 1e-14 else inverse
        return Radial(inverse, -self.kappa / 2, 2 / self.sigma, 1.0, 0.5)

    def transition(self, unit: Lamperti, time: float) -> RadialStep | None:
        return RadialStep(unit, time, absorbs=False) if isinstance(unit, Radial) else None

    def latex(self) -> str:
        drift = rf"{self.coefficient('kappa')}({self.latex_of('theta')} - X)"
        return rf"dX = {drift}\,dt + {self.coefficient('sigma')}\sqrt{{X}}\,dW"

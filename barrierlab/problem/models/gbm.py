"""Geometric Brownian motion: the Black–Scholes model."""

import math
from dataclasses import dataclass

from barrierlab import limits
from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.analysis.lamperti.forms import ConstantDrift, Lamperti
from barrierlab.arrays import Real
from barrierlab.errors import ProblemError
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import positive, real


def check_growth(mu: float, sigma: float, horizon: float) -> None:
    """Refuse exponential growth that leaves the range of floating point."""
    if (abs(mu) + sigma * sigma / 2) * horizon > limits.EXPONENT:
        raise ProblemError(
            f"(|mu| + sigma²/2) × horizon must be at most {limits.EXPONENT:g}: lower model.mu, "
            "model.sigma or horizon. Rates are fractions, so 20% is 0.2."
        )


@dataclass(frozen=True)
class GBM(Diffusion):
    """Geometric Brownian motion, the Black–Scholes model: dX = mu X dt + sigma X dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    mu : float or str
        The growth rate. For a price, it is the interest rate less the dividend yield.
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.GBM(mu=0.05, sigma=0.2)
    >>> problem = bl.Problem(
    ...     model=model, x0=100, horizon=1, barrier=bl.Barrier(lower=80), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.7776
    """

    mu: float = real("Drift μ")
    sigma: float = positive("Volatility σ")

    name = "gbm"
    title = "Geometric Brownian motion"
    alpha_latex = r"\mu/\sigma - \sigma/2"
    slope_latex = "0"
    equivalent = ("{mu}*x", "{sigma}*x")
    example = {
        "model": {"mu": 0.05, "sigma": 0.3},
        "x0": 100,
        "horizon": 1,
        "rate": 0.05,
        "barrier": {"lower": 70, "upper": 150},
        "payoff": {"name": "call", "strike": 100},
    }

    @property
    def zero(self) -> Zero:
        return "unreachable"

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        check_growth(self.mu, self.sigma, setting.horizon)

    def drift(self, x: Real) -> Real:
        return self.mu * x

    def diffusion(self, x: Real) -> Real:
        return self.sigma * x

    def diffusion_slope(self, x: Real) -> Real:
        return self.sigma

    def domain(self, setting: Setting) -> tuple[float, float]:
        # The textbook Euler scheme: a coarse step may turn negative, and is left so.
        return -math.inf, math.inf

    def lamperti(self, setting: Setting) -> Lamperti:
        return ConstantDrift(self.mu / self.sigma - self.sigma / 2, setting.x0, self.sigma, True)

    def latex(self) -> str:
        return rf"dX = {self.coefficient('mu')}X\,dt + {self.coefficient('sigma')}X\,dW"

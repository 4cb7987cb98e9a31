"""A particle in a potential with wells at -1 and 1."""

from dataclasses import dataclass

from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import Cubic, Lamperti
from barrierlab.arrays import Real
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import positive


@dataclass(frozen=True)
class DoubleWell(Diffusion):
    """Overdamped motion in a double well: dX = (X - X³) dt + sigma dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.DoubleWell(sigma=0.7)
    >>> problem = bl.Problem(
    ...     model=model, x0=-1, horizon=1, barrier=bl.Barrier(upper=0), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.8972
    """

    sigma: float = positive("Volatility σ")

    name = "double-well"
    title = "Double well"
    alpha_latex = r"(X - X^3)/\sigma"
    slope_latex = "1 - 3X^2"
    equivalent = ("x - x^3", "{sigma}")
    example = {
        "model": {"sigma": 0.7},
        "x0": -1,
        "horizon": 3,
        "barrier": {"lower": -2, "upper": 0},
        "payoff": {"name": "survival"},
    }

    def drift(self, x: Real) -> Real:
        return x * (1 - x * x)

    def diffusion(self, x: Real) -> Real:
        return self.sigma

    def lamperti(self, setting: Setting) -> Lamperti:
        return Cubic(1.0, -(self.sigma**2), 0.0, self.sigma)

    def latex(self) -> str:
        return rf"dX = (X - X^3)\,dt + {self.coefficient('sigma')}dW"

"""Logistic growth with proportional noise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Real
from barrierlab.formulas.typeset import BASE
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import Number, declare, positive
from barrierlab.problem.models.gbm import GBM, check_growth


@dataclass(frozen=True)
class _LogisticUnit(Lamperti):
    """The logistic model in y = log(x / capacity) / sigma."""

    growth: float
    capacity: float
    sigma: float

    def _share_of_capacity(self, y: Real) -> Real:
        """x / capacity, held short of overflow."""
        return np.exp(np.minimum(self.sigma * y, 150.0))

    def to_unit(self, x: Real) -> Real:
        return np.log(x / self.capacity) / self.sigma

    def from_unit(self, y: Real) -> Real:
        return self.capacity * self._share_of_capacity(y)

    def alpha(self, y: Real) -> Real:
        return self.growth / self.sigma * (1 - self._share_of_capacity(y)) - self.sigma / 2

    def slope(self, y: Real) -> Real:
        return -self.growth * self._share_of_capacity(y)

    def potential(self, y: Real) -> Real:
        rate = self.growth / self.sigma
        return (rate - self.sigma / 2) * y - rate / self.sigma * self._share_of_capacity(y)

    def turning_points(self) -> Iterable[float]:
        return (0.0,)


@dataclass(frozen=True)
class Logistic(Diffusion):
    """Logistic growth with noise: dX = growth X (1 - X / capacity) dt + sigma X dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    growth : float or str
        The growth rate of a small population, at least 0.
    capacity : float or str
        The carrying capacity.
    sigma : float or str
        The volatility, which is positive.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.Logistic(growth=1, capacity=100, sigma=0.5)
    >>> problem = bl.Problem(
    ...     model=model, x0=50, horizon=1, barrier=bl.Barrier(lower=30), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.8955
    """

    growth: float = declare(Number("Growth rate g", low=0))
    capacity: float = positive("Capacity K")
    sigma: float = positive("Volatility σ")

    name = "logistic"
    title = "Logistic growth"
    alpha_latex = r"g(1 - X/K)/\sigma - \sigma/2"
    slope_latex = "-gX/K"
    equivalent = ("{growth}*x*(1 - x/{capacity})", "{sigma}*x")
    example = {
        "model": {"growth": 1, "capacity": 100, "sigma": 0.4},
        "x0": 50,
        "horizon": 2,
        "barrier": {"lower": 30, "upper": 130},
        "payoff": {"name": "terminal"},
    }

    @property
    def zero(self) -> Zero:
        return "unreachable"

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        return {} if self.growth else {"capacity": "model.growth is 0"}

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        check_growth(0.0, math.sqrt(max(self.sigma**2 - 2 * self.growth, 0)), setting.horizon)

    def drift(self, x: Real) -> Real:
        return self.growth * x * (1 - x / self.capacity)

    def diffusion(self, x: Real) -> Real:
        return self.sigma * x

    def diffusion_slope(self, x: Real) -> Real:
        return self.sigma

    def lamperti(self, setting: Setting) -> Lamperti:
        if not self.growth:
            return GBM(0.0, self.sigma).lamperti(setting)
        return _LogisticUnit(self.growth, self.capacity, self.sigma)

    def latex(self) -> str:
        drift = rf"{self.coefficient('growth')}X(1 - X/{self.latex_of('capacity', BASE)})"
        return rf"dX = {drift}\,dt + {self.coefficient('sigma')}X\,dW"

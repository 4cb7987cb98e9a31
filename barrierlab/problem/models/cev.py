"""The constant elasticity of variance model."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.analysis.lamperti.forms import Lamperti, Radial
from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError
from barrierlab.formulas.typeset import BASE
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import Number, declare, positive, real
from barrierlab.problem.models.gbm import GBM, check_growth


@dataclass(frozen=True)
class CEV(Diffusion):
    """Constant elasticity of variance: dX = mu X dt + sigma X (X / level)^beta dW.

    Zero absorbs.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    mu : float or str
        The growth rate.
    sigma : float or str
        The volatility at X = `level`.
    beta : float or str
        The elasticity, from -10 to 0.
    level : float or str, optional
        The default is the start, x0.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.CEV(mu=0.05, sigma=0.2, beta=-0.5)
    >>> problem = bl.Problem(
    ...     model=model, x0=100, horizon=1, barrier=bl.Barrier(lower=80), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.7646
    """

    mu: float = real("Drift μ")
    sigma: float = positive("Volatility σ")
    beta: float = declare(Number("Elasticity β", low=-10, high=0))
    level: float | None = positive("Level L", None)

    name = "cev"
    title = "Constant elasticity of variance"
    alpha_latex = r"\frac{\mu}{\sigma}(X/L)^{-\beta} - \frac{(1+\beta)\sigma}{2}(X/L)^{\beta}"
    slope_latex = r"-\beta\mu - \frac{\beta(1+\beta)\sigma^2}{2}(X/L)^{2\beta}"
    equivalent = ("{mu}*x", "{sigma}*x*(x/{level})^{beta}")
    example = {
        "model": {"mu": 0.1, "sigma": 0.25, "beta": -0.5},
        "x0": 100,
        "horizon": 0.5,
        "rate": 0.1,
        "barrier": {"lower": 90, "upper": 140},
        "payoff": {"name": "call", "strike": 95},
    }

    @property
    def zero(self) -> Zero:
        return "absorbs" if self.beta else "unreachable"

    @property
    def scale(self) -> float:
        """`level`, or 1 until a problem has given it its default."""
        return self.level or 1.0

    def starting_at(self, x0: float) -> Self:
        return replace(self, level=x0) if self.level is None else self

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        return {"level": "model.beta is 0"} if not self.beta and self.level != x0 else {}

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        if -1e-6 < self.beta < 0:
            raise ProblemError("model.beta is too near zero to compute with: set it to 0.")
        check_growth(self.mu * max(1, -self.beta), 0 if self.beta else self.sigma, setting.horizon)

    def drift(self, x: Real) -> Real:
        return self.mu * x

    def diffusion(self, x: Real) -> Real:
        return x * self._volatility(x)

    def diffusion_slope(self, x: Real) -> Real:
        return (1 + self.beta) * self._volatility(x)

    def _volatility(self, x: Real) -> Real:
        """The local volatility, sigma (x / level)^beta; zero where the path is absorbed."""
        return self.sigma * (np.where(x > 0, x, np.inf) / self.scale) ** self.beta

    def domain(self, setting: Setting) -> tuple[float, float]:
        return (0.0 if self.beta else -math.inf), math.inf

    def frozen(self, x: Array, time: float) -> tuple[Real, Real]:
        if self.beta >= -1:
            return self.drift(x), self.diffusion(x)
        # The diffusion is unbounded near zero and would throw a path far out. It is held from
        # the level at which one standard deviation of a step reaches zero.
        near = self.scale * (self.sigma * np.sqrt(time)) ** (-1 / self.beta)
        return self.drift(x), self.diffusion(np.where(x > 0, np.maximum(x, near), 0.0))

    def lamperti(self, setting: Setting) -> Lamperti:
        if not self.beta:
            return GBM(self.mu, self.sigma).lamperti(setting)
        power = -self.beta
        inverse = (power - 1) / (2 * power)
        return Radial(inverse, self.mu * power, 1 / (self.sigma * power), self.scale, power)

    def transition(self, unit: Lamperti, time: float) -> GaussianStep | RadialStep | None:
        if isinstance(unit, Radial):
            return RadialStep(unit, time, absorbs=True)
        return super().transition(unit, time)

    def latex(self) -> str:
        level = self.latex_of("level", BASE) if self.level else "X_0"
        elasticity = rf"(X/{level})^{{{self.latex_of('beta')}}}"
        return rf"dX = {self.coefficient('mu')}X\,dt + {self.coefficient('sigma')}X{elasticity}\,dW"

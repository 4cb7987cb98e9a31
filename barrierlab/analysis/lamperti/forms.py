"""A diffusion in the coordinate where its noise is a plain Brownian motion.

Y = eta(X) solves dY = alpha(Y) dt + dW. Against Brownian motion its path has the density
exp(A(Y_T) - A(Y_0) - integral of phi), where the potential A has A' = alpha and
phi = (alpha² + alpha')/2. Exact simulation needs true bounds on phi: a bound that is too tight
biases silently, so here they come from turning points and never from a grid.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from barrierlab.arrays import Array, Real

Quantity = Literal["alpha", "slope", "phi"]
_FAR = 1e30  # stands in for an open end when a bound is taken


class Lamperti(ABC):
    """The unit-diffusion form of a model, on (`lower`, infinity)."""

    lower = -math.inf
    numerical = False  # whether it was tabulated, for want of a formula
    rough_at: float | None = None  # an x at which alpha jumps, so that phi does not exist
    constant: float | None = None  # alpha, if it is the same everywhere
    period: float | None = None  # of the potential, if it repeats
    time_dependent = False  # whether it changes along its clock, and must be read through `at`
    span: tuple[float, float] = (-math.inf, math.inf)  # all that a time-changed path can reach

    def at(self, clock: Real) -> "Lamperti":
        """The form at this moment, or at one moment for each value that it is then given."""
        return self

    def time(self, clock: Real) -> Real:
        """The problem's own time at this reading of the clock."""
        return clock

    def clock(self, time: Real) -> Real:
        return time

    @abstractmethod
    def to_unit(self, x: Real) -> Real: ...

    @abstractmethod
    def from_unit(self, y: Real) -> Real: ...

    @abstractmethod
    def alpha(self, y: Real) -> Real: ...

    @abstractmethod
    def slope(self, y: Real) -> Real:
        """The derivative of alpha."""

    @abstractmethod
    def potential(self, y: Real) -> Real: ...

    def phi(self, y: Real) -> Real:
        return (self.alpha(y) ** 2 + self.slope(y)) / 2

    def alpha_and_slope(self, y: Real) -> tuple[Real, Real]:
        """Both at once, which a typed model finds in one pass over its formulas."""
        return self.alpha(y), self.slope(y)

    def majorant_curvature(self, y: Array) -> Array:
        """The curvature of a parabola that touches A at y and lies above it everywhere."""
        return np.asarray(self.extent("slope", -math.inf, math.inf)[1] + np.zeros(y.shape))

    def turning_points(self) -> Iterable[float]:
        """Every y at which alpha, its slope or phi turns; extra points do no harm."""
        return ()

    def extent(self, quantity: Quantity, low: Real, high: Real) -> tuple[Real, Real]:
        """The least and greatest value of a quantity on [low, high]."""
        function: Callable[[Real], Real] = getattr(self, quantity)
        inside = max(self.lower + 1 / _FAR, -_FAR)
        low, high = np.clip(low, inside, _FAR), np.clip(high, inside, _FAR)
        least = most = function(low)
        for point in (_FAR, *self.turning_points()):
            value = function(np.clip(point, low, high))
            least, most = np.minimum(least, value), np.maximum(most, value)
        return least, most

    def level(self, x: float) -> float:
        """A barrier in this coordinate; infinite if it is absent or absurdly far."""
        with np.errstate(over="ignore", divide="ignore"):
            y = x if math.isinf(x) else float(self.to_unit(np.float64(x)))
        return y if abs(y) < _FAR else math.copysign(math.inf, y)


@dataclass(frozen=True)
class ConstantDrift(Lamperti):
    """Brownian motion with a constant drift, in x or in log x."""

    drift: float
    origin: float
    sigma: float
    logarithmic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "constant", self.drift)

    def to_unit(self, x: Real) -> Real:
        return (np.log(x / self.origin) if self.logarithmic else x - self.origin) / self.sigma

    def from_unit(self, y: Real) -> Real:
        if self.logarithmic:
            return self.origin * np.exp(self.sigma * y)
        return self.origin + self.sigma * y

    def alpha(self, y: Real) -> Real:
        return np.full(np.shape(y), self.drift)

    def slope(self, y: Real) -> Real:
        return np.zeros(np.shape(y))

    def potential(self, y: Real) -> Real:
        return self.drift * y


@dataclass(frozen=True)
class Cubic(Lamperti):
    """alpha = linear y + cubic y³, with x = origin + sigma y."""

    linear: float
    cubic: float
    origin: float
    sigma: float

    def to_unit(self, x: Real) -> Real:
        return (x - self.origin) / self.sigma

    def from_unit(self, y: Real) -> Real:
        return self.origin + self.sigma * y

    def alpha(self, y: Real) -> Real:
        return y * (self.linear + self.cubic * y * y)

    def slope(self, y: Real) -> Real:
        return self.linear + 3 * self.cubic * y * y

    def potential(self, y: Real) -> Real:
        square = y * y
        return square * (self.linear / 2 + self.cubic / 4 * square)

    @cached_property
    def _turns(self) -> list[float]:
        a, c = self.linear, self.cubic
        squares = [-a / (3 * c), *np.roots([3 * c * c, 4 * a * c, a * a + 3 * c]).real] if c else []
        roots = [math.sqrt(square) for square in squares if square > 0]
        return [0.0, *roots, *(-root for root in roots)]

    def turning_points(self) -> Iterable[float]:
        return self._turns


@dataclass(frozen=True)
class Radial(Lamperti):
    """alpha = inverse / y + linear y on y > 0, with y = factor (x / level)^power: CIR and CEV."""

    inverse: float
    linear: float
    factor: float
    scale: float
    power: float
    lower = 0.0

    def to_unit(self, x: Real) -> Real:
        return self.factor * (x / self.scale) ** self.power

    def from_unit(self, y: Real) -> Real:
        return self.scale * (np.maximum(y, 0) / self.factor) ** (1 / self.power)

    def alpha(self, y: Real) -> Real:
        return self.inverse / y + self.linear * y

    def slope(self, y: Real) -> Real:
        return self.linear - self.inverse / (y * y)

    def potential(self, y: Real) -> Real:
        return self.inverse * np.log(y) + self.linear / 2 * y * y

    def phi(self, y: Real) -> Real:
        c, k, square = self.inverse, self.linear, y * y
        return c * (c - 1) / 2 / square + k * k / 2 * square + k * (c + 0.5)

    def turning_points(self) -> Iterable[float]:
        c, k = self.inverse, self.linear
        return (abs(c / k) ** 0.5, abs(c * (c - 1)) ** 0.25 / abs(k) ** 0.5) if k else ()


class Truncated(Lamperti):
    """A diffusion whose alpha is held constant beyond `low` and `high` (Casella–Roberts 4.1).

    It has the same law as the original up to the first hit of either level, and not after.
    """

    def __init__(self, inner: Lamperti, low: float, high: float) -> None:
        self.inner, self.low, self.high = inner, low, high
        self.lower = inner.lower if math.isinf(low) else -math.inf
        self.numerical, self.rough_at = inner.numerical, inner.rough_at
        self.constant = inner.constant
        self._below, self._above = (
            0.0 if math.isinf(edge) else float(inner.alpha(np.float64(edge)))
            for edge in (low, high)
        )

    def _clipped(self, y: Real) -> Array:
        return np.asarray(np.minimum(np.maximum(y, self.low), self.high))  # np.clip is slower

    def to_unit(self, x: Real) -> Real:
        return self.inner.to_unit(x)

    def from_unit(self, y: Real) -> Real:
        return self.inner.from_unit(y)

    def alpha(self, y: Real) -> Real:
        return self.inner.alpha(self._clipped(y))

    def slope(self, y: Real) -> Real:
        clipped = self._clipped(y)
        return np.where(clipped == y, self.inner.slope(clipped), 0.0)

    def alpha_and_slope(self, y: Real) -> tuple[Real, Real]:
        alpha, slope = self.inner.alpha_and_slope(clipped := self._clipped(y))
        return alpha, np.where(clipped == y, slope, 0.0)

    def potential(self, y: Real) -> Real:
        clipped = self._clipped(y)
        past = y - clipped
        return self.inner.potential(clipped) + past * np.where(past < 0, self._below, self._above)

    def phi(self, y: Real) -> Real:
        clipped = self._clipped(y)
        outside = np.where(y < clipped, self._below**2 / 2, self._above**2 / 2)
        return np.where(clipped == y, self.inner.phi(clipped), outside)

    def extent(self, quantity: Quantity, low: Real, high: Real) -> tuple[Real, Real]:
        least, most = self.inner.extent(quantity, self._clipped(low), self._clipped(high))
        for past, alpha in ((low < self.low, self._below), (high > self.high, self._above)):
            value = {"alpha": alpha, "slope": 0.0, "phi": alpha * alpha / 2}[quantity]
            least = np.where(past, np.minimum(least, value), least)
            most = np.where(past, np.maximum(most, value), most)
        return least, most

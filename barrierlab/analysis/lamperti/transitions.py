"""The exact law of one step, for the models that have one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from barrierlab.analysis.lamperti.forms import Radial
from barrierlab.arrays import Array, Real
from barrierlab.work import checkpoint

_FAR_DEVIATIONS = 12  # standard deviations from a level, past which its slow series is not needed
_CHUNK = 1024  # values of that series between checkpoints: each can take 100 µs
_ABOVE_MINUS_ONE = -1 + 2.0**-53  # the least of which log1p is finite


@dataclass(frozen=True)
class GaussianStep:
    """In the unit coordinate, y moves to decay y + shift + spread Z."""

    decay: float
    shift: float
    spread: float


@dataclass(frozen=True)
class RadialStep:
    """In the unit coordinate, y² is a rescaled squared Bessel process: noncentral chi-squared."""

    unit: Radial
    time: Real  # for draws, it may differ by path
    absorbs: bool

    @property
    def _variance(self) -> Real:
        """The step's variance, ∫ exp(2 linear s) ds, which scales the chi-squared variable."""
        return self.time * special.exprel(2 * self.unit.linear * self.time)

    @property
    def reaches_zero(self) -> bool:
        """Whether the Bessel process can hit zero."""
        return self._dimension < 2

    @property
    def _dimension(self) -> float:
        """That of the Bessel process, and so the degrees of freedom."""
        return 2 * self.unit.inverse + 1

    def centre(self, y: Real) -> Real:
        """The noncentrality of a step from y."""
        return y * y * np.exp(2 * self.unit.linear * self.time) / self._variance

    def draw(self, y: Array, rng: np.random.Generator) -> Array:
        """The end of a step from each y."""
        if not self.absorbs:
            return np.sqrt(
                self._variance * rng.noncentral_chisquare(self._dimension, self.centre(y))
            )
        return self.draw_until_zero(y, rng)[0]

    def draw_until_zero(self, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The end of a step that stops at zero, and how long it lasted."""
        # A gamma variable decides absorption, and what it leaves over is the noncentrality.
        threshold = rng.chisquare(2 - self._dimension, y.size)
        left = self.centre(y) - threshold
        square = rng.noncentral_chisquare(2, np.maximum(left, 0))
        # Without the linear drift it hits zero at y² / threshold; that drift changes the clock.
        hit_time, rate = y * y / np.maximum(threshold, 1e-300) * (left <= 0), 2 * self.unit.linear
        if rate:
            hit_time = -np.log1p(np.maximum(-rate * hit_time, _ABOVE_MINUS_ONE)) / rate
        lasted = np.where(left > 0, self.time, np.minimum(hit_time, self.time))
        return np.where(left > 0, np.sqrt(self._variance * square), 0.0), lasted

    def _typical(self, y: Array) -> Array:
        """Where a step ends, in units in which its standard deviation is at most about 1."""
        return np.asarray(np.sqrt(np.maximum(self.centre(y) + self._dimension, 0)))

    def ceiling(self, y: Array) -> Array:
        """A level that no step from y passes."""
        return np.asarray(y + math.sqrt(self._variance) * (self._typical(y) + 40))

    def above(self, y: Array, level: Array) -> Array:
        """The chance of ending above `level`, which is finite and not negative."""
        target = np.minimum(level, 1e100) / math.sqrt(self._variance)
        margin = self._typical(y) - target
        chance = np.asarray(margin > 0, dtype=float)
        near = np.flatnonzero(np.abs(margin) < _FAR_DEVIATIONS)
        for first in range(0, near.size, _CHUNK):
            index = near[first : first + _CHUNK]
            centre, square = self.centre(y[index]), target[index] ** 2
            if self.absorbs:
                chance[index] = special.chndtr(centre, 2 - self._dimension, square)
            else:
                chance[index] = 1 - special.chndtr(square, self._dimension, centre)
            checkpoint()
        return chance

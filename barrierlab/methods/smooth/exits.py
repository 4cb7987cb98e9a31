"""The chance of leaving by each side, and its discounted worth, from paths that never leave.

By Dynkin's formula, for a smooth f the mean of f where the path exits during a step is f at the
start, less its mean over the survivors at the end, plus the integral of the generator's f over
those alive in between. One random time estimates that integral. f is the discount factor times a
straight line that is 1 on one barrier and 0 on the other.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods.smooth.kernels import Kernel, StepResult, StepStart
from barrierlab.methods.smooth.noise import Noise
from barrierlab.stepping.grid import OPEN

_SOON = 1e-12  # of a step: rounding must not make a probe's length zero


@dataclass
class SideChances:
    """`chances` and `worths` have a row for the lower side and one for the upper."""

    rate: float
    chances: Array
    worths: Array

    @classmethod
    def none(cls, rate: float, size: int) -> "SideChances":
        return cls(rate, np.zeros((2, size)), np.zeros((2, size)))

    def _add(self, shares: Array, time: Real) -> None:
        self.chances += shares
        self.worths += shares * np.exp(-self.rate * time)

    def at_date(self, side: int, weight: Array, time: float) -> None:
        self._add(np.eye(2)[side][:, None] * weight, time)

    def through_boundaries(
        self,
        kernel: Kernel,
        start: StepStart,
        weight: Array,
        dt: float,
        end: StepResult,
        share: Array,
        noise: Noise,
    ) -> None:
        """`end` is the whole step, and the random time is at `share` of it."""
        interval, (lower, upper) = kernel.interval, kernel.interval.boundaries.levels
        slope, clock = 1 / (upper - lower), start.clock

        def lines(y: Array) -> Array:
            rising = (y - lower) * slope if slope else np.full(y.size, float(math.isinf(lower)))
            return np.array([1 - rising, rising])

        def alive_at(then: Array) -> tuple[Array, Array]:
            probe = kernel.step_into(start, np.maximum(then - clock, _SOON * dt), OPEN, noise)
            return probe.y, weight * probe.weight

        first, last = interval.unit.time(clock), interval.unit.time(clock + dt)
        self._add(weight * lines(start.y), first)
        self._add(-weight * end.weight * lines(end.y), last)
        if slope:  # the drift carries paths up the line
            place, alive = alive_at(then := clock + dt * share)
            push = alive * interval.unit.at(then).alpha(place) * slope * dt
            self._add(np.array([-push, push]), interval.unit.time(then))
        if self.rate:  # and the discount factor falls, in the problem's own time
            place, alive = alive_at(interval.unit.clock(time := first + (last - first) * share))
            fading = self.rate * np.exp(-self.rate * time) * (last - first)
            self.worths -= alive * fading * lines(place)

"""Exact paths of CIR and CEV where zero can be reached, or phi is unbounded below there.

These models have an exact transition law, killed at zero or not, but it says nothing of the path in
between. So a path moves by that transition over any time in which it reaches another level of
interest with a probability below 1e-18, and by ordinary rejection elsewhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.lamperti.forms import Radial, Truncated
from barrierlab.analysis.lamperti.transitions import RadialStep
from barrierlab.arrays import Array, Index, Real
from barrierlab.methods.exact import bounds
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.monitors import ExitMonitor
from barrierlab.problem import Problem
from barrierlab.transform import TimeInterval
from barrierlab.work import checkpoint

# Standard deviations. The path stays below the length of a Brownian motion in three dimensions,
# which by Lévy's inequality gets so far with a chance of 4e-19.
_REACH = 9.5
# Of the start. Following a minimum all the way down would take endless segments.
_LEAST_MINIMUM = 1e-9
_DEEPEST = 1e-24  # of the start, in the unit coordinate: phi's bounds overflow not far below
_CROSSOVER = 0.25  # of the nearest level above: below that share a transition is always the longer
NOTE = (
    "Near zero the path moves by the model's exact transition, over times so short that it reaches "
    "no other level that matters but with a chance below 1e-18."
)
MINIMUM_NOTE = f"A minimum below {_LEAST_MINIMUM:g} of the start is known only to be that small."


@dataclass(frozen=True)
class NearZero:
    """The behaviour at zero, and the local variant that serves away from it."""

    unit: Radial
    absorbs: bool
    least_minimum: float  # in the unit coordinate
    algorithm: Algorithm

    @classmethod
    def of(
        cls, problem: Problem, interval: TimeInterval, series: bool, segment: float | None
    ) -> "NearZero":
        unit, (lower, upper) = interval.unit, interval.boundaries.levels
        assert isinstance(unit, Radial)
        start = unit.level(problem.x0)
        least = unit.level(problem.x0 * _LEAST_MINIMUM)
        bottom = min(
            max(least, _DEEPEST * start), _CROSSOVER * start, lower if lower > 0 else start
        )
        truncated_unit = Truncated(unit, -math.inf, upper) if problem.stops_at_hit else unit
        algorithm = bounds.local(
            truncated_unit, start, problem.horizon, series, segment, bottom, True
        )
        return cls(unit, problem.diffusion.zero == "absorbs", least, algorithm)

    def time_below(self, y: Array, level: Array) -> Array:
        """How long each path is sure to stay below its level, which may be infinite."""
        room, growth = np.maximum(level - y, 0), self.unit.linear
        dimension = 2 * self.unit.inverse + 1
        # In more dimensions than three, the length is that far above its mean as seldom.
        reach = _REACH + (math.sqrt(dimension) if dimension > 3 else 0)
        if growth <= 0:
            return (room / reach) ** 2
        # An outward drift multiplies the path by exp(growth × time): let it use half of the room.
        with np.errstate(invalid="ignore"):
            half = np.log(2 * level / (level + y)) / growth
        sure = np.minimum((room / 2 / reach) ** 2, half)
        return np.where(np.isinf(level), np.inf, sure)


@dataclass
class NearZeroDriver(Driver):
    """A driver that takes the exact transition wherever it is longer than a segment."""

    zero: NearZero | None = None

    def _transition_lengths(self, zero: NearZero, paths: Index, y: Array) -> Array:
        """How long each path is sure to reach no barrier and set no extreme."""
        monitor = self.monitor
        alive = monitor.alive.take(paths) > 0
        level = np.where(alive, monitor.upper, np.inf)
        if monitor.high is not None:
            level = np.minimum(level, monitor.high.take(paths))
        blocked = alive & (monitor.lower > 0)
        if monitor.low is not None:
            blocked |= monitor.low.take(paths) > zero.least_minimum
        lengths = np.where(blocked, 0.0, zero.time_below(y, level))
        return np.where(zero.absorbs & (y == 0), np.inf, lengths)

    def round(self, paths: Index, y: Array, left: Array, goal: Array) -> Index:
        zero, cells = self.zero, self.algorithm.cells
        assert zero is not None and cells is not None
        lengths = np.minimum(self._transition_lengths(zero, paths, y), left)
        segments = self.algorithm.at(np.clip(y, cells[0], cells[-1])).length
        transitions = (lengths >= np.minimum(segments, left)) | ((y < cells[0]) & (lengths > 0))
        moved, others = np.flatnonzero(transitions), np.flatnonzero(~transitions)
        if moved.size:
            now = goal.take(paths.take(moved)) - left.take(moved)
            y[moved], lapse = self._transition(zero, paths[moved], y[moved], lengths[moved], now)
            left[moved] -= lapse
        if others.size:
            own_y, own_left = y.take(others), left.take(others)
            accepted = super().round(paths.take(others), own_y, own_left, goal)
            y[others], left[others] = own_y, own_left
            moved = np.append(moved, others.take(accepted))
        return moved

    def _transition(
        self, zero: NearZero, paths: Index, y: Array, lengths: Array, now: Array
    ) -> tuple[Array, Array]:
        """Each path's end, and the time that it took: a transition ends early at a hit of zero."""
        monitor, step = self.monitor, RadialStep(zero.unit, lengths, absorbs=False)
        kills = (monitor.alive.take(paths) > 0) & (monitor.lower == 0)
        stops: Real = kills | zero.absorbs | (monitor.low is not None)
        stops &= (y > 0) & step.reaches_zero
        end, lapse = np.zeros(y.size), lengths.copy()
        if (free := np.flatnonzero(~stops & (not zero.absorbs))).size:
            end[free] = RadialStep(zero.unit, lengths[free], absorbs=False).draw(y[free], self.rng)
        if (index := np.flatnonzero(stops)).size:
            killed = RadialStep(zero.unit, lengths[index], absorbs=True)
            end[index], lapse[index] = killed.draw_until_zero(y[index], self.rng)
        hit = np.flatnonzero(kills & stops & (end == 0))
        monitor.alive[paths[hit]] = 0.0
        if isinstance(monitor, ExitMonitor):
            monitor.time[paths[hit]] = now[hit] + lapse[hit]
        if monitor.low is not None:
            monitor.low[paths] = np.minimum(monitor.low[paths], end)
        self.transitions += y.size
        checkpoint(y.size)
        return end, lapse

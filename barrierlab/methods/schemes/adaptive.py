"""Euler steps that shrink near the barrier (Dzougoutov et al., 2005; Hoel and Ragunathan, 2024).

On a grid of n steps of length h, a path at the distance d from the nearest barrier or wall takes

    dt = (d / (k sigma))², kept between h / n and h,   with k² = 2 log n,

and still stops at every point of the grid. A step then hides a hit with a probability below 1/n,
unless it is one of the shortest, whose overshoot is of the order of h. So the bias has order 1 with
no bridge, for a mean number of steps that is n plus a multiple of log² n.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods.schemes.loop import Noise, SteppedPaths
from barrierlab.methods.schemes.scalar import ScalarScheme
from barrierlab.stepping.grid import GridStep
from barrierlab.work import checkpoint

_FEWEST_STEPS = 8  # a coarser grid shrinks its steps as this one would
_SAME = 1e-9  # of a step of the grid: times so close differ by rounding
_CHECK_EVERY = 16  # passes, most of which move only a few paths


@dataclass(frozen=True, kw_only=True)
class AdaptiveScheme(ScalarScheme):
    @property
    def order(self) -> float:
        """A running extreme is still read at the steps' ends alone."""
        return 0.5 if self.grid.problem.payoff.uses_extremes else 1.0

    @property
    def cost(self) -> float:
        return self.grid.steps + math.log(self.grid.steps) ** 2

    def each_step(self, alone: bool) -> Iterator[GridStep]:
        """Paths wait for each other only at a sudden change, unless other grids share them."""
        schedule = self.grid.schedule
        spans = replace(schedule, counts=(1,) * len(schedule.counts)) if alone else schedule
        return replace(self.grid, schedule=spans).each_step()

    def _levels(self, span: GridStep, t: Array) -> tuple[Real, Real]:
        problem = self.grid.problem
        if not (span.monitored and problem.has_moving_boundary):
            return span.closing
        middle = (span.start + span.end) / 2
        return next(piece for piece in problem.pieces if piece.end > middle).levels(t)

    def _step_sizes(self, paths: SteppedPaths, now: GridStep, left: Array) -> Real:
        """`now` is a whole step of the grid from each path's time; `left` is to the span's end."""
        count, x, whole = max(self.grid.steps, _FEWEST_STEPS), paths.x, now.dt
        lower, upper = now.opening
        distance = np.minimum(x - lower, upper - x)
        if self.whole:
            distance[paths.alive == 0] = np.inf
        if self.grid.problem.has_wall:
            distance = np.minimum(distance, np.minimum(x - now.walls[0], now.walls[1] - x))
        wanted = (distance / now.coefficients(x)[1]) ** 2 / (2 * math.log(count))
        to_grid = left - whole * (np.ceil(left / whole - _SAME) - 1)
        return np.fmin(np.maximum(wanted, whole / count), to_grid)

    def advance(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> int:
        """Cross `step` with a clock for each path.

        If other grids share the increment over it, those within it come from the Brownian bridge.
        """
        schedule, rng, work, passes = self.grid.schedule, noise.rng, 0, 0
        whole = float(schedule.lengths[schedule.step_ending_at(step.end)])
        index = np.flatnonzero(np.logical_or(paths.alive, self.whole))
        moving, left = paths.take(index), np.full(index.size, step.dt)
        rest = noise.normal.take(index) * math.sqrt(step.dt) if noise.parts else None
        while index.size:
            t: Real = step.end - left if passes else np.full(index.size, step.start)
            now = replace(step, start=t, end=t + whole, dt=whole, opening=self._levels(step, t))
            dt, z = self._step_sizes(moving, now, left), rng.standard_normal(index.size)
            later = np.maximum(left - dt, 0)
            if rest is not None:
                z = rest * np.sqrt(dt) / left + z * np.sqrt(later / left)
                rest = rest - z * np.sqrt(dt)
            left, end = later, step.end - later
            levels = self._levels(step, end)
            short = replace(now, end=end, dt=dt, closing=levels, date_levels=levels, drop=0.0)
            own = Noise(rng, z.shape, z)
            self.move(moving, short, own)
            self.close(moving, short, own)
            work, passes = work + index.size, passes + 1
            if not passes % _CHECK_EVERY:
                checkpoint(0 if noise.parts else _CHECK_EVERY * index.size)
            goes_on = (left > _SAME * whole) & np.logical_or(moving.alive, self.whole)
            if not goes_on.all():
                done, kept = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
                paths.put(index.take(done), moving.take(done))
                index, moving, left = index.take(kept), moving.take(kept), left.take(kept)
                rest = None if rest is None else rest.take(kept)
        self.close(paths, step, noise)
        return work

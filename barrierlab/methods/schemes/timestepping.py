"""The time-stepping loop that all fixed-grid schemes share.

A `Stepper` supplies X_{k+1} given X_k. After each step the loop tests the barrier: at the grid
point, and with `bridged` also between grid points, by the crossing probability of the step's
bridge (Gobet, 2000). Paths that have hit are dropped, unless their payoff still needs them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from barrierlab.arrays import Array, Index, Mask, Real, pick
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import UnweightedPlan
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.stepping.grid import OPEN, Grid, GridStep, Levels
from barrierlab.stepping.steps import IDENTITY, Coordinate
from barrierlab.work import checkpoint

_BLOWN_UP = 1e60  # far past any value that a problem may hold, and still safe to square
_DEAD_SHARE = 0.05  # dead paths are dropped only above this share: dropping copies every array


class Stepper(Protocol):
    """One kind of step. Its `scale` is the parameter of the bridge between the step's ends."""

    checked: bool  # whether each step's result must be checked, as a user's must

    def coordinate(self, step: GridStep) -> Coordinate:
        """The one in which the other methods take their ends, scale and levels."""

    def advance(self, step: GridStep, x: Array, rng: np.random.Generator) -> tuple[Array, Real]:
        """The states at the end of the step, and its scale."""

    def crossed(
        self, start: Array, end: Array, scale: Real, levels: Levels, rng: np.random.Generator
    ) -> Mask:
        """A draw of whether each bridge left the interval `levels`."""

    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        """For steps that hit, the chance that the upper level came first."""

    def overshoot(self, start: Array, end: Array, scale: Real, rng: np.random.Generator) -> Real:
        """How far the step's extreme is taken to lie beyond its ends."""


@dataclass
class SteppedPaths:
    """The state of a batch, with one entry for each path. Fields that are not needed are None."""

    x: Array
    alive: Mask
    high: Array | None = None
    low: Array | None = None
    steps_survived: Array | None = None
    on_top: Mask | None = None  # whether its hit was on the upper barrier

    def _columns(self) -> dict[str, Array]:
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: column for name, column in columns.items() if column is not None}

    def take(self, index: Index) -> "SteppedPaths":
        return SteppedPaths(**{name: part.take(index) for name, part in self._columns().items()})

    def put(self, index: Index, others: "SteppedPaths") -> None:
        for name, column in self._columns().items():
            column[index] = getattr(others, name)


@dataclass(frozen=True)
class SchemeTrace:
    """Whole paths as the scheme drew them: a row of `values` for each time, and a column a path."""

    times: Array
    values: Array
    scales: Array  # a row for each step: its standard deviation
    hit_time: Array  # infinite for a path in which the scheme saw no hit


def require_stable(values: Array, steps: int) -> None:
    if not np.all(np.abs(values) < _BLOWN_UP):
        raise NotApplicable(f"The scheme is unstable at {steps} steps: raise steps.")


def require_finite(start: Array, end: Array, matters: Real, step: GridStep) -> None:
    """Refuse a step that gave NaN or infinity, which a barrier test would pass over in silence."""
    if (faulty := np.flatnonzero(matters & ~(np.abs(end) < _BLOWN_UP))).size:
        x, result = start[faulty[0]], end[faulty[0]]
        outcome = "gave NaN" if math.isnan(result) else f"blew up to {result:.3g}"
        raise NotApplicable(
            f"The step {outcome} from x = {x:.6g} at t = {step.start:.6g}: check that it is "
            "defined and stable there, or raise steps."
        )


def outside(x: Array, levels: Levels) -> Real:
    """Which paths are on or past a level. An absent level costs no pass over the paths."""
    lower, upper = levels
    if math.isinf(lower):
        return x >= upper if math.isfinite(upper) else np.False_
    return (x <= lower) | (x >= upper) if math.isfinite(upper) else x <= lower


class Timestepping(UnweightedPlan):
    """A scheme on one problem's grid.

    `bridged` tests for hits between grid points, `shifted` moves the barrier inward instead, and
    `price` is the cost of a step in plain Euler steps.
    """

    unbiased = False
    independent = True

    def __init__(
        self,
        problem: Problem,
        options: Options,
        stepper: Stepper,
        bridged: bool = False,
        shifted: bool = False,
        price: float = 1.0,
    ) -> None:
        self.problem, self.options = problem, options
        self.grid = Grid.of(problem, options.steps, options.control)
        self.stepper, self.bridged, self.shifted = stepper, bridged, shifted
        self.cost, self.price = float(self.grid.steps), price
        self.notes = self.grid.notes(options.steps)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"steps": self.grid.steps}

    def start(self, size: int, high: bool, low: bool, hit_time: bool, side: bool) -> SteppedPaths:
        """Paths at x0 that record, as asked, their maximum, minimum, hit time and side of exit."""
        x = np.full(size, self.problem.x0)
        return SteppedPaths(
            x,
            np.full(size, not self.problem.hit_at_start),
            x.copy() if high else None,
            x.copy() if low else None,
            np.zeros(size, np.intp) if hit_time else None,
            np.zeros(size, bool) if side else None,
        )

    def hit_times(self, paths: SteppedPaths) -> Array:
        """A hit counts at the end of the step that shows it; no hit is an infinite time."""
        ends: Array = np.append(self.grid.times[1:], np.inf)
        return ends[paths.steps_survived]

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, payoff, options = self.problem, self.problem.payoff, self.options
        hit_time, side = settlement.needs_hit_time(problem), settlement.needs_side(problem)
        whole = settlement.needs_path_after_hit(problem) or options.control
        paths = self.start(size, payoff.uses_high, payoff.uses_low, hit_time, side)
        work = self.simulate(paths, rng, not (whole or options.common), whole)
        require_stable(paths.x if whole else paths.x[paths.alive], self.grid.steps)
        extremes = (
            None if part is None else self.grid.observed(part) for part in (paths.high, paths.low)
        )
        times = self.hit_times(paths) if hit_time else None
        pay = settlement.payoff_at(problem, self.grid.observed(paths.x), *extremes)
        outcomes = settlement.PathOutcomes(
            paths.alive.astype(float), pay, on_top=paths.on_top, hit_time=times
        )
        free = outcomes.pay(np.ones(size)) if options.control else None
        counts = settlement.outcome_counts(outcomes.alive)
        return Sample(settlement.settle(problem, outcomes), work, counts, free)

    def draw(self, quantity: str, rng: np.random.Generator, size: int) -> Array:
        exits = quantity == "exit"
        paths = self.start(size, quantity == "maximum", quantity == "minimum", exits, exits)
        self.simulate(paths, rng, drop=exits, whole=not exits)
        if exits:
            require_stable(paths.x[paths.alive], self.grid.steps)
            return np.array([self.hit_times(paths), paths.on_top])
        require_stable(paths.x, self.grid.steps)
        drawn = {"terminal": paths.x, "maximum": paths.high, "minimum": paths.low}[quantity]
        return self.grid.observed(np.asarray(drawn))

    def trace(self, rng: np.random.Generator, count: int) -> SchemeTrace:
        paths = self.start(count, high=False, low=False, hit_time=True, side=False)
        rows = [paths.x.copy()]
        self.simulate(paths, rng, drop=False, record=rows.append)
        scales = [
            np.abs(step.coefficients(x)[1]) * math.sqrt(step.dt) + np.zeros(count)
            for step, x in zip(self.grid.each_step(), rows, strict=False)
        ]
        values = self.grid.observed(np.array(rows))
        return SchemeTrace(self.grid.times, values, np.array(scales), self.hit_times(paths))

    def simulate(
        self,
        paths: SteppedPaths,
        rng: np.random.Generator,
        drop: bool,
        whole: bool = False,
        record: Callable[[Array], object] | None = None,
    ) -> int:
        """Advance the paths in place to the horizon, or with `drop` to their hit; count the steps.

        `whole` says that a path matters after its hit.
        """
        index, work = np.arange(paths.x.size), 0
        moving = paths.take(index)
        with np.errstate(all="ignore"):  # an unstable scheme is caught at the end
            for step in self.grid.each_step(self.shifted):
                start, matters = moving.x, moving.alive.copy() if self.stepper.checked else None
                self._step(moving, step, rng)
                if matters is not None:
                    require_finite(start, moving.x, matters | whole, step)
                work += index.size
                checkpoint(index.size)
                if record:
                    record(moving.x)
                if drop and np.count_nonzero(moving.alive) < (1 - _DEAD_SHARE) * index.size:
                    dead, kept = np.flatnonzero(~moving.alive), np.flatnonzero(moving.alive)
                    paths.put(index.take(dead), moving.take(dead))
                    index, moving = index.take(kept), moving.take(kept)
                    if not index.size:
                        break
        paths.put(index, moving)
        return work

    def _step(self, paths: SteppedPaths, step: GridStep, rng: np.random.Generator) -> None:
        stepper, before = self.stepper, paths.x
        paths.x, scale = stepper.advance(step, before, rng)
        emptied = np.flatnonzero(before == 0) if step.holds_zero else np.empty(0, np.intp)
        paths.x[emptied] = 0.0
        if step.walls != OPEN:
            paths.x = self._reflected(before, paths.x, scale, step, rng)
        bridged = self.bridged and step.monitored
        extremes = paths.high is not None or paths.low is not None
        # Between its ends the path is a bridge in the stepper's own coordinate.
        start, end, inner, unit = before, paths.x, step, stepper.coordinate(step)
        if unit is not IDENTITY and (bridged or extremes or self.grid.absorbs):
            start, end, inner = (
                unit.to_unit(start),
                unit.to_unit(end),
                step.with_levels_in(unit.level),
            )
        if self.grid.absorbs:
            absorbed = (before <= 0) | stepper.crossed(start, end, scale, (0.0, math.inf), rng)
            paths.x[absorbed] = end[absorbed] = 0.0
        between: Real = np.False_
        if extremes:
            top, bottom = self._follow_extremes(paths, (start, end, scale), unit, emptied, rng)
            if bridged:
                between = (top >= inner.mean_levels[1]) | (bottom <= inner.mean_levels[0])
        elif bridged:
            between = stepper.crossed(*inner.to_constant_levels(start, end, scale), rng)
            between[emptied] = False
        hit, reached = between, paths.x
        if step.drop:
            hit = hit | np.logical_or(*step.hits_at_end(reached))
            paths.x = step.after_drop(reached)
            if paths.low is not None:
                np.minimum(paths.low, paths.x, out=paths.low)
        elif not bridged:
            hit = outside(reached, step.date_levels)
        elif step.date_levels != step.closing or emptied.size:
            hit = hit | outside(reached, step.date_levels)
        if paths.on_top is not None:
            fresh = paths.alive & hit
            paths.on_top[fresh] = step.hits_at_end(reached[fresh])[1]
            index = np.flatnonzero(fresh & between)
            flat = inner.to_constant_levels(start[index], end[index], pick(scale, index))
            paths.on_top[index] = rng.random(index.size) < stepper.upper_first(*flat)
        paths.alive &= ~hit
        if paths.steps_survived is not None:
            paths.steps_survived += paths.alive

    def _reflected(
        self, start: Array, end: Array, scale: Real, step: GridStep, rng: np.random.Generator
    ) -> Array:
        """The ends, put back on a wall that they have passed.

        With the bridge, the nearer wall first pushes each by as much as its bridge's extreme has
        passed that wall (Lépingle, 1995), which raises the weak order from 1/2 to 1.
        """
        if self.bridged:
            unit, (lower, upper) = self.stepper.coordinate(step), step.walls
            inward = np.where(start - lower <= upper - start, 1.0, -1.0)
            wall = np.where(inward > 0, unit.level(lower), unit.level(upper))
            first, last = (inward * (unit.to_unit(x) - wall) for x in (start, end))
            nearest = np.minimum(first, last) - self.stepper.overshoot(first, last, scale, rng)
            end = unit.from_unit(wall + inward * (last - np.minimum(nearest, 0)))
        return np.clip(end, *step.walls)

    def _follow_extremes(
        self,
        paths: SteppedPaths,
        bridge: tuple[Array, Array, Real],
        unit: Coordinate,
        emptied: Index,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Update the running extremes, and return this step's own, in the bridge's coordinate."""
        start, end, _ = bridge
        top = bottom = end
        if self.bridged or self.shifted:
            top = np.maximum(start, end) + self.stepper.overshoot(*bridge, rng)
            bottom = np.minimum(start, end) - self.stepper.overshoot(*bridge, rng)
            top[emptied] = bottom[emptied] = end[emptied]
        lower, upper = self.problem.barrier.walls
        if paths.high is not None:
            np.maximum(paths.high, np.minimum(unit.from_unit(top), upper), out=paths.high)
        if paths.low is not None:
            np.minimum(paths.low, np.maximum(unit.from_unit(bottom), lower), out=paths.low)
        return top, bottom

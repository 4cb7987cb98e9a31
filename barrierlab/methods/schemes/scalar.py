"""One step of a scheme for one variable: the move, the walls and zero, and then the barrier.

A `Stepper` supplies X_{k+1} given X_k. The barrier is tested at the grid point, and with the bridge
also between grid points, by the crossing probability of the step's bridge (Gobet, 2000). A step
that spans two steps of a finer grid has its bridge pinned at the midpoint by their increments
(Giles, 2008), which leaves its law as it is and keeps the two grids' tests close.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Index, Mask, Real, pick
from barrierlab.brownian import crossing, extremes
from barrierlab.errors import NotApplicable
from barrierlab.methods.schemes.loop import Discretisation, Noise, SteppedPaths, outside
from barrierlab.methods.settlement import HitSite
from barrierlab.problem.vector import BLOWN_UP
from barrierlab.stepping.grid import OPEN, SHIFT, GridStep, Levels
from barrierlab.stepping.scheme import weak_order
from barrierlab.stepping.steps import IDENTITY, Coordinate, StepRule

_NONE = np.empty(0, np.intp)


class Bridge(NamedTuple):
    """The path between two points. `scale` is the stepper's parameter of its law."""

    start: Array
    end: Array
    scale: Real
    noise: Noise


class Stepper(ABC):
    """One kind of step, with the law of the path between its ends."""

    order = 1  # the weak order without a barrier
    checked = False  # whether each step's result must be checked, as a user's must

    def coordinate(self, step: GridStep) -> Coordinate:
        """The one in which the other methods take their ends, scale and levels."""
        return IDENTITY

    @abstractmethod
    def advance(self, step: GridStep, x: Array, noise: Noise) -> tuple[Array, Real]:
        """The states at the end of the step, and its scale."""

    def split(self, bridge: Bridge) -> list[Bridge]:
        """The bridge, in as many parts as can follow a finer grid."""
        return [bridge]

    @abstractmethod
    def survival(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        """The probability that each bridge stays between the levels."""

    def crossed(
        self, start: Array, end: Array, scale: Real, levels: Levels, rng: np.random.Generator
    ) -> Mask:
        """A draw of whether it does not."""
        return rng.random(end.size) >= self.survival(start, end, scale, levels)

    @abstractmethod
    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        """For bridges that hit, the probability that the upper level came first."""

    @abstractmethod
    def overshoot(self, bridge: Bridge, use: str) -> Real:
        """A draw of how far an extreme lies beyond the ends, from the noise's number for `use`."""

    def touches_zero(self, bridge: Bridge) -> Mask:
        return np.asarray(np.minimum(bridge.start, bridge.end) <= self.overshoot(bridge, "zero"))


class GaussianStepper(Stepper):
    """A rule on Brownian increments. Its `scale` is the step's signed standard deviation."""

    def __init__(self, rule: StepRule) -> None:
        self.rule, self.order, self.checked = rule, rule.order, not rule.trusted

    def coordinate(self, step: GridStep) -> Coordinate:
        return self.rule.coordinate(step)

    def advance(self, step: GridStep, x: Array, noise: Noise) -> tuple[Array, Real]:
        return self.rule.advance(step, x, noise.normal)

    def split(self, bridge: Bridge) -> list[Bridge]:
        start, end, scale, noise = bridge
        if len(noise.parts) < 2:
            return [Bridge(start, end, scale, *noise.parts or [noise])]
        (first, second), scale = noise.parts, scale / math.sqrt(2)
        middle = (start + end + scale * (first.normal - second.normal)) / 2
        return [Bridge(start, middle, scale, first), Bridge(middle, end, scale, second)]

    def survival(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        return crossing.survival(start, end, scale * scale, *levels)

    def crossed(
        self, start: Array, end: Array, scale: Real, levels: Levels, rng: np.random.Generator
    ) -> Mask:
        return crossing.crossed(start, end, scale * scale, *levels, rng)

    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        hit = crossing.hit_chance(start, end, scale * scale, *levels)
        return crossing.upper_first(start, end, scale * scale, *levels) / hit

    def overshoot(self, bridge: Bridge, use: str) -> Real:
        start, end, scale, noise = bridge
        return extremes.overshoot(end - start, scale * scale, noise.exponential(use))

    def touches_zero(self, bridge: Bridge) -> Mask:
        start, end, scale, noise = bridge
        return np.asarray(start * end <= scale * scale / 2 * noise.exponential("zero"))


@dataclass(frozen=True, kw_only=True)
class ScalarScheme(Discretisation):
    """With `pathwise` nothing is drawn but the increments, and a step that fails is not refused."""

    stepper: Stepper
    pathwise: bool = False

    @property
    def order(self) -> float:
        return weak_order(self.grid.problem, self.treatment, self.stepper.order)

    def advance(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> int:
        self.move(paths, step, noise)
        if step.drop or not (self.bridged and step.date_levels == step.closing):
            self.close(paths, step, noise)
        return paths.alive.size

    def move(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> None:
        """Everything that happens before the step's last instant."""
        stepper, before = self.stepper, paths.x
        paths.x, scale = stepper.advance(step, before, noise)
        if stepper.checked and not self.pathwise:
            require_finite(before, paths.x, np.logical_or(paths.alive, self.whole), step)
        emptied = _NONE
        if self.grid.problem.model.can_be_emptied:
            emptied = np.flatnonzero((before == 0) & step.holds_zero)
            paths.x[emptied] = 0.0
        if step.walls != OPEN:
            paths.x = self._reflected(Bridge(before, paths.x, scale, noise), step)
        follows_extremes = paths.high is not None or paths.low is not None
        bridged = self.bridged and step.monitored
        if not (bridged or follows_extremes or self.grid.absorbs):
            return
        # Between its ends the path is a bridge in the stepper's own coordinate.
        unit = stepper.coordinate(step)
        inner = step if unit is IDENTITY else step.with_levels_in(unit.level)
        bridges = stepper.split(Bridge(unit.to_unit(before), unit.to_unit(paths.x), scale, noise))
        if self.grid.absorbs:
            absorbed = (before <= 0) | (paths.x <= 0)
            for bridge in [] if self.pathwise else bridges:
                absorbed |= stepper.touches_zero(bridge)
            paths.x[absorbed] = bridges[-1].end[absorbed] = 0.0
        if not self.bridged:  # only the bridge test looks at a point between the ends
            bridges = [Bridge(bridges[0].start, bridges[-1].end, scale, noise)]
        for bridge, part in zip(bridges, inner.split(len(bridges)), strict=True):
            if follows_extremes:
                top, bottom = self._follow_extremes(paths, bridge, unit, emptied)
            if not bridged:
                continue
            if follows_extremes:
                hit = (top >= inner.mean_levels[1]) | (bottom <= inner.mean_levels[0])
            else:
                flat = part.to_constant_levels(*bridge[:3])
                weighted = self.weighted
                hit = 1 - stepper.survival(*flat) if weighted else stepper.crossed(*flat, noise.rng)
                hit[emptied] = step.closing[0] >= 0
            self.stop(paths, hit, step.end, partial(self._sites, bridge, part), noise)

    def close(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> None:
        """The step's last instant: the test at the grid point, and any dividend."""
        reached = paths.x
        if step.drop:
            hit, paths.x = np.logical_or(*step.hits_at_end(reached)), step.after_drop(reached)
            if paths.low is not None:
                np.minimum(paths.low, paths.x, out=paths.low)
        else:
            hit = outside(reached, step.date_levels)
        self.stop(
            paths,
            hit,
            step.end,
            lambda index: [HitSite(1.0, step.hits_at_end(reached)[1][index])],
            noise,
        )

    def _sites(self, bridge: Bridge, step: GridStep, index: Index) -> list[HitSite]:
        flat = step.to_constant_levels(*(pick(part, index) for part in bridge[:3]))
        return [HitSite(1.0, np.nan_to_num(self.stepper.upper_first(*flat)))]

    def _reflected(self, bridge: Bridge, step: GridStep) -> Array:
        """The ends, put back on a wall that they have passed.

        With the bridge, the nearer wall first pushes each by as much as its bridge's extreme has
        passed that wall (Lépingle, 1995), which raises the weak order from 1/2 to 1.
        """
        start, end, scale, noise = bridge
        if self.bridged:
            unit, (lower, upper) = self.stepper.coordinate(step), step.walls
            inward = np.where(start - lower <= upper - start, 1.0, -1.0)
            wall = np.where(inward > 0, unit.level(lower), unit.level(upper))
            first, last = (inward * (unit.to_unit(x) - wall) for x in (start, end))
            depth = self.stepper.overshoot(Bridge(first, last, scale, noise), "wall")
            push = np.maximum(depth - np.minimum(first, last), 0)
            end = unit.from_unit(wall + inward * (last + push))
        return np.clip(end, *step.walls)

    def _follow_extremes(
        self, paths: SteppedPaths, bridge: Bridge, unit: Coordinate, emptied: Index
    ) -> tuple[Array, Array]:
        """Update the running extremes, and return this bridge's own, in its coordinate."""
        top = bottom = bridge.end
        if self.bridged or self.treatment == "shift":
            rise, fall = (
                self.stepper.overshoot(bridge, use) if self.bridged else SHIFT * abs(bridge.scale)
                for use in ("maximum", "minimum")
            )
            top = np.maximum(bridge.start, bridge.end) + rise
            bottom = np.minimum(bridge.start, bridge.end) - fall
            top[emptied] = bottom[emptied] = bridge.start[emptied]
        lower, upper = self.grid.problem.barrier.walls
        if paths.high is not None:
            np.maximum(paths.high, np.minimum(unit.from_unit(top), upper), out=paths.high)
        if paths.low is not None:
            np.minimum(paths.low, np.maximum(unit.from_unit(bottom), lower), out=paths.low)
        return top, bottom


def require_finite(start: Array, end: Array, matters: Real, step: GridStep) -> None:
    """Refuse a step that gave NaN or infinity, which a barrier test would pass over in silence."""
    if (faulty := np.flatnonzero(matters & ~(np.abs(end) < BLOWN_UP))).size:
        x, result = start[faulty[0]], end[faulty[0]]
        outcome = "gave NaN" if math.isnan(result) else f"blew up to {result:.3g}"
        raise NotApplicable(
            f"The step {outcome} from x = {x:.6g} at t = {step.start:.6g}: check that it is "
            "defined and stable there, or raise steps."
        )

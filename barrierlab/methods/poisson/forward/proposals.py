"""One step from each path, conditioned to end inside a window of values.

The end is drawn by inversion from the truncated law, and the probability of the window becomes a
weight. Surviving a date, being stopped by it, being emptied by a dividend and ending on one side of
a payoff's jump are all such windows, and those of one step share its random numbers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import elementwise
from scipy.special import exprel, ndtr, ndtri

from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.methods.poisson.forward.maxima import maximum
from barrierlab.methods.poisson.forward.walls import Wall
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.points import BridgePoints
from barrierlab.stepping.schedule import OPEN, Levels
from barrierlab.work import checkpoint

# Of alpha's slope × the step. A proposal that followed a steeper one would be so narrow that its
# weights had no variance.
STEEPEST = 0.3
_CLOSE_ENOUGH = {"fatol": 1e-15, "xrtol": 1e-14}  # as close as the law's own series
_FARTHEST = 38.0  # standard deviations, beyond which a normal chance underflows
_OVERFLOW = 300.0  # an exponent; the pilot run refuses weights that come anywhere near it


@dataclass(frozen=True)
class Paths:
    """Weighted paths at one moment. `index` has the place of each in its batch."""

    index: Index
    y: Array
    weight: Array
    peak: Real = None  # the running maximum; of -y, if the minimum is followed
    phi: Real = None  # at y, with the potential, if the last step found them
    potential: Real = None
    chance: Real = 1.0  # of the last step's window and of no hit, under its proposal
    ratio: Real = 1.0  # the last step's likelihood over that of its proposal

    def take(self, chosen: Index) -> "Paths":
        """Some of the paths."""
        kept = (self.index, self.y, self.weight, self.peak, self.phi, self.potential)
        return Paths(*(pick(part, chosen) for part in kept))

    @classmethod
    def joined(cls, parts: list["Paths"]) -> "Paths":
        """The paths of several, which follow no extreme and know their phi."""
        index, y, weight, phi, potential = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("index", "y", "weight", "phi", "potential")
        )
        return cls(index, y, weight, None, phi, potential)


def normal_between(low: Real, high: Real, u: Array) -> tuple[Array, Array]:
    """A normal number between the limits, rising with u, and the chance of lying between them.

    It is worked in the lower tail, which keeps its digits. u is mirrored with the limits, or the
    draw would jump as they cross the middle.
    """
    if np.all(low < -_FARTHEST) and np.all(high > _FARTHEST):
        return ndtri(u), np.ones(u.size)
    mirrored = np.greater(low, -high)
    first, last = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
    below = ndtr(first)
    chance = np.maximum(ndtr(last) - below, 0.0) + 0 * u
    z = np.clip(ndtri(below + np.where(mirrored, 1 - u, u) * chance), -_FARTHEST, _FARTHEST)
    return np.where(mirrored, -z, z), chance


@dataclass(frozen=True)
class TransitionLaw:
    """The model's own law of a step, where nothing between the step's ends matters."""

    law: GaussianStep | RadialStep
    start: Paths
    u: Array
    points = 0

    def into(self, window: Levels) -> Paths:
        """The paths at the step's end, given that it is in the window."""
        law, start = self.law, self.start
        if isinstance(law, GaussianStep):
            mean = law.decay * start.y + law.shift
            low, high = ((level - mean) / law.spread for level in window)
            z, chance = normal_between(low, high, self.u)
            end = np.clip(mean + law.spread * z, *window)
        else:
            end, chance = self._radial(law, window)
        return Paths(start.index, end, start.weight * chance, chance=chance)

    def _radial(self, law: RadialStep, window: Levels) -> tuple[Array, Array]:
        """By numerical inversion of the noncentral chi-square law."""
        y = self.start.y

        def above(level: float) -> Array:
            if level < 0 or math.isinf(level):
                return np.full(y.size, float(level < 0))
            return law.above(y, np.full(y.size, level))

        def excess(level: Array, y: Array, target: Array) -> Array:
            checkpoint()
            return law.above(y, level) - target

        beyond = above(window[1])
        chance = np.maximum(above(window[0]) - beyond, 0.0)
        low = np.full(y.size, max(window[0], 0.0))
        high = np.minimum(max(window[1], 0.0), law.ceiling(np.maximum(y, low)))
        target = beyond + (1 - self.u) * chance
        root = elementwise.find_root(
            excess, (low, high), args=(y, target), tolerances=_CLOSE_ENOUGH
        )
        return np.where(np.isfinite(root.x), root.x, low), chance  # no root: it is absorbed


@dataclass(frozen=True)
class PlainDraw:
    """Ends that were drawn with no condition, so that a window's weight is its indicator."""

    start: Paths
    end: Array
    points = 0

    def into(self, window: Levels) -> Paths:
        """The paths at the step's end, with no weight if that is outside the window."""
        inside = 1.0 * ((window[0] < self.end) & (self.end <= window[1]))
        return Paths(self.start.index, self.end, self.start.weight * inside, chance=inside)


class LinearisedDrift:
    """A Gaussian step that follows the drift's tangent (Shoji and Ozaki), with its Girsanov weight.

    Under a constant drift it is exact, and has no weight but that of survival. `side` is 1 to draw
    the step's maximum too, -1 its minimum, and 0 neither.
    """

    def __init__(
        self,
        step: GirsanovStep,
        start: Paths,
        u: Array,
        rng: np.random.Generator,
        side: int,
        mean_points: float,
    ) -> None:
        self.step, self.u, self.side, drift = step, u, side, step.interval.unit.constant
        self.weighted = drift is None
        if drift is not None:
            self.mean, self.spread = start.y + drift * step.dt, np.sqrt(step.dt)
        else:
            self.mean, growth = step.linearised(start.y)
            self.spread = np.sqrt(step.dt * exprel(2 * STEEPEST * np.tanh(growth / STEEPEST)))
            if start.phi is None:
                start = replace(start, phi=step.phi(start.y, 0))
                start = replace(start, potential=step.potential(start.y, 0))
        self.start, self.points, self.walls = start, 0, []
        self.draws_extremes = bool(side) or step.killing.walls != OPEN
        if self.weighted or self.draws_extremes:
            mean_points *= self.weighted
            self.bridge = BridgePoints.draw(rng, u.size, mean_points, every=self.draws_extremes)
            self.points = self.bridge.count
        if self.draws_extremes:
            self.exponentials = rng.standard_exponential(self.bridge.owner.size)
            self.walls = [
                Wall(step, level, inward, self.bridge, self.exponentials)
                for level, inward in zip(step.killing.walls, (1, -1), strict=True)
                if math.isfinite(level)
            ]

    def _free_end(self, window: Levels) -> tuple[Array, Array, Array]:
        """The end before any push, the normal number behind it, and the chance of the window."""
        lower, upper = self.step.killing.levels
        limits: list[Real] = []
        for level in (max(window[0], lower), min(window[1], upper)):
            limits.append(level)
            for wall in self.walls:
                limits[-1] = wall.free_end_for(level, limits[-1], self.start.y)
        low, high = ((limit - self.mean) / self.spread for limit in limits)
        z, chance = normal_between(low, high, self.u)
        return np.clip(self.mean + self.spread * z, lower, upper), z, chance

    def into(self, window: Levels) -> Paths:
        """The paths at the step's end, given that it is in the window and that there is no hit."""
        step, start = self.step, self.start
        free_end, z, chance = self._free_end(window)
        if not (self.weighted or self.draws_extremes):
            chance *= step.killing.survival(start.y, free_end, step.dt)
            return Paths(start.index, free_end, start.weight * chance, chance=chance)

        free_inner = self.bridge.on_bridge(start.y, free_end, step.dt)
        inner, end, added, exponent = free_inner, free_end, 0.0, 0.0
        for wall in self.walls:
            so_far, in_all = wall.pushes(start.y, free_inner, free_end)
            inner, end = inner + so_far, end + in_all
            if self.weighted:
                added -= wall.drift_change() * so_far
                exponent -= wall.drift(step.clock + step.dt) * in_all
        inner, end = (np.clip(y, *step.killing.extent) for y in (inner, end))
        survival, peak = self._survival_and_peak(inner, end)
        if not self.weighted:
            chance *= survival
            return Paths(start.index, end, start.weight * chance, peak, chance=chance)

        phi, potential, with_points = step.phi(end, 1), step.potential(end, 1), self.bridge.paths
        exponent += step.log_bridge(start.y, free_end, start.phi, phi) + potential - start.potential
        exponent += z * z / 2 + np.log(math.sqrt(2 * math.pi) * self.spread)
        ratio = np.where(chance > 0, np.exp(np.minimum(exponent, _OVERFLOW)), 0.0)
        excess = step.poisson_excess(self.bridge, inner, (start.phi, phi), added)
        given = survival  # with an extreme it is already conditional on the points
        if not self.side:
            given = step.survival_given(self.bridge, (start.y, inner, end), step.killing)
        estimate = survival.copy()
        estimate[with_points] += excess * given
        weight = start.weight * chance * ratio * estimate
        ratio[with_points] *= 1 + excess
        return Paths(start.index, end, weight, peak, phi, potential, chance * survival, ratio)

    def _survival_and_peak(self, inner: Array, end: Array) -> tuple[Array, Real]:
        """The weight for having no hit, and the running extreme if one is followed."""
        step, start, side = self.step, self.start, self.side
        if not side:
            return step.killing.survival(start.y, end, step.dt), None
        first, last = (side * y for y in self.bridge.ends(start.y, inner, end))
        lower, upper = sorted(side * level for level in step.killing.levels)
        u = -np.expm1(-self.exponentials)
        peaks, weights = maximum(first, last, self.bridge.lengths(step.dt), (lower, upper), u)
        peak = start.peak.copy()
        np.maximum.at(peak, self.bridge.owner, peaks)
        return self.bridge.product(weights), peak

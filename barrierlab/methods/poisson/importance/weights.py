"""The likelihood of one step of a path, given its two ends.

By Girsanov's formula it is Brownian motion's, times exp(A(end) - A(start) - ∫phi). The linear
interpolant of phi is integrated exactly, and a Poisson product estimates the exponential of the
remainder. Given the path, that product multiplies the second moment by exp(∫remainder²/intensity).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.brownian.bridges import SequentialBridges
from barrierlab.brownian.crossing import bessel_survival
from barrierlab.methods.contract import Result
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.checks import floor_warnings, transform_for_weights
from barrierlab.methods.poisson.importance.transitions import POINTS_PER_STEP, Transition
from barrierlab.methods.poisson.kernel import weight_diagnostics
from barrierlab.methods.poisson.pilot import require_few_points
from barrierlab.methods.sobol import ScrambledSobol
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.transform import Boundaries

_EVEN_WEIGHTS = 0.5  # the effective share of the paths above which no tail can be heavy


@dataclass(frozen=True)
class Remainder:
    """The Poisson product, less 1, of the `paths` that have any point on this step."""

    paths: Index
    excess: Array
    bridges: SequentialBridges
    points: int

    def stays(self, boundaries: Boundaries) -> Array:
        """Each one's chance of keeping between the levels, given its points."""
        bridges = self.bridges

        def stays(start: Array, end: Real, time: Array) -> Array:
            if bridges.target is None:  # distances from the level that the path ends on
                return stays_off_far_level(start, end, time, boundaries)
            return boundaries.survival(start, end, time)

        chance = stays(
            bridges.value, 0.0 if bridges.target is None else bridges.target, bridges.left
        )
        for index, _, length, before, after in bridges.layers:
            chance[index] *= stays(before, after, length)
        return chance


def stays_off_far_level(start: Array, end: Real, time: Real, boundaries: Boundaries) -> Array:
    """The chance that a Bessel bridge of distances from one level never reaches the other."""
    width = boundaries.width
    return bessel_survival(start, end, time, width) if width < math.inf else np.ones(start.size)


class StepwiseWeights(ScrambledSobol):
    """A plan that weighs its paths step by step. `intensity` is the one that it reports."""

    price = 5.0
    intensity = 0.0

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.transformed = problem, transform_for_weights(problem)
        require_few_points(self.transformed, options.intensity)
        self.given_intensity = options.intensity
        self.unbiased, self.notes = self.transformed.unbiased, self.transformed.notes()

    def remainder(
        self,
        step: Transition,
        ends: tuple[Array, Array],
        phis: tuple[Array, Array],
        rng: np.random.Generator,
        side: int = 0,
    ) -> Remainder:
        """Along Brownian bridges; with a `side`, along paths that first reach it at their end."""
        (start, end), bounds = ends, self.transformed.support(step.interval).levels
        rate = self.given_intensity or POINTS_PER_STEP / step.dt
        gap = rng.standard_exponential(end.size)
        paths = np.flatnonzero(gap < rate * step.dt)
        start, end, last = start.take(paths), end.take(paths), phis[1].take(paths)
        dt, clock, rate = (pick(part, paths) for part in (step.dt, step.clock, rate))
        span, fall = dt + np.zeros(paths.size), phis[0].take(paths) - last
        first, target = (np.abs(end - start), None) if side else (start, end)
        bridges = SequentialBridges(first, span, target)
        index, gap, product = np.arange(paths.size), gap.take(paths) / rate, np.ones(paths.size)
        points, unit = 0, step.interval.unit
        while index.size:
            y = bridges.step(index, gap, rng)
            y = np.clip(end.take(index) - side * y if side else y, *bounds)
            left, own_rate = bridges.left.take(index) / pick(dt, index), pick(rate, index)
            now = unit
            if unit.time_dependent:
                now = unit.at(pick(clock, index) + (1 - left) * pick(dt, index))
            excess = now.phi(y) - last.take(index) - fall.take(index) * left
            product[index] *= 1 - excess / own_rate
            points += index.size
            index, gap = bridges.due(index, rng.standard_exponential(index.size) / own_rate)
        return Remainder(paths, product - 1, bridges, points)

    def step_weight(
        self, step: Transition, start: Array, end: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, int]:
        """The density of a step with no hit, as a factor and an exponent; and the work done."""
        if step.interval.unit.constant is not None:
            return step.stays(start, end), step.log_bridge(start, end, 0.0, 0.0), end.size
        end = np.clip(
            end, *self.transformed.support(step.interval).levels
        )  # on a level its weight is zero
        phis = step.phi(start, 0), step.phi(end, 1)
        power = step.log_bridge(start, end, *phis)
        power += step.potential(end, 1) - step.potential(start, 0)
        chance, remainder = step.stays(start, end), self.remainder(step, (start, end), phis, rng)
        paths = remainder.paths
        given = remainder.stays(step.killing) * step.passes_date(end.take(paths))
        chance[paths] += remainder.excess * given
        return chance, power, end.size + remainder.points

    def effective_size(self, tally: Tally) -> float:
        # These weights are nearly equal, so a few that are not say nothing of heavy tails.
        even = tally.effective_paths > _EVEN_WEIGHTS * tally.paths.count
        return math.inf if even else tally.paths.effective_size

    def warnings(self, result: Result) -> tuple[str, ...]:
        return floor_warnings(self.problem, self.transformed, result)

    def describe(self, tally: Tally) -> dict[str, Any]:
        found = weight_diagnostics(tally, self.intensity, self.transformed)
        return found | super().describe(tally) | {"guided_points": self.dimensions}

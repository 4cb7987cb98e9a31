"""The weight of a guided path: its true likelihood over the density that it was drawn from.

Between the guide's points, phi's straight-line part is integrated exactly. Only the small
remainder is left to a Poisson product.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Index, Real
from barrierlab.brownian.bridges import Walk
from barrierlab.brownian.crossing import survival
from barrierlab.methods import settlement
from barrierlab.methods.contract import Result, batch_within
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.fitting import fitted_guide
from barrierlab.methods.poisson.guide import Crossed
from barrierlab.methods.poisson.kernel import Poisson, weights_of
from barrierlab.methods.poisson.lattice import NoGuideError
from barrierlab.methods.poisson.pilot import region_length, require_few_points
from barrierlab.methods.poisson.region import region_of
from barrierlab.methods.sobol import Scrambled
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.stepping import Levels
from barrierlab.work import checkpoint

_POINTS_A_LINK = 0.5  # a point costs about two links, and buys about as much
_BATCH_POINTS = 2**23  # guided paths keep no points, and long arrays let threads run side by side
_EVEN_WEIGHTS = 0.5  # the effective share of the paths above which no tail can be heavy


@dataclass(frozen=True)
class _Remainder:
    """The Poisson product, less 1, of the `paths` that have any point on this link."""

    paths: Index
    excess: Array
    walk: Walk
    points: int

    def stays(self, levels: Levels) -> Array:
        """Each one's chance of keeping between the levels, given its points."""
        walk = self.walk
        chance = survival(walk.value, np.asarray(walk.target), walk.left, *levels)
        for index, _, length, before, after in walk.layers:
            chance[index] *= survival(before, after, length, *levels)
        return chance


class Guided(Scrambled):
    price = 5.0
    largest_batch = 2**17

    def __init__(self, problem: Problem, options: Options) -> None:
        timed = settlement.needs_hit_time(problem)
        if problem.payoff.uses_extremes or (timed and problem.date_times) or not _can_hit(problem):
            raise NoGuideError
        self.problem, self.region = problem, region_of(problem)
        require_few_points(self.region, options.intensity)
        self.guide = fitted_guide(problem, self.region)
        self.dimensions, length = len(self.guide.links), region_length(self.region)
        rate = options.intensity or _POINTS_A_LINK * self.dimensions / length
        self.intensity = rate if self.region.unit.constant is None else 0.0
        self.given_intensity = options.intensity
        self.prober = Poisson(problem, options) if timed else None
        self.cost = self.dimensions + self.intensity * length
        self.cost += self.prober.effort / self.price if self.prober else 0.0
        self.unbiased, self.notes = self.region.unbiased, self.region.notes()

    @property
    def batch(self) -> int:
        most = self.prober.batch if self.prober else self.largest_batch
        return min(most, batch_within(_BATCH_POINTS, self.cost))

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, last = self.problem, self.region.legs[-1]
        end, stretch = self.guide.draw_end(u[0])
        weight, work = self._weight(end, u[1:], rng)
        weight *= stretch
        alive, hit = (1 - weight, weight) if self.guide.follows_hits else (weight, None)
        hit_discount = None
        if self.prober:
            early, more = self.prober.survival_at_probe(end.size, rng)
            hit_discount, work = settlement.discount_from_probe(problem, alive, early), work + more
        pay = settlement.payoff_at(problem, last.position(last.length, end))
        values = settlement.settle(problem, settlement.Fate(alive, pay, hit, None, hit_discount))
        return Sample(values, work, {"negative": weight < 0})

    def _weight(self, end: Array, u: Array, rng: np.random.Generator) -> tuple[Array, int]:
        """The likelihood of the path and of its hit or none, over the earlier points' density."""
        weight, power, work = np.ones(end.size), np.zeros(end.size), 0
        start_phi: Real = 0.0
        end_phi: Real = 0.0
        opens_leg = True  # going backwards; within a leg the potentials cancel link by link
        for crossed in self.guide.backwards(end, u):
            link, remainder = crossed.link, None
            if self.intensity:
                end_phi = link.phi(crossed.end, 1) if opens_leg else start_phi
                start_phi = link.phi(crossed.start, 0)
                power += link.potential(crossed.end, 1) if opens_leg else 0.0
                opens_leg = link.clock == 0
                power -= link.potential(crossed.start, 0) if opens_leg else 0.0
                remainder = self._remainder(crossed, start_phi, end_phi, rng)
            power += link.log_bridge(crossed.start, crossed.end, start_phi, end_phi)
            weight *= crossed.stretch
            weight *= _event(crossed, remainder)
            done = end.size + (remainder.points if remainder else 0)
            work += done
            checkpoint(done)
        return weight * np.exp(power), work

    def _remainder(
        self, crossed: Crossed, start_phi: Array, end_phi: Array, rng: np.random.Generator
    ) -> _Remainder:
        link, dt = crossed.link, crossed.link.dt
        rate, bounds = self.given_intensity or _POINTS_A_LINK / dt, self.region.bounds(link.leg)
        gap = rng.standard_exponential(crossed.end.size)
        paths = np.flatnonzero(gap < rate * dt)
        walk = Walk(crossed.start.take(paths), np.full(paths.size, dt), crossed.end.take(paths))
        last = end_phi.take(paths)
        fall = start_phi.take(paths) - last
        index, gap, product = np.arange(paths.size), gap.take(paths) / rate, np.ones(paths.size)
        points = 0
        while index.size:
            y = np.clip(walk.step(index, gap, rng), *bounds)
            left = walk.left.take(index) / dt
            phi = link.phi(y, 1 - left if link.leg.unit.timed else 0.0)
            product[index] *= 1 - (phi - last.take(index) - fall.take(index) * left) / rate
            points += index.size
            index, gap = walk.due(index, rng.standard_exponential(index.size) / rate)
        return _Remainder(paths, product - 1, walk, points)

    def carriers(self, tally: Tally) -> float:
        # Guided weights are nearly equal, so a few that are not say nothing of heavy tails.
        even = tally.effective_paths > _EVEN_WEIGHTS * tally.paths.count
        return math.inf if even else tally.paths.carriers

    def warnings(self, result: Result) -> tuple[str, ...]:
        return self.region.warnings(self.problem, result.value, result.std_error)

    def describe(self, tally: Tally) -> dict[str, Any]:
        found = weights_of(tally, self.intensity) | self.region.diagnostics()
        return found | super().describe(tally) | {"guided_points": self.dimensions}


def _can_hit(problem: Problem) -> bool:
    """A knock-in with no barrier in reach has no paths that count."""
    return problem.has_barrier or not settlement.needs_path_after_hit(problem)


def _event(crossed: Crossed, remainder: _Remainder | None) -> Array:
    """An unbiased estimate of E[the link went as drawn × exp(-∫remainder)].

    It is the bridge's exact chance of that event, plus a correction that is zero where no Poisson
    point falls. The points then add no noise through the barrier itself.
    """
    link, ends, before = crossed.link, (crossed.start, crossed.end), crossed.hit_before
    chance = link.stays(*ends)
    if before is not None and crossed.hit_after is not None:
        after_a_hit = np.where(before, link.lasts(*ends), link.hits(*ends))
        chance = np.where(crossed.hit_after, after_a_hit, chance)
    if remainder is None:
        return chance
    paths = remainder.paths
    given = remainder.stays(link.clear) * link.passes_gate(crossed.end.take(paths))
    if before is not None and crossed.hit_after is not None:
        lasts = remainder.stays(link.floor)
        given = np.where(crossed.hit_after[paths], lasts - given * ~before[paths], given)
    chance[paths] += remainder.excess * given
    return chance

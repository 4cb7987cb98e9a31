"""Importance sampling of the first hit: its step, its side and its time.

A payment for a hit, estimated as one less the chance of no hit, has that chance's absolute error,
which swamps a rare one. Here every path hits. The step of the hit and the point before it come from
a table, and the earlier points are drawn backwards, as in `density.py`. Within the step, a
hit on a date is a Gaussian tail. A hit between dates has the inverse Gaussian time of a Brownian
motion with a drift, and until then its distance from the level is a three-dimensional Bessel
bridge (Williams).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.brownian.hitting import passage_time
from barrierlab.methods import settlement
from barrierlab.methods.poisson.importance.density import SampledStep
from barrierlab.methods.poisson.importance.lattice import Lattice, NoImportanceDensityError, Spans
from barrierlab.methods.poisson.importance.transitions import Transition
from barrierlab.methods.poisson.importance.weights import StepwiseWeights, stays_off_far_level
from barrierlab.problem import Problem
from barrierlab.stepping.grid import OPEN
from barrierlab.transform import Kind, TransformedProblem

_FINE_CELLS = 512  # over the starts that matter to one way of hitting
_MATTERS = 16.0  # in logs, below the likeliest start: further out the lattice's own cells will do
_EVEN_SHARE = 1e-9  # spread over all cells, whatever the lattice missed
_DEFENSIVE = 0.97  # of the best drift, or the best precision: the proposal's tails are then heavier
_INSIDE = 2.0**-53  # keeps a uniform number off 0 and 1


def _past(level: Real, mean: Real, deviation: Real, u: Real) -> tuple[Array, Array]:
    """A normal draw above a level, by inversion, and the log chance of being there."""
    log_chance = special.log_ndtr((mean - level) / deviation)
    draw = mean - deviation * special.ndtri_exp(log_chance + np.log(u))
    return np.maximum(draw, level), log_chance


@dataclass(frozen=True)
class HitProposal(ABC):
    """One way to hit: in step `number`, on one `side` (1 is the upper), at this level."""

    number: int
    step: Transition
    side: int
    level: float
    rate: float  # that discounts the time of the hit

    @abstractmethod
    def log_chance(self, start: Array) -> Array:
        """Roughly, and discounted: it only shapes the density."""

    @abstractmethod
    def draw(
        self, plan: StepwiseWeights, start: Array, u: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Real, int]:
        """The weight, as a factor and an exponent; the hit's clock time; and the work."""


class HitOnDate(HitProposal):
    def _end(self, start: Array, u: Real) -> tuple[Array, Array]:
        """An end past the level, and minus its log density."""
        mean, variance = self.step.linearised(start)
        if self.step.interval.unit.constant is None:
            variance = np.maximum(variance, self.step.dt)
        variance = variance / _DEFENSIVE
        end, log_chance = _past(self.side * self.level, self.side * mean, np.sqrt(variance), u)
        end = self.side * end
        return end, log_chance + ((end - mean) ** 2 / variance + np.log(2 * math.pi * variance)) / 2

    def log_chance(self, start: Array) -> Array:
        step, (end, power) = replace(self.step, date_levels=OPEN), self._end(start, 0.5)
        end = np.clip(end, *step.killing.levels)
        power += step.log_bridge(start, end, step.phi(start, 0), step.phi(end, 1))
        power += step.potential(end, 1) - step.potential(start, 0) + np.log(step.stays(start, end))
        return np.asarray(power - self.rate * step.interval.unit.time(step.clock + step.dt))

    def draw(
        self, plan: StepwiseWeights, start: Array, u: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Real, int]:
        end, inverse = self._end(start, u)
        chance, power, work = plan.step_weight(
            replace(self.step, date_levels=OPEN), start, end, rng
        )
        return chance, power + inverse, self.step.clock + self.step.dt, work


class HitBetweenDates(HitProposal):
    def _proposal(self, start: Array, u: Real) -> tuple[Array, Array, Array, Array]:
        """For a Brownian motion that hits within the step: its distance at the start and at the
        end, its drift nu, and the log of E[exp(-nu² tau/2); hit] for one without the drift.
        """
        step, unit = self.step, self.step.interval.unit
        way = np.maximum(self.side * (self.level - start), 1e-70)
        pace = (unit.time(step.clock + step.dt) - unit.time(step.clock)) / step.dt
        killing = (step.phi(start, 0.5) + step.phi(np.array([self.level]), 0.5)) / 2
        drift = _DEFENSIVE * np.sqrt(2 * np.maximum(killing + self.rate * pace, 0))
        root, travel = math.sqrt(step.dt), drift * step.dt
        # It ends past the level, or has come back: by reflection, as if its drift were reversed.
        past = special.log_ndtr((travel - way) / root) - drift * way
        back = special.log_ndtr((-travel - way) / root) + drift * way
        share = np.clip(special.expit(past - back), _INSIDE, 1 - _INSIDE)
        is_past = u < share
        u = np.clip(np.where(is_past, u / share, (1 - u) / (1 - share)), _INSIDE, 1 - _INSIDE)
        end = _past(way, np.where(is_past, travel, -travel), root, u)[0]
        return way, end - way, drift, np.logaddexp(past, back)

    def _likelihood(
        self, start: Array, time: Array, drift: Array
    ) -> tuple[Transition, Array, tuple[Array, Array], Array]:
        """The step cut at the hit, the end, phi at both ends, and the exponent that they fix."""
        step, end = replace(self.step, dt=time), np.full(start.size, self.level)
        unit, phis = step.interval.unit, (step.phi(start, 0), step.phi(end, 1))
        power = unit.at(step.clock + time).potential(end) - unit.at(step.clock).potential(start)
        return step, end, phis, power + time * (drift * drift - phis[0] - phis[1]) / 2

    def log_chance(self, start: Array) -> Array:
        way, beyond, drift, log_chance = self._proposal(start, 0.3)
        time = self.step.dt * way / (way + beyond)
        log_chance += self._likelihood(start, time, drift)[3]
        return np.asarray(
            log_chance - self.rate * self.step.interval.unit.time(self.step.clock + time)
        )

    def draw(
        self, plan: StepwiseWeights, start: Array, u: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Real, int]:
        way, beyond, drift, log_chance = self._proposal(start, u)
        time = np.maximum(passage_time(way, beyond, self.step.dt, rng), 1e-200)
        step, end, phis, power = self._likelihood(start, time, drift)
        chance, work = stays_off_far_level(way, 0.0, time, step.killing), start.size
        if step.interval.unit.constant is None:
            remainder = plan.remainder(step, (start, end), phis, rng, self.side)
            chance[remainder.paths] += remainder.excess * remainder.stays(step.killing)
            work += remainder.points
        return chance, power + log_chance, step.clock + time, work


def _ways_to_hit(
    problem: Problem, transformed: TransformedProblem, steps: list[Transition]
) -> list[HitProposal]:
    """Those that are paid for."""
    rate, found = problem.rate if settlement.needs_hit_time(problem) else 0.0, list[HitProposal]()
    if (
        transformed.floor is not None
        and problem.barrier.lower is not None
        and not problem.date_times
    ):
        raise NoImportanceDensityError  # the floor hides the barrier
    for number, step in enumerate(steps):
        lower, upper = step.date_levels
        date_levels = (lower, upper) if lower < upper else ((lower + upper) / 2,) * 2
        boundaries = (
            step.killing.levels[0] if step.killing.lower.kind is Kind.ABSORBING else -math.inf,
            step.killing.levels[1],
        )
        for kind, levels in ((HitBetweenDates, boundaries), (HitOnDate, date_levels)):
            found += [
                kind(number, step, side, level, rate)
                for side, level in zip((-1, 1), levels, strict=True)
                if math.isfinite(level) and settlement.hit_payment_on(problem, side > 0)
            ]
    return found


class HitDensity:
    """A table with a cell for each way to hit and each short range of the point before the hit.

    `chance` is roughly that of a hit that is paid for.
    """

    def __init__(
        self,
        problem: Problem,
        transformed: TransformedProblem,
        steps: list[Transition],
        spans: Spans,
    ) -> None:
        self.steps, self.start = steps, transformed.start
        self.hits = _ways_to_hit(problem, transformed, steps)
        lattice = Lattice(steps, spans, transformed.start, False)
        lattice.last_law()
        self.tables = lattice.tables
        cells = [self._cells(hit, lattice) for hit in self.hits]
        if not cells:
            raise NoImportanceDensityError
        self.lows, self.widths, log_mass = (
            np.concatenate(part) for part in zip(*cells, strict=True)
        )
        sizes = [part[0].size for part in cells]
        self.firsts = np.cumsum([0, *sizes])
        if not np.isfinite(log_chance := float(special.logsumexp(log_mass))):
            raise NoImportanceDensityError
        self.chance = math.exp(min(log_chance, 0))
        self.unresolved = 0.0
        if transformed.unit.constant is None:
            self.unresolved = lattice.unresolved(log_chance, [hit.side for hit in self.hits])
        prizes = [settlement.hit_payment_on(problem, hit.side > 0) for hit in self.hits]
        mass = np.exp(log_mass - log_chance) * np.repeat(prizes, sizes)
        mass = mass / mass.sum() + _EVEN_SHARE / mass.size
        self.cumulative = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        self.cumulative[-1] = 1.0

    def _cells(self, hit: HitProposal, lattice: Lattice) -> tuple[Array, Array, Array]:
        """Each cell's lower edge, width and log mass. The first step's start is known."""
        if not hit.number:
            start = np.array([self.start])
            return start, np.zeros(1), np.fmax(hit.log_chance(start), -np.inf)
        law, earlier = lattice.laws[hit.number - 1], self.steps[hit.number - 1]

        def log_density(edges: Array) -> Array:
            y = (edges[1:] + edges[:-1]) / 2
            found = law.at(y, earlier.killing.levels, earlier.dt) + hit.log_chance(
                hit.step.entered(y)
            )
            return np.asarray(np.fmax(found, -np.inf))

        rough = log_density(law.edges)
        first, last = np.flatnonzero(rough >= rough.max() - _MATTERS)[[0, -1]]
        fine = np.linspace(law.edges[first], law.edges[last + 1], _FINE_CELLS + 1)
        edges = np.concatenate([law.edges[:first], fine, law.edges[last + 2 :]])
        return edges[:-1], np.diff(edges), log_density(edges) + np.log(np.diff(edges))

    def draw_last(self, u: Array) -> tuple[Array, Array, Array]:
        """For sorted uniforms: the point before the hit, one over its density, and the first path
        of each of `hits`.
        """
        cell = np.searchsorted(self.cumulative[1:-1], u, "right")
        below, width = self.cumulative.take(cell), self.widths.take(cell)
        inverse = np.where(width > 0, width, 1.0) / (self.cumulative.take(cell + 1) - below)
        y = self.lows.take(cell) + (u - below) * inverse * (width > 0)
        return y, inverse, np.searchsorted(cell, self.firsts)

    def backwards(self, last: Array, firsts: Array, u: Array) -> Iterator[SampledStep]:
        """The steps before each path's hit, from last to first: each has the later paths."""
        numbers = np.repeat([hit.number for hit in self.hits], np.diff(firsts))
        y = last.copy()
        for number in range(numbers[-1] - 1, -1, -1):
            step, first = self.steps[number], np.searchsorted(numbers, number, "right")
            end = y[first:].copy()
            if not number:
                yield SampledStep(step, np.full(end.size, self.start), end, 1.0)
                return
            row = u[numbers[first:] - 1 - number, np.arange(first, y.size)]
            start, inverse = self.tables[number - 1].unhit.draw(end, row)
            y[first:] = start = np.clip(start, *self.steps[number - 1].unhit)
            yield SampledStep(step, step.entered(start), end, inverse)

    def pilot_steps(self, u: Array) -> list[SampledStep]:
        last, _, firsts = self.draw_last(np.sort(u[0]))
        return list(self.backwards(last, firsts, u[1:]))

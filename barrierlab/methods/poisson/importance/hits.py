"""Importance sampling of the first hit: its step, its side and its time.

A payment for a hit, estimated as one less the chance of no hit, has that chance's absolute error,
which swamps a rare one. Here every path hits. The step of the hit and the point before it come from
a table, and the earlier points are drawn backwards, as in `density.py`. Within the step, a hit on a
date is a Gaussian tail, and a hit between dates is drawn as in `passage.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.methods import settlement
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.importance.density import EVEN_SHARE, SampledStep
from barrierlab.methods.poisson.importance.lattice import Lattice, NoImportanceDensityError, Spans
from barrierlab.methods.poisson.passage import FirstPassage, normal_above
from barrierlab.methods.poisson.points import BridgePoints
from barrierlab.problem import Problem
from barrierlab.stepping.schedule import OPEN
from barrierlab.transform import TransformedProblem

_FINE_CELLS = 512  # over the starts that matter to one way of hitting
_MATTERS = 16.0  # in logs, below the likeliest start: further out the lattice's own cells will do
_DEFENSIVE = 0.97  # of the best precision: the proposal's tails are then heavier
DrawPoints = Callable[[int], BridgePoints]  # for a step's paths, in so many dimensions


@dataclass(frozen=True)
class HitProposal(ABC):
    """One way to hit: in step `number`, on one `side` (1 is the upper), at this level."""

    number: int
    step: GirsanovStep
    side: int
    level: float
    rate: float  # that discounts the time of the hit

    @abstractmethod
    def log_chance(self, start: Array) -> Array:
        """Roughly, and discounted: it only shapes the density."""

    @abstractmethod
    def draw(self, start: Array, u: Array, points: DrawPoints) -> tuple[Array, Array, Real]:
        """The weight, as a factor and an exponent, and the time of the hit."""


class HitOnDate(HitProposal):
    """A step that survives until its end, which is past the date's level."""

    def _end(self, start: Array, u: Real) -> tuple[Array, Array]:
        """An end past the level, and minus its log density."""
        mean, growth = self.step.linearised(start)
        spread = np.sqrt(self.step.dt * np.maximum(special.exprel(2 * growth), 1) / _DEFENSIVE)
        z, log_chance = normal_above(self.side * (self.level - mean) / spread, u)
        log_scale = np.log(math.sqrt(2 * math.pi) * spread)
        return mean + self.side * spread * z, log_chance + z * z / 2 + log_scale

    def log_chance(self, start: Array) -> Array:
        step, (end, power) = replace(self.step, date_levels=OPEN), self._end(start, 0.5)
        end = np.clip(end, *step.killing.levels)
        power += step.log_bridge(start, end, step.phi(start, 0), step.phi(end, 1))
        power += (
            step.potential(end, 1) - step.potential(start, 0) + np.log(step.survival(start, end))
        )
        return np.asarray(power - self.rate * step.date)

    def draw(self, start: Array, u: Array, points: DrawPoints) -> tuple[Array, Array, Real]:
        end, log_inverse = self._end(start, u)
        factor, exponent = replace(self.step, date_levels=OPEN).density(start, end, points(1))
        return factor, exponent + log_inverse, self.step.date


class HitBetweenDates(HitProposal):
    """A step that is cut short by a continuously monitored barrier."""

    def log_chance(self, start: Array) -> Array:
        step, _, exponent = FirstPassage(self.step, self.side, self.rate, start).along_chord(0.5)
        return np.asarray(exponent - self.rate * step.interval.unit.time(step.clock + step.dt))

    def draw(self, start: Array, u: Array, points: DrawPoints) -> tuple[Array, Array, Real]:
        return FirstPassage(self.step, self.side, self.rate, start).draw(u, points(3))


def _ways_to_hit(
    problem: Problem, transformed: TransformedProblem, steps: list[GirsanovStep]
) -> list[HitProposal]:
    """Those that are paid for."""
    rate = settlement.mean_rate_of_hits(problem)
    if transformed.floor and problem.barrier.lower is not None and not problem.date_times:
        raise NoImportanceDensityError  # the floor hides the barrier
    return [
        kind(number, step, side, level, rate)
        for number, step in enumerate(steps)
        for kind, levels in (
            (HitBetweenDates, step.killing.barriers),
            (HitOnDate, step.date_levels),
        )
        for side, level in zip((-1, 1), levels, strict=True)
        if math.isfinite(level) and settlement.hit_payment_on(problem, side > 0)
    ]


class HitDensity:
    """A table with a cell for each way to hit and each short range of the point before the hit.

    `chance` is roughly that of a hit that is paid for.
    """

    def __init__(
        self,
        problem: Problem,
        transformed: TransformedProblem,
        steps: list[GirsanovStep],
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
        mass = mass / mass.sum() + EVEN_SHARE / mass.size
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

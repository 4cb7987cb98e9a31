"""An importance density for paths that are paid at the horizon.

The end value is drawn in proportion to the lattice's approximate law times the absolute payoff, and
each earlier point from its approximate law given the next. A path's weight uses the density that it
was really drawn from, so an error in the tables costs variance and never bias.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from barrierlab.arrays import Array, Mask, Real
from barrierlab.methods import settlement
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.importance.lattice import (
    BackwardTables,
    Lattice,
    NoImportanceDensityError,
    Spans,
    log_kernel,
    within,
)
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import CustomPayoff

_END_CELLS = 4096  # the end's density is flat on each, so its weights vary by about 1 in 1,000
_PAYOFF_PROBES = (-0.3, 0.3)  # of a cell from its middle: two, so that a zero cannot hide it
# Every end value keeps this share of its chance whatever it seems to pay. A typed payoff may
# have a spike that falls between the probes.
_UNPAID_SHARE, _UNPAID_SHARE_IF_TYPED = 1e-9, 1e-2
EVEN_SHARE = 1e-9  # spread over all cells, whatever the lattice missed
_LEAST_BRANCH = 1e-3  # chance of either answer to "is the first hit in this step?"
_LAST_UNIFORM = 1 - 2.0**-53


@dataclass(frozen=True)
class SampledStep:
    """The two ends of one step of each path. `inverse` is one over the start's density."""

    step: GirsanovStep
    start: Array
    end: Array
    inverse: Real
    hit_before: Mask | None = None  # for a knock-in: whether it has hit by the step's start
    hit_after: Mask | None = None  # and by its end


class ImportanceDensity:
    """A piecewise constant density of the end value, and tables for the earlier points."""

    def __init__(
        self, problem: Problem, steps: list[GirsanovStep], spans: Spans, start: float
    ) -> None:
        self.steps, self.start, last = steps, start, steps[-1]
        self.follows_hits = settlement.needs_path_after_hit(problem)
        low, high = within(
            last.free.levels if self.follows_hits else last.unhit, spans[last.interval]
        )
        unit = last.interval.unit.at(last.interval.length)
        edges = np.linspace(low, high, _END_CELLS + 1)
        kinks = np.append(
            unit.to_unit(problem.payoff.breaks(unit.from_unit(edges))), last.date_levels
        )
        self.edges = edges = np.union1d(edges, kinks[(low < kinks) & (kinks < high)])
        ends, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        self.tables: list[BackwardTables] = []
        self.unresolved = 0.0  # see `Lattice.unresolved`
        log_chance = self._log_density(ends, spans) + np.log(widths)
        if not np.isfinite(log_chance.max()):
            raise NoImportanceDensityError
        chance, size = np.exp(log_chance - log_chance.max()), np.zeros(ends.size)
        for probe in _PAYOFF_PROBES:
            unhit, hit = settlement.values_by_end(problem, unit.from_unit(ends + probe * widths))
            size += np.abs(unhit - hit)
        # Each cell's share of what the contract pays: all zero if it pays nothing in this range.
        self.value_shares = chance * size / max(chance @ size, 1e-320)
        typed = isinstance(problem.payoff, CustomPayoff)
        mass = self.value_shares + chance / chance.sum() * (
            _UNPAID_SHARE_IF_TYPED if typed else _UNPAID_SHARE
        )
        mass = mass / mass.sum() + EVEN_SHARE / _END_CELLS
        self.cumulative = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        if not np.isfinite(self.cumulative).all():
            raise NoImportanceDensityError
        self.inverse = widths / np.diff(self.cumulative)

    def _log_density(self, ends: Array, spans: Spans) -> Array:
        """The approximate law of the end value; with several steps it fills `tables` too."""
        last = self.steps[-1]
        if len(self.steps) == 1:
            chance = GirsanovStep.hit_chance if self.follows_hits else GirsanovStep.survival
            return log_kernel(last, np.array([self.start]), ends, chance)[:, 0]
        lattice = Lattice(self.steps, spans, self.start, self.follows_hits)
        law, self.tables = lattice.last_law(), lattice.tables
        if last.interval.unit.constant is None:
            self.unresolved = lattice.unresolved()
        return law.at(ends, last.free.levels if self.follows_hits else last.killing.levels, last.dt)

    def pilot_steps(self, u: Array) -> list[SampledStep]:
        """The steps of a few paths, which `fitting.py` inspects."""
        return list(self.backwards(self.draw_end(u[0])[0], u[1:]))

    def draw_end(self, u: Array) -> tuple[Array, Array]:
        """End values by inversion, and one over their density."""
        cell = np.searchsorted(self.cumulative[1:-1], u, "right")
        inverse = self.inverse.take(cell)
        return self.edges.take(cell) + (u - self.cumulative.take(cell)) * inverse, inverse

    def backwards(self, end: Array, u: Array) -> Iterator[SampledStep]:
        """The steps from last to first, each start drawn with the next row of `u`."""
        hit = np.ones(end.size, bool) if self.follows_hits else None
        for number in range(len(self.steps) - 1, 0, -1):
            step = self.steps[number]
            earlier = self.steps[number - 1]
            tables = self.tables[number - 1]
            row = u[len(self.steps) - 1 - number]
            if hit is None:
                y, inverse = tables.unhit.draw(end, row)
                y, before = np.clip(y, *earlier.unhit), None  # on a level its weight is zero
            else:
                y, inverse, before = _draw_with_hits(tables, end, hit, row)
                y = np.where(before, np.clip(y, *earlier.free.levels), np.clip(y, *earlier.unhit))
            yield SampledStep(step, step.entered(y), end, inverse, before, hit)
            end, hit = y, before
        before = None if hit is None else np.zeros(end.size, bool)
        yield SampledStep(self.steps[0], np.full(end.size, self.start), end, 1.0, before, hit)


def _draw_with_hits(
    tables: BackwardTables, end: Array, hit: Mask, u: Array
) -> tuple[Array, Array, Mask]:
    """A path that has hit by the step's end first draws whether it had by its start."""
    assert tables.first_hit and tables.hit_before and tables.log_odds is not None
    now = expit(np.interp(end, tables.first_hit.rows, tables.log_odds))
    now = np.where(hit, np.clip(now, _LEAST_BRANCH, 1 - _LEAST_BRANCH), 1.0)
    before = u >= now
    branch = np.where(before, 1 - now, now)
    # What the choice leaves of the uniform number is uniform again.
    u = np.clip(np.where(before, u - now, u) / branch, 1 - _LAST_UNIFORM, _LAST_UNIFORM)
    y, inverse = np.empty(end.size), np.empty(end.size)
    for table, chosen in (
        (tables.unhit, ~hit),
        (tables.first_hit, hit & ~before),
        (tables.hit_before, before),
    ):
        y[chosen], inverse[chosen] = table.draw(end[chosen], u[chosen])
    return y, inverse / branch, before

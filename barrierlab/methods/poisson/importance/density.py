"""A proposal that already looks like the paths that count.

The end value is drawn in proportion to a rough law of the path times what the contract makes of
it, and each earlier point given the next. The tables only guide: a path's weight uses the density
that it was really drawn from, so an error in them costs variance and never bias.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from barrierlab.arrays import Array, Mask, Real
from barrierlab.methods import settlement
from barrierlab.methods.poisson.importance.lattice import (
    Lattice,
    NoImportanceDensityError,
    Spans,
    Tables,
    log_kernel,
    within,
)
from barrierlab.methods.poisson.importance.transitions import Link
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import CustomPayoff

_END_CELLS = 4096  # the end's density is flat on each, so its weights vary by about 1 in 1,000
_PAYOFF_PROBES = (-0.3, 0.3)  # of a cell from its middle: two, so that a zero cannot hide it
# Every end value keeps this share of its chance whatever it seems to pay. A typed payoff may
# have a spike that falls between the probes.
_UNPAID_SHARE, _UNPAID_SHARE_IF_TYPED = 1e-9, 1e-2
_EVEN_SHARE = 1e-9  # spread over all cells, whatever the lattice missed
_LEAST_BRANCH = 1e-3  # chance of either answer to "is the first hit in this link?"
_LAST_UNIFORM = 1 - 2.0**-53


@dataclass(frozen=True)
class Crossed:
    """Paths over one link, in its leg's coordinate. `piece` is one over the start's density."""

    link: Link
    start: Array
    end: Array
    piece: Real
    hit_before: Mask | None = None  # for a knock-in: whether it has hit by the link's start
    hit_after: Mask | None = None  # and by its end


class ImportanceDensity:
    def __init__(self, problem: Problem, links: list[Link], spans: Spans, start: float) -> None:
        self.links, self.start, last = links, start, links[-1]
        self.follows_hits = settlement.needs_path_after_hit(problem)
        low, high = within(
            last.free.levels if self.follows_hits else last.unhit, spans[last.interval]
        )
        unit, edges = (
            last.interval.unit.at(last.interval.length),
            np.linspace(low, high, _END_CELLS + 1),
        )
        kinks = np.append(
            unit.to_unit(problem.payoff.breaks(unit.from_unit(edges))), last.date_levels
        )
        self.edges = edges = np.union1d(edges, kinks[(low < kinks) & (kinks < high)])
        ends, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        self.tables: list[Tables] = []
        self.unresolved = 0.0  # see `Lattice.unresolved`
        log_chance = self._log_density(ends, spans) + np.log(widths)
        if not np.isfinite(log_chance.max()):
            raise NoImportanceDensityError
        chance, size = np.exp(log_chance - log_chance.max()), np.zeros(ends.size)
        for probe in _PAYOFF_PROBES:
            unhit, hit = settlement.worth_by_end(problem, unit.from_unit(ends + probe * widths))
            size += np.abs(unhit - hit)
        # Each cell's share of what the contract pays: all zero if it pays nothing in this range.
        self.worth = chance * size / max(chance @ size, 1e-320)
        typed = isinstance(problem.payoff, CustomPayoff)
        mass = self.worth + chance / chance.sum() * (
            _UNPAID_SHARE_IF_TYPED if typed else _UNPAID_SHARE
        )
        mass = mass / mass.sum() + _EVEN_SHARE / _END_CELLS
        self.cumulative = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        if not np.isfinite(self.cumulative).all():
            raise NoImportanceDensityError
        self.piece = widths / np.diff(self.cumulative)

    def _log_density(self, ends: Array, spans: Spans) -> Array:
        last = self.links[-1]
        if len(self.links) == 1:
            chance = Link.hits if self.follows_hits else Link.stays
            return log_kernel(last, np.array([self.start]), ends, chance)[:, 0]
        lattice = Lattice(self.links, spans, self.start, self.follows_hits)
        law, self.tables = lattice.last_law(), lattice.tables
        if last.interval.unit.constant is None:
            self.unresolved = lattice.unresolved()
        return law.at(ends, last.free.levels if self.follows_hits else last.killing.levels, last.dt)

    def scouts(self, u: Array) -> list[Crossed]:
        return list(self.backwards(self.draw_end(u[0])[0], u[1:]))

    def draw_end(self, u: Array) -> tuple[Array, Array]:
        """End values by inversion, and one over their density."""
        cell = np.searchsorted(self.cumulative[1:-1], u, "right")
        piece = self.piece.take(cell)
        return self.edges.take(cell) + (u - self.cumulative.take(cell)) * piece, piece

    def backwards(self, end: Array, u: Array) -> Iterator[Crossed]:
        """The links from last to first, each start drawn with the next row of `u`."""
        hit = np.ones(end.size, bool) if self.follows_hits else None
        for number in range(len(self.links) - 1, 0, -1):
            link, earlier, tables = (
                self.links[number],
                self.links[number - 1],
                self.tables[number - 1],
            )
            row = u[len(self.links) - 1 - number]
            if hit is None:
                y, piece = tables.unhit.draw(end, row)
                y, before = np.clip(y, *earlier.unhit), None  # on a level its weight is zero
            else:
                y, piece, before = _draw_with_hits(tables, end, hit, row)
                y = np.where(before, np.clip(y, *earlier.free.levels), np.clip(y, *earlier.unhit))
            yield Crossed(link, link.entered(y), end, piece, before, hit)
            end, hit = y, before
        before = None if hit is None else np.zeros(end.size, bool)
        yield Crossed(self.links[0], np.full(end.size, self.start), end, 1.0, before, hit)


def _draw_with_hits(tables: Tables, end: Array, hit: Mask, u: Array) -> tuple[Array, Array, Mask]:
    """A path that has hit by the link's end first draws whether it had by its start."""
    assert tables.first_hit and tables.hit_before and tables.log_odds is not None
    now = expit(np.interp(end, tables.first_hit.rows, tables.log_odds))
    now = np.where(hit, np.clip(now, _LEAST_BRANCH, 1 - _LEAST_BRANCH), 1.0)
    before = u >= now
    branch = np.where(before, 1 - now, now)
    # What the choice leaves of the uniform number is uniform again.
    u = np.clip(np.where(before, u - now, u) / branch, 1 - _LAST_UNIFORM, _LAST_UNIFORM)
    y, piece = np.empty(end.size), np.empty(end.size)
    for table, chosen in (
        (tables.unhit, ~hit),
        (tables.first_hit, hit & ~before),
        (tables.hit_before, before),
    ):
        y[chosen], piece[chosen] = table.draw(end[chosen], u[chosen])
    return y, piece / branch, before

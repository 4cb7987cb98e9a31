"""An approximate law of the path, by the Chapman–Kolmogorov recursion on a lattice.

    f_{k+1}(y) = Σ_x f_k(x) p(x, y) Δx,

where p is the killed transition density of `girsanov.py`, with phi linear over the step. It
keeps the law of the paths with no hit so far and, for a knock-in, of those with one. The terms of
each sum are the law of a point given the next, and are tabulated so that a path can be drawn
backwards from its end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from barrierlab.arrays import TINY, Array
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.importance.quantiles import Quantiles
from barrierlab.stepping.grid import Levels
from barrierlab.transform import TimeInterval
from barrierlab.work import checkpoint

_CELLS_A_DEVIATION = 4  # of a step: the weights' variance then comes from elsewhere
_FEWEST_CELLS, _MOST_CELLS = 48, 700
_MOST_ENTRIES = 8e6  # cells² over all tables: a third of a second
_UNRESOLVED = (
    2.0  # a remainder's variance, in logs: a few such steps in a row hide part of the mean
)

Chance = Callable[[GirsanovStep, Array, Array], Array]
Spans = dict[TimeInterval, Levels]  # the range that each interval's lattice covers


class NoImportanceDensityError(Exception):
    """The lattice would be too large, or its numbers leave the range of floating point."""


@dataclass(frozen=True)
class LatticeDensity:
    """A log density at the middles of equal cells."""

    edges: Array
    log_density: Array

    @property
    def nodes(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def at(self, y: Array, levels: Levels, dt: float) -> Array:
        """The log density anywhere, after a step of `dt` between these absorbing levels."""

        def log_room(y: Array) -> Array:
            """The law falls to zero at a level like this, which is taken out to interpolate."""
            room = np.clip(np.minimum(y - levels[0], levels[1] - y), TINY, math.sqrt(dt))
            return np.asarray(np.log(room))

        smooth = self.log_density - log_room(self.nodes)
        return np.asarray(np.interp(y, self.nodes, smooth) + log_room(y))


@dataclass(frozen=True)
class BackwardTables:
    """The start of one step given its end, by whether the path had hit at each."""

    unhit: Quantiles
    first_hit: Quantiles | None = None
    hit_before: Quantiles | None = None
    log_odds: Array | None = None  # of the first hit being in this step, for each row of those two


def within(levels: Levels, span: Levels) -> Levels:
    """The part of the span between the levels."""
    low, high = max(levels[0], span[0]), min(levels[1], span[1])
    if not low < high:
        raise NoImportanceDensityError
    return low, high


def log_kernel(step: GirsanovStep, start: Array, end: Array, chance: Chance) -> Array:
    """A row for each end and a column for each start, which is given as the last step left it."""
    start, later = step.entered(start), end[:, None]
    log_density = step.log_bridge(start, later, step.phi(start, 0), step.phi(end, 1)[:, None])
    log_density += np.reshape(step.potential(end, 1), (-1, 1)) - step.potential(start, 0)
    first, last = (part.ravel() for part in np.broadcast_arrays(start, later))
    return np.asarray(log_density + np.log(chance(step, first, last) + TINY).reshape(end.size, -1))


def _on_cells(step: GirsanovStep, chance: Chance, edges: Array) -> GirsanovStep:
    """For the law of hits, move a date's levels inward by a cell, so that no hit is left out.

    That law jumps at the level, which falls inside a cell. Going by the cell's middle would give
    the part past the level next to no chance, and a sample would never show what it is worth.
    """
    if chance is not GirsanovStep.hit_chance:
        return step
    cell = edges[1] - edges[0]
    return replace(step, date_levels=(step.date_levels[0] + cell, step.date_levels[1] - cell))


@dataclass
class Lattice:
    """`tables[k]` belongs to `steps[k + 1]`, since the first step's start is known.

    `laws[k]` is that of the paths with no hit at the end of `steps[k]`.
    """

    steps: list[GirsanovStep]
    spans: Spans
    start: float
    follows_hits: bool
    tables: list[BackwardTables] = field(default_factory=list)
    laws: list[LatticeDensity] = field(default_factory=list)
    _followed: list[LatticeDensity] = field(
        default_factory=list
    )  # with any paths that go on after a hit
    _kernels: dict[object, Array] = field(default_factory=dict)

    def last_law(self) -> LatticeDensity:
        """Fills `tables`. The law is that of the paths that count, at the horizon."""
        edges = [self._edges(number, hit=False) for number in range(len(self.steps))]
        free = [self._edges(number, self.follows_hits) for number in range(len(self.steps))]
        if sum(part.size**2 for part in free) * (3 if self.follows_hits else 1) > _MOST_ENTRIES:
            raise NoImportanceDensityError
        unhit = self._first(edges[0], GirsanovStep.survival)
        hit = self._first(free[0], GirsanovStep.hit_chance) if self.follows_hits else unhit
        for number, step in enumerate(self.steps[1:], 1):
            self.laws.append(unhit)
            self._followed.append(hit if self.follows_hits else unhit)
            boundaries = self._at_boundaries(self.steps[number - 1], unhit.edges)
            # At a barrier the law falls like the distance, and so does the chance of staying clear.
            surviving, table = self._carried(
                step, unhit, edges[number], GirsanovStep.survival, 1 + 2 * boundaries
            )
            if self.follows_hits:
                now, first = self._carried(
                    step, unhit, free[number], GirsanovStep.hit_chance, 1 + boundaries
                )
                then, before = self._carried(
                    step, hit, free[number], GirsanovStep.floor_survival, 1 + 0 * boundaries
                )
                odds = now.log_density - then.log_density
                self.tables.append(BackwardTables(table, first, before, odds))
                hit = LatticeDensity(free[number], np.logaddexp(now.log_density, then.log_density))
            else:
                self.tables.append(BackwardTables(table))
            unhit = surviving
            checkpoint()
        self._kernels.clear()
        return hit if self.follows_hits else unhit

    def unresolved(self, log_hit: float = 0.0, sides: Sequence[int] = ()) -> float:
        """The largest share of the paths that start a step too long for the drift ahead of them.

        The lattice gives such paths too little mass, and their weights are too heavy-tailed for a
        sample to make up for it, so neither the tables nor a pilot run shows that they are missing.
        It is a share of the paths that are left; but on those `sides` of the start where a hit is
        paid for, of that hit's chance, exp(`log_hit`).
        """
        first, shares = self.steps[0], [0.0]
        if (
            not first.remainder_variance(np.array([self.start]), self.spans[first.interval])[0]
            < _UNRESOLVED
        ):
            return 1.0
        for step, unhit, followed in zip(self.steps[1:], self.laws, self._followed, strict=False):
            for law in (unhit, followed) if self.follows_hits else (unhit,):
                span = self.spans[step.interval]
                variance = step.remainder_variance(np.clip(step.entered(law.nodes), *span), span)
                log_mass = law.log_density + math.log(law.edges[1] - law.edges[0])
                if (unresolved := ~(variance < _UNRESOLVED)).any():
                    paid = np.isin(np.sign(law.nodes - self.start), sides)
                    log_share = log_mass - np.where(paid, log_hit, logsumexp(log_mass))
                    shares.append(math.exp(min(logsumexp(log_share[unresolved]), 0)))
        return max(shares)

    def _edges(self, number: int, hit: bool) -> Array:
        step = self.steps[number]
        low, high = within(step.free.levels if hit else step.unhit, self.spans[step.interval])
        shortest = min(each.dt for each in self.steps[number : number + 2])
        cells = max(
            math.ceil(_CELLS_A_DEVIATION * (high - low) / math.sqrt(shortest)), _FEWEST_CELLS
        )
        if cells > _MOST_CELLS:
            raise NoImportanceDensityError
        return np.linspace(low, high, cells + 1)

    @staticmethod
    def _at_boundaries(step: GirsanovStep, edges: Array) -> Array:
        """For each end of the lattice, 1 if it lies on an absorbing level."""
        return np.array(
            [edges[0] <= step.killing.levels[0], edges[-1] >= step.killing.levels[1]], int
        )

    def _first(self, edges: Array, chance: Chance) -> LatticeDensity:
        """The law after the first step, from the known start."""
        nodes = (edges[1:] + edges[:-1]) / 2
        step = _on_cells(self.steps[0], chance, edges)
        return LatticeDensity(edges, log_kernel(step, np.array([self.start]), nodes, chance)[:, 0])

    def _carried(
        self, step: GirsanovStep, law: LatticeDensity, edges: Array, chance: Chance, powers: Array
    ) -> tuple[LatticeDensity, Quantiles]:
        """The law one step on, and the table of that step's start given its end."""
        nodes = (edges[1:] + edges[:-1]) / 2
        # Equal steps of a drift that does not depend on time share one kernel.
        shape = (*law.edges[[0, -1]], law.edges.size, *edges[[0, -1]], edges.size)
        key = (step.interval, step.entry, round(step.dt, 12), step.date_levels, chance, shape)
        if step.interval.unit.time_dependent or key not in self._kernels:
            self._kernels[key] = log_kernel(
                _on_cells(step, chance, edges), law.nodes, nodes, chance
            )
        mass = self._kernels[key] + law.log_density
        scale = mass.max(axis=1)
        if not np.isfinite(scale).all():
            raise NoImportanceDensityError
        mass = np.exp(np.maximum(mass - scale[:, None], math.log(TINY) / 3))
        log_density = scale + np.log(mass.sum(axis=1) * (law.edges[1] - law.edges[0]))
        return LatticeDensity(edges, log_density), Quantiles.of(
            nodes, law.edges, mass, tuple(powers)
        )

"""A proposal that already looks like the paths that count.

On a lattice, a rough version of the killed path's law is carried forward over a few equal steps.
The end value is drawn in proportion to that law times the payoff's size, and each earlier point
given the next. The tables only guide: a path's weight uses the density that it was really drawn
from, so an error in them costs variance and never bias.
"""

import math

import numpy as np

from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.methods.poisson.region import Region
from barrierlab.problem import Problem
from barrierlab.problem.lamperti import Drifting
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.problem.reach import march

_MOST_CELLS = 700
_MOST_ENTRIES = 8e6  # cells² × steps
_END_CELLS = 4096
_SCORES = np.arange(-9, 9.01, 0.5)  # logits at which quantiles are tabulated


class NoGuideError(Exception):
    """The lattice would be too large, or its numbers leave the range of floating point."""


def _span(problem: Problem, region: Region) -> tuple[float, float]:
    unit, horizon = problem.unit, problem.horizon
    if isinstance(unit, Drifting):
        centre, root = unit.push * horizon, math.sqrt(horizon)
        width = root * min(9.5 + 4 * unit.logarithmic * unit.sigma * root, 36)
        return max(centre - width, region.walls[0]), min(centre + width, region.walls[1])
    ends = [
        march(region.unit.alpha, np.ones_like, region.start, wall, horizon) for wall in region.walls
    ]
    if any(end.ending not in ("never", "stop") for end in ends):
        raise NoGuideError
    return ends[0].edge, ends[1].edge


class Guide:
    def __init__(self, problem: Problem, region: Region, steps: int) -> None:
        self.region, self.steps, self.dt = region, steps, problem.horizon / steps
        low, high = _span(problem, region)
        if not low < high:
            raise NoGuideError
        self.ends = np.linspace(low, high, _END_CELLS + 1)
        kinks = region.unit.to_unit(problem.payoff.breaks(region.unit.from_unit(self.ends)))
        self.ends = np.union1d(self.ends, kinks[(low < kinks) & (kinks < high)])
        end = (self.ends[1:] + self.ends[:-1]) / 2
        if region.unit.constant is None:
            log_density = self._lattice(low, high, end) + region.unit.potential(end)
        else:
            log_density = self.log_normal(end) + self._log_clear(region.start, end)
        density = np.exp(log_density - log_density.max()) * np.diff(self.ends)
        rebate = problem.barrier.rebate * problem.discount
        size: Array = np.zeros(end.size)
        for side in (-0.3, 0.3):
            x = region.unit.from_unit(end + side * np.diff(self.ends))
            size += np.abs(problem.pay(np.ones(end.size), x) - rebate)
        size /= max(size @ density / density.sum(), 1e-300)
        # The floors give every end value a chance, whatever the tables missed.
        mass = density * (size + (1e-2 if isinstance(problem.payoff, CustomPayoff) else 1e-9))
        mass = mass / mass.sum() + 1e-9 / _END_CELLS
        self.cumulative = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        if not np.isfinite(self.cumulative).all():
            raise NoGuideError
        self.stretch = np.diff(self.ends) / np.diff(self.cumulative)

    def log_normal(self, end: Array) -> Array:
        """With a constant drift, the log density of the free end value, less its constant."""
        return np.asarray(
            -((end - self.region.start - self.region.unit.alpha(0.0) * self.dt) ** 2)
            / (2 * self.dt)
        )

    def _log_clear(self, start: Array | float, end: Array) -> Array:
        first, last = np.broadcast_arrays(start, end)
        chance = survival(first.ravel(), last.ravel(), self.dt, *self.region.walls)
        return np.log(chance.reshape(last.shape) + 1e-300)

    def _log_kernel(self, start: Array, end: Array) -> Array:
        """One row a start: Brownian motion, killed at the walls, with phi taken as linear."""
        phi, first = self.region.unit.phi, start[:, None]
        cost = (end - first) ** 2 / (2 * self.dt) + self.dt / 2 * (phi(start)[:, None] + phi(end))
        return np.asarray(self._log_clear(first, end) - cost)

    def _lattice(self, low: float, high: float, end: Array) -> Array:
        """Fills `quantiles`, and returns the log density of the end under Brownian motion."""
        cells = max(math.ceil(4 * (high - low) / math.sqrt(self.dt)), 64)
        if cells > _MOST_CELLS or cells * cells * self.steps > _MOST_ENTRIES:
            raise NoGuideError
        edges = np.linspace(low, high, cells + 1)
        self.nodes = nodes = (edges[1:] + edges[:-1]) / 2
        potential = self.region.unit.potential(nodes)
        if potential.max() - potential[np.abs(nodes - self.region.start).argmin()] > 200:
            raise NoGuideError
        log_kernel = self._log_kernel(nodes, nodes)
        kernel = np.exp(np.maximum(log_kernel - log_kernel.max(), -400))
        law = self._log_kernel(np.array([self.region.start]), nodes)[0]
        law, tables = np.exp(np.maximum(law - law.max(), -280)), []
        for _ in range(self.steps - 1):
            given_next = kernel * law  # the kernel is symmetric
            tables.append(_quantiles(edges, given_next))
            law = given_next.sum(axis=1)
            law = np.maximum(law / law.max(), 1e-120)
        self.quantiles = np.array(tables[::-1]).reshape(self.steps - 1, -1)
        # The law falls to zero at a wall like the distance to it, which is taken out to
        # interpolate.
        rim = [
            np.log(
                np.clip(
                    np.minimum(y - self.region.walls[0], self.region.walls[1] - y),
                    0,
                    math.sqrt(self.dt),
                )
            )
            for y in (nodes, end)
        ]
        return np.asarray(np.interp(end, nodes, np.log(law) - rim[0]) + rim[1])

    def draw_end(self, u: Array) -> tuple[Array, Array]:
        """End values by inversion, and one over their density."""
        cell = np.searchsorted(self.cumulative[1:-1], u, "right")
        stretch = self.stretch.take(cell)
        return self.ends.take(cell) + (u - self.cumulative.take(cell)) * stretch, stretch

    def draw_earlier(self, back: int, later: Array, u: Array) -> tuple[Array, Array]:
        """The point `back + 1` steps before the end given the next, and one over its density.

        The map from u is piecewise linear in its logit and goes on so past the table, which gives
        it full support and tails heavier than the target's.
        """
        table, width, rest = self.quantiles[back], _SCORES.size, 1 - u
        score = (np.log(u / rest) - _SCORES[0]) * 2
        column = np.clip(score, 0, width - 2).astype(np.intp)
        place = np.clip(
            (later - self.nodes[0]) / (self.nodes[1] - self.nodes[0]), 0, self.nodes.size - 1.000001
        )
        row = place.astype(np.intp)
        place -= row
        corner = row * width + column
        base, top = table.take(corner), table[1:].take(corner)
        base += place * (table[width:].take(corner) - base)
        top += place * (table[width + 1 :].take(corner) - top)
        top -= base
        return base + (score - column) * top, 2 * top / (u * rest)


def _quantiles(edges: Array, mass: Array) -> Array:
    """Each row's quantiles at `_SCORES`, strictly increasing."""
    below = np.cumsum(mass, axis=1) / mass.sum(axis=1, keepdims=True)
    # Next to a wall the mass grows like the distance cubed, so the end cells are cut finer.
    parts, width = 0.6 ** np.arange(14, 0, -1), edges[1] - edges[0]
    first, last = below[:, :1] * parts**3, 1 - (1 - below[:, -2:-1]) * parts[::-1] ** 3
    share = np.clip(np.hstack([first, below[:, :-1], last]), 1e-9, 1 - 1e-9)
    edges = np.concatenate([edges[0] + width * parts, edges[1:-1], edges[-1] - width * parts[::-1]])
    offsets = 100.0 * np.arange(mass.shape[0])[:, None]
    scores = np.log(share / (1 - share)) + offsets
    table = np.interp(_SCORES + offsets, scores.ravel(), np.tile(edges, mass.shape[0]))
    return np.asarray(table + 1e-4 * width * _SCORES)

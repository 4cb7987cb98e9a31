"""The Chapman–Kolmogorov recursion where the barriers, coefficients or step lengths change.

No matrix serves twice, so the density is held as masses on Gauss nodes and each step is a sum over
them. A transition density that is wide against the panels is evaluated at their nodes (Nyström's
method). Any other is integrated in its own noise variable, as in `kernels`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.arrays import Array, Index
from barrierlab.brownian.crossing import survival, upper_first
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.reference.outcome import Function
from barrierlab.reference.quadrature import panels, within
from barrierlab.reference.schemes import reflection
from barrierlab.reference.schemes.kernels import ORDER, SchemeKernel, StepLaw, onto_nodes
from barrierlab.reference.schemes.mapped import law_of, require_defined
from barrierlab.reference.schemes.panels import Layout, SchemeOutcome
from barrierlab.stepping.grid import OPEN, Grid, GridStep
from barrierlab.work import checkpoint

_LEAST_MASS = 1e-15  # a mass that is not followed, unless the payoff is steep
_WIDEST = 3.6  # standard deviations of a step that a panel's nodes integrate to ten digits
_PAST = 9.0  # standard deviations past a level up to which a step's side is told by the nodes
_NO_SPREAD = 1e-9  # of their size: ends so close leave no room for panels between them
_MOST_POINTS = 4e8  # in all steps: some twenty seconds


@dataclass(frozen=True)
class _StepEnds:
    """Where steps end: each point's row in the `StepLaw`, its place and its mass."""

    rows: Index
    places: Array
    masses: Array


class _SurvivingDensity:
    """The paths not yet hit: `masses` at the nodes `x`, and a mass `at_zero` that stays there."""

    def __init__(
        self, scheme: SchemeKernel, grid: Grid, layout: Layout, payoff: Function, tiny: float
    ) -> None:
        self.scheme, self.grid, self.layout, self.tiny = scheme, grid, layout, tiny
        self.payoff = payoff
        self.x, self.masses, self.at_zero = np.array([layout.x0]), np.ones(1), 0.0
        self.hits, self.points = np.zeros(2), 0
        self._base, self._made_for = np.empty(0), np.zeros(1)

    def _weighted(self, x: Array, masses: Array) -> Array:
        """The masses' sizes, raised where the payoff has outgrown x, as it may in a heavy tail."""
        try:
            growth = np.abs(self.payoff(x)) / max(1, abs(self.layout.x0))
        except ProblemError:  # it need not be defined wherever a node lies
            return np.abs(masses)
        return np.asarray(np.abs(masses) * np.maximum(growth, 1))

    def _edges(
        self, step: GridStep, coming: list[GridStep], span: Array, kinks: Function | None
    ) -> Array:
        """Panels for this step's ends, on which the coming steps' functions are smooth."""
        least = max(min(one.dt for one in (step, *coming[:1])), self.grid.dt / 4)
        sample = np.array([self.x[0], self.x[self.x.size // 2], self.x[-1]])
        finest = min(
            (step, *coming[:1]), key=lambda one: np.sum(np.abs(one.coefficients(sample)[1]))
        )
        finest = replace(finest, dt=least)
        probe = np.array([self.layout.x0])
        now = np.abs(finest.coefficients(probe)[1]) * np.ones(1) * math.sqrt(least)
        covered = self._base.size and self._base[0] <= span[0] and span[1] <= self._base[-1]
        if not covered or not np.allclose(now, self._made_for, rtol=0.1, atol=0):
            # Past a point where the noise vanishes steps are short, so spare room is dear there.
            room = np.min(
                [np.full(2, np.ptp(span)), *(abs(span - at) for at in self.layout.points)], 0
            )
            wider = span + room * np.array([-0.1, 0.1])
            wider[0] = max(wider[0], 0) if self.grid.absorbs else wider[0]
            self._base, self._made_for = self.layout.edges(finest, wider), now
        first, last = np.searchsorted(self._base, span)
        edges = self._base[max(first - 1, 0) : last + 1]
        marks = [np.array([*step.closing, *step.date_levels]), *([kinks(edges)] if kinks else [])]
        near = coming[:1] + [one for one in coming[1:] if one.dt < least / 2]
        later = [self.layout.at_levels(one, one.date_levels) for one in near]
        later += [self.layout.at_levels(step, step.walls)]
        if step.drop and (drops := self.grid.problem.model.drops):  # those lie past the drop
            later += [edges, np.array([*step.date_levels, drops.floor])]
            later += [kinks(np.unique(step.after_drop(edges)))] if kinks else []
            marks += [np.array(step.walls)]
        return within(edges[0], edges[-1], edges, *marks, np.concatenate(later) + step.drop)

    def _span(self, step: GridStep, move: StepLaw, low: Array, high: Array) -> Array:
        """The interval that this step's ends can reach, cut off a little past the barriers."""
        span = np.array([low.min(), high.max()])
        for side, outward in enumerate((-1, 1)):
            level = step.closing[side] if step.monitored else step.date_levels[side] + step.drop
            if self.scheme.bridged and math.isfinite(wall := step.walls[1 - side]):
                pushed = wall + outward * _PAST * move.up[np.argmin(np.abs(move.x - wall))]
                span[side] = outward * max(outward * span[side], outward * pushed)
            if outward * (span[side] - level) > 0:
                nearest = np.argmin(np.abs(move.x - level))
                past = level + outward * _PAST * move.up[nearest]
                span[side] = outward * min(outward * span[side], outward * past)
        span[0] = max(span[0], 0) if self.grid.absorbs else span[0]
        if not np.all(np.abs(span) < 1e60):
            raise NotApplicable(f"The scheme is unstable at {self.grid.steps} steps: raise steps.")
        if span[1] - span[0] > _NO_SPREAD * np.abs(span).max():
            return span
        # Every path is past a level, or takes the same step without noise: any panels will do.
        reach = move.up.max() if span[0] > span[1] else max(move.up.max(), abs(span[0]) / 2)
        return np.asarray(span.mean() + reach * np.array([-1, 1]))

    def _tested(self, step: GridStep, move: StepLaw, ends: _StepEnds) -> Array:
        """The masses that pass the step's tests. The rest are added to the hits."""
        rows, places, masses = ends.rows, ends.places, ends.masses
        if self.scheme.bridged and step.monitored:
            start, end, spread, levels = move.bridge(rows, places)
            kept = masses * survival(start, end, spread * spread, *levels)
            lost = np.sum(masses - kept)
            upper = lost * math.isfinite(levels[1])
            if np.isfinite(levels).all():
                some = np.flatnonzero(kept != masses)
                first = upper_first(start[some], end[some], spread[some] ** 2, *levels)
                upper = masses[some] @ first
            self.hits, masses = self.hits + np.array([lost - upper, upper]), kept
        below, above = step.hits_at_end(np.clip(places, *step.walls))
        self.hits = self.hits + np.array([masses @ below, masses @ above])
        return np.asarray(masses * ~(above | below))

    def _passed(self, step: GridStep, move: StepLaw, ends: _StepEnds) -> Array:
        """The same as `_tested`, after absorption at zero."""
        self.points += ends.masses.size
        if self.grid.absorbs:
            kept = ends.masses * move.survival(ends.rows, ends.places, 0.0, math.inf)
            count = move.x.size
            absorbed = np.bincount(ends.rows, ends.masses - kept, count)
            at_zero = _StepEnds(np.arange(count), np.zeros(count), absorbed)
            self.at_zero += float(self._tested(step, move, at_zero).sum())
            ends = replace(ends, masses=kept)
        if self._is_pushed(step):
            ends = replace(
                ends, masses=ends.masses * reflection.untouched(step, move, ends.rows, ends.places)
            )
        return self._tested(step, move, ends)

    def _is_pushed(self, step: GridStep) -> bool:
        return self.scheme.bridged and step.walls != OPEN

    def _pushed(self, step: GridStep, move: StepLaw, nodes: Array, weights: Array) -> Array:
        """The masses on the nodes of the paths that a wall has pushed, and that pass the tests."""
        rows, columns, density = reflection.pushed_density(step, move, nodes)
        masses = self.masses[rows] * weights[columns] * density
        kept = self._tested(step, move, _StepEnds(rows, nodes[columns], masses))
        return np.bincount(columns, kept, nodes.size)

    def step(self, step: GridStep, coming: list[GridStep], kinks: Function | None) -> None:
        """Advance the masses over one step, and leave that step's own hits in `hits`."""
        self.hits = np.zeros(2)
        if step.holds_zero:
            moves = self.x != 0
            self.at_zero += self.masses[~moves].sum()
            self.x, self.masses = self.x[moves], self.masses[moves]
        elif self.at_zero and not self.grid.absorbs:  # a drift has set in at zero
            zero = np.searchsorted(self.x, 0)
            self.x = np.insert(self.x, zero, 0)
            self.masses, self.at_zero = np.insert(self.masses, zero, self.at_zero), 0.0
        if step.date_levels[0] >= 0:
            self.hits[0], self.at_zero = self.at_zero, 0.0
        if not self.x.size:
            return
        move = law_of(self.scheme, step, self.x, math.sqrt(-2 * math.log(self.tiny)) / 8.2)
        require_defined(float(move.undefined @ self.masses))
        excess = np.maximum(self._weighted(self.x, self.masses) / self.tiny, 1)
        extent = move.extent(np.sqrt(2 * np.log(excess) + 4))
        edges = self._edges(step, coming, self._span(step, move, *extent), kinks)
        nodes, weights = (part.ravel() for part in panels(edges, ORDER))
        first, last = (np.searchsorted(edges, end) for end in extent)
        wide = (first > 0) & (last < edges.size) & self.scheme.gaussian
        widths = np.append(np.diff(edges), 0)
        bounds = np.clip(np.column_stack([first - 1, last]), 0, widths.size - 1)
        wide &= np.maximum.reduceat(widths, bounds.ravel())[::2] <= _WIDEST * move.up

        counts = (last - first + 1) * ORDER * wide
        rows = np.repeat(np.arange(self.x.size), counts)
        columns = np.arange(rows.size) + ((first - 1) * ORDER - np.cumsum(counts) + counts)[rows]
        places = nodes[columns]
        z = (places - move.centre[rows]) / move.up[rows]
        masses = (self.masses / move.up)[rows] * weights[columns] * move.density(rows, z)
        kept = self._passed(step, move, _StepEnds(rows, places, masses))
        found = np.bincount(columns, kept, nodes.size).astype(float)

        if not wide.all():
            narrow = law_of(self.scheme, step, self.x[~wide], move.tail) if wide.any() else move
            row, panel, place, mass = narrow.pieces(edges)
            mass = mass * self.masses[~wide][row, None]
            ends = _StepEnds(np.repeat(row, place.shape[1]), place.ravel(), mass.ravel())
            kept = self._passed(step, narrow, ends).reshape(mass.shape)
            inside = (panel >= 0) & (panel < edges.size - 1)
            columns, entries = onto_nodes(edges, panel[inside], place[inside], kept[inside])
            found += np.bincount(columns.ravel(), entries.ravel(), nodes.size)
        if self._is_pushed(step):
            found += self._pushed(step, move, nodes, weights)
        if step.drop or step.walls != OPEN:  # all the nodes past a wall or a floor become one
            nodes, places = np.unique(
                step.after_drop(np.clip(nodes, *step.walls)), return_inverse=True
            )
            found = np.bincount(places, found)
        followed = self._weighted(nodes, found) > self.tiny
        self.x, self.masses = nodes[followed], found[followed]


def propagate(
    scheme: SchemeKernel, grid: Grid, layout: Layout, payoff: Function, kinks: Function, free: bool
) -> SchemeOutcome:
    """The outcome of the scheme; with `free`, as if there were no barrier."""
    steps = list(grid.each_step(scheme.shifted))
    if free:
        steps = [replace(step, opening=OPEN, closing=OPEN, date_levels=OPEN) for step in steps]
    # Under a negative rate a small mass can be worth much.
    least_accrued = float(np.min(grid.problem.accrued(grid.times)))
    tiny = _LEAST_MASS * math.exp(least_accrued - layout.surprisal)
    density = _SurvivingDensity(scheme, grid, layout, payoff, tiny)
    hits = np.zeros((len(steps) + 1, 2))
    for number, step in enumerate(steps, 1):
        checkpoint()
        before = density.points
        with np.errstate(all="ignore"):
            density.step(step, steps[number : number + 2], None if steps[number:] else kinks)
        hits[number] = density.hits
        if density.points + (density.points - before) * (len(steps) - number) > _MOST_POINTS:
            raise NotApplicable(
                f"The exact mean at {grid.steps} steps takes too long: lower steps.",
                alternatives=(),
            )
    paid = float(density.masses @ payoff(density.x))
    if density.at_zero:
        paid += density.at_zero * float(payoff(np.zeros(1))[0])
    return SchemeOutcome(paid, float(density.masses.sum() + density.at_zero), grid.times, hits)

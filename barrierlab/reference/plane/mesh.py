"""Where the elements of each variable lie.

They follow the quantiles of a pilot run, and grow geometrically past its reach. They end on each
level and on each kink of a formula, and shrink towards those, where the solution is least smooth.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, special

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.algebra import substitute
from barrierlab.formulas.enclosure import enclose
from barrierlab.formulas.formula import Formula, fold, switch_of
from barrierlab.formulas.resolution import Cells, Span, cells_of
from barrierlab.formulas.tree import KINKS, SWITCHES, Node, reads_state
from barrierlab.problem import Problem
from barrierlab.problem.pilot import Pilot, spread_of
from barrierlab.problem.vector import VectorForm
from barrierlab.reference.plane.region import along
from barrierlab.reference.quadrature import graded, within

_SCORES = np.linspace(-3, 3, 5)  # the normal scores of the quantiles that an element may span
_GROWTH = 1.2  # of an element's width, per unit of distance from a finer one
_FINEST = 0.12  # of the usual width, beside a level or a kink
_FARTHEST = 64  # of the pilot's range: a kink or a level beyond that is out of every path's reach
_STEEPEST = 3.0  # the most that the logarithm of the payoff may change across an element
_MOST_HALVINGS = 4
_MOST_ELEMENTS = 80
_PROBES = 128  # cells a side on which a switch is sought: fewer than the coarsest quadrature has
_NEAR = 7  # cells across which its change of sign must show, since an enclosure can be too wide


def _switches(formula: Formula, form: VectorForm) -> Iterator[tuple[Node, int | None]]:
    """Its switches in the state, each with the variable that it reads if that is all it reads."""
    for node in formula.tree.walk():
        if node.kind in SWITCHES and reads_state(node):
            leaves = node.leaves - {"number"}
            yield node, form.kinds.index(min(leaves)) if len(leaves) == 1 else None


def has_oblique_break(formula: Formula, form: VectorForm) -> bool:
    """Whether it has a kink or a jump that no element's edge can follow."""
    return any(axis is None for _, axis in _switches(formula, form))


def require_resolvable(form: VectorForm) -> None:
    """Refuse a coefficient whose jump would make the solver's convergence too erratic to judge."""
    for formula in form.model.formulas:
        for node, axis in _switches(formula, form):
            if node.kind not in KINKS and (axis is None or formula not in form.model.drift):
                raise NotApplicable(
                    "The solver needs a noise that does not jump with the state, and a drift that "
                    "jumps only at a fixed level of one variable: smooth the jump with tanh.",
                    place="model.equations",
                )


def breaks_of(formulas: list[Formula], form: VectorForm, axis: int) -> Array:
    """The levels of one variable at which these formulas have a kink or a jump."""
    nodes = {node for one in formulas for node, own in _switches(one, form) if own == axis}
    grid = np.unique(form.search_grid(axis).clip(*form.bounds.get(axis, (None, np.inf))))
    found = [along(switch_of(node), form, axis).zeros(grid) for node in nodes]
    return np.unique(np.concatenate([np.empty(0), *found]))


def _require_no_island(tree: Node, own: Span, other: Span) -> None:
    """Refuse a switch of both variables that may change sign where a grid shows no sign of it."""
    x, t = np.linspace(*own, _PROBES + 1)[:, None], np.linspace(*other, _PROBES + 1)
    for node in (node for node in tree.walk() if node.kind in SWITCHES):
        if not {"x", "t"} <= node.leaves:
            continue
        low, high = enclose(switch := switch_of(node), (t[:-1], t[1:]), (x[:-1], x[1:]))
        signs = np.sign(Formula(switch, switch)(x, t=t))
        changes = ndimage.maximum_filter(signs, _NEAR) != ndimage.minimum_filter(signs, _NEAR)
        if np.any((low < 0) & (high > 0) & ~changes[1:, 1:]):
            raise NotApplicable(
                "A formula may switch on a part of the plane that is too small for the solver to "
                "see. Compare methods instead."
            )


def _features(formulas: list[Formula], form: VectorForm, axis: int, ranges: Array) -> Cells:
    """The scales of narrow smooth features along one variable, wherever the other is.

    Enclosures are of formulas in x and t, so the other variable stands in the place of t.
    """
    names = dict(zip(form.kinds, [Node("x"), Node("t")][:: 1 - 2 * axis], strict=False))
    times = np.linspace(0, form.problem.horizon, 5)
    trees = {substitute(fold(one.tree, {"t": t}), names) for one in formulas for t in times}
    own, other = ((float(low), float(high)) for low, high in ranges[[axis, axis - 1]])
    for tree in trees if axis else ():
        _require_no_island(tree, own, other)
    return Cells.of(cells_of(tree, "x", other, own) for tree in trees)


def _magnitude(
    form: VectorForm, payoff: Formula, pilot: Pilot, axis: int
) -> Callable[[Array], Array]:
    usual = np.nanmean(np.abs(payoff.of_state(pilot.states)))
    others = np.quantile(pilot.states, [0, 1], axis=1).T[:, :, None]

    def at(x: Array) -> Array:
        state = form.truncated([x if i == axis else row for i, row in enumerate(others)])
        return np.asarray(
            usual + np.abs(payoff.of_state(state) + np.zeros((2, x.size))).max(axis=0)
        )

    return at


@dataclass(frozen=True)
class Layout:
    """What one variable's elements must follow, for any ends."""

    centres: Array  # with `widths`: the widest that an element may be at each
    widths: Array
    breaks: Array
    features: Cells
    reach: tuple[float, float]  # of the pilot run
    needed: tuple[float, float]  # to hold every level and kink that a path might get to
    natural: tuple[float, float]  # the ends that the variable cannot pass
    layer: float  # the thickness of a boundary layer at a level
    magnitude: Callable[[Array], Array]  # of the payoff along it, and never far below the usual
    velocity: float  # at which the mesh follows the mean drift, to stand at the horizon as it is

    @classmethod
    def of(
        cls, problem: Problem, pilot: Pilot, axis: int, levels: Array, payments: list[Formula]
    ) -> "Layout":
        form, velocity = problem.vector, 0.0
        formulas, samples = [*form.model.formulas, *payments], pilot.states[axis]
        # An integral along the path may travel much further than it spreads.
        if not levels.size and not any(one.uses(form.kinds[axis]) for one in form.model.formulas):
            velocity = float(pilot.mean_drift[axis])
            samples = samples + velocity * (problem.horizon - pilot.times)
        spread = spread_of(samples)
        quantiles = np.quantile(samples, special.ndtr(_SCORES))
        widths = np.maximum(np.diff(quantiles), spread / 8)
        breaks, natural = breaks_of(formulas, form, axis), form.natural_range(axis)
        reach = min(samples.min(), quantiles[2] - spread), max(samples.max(), quantiles[2] + spread)
        marks = np.concatenate([breaks, levels, reach])
        marks = marks[np.abs(marks - quantiles[2]) < _FARTHEST * (reach[1] - reach[0])]
        ranges = np.array([pilot.states.min(axis=1), pilot.states.max(axis=1)]).T
        ranges += pilot.spread[:, None] * [-2, 2]
        ranges[axis] = reach[0] - 2 * spread, reach[1] + 2 * spread
        ranges = np.array([row.clip(*form.natural_range(i)) for i, row in enumerate(ranges)])
        variance, speed = pilot.variance[axis], pilot.speed[axis]
        gap = np.diff([0, *(problem.date_times or [problem.horizon])]).min()
        layer = min(2 * math.sqrt(variance * gap), variance / speed if speed else math.inf)
        return cls(
            np.concatenate([quantiles[:-1], quantiles[1:]]),
            np.tile(widths, 2),
            breaks,
            _features(formulas, form, axis, ranges).required(form.names[axis]),
            reach,
            (marks.min(), marks.max()),
            natural,
            layer or math.inf,
            _magnitude(form, payments[0], pilot, axis),
            velocity,
        )

    def extent(self, widenings: int) -> Array:
        """The ends of the range that is solved on, where no level comes first."""
        margin = (self.reach[1] - self.reach[0]) * 2.0 ** (widenings - 1)
        return np.clip(np.add(self.needed, [-margin, margin]), *self.natural)

    def edges(self, ends: Array, levels: Array, widenings: int) -> Array:
        """Between these ends, as shares of their distance. A widening adds one element a side."""
        low, high = self.extent(0).clip(*ends)
        inner = self._inner_edges(low, high, levels) if low < high else ends
        edges = within(*ends, inner, *map(self.extent, range(1, widenings)))
        # No polynomial follows a payoff such as exp(x) across a wide element.
        for _ in range(_MOST_HALVINGS):
            steep = np.abs(np.diff(np.log(self.magnitude(edges)))) > _STEEPEST
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[steep] / 2)
        if edges.size > _MOST_ELEMENTS:
            raise NotApplicable("The solver would need too many elements for these formulas.")
        return np.asarray((edges - ends[0]) / (ends[1] - ends[0]))

    def _inner_edges(self, low: float, high: float, levels: Array) -> Array:
        sharp = np.concatenate([self.breaks, levels, self.natural])
        sharp = np.unique(sharp[(low <= sharp) & (sharp <= high)])

        def width(x: Array, centres: Array, widths: Array) -> Array:
            return np.asarray((widths + _GROWTH * np.abs(x[:, None] - centres)).min(axis=1))

        usual = np.minimum(width(sharp, self.centres, self.widths), (high - low) / 2)
        finest = np.where(
            np.isin(sharp, levels), np.minimum(_FINEST * usual, self.layer), _FINEST * usual
        )
        centres, widths = np.append(self.centres, sharp), np.append(self.widths, finest)
        ladders = (
            graded(x, least / 8, high - low, 1.2) for x, least in zip(centres, widths, strict=True)
        )
        x = within(low, high, *ladders)
        density = 1 / np.minimum(width((x[1:] + x[:-1]) / 2, centres, widths), (high - low) / 2)
        count = np.append(0, np.cumsum(np.diff(x) * density))
        # Points that differ by rounding alone would leave a sliver.
        fixed = within(low, high, sharp)
        fixed = np.append(fixed[:-1][np.diff(fixed) > 1e-9 * (high - low)], high)
        marks = np.interp(fixed, x, count)
        parts = [
            np.interp(np.linspace(a, b, max(round(b - a), 1) + 1)[1:-1], count, x)
            for a, b in pairwise(marks)
        ]
        edges = within(low, high, fixed[1:], *parts)
        return np.union1d(edges, self.features.knots(edges, 1, 0.25))

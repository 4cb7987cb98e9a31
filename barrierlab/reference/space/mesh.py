"""Where the solver's elements go: over the path's range, and finer where the solution varies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.effective_range import NEVER
from barrierlab.analysis.envelope import Snapshot
from barrierlab.arrays import Array
from barrierlab.problem.models import Custom
from barrierlab.reference.outcome import LOWER, PAID_IN, UPPER, Question, only
from barrierlab.reference.quadrature import graded, subdivide, within
from barrierlab.reference.space.extent import HomogeneousModel, MeshEnd, ends_for, origin_power

ELEMENT_WIDTH = 1.5  # of an element, in standard deviations of the time that it must resolve
_SWEPT = 500.0  # standard deviations of drift into a barrier, up to which its layer is resolved
_ELEMENTS_PER_CELL = 4  # elements in each of a formula's own cells, if those are the narrower
_ROUNDING_PER_STIFFNESS = 1e-17  # over twice the most seen on problems with known answers
BETWEEN_STARTS = 33  # levels at which the coefficients are read, if there are several starts
_MARGIN = 24.0  # a cut lies this much deeper than the paths that matter, in log chance


@dataclass(frozen=True)
class Layer:
    """A boundary layer: next to `level`, the solution is as sharp as a jump diffused for `time`."""

    level: float
    time: float
    speed: float = 0.0  # of the level, if it moves
    is_edge: bool = True


@dataclass(frozen=True)
class Mesh:
    """The elements' edges, and the conditions at its two ends."""

    edges: Array
    ends: tuple[MeshEnd, MeshEnd]
    spread: float  # the range in standard deviations over the horizon
    surprisal: float  # minus the log chance of the paths that matter
    power: float  # of the weight at a zero that repels
    thinness: float = 0.0  # a standard deviation over the width, summed over features' elements

    def rounding(self, parts: int, order: int) -> float:
        """The relative error that rounding leaves in a solution, from the thin elements.

        Their stiffness grows like order⁴ / width, and must cancel on a constant.
        """
        return _ROUNDING_PER_STIFFNESS * self.thinness * parts**2 * order**4


def build(
    question: Question,
    surprisal: float = 0.0,
    sliver: float = 1.0,
    starts: tuple[float, float] | None = None,
) -> Mesh:
    """The mesh for a time-homogeneous question.

    `surprisal` is minus the log probability of the event, if a solve has found it. `sliver`
    multiplies the gap that is left at a singular point. `starts` is a range that replaces x0.
    """
    levels = (question.lower, question.upper)
    stops = question.boundaries if question.dates or question.wants(PAID_IN) else levels
    payoff = question.paid
    never = min(NEVER, math.exp(-surprisal - _MARGIN))
    (low, high), horizon = starts or (question.x0, question.x0), question.horizon
    ends, peak = ends_for(question.model, low, stops, horizon, payoff, never)
    x = None
    if starts:
        above, other_peak = ends_for(question.model, high, stops, horizon, payoff, never)
        x = np.unique(np.concatenate([end.range.levels for end in (*ends, *above)]))
        ends, peak = (ends[0], above[1]), max(peak, other_peak)
        between = np.linspace(low, high, BETWEEN_STARTS)
        x = within(ends[0].range.edge, ends[1].range.edge, x, between)
    for end, part in zip(ends, (LOWER, UPPER), strict=True):
        alone = only(part, question.weights[part])
        if end.kind == "kills" and question.relative and question.weights == alone:
            peak = -end.range.log_chance[-1]
    time = question.horizon / (question.dates or 1)
    layers = [Layer(level, time) for level in (*levels, *question.boundaries)]
    if sliver > 1:
        ends = (ends[0].widened(sliver), ends[1].widened(sliver))
    return lay_out(question.model, ends, question.horizon, layers, max(surprisal, peak), x)


def lay_out(
    model: HomogeneousModel,
    ends: tuple[MeshEnd, MeshEnd],
    time: float,
    layers: Iterable[Layer],
    surprisal: float,
    x: Array | None = None,
    smooth_below: float = -math.inf,
) -> Mesh:
    """Elements between the ends, or over the sorted `x`, for a path that has run for this time.

    Under `smooth_below` they only have to keep in proportion to their distance from zero.
    """
    x = np.union1d(ends[0].range.levels, ends[1].range.levels) if x is None else x
    points = [end.point for end in ends if end.point is not None]
    for end in ends:
        if end.point is not None and end.at_point:
            gap = abs(end.range.edge - end.point)
            x = within(x[0], x[-1], x, graded(end.point, gap, x[-1] - x[0]))
    cells = model.x_cells((float(x[0]), float(x[-1]))).required("x")
    x = cells.refine(subdivide(x, 2), _ELEMENTS_PER_CELL)
    sigma = np.abs(model.diffusion(x)) + 0 * x
    alpha = model.drift(x) / sigma
    lengths = np.diff(x) * 2 / (sigma[1:] + sigma[:-1])
    # The elements that each cell needs: for diffusion, and for the change in each coefficient.
    deviations = lengths / _density_widths(x, alpha, lengths, ends[0].range.levels[0], time)
    varies = x[1:] >= smooth_below
    deviations *= varies
    # A rare path has the steep density of one that is pushed by sqrt(2 surprisal / time).
    elements = deviations * max(1, math.sqrt(2 * surprisal) / 4)
    elements = np.maximum(elements, _elements_for_drift(alpha, lengths) * varies) / ELEMENT_WIDTH
    layers = [layer for layer in layers if x[0] <= layer.level <= x[-1]]
    if ends[0].kind == "repels":
        reversion = abs(float(model.drift(1.0) - model.drift(0.0)))
        most = (2 + math.sqrt(surprisal) / 4) / math.sqrt(time) + math.sqrt(reversion)
        # The solution is smooth at zero, but past a barrier it has a power of x in it.
        past = x[1:] > min((layer.level for layer in layers), default=math.inf)
        elements = np.maximum(np.minimum(elements, lengths * most), past * np.diff(np.log(x)))
    else:
        elements = np.maximum(elements, np.abs(np.diff(np.log(sigma))) / 0.6 * varies)
        for point in points or [0.0] * (model.zero != "ordinary"):
            elements = np.maximum(elements, np.abs(np.diff(np.log(np.abs(x - point)))))
    count = np.concatenate([[0], np.cumsum(elements)])
    edges = np.interp(np.linspace(0, count[-1], min(int(count[-1]) + 3, 10_000)), count, x)

    fixed, closing_in = [x[0], x[-1]], []
    for layer in layers:
        local = np.interp(layer.level, x, sigma)
        against = np.interp(layer.level, x, alpha) - layer.speed / local
        if against * ((layer.level == x[-1]) - 1.0 * (layer.level == x[0])) > 0:
            # Paths that are swept into a barrier leave no layer in the value, however fast they go.
            against = min(abs(against), _SWEPT / math.sqrt(time))
        finest = min(2 / (abs(against) + 1 / math.sqrt(time)), math.sqrt(layer.time)) * local
        finest = max(finest, 1e-13 * abs(layer.level))
        place = min(int(np.searchsorted(edges, layer.level)), edges.size - 1)
        around = np.diff(edges)[max(place - 1, 0) : place + 1].max()
        largest = max(ELEMENT_WIDTH * math.sqrt(time) * local, around / 2)
        closing_in.append(graded(layer.level, finest, largest))
        fixed += [layer.level] * layer.is_edge
    fixed += list(coefficient_breaks(model, subdivide(x, 4)))
    features = feature_edges(model, edges)
    fixed += list(features)
    thinness = np.interp(features[1:], x, sigma) @ (math.sqrt(time) / np.diff(features))
    edges = thinned(within(x[0], x[-1], edges, *closing_in), np.array(fixed))
    power = 0.0
    if ends[0].kind == "repels":
        edges[0], power = 0.0, origin_power(model)
    return Mesh(edges, ends, deviations.sum(), surprisal, power, float(thinness))


def coefficient_breaks(model: HomogeneousModel, grid: Array) -> Array:
    """Kinks and jumps of a typed model, strictly within the grid."""
    if not isinstance(model, Custom | Snapshot):
        return np.empty(0)
    found = np.concatenate([formula.breaks(grid) for formula in model.formulas])
    margin = 1e-12 * (grid[-1] - grid[0])
    return np.asarray(found[(grid[0] + margin < found) & (found < grid[-1] - margin)])


def feature_edges(model: HomogeneousModel, edges: Array) -> Array:
    """Further edges, wherever a typed model has a feature that these elements are too wide for."""
    return model.x_cells((float(edges[0]), float(edges[-1]))).knots(edges, _ELEMENTS_PER_CELL)


def _density_widths(x: Array, alpha: Array, lengths: Array, start: float, time: float) -> Array:
    """The width of the path's density on each cell, in the unit coordinate.

    That is the root of the time, unless a drift speeds the path away: then it is that speed times
    the spread in the time of getting there.
    """
    middle, root = (alpha[1:] + alpha[:-1]) / 2, math.sqrt(time)
    widths = np.full(lengths.size, root)
    above = np.flatnonzero(x[:-1] >= start)
    for cells, outward in ((above, 1), (np.flatnonzero(x[1:] <= start)[::-1], -1)):
        speed = np.maximum(outward * middle[cells], 0)
        variance = np.cumsum(lengths[cells] / (speed + 1 / root) ** 3 * (speed > 0))
        widths[cells] = np.maximum(root, speed * np.minimum(np.sqrt(variance), time) / 3)
    return widths


def _elements_for_drift(alpha: Array, lengths: Array) -> Array:
    """How many elements each cell needs for the change in the drift across it.

    A restoring drift shapes the solution on the scale of its potential well. Where the drift only
    speeds the path away, as before a neuron's spike, the solution changes no faster than the drift.
    """
    change = np.diff(alpha)
    well = np.sqrt(np.abs(change) * lengths)
    carried = 3 * change / (np.minimum(np.abs(alpha[1:]), np.abs(alpha[:-1])) + 1e-100)
    return np.where(change > 0, np.minimum(well, carried), well)


def thinned(edges: Array, fixed: Array) -> Array:
    """The edges with `fixed` added, less any that would leave a sliver, which costs digits."""
    kept = np.union1d(edges, fixed)
    while kept.size > 3:
        gaps = np.diff(kept)
        beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
        free = ~np.isin(kept, fixed)
        thin = np.flatnonzero((gaps < 0.08 * beside) & (free[1:] | free[:-1]))
        if not thin.size:
            break
        thin = thin[np.diff(thin, prepend=-2) > 1]
        kept = np.delete(kept, np.where(free[thin + 1], thin + 1, thin))
    return kept

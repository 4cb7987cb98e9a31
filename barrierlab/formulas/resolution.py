"""Cells on which a formula can hide nothing between samples, found from its tree.

No set of samples shows that a function is smooth, so every table, mesh and time step that reads a
typed formula is first refined to these cells. A cell is split until, for each node of the tree,
interval arithmetic (`enclosure`) shows one of two things there:

- the node is too nearly constant to change the formula's value, to 14 digits; or
- the node is a function g(u) whose steepest slope would take at least an eighth of the range of u
  to cover the range of g, and u passes the same test.

A pulse, step or wiggle then fills a good part of its cell, however small it is against the rest of
the formula, and the samples of any adaptive rule see it. Accuracy is still that rule's business.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.arrays import ROUNDING, Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.enclosure import VARIABLES, Enclosure, elementary, enclosure_of
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.tree import COMPARISONS, Node, constant, moving_switches

Span = tuple[float, float]

SEARCH_POINTS = 32  # in each cell, for finding zeros: a cell may hold five turning points
SAME_POINT = 1e-12  # two zeros this near, for their size, differ only by rounding
_STEEPEST = 8.0  # a function's greatest slope over its mean: ten Chebyshev points then see it
_PARTS = 8  # into which a cell is split: few passes, since each costs a millisecond
_FINEST = 1e-13  # of a cell's position: the doubles in a narrower one are too few to sample
_MOST_HALVINGS = 96  # halvings, which end the search at zero, where that limit does not
_MOST_CELLS = 4096  # suspect at once: a tenth of a second, and more than any table would take
_UNEVEN = 8.0  # the ratio of widths within one of `Cells.groups`
_RUN_LENGTHS = np.unique(np.geomspace(2, _MOST_CELLS, 24).astype(int))  # runs of cells tried as one


@dataclass(frozen=True, eq=False)
class Cells:
    """Intervals, which may overlap, each the scale on which some part of a formula varies there.

    `unresolved` has the places where the formula varies too fast for any cell to be found.
    """

    left: Array
    right: Array
    unresolved: Array

    @classmethod
    def of(cls, parts: Iterable["Cells"]) -> "Cells":
        """All the cells of these parts together."""
        columns = [(part.left, part.right, part.unresolved) for part in (NO_CELLS, *parts)]
        return cls(*map(np.concatenate, zip(*columns, strict=True)))

    @property
    def widths(self) -> Array:
        """The length of each."""
        return self.right - self.left

    def where(self, kept: Mask) -> "Cells":
        """Those that the mask selects."""
        return Cells(self.left[kept], self.right[kept], self.unresolved)

    def within(self, low: float, high: float) -> "Cells":
        """Those that overlap the range, whole."""
        kept, lost = (self.left < high) & (self.right > low), self.unresolved
        return Cells(self.left[kept], self.right[kept], lost[(low <= lost) & (lost <= high)])

    def required(self, variable: str, least: float = 0.0) -> "Cells":
        """Themselves, unless a feature is unresolved or narrower than `least`."""
        lost = np.append(self.unresolved, self.left[self.widths < least])
        if lost.size:
            place = float(f"{lost[np.abs(lost).argmin()]:.6g}") + 0.0
            raise NotApplicable(
                f"A formula changes too fast to follow near {variable} = {place:g}. Write a step "
                "as a comparison, such as (t > 1). For a pulse, a wider one of equal area gives "
                "nearly the same answer."
            )
        return self

    def narrowest(self, low: Real, high: Real) -> Array:
        """The least width among those that overlap each range; infinite if none does."""
        low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
        overlaps = (self.left < high) & (self.right > low)
        return np.asarray(np.where(overlaps, self.widths, np.inf).min(axis=-1, initial=np.inf))

    def knots(self, grid: Array, parts: int = 1, seen: float = 1.0) -> Array:
        """Points strictly within a sorted grid, which cut into `parts` each cell that it misses.

        A cell is missed if it is narrower than `seen` times the grid's spacing there.
        """
        if not self.left.size or grid.size < 2:
            return np.empty(0)
        place = np.searchsorted(grid[1:-1], (self.left + self.right) / 2)
        missed = self.where(self.widths < seen * np.diff(grid)[place])
        points = np.linspace(missed.left, missed.right, parts + 1).ravel()
        # Points that nearly coincide, with each other or an end, would leave slivers.
        gaps = np.tile(missed.widths / (4 * parts), parts + 1)
        inside = (grid[0] + gaps < points) & (points < grid[-1] - gaps)
        order = np.argsort(points[inside])
        points, gaps = points[inside][order], gaps[inside][order]
        return points[np.diff(points, prepend=-np.inf) > np.minimum(gaps, np.roll(gaps, 1))]

    def refine(self, grid: Array, parts: int) -> Array:
        """The sorted grid, with about `parts` points or more in every cell."""
        knots = self.knots(grid, parts, parts)
        return np.union1d(grid, knots) if knots.size else grid

    def groups(self, low: float, high: float) -> Array:
        """Cuts within a range, between which the cells are of like width and few."""
        edges = np.array([low, *self.knots(np.array([low, high]), seen=1 / _UNEVEN), high])
        widths, cuts, first = self.narrowest(edges[:-1], edges[1:]), [], 0
        widths = np.minimum(widths, np.diff(edges) * _UNEVEN)
        for last in range(1, widths.size):
            if edges[last + 1] - edges[first] > 2 * _UNEVEN * widths[first : last + 1].min():
                cuts.append(edges[first := last])
        return np.array(cuts)


NO_CELLS = Cells(np.empty(0), np.empty(0), np.empty(0))


def _is_affine(node: Node) -> bool:
    """Whether it is a linear function of the variables plus a constant, as it is written."""
    if node.kind == "*":
        return any(arg.kind == "number" for arg in node.args) and all(map(_is_affine, node.args))
    return not node.args or (node.kind in ("+", "-", "neg") and all(map(_is_affine, node.args)))


def _is_monomial(node: Node) -> bool:
    """Whether it is a multiple of a power of one variable."""
    if node.kind in ("*", "^", "sqrt", "cbrt"):
        return not _is_mixed(node) and all(map(_is_monomial, node.args))
    return not node.args


def _is_power_or_log(node: Node) -> bool:
    """Whether its own function is a power, a root or a logarithm."""
    return node.kind in ("^", "sqrt", "cbrt") or node.kind.startswith("log")


def _has_own_scale(node: Node) -> bool:
    """Whether this node's own function can vary on a scale far below that of its argument.

    A polynomial of low degree cannot. Nor can a root or logarithm of a straight line, which shows
    from afar what it does near its singular point, nor a power of the variable, which has no scale.
    """
    if node.kind in ("neg", "abs", "sign") or not (node.kind == "^" or node.kind in UNARY):
        return False
    power = node.args[1].value if node.kind == "^" else 0.5
    if abs(power) > _STEEPEST:
        return True
    if _is_monomial(node):
        return False
    if power < 0:
        return bool(node.args[0].args)
    return power % 1 != 0 and not (_is_power_or_log(node) and _is_affine(node.args[0]))


def _is_mixed(node: Node) -> bool:
    """Whether it depends on both t and x."""
    return node.leaves.issuperset(VARIABLES)


def _singular(found: Enclosure) -> Mask:
    """Where the node's own function has a pole or a cusp."""
    function = UNARY.get(found.node.kind)
    if found.node.kind != "^" and not (function and (function.pole or function.cusp)):
        return np.zeros(found.continuous.shape, bool)
    broken = found.args[0].continuous & ~found.continuous
    if found.node.kind == "sqrt":  # of a power of zero, which the enclosure only nears
        broken |= found.values[0] < ROUNDING * found.values[1]
    return np.asarray(broken | ~(np.asarray(found.gain) < 1e150))


def _holds_singularity(found: Enclosure) -> Mask:
    """Where the node, or any node under it, has a pole or a cusp."""
    return np.any([_singular(found), *map(_holds_singularity, found.args)], axis=0)


def _tolerances(found: Enclosure, tolerance: Array) -> list[Array]:
    """How much each argument may vary, for the node to vary by no more than `tolerance`."""
    kind, args = found.node.kind, found.args
    if kind == "*":
        return [tolerance / np.abs(arg.values).max(axis=0) for arg in args[::-1]]
    if kind in COMPARISONS or kind == "sign":
        return [np.zeros(tolerance.shape)] * len(args)
    if kind == "where":
        test = args[0].values
        taken = (test[1] > 0, test[0] < 1)
        return [np.zeros(tolerance.shape), *(np.where(one, tolerance, np.inf) for one in taken)]
    if kind in ("max", "min"):
        low, high = found.values
        taken_by = ((arg.values[0] <= high) & (arg.values[1] >= low) for arg in args)
        return [np.where(one, tolerance, np.inf) for one in taken_by]
    return [tolerance / found.gain] if len(args) == 1 else [tolerance, tolerance]


def _split_priority(found: Enclosure, tolerance: Array, mixed: bool) -> Array:
    """For each variable and box: zero if the node is resolved, else that variable's share in it.

    With `mixed`, only the nodes in both variables count.
    """
    priority = np.zeros(found.slopes.shape[1:])
    if not found.args or (mixed and not _is_mixed(found.node)):
        return priority
    least = np.abs(np.clip(0, *found.values))
    tolerance = np.fmax(tolerance, ROUNDING * least)
    varies = (found.width > tolerance) & (tolerance < np.inf)
    if not varies.any():
        return priority
    for arg, allowed in zip(found.args, _tolerances(found, tolerance), strict=True):
        priority += _split_priority(arg, np.nan_to_num(allowed, posinf=np.inf), mixed)
    if _has_own_scale(found.node):
        inner = found.args[0]
        gentle = (found.gain * inner.width <= _STEEPEST * found.width) & (found.width < np.inf)
        # A true singular point is for the domain check; an overestimate goes as the cell shrinks.
        gentle |= _singular(found) & (inner.monotone | inner.node.is_single_use)
        priority += np.where(gentle, 0, np.fmin(np.abs(inner.slopes).max(axis=0), 1e100) + 1e-100)
    return np.where(varies, priority, 0)


def _unisolated(found: Enclosure) -> Array:
    """Like `_split_priority`, for the boxes on which the node could be zero more than once."""
    low, high = found.values
    return np.ones(found.slopes.shape[1:]) * ((low <= 0) & (high >= 0) & ~found.monotone)


@dataclass(frozen=True)
class _Search:
    """The subdivision of one box. With `roots`, it is to isolate the zeros of the tree instead."""

    tree: Node
    box: tuple[Span, Span]
    roots: bool

    def priority(self, boxes: Array, floor: float) -> tuple[Array, Enclosure]:
        """How much each variable calls for each box to be split, and the tree's enclosure."""
        found = enclosure_of(self.tree, boxes)
        if self.roots:
            priority = _unisolated(found)
        else:
            priority = _split_priority(found, np.full(boxes.shape[-1], floor), _is_mixed(self.tree))
        return priority * (boxes[1] - boxes[0]), found

    @lru_cache(maxsize=1024)  # noqa: B019 (a search is a small value, and is the key)
    @np.errstate(all="ignore")
    def run(self) -> tuple[Array, Array]:
        """The boxes that are resolved, and those that are not; none if the whole box is."""
        boxes = np.array(self.box, dtype=float).T[..., None]
        size = np.abs(enclosure_of(self.tree, boxes).values).max()
        floor = ROUNDING * min(1.0, np.nan_to_num(size, nan=1.0))  # for values that fade to nothing
        parts = 2 if _is_mixed(self.tree) else _PARTS
        done, lost = [boxes[..., :0]], [boxes[..., :0]]
        for depth in range(last := _MOST_HALVINGS // round(math.log2(parts))):
            priority, found = self.priority(boxes, floor)
            suspect, along = priority.max(axis=0) > 0, priority.argmax(axis=0)
            if depth:
                done.append(boxes[..., ~suspect])
            low, high = boxes[:, along, np.arange(along.size)]
            final = suspect & ((high - low <= _FINEST * np.abs(low)) | (depth == last - 1))
            if final.any() and not self.roots:
                lost.append(boxes[..., final & ~_holds_singularity(found)])
            split = suspect & ~final
            if not 0 < split.sum() <= _MOST_CELLS:
                lost.append(boxes[..., split])
                break
            edges = np.linspace(low[split], high[split], parts + 1)
            boxes, along = np.tile(boxes[..., split], parts), np.tile(along[split], parts)
            boxes[:, along, np.arange(along.size)] = edges[:-1].ravel(), edges[1:].ravel()
        resolved, unresolved = np.concatenate(done, axis=-1), np.concatenate(lost, axis=-1)
        if parts == _PARTS and not self.roots and not unresolved.size:
            resolved = self._joined(self._joined(resolved, floor), floor)
        return resolved, unresolved

    def _joined(self, boxes: Array, floor: float) -> Array:
        """Neighbours made one wherever that is resolved too, so that a narrow cell has a cause."""
        count = boxes.shape[-1]
        if not 1 < count <= _MOST_CELLS:
            return boxes
        boxes = boxes[..., np.argsort(boxes[0].sum(axis=0))]
        lengths = _RUN_LENGTHS[: np.searchsorted(_RUN_LENGTHS, count) + 1]
        first = np.repeat(np.arange(count), lengths.size)
        last = np.minimum(first + np.tile(lengths, count), count) - 1
        priority = self.priority(np.array([boxes[0][:, first], boxes[1][:, last]]), floor)[0]
        furthest = np.where(priority.max(axis=0) > 0, first, last).reshape(count, -1).max(axis=1)
        starts = [0]
        while furthest[starts[-1]] < count - 1:
            starts.append(furthest[starts[-1]] + 1)
        return np.array([boxes[0][:, starts], boxes[1][:, furthest[starts]]])


def _widened(span: Span) -> Span:
    """A range up to three times as wide, which nearby ranges share, and so their cells."""
    low, high = span
    step = 2.0 ** math.floor(math.log2(high - low)) if high > low else 0.0
    return (math.floor(low / step) * step, math.ceil(high / step) * step) if step else span


def _cells(tree: Node, variable: str, box: dict[str, Span], roots: bool = False) -> Cells:
    """The tree's resolved boxes, projected on one variable."""
    t, x = (box[name] if name in tree.leaves else (0.0, 0.0) for name in VARIABLES)
    # In two variables a wider box would bring in features that lie outside this one.
    shared = (t, x) if _is_mixed(tree) else (_widened(t), _widened(x))
    resolved, lost = _Search(tree, shared, roots).run()
    if lost.size:
        resolved, lost = _Search(tree, (t, x), roots).run()
    place = VARIABLES.index(variable)
    left, right = np.unique(resolved[:, place], axis=1)
    return Cells(left, right, lost[:, place].mean(axis=0)).within(*box[variable])


def _parts_in(tree: Node, variable: str) -> Iterator[Node]:
    """The largest subtrees in this variable alone."""
    if _is_mixed(tree):
        for arg in tree.args:
            yield from _parts_in(arg, variable)
    elif variable in tree.leaves:
        yield tree


@lru_cache(maxsize=256)
def _feature_subtrees(tree: Node, variable: str) -> tuple[Node, ...]:
    """The subtrees that could hide something along this variable; for most formulas, none."""
    tree = elementary(tree)
    parts = {part for part in _parts_in(tree, variable) if any(map(_has_own_scale, part.walk()))}
    return (*parts, *[tree] * couples(tree))


@lru_cache(maxsize=256)
def couples(tree: Node) -> bool:
    """Whether its cells in t depend on the range of x, and the other way round."""
    hides = any(_is_mixed(node) and _has_own_scale(node) for node in elementary(tree).walk())
    return hides or bool(moving_switches(tree))


def _smoothed_kinks(tree: Node, t: Span, x: Span) -> Iterator[Node]:
    """For each max or min of x and t together, a smooth step of the same scale.

    max(0, 1 - ((x - t)/w)²) is a narrow pulse, though none of its parts is. What shows that is the
    gap between its two arguments, measured against its own range.
    """
    for node in moving_switches(tree):
        if len(node.args) == 2:
            with np.errstate(all="ignore"):
                box = np.array([t, x], dtype=float).T[..., None]
                height = float(enclosure_of(elementary(node), box).width[0])
            if 0 < height < math.inf:
                gap = Node("*", (constant(1 / height), Node("-", node.args)))
                yield elementary(Node("tanh", (gap,)))


def cells_of(tree: Node, variable: str, t: Span = (0.0, 0.0), x: Span = (0.0, 0.0)) -> Cells:
    """Along `variable`, for t and x in these finite ranges. A formula with no features has none."""
    parts = _feature_subtrees(tree, variable)
    if not parts:
        return NO_CELLS
    parts += tuple(_smoothed_kinks(tree, t, x))
    return Cells.of(_cells(part, variable, {"t": t, "x": x}) for part in parts)


def isolating(tree: Node, grid: Array) -> Array:
    """The sorted grid of x, with points added so that no two zeros of the tree share a gap."""
    if grid.size < 2 or _is_affine(elementary(tree)):
        return grid
    cells = _cells(tree, "x", {"x": (float(grid[0]), float(grid[-1]))}, roots=True)
    edges = np.append(cells.left, cells.right)
    return np.union1d(grid, edges[(grid[0] < edges) & (edges < grid[-1])])

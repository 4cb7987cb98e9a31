"""A formula in t, cut at its steps and kinks into curves that are smooth up to their ends."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError
from barrierlab.formulas.formula import Formula, fold, pole_tests, switch_of
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.jets import value_of
from barrierlab.formulas.resolution import Cells, Span
from barrierlab.formulas.roots import monotone_grid, roots
from barrierlab.formulas.tree import SWITCHES, Node, constant

SAME_TIME = 1e-12  # of the horizon: times closer than this differ by rounding alone
INSTANT = 1e-9  # of the horizon: from a jump to a time that is clearly on one side of it
NARROWEST = 1e-9  # of the horizon: across a narrower pulse, t has too few digits to integrate it
_APPROACH = 10.0 ** -np.arange(1, 16)  # the shares of a curve's length from which an end is neared
_LIMIT_TOLERANCE = 1e-5  # a change this small, over a tenfold approach, shows that there is a limit


def _limit(near: Array, direct: Array) -> Array:
    """The value at an end, from the formula there and from rows of values ever nearer to it."""
    near = near[1:] + np.diff(near, axis=0) / 9  # takes out the part that is linear in the gap
    changes = np.nan_to_num(np.abs(np.diff(near, axis=0)), nan=np.inf, posinf=np.inf)
    slack = _LIMIT_TOLERANCE * np.maximum(np.abs(near[0]), np.abs(near[1:]))
    # The best value is the last before rounding makes the changes grow again, as in sin(t)/t.
    converged = changes < np.inf
    converged &= (changes <= slack) & np.concatenate([changes[1:] >= changes[:-1], converged[-1:]])
    place = converged.argmax(axis=0)[None]
    limit, slack = (np.take_along_axis(rows, place, 0)[0] for rows in (near[1:], slack))
    settled = np.where(np.abs(direct - limit) <= slack, direct, limit)
    # Even a logarithm gains as much from each approach as from the one before.
    diverges = ~(changes[9] < 0.9 * changes[3])
    unsettled = np.where(np.isfinite(direct), direct, near[-1])
    return np.where(converged.any(axis=0), settled, np.where(diverges, near[9] * np.inf, unsettled))


@dataclass(frozen=True)
class Curve:
    """A formula without switches in t. Where it fails on an end, as exp(-1/t), the limit stands."""

    start: float
    end: float
    formula: Formula

    @property
    def is_constant(self) -> bool:
        """Whether it does not change with t."""
        return not self.formula.uses("t")

    @cached_property
    def singular_ends(self) -> tuple[bool, bool]:
        """Whether something is divided by zero, or the like, at the start and at the end."""
        times = np.array([self.start, self.end, (self.start + self.end) / 2])
        found = np.zeros(2, bool)
        for test in _singular_tests(self.formula.tree):
            size = np.abs(Formula(test, test)(0.0, t=times))
            found |= ~((size[:2] > _LIMIT_TOLERANCE**2 * size[2]) & np.isfinite(size[:2]))
        return bool(found[0]), bool(found[1])

    def __call__(self, t: Real, x: Real = 0.0) -> Array:
        return self._with_limits(lambda t, x: self.formula(x, t=t), t, x)

    def slope(self, t: Real, x: Real = 0.0, variable: str = "t", order: int = 1) -> Array:
        """The first or second derivative, in t or in x."""
        return self._with_limits(lambda t, x: self.formula.jet(x, t, variable)[order], t, x)

    def _with_limits(self, function: Callable[[Real, Real], Array], t: Real, x: Real) -> Array:
        """The function's values, with its one-sided limit at a singular end."""
        t = np.asarray(t, dtype=float)
        values = np.asarray(function(t, x))
        ends = ((self.start, self.end - self.start), (self.end, self.start - self.end))
        for singular_ends, (end, inward) in zip(self.singular_ends, ends, strict=True):
            if singular_ends and (there := (t - end) / inward <= 0).any():
                there = np.broadcast_to(there, values.shape)
                places = np.broadcast_to(x, values.shape)[there]
                steps = np.maximum(abs(inward) * _APPROACH, np.spacing(end)) * np.sign(inward)
                with np.errstate(all="ignore"):
                    values[there] = _limit(
                        function(end + steps[:, None], places), function(end, places)
                    )
        return values

    def cells(self, x: Span = (0.0, 0.0)) -> Cells:
        """The scales of its features in time, for x in this range."""
        return self.formula.t_cells((self.start, self.end), x)

    def roots(self, start: float, end: float, x: float = 0.0) -> Array:
        """The times in [start, end] at which it is zero, for this x."""
        cells = self.cells((x, x))
        return roots(lambda t: self(t, x), lambda t: self.slope(t, x), start, end, cells)

    def sample(self, start: float, end: float, x: float = 0.0) -> tuple[Array, Array]:
        """Times and values that include its least and its greatest on [start, end]."""
        times = np.array([start, end])
        if not self.is_constant:
            times = monotone_grid(lambda t: self.slope(t, x), start, end, self.cells((x, x)))[0]
        return times, self(times, x)


def _in_time(node: Node) -> bool:
    """Whether the node depends on t, and not on x."""
    return "t" in node.leaves and "x" not in node.leaves


def _switches(tree: Node) -> Iterator[Node]:
    """Those in t that hold no other."""
    inner = [switch for arg in tree.args for switch in _switches(arg)]
    yield from inner or ([tree] if tree.kind in SWITCHES and _in_time(tree) else [])


def _singular_tests(tree: Node) -> set[Node]:
    """What is zero at a time when a part of the tree is infinite, or has no slope."""
    tests = pole_tests(tree)
    for node in tree.walk():
        if node.kind in UNARY and (cusp := UNARY[node.kind].cusp):
            tests.add(cusp(node.args[0]))
        elif node.kind == "^" and not (
            node.args[1].kind == "number" and node.args[1].value % 1 == 0
        ):
            tests.add(node.args[0])
    return {test for test in tests if _in_time(test) and not any(_switches(test))}


def _resolved(node: Node, switches: set[Node], time: float) -> Node:
    """The tree with each of these switches replaced by the branch that it takes at this time."""
    if node not in switches:
        args = tuple(_resolved(arg, switches, time) for arg in node.args)
        return Node(node.kind, args) if args else node
    with np.errstate(all="ignore"):
        value, first = (
            float(value_of(one, {"t": np.float64(time)})) for one in (node, node.args[0])
        )
    if node.kind == "abs":
        return node.args[0] if first >= 0 else Node("neg", node.args)
    if node.kind in ("max", "min"):
        return node.args[0 if value == first or np.isnan(first) else 1]
    return constant(value)


def spans(start: float, end: float, cuts: Iterable[float]) -> list[tuple[float, float]]:
    """[start, end] in parts, without the slivers between cuts that differ by rounding."""
    times = [start]
    for cut in sorted(cuts):
        if min(cut - times[-1], end - cut) > SAME_TIME * end:
            times.append(float(cut))
    return list(pairwise([*times, end]))


def _roots_of(test: Formula, start: float, end: float) -> Array:
    """Of the plain formula: a curve's limits at its ends are not needed, and would cost time."""
    cells = test.t_cells((start, end))
    found = roots(lambda t: test(0.0, t=t), lambda t: test.jet(0.0, t, "t")[1], start, end, cells)
    if not found.size:
        return found
    # A date on a step is read at the root, where > and >= differ only if the test is exactly zero.
    with np.errstate(all="ignore"):
        newton = found - test(0.0, t=found) / test.jet(0.0, found, "t")[1]
        exact = (np.abs(newton - found) <= SAME_TIME * end) & (test(0.0, t=newton) == 0)
    return np.where(exact, newton, found)


def _cut(tree: Node, start: float, end: float) -> Iterator[Curve]:
    """The tree as smooth curves: cut at its innermost switches and poles, and then recursively."""
    switches = set(_switches(tree))
    tests = {*map(switch_of, switches), *_singular_tests(tree)}
    found = [_roots_of(Formula(test, test), start, end) for test in tests]
    for first, last in spans(start, end, (time for times in found for time in times)):
        if switches:
            yield from _cut(fold(_resolved(tree, switches, (first + last) / 2), {}), first, last)
        else:
            yield Curve(first, last, Formula(tree, tree))


@lru_cache(maxsize=128)
def curves_of(key: str, formula: Formula, start: float, end: float) -> tuple[Curve, ...]:
    """The formula from start to end, as smooth curves in order."""
    curves: list[Curve] = []
    for count, curve in enumerate(_cut(formula.tree, start, end)):
        if count >= limits.PIECES:
            raise ProblemError(
                f"{key} has over {limits.PIECES} steps and kinks by t = {curve.start:.6g}: "
                "that is the limit. To ask only about the time before, end horizon before then."
            )
        if curves and curves[-1].formula == curve.formula and not curve.singular_ends[0]:
            curve = Curve(curves.pop().start, curve.end, curve.formula)
        curves.append(curve)
    return tuple(curves)


def curve_at(curves: tuple[Curve, ...], time: float) -> Curve | None:
    """The first curve that holds at this time, if any does."""
    return next((curve for curve in curves if curve.start <= time <= curve.end), None)

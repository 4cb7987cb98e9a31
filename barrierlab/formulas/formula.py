"""Typed formulas with their parameters filled in: their values, and where they break."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import elementwise

from barrierlab.arrays import Array, Real
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.jets import Jet, jet_of, value_of
from barrierlab.formulas.names import EMPTY, Scope, canonical
from barrierlab.formulas.parser import parse
from barrierlab.formulas.resolution import NO_CELLS, SAME_POINT, Cells, Span, cells_of, isolating
from barrierlab.formulas.tokens import Source
from barrierlab.formulas.tree import (
    KINKS,
    ONE,
    SWITCHES,
    ZERO,
    Node,
    constant,
    moving_switches,
    reads_state,
    state_kinds,
)

_FIRST_POINTS = 65  # points at which to look for zeros, before `isolating` adds those that it needs
_SAME_TOUCH = 1e-7  # of the range: a double zero is found only to half of the digits


def _without_time(node: Node) -> Node:
    """A number for 0*f(t) and its kin, so that a barrier that is constant is known to."""
    match node.kind, node.args:
        case ("*", (a, b)) if ZERO in (a, b):
            return ZERO
        case ("/", (a, _)) if a == ZERO:
            return ZERO
        case ("-", (a, b)) if a == b:
            return ZERO
        case ("^", (a, b)) if a == ONE or b == ZERO:
            return ONE
    return node


def fold(node: Node, values: Mapping[str, float]) -> Node:
    """The tree with these parameters, or `t`, filled in and its constant parts worked out."""
    if not node.args:
        name = canonical(node.name) if node.kind == "parameter" else node.kind
        known = name in values and node.kind in ("parameter", "t")
        return constant(values[name]) if known else node
    node = Node(node.kind, tuple(fold(arg, values) for arg in node.args))
    if node.kind == "where" and node.args[0].kind == "number":
        return node.args[1] if node.args[0].value else node.args[2]
    if node.leaves != {"number"}:
        return _without_time(node) if "t" in node.leaves else node
    with np.errstate(all="ignore"):
        return constant(float(value_of(node, {})))


def switch_of(node: Node) -> Node:
    """What changes sign where one of `SWITCHES` changes branch."""
    return node.args[0] if len(node.args) == 1 else Node("-", node.args)


def pole_tests(tree: Node) -> set[Node]:
    """What is zero wherever a part of the tree is infinite."""
    tests = set()
    for node in tree.walk():
        if node.kind == "/":
            tests.add(node.args[1])
        elif node.kind == "^" and node.args[1].value < 0:
            tests.add(node.args[0])
        elif node.kind in UNARY and (pole := UNARY[node.kind].pole):
            tests.add(pole(node.args[0]))
    return tests


def zeros(function: Callable[[Array], Array], grid: Array) -> Array:
    """Where a function crosses or touches zero, as far as the sorted `grid` resolves it."""
    with np.errstate(all="ignore"):
        values = function(grid)
        size = np.abs(values)
        found = [grid[values == 0]]
        cross = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
        if cross.size:
            found.append(elementwise.find_root(function, (grid[cross], grid[cross + 1])).x)
        neighbour = np.maximum(size[:-2], size[2:])
        dip = np.flatnonzero(
            (size[1:-1] <= np.minimum(size[:-2], size[2:])) & (size[1:-1] < neighbour / 2)
        )
        dip = dip[(values[dip] * values[dip + 2] > 0) & (size[dip + 1] > 0)]
        if dip.size:
            bracket = (grid[dip], grid[dip + 1], grid[dip + 2])
            least = elementwise.find_minimum(
                lambda x: np.abs(function(x)), bracket, tolerances={"xrtol": 1e-15}, maxiter=120
            )
            found.append(least.x[least.f_x <= 1e-5 * neighbour[dip]])
    points = np.concatenate(found)
    return np.unique(points[np.isfinite(points)])


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `typed` is the tree as written, `tree` has its constants worked out."""

    typed: Node
    tree: Node

    def __call__(self, x: Real, high: Real = None, low: Real = None, t: Real = None) -> Array:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            value = value_of(self.tree, {"x": x, "high": high, "low": low, "t": t})
        return np.asarray(value + np.zeros(x.shape if t is None else np.broadcast(x, t).shape))

    def of_state(self, x: Real, t: Real = None) -> Real:
        """For a system's state, which has a row a variable. A constant comes back as one float."""
        return value_of(self.tree, dict(zip(state_kinds(len(x)), x, strict=True), t=t))

    def jet(self, x: Real, t: Real = None, variable: str = "x") -> Jet:
        """The value and its first two derivatives in `variable`, which is x or t."""
        values = {"x": np.asarray(x, dtype=float), "t": None if t is None else np.asarray(t, float)}
        with np.errstate(all="ignore"):
            value, first, second = jet_of(self.tree, values, variable)
        zero = np.zeros(np.shape(x) if t is None else np.broadcast(x, t).shape)
        return value + zero, first + zero, second + zero

    def at(self, t: float) -> "Formula":
        """The formula in x alone that this one is at a time."""
        return Formula(self.typed, fold(self.tree, {"t": float(t)}))

    def uses(self, variable: str) -> bool:
        """Whether the variable is still in it once its constant parts are worked out."""
        return variable in self.tree.leaves

    @property
    def degree(self) -> float:
        """Its degree as a polynomial in x, as it is written; infinite if it is none."""
        return _degree(self.tree)

    @property
    def names(self) -> frozenset[str]:
        """Its parameters, as `canonical`."""
        return frozenset(map(canonical, names_in(self.typed)))

    def breaks(self, grid: Array) -> Array:
        """Kinks and jumps within the grid, for a formula in x alone."""
        switches = {switch_of(node) for node in self.tree.walk() if node.kind in SWITCHES}
        return _zeros_of(switches, grid)

    def zeros(self, grid: Array) -> Array:
        """Within the grid, for a formula in x alone."""
        return _zeros_of({self.tree}, grid)

    def poles(self, grid: Array) -> Array:
        """Points within the grid where the formula divides by zero or is undefined."""
        return np.union1d(_zeros_of(pole_tests(self.tree), grid), grid[~np.isfinite(self(grid))])

    def t_cells(self, t: Span, x: Span = (0.0, 0.0)) -> Cells:
        """The scales of its smooth features in time, for t and x in these finite ranges."""
        return cells_of(self.tree, "t", t, x)

    def x_cells(self, x: Span, t: Span = (0.0, 0.0)) -> Cells:
        """The same in x, with a cell between each two of its kinks and jumps."""
        return Cells.of([cells_of(self.tree, "x", t, x), _between_breaks(self.tree, x)])


def parts_in_time(formula: Formula) -> Iterator[Formula]:
    """Its largest parts that are formulas in t alone."""
    if formula.uses("t") and not reads_state(formula.tree):
        yield Formula(formula.tree, formula.tree)
    elif formula.uses("t"):
        yield from (part for arg in formula.tree.args for part in parts_in_time(Formula(arg, arg)))


def _degree(node: Node) -> float:
    """The node's degree as a polynomial in x; infinite if it is none."""
    if "x" not in node.leaves or not node.args:
        return float(node.kind == "x")
    degrees = [_degree(arg) for arg in node.args]
    if node.kind in ("+", "-", "neg") or (node.kind == "where" and not degrees[0]):
        return max(degrees)
    if node.kind == "*" or (node.kind == "/" and not degrees[1]):
        return sum(degrees)
    return np.inf


@lru_cache(maxsize=256)
def _between_breaks(tree: Node, x: Span) -> Cells:
    """A cell between each two successive kinks or jumps in x."""
    switches = {
        switch_of(node)
        for node in tree.walk()
        if node.kind in SWITCHES and "x" in node.leaves and "t" not in node.leaves
    }
    if not switches:
        return NO_CELLS
    breaks = _zeros_of(switches, np.linspace(*x, _FIRST_POINTS))
    cells = Cells(breaks[:-1], breaks[1:], np.empty(0))
    return cells.where(cells.widths > SAME_POINT * np.abs(cells.left))


def _zeros_of(nodes: set[Node], grid: Array) -> Array:
    """The zeros in x of any of these trees, within the grid."""
    found = [np.empty(0)]
    for node in (node for node in nodes if node.kind != "number"):
        finer = isolating(node, grid)
        found.append(isolated := zeros(Formula(node, node), finer))
        if finer.size > grid.size:
            # The finer grid closes in on a zero that only touches, until it shows no dip there.
            touching = zeros(Formula(node, node), grid)
            gaps = np.abs(touching[:, None] - isolated).min(axis=1, initial=np.inf)
            found.append(touching[gaps > _SAME_TOUCH * (grid[-1] - grid[0])])
    return np.unique(np.concatenate(found))


def names_in(typed: Node) -> list[str]:
    """The parameters of a tree, as they were typed and in that order."""
    return list(dict.fromkeys(node.name for node in typed.walk() if node.kind == "parameter"))


def require_values(source: Source, typed: Node) -> None:
    """Raise `MissingParameters` if the tree names a parameter that is not declared."""
    missing = [name for name in names_in(typed) if canonical(name) not in source.declared]
    if missing:
        source.refuse_missing(missing, bool(typed.leaves & {"x", "high", "low"}))


@lru_cache(maxsize=512)
def read_formula(
    key: str,
    text: str,
    variables: tuple[str, ...] = ("x", "t"),
    scope: Scope = EMPTY,
    source_type: type[Source] = Source,
) -> Formula:
    """Parse a formula in these variables. 9^9^9^9 fails here, and not in a run."""
    source = source_type(key, text, variables, scope.names, state=scope.variables)
    return bind_formula(source, parse(source), scope)


def bind_formula(source: Source, typed: Node, scope: Scope) -> Formula:
    """A tree from this source, with its parameters filled in."""
    require_values(source, typed)
    tree = fold(typed, dict(scope.values))
    if not all(np.isfinite(node.value) for node in tree.walk()):
        source.refuse("has a constant part that is too large or undefined: correct it")
    if any(node.kind not in KINKS for node in moving_switches(tree)):
        source.refuse(
            "has a comparison or sign of x and t together, which would jump along a moving level: "
            "keep them apart, as in (x > 1)*(t > 2), or smooth it with tanh"
        )
    return Formula(typed, tree)

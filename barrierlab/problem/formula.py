"""Typed formulas: their values, two derivatives, and the points where they break.

Derivatives are carried through the tree by the chain rule, in floating point. That costs time
linear in the formula's length, where symbolic derivatives of a typed string can grow without bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import elementwise

from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.parser import Node, parse

_STATE = dict.fromkeys(("x", "s", "x_t", "s_t"), "x")
_PATH = _STATE | {"high": "high", "low": "low"}
_COMPARE = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_APPLY: dict[str, Callable[..., Real]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"neg": np.negative, "max": np.maximum, "min": np.minimum, "atan": np.arctan},
    **{name: getattr(np, name) for name in "sin cos tan sinh cosh tanh".split()},
    **{name: getattr(np, name) for name in "exp log sqrt abs sign".split()},
}
# First and second derivative of each function, from its argument u and its value v.
_SLOPES: dict[str, Callable[[Real, Real], tuple[Real, Real]]] = {
    "neg": lambda u, v: (-1.0, 0.0),
    "sin": lambda u, v: (np.cos(u), -v),
    "cos": lambda u, v: (-np.sin(u), -v),
    "tan": lambda u, v: (1 + v * v, 2 * v * (1 + v * v)),
    "sinh": lambda u, v: (np.cosh(u), v),
    "cosh": lambda u, v: (np.sinh(u), v),
    "tanh": lambda u, v: (1 - v * v, -2 * v * (1 - v * v)),
    "atan": lambda u, v: (1 / (1 + u * u), -2 * u / (1 + u * u) ** 2),
    "exp": lambda u, v: (v, v),
    "log": lambda u, v: (1 / u, -1 / (u * u)),
    "sqrt": lambda u, v: (0.5 / v, -0.25 / (u * v)),
    "abs": lambda u, v: (np.where(u < 0, -1.0, 1.0), 0.0),
    "sign": lambda u, v: (0.0, 0.0),
}

Jet = tuple[Real, Real, Real]


def _apply(kind: str, *args: Real) -> Real:
    return 1.0 * _COMPARE[kind](*args) if kind in _COMPARE else _APPLY[kind](*args)


def _value(node: Node, values: dict[str, Real]) -> Real:
    if not node.args:
        return np.float64(node.value) if node.kind == "number" else values[node.kind]
    return _apply(node.kind, *(_value(arg, values) for arg in node.args))


def _chain(value: Real, first: Real, second: Real, inner: Jet) -> Jet:
    return value, first * inner[1], second * inner[1] ** 2 + first * inner[2]


def _product(a: Jet, b: Jet) -> Jet:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


def _power(base: Jet, power: float) -> Jet:
    u = base[0]
    first = power * u ** (power - 1) if power != 0 else 0.0
    second = power * (power - 1) * u ** (power - 2) if power not in (0, 1) else 0.0
    return _chain(u**power, first, second, base)


def _jet(node: Node, x: Array) -> Jet:
    if not node.args:
        return (np.float64(node.value), 0.0, 0.0) if node.kind == "number" else (x, 1.0, 0.0)
    a, *rest = (_jet(arg, x) for arg in node.args)
    value = _apply(node.kind, a[0], *(jet[0] for jet in rest))
    if not rest:
        return _chain(value, *_SLOPES[node.kind](a[0], value), a)
    b = rest[0]
    match node.kind:
        case "+" | "-":
            return value, _apply(node.kind, a[1], b[1]), _apply(node.kind, a[2], b[2])
        case "*":
            return _product(a, b)
        case "/":
            return _product(a, _power(b, -1.0))
        case "^" if node.args[1].kind == "number":
            return _power(a, node.args[1].value)
        case "^":
            logarithm = _chain(np.log(a[0]), *_SLOPES["log"](a[0], None), a)
            return _chain(value, value, value, _product(b, logarithm))
        case "max" | "min":
            return value, np.where(value == a[0], a[1], b[1]), np.where(value == a[0], a[2], b[2])
    return value, 0.0, 0.0  # a comparison


def _fold(key: str, text: str, node: Node) -> Node:
    """Work out the constant parts once, so that 9^9^9^9 fails here and not in a run."""
    if not node.args:
        return node
    node = Node(node.kind, tuple(_fold(key, text, arg) for arg in node.args))
    if any(arg.kind != "number" for arg in node.args):
        return node
    with np.errstate(all="ignore"):
        value = float(_value(node, {}))
    if not np.isfinite(value):
        raise ProblemError(
            f"{key} {quote(text)} has a constant part that is too large or undefined: correct it."
        )
    return Node("number", value=value)


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for arg in node.args:
        yield from _walk(arg)


def zeros(function: Callable[[Array], Array], grid: Array) -> Array:
    """Where a function crosses or touches zero, as far as the sorted `grid` resolves it."""
    with np.errstate(all="ignore"):
        values = function(grid)
        size = np.abs(values)
        found = [grid[values == 0]]
        cross = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
        if cross.size:
            found.append(elementwise.find_root(function, (grid[cross], grid[cross + 1])).x)
        rim = np.maximum(size[:-2], size[2:])
        dip = np.flatnonzero(
            (size[1:-1] <= np.minimum(size[:-2], size[2:])) & (size[1:-1] < rim / 2)
        )
        dip = dip[(values[dip] * values[dip + 2] > 0) & (size[dip + 1] > 0)]
        if dip.size:
            bracket = (grid[dip], grid[dip + 1], grid[dip + 2])
            least = elementwise.find_minimum(
                lambda x: np.abs(function(x)), bracket, tolerances={"xrtol": 1e-15}, maxiter=120
            )
            found.append(least.x[least.f_x <= 1e-5 * rim[dip]])
    points = np.concatenate(found)
    return np.unique(points[np.isfinite(points)])


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `typed` is the tree as written, `tree` has its constants worked out."""

    typed: Node
    tree: Node

    def __call__(self, x: Real, high: Real = None, low: Real = None) -> Array:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            value = _value(self.tree, {"x": x, "high": high, "low": low})
        return np.asarray(value + np.zeros(x.shape))

    def jet(self, x: Array) -> Jet:
        """The value and its first two derivatives."""
        with np.errstate(all="ignore"):
            value, first, second = _jet(self.tree, x)
        zero = np.zeros(np.shape(x))
        return value + zero, first + zero, second + zero

    def uses(self, variable: str) -> bool:
        return any(node.kind == variable for node in _walk(self.tree))

    def breaks(self, grid: Array) -> Array:
        """Kinks and jumps within the grid, for a formula in x alone."""
        switches = [
            node.args[0] if len(node.args) == 1 else Node("-", node.args)
            for node in _walk(self.tree)
            if node.kind in ("abs", "sign", "max", "min", *_COMPARE)
        ]
        return _zeros_of(switches, grid)

    def poles(self, grid: Array) -> Array:
        """Points within the grid where the formula divides by zero or is undefined."""
        risky = []
        for node in _walk(self.tree):
            if node.kind in ("/", "log"):
                risky.append(node.args[-1])
            elif node.kind == "tan":
                risky.append(Node("cos", node.args))
            elif node.kind == "^" and node.args[1].value < 0:
                risky.append(node.args[0])
        return np.union1d(_zeros_of(risky, grid), grid[~np.isfinite(self(grid))])


def _zeros_of(nodes: list[Node], grid: Array) -> Array:
    found = [zeros(Formula(node, node), grid) for node in set(nodes) if node.kind != "number"]
    return np.unique(np.concatenate([np.empty(0), *found]))


@lru_cache(maxsize=256)
def read_formula(key: str, text: str, extremes: bool = False) -> Formula:
    """Parse a formula in x, and in `high` and `low` too if `extremes`."""
    typed = parse(key, text, _PATH if extremes else _STATE)
    return Formula(typed, _fold(key, text, typed))

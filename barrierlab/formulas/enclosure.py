"""Interval arithmetic on a formula's tree: ranges that hold every value and slope on a box.

Each operation maps the ranges of its arguments to a range of its result (Moore, Interval Analysis,
1966), and the chain rule does the same for the partial derivatives. A range is exact if each
variable occurs once. Otherwise it is too wide, and is narrowed by the mean value theorem,

    f(box) ⊆ f(middle) + Σ ∂f(box) × (box − middle),

whose excess falls with the square of the box's size. Rounding is not directed, so a range can be
short by a few units in the last place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.jets import OPERATIONS
from barrierlab.formulas.tree import COMPARISONS, Node, constant

VARIABLES = ("t", "x")
EVERYWHERE = (-math.inf, math.inf)
_TINY = 5e-324  # the nearest double to zero: a pole there is read from each side
# Between these points, every function that is not circular is monotone, and so is its slope.
_CRITICAL = np.array([-1, -math.asinh(1), -_TINY, 0, _TINY, math.asinh(1), 1])[:, None]
_CIRCULAR = ("sin", "cos", "tan", "cot", "sec", "csc")  # these are so between multiples of π/2
_SIDES = np.array([-1, 1])[:, None, None]
_ROUNDING = 4e-16  # a relative move of this size reaches the next double


@dataclass(frozen=True)
class Enclosure:
    """What is known of one node on each of n boxes. A range is a lower row and an upper row."""

    node: Node
    args: tuple["Enclosure", ...]
    values: Array  # (2, n); NaN where the node is defined nowhere on the box
    slopes: Array  # (2, variable, n), of its smooth pieces
    samples: Array  # (3, n): its values at the box's lowest corner, middle and highest corner
    continuous: Mask
    gain: Real = 0.0  # for a function g(u): the largest |g'| on the range of u

    @property
    def width(self) -> Array:
        """The length of its range of values on each box."""
        return np.asarray(self.values[1] - self.values[0])

    @property
    def monotone(self) -> Mask:
        """Whether it never falls, or never rises, from the lowest corner to the highest."""
        rising, falling = (self.slopes[0] >= 0).all(axis=0), (self.slopes[1] <= 0).all(axis=0)
        return np.asarray(self.continuous & (rising | falling))


@lru_cache(maxsize=256)
def elementary(node: Node) -> Node:
    """The same function with no division, and with numbers as its only exponents."""
    args = tuple(map(elementary, node.args))
    if node.kind == "/":
        return Node("*", (args[0], Node("^", (args[1], constant(-1.0)))))
    if node.kind == "^" and args[1].kind != "number":
        return Node("exp", (Node("*", (args[1], Node("log", args[:1]))),))
    return replace(node, args=args)


def _hull(candidates: Array) -> Array:
    """The least range that holds these rows of values, ignoring NaN."""
    return np.array([np.fmin.reduce(candidates), np.fmax.reduce(candidates)])


def _product(a: Array, b: Array) -> Array:
    """The range of a product, from the ranges of its factors."""
    products = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    products[np.isnan(products)] = 0  # zero times an unbounded number
    return _hull(products)


def _critical_points(kind: str, low: Array, high: Array) -> Array:
    """Rows of points of [low, high], among which a function and its slope take their extremes."""
    if kind not in _CIRCULAR:
        # An end at zero is approached from within.
        low, high = low + _TINY * (low == 0) * (high > 0), high - _TINY * (high == 0) * (low < 0)
        return np.vstack([low, high, np.clip(_CRITICAL, low, high)])
    whole_turn = ~(high - low < 2 * math.pi)
    low, high = np.where(whole_turn, 1.0, low), np.where(whole_turn, 1 + 2 * math.pi, high)
    quarters = (np.floor(low / (math.pi / 2)) + np.arange(6)[:, None]) * (math.pi / 2)
    beside = quarters * (1 + _ROUNDING * _SIDES) + _TINY * _SIDES
    return np.vstack([low, high, np.clip(beside.reshape(12, -1), low, high)])


def _function(node: Node, inner: Enclosure, samples: Array) -> Enclosure:
    """g(u), for a function of one argument or a power."""
    u = _critical_points(node.kind, *inner.values)
    if node.kind == "^":
        power = node.args[1].value
        values, slopes = u**power, power * u ** (power - 1)
    else:
        values = UNARY[node.kind].value(u)
        slopes = UNARY[node.kind].slopes(u, values)[0] + np.zeros(u.shape)
    slopes = _hull(np.where(np.isnan(values), np.nan, slopes))
    # Where g is undefined on a part of the range, the mean value theorem does not hold.
    continuous = inner.continuous & np.isfinite(values).all(axis=0)
    if node.kind == "sign":
        continuous &= values[0] == values[1]
    elif node.kind in _CIRCULAR:
        continuous &= np.abs(values).max(axis=0) < 1e14  # no double lies nearer to a pole
    gain = np.abs(slopes).max(axis=0)
    chained = _product(slopes[:, None], inner.slopes)
    return Enclosure(node, (inner,), _hull(values), chained, samples, continuous, gain)


def _branches(first_taken: Array, a: Enclosure, b: Enclosure, part: Callable[..., Array]) -> Array:
    """The range of a choice between a and b. `first_taken` is the range of the choice of a."""
    either = _hull(np.concatenate([part(a), part(b)]))
    return np.where(first_taken[0], part(a), np.where(first_taken[1], either, part(b)))


def _operation(node: Node, args: tuple[Enclosure, ...], samples: Array) -> Enclosure:
    """The enclosure of an operator, a comparison, `where`, max or min, from its arguments'."""
    a, b = args[-2:]
    continuous = a.continuous & b.continuous
    if node.kind == "+":
        values, slopes = a.values + b.values, a.slopes + b.slopes
    elif node.kind == "-":
        values, slopes = a.values - b.values[::-1], a.slopes - b.slopes[::-1]
    elif node.kind == "*":
        values = _product(a.values, b.values)
        slopes = _product(a.slopes, b.values[:, None]) + _product(b.slopes, a.values[:, None])
    elif node.kind in COMPARISONS:
        values = _hull(OPERATIONS[node.kind](a.values, b.values[::-1]))
        slopes, continuous = np.zeros(a.slopes.shape), values[0] == values[1]
    elif node.kind == "where":
        test = args[0].values
        values = _branches(test, a, b, lambda arg: arg.values)
        slopes = _branches(test, a, b, lambda arg: arg.slopes)
        continuous = (test[0] == test[1]) & np.where(test[0], a.continuous, b.continuous)
    else:  # max or min
        values = OPERATIONS[node.kind](a.values, b.values)
        taken = _hull(OPERATIONS[">" if node.kind == "max" else "<"](a.values, b.values[::-1]))
        slopes = _branches(taken, a, b, lambda arg: arg.slopes)
    return Enclosure(node, args, values, slopes, samples, continuous)


def _narrowed(found: Enclosure, halves: Array) -> Enclosure:
    """By the mean value theorem, and to the corners' values where the node is monotone."""
    moves = np.abs(found.slopes).max(axis=0)
    radius = np.where((moves == 0) | (halves == 0), 0, moves * halves).sum(axis=0)
    low, middle, high = found.samples
    bounds = np.array([middle - radius, middle + radius])
    bounds = np.where(found.monotone, [np.minimum(low, high), np.maximum(low, high)], bounds)
    usable = found.continuous & np.isfinite(bounds).all(axis=0)
    return replace(found, values=np.where(usable, np.clip(bounds, *found.values), found.values))


def enclosure_of(tree: Node, boxes: Array) -> Enclosure:
    """Of the tree and all its nodes. `boxes` is a range of `VARIABLES`: (2, variable, n)."""
    count = boxes.shape[-1]
    flat, everywhere = np.zeros(boxes.shape), np.ones(count, bool)

    def visit(node: Node) -> Enclosure:
        if node.kind == "number":
            values = np.full((3, count), node.value)
            return Enclosure(node, (), values[:2], flat, values, everywhere)
        if not node.args:
            place, slopes = VARIABLES.index(node.kind), flat.copy()
            (low, high), slopes[:, place] = boxes[:, place], 1.0
            samples = np.array([low, (low + high) / 2, high])
            return Enclosure(node, (), boxes[:, place], slopes, samples, everywhere)
        args = tuple(map(visit, node.args))
        samples = OPERATIONS[node.kind](*(arg.samples for arg in args))
        if node.kind == "^" or node.kind in UNARY:
            return _function(node, args[0], samples)
        found = _operation(node, args, samples)
        return found if node.is_single_use else _narrowed(found, (boxes[1] - boxes[0]) / 2)

    with np.errstate(all="ignore"):
        return visit(elementary(tree))


def enclose(
    tree: Node, t: tuple[Real, Real] = EVERYWHERE, x: tuple[Real, Real] = EVERYWHERE
) -> tuple[Array, Array]:
    """Bounds on the values that a formula takes for t and x in these ranges, which broadcast."""
    ends = np.array(np.broadcast_arrays(t[0], x[0], t[1], x[1]), dtype=float)
    low, high = enclosure_of(tree, ends.reshape(2, 2, -1)).values
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return low.reshape(ends.shape[1:]), high.reshape(ends.shape[1:])

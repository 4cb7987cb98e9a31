"""The value of a formula's tree, and its first two derivatives in one variable.

Derivatives are carried through the tree by the chain rule, in floating point. That costs time
linear in the formula's length, where symbolic derivatives of a typed string can grow without bound.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from barrierlab.arrays import Real
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.tree import Node

Jet = tuple[Real, Real, Real]
_HUGE = 1e100  # past this a square of the slope may overflow, and a reciprocal's slopes are nil


def _raised(base: Real, power: Real) -> Real:
    """base^power. NumPy is twenty times slower on a negative base, so its sign is taken apart."""
    if np.ndim(power) or not math.isfinite(power) or power % 1 or -1 <= power <= 2:
        return np.power(base, power)
    size = np.power(np.abs(base), power)
    return np.copysign(size, base) if power % 2 else size


OPERATIONS: dict[str, Callable[..., Real]] = {
    **{name: function.value for name, function in UNARY.items()},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": _raised},
    **{"max": np.maximum, "min": np.minimum, "where": np.where},
    "<": lambda a, b: 1.0 * np.less(a, b),
    "<=": lambda a, b: 1.0 * np.less_equal(a, b),
    ">": lambda a, b: 1.0 * np.greater(a, b),
    ">=": lambda a, b: 1.0 * np.greater_equal(a, b),
}


def value_of(node: Node, values: Mapping[str, Real]) -> Real:
    """The tree's value, given its variables' by name."""
    if not node.args:
        return np.float64(node.value) if node.kind == "number" else values[node.kind]
    return OPERATIONS[node.kind](*[value_of(arg, values) for arg in node.args])


def _chain(value: Real, first: Real, second: Real, inner: Jet) -> Jet:
    """The jet of g(u), from g's value and derivatives at u and the jet of u."""
    return value, first * inner[1], second * inner[1] ** 2 + first * inner[2]


def _product(a: Jet, b: Jet) -> Jet:
    """The jet of a product, by Leibniz's rule."""
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


def _power(base: Jet, power: float) -> Jet:
    """The jet of a constant power."""
    u = base[0]
    first = power * _raised(u, power - 1) if power != 0 else 0.0
    second = power * (power - 1) * _raised(u, power - 2) if power not in (0, 1) else 0.0
    value, first, second = _chain(_raised(u, power), first, second, base)
    if power < 0 and np.any(huge := np.abs(u) > _HUGE):
        # As in 1/(1 + exp(u)) far from its step, where the chain rule gives zero times infinity.
        return value, np.where(huge, 0.0, first), np.where(huge, 0.0, second)
    return value, first, second


def _branch(value: Real, first: Real, a: Jet, b: Jet) -> Jet:
    """A jet with the derivatives of a where `first` holds, and elsewhere those of b."""
    return value, np.where(first, a[1], b[1]), np.where(first, a[2], b[2])


def jet_of(node: Node, values: Mapping[str, Real], variable: str) -> Jet:
    """The tree's value and its first two derivatives in `variable`."""
    if variable not in node.leaves:
        return value_of(node, values), 0.0, 0.0
    if not node.args:
        return values[variable], 1.0, 0.0
    a, *rest = (jet_of(arg, values, variable) for arg in node.args)
    value = OPERATIONS[node.kind](a[0], *(jet[0] for jet in rest))
    if not rest:
        return _chain(value, *UNARY[node.kind].slopes(a[0], value), a)
    b = rest[0]
    match node.kind:
        case "+" | "-":
            return value, OPERATIONS[node.kind](a[1], b[1]), OPERATIONS[node.kind](a[2], b[2])
        case "*":
            return _product(a, b)
        case "/":
            return _product(a, _power(b, -1.0))
        case "^" if node.args[1].kind == "number":
            return _power(a, node.args[1].value)
        case "^":
            logarithm = _chain(np.log(a[0]), *UNARY["log"].slopes(a[0], None), a)
            return _chain(value, value, value, _product(b, logarithm))
        case "max" | "min":
            return _branch(value, value == a[0], a, b)
        case "where":
            return _branch(value, a[0], b, rest[1])
    return value, 0.0, 0.0  # a comparison

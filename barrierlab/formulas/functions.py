"""The functions of one argument that a formula may use. A new one is a line in `UNARY`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from barrierlab.arrays import Real
from barrierlab.formulas.tree import ONE, Node, constant

Slopes = Callable[[Real, Real], tuple[Real, Real]]


@dataclass(frozen=True)
class Unary:
    """`slopes` gives the first and second derivative, from the argument u and the value v.

    The function is infinite where `pole` of its argument is zero, and is finite but has no slope
    where `cusp` of it is.
    """

    value: Callable[[Real], Real]
    slopes: Slopes
    pole: Callable[[Node], Node] | None = None
    cusp: Callable[[Node], Node] | None = None


def _itself(u: Node) -> Node:
    """u, for a function that is singular at zero."""
    return u


def _applied(function: str) -> Callable[[Node], Node]:
    """The map from u to function(u)."""
    return lambda u: Node(function, (u,))


def _plus_one(u: Node) -> Node:
    """u + 1, for a function that is singular at −1."""
    return Node("+", (u, ONE))


def _square_minus_one(u: Node) -> Node:
    """u² − 1, for a function that is singular at ±1."""
    return Node("-", (Node("^", (u, constant(2.0))), ONE))


def _one_minus_square(u: Real) -> Real:
    """1 − u², without cancellation near ±1."""
    return (1 - u) * (1 + u)


def _normal_pdf(u: Real) -> Real:
    """The standard normal density."""
    return np.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def _erf_slope(u: Real) -> Real:
    """The derivative of erf."""
    return 2 / math.sqrt(math.pi) * np.exp(-u * u)


def _logarithm(value: Callable[[Real], Real], base: float) -> Unary:
    """The entry of the logarithm to this base."""
    scale = math.log(base)
    return Unary(value, lambda u, v: (1 / (scale * u), -1 / (scale * u * u)), pole=_itself)


UNARY = {
    "neg": Unary(np.negative, lambda u, v: (-1.0, 0.0)),
    "abs": Unary(np.abs, lambda u, v: (np.where(u < 0, -1.0, 1.0), 0.0)),
    "sign": Unary(np.sign, lambda u, v: (0.0, 0.0)),
    "sqrt": Unary(np.sqrt, lambda u, v: (0.5 / v, -0.25 / (u * v)), cusp=_itself),
    "cbrt": Unary(np.cbrt, lambda u, v: (1 / (3 * v * v), -2 / (9 * u * v * v)), cusp=_itself),
    "exp": Unary(np.exp, lambda u, v: (v, v)),
    "expm1": Unary(np.expm1, lambda u, v: (np.exp(u), np.exp(u))),
    "log": _logarithm(np.log, math.e),
    "log2": _logarithm(np.log2, 2),
    "log10": _logarithm(np.log10, 10),
    "log1p": Unary(np.log1p, lambda u, v: (1 / (1 + u), -1 / (1 + u) ** 2), _plus_one),
    "sin": Unary(np.sin, lambda u, v: (np.cos(u), -v)),
    "cos": Unary(np.cos, lambda u, v: (-np.sin(u), -v)),
    "tan": Unary(np.tan, lambda u, v: (1 + v * v, 2 * v * (1 + v * v)), _applied("cos")),
    "cot": Unary(
        lambda u: 1 / np.tan(u), lambda u, v: (-1 - v * v, 2 * v * (1 + v * v)), _applied("sin")
    ),
    "sec": Unary(
        lambda u: 1 / np.cos(u), lambda u, v: (v * np.tan(u), 2 * v**3 - v), _applied("cos")
    ),
    "csc": Unary(
        lambda u: 1 / np.sin(u), lambda u, v: (-v / np.tan(u), 2 * v**3 - v), _applied("sin")
    ),
    "sinh": Unary(np.sinh, lambda u, v: (np.cosh(u), v)),
    "cosh": Unary(np.cosh, lambda u, v: (np.sinh(u), v)),
    "tanh": Unary(np.tanh, lambda u, v: (1 - v * v, -2 * v * (1 - v * v))),
    "coth": Unary(lambda u: 1 / np.tanh(u), lambda u, v: (1 - v * v, 2 * (v**3 - v)), _itself),
    "sech": Unary(lambda u: 1 / np.cosh(u), lambda u, v: (-v * np.tanh(u), v - 2 * v**3)),
    "csch": Unary(lambda u: 1 / np.sinh(u), lambda u, v: (-v / np.tanh(u), v + 2 * v**3), _itself),
    "asin": Unary(
        np.arcsin,
        lambda u, v: (_one_minus_square(u) ** -0.5, u * _one_minus_square(u) ** -1.5),
        None,
        _square_minus_one,
    ),
    "acos": Unary(
        np.arccos,
        lambda u, v: (-(_one_minus_square(u) ** -0.5), -u * _one_minus_square(u) ** -1.5),
        None,
        _square_minus_one,
    ),
    "atan": Unary(np.arctan, lambda u, v: (1 / (1 + u * u), -2 * u / (1 + u * u) ** 2)),
    "asinh": Unary(np.arcsinh, lambda u, v: (1 / np.cosh(v), -u / np.cosh(v) ** 3)),
    "acosh": Unary(
        np.arccosh, lambda u, v: (1 / np.sinh(v), -u / np.sinh(v) ** 3), None, _square_minus_one
    ),
    "atanh": Unary(
        np.arctanh,
        lambda u, v: (1 / _one_minus_square(u), 2 * u / _one_minus_square(u) ** 2),
        _square_minus_one,
    ),
    "erf": Unary(special.erf, lambda u, v: (_erf_slope(u), -2 * u * _erf_slope(u))),
    "erfc": Unary(special.erfc, lambda u, v: (-_erf_slope(u), 2 * u * _erf_slope(u))),
    "ndtr": Unary(special.ndtr, lambda u, v: (_normal_pdf(u), -u * _normal_pdf(u))),
    "normpdf": Unary(_normal_pdf, lambda u, v: (-u * v, (u * u - 1) * v)),
    "expit": Unary(special.expit, lambda u, v: (v * (1 - v), v * (1 - v) * (1 - 2 * v))),
}

_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Every accepted spelling, in small letters. The parser rewrites those that are not in `UNARY`.
SPELLINGS = (
    {name: name for name in UNARY if name != "neg"}
    | {name: name for name in "max min pow square clip where heaviside".split()}
    | {f"arc{name}": f"a{name}" for name in _INVERSES}
    | {"ln": "log", "fabs": "abs", "absolute": "abs", "sgn": "sign", "sigmoid": "expit"}
    | {"power": "pow", "maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min"}
    | dict.fromkeys("norm.cdf normcdf norm_cdf normal_cdf ncdf pnorm".split(), "ndtr")
    | dict.fromkeys("norm.pdf norm_pdf dnorm".split(), "normpdf")
)

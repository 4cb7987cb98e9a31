"""LaTeX for a parsed formula. It is built from the checked tree, so no typed text reaches it."""

import math
import operator
from functools import lru_cache
from typing import Any

from barrierlab.problem.parser import Node

_SYMBOLS = {"high": r"\max X", "low": r"\min X"}
_OPERATIONS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}
_SMOOTH = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "exp", "log", "sqrt")
_MOST_NODES = 24


def _expression(node: Node, state: str) -> Any:
    import sympy

    if node.kind == "number":
        named = {math.pi: sympy.pi, math.e: sympy.Symbol("e")}
        # As a symbol, a number is printed as typed and SymPy never tries to evaluate it.
        return named.get(node.value, sympy.Symbol(number(node.value)))
    if not node.args:
        return sympy.Symbol(_SYMBOLS.get(node.kind, state))
    args = [_expression(arg, state) for arg in node.args]
    a, b = args[0], args[-1]
    match node.kind:
        case "+":
            return sympy.Add(a, b, evaluate=False)
        case "-":
            return sympy.Add(a, sympy.Mul(-1, b, evaluate=False), evaluate=False)
        case "neg":
            return sympy.Mul(-1, a, evaluate=False)
        case "*" if node.args[1].kind == "number" or _starts_with_number(node.args[1]):
            return sympy.Mul(a, sympy.Symbol(r"{\,\cdot\,}"), b, evaluate=False)
        case "*":
            return sympy.Mul(a, b, evaluate=False)
        case "^" if node.args[0].kind == "/":
            bracketed = sympy.Symbol(rf"{{\left({sympy.latex(a)}\right)}}")
            return sympy.Pow(bracketed, b, evaluate=False)
        case "^":
            return sympy.Pow(a, b, evaluate=False)
    texts = [sympy.latex(arg, order="none") for arg in args]
    return sympy.Symbol(_enclosed(node.kind, texts))


def _starts_with_number(node: Node) -> bool:
    return node.kind == "number" or (node.kind in "*^" and _starts_with_number(node.args[0]))


def _enclosed(kind: str, texts: list[str]) -> str:
    a, b = texts[0], texts[-1]
    relation = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge"}.get(kind)
    if relation:
        return rf"{{\mathbf{{1}}\{{{a} {relation} {b}\}}}}"
    special = {"/": rf"{{\frac{{{a}}}{{{b}}}}}", "sqrt": rf"{{\sqrt{{{a}}}}}", "abs": rf"{{|{a}|}}"}
    return special.get(kind, rf"{{\operatorname{{{kind}}}\left({', '.join(texts)}\right)}}")


def number(value: float) -> str:
    """A number in LaTeX, to six digits."""
    digits, _, exponent = f"{value:.6g}".partition("e")
    return rf"{{({digits} \times 10^{{{int(exponent)}}})}}" if exponent else digits


@lru_cache(maxsize=256)
def typeset(node: Node, state: str = "X") -> str:
    import sympy

    return str(sympy.latex(_expression(node, state), order="none"))


def _size(node: Node) -> int:
    """The count of nodes, made large by anything that is not worth differentiating."""
    plain = node.kind in (*_OPERATIONS, *_SMOOTH, "number", "x")
    plain = plain and not (node.kind == "^" and node.args[0].kind == "^")
    return (1 if plain else _MOST_NODES) + sum(_size(arg) for arg in node.args)


def _live(node: Node, x: Any) -> Any:
    import sympy

    if node.kind == "number":
        small = node.value.is_integer() and abs(node.value) <= 9
        return sympy.Integer(int(node.value)) if small else sympy.Float(node.value, 4)
    if not node.args:
        return x
    function = _OPERATIONS.get(node.kind) or getattr(sympy, node.kind)
    return function(*(_live(arg, x) for arg in node.args))


@lru_cache(maxsize=64)
def typeset_unit(drift: Node, diffusion: Node) -> tuple[str, str] | None:
    """alpha and its derivative, for formulas short and smooth enough to make that worth reading."""
    import sympy

    if _size(drift) + _size(diffusion) >= _MOST_NODES:
        return None
    x = sympy.Symbol("X")
    try:
        mu, sigma = _live(drift, x), _live(diffusion, x)
        alpha = mu / sigma - sigma.diff(x) / 2
        texts = sympy.latex(alpha), sympy.latex(sigma * alpha.diff(x))
    except (ArithmeticError, ValueError, TypeError):
        return None
    return texts if max(map(len, texts)) < 600 else None

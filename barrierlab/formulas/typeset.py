"""LaTeX for a parsed formula. It is built from the checked tree, so no typed text reaches it."""

import math
import operator
import re
from functools import lru_cache
from typing import Any

from barrierlab.formulas.formula import fold
from barrierlab.formulas.names import GREEK, canonical
from barrierlab.formulas.tree import Node

# How tightly a place binds what stands in it; anything looser is put in brackets.
SUM, SIGNED, FACTOR, BASE = range(4)
_VARIABLES = {"t": "t", "high": r"\max X", "low": r"\min X"}
_RELATIONS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge"}
_FUNCTIONS = {"ndtr": r"\Phi", "log10": r"\log_{10}", "log2": r"\log_{2}"}
_ENCLOSED = {"sqrt": r"\sqrt{#}", "cbrt": r"\sqrt[3]{#}", "abs": r"\left|#\right|"}
# LaTeX has no commands for the capitals that look like Latin ones.
_COMMANDS = {word for word in GREEK.values() if word.islower()} | set(
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()
)
_OPERATIONS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}
# The functions that SymPy knows by the same name, and whose derivatives are short.
_SMOOTH = "sin cos tan cot sinh cosh tanh coth asin acos atan asinh exp log sqrt erf".split()
_MOST_NODES = 24


def _bracketed(text: str, holds: int, binding: int) -> str:
    """The text, in brackets if its precedence `holds` is below the `binding` of its place."""
    return rf"\left({text}\right)" if holds < binding else text


def number(value: float, binding: int = SUM) -> str:
    """A number in LaTeX, to six digits."""
    digits, _, exponent = f"{value:.6g}".partition("e")
    if exponent:
        return rf"{{({digits} \times 10^{{{int(exponent)}}})}}"
    return f"({digits})" if value < 0 and binding > SIGNED else digits


def symbol(name: str) -> str:
    """A parameter's name, with Greek letters and a subscript."""

    def word(text: str) -> str:
        if text in _COMMANDS - {"omicron"}:
            return rf"\{text}"
        return text if len(text) < 2 or text.isdigit() else rf"\mathrm{{{text}}}"

    head, *tail = re.split(r"_+|(?<=[A-Za-z])(?=\d)", canonical(name).rstrip("_"))
    return word(head) + (f"_{{{','.join(map(word, tail))}}}" if tail else "")


def _written(node: Node, state: str) -> tuple[str, int]:
    """The LaTeX, and how tightly it holds together."""

    def part(place: int, binding: int = SUM) -> str:
        return _bracketed(*_written(node.args[place], state), binding)

    match node.kind:
        case "number":
            named = {math.pi: r"\pi", math.e: "e"}.get(node.value)
            return named or number(node.value), SIGNED if node.value < 0 else BASE
        case _ if node.name:
            return symbol(node.name), BASE
        case _ if not node.args:
            is_extreme = node.kind in ("high", "low")
            return _VARIABLES.get(node.kind, state), FACTOR if is_extreme else BASE
        case "+" | "-":
            return f"{part(0)} {node.kind} {part(1, FACTOR)}", SUM
        case "neg":
            return f"-{part(0, FACTOR)}", SIGNED
        case "*":
            left, right = part(0, SIGNED), part(1, FACTOR)
            sign = r" \, " if "mathrm" in left else " "
            if re.match(r"\d|\{\(|\\frac\{\d", right):  # digits would run into the left factor
                sign = r" \cdot "
            return left + sign + right, SIGNED if left.startswith("-") else FACTOR
        case "/":
            return rf"\frac{{{part(0)}}}{{{part(1)}}}", FACTOR
        case "^":
            return f"{part(0, BASE)}^{{{part(1)}}}", FACTOR
        case kind if kind in _RELATIONS:
            return rf"\mathbf{{1}}\{{{part(0)} {_RELATIONS[kind]} {part(1)}\}}", FACTOR
        case kind if kind in _ENCLOSED:
            return _ENCLOSED[kind].replace("#", part(0)), FACTOR
    name = _FUNCTIONS.get(node.kind, rf"\operatorname{{{node.kind}}}")
    return rf"{name}\left({', '.join(map(part, range(len(node.args))))}\right)", FACTOR


def typeset(node: Node, state: str = "X", binding: int = SUM) -> str:
    """The tree in LaTeX, with `state` written for x."""
    return _bracketed(*_written(node, state), binding)


def _size(node: Node) -> int:
    """The count of nodes, made large by anything that is not worth differentiating."""
    plain = node.kind in (*_OPERATIONS, *_SMOOTH, "number", "parameter", "x")
    plain = plain and not (node.kind == "^" and node.args[0].kind == "^")
    return (1 if plain else _MOST_NODES) + sum(_size(arg) for arg in node.args)


def _to_sympy(node: Node, x: Any) -> Any:
    """The tree as a SymPy expression in the symbol x."""
    import sympy

    if node.kind == "number":
        small = node.value.is_integer() and abs(node.value) <= 9
        return sympy.Integer(int(node.value)) if small else sympy.Float(node.value, 4)
    if node.kind == "parameter":
        return sympy.Symbol(f"{{{symbol(node.name)}}}")
    if not node.args:
        return x
    function = _OPERATIONS.get(node.kind) or getattr(sympy, node.kind)
    return function(*(_to_sympy(arg, x) for arg in node.args))


@lru_cache(maxsize=64)
def typeset_unit(drift: Node, diffusion: Node) -> tuple[str, str] | None:
    """alpha and its derivative, for formulas short and smooth enough to make that worth reading."""
    drift, diffusion = fold(drift, {}), fold(diffusion, {})
    if _size(drift) + _size(diffusion) >= _MOST_NODES:
        return None
    import sympy

    x = sympy.Symbol("X")
    try:
        mu, sigma = _to_sympy(drift, x), _to_sympy(diffusion, x)
        alpha = mu / sigma - sigma.diff(x) / 2
        texts = sympy.latex(alpha), sympy.latex(sigma * alpha.diff(x))
    except (ArithmeticError, ValueError, TypeError):
        return None
    return texts if max(map(len, texts)) < 600 else None

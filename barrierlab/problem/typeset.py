"""LaTeX for a parsed formula. It is built from the checked tree, so no typed text reaches it."""

import math
from typing import Any

from barrierlab.problem.parser import Node

_SYMBOLS = {"high": r"\max X", "low": r"\min X"}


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


def typeset(node: Node, state: str = "X") -> str:
    import sympy

    return str(sympy.latex(_expression(node, state), order="none"))

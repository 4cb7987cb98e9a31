"""From a formula as people type it to a checked syntax tree.

The text is cut into known tokens, `*` is put where it was implied, and Python's parser builds the
tree. Only whitelisted nodes are copied out of it; nothing is ever executed.
"""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

from barrierlab import limits
from barrierlab.errors import ProblemError, quote, unknown

UNARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "exp", "log", "sqrt", "abs", "sign")
_FUNCTIONS = {name: name for name in (*UNARY, "max", "min")} | {"ln": "log", "arctan": "atan"}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"÷": "/", "π": " pi ", "√": " sqrt ", "≤": "<=", "≥": ">=", "[": "(", "]": ")"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|[a-z_]\w*|\*\*|<=|>=|\S", re.ASCII)


@dataclass(frozen=True)
class Node:
    """An operator or function with its arguments, a `number`, or a variable."""

    kind: str
    args: tuple["Node", ...] = ()
    value: float = 0.0


def _is_number(token: str) -> bool:
    return token[-1] in "0123456789." and token[0] in "0123456789." and token != "."


class _Parser:
    def __init__(self, key: str, text: str, variables: Mapping[str, str]) -> None:
        self.key, self.text, self.variables = key, text, variables

    def refuse(self, reason: str) -> NoReturn:
        raise ProblemError(f"{self.key} {quote(self.text)} {reason}.")

    def tokens(self) -> list[str]:
        text = re.sub(f"[{_RAISED}]+", lambda m: f"^({m[0].translate(_LOWERED)})", self.text)
        text = " ".join(text.translate(_TYPOGRAPHY).lower().split())
        text = re.sub(r"\|([^|]+)\|", r" abs(\1)", text)
        found = ["**" if token == "^" else token for token in _TOKEN.findall(text)]
        names = [*self.variables, *_FUNCTIONS, *_CONSTANTS]
        for token in found:
            if token[0].isascii() and (token[0].isalpha() or token[0] == "_"):
                if token not in names:
                    raise unknown(f"name in {self.key}", token, names)
            elif not _is_number(token) and token not in "** <= >= + - * / ( ) , < >".split():
                self.refuse(f"has the character {quote(token)}: use numbers, names and + - * / ^")
        return found

    def is_value(self, token: str) -> bool:
        return _is_number(token) or token in self.variables or token in _CONSTANTS

    def bracket_calls(self, tokens: list[str]) -> list[str]:
        """`sin x` becomes `sin(x)`, where nothing else can be meant."""
        out: list[str] = []
        for place, token in enumerate(tokens):
            after = tokens[place + 1] if place + 1 < len(tokens) else ")"
            if out and out[-1] in _FUNCTIONS and token != "(":
                if not self.is_value(token) or after not in ("+", "-", ")", ","):
                    self.refuse(f"needs brackets after {out[-1]}: write {out[-1]}(…)")
                out += ["(", token, ")"]
            else:
                out.append(token)
        return out

    def source(self) -> str:
        """Python's spelling, with implied products written out."""
        out: list[str] = []
        last_operator = [""]  # one for each open bracket
        for token in self.bracket_calls(self.tokens()):
            ended = bool(out) and (out[-1] == ")" or self.is_value(out[-1]))
            if ended and (token == "(" or token in _FUNCTIONS or self.is_value(token)):
                if _is_number(token) and out[-1] != ")":
                    self.refuse(f"lacks an operator before {token}: write * or ^ there")
                bare_power = last_operator[-1] == "**" and _is_number(out[-1]) and token != "("
                if last_operator[-1] == "/" or (bare_power and token not in _FUNCTIONS):
                    self.refuse("can be read in two ways: add brackets, as in 1/(2x) or e^(2x)")
                out.append("*")
                last_operator[-1] = "*"
            if token == "(":
                last_operator.append("")
                if len(last_operator) > limits.FORMULA_DEPTH:
                    self.refuse(f"nests deeper than {limits.FORMULA_DEPTH} levels: simplify it")
            elif token == ")":
                last_operator = last_operator[:-1] or [""]
            elif ended and token in ("+", "-", "*", "/", "**", ",", "<", ">", "<=", ">="):
                last_operator[-1] = token
            if _is_number(token) and not math.isfinite(float(token)):
                self.refuse("has a number too large to compute with: make it smaller")
            out.append(repr(float(token)) if _is_number(token) else token)
        return " ".join(out)

    def copy(self, node: ast.expr, depth: int) -> Node:
        # A long sum is deep only in the tree, so the limit here is wider than on brackets.
        if depth > 3 * limits.FORMULA_DEPTH:
            self.refuse("nests too deeply: simplify it")

        def build(kind: str, *parts: ast.expr) -> Node:
            return Node(kind, tuple(self.copy(part, depth + 1) for part in parts))

        match node:
            case ast.Constant(value=float(value)):
                return Node("number", value=value)
            case ast.Name(id=name) if name in _CONSTANTS:
                return Node("number", value=_CONSTANTS[name])
            case ast.Name(id=name) if name in self.variables:
                return Node(self.variables[name])
            case ast.UnaryOp(op=ast.UAdd()):
                return self.copy(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return build("neg", node.operand)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return build(_OPERATORS[type(node.op)], node.left, node.right)
            case ast.Compare(ops=[op]) if type(op) in _COMPARISONS:
                return build(_COMPARISONS[type(op)], node.left, *node.comparators)
            case ast.Compare():
                self.refuse("chains comparisons: multiply them, as in (1 < x) * (x < 2)")
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                count = 1 if _FUNCTIONS[name] in UNARY else 2
                if len(node.args) != count:
                    self.refuse(f"must give {name} {count} argument(s); decimals take a point")
                return build(_FUNCTIONS[name], *node.args)
            case ast.Tuple(elts=[_, *_]):
                self.refuse("has a stray comma: write decimals with a point, as in 0.25")
        self.refuse("is not a formula: check its operators and brackets")


def parse(key: str, text: str, variables: Mapping[str, str]) -> Node:
    """The tree of `text`. `variables` maps each accepted spelling to its proper name."""
    parser = _Parser(key, text, variables)
    if len(text) > limits.FORMULA_CHARACTERS:
        parser.refuse(f"is over the limit of {limits.FORMULA_CHARACTERS} characters: shorten it")
    if not text.strip():
        raise ProblemError(f"{key} is empty: type a formula, such as 1 - x^2.")
    source = parser.source()
    try:
        tree = ast.parse(source, mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        tree = None
    if tree is None:
        parser.refuse("is not a formula: check its operators and brackets")
    return parser.copy(tree.body, 0)

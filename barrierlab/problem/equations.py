"""The fields of a system: its equations as a paper writes them, and their noises' correlation.

An equation is parsed like any formula, with dt and each dW as further variables. Its right side
must be linear in those, and their coefficients are the drift and the noise.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.algebra import unparse
from barrierlab.formulas.formula import Formula, bind_formula
from barrierlab.formulas.functions import SPELLINGS
from barrierlab.formulas.names import LETTERS, NOT_FINITE, Scope, canonical, plain_letters
from barrierlab.formulas.parser import parse
from barrierlab.formulas.tokens import Token
from barrierlab.formulas.tree import ONE, ZERO, Node
from barrierlab.problem.dates import entries_of
from barrierlab.problem.fields import FieldValue, Number, Text
from barrierlab.problem.parametrised import collect_missing
from barrierlab.problem.remedies import FieldSource

KEY = "model.equations"
CIRCLE = re.compile(r"[∘○◦]|\bo(?=\s+dW)")  # marks a Stratonovich integral
_SAMPLE = "dS = mu*S*dt + sigma*S*dW"
# dS, dS_t, dS(t), dS/S, tau*dv and dx/dt
_LEFT = re.compile(
    rf"(?:(?P<factor>.+?)(?:\s*[*·×]\s*|\s+|(?<=[^\0-\x7f])))??d ?(?P<name>[{LETTERS}]\w*?)"
    r"(?:_t|\(t\))?(?:\s*/\s*(?P<divisor>.+))?"
)
_NOISE = re.compile(r"dW_?(\d*)(?:_t)?")
_OTHER_NOISE = re.compile(r"d(?:[BZ]_?\d*(?:_t)?|W_?[A-Za-z]\w*)")
_RESERVED = ("t", "high", "low", *NOT_FINITE, *SPELLINGS)
_ROUNDING = 1e-12  # an eigenvalue or an asymmetry of this size is that of a sound matrix


class Equation(NamedTuple):
    """d`name` = Σ coefficient × differential. `terms` has them by "dt", "dW1" and so on."""

    text: str
    name: str
    terms: dict[str, Node]
    source: FieldSource


class _EquationSource(FieldSource):
    """One side of an equation. Its errors quote the whole line, which `key` holds."""

    @property
    def subject(self) -> str:
        return self.key

    def state_token(self, name: str) -> Token | None:
        if name == "dt":
            return Token("variable", name, name)
        if noise := _NOISE.fullmatch(name):
            if not 0 < (number := int(noise[1] or 1)) <= limits.NOISES:
                self.refuse(f"has {name}: number the noises from dW1 to dW{limits.NOISES}")
            return Token("variable", name, f"dW{number}")
        if (token := super().state_token(name)) or canonical(name) in self.declared:
            return token
        if name.startswith("d") and super().state_token(name[1:]):
            self.refuse(f"has {name} on its right: put the right side of its equation in its place")
        if _OTHER_NOISE.fullmatch(name):
            self.refuse(f"has {name}: if it is a noise, name the noises dW1, dW2 and so on")
        return None


def _differentials(node: Node) -> list[str]:
    return [one.kind for one in node.walk() if not one.args and one.kind.startswith("d")]


def _refuse_nonlinear(source: FieldSource, node: Node) -> NoReturn:
    found = _differentials(node)
    if node.kind == "sqrt" and found == ["dt"]:
        source.refuse("has sqrt(dt): write dW for the whole of sqrt(dt) times a normal")
    if node.kind == "^" and node.args[0].kind.startswith("dW"):
        source.refuse(
            f"has {unparse(node)}, a product of two noises: for a square write dt, and for a "
            "second noise write dW2"
        )
    if node.kind == "*" and "dt" not in found:
        source.refuse(
            f"has {unparse(node)}, a product of two noises: give each a term of its own. Their "
            "correlation belongs in model.correlation"
        )
    source.refuse(
        f"has {unparse(node)}: each term must be a formula times one dt or one dW, as in {_SAMPLE}"
    )


def _terms(source: FieldSource, node: Node) -> dict[str, Node]:
    """The coefficient of each differential, and under "" the part that has none."""
    if not _differentials(node):
        return {"": node}
    if not node.args:
        return {node.kind: ONE}
    if node.kind not in ("+", "-", "neg", "*", "/"):
        _refuse_nonlinear(source, node)
    first, second = _terms(source, node.args[0]), _terms(source, node.args[-1])
    if node.kind == "neg":
        return {key: Node("neg", (term,)) for key, term in first.items()}
    if node.kind in "+-":
        for key, term in second.items():
            alone = term if node.kind == "+" else Node("neg", (term,))
            first[key] = Node(node.kind, (first[key], term)) if key in first else alone
        return first

    def joined(a: Node, b: Node) -> Node:
        return a if b == ONE else b if (a, node.kind) == (ONE, "*") else Node(node.kind, (a, b))

    if set(second) == {""}:
        return {key: joined(term, second[""]) for key, term in first.items()}
    if set(first) == {""} and node.kind == "*":
        return {key: joined(first[""], term) for key, term in second.items()}
    _refuse_nonlinear(source, node)


def _sides(line: str) -> tuple[re.Match[str], str]:
    left, _, right = plain_letters(line).partition("=")
    found = _LEFT.fullmatch(left.strip())
    if not found or not right.strip() or "=" in right.replace("<=", "").replace(">=", ""):
        raise ProblemError(
            f"{KEY} has {quote(line)}, which is no equation for one variable: write it like "
            f"{_SAMPLE}, one a line. Numbers belong under [parameters], and starts under x0."
        )
    return found, CIRCLE.sub("*", right)


def variables_of(lines: tuple[str, ...]) -> tuple[str, ...]:
    """The variables' names as they were typed, in the order of their equations."""
    names: list[str] = []
    for line in lines:
        name = _sides(line)[0]["name"]
        if name in _RESERVED or _NOISE.fullmatch(f"d{name}") or len(name) > limits.NAME_CHARACTERS:
            raise ProblemError(
                f"{KEY} {quote(line)} cannot call its variable {quote(name)}, which has another "
                "meaning here: rename it. Time is t, and the noises need no equations."
            )
        if canonical(name) in map(canonical, names):
            raise ProblemError(f"{KEY} {quote(line)} is a second equation for {name}: keep one.")
        names.append(name)
    return tuple(names)


@lru_cache(maxsize=64)
def parse_equations(
    lines: tuple[str, ...], declared: frozenset[str], lenient: bool = False
) -> tuple[Equation, ...]:
    """The equations with their parameters still by name."""
    names, equations = variables_of(lines), []
    for line, name in zip(lines, names, strict=True):
        left, right = _sides(line)
        key = f"{KEY} {quote(line)}"
        side = partial(_EquationSource, key, variables=("x", "t"), declared=declared, state=names)
        tree = parse(source := side(right, lenient=lenient))
        for part, operator in (("divisor", "*"), ("factor", "/")):
            if left[part]:
                tree = Node(operator, (tree, parse(side(left[part], lenient=lenient))))
        terms = _terms(source, tree)
        if (bare := terms.pop("", ZERO)) != ZERO:
            source.refuse(
                f"has the term {unparse(bare)}, with no dt or dW: multiply a drift by dt, and a "
                "noise by dW"
            )
        equations.append(Equation(line, name, dict(sorted(terms.items())), source))
    return tuple(equations)


def bind_equation(equation: Equation, scope: Scope) -> dict[str, Formula]:
    """Its coefficients with the parameters filled in."""
    bound = collect_missing(
        partial(bind_formula, equation.source, tree, scope) for tree in equation.terms.values()
    )
    return dict(zip(equation.terms, bound, strict=True))


@dataclass(frozen=True)
class Equations(Text):
    """A list of equations, or a text that has one on each line or between semicolons."""

    def read(self, key: str, value: object) -> Any:
        entries = entries_of(value) if str(value).lstrip().startswith(("[", "(")) else None
        entries = [value] if entries is None else entries
        if not all(isinstance(entry, str) for entry in entries):
            raise ProblemError(f'{key} must be a list of equations in quotes, as ["{_SAMPLE}"].')
        lines = [part.strip(" \t,\"'") for text in entries for part in re.split(r"[;\r\n]", text)]
        if not 0 < len(found := tuple(filter(None, lines))) <= limits.VARIABLES:
            raise ProblemError(
                f"{key} has {len(found)} equations: give 1 to {limits.VARIABLES}, such as "
                f"{_SAMPLE}."
            )
        return found

    def texts(self, value: object) -> list[str]:
        return list(self.read(KEY, value))

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        lines = self.read(key, value)
        if not scope.complete:  # its form is checked at once, and its names by its problem
            parse_equations(lines, scope.names, lenient=True)
            return FieldValue(lines)
        equations = parse_equations(lines, scope.names)
        bound = collect_missing(partial(bind_equation, one, scope) for one in equations)
        formulas = [formula for terms in bound for formula in terms.values()]
        return FieldValue(lines, tuple(formulas) or (Formula(ZERO, ZERO),))  # none means unbound


@dataclass(frozen=True)
class Correlation(Number):
    """A number, or a matrix as a list of rows. Each entry may be a formula."""

    low: float = -1.0
    high: float = 1.0

    @staticmethod
    def _rows(value: object) -> list[list[Any]] | None:
        if isinstance(value, Mapping) or (rows := entries_of(value)) is None:
            return None
        return [entries_of(row) or [row] for row in rows]

    def texts(self, value: object) -> list[str]:
        entries = [entry for row in self._rows(value) or [[value]] for entry in row]
        return [text for entry in entries for text in Number.texts(self, entry)]

    def written(self, value: object) -> Any:
        each = Number(self.label).written
        rows = self._rows(value)
        return each(value) if rows is None else tuple(tuple(map(each, row)) for row in rows)

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        if (rows := self._rows(value)) is None:
            return super().evaluate(key, value, scope)
        size = len(rows)
        if not 0 < size <= limits.NOISES or any(len(row) != size for row in rows):
            raise ProblemError(
                f"{key} must be one number, or a square matrix with a row for each noise, as "
                f"[[1, 0.5], [0.5, 1]], not {quote(value)}."
            )
        each = partial(Number(self.label).evaluate, key)
        found = collect_missing(partial(each, entry, scope) for row in rows for entry in row)
        matrix = np.reshape([one.value for one in found], (size, size))
        if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
            fault = "its diagonal is not all 1. Put a noise's size in its equation"
        elif np.abs(matrix - matrix.T).max() > _ROUNDING:
            fault = "it is not symmetric. Write each correlation on both sides of the diagonal"
        elif (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
            fault = (
                f"it is not positive semidefinite (an eigenvalue is {least:.3g}), so no noises "
                "have these correlations at once. Move some of them towards 0"
            )
        else:
            formulas = tuple(formula for one in found for formula in one.formulas)
            return FieldValue(tuple(map(tuple, matrix.tolist())), formulas)
        raise ProblemError(f"{key} is no correlation matrix: {fault}.")

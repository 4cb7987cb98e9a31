"""The times and levels at which a problem's formulas switch or peak, and how a number moves them.

They are the zeros of parts of a formula's tree. A pulse exp(-((t - c)/w)^2) is found by the zero
of t - c, however small w is. The trees are taken as typed, so that two problems that differ in a
parameter have the same nodes, and the same landmarks in the same order.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array, Real
from barrierlab.formulas.formula import SWITCHES, fold, read_formula, switch_of, zeros
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.jets import value_of
from barrierlab.formulas.names import Scope, canonical
from barrierlab.formulas.tree import Node, state_kinds
from barrierlab.problem.problem import Problem

_STATE = frozenset({"x", "high", "low", *state_kinds(limits.VARIABLES)})
_CELLS = 2048  # in which zeros are sought, as for the steps of a formula in t
_NEWTON_STEPS = 3  # from a zero of one problem to that of a nearby one
_SECANT = 1e-6  # of the range: the distance over which a slope is taken
_CAN_VANISH = ("+", "-", "sin", "cos", "log")  # any other zero is one of an argument


def variable_of(node: Node) -> str:
    """ "t", "x", "both", or "" for a constant. Extremes and a system's variables count as x."""
    in_t, in_x = "t" in node.leaves, bool(_STATE & node.leaves)
    return "both" if in_t and in_x else "t" if in_t else "x" if in_x else ""


def nonlinear_parts(trees: Iterable[Node]) -> Iterator[Node]:
    """Each smooth function applied in them, and the reciprocal of each divisor."""
    for node in (node for tree in trees for node in tree.walk()):
        if node.kind == "/":
            yield Node("^", (node.args[1], Node("number", value=-1.0)))
        elif node.kind == "^" or (node.kind in UNARY and node.kind not in ("neg", *SWITCHES)):
            yield node


def switches(trees: Iterable[Node], variable: str) -> list[Node]:
    """The distinct steps and kinks in these trees that depend on just this variable."""
    nodes = (node for tree in trees for node in tree.walk() if node.kind in SWITCHES)
    return list(dict.fromkeys(node for node in nodes if variable_of(node) == variable))


@dataclass(frozen=True)
class ParsedFormulas:
    """A problem's formulas as typed, and their values with its parameters."""

    problem: Problem

    @cached_property
    def _values(self) -> dict[str, float]:
        """The value of each name that a formula may use."""
        problem = self.problem
        named = {canonical(name): value for name, value in problem.parameters.items()}
        start = {"x0": problem.x0} if isinstance(problem.x0, float) else {}
        return {"T": problem.horizon} | start | named

    def of(self, *sections: str) -> list[Node]:
        """Those of the model, the barrier or the payoff."""
        parts = (getattr(self.problem, name) if name else self.problem for name in sections)
        entries = (entry for part in parts for entry in part.typed.entries.values())
        return [formula.typed for entry in entries for formula in entry.formulas]

    @cached_property
    def every(self) -> list[Node]:
        """All of them, with those that define parameters."""
        scope = Scope.of(self._values, complete=True)
        texts = (
            text for text in self.problem.parameter_table.typed.values() if isinstance(text, str)
        )
        named = [read_formula("parameters", text, (), scope).typed for text in texts]
        return [*self.of("", "model", "barrier", "payoff"), *named]

    def __call__(self, node: Node, t: Real = 0.0, x: Real = 0.0) -> Array:
        with np.errstate(all="ignore"):
            value = value_of(fold(node, self._values), {"t": t} | dict.fromkeys(_STATE, x))
        return np.asarray(value, dtype=float)

    def along(self, node: Node, points: Array) -> Array:
        """A node in one variable."""
        return np.broadcast_to(self(node, points, points), points.shape)


@dataclass(frozen=True)
class Landmarks:
    """The zeros of some nodes in one variable, within a range of this `width`."""

    found: tuple[tuple[Node, Array], ...]
    width: float

    @classmethod
    def _of(
        cls, trees: ParsedFormulas, nodes: Iterable[Node], low: float, high: float
    ) -> "Landmarks":
        """The zeros of these nodes from `low` to `high`."""
        grid, found = np.linspace(low, high, _CELLS + 1), []
        for node in dict.fromkeys(nodes):
            if trees.along(node, grid).any():
                found.append((node, zeros(lambda z, n=node: trees.along(n, z), grid)))  # type: ignore[misc]
        return cls(tuple(found), high - low)

    @classmethod
    def breaks(
        cls, trees: ParsedFormulas, among: list[Node], variable: str, low: float, high: float
    ) -> "Landmarks":
        """Where these formulas have a step or a kink."""
        return cls._of(trees, map(switch_of, switches(among, variable)), low, high)

    @classmethod
    def centres(cls, trees: ParsedFormulas, variable: str, low: float, high: float) -> "Landmarks":
        """Where a formula may have a smooth pulse or step."""
        inner = (node for part in nonlinear_parts(trees.every) for node in part.walk())
        nodes = (n for n in inner if n.kind in _CAN_VANISH and variable_of(n) == variable)
        return cls._of(trees, nodes, low, high)

    @property
    def points(self) -> Array:
        """All the zeros, node by node."""
        return np.concatenate([np.empty(0), *(points for _, points in self.found)])

    def moved_to(self, trees: ParsedFormulas) -> Array:
        """Where they are in a nearby problem, by Newton's method."""
        moved, step = [np.empty(0)], _SECANT * self.width
        for node, points in self.found:
            for _ in range(_NEWTON_STEPS):
                below, value, above = trees.along(node, points + step * np.c_[[-1, 0, 1]])
                with np.errstate(all="ignore"):
                    shift = 2 * step * value / (above - below)
                points = points - np.where(np.abs(shift) < self.width, shift, 0)
            moved.append(points)
        return np.concatenate(moved)

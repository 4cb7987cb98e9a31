"""The rectangle in which a path of two variables has not hit, at each time.

The region is a rectangle if each branch of the monitored formula reads one variable, as those of
S, min(x, y) and max(|x|, |y|) do. Each branch then bounds its variable on one side, or on two.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.algebra import substitute
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.tree import Node, reads_state
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.vector import Branch, VectorForm

OPEN = np.array([[-np.inf, np.inf]] * 2)
_NO_RECTANGLE = (
    "The solver needs a barrier that leaves a rectangle, such as one on a variable or on a min or "
    "max of the two. Compare methods instead."
)


@dataclass(frozen=True)
class Rectangle:
    """`ends` has a row for each variable, and `upper` says which of them are the upper barrier."""

    ends: Array
    upper: Array


def along(tree: Node, form: VectorForm, axis: int) -> Formula:
    """A formula of one variable, as one in x."""
    tree = substitute(tree, {form.kinds[axis]: Node("x")})
    return Formula(tree, tree)


@cache
def _interval(
    formula: Formula, level: float, sign: int, grid: tuple[float, ...]
) -> tuple[float, float]:
    """Where sign × (formula − level) is negative, if that is one interval."""
    gap = Node("-", (formula.tree, Node("number", value=level)))
    points = np.array(grid)
    roots = Formula(gap, gap).zeros(points)
    edges = np.concatenate([points[:1], roots[(roots > grid[0]) & (roots < grid[-1])], points[-1:]])
    inside = np.flatnonzero(sign * (formula((edges[:-1] + edges[1:]) / 2) - level) < 0)
    if inside.size != 1:
        raise NotApplicable(_NO_RECTANGLE, place="barrier.on")
    edges[[0, -1]] = -np.inf, np.inf
    return edges[inside[0]], edges[inside[0] + 1]


def _bounds(
    form: VectorForm, branch: Branch, level: float, sign: int, t: float
) -> tuple[int, Array]:
    """The variable that a branch reads, and its range without a hit."""
    axes = [i for i, kind in enumerate(form.kinds) if branch.formula.uses(kind)]
    if len(axes) != 1 or axes[0] not in branch.slopes:
        raise NotApplicable(_NO_RECTANGLE, place="barrier.on")
    axis, origin, time = axes[0], np.zeros(len(form.names)), np.float64(t)
    formula = along(branch.formula.tree, form, axis)
    if formula.degree == 1 and not reads_state(branch.slopes[axis].tree):
        slope = branch.gradient(time, origin)[axis]
        if slope and np.isfinite(end := (level - branch(time, origin)) / slope):
            return axis, np.array([-np.inf, end] if sign * slope > 0 else [end, np.inf])
        raise NotApplicable(_NO_RECTANGLE, place="barrier.on")
    grid = np.unique(form.search_grid(axis).clip(*form.bounds.get(axis, OPEN[0])))
    return axis, np.array(_interval(formula.at(t), level, sign, tuple(grid)))


def rectangle_at(problem: Problem, levels: tuple[Array, Array], t: float) -> Rectangle:
    """For these levels of the monitored formula, at this time."""
    form, ends, upper = problem.vector, OPEN.copy(), np.zeros((2, 2), bool)
    for side, level, sign in zip(SIDES, map(float, levels), (-1, 1), strict=True):
        for branch in form.branches[side] if np.isfinite(level) else ():
            axis, (low, high) = _bounds(form, branch, level, sign, t)
            upper[axis, [low > ends[axis, 0], high < ends[axis, 1]]] = sign > 0
            ends[axis] = max(low, ends[axis, 0]), min(high, ends[axis, 1])
    return Rectangle(ends, upper)

"""Where to draw a hit that happened between two points of a picture."""

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.problem import Problem

_INSTANT = 1e-9  # of the horizon


def levels_around(problem: Problem, times: Array) -> tuple[Array, Array]:
    """At a step of a level, its inner side: a step inward hits the paths that it passes."""
    gaps = _INSTANT * problem.horizon * np.array([[-1], [1]])
    lower, upper = problem.levels_at(np.clip(times + gaps, 0, problem.horizon))
    return lower.max(axis=0), upper.min(axis=0)


def at_barrier(x: Real, lower: Real, upper: Real) -> Array:
    """A point that is inside moves to the nearer barrier, which the path touched on its way."""
    nearer = np.where(x - lower < upper - x, lower, upper)
    return np.where((lower < x) & (x < upper) & np.isfinite(nearer), nearer, x)

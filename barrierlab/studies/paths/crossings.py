"""Where to draw a hit that happened between two points of a picture."""

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import INSTANT
from barrierlab.problem import Problem

POINTS_DRAWN = 384  # on a path: about one for every two pixels


def on_barrier(problem: Problem, times: Array, x: Array) -> Array:
    """Where hits are drawn. Only a date, or a step of a level, finds a path beyond its barrier."""
    gaps = INSTANT * problem.horizon * np.array([[-1], [1]])
    lower, upper = problem.levels_at(np.clip(times + gaps, 0, problem.horizon))
    x = at_barrier(x, lower.max(axis=0), upper.min(axis=0))
    return x if problem.date_times else np.clip(x, lower.min(axis=0), upper.max(axis=0))


def at_barrier(x: Real, lower: Real, upper: Real) -> Array:
    """A point that is inside moves to the nearer barrier, which the path touched on its way."""
    nearer = np.where(x - lower < upper - x, lower, upper)
    return np.where((lower < x) & (x < upper) & np.isfinite(nearer), nearer, x)

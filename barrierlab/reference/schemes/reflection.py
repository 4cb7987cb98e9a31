"""An Euler step that the nearer wall pushes back by its bridge's overshoot (Lépingle, 1995).

It is a Brownian motion with constant drift, reflected at that wall. With distances a at the start
and y at the end, a mean move m and a standard deviation s, its density is that of the paths which
never touch the wall, plus

    2 exp(2my/s²) [ n((y + a + m)/s)/s - (m/s²) N(-(y + a + m)/s) ]

for those that do, where n and N are the standard normal density and distribution function.
"""

import math

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Index
from barrierlab.errors import NotApplicable
from barrierlab.reference.schemes.kernels import StepLaw
from barrierlab.stepping.grid import GridStep

_REACH = 10  # standard deviations from which a step can touch the wall


def _nearer_wall(step: GridStep, move: StepLaw) -> tuple[Array, Array]:
    """For each start: that wall, and the direction away from it."""
    if not move.scheme.gaussian:
        raise NotApplicable(
            "At a wall only Euler's step has an exact mean with the bridge.",
            place="barrier.reflect",
        )
    lower, upper = step.walls
    below = move.x - lower <= upper - move.x
    return np.where(below, lower, upper), np.where(below, 1.0, -1.0)


def untouched(step: GridStep, move: StepLaw, rows: Index, ends: Array) -> Array:
    """The probability that each step's bridge stays off the wall."""
    wall, inward = (part[rows] for part in _nearer_wall(step, move))
    first, last = (np.maximum(inward * (x - wall), 0) for x in (move.x[rows], ends))
    return np.asarray(-np.expm1(-2 * first * last / move.up[rows] ** 2))


def pushed_density(step: GridStep, move: StepLaw, nodes: Array) -> tuple[Index, Index, Array]:
    """The density of the steps that touch the wall: each entry's start, its node and its value."""
    wall, inward = _nearer_wall(step, move)
    start, mean = inward * (move.x - wall), inward * (move.centre - move.x)
    near = np.flatnonzero(start + np.minimum(mean, 0) < _REACH * move.up)
    distances = inward[near, None] * (nodes - wall[near, None])
    place, columns = np.nonzero(distances > 0)
    rows, y = near[place], distances[place, columns]
    a, m, s = start[rows], mean[rows], move.up[rows]
    z, tilt = (y + a + m) / s, 2 * m * y / s**2
    image = np.exp(tilt - z * z / 2) / (s * math.sqrt(2 * math.pi))
    return rows, columns, 2 * (image - m / s**2 * np.exp(tilt + special.log_ndtr(-z)))

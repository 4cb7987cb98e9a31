"""Crank–Nicolson finite differences, for narrow features, steep drifts and long times.

The range between the levels is mapped to [0, 1], which adds the speed of the map to the drift. The
backward equation is carried over a given grid of times. The first two steps are taken as implicit
half steps, which damp the payoff's jump at a level (Rannacher, 1984).
"""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

IMPLICIT, CRANK_NICOLSON = 1.0, 0.5  # the weight of a step's unknown end


def _steps(times):
    """Each step's later time, earlier time and weight, from the horizon back."""
    for count, (later, earlier) in enumerate(pairwise(times[::-1])):
        if count < 2:
            yield later, (later + earlier) / 2, IMPLICIT
            yield (later + earlier) / 2, earlier, IMPLICIT
        else:
            yield later, earlier, CRANK_NICOLSON


def solve(problem, times, cells, reflects=(), source=0.0):
    """The problem's value, plus source × the mean time alive up to the horizon. Nothing is
    discounted. `reflects` names the levels that reflect, which must stand still.
    """
    assert not problem.rate
    z = np.linspace(0, 1, cells + 1)

    def positions(t, z=z):
        return problem.lower(t) + z * (problem.upper(t) - problem.lower(t))

    within_cell = (np.arange(8) - 3.5) / (8 * cells)  # a kink is averaged, to keep second order
    u = problem.payoff(positions(times[-1], z[:, None] + within_cell)).mean(axis=1)
    for later, earlier, weight in _steps(times):
        t, dt = (earlier + later) / 2, later - earlier
        x, speed = positions(t), (positions(later) - positions(earlier)) / dt
        dx = (x[-1] - x[0]) / cells
        first = (problem.drift(t, x) - speed) / (2 * dx)
        second = problem.diffusion(t, x) ** 2 / (2 * dx**2)
        down, middle, up = second - first, -2 * second, second + first
        up[0], down[-1] = 2 * second[0], 2 * second[-1]  # a mirror image beyond each end
        change = middle * u
        change[1:] += down[1:] * u[:-1]
        change[:-1] += up[:-1] * u[1:]
        right = u + (1 - weight) * dt * change + dt * source
        bands = -weight * dt * np.array([np.roll(up, 1), middle, np.roll(down, -1)])
        bands[1] += 1
        if "lower" not in reflects:
            bands[1, 0], bands[0, 1], right[0] = 1, 0, problem.at_hit[0]
        if "upper" not in reflects:
            bands[1, -1], bands[2, -2], right[-1] = 1, 0, problem.at_hit[1]
        u = solve_banded((1, 1), bands, right)
    return float(CubicSpline(positions(0), u)(problem.x0))


def _times(horizon, steps, features):
    """A grid that is finer near each (time, width), and smoothly so."""
    t = np.linspace(0, horizon, 10**6)
    parts = [t, *(np.arcsinh((t - time) / width) for time, width in features)]
    share = np.mean([(part - part[0]) / np.ptp(part) for part in parts], axis=0)
    return np.interp(np.linspace(0, 1, steps + 1), share, t)


def value(problem, cells=2000, steps=2000, features=(), **terms):
    """`solve` on a grid and on one twice as fine, with the second-order error extrapolated away."""
    coarse, fine = (
        solve(problem, _times(problem.horizon, k * steps, features), k * cells, **terms)
        for k in (1, 2)
    )
    return (4 * fine - coarse) / 3

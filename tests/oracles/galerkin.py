"""Legendre polynomials in x and Radau steps in t, where levels or coefficients depend on time.

The range between the levels is mapped to z in [-1, 1], which adds the speed of the map to the
drift. The value is a straight line through the amounts paid on the levels, plus a sum of
P_k(z) - P_(k+2)(z), which vanish there (Shen, 1994). The backward equation is projected on those,
and the resulting stiff system is integrated from the horizon to the start.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

SIZE = 90  # basis functions
TOLERANCE = 1e-9  # of a Radau step
INSTANT = 1e-13  # a period is read this far inside its ends, where a formula may step
NODES, WEIGHTS = legendre.leggauss(2 * SIZE)


class Period(NamedTuple):
    """A time with smooth levels. At its `end`, only the paths inside `kept` go on."""

    start: float
    end: float
    lower: Callable
    upper: Callable
    kept: tuple = (-np.inf, np.inf)

    def inside(self, t):
        return min(max(t, self.start + INSTANT), self.end - INSTANT)

    def levels(self, t):
        return self.lower(self.inside(t)), self.upper(self.inside(t))

    def speeds(self, t):
        """Of the levels, by a complex step, which has no rounding error."""
        t = np.complex128(self.inside(t) + 1e-30j)  # NumPy's can be compared, as in (t > 0.5)
        return [np.imag(level(t)) * 1e30 for level in (self.lower, self.upper)]


def _basis(z, derivative=0):
    coefficients = np.eye(SIZE + 2)[:, :SIZE] - np.eye(SIZE + 2)[:, 2:]
    return legendre.legvander(z, SIZE + 1 - derivative) @ legendre.legder(coefficients, derivative)


def _line(ends, z):
    """The straight line that has these values at -1 and 1."""
    return (ends[0] * (1 - z) + ends[1] * (1 + z)) / 2


def _moments(later, breaks, levels, kept, at_hit):
    """The integrals of (later - line) against the basis, taken between the breaks."""
    lower, upper = levels
    inner = [(2 * x - lower - upper) / (upper - lower) for x in (*breaks, *kept)]
    moments = np.zeros(SIZE)
    for part in pairwise(sorted({-1.0, 1.0, *(z for z in inner if abs(z) < 1)})):
        z = _line(part, NODES)
        x = _line(levels, z)
        values = later(x) * ((kept[0] < x) & (x < kept[1])) - _line(at_hit, z)
        moments += _basis(z).T @ (WEIGHTS * (part[1] - part[0]) / 2 * values)
    return moments


def _step_back(problem, period, later, breaks):
    """The value at the period's start as a function of x, from `later`, the value at its end."""
    values, slopes, curvatures = (_basis(NODES, order) for order in range(3))
    mass = values.T @ (WEIGHTS[:, None] * values)
    project = np.linalg.solve(mass, values.T * WEIGHTS)
    at_hit, rate = problem.at_hit, problem.rate

    def terms(t):
        """The drift and half the squared diffusion of z."""
        lower, upper = period.levels(t)
        t, x, scale = period.inside(t), _line((lower, upper), NODES), 2 / (upper - lower)
        drift = problem.drift(t, x) - _line(period.speeds(t), NODES)
        return drift * scale, (problem.diffusion(t, x) * scale) ** 2 / 2

    def change(t, c):
        first, second = terms(t)
        slope = slopes @ c + (at_hit[1] - at_hit[0]) / 2
        level = values @ c + _line(at_hit, NODES)
        return -project @ (first * slope + second * (curvatures @ c) - rate * level)

    def jacobian(t, c):
        first, second = terms(t)
        return -project @ (first[:, None] * slopes + second[:, None] * curvatures - rate * values)

    moments = _moments(later, breaks, period.levels(period.end), period.kept, at_hit)
    found = solve_ivp(
        change,
        (period.end, period.start),
        np.linalg.solve(mass, moments),
        "Radau",
        jac=jacobian,
        rtol=TOLERANCE,
        atol=TOLERANCE,
        t_eval=[period.start],
    )
    lower, upper = period.levels(period.start)

    def earlier(x):
        z = np.clip((2 * x - lower - upper) / (upper - lower), -1, 1)
        return _basis(z) @ found.y[:, 0] + _line(at_hit, z)

    return earlier


def value(problem, periods):
    """The problem's value, with the levels of `periods`, which run from 0 to the horizon."""
    later, breaks = problem.payoff, problem.kinks
    for period in reversed(periods):
        later, breaks = _step_back(problem, period, later, breaks), period.levels(period.start)
    return float(later(np.array([problem.x0]))[0])

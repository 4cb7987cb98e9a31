"""Chebyshev collocation in x and a Talbot contour in t, where nothing depends on time.

With the generator L = diffusion²/2 d²/dx² + drift d/dx - rate, the value's Laplace transform in the
horizon solves (z - L) u = payoff, with u = at_hit/z on the levels. The range is cut into pieces, on
each of which u is a polynomial, and u and u' are continuous where they join. The transform is
inverted by the midpoint rule on the contour of Trefethen, Weideman and Schmelzer (2006).
"""

from itertools import pairwise

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import block_diag

DEGREE = 40  # of the polynomial on each piece
NODES = 26  # on the contour: its error falls as 3.89^-NODES, to that of rounding


def _chebyshev(start, end):
    """The Chebyshev points of an interval, and the matrix that differentiates on them."""
    k = np.arange(DEGREE + 1)
    x = -np.cos(np.pi * k / DEGREE)
    weights = np.where((k == 0) | (k == DEGREE), 2.0, 1.0) * (-1.0) ** k
    slope = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(DEGREE + 1))
    slope -= np.diag(slope.sum(axis=1))
    return start + (end - start) * (x + 1) / 2, slope * 2 / (end - start)


def _resolvent(problem, pieces, cuts, reflects):
    """The function that gives u(x0), where (z - L) u = source, and u = ends on the levels."""
    lower, upper = problem.lower(0), problem.upper(0)
    inside = [cut for cut in (*problem.kinks, *cuts) if lower < cut < upper]
    edges = np.unique(np.round([*np.linspace(lower, upper, pieces + 1), *inside], 12))
    grids, slopes = zip(*(_chebyshev(*piece) for piece in pairwise(edges)), strict=True)
    x, slope = np.concatenate(grids), block_diag(*slopes)
    generator = (problem.diffusion(0, x) ** 2 / 2)[:, None] * (slope @ slope)
    generator += problem.drift(0, x)[:, None] * slope - problem.rate * np.eye(x.size)

    # At each end of a piece, a condition takes the place of the equation.
    identity = np.eye(x.size)
    conditions = {-1: identity[-1]}
    if not reflects:
        conditions[0] = identity[0]
    for join in range(DEGREE + 1, x.size, DEGREE + 1):
        conditions[join - 1] = identity[join - 1] - identity[join]
        conditions[join] = slope[join - 1] - slope[join]
    piece = np.searchsorted(edges, problem.x0) - 1

    def solve(z, source, ends):
        system, right = z * identity - generator, source(x).astype(complex)
        for row, condition in conditions.items():
            system[row], right[row] = condition, 0
        right[-1] = ends[1]
        if not reflects:
            right[0] = ends[0]
        scale = np.abs(system).max(axis=1)
        u = np.linalg.solve(system / scale[:, None], right / scale)
        return BarycentricInterpolator(grids[piece], u.reshape(-1, DEGREE + 1)[piece])(problem.x0)

    return solve


def value(problem, pieces=8, cuts=(), reflects=False):
    """The problem's value. `cuts` are further ends of pieces, around a narrow feature.

    With `reflects`, the lower level is the zero of a square-root diffusion. The equation itself is
    imposed there, and its smooth solution is that of the reflected process.
    """
    solve = _resolvent(problem, pieces, cuts, reflects)
    angle = (np.arange(NODES // 2) + 0.5) * 2 * np.pi / NODES  # the other half is conjugate
    cot, size = 1 / np.tan(0.6407 * angle), NODES / problem.horizon
    contour = size * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    tangent = size * (0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j)
    transform = [solve(z, problem.payoff, np.divide(problem.at_hit, z)) for z in contour]
    return float((np.exp(contour * problem.horizon) * tangent * transform).imag.sum() * 2 / NODES)


def mean_exit_time(problem, pieces=8):
    """The solution of L u = -1 that is zero on the levels."""
    return float(_resolvent(problem, pieces, (), False)(0, np.ones_like, (0, 0)).real)


def upper_in_the_end(problem, pieces=8):
    """The chance of leaving by the upper level, with no horizon: L u = 0."""
    return float(_resolvent(problem, pieces, (), False)(0, np.zeros_like, (0, 1)).real)

"""The mean payoff of a chain of normal steps, by Gauss–Legendre quadrature of each step.

That is an Euler scheme's exact mean. Where the drift and diffusion are constant, as for the log of
geometric Brownian motion, it is also the true value under a barrier that is watched on dates.
"""

from itertools import pairwise

import numpy as np
from scipy.stats import norm

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
PANEL = 1.5  # a panel's most width, in standard deviations of a step
IMAGES = 12  # terms of the series for a bridge between two levels


def bridge_survival(x, y, variance, lower, upper):
    """The chance that a Brownian bridge from x to y stays between the levels, by reflection."""
    hit = 0.0
    for reach in (upper - lower) * np.arange(1, IMAGES + 1):
        hit += np.exp(-2 * (reach + lower - x) * (reach + lower - y) / variance)
        hit += np.exp(-2 * (reach - upper + x) * (reach - upper + y) / variance)
        hit -= np.exp(-2 * reach * (reach + x - y) / variance)
        hit -= np.exp(-2 * reach * (reach - x + y) / variance)
    return 1 - hit


def value(problem, steps, bridge=False):
    """With the levels tested at each step's end, and with `bridge` between the ends too."""
    lower, upper, dt = problem.lower(0), problem.upper(0), problem.horizon / steps
    width = PANEL * np.sqrt(dt) * problem.diffusion(0, np.linspace(lower, upper)).min()
    cuts = sorted({lower, upper, *(kink for kink in problem.kinks if lower < kink < upper)})
    parts = [np.linspace(a, b, int((b - a) / width) + 2) for a, b in pairwise(cuts)]
    edges = np.unique(np.concatenate(parts))
    half = np.diff(edges)[:, None] / 2
    y, weights = (edges[:-1, None] + half * (NODES + 1)).ravel(), (half * WEIGHTS).ravel()

    def kernel(x):
        variance = problem.diffusion(0, x) ** 2 * dt
        density = norm.pdf(y, x + problem.drift(0, x) * dt, np.sqrt(variance))
        return weights * density * (bridge_survival(x, y, variance, lower, upper) if bridge else 1)

    later, step = problem.payoff(y), kernel(y[:, None])
    for _ in range(steps - 1):
        later = step @ later
    return float(np.exp(-problem.rate * problem.horizon) * kernel(problem.x0) @ later)

"""Two correlated lognormal assets, as a one-dimensional problem on the monitored one.

Given the monitored asset's end value, the other's logarithm is normal, with variance other_sigma²
(1 - rho²) T. The payoff is averaged over that law by Gauss–Legendre quadrature.
"""

import math

import numpy as np

from barrierlab.arrays import Array
from barrierlab.problem import Problem
from barrierlab.problem.models import GBM, TwoAsset
from barrierlab.reference.outcome import Function
from barrierlab.reference.quadrature import graded, panels


def reduce(problem: Problem, model: TwoAsset) -> tuple[GBM, Function, Function]:
    """The watched asset, the mean payoff given its end value, and where that bends sharply."""
    time, rho = problem.horizon, model.correlation
    loading = rho * model.other_sigma / model.sigma
    own = model.other_sigma * math.sqrt((1 - rho * rho) * time)
    origin = math.log(problem.x0) + (model.mu - model.sigma**2 / 2) * time
    other = math.log(model.other_x0) + (model.other_mu - model.other_sigma**2 / 2) * time
    whole = model.other_sigma * math.sqrt(time)
    kinks = np.log(
        problem.payoff.breaks(np.exp(other + whole * np.linspace(-10, 10 + whole, 4001)))
    )
    grid = np.linspace(-9, 9 + 2 * own, 13)

    def payoff(x: Array) -> Array:
        centre = other + loading * (np.log(np.maximum(x, 1e-300)) - origin)
        if not own:
            return problem.payoff(np.exp(centre))
        inner = np.clip((kinks - centre[:, None]) / own, grid[0], grid[-1])
        edges = np.sort(np.hstack([np.tile(grid, (x.size, 1)), inner]), axis=1)
        nodes, weights = (part[0] for part in panels(np.array([0.0, 1.0]), 10))
        widths = np.diff(edges)[..., None]
        z = edges[:, :-1, None] + widths * nodes
        paid = problem.payoff(np.exp(centre[:, None, None] + own * z))
        return np.asarray(
            (paid * np.exp(-z * z / 2) * widths * weights).sum(axis=(1, 2)) / math.sqrt(2 * math.pi)
        )

    def breaks(x: Array) -> Array:
        if not loading or own > 0.3 * whole:
            return np.empty(0)
        marks = [graded(kink, own, 8 * own) if own else [kink] for kink in kinks]
        logs = origin + (np.concatenate([np.empty(0), *marks]) - other) / loading
        return np.exp(logs[(math.log(x[0]) < logs) & (logs < math.log(x[-1]))])

    return GBM(model.mu, model.sigma), payoff, breaks

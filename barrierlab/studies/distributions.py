"""Exact draws against a scheme's, as whole distributions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import MethodLike
from barrierlab.problem import Problem
from barrierlab.reference import exit_law, free_law
from barrierlab.runner import Progress, draw, draw_exits
from barrierlab.studies.comparison import effort_of, parts_of
from barrierlab.studies.exits import binned, edges_of, require_exits

LABELS = {
    "maximum": "Maximum",
    "minimum": "Minimum",
    "terminal": "End value",
    "exit-time": "Exit time",
}


@dataclass(frozen=True)
class Distributions:
    density: pd.DataFrame  # x, exact, scheme
    quantiles: pd.DataFrame  # level, exact, scheme
    distance: float  # Kolmogorov–Smirnov
    p_value: float
    means: tuple[float, float]
    never: tuple[float, float]  # for exit times, the shares that do not exit


def densities(samples: list[Array], bins: int = 50) -> tuple[Array, list[Array]]:
    """Histograms on shared bins."""
    low, high = np.quantile(np.concatenate(samples), [0.001, 0.999])
    edges = np.linspace(low, max(high, low + 1e-9 * (abs(low) + 1e-9)), bins + 1)
    scaled = [np.histogram(sample, edges)[0] / sample.size / np.diff(edges) for sample in samples]
    return (edges[1:] + edges[:-1]) / 2, scaled


def quantiles(exact: Array, scheme: Array) -> pd.DataFrame:
    levels = np.linspace(0.01, 0.99, 50)
    columns = {"exact": np.quantile(exact, levels), "scheme": np.quantile(scheme, levels)}
    return pd.DataFrame({"level": levels} | columns)


def _exit_densities(problem: Problem, steps: int, exact: Array, scheme: Array) -> pd.DataFrame:
    """On the exact draws' fine bins. The scheme's density is level over each of its own."""
    fine, own = edges_of(problem, None), edges_of(problem, steps)
    x = (fine[1:] + fine[:-1]) / 2
    coarse = binned(scheme, own, scheme.size)[np.searchsorted(own, x) - 1]
    return pd.DataFrame({"x": x, "exact": binned(exact, fine, exact.size), "scheme": coarse})


def distributions(
    problem: Problem,
    quantity: str,
    method: MethodLike,
    steps: int,
    size: int,
    seed: int,
    progress: Progress | None = None,
) -> Distributions:
    """In the quantiles and the means, a path that never exits counts as the horizon."""
    if of_exits := quantity == "exit-time":
        require_exits(problem)
    runs: list[tuple[MethodLike, dict[str, Any]]] = [("exact", {}), (method, {"steps": steps})]
    efforts = [effort_of(problem, name, size, options) for name, options in runs]
    exact, scheme = (
        draw_exits(problem, size, name, seed + place, progress=step, **options).time.to_numpy()
        if of_exits
        else draw(problem, quantity, size, name, seed + place, progress=step, **options)
        for place, ((name, options), step) in enumerate(
            zip(runs, parts_of(progress, efforts), strict=True)
        )
    )
    never = float(np.isinf(exact).mean()), float(np.isinf(scheme).mean())
    if of_exits:
        density = _exit_densities(problem, steps, exact, scheme)
        # Times that differ only by rounding are the same time, and no exit comes after them all.
        compared = [np.minimum(part / problem.horizon, 2).round(12) for part in (exact, scheme)]
        exact, scheme = np.minimum(exact, problem.horizon), np.minimum(scheme, problem.horizon)
    else:
        x, lines = densities(compared := [exact, scheme])
        density = pd.DataFrame({"x": x, "exact": lines[0], "scheme": lines[1]})
    test = stats.ks_2samp(*compared, method="asymp")
    means = float(exact.mean()), float(scheme.mean())
    return Distributions(
        density, quantiles(exact, scheme), float(test.statistic), float(test.pvalue), means, never
    )


def true_density(problem: Problem, quantity: str, x: Array) -> pd.DataFrame | None:
    """The solver's density, averaged over the bins whose middles are `x`; None if it has none."""
    try:
        if quantity == "exit-time":
            edges = edges_of(problem, None)
            below = 1 - exit_law(problem, edges).survival.to_numpy()
        else:
            edges = np.append(x, 2 * x[-1] - x[-2]) - (x[1] - x[0]) / 2
            edges[0] -= 1e-9 * (x[1] - x[0])  # the first bin holds paths absorbed on its edge
            below = free_law(problem, quantity, edges)
    except NotApplicable:
        return None
    return pd.DataFrame({"x": x, "density": np.diff(below) / np.diff(edges)})

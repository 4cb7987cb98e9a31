"""Exact draws against a scheme's, as whole distributions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.runner import Progress, draw
from barrierlab.studies.comparison import part_of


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
    return pd.DataFrame(
        {
            "level": levels,
            "exact": np.quantile(exact, levels),
            "scheme": np.quantile(scheme, levels),
        }
    )


def distributions(
    problem: Problem,
    quantity: str,
    method: str,
    steps: int,
    size: int,
    seed: int,
    progress: Progress | None = None,
) -> Distributions:
    timed = quantity == "exit-time"
    if timed and (not problem.has_barrier or problem.hit_at_start):
        raise NotApplicable(
            "An exit time needs a barrier that the start is clear of: set one in the sidebar."
        )
    exact = draw(problem, quantity, size, "exact", seed, progress=part_of(progress, 0, 0.5))
    scheme = draw(
        problem, quantity, size, method, seed + 1, steps=steps, progress=part_of(progress, 0.5, 0.5)
    )
    end = problem.horizon * (1 - 1e-12) if timed else np.inf
    if timed:  # bins that each hold whole steps, or the scheme's density would be a comb
        count = problem.dates or steps
        bins = max(n for n in range(1, 41) if count % n == 0)
        edges = np.linspace(0, problem.horizon, bins + 1)
        x = (edges[1:] + edges[:-1]) / 2
        lines = [
            np.histogram(part[part < end] * (1 - 1e-9), edges)[0] / size / edges[1]
            for part in (exact, scheme)
        ]
    else:
        x, lines = densities([exact, scheme])
    # Times that differ only by rounding are the same time.
    samples = (np.round(part / problem.horizon, 12) if timed else part for part in (exact, scheme))
    test = stats.ks_2samp(*samples, method="asymp")
    return Distributions(
        pd.DataFrame({"x": x, "exact": lines[0], "scheme": lines[1]}),
        quantiles(exact, scheme),
        float(test.statistic),
        float(test.pvalue),
        (float(exact.mean()), float(scheme.mean())),
        (float(np.mean(exact >= end)), float(np.mean(scheme >= end))),
    )

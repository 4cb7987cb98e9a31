"""Exact draws against a scheme's, as whole distributions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import MethodLike
from barrierlab.problem import Problem
from barrierlab.reference import exit_law, free_law
from barrierlab.runner import Progress
from barrierlab.runner.batches import Batches
from barrierlab.runner.draws import draws_in_batches
from barrierlab.stepping.grid import Grid
from barrierlab.studies.common.counts import Counts
from barrierlab.studies.common.densities import bin_edges
from barrierlab.studies.common.inputs import require_barrier
from barrierlab.studies.common.names import speaking_of
from barrierlab.studies.comparison import effort_of, parts_of
from barrierlab.studies.exits import binned, edges_of, histogram_end, just_after, true_law

_BINS = 50
_LEVELS = 4096  # at which the draws are counted: the distance is then short by about 1/4096 at most
QUANTILE_LEVELS = np.linspace(0.01, 0.99, 50)
LABELS = {
    "maximum": "Maximum",
    "minimum": "Minimum",
    "terminal": "End value",
    "exit-time": "Exit time",
}


@dataclass(frozen=True)
class Distributions:
    """Exact draws of one quantity beside a scheme's."""

    edges: Array  # of the histogram's bins
    density: pd.DataFrame  # x (a bin's middle), exact, scheme; for exits on dates, see `_on_dates`
    quantiles: pd.DataFrame  # level, exact, scheme
    distance: float  # Kolmogorov–Smirnov
    p_value: float
    means: tuple[float, float]
    never: tuple[float, float]  # for exit times, the shares that do not exit
    outside: float  # the share of the exact draws that lie beyond the bins, but do exit


def _exit_counts(
    problem: Problem, steps: int, bins: list[Array], runs: list[Iterator[Array]]
) -> list[Counts]:
    """Each run's exit times, counted at the bins' edges and on both sides of each step's end."""
    horizon, grid = problem.horizon, Grid.of(problem, steps).times
    grid = grid[:: grid.size // _LEVELS + 1]
    edges = [*bins, np.linspace(0, horizon, _LEVELS)]
    # Just before a step's end, a scheme's law is furthest from the true one.
    before = 2 * grid - just_after(grid, horizon)
    levels = np.union1d(just_after(np.concatenate([*edges, grid]), horizon), before)
    found = [Counts(levels) for _ in runs]
    for counts, batches in zip(found, runs, strict=True):
        for time, _ in batches:
            counts.add(time, horizon)
    return found


def _value_counts(runs: list[Iterator[Array]]) -> tuple[list[Counts], Array]:
    """The counts, and a histogram's edges. The first batch of each run sets the levels."""
    firsts = [next(batches) for batches in runs]
    pooled = np.sort(np.concatenate(firsts))
    edges = bin_edges(pooled, _BINS, tail=0.001)
    levels = np.unique([*pooled[:: pooled.size // _LEVELS + 1], pooled[-1], *edges])
    edges[0] = np.nextafter(edges[0], -np.inf)  # the first bin holds any draws on its edge
    found = [Counts(np.union1d(levels, edges)) for _ in runs]
    for counts, first, batches in zip(found, firsts, runs, strict=True):
        for batch in chain([first], batches):
            counts.add(batch)
    return found, edges


def _exit_densities(
    edges: Array, step_edges: Array, exact: Counts, scheme: Counts, horizon: float
) -> pd.DataFrame:
    """Both histograms at the middles of `edges`. The scheme's is counted in the bins of
    `step_edges`, which hold whole steps, and is constant over each.
    """
    x = (edges[1:] + edges[:-1]) / 2
    coarse = binned(scheme, step_edges, horizon)[np.searchsorted(step_edges, x) - 1]
    return pd.DataFrame({"x": x, "exact": binned(exact, edges, horizon), "scheme": coarse})


def _on_dates(problem: Problem, edges: Array, table: pd.DataFrame) -> pd.DataFrame:
    """Exits on dates have no density, so give the chance of each date in its place. For a bin of
    several dates, that is their mean chance at their mean time.
    """
    if not problem.date_times:
        return table
    dates = np.array(problem.date_times)
    bins = np.searchsorted(edges, dates[dates <= edges[-1]]) - 1
    counts = np.bincount(bins)
    times = np.bincount(bins, dates[: bins.size]) / counts
    return table.mul(np.diff(edges) / counts, axis=0).assign(x=times)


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
        require_barrier(problem, "An exit time")
    runs: list[tuple[MethodLike, dict[str, Any]]] = [("exact", {}), (method, {"steps": steps})]
    efforts = [effort_of(problem, name, size, options) for name, options in runs]
    first, second = parts_of(progress, efforts)
    draws = partial(draws_in_batches, problem, quantity, size)
    with speaking_of("exact"):
        drawn = [draws("exact", Batches(seed, None, first, size), {})]
    drawn.append(draws(method, Batches(seed + 1, None, second, size), {"steps": steps}))
    if of_exits:
        end = histogram_end(problem, true_law(problem))
        edges, step_edges = edges_of(problem, None, end), edges_of(problem, steps, end)
        exact, scheme = _exit_counts(problem, steps, [edges, step_edges], drawn)
        density = _exit_densities(edges, step_edges, exact, scheme, problem.horizon)
        shown, density = density.exact @ np.diff(edges), _on_dates(problem, edges, density)
        never = 1 - exact.at_most[-1] / size, 1 - scheme.at_most[-1] / size
    else:
        (exact, scheme), edges = _value_counts(drawn)
        lines = [np.diff(counts.cdf(edges)) / np.diff(edges) for counts in (exact, scheme)]
        x, never = (edges[1:] + edges[:-1]) / 2, (0.0, 0.0)
        density = pd.DataFrame({"x": x, "exact": lines[0], "scheme": lines[1]})
        shown = lines[0] @ np.diff(edges)
    columns = {
        "exact": exact.quantiles(QUANTILE_LEVELS),
        "scheme": scheme.quantiles(QUANTILE_LEVELS),
    }
    distance = float(np.abs(exact.at_most - scheme.at_most).max() / size)
    p_value = float(stats.kstwo.sf(distance, max(size // 2, 1)))
    means = exact.moments.mean, scheme.moments.mean
    table = pd.DataFrame({"level": QUANTILE_LEVELS} | columns)
    outside = round(size * (1 - never[0] - shown)) / size
    return Distributions(edges, density, table, distance, p_value, means, never, outside)


def true_density(problem: Problem, quantity: str, edges: Array) -> pd.DataFrame | None:
    """The solver's density, averaged over each bin between `edges`; None if it has none."""
    try:
        if quantity == "exit-time":
            below = 1 - exit_law(problem, edges).survival.to_numpy()
        else:
            # The first bin holds paths absorbed on its edge.
            first = edges[0] - 1e-9 * (edges[1] - edges[0])
            below = free_law(problem, quantity, np.append(first, edges[1:]))
    except NotApplicable:
        return None
    x = (edges[1:] + edges[:-1]) / 2
    table = pd.DataFrame({"x": x, "density": np.diff(below) / np.diff(edges)})
    return _on_dates(problem, edges, table) if quantity == "exit-time" else table

"""Beskos and Roberts (2005): the sine diffusion from 0."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from barrierlab.arrays import Array
from barrierlab.problem import Barrier, Problem
from barrierlab.problem.models import Sine
from barrierlab.problem.payoffs import Survival
from barrierlab.runner import draw, draw_exits
from barrierlab.studies.common.densities import bin_edges
from barrierlab.studies.distributions import QUANTILE_LEVELS
from barrierlab.studies.papers.experiment import Bench, Row
from barrierlab.studies.rejection.proposals import acceptance

_LONGEST = 8 / 9  # the longest segment that the paper's series allows for this drift
_BINS = 30
_KS = "Kolmogorov–Smirnov test against the exact draws"
_TIME = "Euler's time over that of exact simulation"
_SEGMENT = "Exact simulation's time by segment length"


def _sine(horizon: float) -> Problem:
    """The paper's diffusion, with the level whose hitting time it draws."""
    return Problem(model=Sine(), x0=0, horizon=horizon, payoff=Survival(), barrier=Barrier(upper=2))


def acceptance_figures(bench: Bench) -> Iterator[Row]:
    """How often a proposal is accepted, and how many points the alternating series needs."""
    table = acceptance(_sine(1).without_barrier(), "series", bench.next()["seed"], bench.paths)
    for label, hits, true, published in (
        ("Accepted", table.accepted, table.true_rate[0], 5000 / 12320),
        ("Decided within two points", table.points <= 2, math.nan, 0.58),
    ):
        yield Row("Shares of proposals", "exact", label, hits.mean(), hits.sem(), true, published)
    for label, accepted, published in (("To accept", True, 7), ("To reject", False, 6)):
        most = table.points[table.accepted == accepted].max()
        yield Row("Most points needed", "exact", label, most, published=published)


def _timed(
    bench: Bench, problem: Problem, quantity: str, method: str, **options: Any
) -> tuple[Array, float]:
    """Draws of a quantity, and the seconds that they took."""

    def sample(size: int, **run: Any) -> Array:
        if quantity != "exit-time":
            return draw(problem, quantity, size, method, **run, **options)
        times = draw_exits(problem, size, method, **run, **options).time.to_numpy()
        return np.minimum(times, problem.horizon)  # as the paper caps them

    if method == "exact":  # so that its pilot run is not counted in the time
        sample(1, seed=0)
    began = time.perf_counter()
    return sample(bench.paths, **bench.next()), time.perf_counter() - began


def against_euler(
    bench: Bench,
    quantity: str,
    horizon: int,
    exact: Sequence[Mapping[str, float]],
    euler: Sequence[Mapping[str, int]],
    pictured: Sequence[int],
) -> Iterator[Row]:
    """Exact draws of a quantity against Euler's, in time taken and by the Kolmogorov–Smirnov test.

    `exact` and `euler` are the published rows, by segment length and by steps per unit time. Euler
    is compared with the last of the exact rows, and is drawn at the `pictured` numbers of steps.
    """
    problem, exact_seconds = _sine(horizon), []
    for printed in exact:
        segment = min(printed["segment"], _LONGEST)
        sample, seconds = _timed(bench, problem, quantity, "exact", test="series", segment=segment)
        exact_seconds.append(seconds)
        if len(exact) > 1:
            ratio = round(printed["seconds"] / exact[0]["seconds"], 2)
            yield Row(_SEGMENT, "exact", segment, seconds / exact_seconds[0], published=ratio)
    drawn = {}
    for row in euler:
        steps = row["steps"]
        other, seconds = _timed(bench, problem, quantity, "euler", steps=horizon * steps)
        if steps in pictured:
            drawn[steps] = other
        test = stats.ks_2samp(sample, other, method="asymp")
        yield Row(_KS, "euler", steps, test.pvalue, published=row["p_value"])
        ratio = round(row["seconds"] / exact[-1]["seconds"], 2)
        clocks: dict[str, Any] = {"seconds": seconds, "published_seconds": row["seconds"]}
        yield Row(_TIME, "euler", steps, seconds / exact_seconds[-1], published=ratio, **clocks)
    yield from _densities(sample, drawn) if quantity == "terminal" else _quantiles(sample, drawn)


def _densities(exact: Array, euler: Mapping[int, Array]) -> Iterator[Row]:
    """Histograms of the samples, on shared bins."""
    samples = {"exact": exact} | {f"euler, {steps} steps": one for steps, one in euler.items()}
    edges = bin_edges(np.concatenate(list(samples.values())), _BINS, tail=0.001)
    for series, sample in samples.items():
        heights = np.histogram(sample, edges)[0] / sample.size / np.diff(edges)
        for x, height in zip((edges[1:] + edges[:-1]) / 2, heights, strict=True):
            yield Row("Density of the end value", series, x, height)


def _quantiles(exact: Array, euler: Mapping[int, Array]) -> Iterator[Row]:
    """A Q–Q plot of Euler's draws against the exact ones."""
    for steps, sample in euler.items():
        series = f"euler, step 2⁻{'⁰¹²³⁴⁵⁶⁷⁸⁹'[round(math.log2(steps))]}"
        pairs = np.quantile([exact, sample], QUANTILE_LEVELS, axis=1)
        yield from (Row("Quantiles", series, x, y, true=x) for x, y in pairs)

"""Beskos and Roberts (2005): the sine diffusion from 0."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from barrierlab.arrays import Array
from barrierlab.problem import Barrier, Problem
from barrierlab.problem.models import Sine
from barrierlab.problem.payoffs import Survival
from barrierlab.runner import draw, draw_exits
from barrierlab.studies.distributions import densities, quantiles
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row
from barrierlab.studies.rejection.proposals import acceptance

_LONGEST = 8 / 9
_KS = "Kolmogorov–Smirnov test against the exact draws"
_TIME = "Euler's time over that of exact simulation"
_SEGMENT = "Exact simulation's time by segment length"
_PANELS = {
    _KS: Axes("Euler steps per unit time", "p-value", log_x=True),
    _TIME: Axes("Euler steps per unit time", "Ratio", True, True),
}
_BY_SEGMENT = {_SEGMENT: Axes("Segment length", "Time over that at 0.25")}
_CHANCE = (
    "A p-value is itself random, and a small sample cannot see a small bias, so recomputed ones "
    "match the published only in where they leave zero at the paper's size"
)


def _sine(horizon: float) -> Problem:
    return Problem(model=Sine(), x0=0, horizon=horizon, payoff=Survival(), barrier=Barrier(upper=2))


def _acceptance(bench: Bench) -> Iterator[Row]:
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
    def sample(size: int, **run: Any) -> Array:
        if quantity != "exit-time":
            return draw(problem, quantity, size, method, **run, **options)
        times = draw_exits(problem, size, method, **run, **options).time.to_numpy()
        return np.minimum(times, problem.horizon)  # as the paper caps them

    if method == "exact":  # so that its pilot run is not counted in the time
        sample(1, seed=0)
    began = time.perf_counter()
    return sample(bench.paths, **bench.next()), time.perf_counter() - began


def _against_euler(
    quantity: str,
    horizon: int,
    euler: Mapping[int, tuple[float, float]],  # by the power of 2 of its steps: seconds and p-value
    exact: Sequence[tuple[float, float]],  # segment length and seconds
    pictured: Sequence[int],
    bench: Bench,
) -> Iterator[Row]:
    problem, clock = _sine(horizon), []
    for segment, published in exact:
        sample, seconds = _timed(
            bench, problem, quantity, "exact", test="series", segment=min(segment, _LONGEST)
        )
        clock.append(seconds)
        if len(exact) > 1:
            ratio = round(published / exact[0][1], 2)
            yield Row(
                _SEGMENT, "exact", min(segment, _LONGEST), seconds / clock[0], published=ratio
            )
    others = {}
    for power, (published_seconds, p_value) in euler.items():
        other, taken = _timed(bench, problem, quantity, "euler", steps=horizon * 2**power)
        others[power] = other if power in pictured else other[:0]
        test = stats.ks_2samp(sample, other, method="asymp")
        yield Row(_KS, "euler", 2**power, test.pvalue, published=p_value)
        ratio = round(published_seconds / published, 2)
        clocks = {"seconds": taken, "published_seconds": published_seconds}
        yield Row(_TIME, "euler", 2**power, taken / seconds, published=ratio, **clocks)
    if quantity == "terminal":
        x, lines = densities([sample, *(others[power] for power in pictured)], 30)
        for label, line in zip(
            ["exact", *(f"euler, {2**power} steps" for power in pictured)], lines, strict=True
        ):
            yield from (
                Row("Density of the end value", label, *point)
                for point in zip(x, line, strict=True)
            )
    else:
        for point in quantiles(sample, others[pictured[0]]).itertuples():
            series = f"euler, step 2⁻{'⁰¹²³⁴⁵⁶⁷⁸⁹'[pictured[0]]}"
            yield Row("Quantiles", series, point.exact, point.scheme, true=point.exact)


_QUANTILES = {"Quantiles": Axes("Exact quantile", "Euler's quantile", curve=True)}

EXPERIMENTS = (
    Experiment(
        "beskos-roberts-acceptance",
        "Beskos–Roberts: acceptance figures",
        _acceptance,
        {
            "Shares of proposals": Axes("Outcome", "Share"),
            "Most points needed": Axes("Verdict", "Points"),
        },
        paths=12_320,
        runs=1,
        work=30,
        about=(
            "Proposals for the sine diffusion from 0 over a segment of 8/9, judged by the "
            "alternating series. The paper made 12,320."
        ),
    ),
    Experiment(
        "beskos-roberts-table-1",
        "Beskos–Roberts: Table 1 and Figure 5",
        partial(
            _against_euler,
            "terminal",
            1,
            dict(
                zip(
                    range(2, 9),
                    zip(
                        (5, 11, 15, 24, 45, 87, 174), (0, 0, 0, 0, 0.002, 0.261, 0.412), strict=True
                    ),
                    strict=True,
                )
            ),
            [(_LONGEST, 35)],
            (2, 3, 4, 5),
        ),
        {"Density of the end value": Axes("X at time 1", "Density", curve=True), **_PANELS},
        paths=50_000,
        runs=8,
        work=520,
        about=f"The law of X at time 1, exactly and by Euler. {_CHANCE}, a million draws.",
    ),
    Experiment(
        "beskos-roberts-figure-6",
        "Beskos–Roberts: Figure 6, the maximum",
        partial(
            _against_euler,
            "maximum",
            2,
            {
                4: (1.2, 0),
                5: (2.4, 0),
                6: (5, 0),
                7: (7.9, 0),
                8: (17.4, 0),
                9: (32.7, 0),
                10: (72.1, 0.013),
                11: (125.2, 0.017),
                12: (245.9, 0.006),
            },
            [(0.25, 2.7), (0.5, 3.3), (1.0, 3.1)],
            (9,),
        ),
        {**_PANELS, **_BY_SEGMENT, **_QUANTILES},
        paths=4_000,
        runs=12,
        work=16_400,
        about=f"The maximum up to time 2, exactly and by Euler. {_CHANCE}, 50,000 draws.",
        misprints=(
            "The paper lists a segment of 1.00, above its own limit of 8/9. It is rerun at 8/9.",
        ),
    ),
    Experiment(
        "beskos-roberts-figure-7",
        "Beskos–Roberts: Figure 7, the hitting time",
        partial(
            _against_euler,
            "exit-time",
            10,
            {
                5: (5.2, 0),
                6: (11.4, 0),
                7: (22.3, 0.00001),
                8: (43.8, 0.00308),
                9: (84.1, 0.01404),
                10: (170.6, 0.51623),
                11: (345.4, 0.92642),
            },
            [(0.25, 9.1), (0.5, 5.9), (_LONGEST, 5.1)],
            (9,),
        ),
        {**_PANELS, **_BY_SEGMENT, **_QUANTILES},
        paths=2_000,
        runs=10,
        work=26_000,
        about=(
            f"The first hit of 2, capped at time 10, exactly and by Euler. {_CHANCE}, 50,000 draws."
        ),
    ),
)

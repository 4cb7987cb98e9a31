"""How often a method's intervals hold the true value, over repeated runs."""

import math
from collections.abc import Sequence

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.runner import Progress, estimate
from barrierlab.studies.comparison import options_for, truth_of


def coverage(
    problem: Problem,
    methods: Sequence[str],
    paths: int,
    repeats: int,
    seed: int,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """One row a run. `covers` is missing where there is no true value."""
    truth, rows = truth_of(problem), []
    for place, name in enumerate(methods):
        for run in range(repeats):
            try:
                result = estimate(
                    problem, name, paths, seed * 100_000 + run, **options_for(name, options)
                )
            except NotApplicable:
                break
            low, high = result.interval(level)
            slack = truth.error + 1e-14 * abs(truth.value) if truth else 0.0
            covers = low - slack <= truth.value <= high + slack if truth else math.nan
            rows.append((name, run + 1, result.value, low, high, covers))
            if progress:
                progress(place * repeats + run + 1, len(methods) * repeats)
    return pd.DataFrame(rows, columns=["method", "run", "value", "low", "high", "covers"])

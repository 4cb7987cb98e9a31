"""How often a method's intervals hold the true value, over repeated runs."""

import math
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.runner import Progress, repeated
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
    slack = truth.error + 1e-14 * abs(truth.value) if truth else 0.0
    for place, name in enumerate(methods):
        results = repeated(problem, name, paths, repeats, seed, **options_for(name, options))
        with suppress(NotApplicable):  # a method that does not apply has no rows
            for run, result in enumerate(results, 1):
                low, high = result.interval(level)
                covers = low - slack <= truth.value <= high + slack if truth else math.nan
                rows.append((name, run, result.value, low, high, covers))
                if progress:
                    progress(place * repeats + run, len(methods) * repeats)
    return pd.DataFrame(rows, columns=["method", "run", "value", "low", "high", "covers"])

"""The best estimate of a system's value, which the pages show where there is no true value."""

from functools import lru_cache

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.reference import Reference
from barrierlab.runner import estimate
from barrierlab.studies.common.names import title_of
from barrierlab.studies.comparison import effort_of, truth_of
from barrierlab.text import Z_95

_EFFORT = 2**26  # in Euler steps: about a second
_FEWEST_PATHS, _MOST_PATHS = 2**12, 2**19
_SEED = 2**40  # apart from any that a page is likely to use, so that its runs are independent


@lru_cache(maxsize=64)
def best_estimate(problem: Problem) -> Reference | None:
    """A long run, whose `error` is half its 95% interval, with the estimated bias allowed for.

    It is None if there is a true value, or the problem is no system, or no method serves it.
    """
    if not problem.is_system or truth_of(problem):
        return None
    paths = _EFFORT / (effort_of(problem, "auto", 1, {}) or 1)
    try:
        run = estimate(problem, "auto", int(min(max(paths, _FEWEST_PATHS), _MOST_PATHS)), _SEED)
    except NotApplicable:
        return None
    source = f"{run.paths:,} paths by {title_of(run.method)}"
    return Reference(run.value, run.interval()[1] - run.value, source)


def measured_from(runs: pd.DataFrame, best: Reference) -> pd.DataFrame:
    """A table like that of `convergence`, with its errors measured from the best estimate."""
    error, noise = runs.value - best.value, np.hypot(runs.std_error, best.error / Z_95)
    return runs.assign(error=error, z=error / noise, rmse=np.hypot(error, noise))

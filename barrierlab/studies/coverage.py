"""The empirical coverage of each method's confidence intervals, over repeated runs."""

import math
from collections.abc import Sequence

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import MethodLike
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.runner import Progress, repeated
from barrierlab.runner.batches import read_seed
from barrierlab.runner.estimate import PATHS, with_own_options
from barrierlab.runner.result import read_level
from barrierlab.studies.common.inputs import chosen_methods
from barrierlab.studies.comparison import (
    GivenTruth,
    effort_of,
    options_for,
    parts_of,
    truth_of,
    with_digits,
)

_REPEATS = Number("Repeats", 1, 100_000, whole=True)  # as many as get a seed each


def coverage(
    problem: Problem,
    methods: Sequence[MethodLike] | None = None,
    paths: int = 1_000,
    repeats: int = 100,
    seed: int | None = 1,
    level: float = 0.95,
    progress: Progress | None = None,
    *,
    reference: GivenTruth = None,
    **options: object,
) -> pd.DataFrame:
    """Repeat each method's estimate, and record whether its interval covers the true value.

    An unbiased method should cover it in a fraction `level` of the runs. A biased one covers it
    ever less often as the paths grow.

    Parameters
    ----------
    problem : Problem
        The problem to estimate.
    methods : sequence of str, Scheme or callable, optional
        As in `estimate`. The default is plain Euler, Euler with a correction for the barrier, and
        an unbiased method; or their counterparts for a model with several variables.
    paths : int, default 1_000
        The number of paths in each run.
    repeats : int, default 100
        The number of independent runs of each method, at most 100,000.
    seed : int or None, default 1
        The seed from which each run's own is derived. None draws a fresh one.
    level : float, default 0.95
        The confidence level of the intervals.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.
    reference : float or Reference, optional
        Your own true value, in place of the solver's.
    **options
        Options of `estimate`, such as ``steps=64``. Each goes to the methods that take it.

    Returns
    -------
    pandas.DataFrame
        One row per run, with these columns:

        method, run
            The method's name, and the number of the run, from 1.
        value, low, high
            The estimate and its confidence interval.
        covers
            Whether the interval contains the true value; NaN if there is none.

        ``attrs["reference"]`` is the true value. A method that does not apply has no rows, and
        ``attrs["reasons"]`` maps its name to the reason.

    Raises
    ------
    ProblemError
        If a method's name, an option or another argument is invalid.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(lower=-1)
    ... )
    >>> table = bl.coverage(problem, ["euler", "exact"], repeats=50, steps=4)
    >>> rate = table.groupby("method").covers.mean()
    >>> bool(rate["euler"] < 0.2 and rate["exact"] > 0.8)
    True
    """
    names, seed = chosen_methods(problem, methods), read_seed(seed)
    paths, repeats = int(PATHS.read("paths", paths)), int(_REPEATS.read("repeats", repeats))
    level = read_level(level)
    names, options = with_own_options(names, options)
    Options.from_table(Options.given(options))
    truth, rows, reasons = truth_of(problem, reference), [], {}
    slack = truth.error + 1e-14 * abs(truth.value) if truth else 0.0
    efforts = [effort_of(problem, name, paths, options_for(name, options)) for name in names]
    for name, step in zip(names, parts_of(progress, efforts), strict=True):
        results = repeated(problem, name, paths, repeats, seed, **options_for(name, options))
        try:
            for run, result in enumerate(results, 1):
                low, high = result.interval(level)
                covers = low - slack <= truth.value <= high + slack if truth else math.nan
                rows.append((str(name), run, result.value, low, high, covers))
                if step:
                    step(run, repeats)
        except NotApplicable as refusal:
            reasons[str(name)] = refusal.reason
    table = pd.DataFrame(rows, columns=["method", "run", "value", "low", "high", "covers"])
    table.attrs = {"reference": truth.value if truth else math.nan, "reasons": reasons}
    return with_digits(table, problem, truth)

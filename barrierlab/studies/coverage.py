"""How often a method's intervals hold the true value, over repeated runs."""

import math
from collections.abc import Sequence

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.runner import Progress, repeated
from barrierlab.runner.estimate import PATHS
from barrierlab.studies.common.inputs import method_names, read_seed
from barrierlab.studies.comparison import effort_of, options_for, parts_of, truth_of

_REPEATS = Number("Repeats", 1, 100_000, whole=True)  # as many as get a seed each


def coverage(
    problem: Problem,
    methods: Sequence[str] | None = None,
    paths: int = 1_000,
    repeats: int = 100,
    seed: int | None = 1,
    level: float = 0.95,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """Each method's interval on many seeds, one row a run.

    By default the methods are Euler, its repair and an unbiased one. `covers` is missing where
    there is no true value, which is `attrs["reference"]`. A method that does not apply has no rows,
    and its reason is in `attrs["reasons"]`.
    """
    names, seed = method_names(problem, methods), read_seed(seed)
    paths, repeats = int(PATHS.read("paths", paths)), int(_REPEATS.read("repeats", repeats))
    if not 0 < (level := Number("Level").read("level", level)) < 1:
        raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
    Options.from_table(Options.given(options))
    truth, rows, reasons = truth_of(problem), [], {}
    slack = truth.error + 1e-14 * abs(truth.value) if truth else 0.0
    efforts = [effort_of(problem, name, paths, options_for(name, options)) for name in names]
    for name, step in zip(names, parts_of(progress, efforts), strict=True):
        results = repeated(problem, name, paths, repeats, seed, **options_for(name, options))
        try:
            for run, result in enumerate(results, 1):
                low, high = result.interval(level)
                covers = low - slack <= truth.value <= high + slack if truth else math.nan
                rows.append((name, run, result.value, low, high, covers))
                if step:
                    step(run, repeats)
        except NotApplicable as refusal:
            reasons[name] = str(refusal)
    table = pd.DataFrame(rows, columns=["method", "run", "value", "low", "high", "covers"])
    table.attrs = {"reference": truth.value if truth else math.nan, "reasons": reasons}
    return table

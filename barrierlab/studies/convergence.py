"""Error against the number of steps, with and without Monte Carlo noise."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, plan_for
from barrierlab.problem import Problem
from barrierlab.problem.models import Libor
from barrierlab.problem.stepping import count_steps
from barrierlab.reference import SCHEMES, scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.studies.comparison import COLUMNS, describe, part_of, truth_of


def step_ladder(problem: Problem, most: int) -> list[int]:
    """Doubling step counts up to about `most`, each a multiple of the dates."""
    if isinstance(problem.model, Libor):
        return [problem.model.periods(problem.horizon)]
    first = count_steps(problem, 4 if not problem.dates else 1)
    return [first << k for k in range(max(round(math.log2(most / first)), 1) + 1)]


def exact_mean(problem: Problem, method: str, steps: int) -> float:
    """What the method tends to as paths grow; NaN where that cannot be computed."""
    stepped = "steps" in METHODS[method].options
    try:
        if plan_for(problem, method, {"steps": steps} if stepped else {}).unbiased:
            truth = truth_of(problem)
            return truth.value if truth else math.nan
        if method not in SCHEMES:
            # The others are Euler in disguise, unless they take Milstein steps.
            if method == "mlmc-bridge":
                return math.nan
            method = "euler" if problem.dates or method == "mlmc" else "euler-bridge"
        return scheme_mean(problem, method, steps)
    except NotApplicable:
        return math.nan


def noise_free(
    problem: Problem, methods: Sequence[str], most_steps: int, progress: Progress | None = None
) -> pd.DataFrame:
    """Each stepping method's exact mean and bias, by steps."""
    truth, rows = truth_of(problem), []
    cases = [
        (name, n)
        for name in methods
        if "steps" in METHODS[name].options
        for n in step_ladder(problem, most_steps)
    ]
    for done, (name, steps) in enumerate(cases):
        mean = exact_mean(problem, name, steps)
        rows.append((name, steps, mean, mean - truth.value if truth else math.nan))
        if progress:
            progress(done + 1, len(cases))
    return pd.DataFrame(rows, columns=["method", "steps", "mean", "bias"]).dropna(subset="mean")


def fitted_order(steps: pd.Series, errors: pd.Series, floor: float = 0.0) -> float:
    """The slope of log error on the three finest grids: coarse steps need not be monotone."""
    kept = np.abs(errors.to_numpy(float)) > floor
    x, y = (
        np.log(steps.to_numpy(float)[kept][-3:]),
        np.log(np.abs(errors.to_numpy(float))[kept][-3:]),
    )
    return float(-np.polyfit(x, y, 1)[0]) if x.size >= 2 else math.nan


def runs_of(
    problem: Problem, methods: Sequence[str], paths: int, most_steps: int
) -> list[tuple[str, int, dict[str, int]]]:
    """A method with steps runs once for each count; one without, at three numbers of paths."""
    runs: list[tuple[str, int, dict[str, int]]] = []
    for name in methods:
        if "steps" in METHODS[name].options:
            runs += [(name, paths, {"steps": steps}) for steps in step_ladder(problem, most_steps)]
        else:
            runs += [(name, max(paths // share, 2), {}) for share in (16, 4, 1)]
    return runs


def convergence(
    problem: Problem,
    methods: Sequence[str],
    paths: int,
    most_steps: int,
    seed: int,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row a run. `rmse` joins its standard error and its bias, noise-free where possible."""
    truth, rows = truth_of(problem), []
    runs = runs_of(problem, methods, paths, most_steps)
    shares = np.array([size * options.get("steps", 30) for _, size, options in runs], float)
    shares /= shares.sum() or 1
    for number, (name, size, options) in enumerate(runs):
        step = part_of(progress, shares[:number].sum(), shares[number])
        try:
            plan_for(problem, name, options)
            # A seed for each run, so that their errors do not all lean the same way.
            result = estimate(
                problem, name, size, seed * 1000 + number, executor=None, progress=step, **options
            )
        except NotApplicable as refusal:
            rows.append({"method": name, "reason": str(refusal), "warnings": "", **options})
            continue
        row, bias = describe(result, truth), 0.0
        if not row["unbiased"]:
            bias = exact_mean(problem, name, result.diagnostics["steps"]) - row["reference"]
            bias = (
                bias
                if math.isfinite(bias)
                else result.diagnostics.get("bias_estimate", row["error"])
            )
        rows.append(row | options | {"rmse": math.hypot(bias, result.std_error)})
    return pd.DataFrame(rows, columns=["method", "steps", *COLUMNS[1:], "rmse"])


def by_dates(problem: Problem, progress: Progress | None = None) -> pd.DataFrame:
    """The true value as the barrier is watched more often, next to the `continuous` one."""
    continuous = truth_of(problem.changed("barrier.dates", None)) if truth_of(problem) else None
    counts, rows = sorted({1, 2, 4, 8, 16, 32, 64, 128, problem.dates or 1}), []
    for done, dates in enumerate(counts if continuous else []):
        if (truth := truth_of(problem.changed("barrier.dates", dates))) and continuous:
            rows.append((dates, truth.value, continuous.value))
        if progress:
            progress(done + 1, len(counts))
    return pd.DataFrame(rows, columns=["dates", "value", "continuous"])

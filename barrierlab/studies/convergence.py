"""Error against the number of steps, with and without Monte Carlo noise."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, plan_for
from barrierlab.problem import Problem
from barrierlab.problem.models import Libor
from barrierlab.problem.time.grid import STEPS, count_steps
from barrierlab.reference import SCHEMES, scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.runner.estimate import PATHS, checked
from barrierlab.studies.common.inputs import method_names, read_seed
from barrierlab.studies.comparison import COLUMNS, describe, effort_of, parts_of, refused, truth_of


def step_ladder(problem: Problem, most: int) -> list[int]:
    """Doubling step counts up to about `most`, each a multiple of the dates."""
    if isinstance(problem.model, Libor):
        return [problem.model.periods(problem.horizon)]
    first = count_steps(problem, 1 if problem.date_times else 4)
    return [first << k for k in range(max(round(math.log2(most / first)), 1) + 1)]


def exact_mean(problem: Problem, method: str, steps: int) -> float:
    """What the method tends to as paths grow; NaN where that cannot be computed."""
    stepped = "steps" in METHODS[method].options
    try:
        if plan_for(problem, method, {"steps": steps} if stepped else {}).unbiased:
            truth = truth_of(problem)
            return truth.value if truth else math.nan
        if method not in SCHEMES:
            # The others with steps are Euler in disguise, unless they take Milstein steps.
            if method == "mlmc-bridge" or not stepped:
                return math.nan
            method = "euler" if problem.date_times or method == "mlmc" else "euler-bridge"
        return scheme_mean(problem, method, steps)
    except NotApplicable:
        return math.nan


def settled_means(problem: Problem, methods: Sequence[str], steps: int | None) -> dict[str, float]:
    """Where each of these methods settles with endless paths, as far as that can be computed."""
    means = {name: exact_mean(problem, name, steps) for name in methods} if steps else {}
    return {name: mean for name, mean in means.items() if math.isfinite(mean)}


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
    done, total = 0, sum(steps for _, steps in cases)
    for name, steps in cases:
        mean = exact_mean(problem, name, steps)
        rows.append((name, steps, mean, mean - truth.value if truth else math.nan))
        if progress:
            progress(done := done + steps, total)
    return pd.DataFrame(rows, columns=["method", "steps", "mean", "bias"]).dropna(subset="mean")


def order_of(problem: Problem, method: str) -> float:
    """In theory. With nothing to miss between its steps, every scheme has order 1."""
    misses = (problem.has_barrier and not problem.date_times) or problem.payoff.uses_extremes
    return (METHODS[method].order or 1) if misses else 1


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
    methods: Sequence[str] | None = None,
    paths: int = 10_000,
    most_steps: int = 256,
    seed: int | None = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Each method at doubling numbers of steps, one row a run.

    By default the methods are Euler, its repair and an unbiased one. `rmse` joins a run's standard
    error and its bias, noise-free where possible. `attrs["means"]` lists the exact mean of each
    biased run as (method, steps, mean).
    """
    names, seed = method_names(problem, methods), read_seed(seed)
    paths, most_steps = int(PATHS.read("paths", paths)), int(STEPS.read("most_steps", most_steps))
    truth, rows, means = truth_of(problem), [], []
    runs = runs_of(problem, names, paths, most_steps)
    parts = parts_of(progress, [effort_of(problem, *run) for run in runs])
    for number, ((name, size, options), step) in enumerate(zip(runs, parts, strict=True)):
        try:
            plan_for(problem, name, options)
            # A seed for each run, so that their errors do not all lean the same way.
            own = (seed * 1000 + number) % 2**64
            result = estimate(problem, name, size, own, executor=None, progress=step, **options)
        except NotApplicable as refusal:
            rows.append(refused(name, refusal) | options)
            continue
        row = describe(checked(result, truth), truth)
        bias = row["error"] if row["far_off"] else 0.0
        if not row["unbiased"] and (steps := result.diagnostics.get("steps")):
            if math.isfinite(mean := exact_mean(problem, name, steps)):
                means.append((name, options.get("steps", steps), mean))
            bias = mean - row["reference"]
            if not math.isfinite(bias):
                bias = result.diagnostics.get("bias_estimate", row["error"])
        rows.append(row | options | {"rmse": math.hypot(bias, result.std_error)})
    table = pd.DataFrame(rows, columns=["method", "steps", *COLUMNS[1:], "rmse"])
    table.attrs["means"] = means
    return table


def by_dates(problem: Problem, progress: Progress | None = None) -> pd.DataFrame:
    """The true value as the barrier is watched more often, next to the `continuous` one."""
    continuous = truth_of(problem.changed("barrier.dates", None)) if truth_of(problem) else None
    counts, rows = sorted({1, 2, 4, 8, 16, 32, 64, 128, len(problem.date_times or [0])}), []
    for done, dates in enumerate(counts if continuous else []):
        if (truth := truth_of(problem.changed("barrier.dates", dates))) and continuous:
            rows.append((dates, truth.value, continuous.value))
        if progress:
            progress(done + 1, len(counts))
    return pd.DataFrame(rows, columns=["dates", "value", "continuous"])

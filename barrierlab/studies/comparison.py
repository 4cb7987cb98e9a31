"""Several methods on one problem, next to the true value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import accumulate
from typing import Any

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import METHODS, plan_for
from barrierlab.methods.options import Options
from barrierlab.problem import Problem, require_problem
from barrierlab.reference import Reference, reference
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import method_name, options_for, resolved
from barrierlab.runner.batches import Batches
from barrierlab.runner.estimate import PATHS, checked

COLUMNS = [
    *("method", "value", "std_error", "low", "high", "reference", "error", "z", "unbiased"),
    *("paths", "seconds", "cpu_seconds", "work", "variance_time", "notes", "warnings", "reason"),
    *("uses_solver", "far_off"),
]


def truth_of(problem: Problem) -> Reference | None:
    try:
        return reference(problem)
    except NotApplicable:
        return None


def part_of(progress: Progress | None, done: float, share: float) -> Progress | None:
    """Progress for one run, which is `share` of a study of which `done` came before."""
    if progress is None:
        return None
    return lambda now, total: progress(int(1e6 * min(done + share * now / total, 1)), 10**6)


def effort_of(problem: Problem, method: str, paths: int, options: Mapping[str, object]) -> float:
    """What a run takes, in plain Euler steps; nothing if the method does not apply."""
    try:
        method = resolved(problem, method, options)
        return paths * plan_for(problem, method, options_for(method, options)).effort
    except NotApplicable:
        return 0.0


def parts_of(progress: Progress | None, efforts: Sequence[float]) -> list[Progress | None]:
    """Progress for each of a study's runs, in proportion to its effort."""
    shares = [effort / (sum(efforts) or 1) for effort in efforts]
    before = accumulate(shares, initial=0.0)
    return [part_of(progress, done, share) for done, share in zip(before, shares, strict=False)]


def describe(result: Estimate, truth: Reference | None, level: float = 0.95) -> dict[str, Any]:
    """A row of the comparison. `z` is the error in standard errors."""
    low, high = result.interval(level)
    error = result.value - truth.value if truth else math.nan
    noise = math.hypot(result.std_error, truth.error, 1e-15 * truth.value) if truth else math.nan
    return {
        "method": result.method,
        "value": result.value,
        "std_error": result.std_error,
        "low": low,
        "high": high,
        "reference": truth.value if truth else math.nan,
        "error": error,
        "z": error / noise if noise else 0.0,
        "unbiased": result.diagnostics["unbiased"],
        "paths": result.paths,
        "seconds": result.seconds,
        "cpu_seconds": result.cpu_seconds,
        "work": result.work,
        "variance_time": result.std_error**2 * result.cpu_seconds,
        "notes": " ".join(result.diagnostics["notes"]),
        "warnings": " ".join(result.diagnostics["warnings"]),
        "reason": "",
        "uses_solver": result.diagnostics["uses_solver"],
        "far_off": result.diagnostics.get("far_off", False),
    }


def refused(method: str, reason: NotApplicable, truth: Reference | None = None) -> dict[str, Any]:
    """The row of a method that does not apply."""
    return {
        "method": method,
        "reference": truth.value if truth else math.nan,
        "notes": "",
        "warnings": "",
        "reason": str(reason),
        "uses_solver": False,
        "far_off": False,
    }


def compare(
    problem: Problem,
    methods: Iterable[str] | None = None,
    paths: int = 100_000,
    seed: int | None = None,
    *,
    level: float = 0.95,
    tolerance: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """One row a method (default: all). Each option goes to the methods that take it.

    A method that does not apply keeps its row, with its `reason` and no numbers. An unbiased
    run that is too far from the true value for chance is marked `far_off`, and has a warning.
    """
    asked = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = [method_name(name) for name in asked]
    if not names:
        raise ProblemError("methods is empty: name at least one, such as 'exact-rb'.")
    Options.from_table(Options.given(options))
    paths, rows = int(PATHS.read("paths", paths)), []
    with Batches(seed, executor, progress).planning():  # so that no pilot run counts in a time
        truth = truth_of(require_problem(problem))
        efforts = [effort_of(problem, name, paths, options_for(name, options)) for name in names]
    for name, step in zip(names, parts_of(progress, efforts), strict=True):
        own = options_for(name, options)
        try:
            result = estimate(
                problem,
                name,
                paths,
                seed,
                tolerance=tolerance,
                executor=executor,
                progress=step,
                **own,
            )
        except NotApplicable as refusal:
            rows.append(refused(name, refusal, truth))
        else:
            rows.append(describe(checked(result, truth), truth, level))
            if options.get("control") and "control" not in own:
                rows[-1]["notes"] = f"It takes no control variate. {rows[-1]['notes']}".strip()
    return pd.DataFrame(rows, columns=COLUMNS)

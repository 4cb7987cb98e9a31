"""Several methods on one problem, next to the true value."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from itertools import accumulate
from typing import Any, TypeVar

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import METHODS, MethodLike, plan_for
from barrierlab.methods.options import Options
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import Number
from barrierlab.reference import Reference, reference
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import method_keys, options_for, resolved
from barrierlab.runner.batches import Batches
from barrierlab.runner.estimate import PATHS, with_own_options
from barrierlab.runner.result import checked

T = TypeVar("T")
_DRAWN = 1e-3  # of a value: an error that no curve shows
COLUMNS = [
    *("method", "value", "std_error", "low", "high", "reference", "error", "z", "unbiased"),
    *("paths", "seconds", "cpu_seconds", "work", "variance_time", "notes", "warnings", "reason"),
    *("uses_solver", "far_off", "alternatives"),
]
GivenTruth = float | Reference | None  # a user's own true value


def truth_of(problem: Problem, given: GivenTruth = None) -> Reference | None:
    """The `given` true value, or else the solver's; None if no formula or solver applies."""
    if isinstance(given, Reference):
        return given
    if given is not None:
        return Reference(Number("True value").read("reference", given), 0.0, "given")
    try:
        truth = reference(problem)
    except NotApplicable:
        return None
    if 0 < abs(truth.value) <= truth.error:  # its digits are only rounding
        return Reference(0.0, truth.error + abs(truth.value), truth.source)
    return truth


def with_digits(table: pd.DataFrame, problem: Problem, truth: Reference | None) -> pd.DataFrame:
    """The table, with the error of a system's true value, which has fewer digits to show."""
    if truth and problem.is_system:
        table.attrs["reference_error"] = truth.error
    return table


def value_near(problem: Problem, varied: Problem) -> Reference:
    """The true value of a variant of the problem, for a curve or a map.

    A system's solver is slow, so it is asked only for the digits that a figure shows.
    """
    size = (
        abs(truth.value)
        if varied != problem and problem.is_system and (truth := truth_of(problem))
        else 0
    )
    return reference(varied, max(_DRAWN * size, 1e-12) if size else None)


def part_of(progress: Progress | None, done: float, share: float) -> Progress | None:
    """A progress callback for one run, which covers the fraction `share` after `done`."""
    if progress is None:
        return None
    return lambda now, total: progress(int(1e6 * min(done + share * now / total, 1)), 10**6)


def reporting(items: Sequence[T], progress: Progress | None) -> Iterator[T]:
    """The items of a loop, with the progress reported as each is finished."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(done, len(items))


def effort_of(
    problem: Problem, method: MethodLike, paths: int, options: Mapping[str, object]
) -> float:
    """The expected time of a run in plain Euler steps, or 0 if the method does not apply."""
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
    """One row of the table that `compare` returns."""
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
        "alternatives": "",
        "uses_solver": result.diagnostics["uses_solver"],
        "far_off": result.diagnostics.get("far_off", False),
    }


def refused(
    method: MethodLike, reason: NotApplicable, truth: Reference | None = None
) -> dict[str, Any]:
    """The row of a method that does not apply."""
    return {
        "method": str(method),
        "reference": truth.value if truth else math.nan,
        "notes": "",
        "warnings": "",
        **reason.as_row(),
        "uses_solver": False,
        "far_off": False,
    }


def compare(
    problem: Problem,
    methods: Iterable[MethodLike] | None = None,
    paths: int = 100_000,
    seed: int | None = None,
    *,
    reference: GivenTruth = None,
    level: float = 0.95,
    tolerance: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """Estimate one problem by several methods, and set each next to the true value.

    Parameters
    ----------
    problem : Problem
        The problem to estimate.
    methods : iterable of str, Scheme or callable, optional
        Methods as in `estimate`, or "auto". The default is all of them.
    paths : int, default 100_000
        The number of paths for each method.
    seed : int, optional
        The seed that every method uses. By default each draws a fresh one.
    reference : float or Reference, optional
        Your own true value, in place of the solver's.
    level : float, default 0.95
        The confidence level of the intervals.
    tolerance : float, optional
        Run each method until the half-width of its 95% interval is at most this, as in `estimate`.
    executor : concurrent.futures.Executor, optional
        Where the batches run, as in `estimate`.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.
    **options
        Options of `estimate`, such as ``steps=64``. Each goes to the methods that take it.

    Returns
    -------
    pandas.DataFrame
        One row per method, with these columns:

        method
            The method's name.
        value, std_error, low, high
            The estimate, its standard error and its confidence interval.
        reference, error, z
            The true value, ``value - reference``, and that error in standard errors. They are NaN
            if no true value can be computed.
        unbiased
            Whether the method is unbiased on this problem.
        paths, seconds, cpu_seconds, work
            The paths used, the elapsed and processor times, and the method's count of operations.
        variance_time
            ``std_error**2 * cpu_seconds``. The smaller it is, the more efficient the method.
        notes, warnings
            Remarks on the run, and grounds for distrusting it.
        reason
            Why the method does not apply, in which case the row has no estimate. Otherwise empty.
        uses_solver
            Whether part of the value came from the PDE solver and was not simulated.
        far_off
            Whether an unbiased run is further from the true value than chance explains.
        alternatives
            The methods that `reason` advises, separated by spaces. Otherwise empty.

    Raises
    ------
    ProblemError
        If a method's name, an option or another argument is invalid.

    Examples
    --------
    Euler misses the hits between its steps, and the exact method does not.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(lower=-1)
    ... )
    >>> table = bl.compare(problem, ["euler", "exact"], paths=20_000, seed=1, steps=8)
    >>> table.unbiased.tolist()
    [False, True]
    >>> (table.z.abs() < 5).tolist()
    [False, True]
    """
    names = method_keys(METHODS if methods is None else methods)
    if not names:
        raise ProblemError("methods is empty: name at least one, such as 'exact-rb'.")
    names, options = with_own_options(names, options)
    Options.from_table(Options.given(options))
    paths, rows = int(PATHS.read("paths", paths)), []
    with Batches(seed, executor, progress).planning():  # so that no pilot run counts in a time
        truth = truth_of(require_problem(problem), reference)
        efforts = [effort_of(problem, name, paths, options_for(name, options)) for name in names]
    for name, step in zip(names, parts_of(progress, efforts), strict=True):
        own = options_for(name, options)
        try:
            run = {"tolerance": tolerance, "executor": executor, "progress": step, **own}
            result = estimate(problem, name, paths, seed, **run)
        except NotApplicable as refusal:
            rows.append(refused(name, refusal, truth))
        else:
            rows.append(describe(checked(result, truth), truth, level))
            if options.get("control") and "control" not in own:
                rows[-1]["notes"] = f"It takes no control variate. {rows[-1]['notes']}".strip()
    return with_digits(pd.DataFrame(rows, columns=COLUMNS), problem, truth)

"""Error against the number of steps, with and without Monte Carlo noise."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import MethodLike, find_method, plan_for
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.models import Diffusion, Libor
from barrierlab.reference import SCHEMES, scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.runner.auto import MethodKey, method_keys, options_for
from barrierlab.runner.batches import read_seed
from barrierlab.runner.estimate import PATHS, with_own_options
from barrierlab.runner.result import checked
from barrierlab.stepping.grid import STEPS, count_steps
from barrierlab.stepping.scheme import weak_order
from barrierlab.studies.common.inputs import chosen_methods, serves
from barrierlab.studies.comparison import (
    COLUMNS,
    GivenTruth,
    describe,
    effort_of,
    parts_of,
    refused,
    reporting,
    truth_of,
    with_digits,
)

_LEAST_RATIO = 1.3  # of the last count of steps to the one before, so that an order can be fitted


def step_ladder(problem: Problem, most: int) -> list[int]:
    """Doubling step counts that end at `most`, each a multiple of the number of dates."""
    if isinstance(problem.model, Libor):
        return [problem.model.periods(problem.horizon)]
    first, last = count_steps(problem, 1 if problem.date_times else 4), count_steps(problem, most)
    doubled = [first << k for k in range(last.bit_length()) if _LEAST_RATIO * (first << k) < last]
    return [*doubled, last] if doubled else sorted({last, 2 * first})


def exact_mean(
    problem: Problem, method: MethodLike, steps: int, options: Mapping[str, Any] | None = None
) -> float:
    """The expectation of the method's estimate, without sampling; NaN if it cannot be computed."""
    entry = find_method(method)
    stepped, scheme = "steps" in entry.options, entry.scheme or entry.name
    options = options or {}
    try:
        if plan_for(problem, entry, {"steps": steps} if stepped else {}).unbiased:
            truth = truth_of(problem)
            return truth.value if truth else math.nan
        if options.get("control"):  # it takes a share of the bias with it, which the run decides
            return math.nan
        if not entry.scheme and entry.name not in SCHEMES:
            # The survival methods have an Euler scheme's mean; adaptive steps have none.
            if entry.is_own or entry.draws or not stepped:
                return math.nan
            scheme = "euler" if problem.date_times else "euler-bridge"
        return scheme_mean(problem, scheme, steps, extrapolate=bool(options.get("extrapolate")))
    except NotApplicable:
        return math.nan


def settled_means(
    problem: Problem, methods: Sequence[MethodLike], steps: int | None
) -> dict[str, float]:
    """The `exact_mean` of each method for which it can be computed."""
    means = {str(name): exact_mean(problem, name, steps) for name in methods} if steps else {}
    return {name: mean for name, mean in means.items() if math.isfinite(mean)}


def noise_free(
    problem: Problem,
    methods: Sequence[MethodLike],
    most_steps: int,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Each time-stepping method's exact mean and bias. Columns: method, steps, mean, bias."""
    truth, rows = truth_of(problem), []
    cases = [
        (name, n)
        for name in method_keys(methods)
        if "steps" in find_method(name).options
        for n in step_ladder(problem, most_steps)
    ]
    done, total = 0, sum(steps for _, steps in cases)
    for name, steps in cases:
        mean = exact_mean(problem, name, steps)
        rows.append((str(name), steps, mean, mean - truth.value if truth else math.nan))
        if progress:
            progress(done := done + steps, total)
    return pd.DataFrame(rows, columns=["method", "steps", "mean", "bias"]).dropna(subset="mean")


def order_of(problem: Problem, method: MethodLike) -> float:
    """A built-in method's theoretical weak order on this problem."""
    entry = find_method(method)
    if entry.scheme and isinstance(problem.model, Diffusion):
        return weak_order(problem, entry.scheme.barrier, entry.scheme.rule.order)
    misses = (problem.has_barrier and not problem.date_times) or problem.payoff.uses_extremes
    misses |= problem.has_wall
    if (
        problem.is_system
        and serves(problem, method)
        and isinstance(plan := plan_for(problem, method), Timestepping)
    ):
        return plan.scheme.order
    return (entry.order or 1) if misses else 1


def runs_of(
    problem: Problem, methods: Sequence[MethodLike], paths: int, most_steps: int
) -> list[tuple[MethodLike, int, dict[str, int]]]:
    """List (method, paths, options) for each step count, or else for three sample sizes."""
    runs: list[tuple[MethodLike, int, dict[str, int]]] = []
    for name in methods:
        if "steps" in find_method(name).options:
            runs += [(name, paths, {"steps": steps}) for steps in step_ladder(problem, most_steps)]
        else:
            runs += [(name, max(paths // share, 2), {}) for share in (16, 4, 1)]
    return runs


def study_options(
    methods: Sequence[MethodKey], options: Mapping[str, Any]
) -> tuple[list[MethodKey], dict[str, Any]]:
    """`with_own_options`, for a study that chooses the steps itself."""
    methods, rest = with_own_options(methods, options)
    if "steps" in (given := Options.given(rest)):
        raise ProblemError("steps is chosen by this study, which tries several: remove it.")
    Options.from_table(given)
    return methods, rest


def convergence(
    problem: Problem,
    methods: Sequence[MethodLike] | None = None,
    paths: int = 10_000,
    most_steps: int = 256,
    seed: int | None = 1,
    progress: Progress | None = None,
    *,
    reference: GivenTruth = None,
    **options: object,
) -> pd.DataFrame:
    """Measure each method's error as the number of time steps doubles.

    A method without time steps runs with a sixteenth, a quarter and all of the paths instead.

    Parameters
    ----------
    problem : Problem
        The problem to estimate.
    methods : sequence of str, Scheme or callable, optional
        As in `estimate`. The default is plain Euler, Euler with a correction for the barrier, and
        an unbiased method; or their counterparts for a model with several variables.
    paths : int, default 10_000
        The number of paths in each run.
    most_steps : int, default 256
        The largest number of steps. The first is 4, or the number of monitoring dates.
    seed : int or None, default 1
        The seed from which each run's own is derived. None draws a fresh one.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.
    reference : float or Reference, optional
        Your own true value, in place of the solver's.
    **options
        Options of `estimate`, such as ``extrapolate=True``. Each goes to the methods that take it.

    Returns
    -------
    pandas.DataFrame
        One row per run, with the columns of `compare` and two more:

        steps
            The number of time steps; NaN for a method without any.
        rmse
            ``hypot(bias, std_error)``. The bias is computed without sampling where that is
            possible, and is otherwise estimated from the run.

        ``attrs["means"]`` lists the biased runs' exact expectations as (method, steps, mean).
        `barrierlab.plot.convergence` draws the table.

    Raises
    ------
    ProblemError
        If a method's name or another argument is invalid. A method that does not apply raises
        nothing: its rows have a `reason`.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(lower=-1)
    ... )
    >>> table = bl.convergence(problem, ["euler"], paths=5_000, most_steps=32)
    >>> table.steps.tolist()
    [4, 8, 16, 32]
    >>> table.rmse.is_monotonic_decreasing
    True
    """
    names, seed = chosen_methods(problem, methods), read_seed(seed)
    paths, most_steps = int(PATHS.read("paths", paths)), int(STEPS.read("most_steps", most_steps))
    names, shared = study_options(names, options)
    truth, rows, means = truth_of(problem, reference), [], []
    runs = runs_of(problem, names, paths, most_steps)
    parts = parts_of(progress, [effort_of(problem, *run) for run in runs])
    for number, ((name, size, grid), step) in enumerate(zip(runs, parts, strict=True)):
        taken: dict[str, Any] = options_for(name, shared) | grid
        try:
            # A seed for each run, so that their errors are independent.
            own = (seed * 1000 + number) % 2**64
            result = estimate(problem, name, size, own, progress=step, **taken)
        except NotApplicable as refusal:
            rows.append(refused(name, refusal) | grid)
            continue
        row = describe(checked(result, truth), truth)
        bias = row["error"] if row["far_off"] else 0.0
        if not row["unbiased"] and (steps := result.diagnostics.get("steps")):
            if math.isfinite(mean := exact_mean(problem, name, steps, taken)):
                means.append((str(name), grid.get("steps", steps), mean))
            bias = mean - row["reference"]
            if not math.isfinite(bias):
                bias = result.diagnostics.get("bias_estimate", row["error"])
        rows.append(row | grid | {"rmse": math.hypot(bias, result.std_error)})
    table = pd.DataFrame(rows, columns=["method", "steps", *COLUMNS[1:], "rmse"])
    table.attrs["means"] = means
    return with_digits(table, problem, truth)


def by_dates(problem: Problem, progress: Progress | None = None) -> pd.DataFrame:
    """The true value for 1 to 128 monitoring dates, next to that for `continuous` monitoring."""
    listed = any(map(problem.barrier.by_date, SIDES))  # such levels belong to their own dates
    movable = truth_of(problem) and not listed and not problem.is_system  # too slow to solve
    counts, rows = sorted({1, 2, 4, 8, 16, 32, 64, 128, len(problem.date_times or [0])}), []
    if movable and (continuous := truth_of(problem.changed("barrier.dates", None))):
        for dates in reporting(counts, progress):
            if truth := truth_of(problem.changed("barrier.dates", dates)):
                rows.append((dates, truth.value, continuous.value))
    return pd.DataFrame(rows, columns=["dates", "value", "continuous"])

"""A work–precision diagram: each method's total error against its processor time.

Every point is a run, and its time includes the method's set-up. Its error is √(bias² + standard
error²), with a scheme's bias from its exact mean. A scheme takes more steps as it takes more paths,
so that its bias and noise stay alike. Beyond its last run a line is projected: the variance falls
like 1/time, and a scheme of weak order p has an error like time^(-p/(2p + 1)) (Duffie and Glynn).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, MethodLike, find_method, plan_for
from barrierlab.methods.registry import refusal_of
from barrierlab.problem import Problem
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import method_keys
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.result import checked
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import uncached, usual_methods
from barrierlab.studies.comparison import reporting, truth_of
from barrierlab.studies.convergence import exact_mean, order_of
from barrierlab.text import Z_95

LAST_SECOND = 100.0  # to which the lines are projected
COLUMNS = ["method", "unbiased", "paths", "steps", "seconds", "error", "measured"]
_FIRST_PATHS, _FIRST_STEPS = 64, 4
_GROWTH = 8  # in work, from one run to the next
_LONG_ENOUGH = 0.05  # seconds: the run after one so long would hold up the page
_MOST_RUNS = 7


def _set_up_seconds(problem: Problem, method: MethodLike) -> float:
    """The time of its tables and pilot runs."""
    fresh, stopwatch = uncached(problem), Stopwatch()
    plan_for(fresh, method)
    return stopwatch.seconds


def _bias(problem: Problem, method: MethodLike, run: Estimate) -> float:
    """Without noise where it can be had so, and otherwise as the run itself shows it."""
    truth, found = truth_of(problem), run.diagnostics
    if found["unbiased"] and not checked(run, truth).diagnostics.get("far_off"):
        return 0.0
    if best := best_estimate(problem):  # no bias can be shown to be less than its own error
        return math.hypot(run.value - best.value, best.error / Z_95)
    if not truth:
        raise NotApplicable("Its bias cannot be measured, since this problem has no true value.")
    mean = math.nan if found["unbiased"] else exact_mean(problem, method, found.get("steps", 1))
    return (run.value if math.isnan(mean) else mean) - truth.value


def _runs_and_projection(
    problem: Problem, method: MethodLike, seed: int
) -> Iterator[tuple[object, ...]]:
    """One method's rows: ever larger runs, and then their projection."""
    plan, set_up = plan_for(problem, method), _set_up_seconds(problem, method)
    if plan.uses_solver:
        raise NotApplicable("It takes part of its number from the solver, so it is not raced.")
    stepped = not plan.unbiased and "steps" in find_method(method).options
    order = order_of(problem, method)
    power = order / (2 * order + 1) if stepped else 0.5
    paths, steps, seconds, error = float(_FIRST_PATHS), float(_FIRST_STEPS), 0.0, math.nan
    for number in range(_MOST_RUNS):
        count = count_steps(problem, round(steps)) if stepped else None
        try:
            run = estimate(problem, method, round(paths), seed + number, executor=None, steps=count)
        except NotApplicable:
            if not stepped or number == _MOST_RUNS - 1:
                raise
            steps *= 4  # it was unstable
            continue
        bias = _bias(problem, method, run)
        # A run that seems quicker than a smaller one shows only the noise of the clock.
        seconds, error = max(seconds, set_up + run.cpu_seconds), math.hypot(bias, run.std_error)
        yield str(method), plan.unbiased, run.paths, count, seconds, error, True
        if run.cpu_seconds > _LONG_ENOUGH or not error:
            break
        finer = _GROWTH ** (1 / (2 * order + 1)) if stepped and abs(bias) > run.std_error / 2 else 1
        paths, steps = paths * _GROWTH / finer, (count or steps) * finer
    if error and seconds < LAST_SECOND:
        error *= ((LAST_SECOND - set_up) / max(seconds - set_up, 1e-6)) ** -power
        yield str(method), plan.unbiased, None, None, LAST_SECOND, error, False


def contenders(problem: Problem, contest: pd.DataFrame) -> list[str]:
    """A plain scheme, its correction, and the winner of the `contest`."""
    return list(dict.fromkeys([*usual_methods(problem)[:2], contest.method.iloc[0]]))


def race(
    problem: Problem, methods: Sequence[MethodLike], seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """A row for each run, and for each method's projection. `attrs["reasons"]` has the refusals."""
    rows, reasons = [], {}
    for method in reporting(method_keys(methods), progress):
        try:
            rows += list(_runs_and_projection(problem, method, seed))
        except NotApplicable as refusal:
            reasons[str(method)] = refusal.reason
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"measured": bool, "error": float})
    table.attrs["reasons"] = reasons
    return table


class Standing(NamedTuple):
    """What a method is on one problem: refused, biased, or reliant on the solver."""

    reason: NotApplicable | None  # why the method does not apply
    unbiased: bool = False
    uses_solver: bool = False
    is_own: bool = False  # if so, nothing is known of its bias


def standing(problem: Problem) -> dict[str, Standing]:
    """The `Standing` of every method, by name."""
    found = {}
    for name in METHODS:
        reason = refusal_of(problem, name)
        plan = None if reason else plan_for(problem, name)
        facts = (plan.unbiased, plan.uses_solver, METHODS[name].is_own) if plan else ()
        found[name] = Standing(reason, *facts)
    return found

"""A work–precision diagram: each method's total error against its processor time.

Every point is a run, and its time includes the method's set-up. Its error is √(bias² + standard
error²), with a scheme's bias from its exact mean. A scheme takes more steps as it takes more paths,
so that its bias and noise stay alike. Beyond its last run a line is projected: the variance falls
like 1/paths and a scheme's bias like steps^-p, with the best split of the time between the two. In
the end that gives an error like time^(-p/(2p + 1)) (Duffie and Glynn). The order p of a user's
method is measured, and if none can be told its line is not projected.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import METHODS, MethodLike, find_method, plan_for
from barrierlab.methods.registry import refusal_of
from barrierlab.problem import Problem
from barrierlab.reference import Reference
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import MethodKey, resolved
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.result import checked
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import uncached, usual_methods
from barrierlab.studies.comparison import GivenTruth, reporting, truth_of
from barrierlab.studies.convergence import exact_mean, order_of
from barrierlab.studies.entries import Entrant, entrants
from barrierlab.studies.orders import NO_TRUE_VALUE, Bias, is_stepped, reason_of, weak_order_of
from barrierlab.text import Z_95

LAST_SECOND = 100.0  # to which the lines are projected
COLUMNS = ["method", "unbiased", "paths", "steps", "seconds", "error", "measured"]
_FIRST_PATHS, _FIRST_STEPS = 64, 4
_GROWTH = 8  # in work, from one run to the next
_LONG_ENOUGH = 0.05  # seconds: the run after one so long would hold up the page
_MOST_RUNS = 7
_ORDER_PATHS, _ORDER_STEPS = 2**16, 64  # on which a user's order is measured: about a second
USES_SOLVER = "It takes part of its number from the solver, so it is not raced."


def set_up_seconds(
    problem: Problem, method: MethodKey, options: Mapping[str, object] | None = None
) -> float:
    """The time of its tables and pilot runs."""
    fresh, stopwatch = uncached(problem), Stopwatch()
    plan_for(fresh, resolved(fresh, method, options or {}), options)
    return stopwatch.seconds


def _bias(problem: Problem, entrant: Entrant, run: Estimate, truth: Reference | None) -> Bias:
    """Without noise where it can be had so, and otherwise as the run itself shows it."""
    found = run.diagnostics
    steps = found.get("steps", 1)
    if found["unbiased"] and not checked(run, truth).diagnostics.get("far_off"):
        return Bias(steps, 0.0, 0.0)
    if not truth and (best := best_estimate(problem)):
        # No bias can be shown to be less than that estimate's own error.
        return Bias(steps, math.hypot(run.value - best.value, best.error / Z_95), 0.0)
    if not truth:
        raise NotApplicable(NO_TRUE_VALUE)
    mean = exact_mean(problem, entrant.method, steps, entrant.options)
    if found["unbiased"] or math.isnan(mean):
        return Bias(steps, run.value - truth.value, run.std_error)
    return Bias(steps, mean - truth.value, 0.0)


def _projected(run: Estimate, bias: float, order: float, factor: float) -> float:
    """The least error with `factor` times the run's work, by more steps and more paths."""
    variance, finer = run.std_error**2 / factor, factor
    if variance:
        finer = min(max(2 * order * bias**2 / variance, 1) ** (1 / (2 * order + 1)), factor)
    return math.hypot(bias / finer**order, math.sqrt(variance * finer))


def _runs_and_projection(
    problem: Problem, entrant: Entrant, truth: Reference | None, seed: int
) -> Iterator[tuple[object, ...]]:
    """One method's rows: ever larger runs, and then their projection."""
    name, options = entrant.name, entrant.options
    set_up_for, method = entrant.method, resolved(problem, entrant.method, options)
    entrant, plan = replace(entrant, method=method), plan_for(problem, method, options)
    if plan.uses_solver:
        raise NotApplicable(USES_SOLVER)
    set_up, stepped = set_up_seconds(problem, set_up_for, options), is_stepped(problem, entrant)
    order, fit = order_of(problem, method), None
    if stepped and (find_method(method).is_own or options.get("extrapolate")):
        known = truth or best_estimate(problem)
        fit = weak_order_of(problem, entrant, known, _ORDER_PATHS, _ORDER_STEPS, seed)[0]
        order = fit.limiting if fit.converges else 1.0  # without one, it only spaces the runs
    paths, steps, seconds, found = float(_FIRST_PATHS), float(_FIRST_STEPS), 0.0, []
    for number in range(_MOST_RUNS):
        count = count_steps(problem, round(steps)) if stepped else None
        try:
            run = estimate(problem, method, round(paths), seed + number, steps=count, **options)
        except NotApplicable:
            if not stepped or number == _MOST_RUNS - 1:
                raise
            steps *= 4  # it was unstable
            continue
        found.append(bias := _bias(problem, entrant, run, truth))
        # A simulated error has the run's own noise in it, which is not to be counted twice.
        size = math.sqrt(max(bias.error**2 - bias.std_error**2, 0))
        # A run that seems quicker than a smaller one shows only the noise of the clock.
        seconds, error = max(seconds, set_up + run.cpu_seconds), math.hypot(size, run.std_error)
        yield name, plan.unbiased, run.paths, count, seconds, error, True
        if run.cpu_seconds > _LONG_ENOUGH or not error:
            break
        matters = abs(bias.error) > max(run.std_error / 2, 2 * bias.std_error)
        finer = _GROWTH ** (1 / (2 * order + 1)) if stepped and matters else 1
        paths, steps = paths * _GROWTH / finer, (count or steps) * finer
    if not error or seconds >= LAST_SECOND or (fit and not fit.converges):
        return
    factor = (LAST_SECOND - set_up) / max(seconds - set_up, 1e-6)
    if stepped:
        # By the last two runs, so that a bias that is passing through zero does not flatter it.
        scaled = (abs(one.error) * (one.steps / bias.steps) ** order for one in found[-2:])
        error = _projected(run, fit.error_at(bias.steps) if fit else max(scaled), order, factor)
    else:
        error /= math.sqrt(factor)
    yield name, plan.unbiased, None, None, LAST_SECOND, error, False


def contenders(problem: Problem, contest: pd.DataFrame) -> list[str]:
    """A plain scheme, its correction, and the winner of the `contest`."""
    return list(dict.fromkeys([*usual_methods(problem)[:2], contest.method.iloc[0]]))


def race(
    problem: Problem,
    methods: Sequence[MethodLike],
    seed: int,
    progress: Progress | None = None,
    reference: GivenTruth = None,
) -> pd.DataFrame:
    """A row for each run, and for each method's projection. `attrs["reasons"]` has the refusals."""
    rows, reasons, truth = [], {}, truth_of(problem, reference)
    for entrant in reporting(entrants(methods, {}) if methods else [], progress):
        try:
            rows += list(_runs_and_projection(problem, entrant, truth, seed))
        except ProblemError as fault:
            reasons[entrant.name] = reason_of(fault)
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

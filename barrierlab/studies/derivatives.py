"""The value's derivatives, true and estimated, and what a small bump does to an estimate."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import MethodLike
from barrierlab.perturbation.variation import TIME, variation
from barrierlab.problem import Problem
from barrierlab.problem.models import CEV, GBM
from barrierlab.problem.payoffs import Survival, Terminal
from barrierlab.reference.derivatives import quick_derivative
from barrierlab.runner import Progress, estimate_derivative
from barrierlab.runner.auto import method_keys
from barrierlab.runner.common_numbers import coupling_for
from barrierlab.studies.common.inputs import usual_steps
from barrierlab.studies.comparison import (
    describe,
    options_for,
    parts_of,
    refused,
    reporting,
    truth_of,
)
from barrierlab.studies.sweeps import PartialTable, true_curve

SMOOTH = "auto"
_MOST_ROWS = 8  # each takes a few solves and a run
BUMPS = (0.5, 0.1, 0.02, 0.005, 0.001)  # times a change that moves the value noticeably
_TANGENT_STEPS = (-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3)  # in the same unit
_COLUMNS = ["true", "true_error", "one_sided", "method", "value", "std_error", "low", "high"]
_REMARKS = ["unbiased", "warnings", "reason", "alternatives"]


class Slope(NamedTuple):
    """A derivative in `key` of `problem`, which may be rewritten to have that key."""

    name: str
    meaning: str
    problem: Problem
    key: str
    order: int = 1


def _rho(problem: Problem) -> Slope:
    """The drift moves with the rate, as it does when the dividend yield is held."""
    meaning, typed = "rate, with the drift", problem.given("rate")
    if typed in problem.parameters and typed in problem.model.names:
        return Slope("Rho", meaning, problem, f"parameters.{typed}")
    name = "rate_" + "_".join(problem.parameters)  # longer than any name in use
    key = f"parameters.{name}"
    if problem.uses_time("rate") or problem.model.time_dependent:  # a parallel shift of the curve
        drift = problem.model.as_written.given("mu")
        tied = {"rate": f"{name} + ({typed})", "model.mu": f"{name} + ({drift})"}
        return Slope("Rho", meaning, problem.changed(key, 0.0, tied), key)
    carry = problem.number("model.mu") - problem.rate
    tied = {"rate": name, "model.mu": f"{name} + ({carry!r})"}
    return Slope("Rho", meaning, problem.changed(key, problem.rate, tied), key)


def _vega(problem: Problem) -> Slope:
    """A volatility that uses t is shifted in parallel."""
    model = problem.model.as_written
    if not model.uses_time("sigma"):
        return Slope("Vega", "volatility", problem, "model.sigma")
    name = "shift_" + "_".join(problem.parameters)  # longer than any name in use
    key, shifted = f"parameters.{name}", {"model.sigma": f"{name} + ({model.given('sigma')})"}
    return Slope("Vega", "volatility", problem.changed(key, 0.0, shifted), key)


def slopes_of(problem: Problem) -> list[Slope]:
    """An option's Greeks by name; for any other problem, one for each of its numbers."""
    is_share = isinstance(problem.model.as_written, GBM | CEV)
    if is_share and not isinstance(problem.payoff, Terminal | Survival):
        return [
            Slope("Delta", "spot", problem, "x0"),
            Slope("Gamma", "spot, twice", problem, "x0", 2),
            _vega(problem),
            _rho(problem),
            Slope("Theta", "time passing", problem, TIME),
        ]
    labels = problem.numbers()
    # A count has no derivative, and a rate or a rebate of zero is a term that is not in use.
    unused: list[str] = [
        key for key in ("rate", "barrier.rebate") if key in labels and not problem.number(key)
    ]
    unused += ["model.correlation"] * (problem.is_system and not problem.vector.model.correlation)
    keys = [key for key in labels if key not in ("barrier.dates", *unused)]
    keys.sort(key=lambda key: (key != problem.start_key, not key.startswith("parameters.")))
    return [Slope(labels[key], "", problem, key) for key in keys[:_MOST_ROWS]]


def _true_columns(slope: Slope) -> dict[str, Any]:
    """A row's columns for the solver's derivative; NaN if it has none."""
    try:
        true = quick_derivative(slope.problem, slope.key, slope.order)
    except NotApplicable:
        return {"true": math.nan, "one_sided": False}
    sided = "one-sided" in true.source
    return {"true": true.value, "true_error": true.error, "one_sided": sided}


def _estimate_columns(
    slope: Slope, method: MethodLike, paths: int, seed: int, **options: Any
) -> dict[str, Any]:
    """A row's columns for one estimate of the derivative, or for its refusal."""
    try:
        found = estimate_derivative(
            slope.problem, slope.key, method, paths, seed, slope.order, **options
        )
    except NotApplicable as refusal:
        return refused(method, refusal)
    return describe(found, None)


def true_derivatives(problem: Problem, progress: Progress | None = None) -> pd.DataFrame:
    """The solver's part of `derivatives`."""
    rows = [
        slope._asdict() | _true_columns(slope) for slope in reporting(slopes_of(problem), progress)
    ]
    return pd.DataFrame(rows, columns=["name", "meaning", *_COLUMNS[:3]])


def derivatives(
    problem: Problem,
    paths: int = 4096,
    seed: int = 1,
    progress: Progress | None = None,
    partial: PartialTable | None = None,
) -> pd.DataFrame:
    """One row a derivative: the solver's, and the smooth estimator's with its interval."""
    slopes, rows = slopes_of(problem), []
    columns = ["name", "meaning", "key", "order", *_COLUMNS, *_REMARKS]
    for slope, step in zip(slopes, parts_of(progress, [1] * len(slopes)), strict=True):
        found = _true_columns(slope) | _estimate_columns(slope, SMOOTH, paths, seed, progress=step)
        rows.append(slope._asdict() | found)
        if partial:
            partial(pd.DataFrame(rows, columns=columns))
    return pd.DataFrame(rows, columns=columns)


def work_of(problem: Problem, paths: int) -> float:
    """That of one run of the smooth estimator, in Euler steps; zero if it does not apply."""
    try:
        return coupling_for(problem, SMOOTH, {}).plan.effort * paths
    except NotApplicable:
        return 0.0


def tangent(problem: Problem) -> tuple[pd.DataFrame, float]:
    """The true value around the start, and its slope there."""
    if not truth_of(problem):
        raise NotApplicable("No solver gives the true value here, so there is no curve to draw.")
    key = problem.start_key
    if key not in problem.numbers():
        raise NotApplicable("The start is random, so there is no curve against it to draw.")
    step = variation(problem, key).step
    starts = [problem.number(key) + step * k for k in _TANGENT_STEPS]
    levels = [] if problem.date_times or problem.barrier.on else map(float, problem.levels_at(0.0))
    barriers = [level for level in levels if starts[0] <= level <= starts[-1]]
    curve = true_curve(problem, key, sorted({*starts, *barriers}))  # the value has a kink there
    curve.attrs["barriers"] = barriers
    return curve, _true_columns(Slope("", "", problem, key))["true"]


def by_bump(
    problem: Problem,
    key: str = "x0",
    methods: Sequence[MethodLike] = ("euler", SMOOTH),
    paths: int = 20_000,
    steps: int = 64,
    seed: int = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A first derivative with ever smaller bumps, one row a run.

    `asked` is the method as named. `error` joins a run's noise with its distance from the truth,
    where that is known.
    """
    key = problem.start_key if key == "x0" else key
    slope = Slope("", "", problem, key)
    size = float(f"{variation(problem, key).step:.1g}")
    runs = [(name, size * share) for name in method_keys(methods) for share in BUMPS]
    true, rows = _true_columns(slope), []
    for (name, bump), step in zip(runs, parts_of(progress, [1] * len(runs)), strict=True):
        options = (
            {} if name == SMOOTH else options_for(name, {"steps": usual_steps(problem, steps)})
        )
        found = _estimate_columns(slope, name, paths, seed, bump=bump, progress=step, **options)
        rows.append({"asked": str(name), "bump": bump} | true | found)
    table = pd.DataFrame(rows, columns=["asked", "bump", *_COLUMNS, *_REMARKS])
    return table.assign(error=np.hypot(table.std_error, (table.value - table["true"]).fillna(0)))

"""The value as one or two numbers of the problem vary. An invalid point is a gap with a reason."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.models import Diffusion
from barrierlab.problem.time.grid import STEPS
from barrierlab.reference import reference, scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.runner.estimate import PATHS, checked
from barrierlab.studies.common.inputs import method_names, read_seed, usual_steps
from barrierlab.studies.comparison import effort_of, options_for, parts_of, truth_of
from barrierlab.studies.convergence import exact_mean

Partial = Callable[[pd.DataFrame], object]  # receives the table so far
_SWEEP = ["x", "method", "value", "low", "high", "mean", "reason", "warnings"]
_PLACES = ("x0", "barrier.lower", "barrier.upper", "payoff.strike", "model.theta")
_OPTIONAL = ("barrier.lower", "barrier.upper", "barrier.dates", "barrier.rebate")
_POINTS = 13  # of a sweep, by default


def numeric_fields(problem: Problem) -> dict[str, str]:
    """The label of each number that the problem has, by key."""
    return dict(problem.numbers())


def current(problem: Problem, key: str) -> float:
    """NaN for a number that the problem lacks."""
    return problem.number(key) if key in problem.numbers() else math.nan


def natural_range(problem: Problem, key: str) -> tuple[float, float]:
    """A range around the field's value that is likely to show something."""
    value, model = current(problem, key), problem.model
    if key == "barrier.dates":
        return 1, max(4 * value, 12)
    width = abs(value) / 2 or (0.1 if key == "rate" or model.zero != "ordinary" else 1.0)
    if key in _PLACES and isinstance(model, Diffusion):
        noise = problem.pieces[0].diffusion(0.0, np.float64(problem.x0))
        spread = abs(float(noise)) * math.sqrt(min(problem.horizon, 1))
        width = max(spread, abs(value) / 20) or 1.0
        width = min(width, 0.8 * value) if model.zero != "ordinary" and value > 0 else width
    elif key in _PLACES:
        width = abs(value) / 10
    digits = 1 - math.floor(math.log10(width))
    return round(value - width, digits), round(value + width, digits)


def points_of(key: str, low: float, high: float, count: int) -> list[float]:
    if not low < high:
        raise ProblemError("The sweep's start must be below its end: swap them or move one.")
    values = np.linspace(low, high, count)
    return [
        float(f"{x:.12g}")
        for x in (np.unique(values.round()) if key == "barrier.dates" else values)
    ]


def true_curve(
    problem: Problem, key: str, values: Sequence[float], progress: Progress | None = None
) -> pd.DataFrame:
    rows = []
    for done, x in enumerate(values):
        try:
            rows.append((x, reference(problem.changed(key, x)).value, ""))
        except ProblemError as error:
            rows.append((x, math.nan, str(error)))
        if progress:
            progress(done + 1, len(values))
    return pd.DataFrame(rows, columns=["x", "value", "reason"])


def _read_key(problem: Problem, key: object) -> str:
    """A number that the problem has, or one that it could be given, such as a second barrier."""
    keys = [*numeric_fields(problem), *_OPTIONAL]
    found: str = lookup("key", key, dict(zip(keys, keys, strict=True)))
    return found


def _read_values(problem: Problem, key: str, values: object) -> list[float]:
    if values is None:
        if key not in numeric_fields(problem):
            raise ProblemError(f"The problem has no {key} to vary around: give values.")
        return points_of(key, *natural_range(problem, key), _POINTS)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ProblemError(
            f"values must be a list of numbers, such as [1, 2], not {quote(values)}."
        )
    if not (numbers := [Number("Value").read("values", value) for value in values]):
        raise ProblemError("values is empty: give at least one number, or leave it out.")
    return numbers


def sweep(
    problem: Problem,
    key: str,
    values: Sequence[float] | None = None,
    methods: Sequence[str] | None = None,
    paths: int = 5_000,
    steps: int = 32,
    seed: int | None = 1,
    progress: Progress | None = None,
    partial: Partial | None = None,
) -> pd.DataFrame:
    """Estimates as one number of the problem varies, all from one seed: errors move together.

    `key` is named as in `Problem.changed`. By default the values lie around its own, and the
    methods are Euler and an unbiased one. `mean` is a method's noise-free mean, where that is
    known, and `attrs["reference"]` lists the true value at each point.
    """
    names = method_names(problem, methods, least=0)  # with none, it still has the true values
    methods = names[::2] if methods is None else names
    key, seed = _read_key(problem, key), read_seed(seed)
    paths, steps = int(PATHS.read("paths", paths)), int(STEPS.read("steps", steps))
    values = _read_values(problem, key, values)
    rows: list[dict[str, Any]] = []
    given = {"steps": usual_steps(problem, steps), "common": True}
    efforts = [effort_of(problem, name, paths, options_for(name, given)) for name in methods]
    parts = iter(parts_of(progress, efforts * len(values)))
    for x in values:
        for name in methods:
            row: dict[str, Any] = {"x": x, "method": name, "reason": "", "warnings": ""}
            step = next(parts)
            try:
                varied = problem.changed(key, x)
                options = options_for(name, given)
                result = estimate(varied, name, paths, seed, progress=step, **options)
                result = checked(result, truth_of(varied))
            except ProblemError as error:
                row["reason"] = str(error)
            else:
                row["low"], row["high"] = result.interval()
                row["value"], row["warnings"] = (
                    result.value,
                    " ".join(result.diagnostics["warnings"]),
                )
                if not result.diagnostics["unbiased"]:
                    row["mean"] = exact_mean(varied, name, result.diagnostics.get("steps", steps))
            rows.append(row)
        if partial:
            partial(pd.DataFrame(rows, columns=_SWEEP))
    table = pd.DataFrame(rows, columns=_SWEEP)
    truth = true_curve(problem, key, values)
    table.attrs = {
        "reference": list(zip(values, truth.value.tolist(), strict=True)),
        "label": numeric_fields(problem).get(key, key),
        "current": current(problem, key),
    }
    return table


def slopes(table: pd.DataFrame) -> pd.DataFrame:
    """The slope of `value` between neighbouring points, at their middle."""
    return pd.DataFrame(
        {"x": table.x.rolling(2).mean(), "value": table.value.diff() / table.x.diff()}
    )


def heat_map(
    problem: Problem,
    keys: tuple[str, str],
    values: tuple[Sequence[float], Sequence[float]],
    scheme: str | None,
    steps: int,
    progress: Progress | None = None,
    partial: Partial | None = None,
) -> pd.DataFrame:
    """The true value on a grid, or the noise-free bias of a scheme."""
    if keys[0] == keys[1]:
        raise ProblemError("The heat map needs two different fields: change one.")
    rows, columns = [], ["x", "y", "value", "reason"]
    for y in values[1]:
        for x in values[0]:
            try:
                varied = problem.changed(keys[0], x, {keys[1]: y})
                value = reference(varied).value
                rows.append(
                    (x, y, scheme_mean(varied, scheme, steps) - value if scheme else value, "")
                )
            except ProblemError as error:
                rows.append((x, y, math.nan, str(error)))
            if progress:
                progress(len(rows), len(values[0]) * len(values[1]))
        if partial:
            partial(pd.DataFrame(rows, columns=columns))
    return pd.DataFrame(rows, columns=columns)

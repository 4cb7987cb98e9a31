"""The value as one or two numbers of the problem vary. An invalid point is a gap with a reason."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.problem.links import flatten
from barrierlab.problem.models import Diffusion
from barrierlab.reference import reference, scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.studies.comparison import options_for, part_of
from barrierlab.studies.convergence import exact_mean

Partial = Callable[[pd.DataFrame], object]  # receives the table so far
_SWEEP = ["x", "method", "value", "low", "high", "mean", "reason", "warnings"]
_PLACES = ("x0", "barrier.lower", "barrier.upper", "payoff.strike", "model.theta")


def numeric_fields(problem: Problem) -> dict[str, str]:
    """The label of each number that the problem has, by key."""
    present, labels = flatten(problem.to_dict()), {}
    for prefix, part in (
        ("", problem),
        ("model.", problem.model),
        ("barrier.", problem.barrier),
        ("payoff.", problem.payoff),
    ):
        for name, rule in part.rules().items():
            known = prefix + name in present or (name == "rebate" and problem.barrier.present)
            if isinstance(rule, Number) and known:
                labels[prefix + name] = rule.label
    return labels


def current(problem: Problem, key: str) -> float:
    return float(flatten(problem.to_dict()).get(key, 0.0))


def natural_range(problem: Problem, key: str) -> tuple[float, float]:
    """A range around the field's value that is likely to show something."""
    value, model = current(problem, key), problem.model
    if key == "barrier.dates":
        return 1, max(4 * value, 12)
    width = abs(value) / 2 or (0.1 if key == "rate" or model.zero != "ordinary" else 1.0)
    if key in _PLACES and isinstance(model, Diffusion):
        spread = abs(float(model.diffusion(np.float64(problem.x0)))) * math.sqrt(
            min(problem.horizon, 1)
        )
        width = max(spread, abs(value) / 20)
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


def sweep(
    problem: Problem,
    key: str,
    values: Sequence[float],
    methods: Sequence[str],
    paths: int,
    steps: int,
    seed: int,
    progress: Progress | None = None,
    partial: Partial | None = None,
) -> pd.DataFrame:
    """Estimates along the sweep, all from one seed, so that their errors move together.

    `mean` is the method's noise-free mean, where that is known.
    """
    rows: list[dict[str, Any]] = []
    total = len(values) * len(methods)
    for x in values:
        for name in methods:
            row: dict[str, Any] = {"x": x, "method": name, "reason": "", "warnings": ""}
            try:
                varied = problem.changed(key, x)
                options = options_for(
                    name,
                    {
                        "steps": steps if isinstance(varied.model, Diffusion) else None,
                        "common": True,
                    },
                )
                step = part_of(progress, len(rows) / total, 1 / total)
                result = estimate(varied, name, paths, seed, progress=step, **options)
            except ProblemError as error:
                row["reason"] = str(error)
            else:
                row["low"], row["high"] = result.interval()
                row["value"], row["warnings"] = (
                    result.value,
                    " ".join(result.diagnostics["warnings"]),
                )
                if not result.diagnostics["unbiased"]:
                    row["mean"] = exact_mean(varied, name, result.diagnostics["steps"])
            rows.append(row)
        if partial:
            partial(pd.DataFrame(rows, columns=_SWEEP))
    return pd.DataFrame(rows, columns=_SWEEP)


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

"""The value as one or two numbers of the problem vary.

A point at which the problem is invalid gets a row with a reason and no value.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from barrierlab import limits
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.methods import MethodLike, find_method
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.models import Diffusion
from barrierlab.problem.pilot import pilot_of, spread_of
from barrierlab.reference import scheme_mean
from barrierlab.reference.starts import at_starts
from barrierlab.runner import Progress, estimate
from barrierlab.runner.batches import read_seed
from barrierlab.runner.estimate import PATHS
from barrierlab.runner.result import checked
from barrierlab.stepping.grid import STEPS
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies.common.inputs import chosen_methods, usual_steps
from barrierlab.studies.comparison import (
    describe,
    effort_of,
    options_for,
    parts_of,
    reporting,
    truth_of,
    value_near,
)
from barrierlab.studies.convergence import exact_mean

PartialTable = Callable[[pd.DataFrame], object]  # receives the table so far
_COLUMNS = ["x", "method", "value", "low", "high", "mean", "reason", "warnings"]
_LEVELS = ("x0", "barrier.lower", "barrier.upper", "payoff.strike", "model.theta")
_OPTIONAL = ("barrier.lower", "barrier.upper", "barrier.dates", "barrier.rebate")
_FEWEST_SHARED_STARTS = 4  # starts
_FOUR_DIGITS = 1e4  # the least ratio of a value to its error, in a solve that starts share
_POINTS = 13  # of a sweep, by default


def current(problem: Problem, key: str) -> float:
    """The problem's value for `key`, or NaN if it has none."""
    return problem.number(key) if key in problem.numbers() else math.nan


def _spread_of(problem: Problem, key: str) -> float:
    """That of what a system's start or level is a value of, kept within the variable's range."""
    form, pilot = problem.vector, pilot_of(problem)
    if key.startswith("x0."):
        place = form.names.index(key.removeprefix("x0."))
        room = np.abs(np.subtract(form.natural_range(place), form.mean_start[place])).min()
        return float(min(pilot.spread[place], 0.8 * room or math.inf))
    formula = form.underlying if key == "payoff.strike" else form.monitored
    with np.errstate(all="ignore"):
        values = formula.of_state(pilot.states, pilot.times)
    return spread_of(values[np.isfinite(values)])


def natural_range(problem: Problem, key: str) -> tuple[float, float]:
    """A default range around the current value of `key`.

    A level of x varies by about one standard deviation of the path, and most others by half their
    value.
    """
    value, model = current(problem, key), problem.model
    key = "x0" if key == problem.start_key and not problem.is_system else key
    if key == "barrier.dates":
        return 1, max(4 * value, 12)
    width = abs(value) / 2 or (0.1 if key == "rate" or model.zero != "ordinary" else 1.0)
    if key in _LEVELS and isinstance(model, Diffusion):
        spread = problem.typical_noise * math.sqrt(min(problem.horizon, 1))
        width = max(spread, abs(value) / 20) or 1.0
        width = min(width, 0.8 * value) if model.zero != "ordinary" and value > 0 else width
    elif problem.is_system and (key in _LEVELS or key.startswith("x0.")):
        width = _spread_of(problem, key)
    elif key in _LEVELS:
        width = abs(value) / 10
    elif key == "model.correlation":
        return max(round(value - 0.5, 2), -1), min(round(value + 0.5, 2), 1)
    digits = 1 - math.floor(math.log10(width))
    floor, ceiling = problem.barrier.walls if key == "x0" else (-math.inf, math.inf)
    return max(round(value - width, digits), floor), min(round(value + width, digits), ceiling)


def points_of(key: str, low: float, high: float, count: int) -> list[float]:
    """`count` evenly spaced values; for the number of dates, the distinct whole ones."""
    if not low < high:
        raise ProblemError("The sweep's start must be below its end: swap them or move one.")
    values = np.linspace(low, high, count)
    return [
        float(f"{x:.12g}")
        for x in (np.unique(values.round()) if key == "barrier.dates" else values)
    ]


def _by_one_solve(problem: Problem, starts: Sequence[float]) -> dict[float, float]:
    """The values at those starts that are clear of the boundaries, where one solve gives them."""
    lower, upper = (-math.inf, math.inf) if problem.date_times else problem.levels_at(0.0)
    floor, ceiling = problem.barrier.walls
    floor = floor if problem.model.zero == "ordinary" else max(floor, limits.SMALLEST_SCALE)
    clear = sorted({x for x in starts if lower < x < upper and floor <= x <= ceiling})
    if len(clear) < _FEWEST_SHARED_STARTS or not (found := at_starts(problem, tuple(clear))):
        return {}
    digits = np.abs(found.values[0]) > _FOUR_DIGITS * found.errors[0]  # a small value gets its own
    return dict(
        zip(np.array(clear)[digits].tolist(), found.values[0, digits].tolist(), strict=True)
    )


def true_curve(
    problem: Problem, key: str, values: Sequence[float], progress: Progress | None = None
) -> pd.DataFrame:
    """The reference value at each of `values`. Columns: x, value, reason."""
    by_start = key in ("x0", problem.start_key) and not problem.is_system
    rows, known = [], _by_one_solve(problem, values) if by_start else {}
    for x in reporting(values, progress):
        try:
            value = known[x] if x in known else value_near(problem, problem.changed(key, x)).value
            rows.append((x, value, ""))
        except ProblemError as error:
            rows.append((x, math.nan, str(error)))
    return pd.DataFrame(rows, columns=["x", "value", "reason"])


def _read_key(problem: Problem, key: object) -> str:
    """Validate a key: a number that the problem has, or an optional one such as a rebate."""
    keys = [*problem.numbers(), *_OPTIONAL]
    key = problem.start_key if key == "x0" and len(problem.variables) == 1 else key
    found: str = lookup("key", key, dict(zip(keys, keys, strict=True)))
    return found


def _read_values(problem: Problem, key: str, values: object) -> list[float]:
    """The validated values of a sweep, or by default some around the problem's own."""
    if values is None:
        if key not in problem.numbers():
            raise ProblemError(f"The problem has no {key} to vary around: give values.")
        return points_of(key, *natural_range(problem, key), _POINTS)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ProblemError(
            f"values must be a list of numbers, such as [1, 2], not {quote(values)}."
        )
    if not (numbers := [Number("Value").read("values", value) for value in values]):
        raise ProblemError("values is empty: give at least one number, or leave it out.")
    return numbers


def _read_references(reference: object, values: Sequence[float]) -> dict[float, float]:
    """A user's own true value at each point; none if none was given."""
    if reference is None:
        return {}
    given: Any = map(reference, values) if callable(reference) else reference
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(found) != len(values):
        raise ProblemError(
            f"reference must give a true value at each of the {len(values)} points, not "
            f"{quote(reference)}: pass a list, or a function of the swept number."
        )
    rule = Number("True value")
    return {x: rule.read("reference", true) for x, true in zip(values, found, strict=True)}


def sweep(
    problem: Problem,
    key: str,
    values: Sequence[float] | None = None,
    methods: Sequence[MethodLike] | None = None,
    paths: int = 5_000,
    steps: int = 32,
    seed: int | None = 1,
    progress: Progress | None = None,
    partial: PartialTable | None = None,
    *,
    reference: Sequence[float] | Callable[[float], float] | None = None,
) -> pd.DataFrame:
    """Estimate the value as one number of the problem varies.

    Every point uses the same seed, with common random numbers where the method allows, so the
    errors of neighbouring points are correlated.

    Parameters
    ----------
    problem : Problem
        The problem to vary.
    key : str
        The number to vary, named as in `Problem.changed`: for example "x0", "model.sigma" or
        "barrier.lower".
    values : sequence of float, optional
        The values that it takes. The default is 13 points around its current value.
    methods : sequence of str, Scheme or callable, optional
        As in `estimate`. The default is plain Euler and an unbiased method. With an empty list
        only the true values are computed.
    paths : int, default 5_000
        The number of paths at each point.
    steps : int, default 32
        The number of time steps, for the methods that take them.
    seed : int or None, default 1
        The seed of every run. None draws a fresh one.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.
    partial : callable, optional
        Called with the table so far after each point.
    reference : sequence of float, or callable, optional
        Your own true values, in place of the solver's: one for each of `values`, or a function.

    Returns
    -------
    pandas.DataFrame
        One row per point and method, with these columns:

        x, method
            The value of `key`, and the method's name.
        value, low, high
            The estimate and its 95% confidence interval.
        mean
            A biased method's exact expectation, where that can be computed. Otherwise NaN.
        reason
            Why there is no estimate: the problem is invalid there, or the method does not apply.
        warnings
            Grounds for distrusting the estimate.

        ``attrs["reference"]`` lists (x, true value) for each point. ``attrs["label"]`` and
        ``attrs["current"]`` are the key's label and its value in `problem`.

    Raises
    ------
    ProblemError
        If the key, the values, a method's name or another argument is invalid.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(lower=-1)
    ... )
    >>> table = bl.sweep(problem, "barrier.lower", [-2, -1, -0.5], ["exact"])
    >>> table.value.is_monotonic_decreasing
    True
    >>> [round(value, 3) for x, value in table.attrs["reference"]]
    [0.954, 0.683, 0.383]
    """
    names = chosen_methods(problem, methods, least=0)  # with none, it still has the true values
    methods = names[::2] if methods is None else names
    key, seed = _read_key(problem, key), read_seed(seed)
    paths, steps = int(PATHS.read("paths", paths)), int(STEPS.read("steps", steps))
    values = _read_values(problem, key, values)
    known = _read_references(reference, values)
    rows: list[dict[str, Any]] = []
    given = {"steps": usual_steps(problem, steps), "common": True}
    efforts = [effort_of(problem, name, paths, options_for(name, given)) for name in methods]
    parts = iter(parts_of(progress, efforts * len(values)))
    for x in values:
        for name in methods:
            row: dict[str, Any] = {"x": x, "method": str(name), "reason": "", "warnings": ""}
            step = next(parts)
            try:
                varied = problem.changed(key, x)
                options = options_for(name, given)
                result = estimate(varied, name, paths, seed, progress=step, **options)
                if not problem.is_system or x in known:  # whose solve would be slow
                    result = checked(result, truth_of(varied, known.get(x)))
            except NotApplicable as refusal:
                row["reason"] = refusal.reason
            except ProblemError as error:
                row["reason"] = str(error)
            else:
                row |= describe(result, None) | {"method": str(name)}
                if not result.diagnostics["unbiased"]:
                    row["mean"] = exact_mean(varied, name, result.diagnostics.get("steps", steps))
            rows.append(row)
        if partial:
            partial(pd.DataFrame(rows, columns=_COLUMNS))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    truth = [known[x] for x in values] if known else true_curve(problem, key, values).value.tolist()
    table.attrs = {
        "reference": list(zip(values, truth, strict=True)),
        "label": problem.numbers().get(key, key),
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
    scheme: str | Scheme | None,
    steps: int,
    progress: Progress | None = None,
    partial: PartialTable | None = None,
) -> pd.DataFrame:
    """The true value on a grid of two keys or, given a `scheme`, that scheme's exact bias."""
    if keys[0] == keys[1]:
        raise ProblemError("The heat map needs two different fields: change one.")
    scheme = scheme and (find_method(scheme).scheme or scheme)
    rows, columns = [], ["x", "y", "value", "reason"]
    for y in values[1]:
        for x in values[0]:
            try:
                varied = problem.changed(keys[0], x, {keys[1]: y})
                value = value_near(problem, varied).value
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

"""Weak and strong orders of convergence, with intervals. `common/fitting.py` has the fit."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.problem import Problem
from barrierlab.reference import Reference
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import resolved
from barrierlab.runner.batches import read_seed
from barrierlab.runner.estimate import PATHS
from barrierlab.stepping.grid import STEPS
from barrierlab.studies.common.fitting import OrderFit, fit_order
from barrierlab.studies.comparison import reporting, truth_of
from barrierlab.studies.convergence import exact_mean, step_ladder
from barrierlab.studies.entries import (
    Entrant,
    Problems,
    References,
    entrants,
    given_truths,
    named_problems,
)
from barrierlab.studies.strong import strong_error, strong_noise

COLUMNS = ["problem", "method", "kind", "order", "low", "high", "source", "reason"]
ERROR_COLUMNS = ["problem", "method", "kind", "steps", "error", "std_error"]
NO_TRUE_VALUE = "Its bias cannot be measured, since this problem has no true value."
_MEAN_ACCURACY = 1e-8  # relative, of a scheme's exact mean
# The true path takes 32 times the steps, and these already fix a strong order to about 0.03.
_STRONG_PATHS, _STRONG_STEPS = 4_000, 128


class Bias(NamedTuple):
    """A method's bias on one grid. `std_error` is 0 for an exact mean."""

    steps: int
    error: float
    std_error: float


def is_stepped(problem: Problem, entrant: Entrant) -> bool:
    """Whether its bias on this problem is set by a number of steps."""
    method = resolved(problem, entrant.method, entrant.options)
    if "steps" not in find_method(method).options:
        return False
    return not plan_for(problem, method, entrant.options).unbiased


def biases(
    problem: Problem,
    entrant: Entrant,
    truth: Reference,
    ladder: Sequence[int],
    simulate: Callable[[int], Estimate],
) -> Iterator[Bias]:
    """The bias on each grid: from the exact mean, or else from `simulate(steps)`.

    A grid on which the method is unstable is passed over, unless it is the last.
    """
    for steps in ladder:
        method = resolved(problem, entrant.method, entrant.options)
        if math.isfinite(mean := exact_mean(problem, method, steps, entrant.options)):
            yield Bias(steps, mean - truth.value, 0.0)
            continue
        try:
            run = simulate(steps)
        except NotApplicable:
            if steps == ladder[-1]:
                raise
        else:
            yield Bias(steps, run.value - truth.value, run.std_error)


def weak_fit(found: Sequence[Bias], truth: Reference) -> OrderFit:
    """The order of these biases, allowing for the error of the true value."""
    floor = truth.error + _MEAN_ACCURACY * abs(truth.value)
    noise = [math.hypot(one.std_error, floor) for one in found]
    return fit_order([one.steps for one in found], [one.error for one in found], noise)


def ladder_to_fit(problem: Problem, most_steps: int) -> list[int]:
    """`step_ladder`, lengthened if the monitoring dates leave too few grids for a fit."""
    ladder = step_ladder(problem, most_steps)
    short = problem.date_times and 1 < len(ladder) < 4
    return [ladder[0] << k for k in range(4)] if short else ladder


def weak_order_of(
    problem: Problem, entrant: Entrant, truth: Reference | None, paths: int, most: int, seed: int
) -> tuple[OrderFit, str, list[Bias]]:
    """The fit, its source, and the biases behind it."""
    if not is_stepped(problem, entrant):
        raise NotApplicable("It has no order: it is unbiased here, or chooses its own steps.")
    if truth is None:
        raise NotApplicable(f"{NO_TRUE_VALUE} Give yours as reference.")

    def simulate(steps: int) -> Estimate:
        own = (seed * 100_003 + steps) % 2**64  # so that the grids' errors are independent
        return estimate(problem, entrant.method, paths, own, steps=steps, **entrant.options)

    found = list(biases(problem, entrant, truth, ladder_to_fit(problem, most), simulate))
    source = "simulation" if any(one.std_error for one in found) else "exact means"
    return weak_fit(found, truth), source, found


def _strong_order_of(
    problem: Problem, entrant: Entrant, paths: int, most: int, seed: int
) -> tuple[OrderFit, str, list[Bias]]:
    """The same for the error of a path's end."""
    method = resolved(problem, entrant.method, entrant.options)
    if not find_method(method).scheme or entrant.options.get("extrapolate"):
        raise NotApplicable("It has no strong order: it follows no given Brownian motion.")
    sizes = min(paths, _STRONG_PATHS), max(min(most, _STRONG_STEPS), 2)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = strong_error(problem, [method], *sizes, seed)
    found = [Bias(*row) for row in zip(table.steps, table.rmse, table.std_error, strict=True)]
    return fit_order(table.steps, table.rmse, strong_noise(table)), "coupled paths", found


def orders(
    problems: Problems = None,
    methods: Any = ("euler", "euler-bridge"),
    paths: int = 100_000,
    most_steps: int = 128,
    seed: int | None = 1,
    progress: Progress | None = None,
    *,
    reference: References = None,
    **options: object,
) -> pd.DataFrame:
    """Measure each method's weak and strong order of convergence, with 95% intervals.

    The weak order is that of the bias, which comes from the scheme's exact means where it has them,
    and otherwise from simulation. The strong order is that of `strong_error`, without barriers.

    Parameters
    ----------
    problems : Problem, str, or a list or dict of those, optional
        A string names a preset, and a dict gives the problems their names. The default is the test
        set of `benchmark`.
    methods : sequence, default Euler with and without the bridge test
        Methods as in `estimate`, your own among them. One may be a pair of a method and its
        options, as ``("euler", {"extrapolate": True})``.
    paths : int, default 100_000
        The paths on each grid, for a method with no exact mean. A strong order takes at most 4,000.
    most_steps : int, default 128
        The finest grid. The steps double from 4, or from the number of monitoring dates, which get
        at least four grids. A strong order takes at most 128.
    seed : int or None, default 1
        The seed from which each run's own is derived. None draws a fresh one.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.
    reference : float or dict, optional
        Your own true value, or one for each of some problems by name, in place of the solver's.
    **options
        Options of `estimate`. Each goes to the methods that take it.

    Returns
    -------
    pandas.DataFrame
        Two rows for each problem and method, with these columns:

        problem, method, kind
            Their names, and "weak" or "strong".
        order
            The slope of the error on the finest grids. It is 0 if the error tends to a limit, and
            NaN if no order can be told.
        low, high
            A 95% interval for the limiting order. It allows for the noise, and for a slope that is
            still changing, so it need not be centred on `order`.
        source
            "exact means", "simulation" or "coupled paths".
        reason
            Why there is no order, or that the method does not converge. Otherwise empty.

        ``attrs["errors"]`` lists (problem, method, kind, steps, error, std_error), which
        `barrierlab.plot.bias` draws.

    Raises
    ------
    ProblemError
        If an argument is invalid. A method that fails on a problem has a `reason` there.

    Examples
    --------
    >>> import barrierlab as bl
    >>> table = bl.orders("gbm-up-out-put-sigma0.4", ["milstein"])
    >>> [(row.kind, round(row.order, 1)) for row in table.itertuples()]
    [('weak', 0.4), ('strong', 1.0)]
    >>> bool(table.low[0] < 0.5 < table.high[0])
    True
    """
    named, chosen, seed = named_problems(problems), entrants(methods, options), read_seed(seed)
    paths, most = int(PATHS.read("paths", paths)), int(STEPS.read("most_steps", most_steps))
    given, rows, errors = given_truths(named, reference), [], []
    cases = list(product(named, chosen, ("weak", "strong")))
    for name, entrant, kind in reporting(cases, progress):
        problem, case = named[name], (name, entrant.name, kind)
        try:
            if kind == "weak":
                truth = truth_of(problem, given.get(name))
                fit, source, found = weak_order_of(problem, entrant, truth, paths, most, seed)
            else:
                fit, source, found = _strong_order_of(problem, entrant, paths, most, seed)
        except ProblemError as fault:  # a user's function may fail on one problem of many
            fit, source, found = OrderFit(reason=reason_of(fault)), "", []
        rows.append((*case, fit.order, fit.low, fit.high, source, fit.reason))
        errors += [(*case, *bias) for bias in found]
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["errors"] = errors
    return table


def reason_of(fault: ProblemError) -> str:
    """Its message, without advice to use another method."""
    return fault.reason if isinstance(fault, NotApplicable) else str(fault)


def biases_of(runs: pd.DataFrame) -> pd.DataFrame:
    """From a table of `convergence`: each stepped run's bias, by its exact mean if it has one."""
    means = {(method, steps): mean for method, steps, mean in runs.attrs.get("means", [])}
    ran = runs[(runs.reason == "") & runs.steps.notna() & runs.error.notna()]
    rows = [
        (run.method, run.steps, run.error, run.std_error)
        if (mean := means.get((run.method, run.steps))) is None
        else (run.method, run.steps, mean - run.reference, 0.0)
        for run in ran[~ran.unbiased.astype(bool)].itertuples()
    ]
    return pd.DataFrame(rows, columns=["method", *Bias._fields])


def weak_fits(runs: pd.DataFrame, truth: Reference | None = None) -> dict[str, OrderFit]:
    """From a table of `convergence`: the fit of each method that has a bias."""
    truth = truth or Reference(runs.reference.max(), 0.0, "")
    return {
        method: weak_fit([Bias(*row[1:]) for row in part.itertuples(index=False)], truth)
        for method, part in biases_of(runs).groupby("method", sort=False)
    }

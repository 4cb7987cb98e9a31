"""The processor time that each method needs for a given root mean square error, on many problems.

An unbiased method takes more paths until its standard error is the target ε. A scheme with the bias
b(n) on n steps needs variance / (ε² - b(n)²) paths, so it takes the n that minimises
n / (ε² - b(n)²). It is given that n for nothing, as if its user knew the bias. A bias that passes
through zero is not rewarded: b(n) is the largest on that grid or any finer one.

Each run is limited in its work, and so repeats with its seed. What lies beyond is projected: the
variance falls like 1/paths, and the bias by the order that was measured, never by an assumed one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.problem.formats.presets import preset_of
from barrierlab.reference import Reference
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.auto import resolved
from barrierlab.runner.batches import read_seed
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.common.fitting import OrderFit
from barrierlab.studies.comparison import reporting, truth_of
from barrierlab.studies.entries import (
    TEST_SET,
    Entrant,
    Problems,
    References,
    entrants,
    given_truths,
    named_problems,
)
from barrierlab.studies.orders import (
    NO_TRUE_VALUE,
    Bias,
    biases,
    is_stepped,
    ladder_to_fit,
    reason_of,
    weak_fit,
)
from barrierlab.studies.race import USES_SOLVER, set_up_seconds

COLUMNS = ["problem", "method", "seconds", "projected", "order", "reason", "steps", "paths"]
TOLERANCE = Number("Tolerance", 1e-6, 0.5)
_RUN_EFFORT = 2**24  # the most in one run, in Euler steps: a few tenths of a second
_SECOND_TRY = 8  # times that, if noise is what keeps a bias from being projected
_FIRST_PATHS = 512
_FIRST_RMSE = 0.04  # of the value: a multilevel run to it is short on any problem
_GROWTH, _MARGIN = 4, 1.1  # a run has at most 4 times the last one's paths, and aims a little over
_FITTED_STEPS, _MOST_STEPS = 64, 256  # exact means go on to the first; no bias is measured beyond
_TIMED_STEPS = 1024  # on a finer grid, a path's time is scaled up from this one
_MOST_DOUBLINGS = 16  # of the steps, along the fitted line
_SHARP_BIAS, _SHARP_TARGET = 1 / 30, 1 / 5  # a simulated bias aims at the larger of these noises
_CLEAR = 3  # standard errors, beyond which a simulated error is a bias


class _Timing(NamedTuple):
    """A row's figures."""

    seconds: float = math.nan
    projected: bool = False
    order: float = math.nan
    reason: str = ""
    steps: float = math.nan
    paths: float = math.nan


@dataclass(frozen=True)
class _Trial:
    """One method on one problem. `target` is the error to reach."""

    problem: Problem
    entrant: Entrant
    truth: Reference
    target: float
    seed: int
    effort: int = _RUN_EFFORT

    def run(self, paths: int, **more: Any) -> Estimate:
        seed = (self.seed * 100_003 + more.get("steps", 0)) % 2**64
        options = {**self.entrant.options, **more}
        return estimate(self.problem, self.method, paths, seed, **options)

    @property
    def method(self) -> Any:
        return resolved(self.problem, self.entrant.method, self.entrant.options)

    def run_until(self, noise: float, share_of_bias: float = 0.0, **more: Any) -> Estimate:
        """Ever larger runs, until one has a standard error of `noise` or the most effort.

        A `share_of_bias` of the run's own error will also do.
        """
        plan = plan_for(self.problem, self.method, {**self.entrant.options, **more})
        paths, most = _FIRST_PATHS, max(int(self.effort / max(plan.effort, 1)), _FIRST_PATHS)
        while True:
            run = self.run(paths, **more)
            goal = max(noise, share_of_bias * abs(run.value - self.truth.value))
            shortfall = (run.std_error / goal) ** 2
            # A small sample with a warning, or with no spread, may have missed a rare event.
            thin = run.diagnostics["warnings"] or not (run.std_error or plan.certain)
            if paths >= most or (shortfall <= 1 and not (thin and paths < 64 * _FIRST_PATHS)):
                return run
            growth = _MARGIN * shortfall if shortfall > 1 else _GROWTH
            # On Sobol points the error falls faster, so a long leap would overshoot.
            growth = growth if plan.independent and not thin else min(growth, _GROWTH)
            paths = min(math.ceil(run.paths * growth), most)

    def timing(self, run: Estimate, noise: float) -> _Timing:
        """The time for a standard error of `noise`: the run's, or scaled up from it."""
        scale = max((run.std_error / noise) ** 2, 1)
        return _Timing(run.cpu_seconds * scale, scale > 1, paths=math.ceil(run.paths * scale))

    def require_near(self, run: Estimate, error: float) -> None:
        """Refuse a run that is further from the true value than its noise and `error` explain."""
        if (gap := abs(run.value - self.truth.value)) > error + (_CLEAR + 1) * run.std_error:
            raise NotApplicable(f"It misses the true value by {gap:.2g}, which is not noise.")


def _by_paths(trial: _Trial) -> _Timing:
    """A method whose error falls with its paths alone."""
    run = trial.run_until(trial.target)
    trial.require_near(run, trial.target)
    return trial.timing(run, trial.target)


def _by_rmse(trial: _Trial) -> _Timing:
    """A multilevel method, which is told the error to aim at. It is halved down to the target."""
    runs: list[Estimate] = []
    first = math.ceil(math.log2(_FIRST_RMSE * abs(trial.truth.value) / trial.target))
    for halvings in range(max(first, 1), -1, -1):
        runs.append(trial.run(_FIRST_PATHS, rmse=trial.target * 2**halvings))
        if len(runs) > 1 and runs[-1].work > _RUN_EFFORT / _GROWTH:
            break
    trial.require_near(runs[-1], 2 * trial.target * 2**halvings)
    growth = max(runs[-1].work / max(runs[-2].work, 1), 4)  # no method does better than 1/ε²
    return _Timing(runs[-1].cpu_seconds * growth**halvings, halvings > 0)


def _measured_biases(trial: _Trial) -> list[Bias]:
    """The bias on ever finer grids, until it is well below the target or lost in the noise."""
    problem, target = trial.problem, trial.target
    ladder = ladder_to_fit(problem, _MOST_STEPS)
    if not problem.date_times:
        ladder = sorted({count_steps(problem, 1), count_steps(problem, 2), *ladder})

    def simulate(steps: int) -> Estimate:
        return trial.run_until(_SHARP_TARGET * target, _SHARP_BIAS, steps=steps)

    found: list[Bias] = []
    for bias in biases(problem, trial.entrant, trial.truth, ladder, simulate):
        found.append(bias)
        enough = len(found) > 3 if bias.std_error else bias.steps >= _FITTED_STEPS
        if enough and all(_is_spent(one, target) for one in found[-2:]):
            break
    return found


def _is_spent(bias: Bias, target: float) -> bool:
    """Whether a finer grid would show nothing that bears on the target."""
    return abs(bias.error) < max(target / 2, _CLEAR * bias.std_error)


def _bias_by_steps(found: Sequence[Bias], fit: OrderFit, target: float) -> dict[int, float]:
    """b(n) on the measured grids, and then along the fitted line. Infinite where it is unknown."""
    sizes, floor = {}, abs(fit.limit)
    for steps, error, noise in reversed(found):
        if abs(error) > _CLEAR * noise:
            size = floor = max(abs(error), floor)
        elif fit.converges:
            size = min(fit.error_at(steps), abs(error) + 2 * noise)
        else:
            size = abs(error) if noise <= target / 2 else math.inf
        sizes[steps] = max(size, floor)
    finer = (found[-1].steps << k for k in range(1, _MOST_DOUBLINGS + 1) if fit.converges)
    return sizes | {steps: fit.error_at(steps) for steps in finer}


def _by_steps(trial: _Trial) -> _Timing:
    """A scheme, on the cheapest grid whose bias leaves room for noise."""
    found, target = _measured_biases(trial), trial.target
    fit = weak_fit(found, trial.truth)
    sizes = _bias_by_steps(found, fit, target)
    room = {steps: target**2 - size**2 for steps, size in sizes.items() if size < target}
    if not room and found[-1].std_error and not fit.limit and trial.effort == _RUN_EFFORT:
        return _by_steps(replace(trial, effort=_SECOND_TRY * _RUN_EFFORT))
    if not room:
        why = fit.reason or "Its measured order is too uncertain, or too low, for a projection."
        return _Timing(order=fit.order, reason=f"No grid is shown to meet the tolerance. {why}")
    steps = min(room, key=lambda steps: steps / room[steps])
    timed, noise = min(steps, max(_TIMED_STEPS, found[-1].steps)), math.sqrt(room[steps])
    timing = trial.timing(trial.run_until(noise, steps=timed), noise)
    projected = timing.projected or steps > found[-1].steps
    return _Timing(timing.seconds * steps / timed, projected, fit.order, "", steps, timing.paths)


def _time_to_tolerance(
    problem: Problem, entrant: Entrant, truth: Reference | None, tolerance: float, seed: int
) -> _Timing:
    """One row's figures, with the method's set-up in its time."""
    method = resolved(problem, entrant.method, entrant.options)
    if plan_for(problem, method, entrant.options).uses_solver:
        raise NotApplicable(USES_SOLVER)
    if truth is None:
        raise NotApplicable(f"{NO_TRUE_VALUE} Give yours as reference.")
    if not (target := tolerance * abs(truth.value)) > truth.error:
        raise NotApplicable("The true value is zero, or is not known to within the tolerance.")
    measure = _by_rmse if "rmse" in find_method(method).options else _by_paths
    measure = _by_steps if is_stepped(problem, entrant) else measure
    timing = measure(_Trial(problem, entrant, truth, target, seed))
    set_up = set_up_seconds(problem, entrant.method, entrant.options)
    return timing._replace(seconds=timing.seconds + set_up)


def benchmark(
    methods: Any,
    problems: Problems = None,
    tolerance: float = 0.005,
    seed: int | None = 1,
    progress: Progress | None = None,
    *,
    reference: References = None,
    **options: object,
) -> pd.DataFrame:
    """Time each method to a given root mean square error, on each of several problems.

    A scheme takes the number of steps that reaches the error soonest. The search for that number
    is not counted in its time, but every method's tables and pilot runs are.

    Parameters
    ----------
    methods : sequence
        Methods as in `estimate`, your own among them. One may be a pair of a method and its
        options, as ``("euler", {"extrapolate": True})``.
    problems : Problem, str, or a list or dict of those, optional
        A string names a preset, and a dict gives the problems their names. The default is a test
        set of twelve presets, each with a difficulty of its own.
    tolerance : float, default 0.005
        The root mean square error to reach, as a share of the true value.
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
        One row for each problem and method, with these columns:

        problem, method
            Their names.
        seconds
            The processor time; NaN if the method does not apply or does not reach the tolerance.
        projected
            Whether that time is scaled up from a shorter run, or its bias from coarser grids.
        order
            A scheme's measured weak order, if one can be told. `orders` gives its interval.
        reason
            Why there is no time. Otherwise empty.
        steps, paths
            Those that reach the tolerance.

        ``attrs["difficulties"]`` says what is hard about each problem of the test set.
        `barrierlab.plot.benchmark` draws the table.

    Raises
    ------
    ProblemError
        If an argument is invalid. A method that fails on a problem has a `reason` there.

    Examples
    --------
    >>> import barrierlab as bl
    >>> table = bl.benchmark(["euler", "euler-bridge"], "chen-huang-3", tolerance=0.02)
    >>> table.steps.tolist()
    [2048, 32]
    """
    named, chosen, seed = named_problems(problems), entrants(methods, options), read_seed(seed)
    tolerance, given = TOLERANCE.read("tolerance", tolerance), given_truths(named, reference)
    rows = []
    for name, entrant in reporting(list(product(named, chosen)), progress):
        truth = truth_of(named[name], given.get(name))
        try:
            timing = _time_to_tolerance(named[name], entrant, truth, tolerance, seed)
        except ProblemError as fault:  # a user's function may fail on one problem of many
            timing = _Timing(reason=reason_of(fault))
        rows.append((name, entrant.name, *timing))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"steps": "Int64", "paths": "Int64"})
    presets = {name: preset_of(problem) for name, problem in named.items()}
    difficulties = {name: TEST_SET[one] for name, one in presets.items() if one in TEST_SET}
    table.attrs = {"tolerance": tolerance, "seed": seed, "difficulties": difficulties}
    return table


def slowdowns(table: pd.DataFrame) -> pd.Series:
    """Each time over the least on its problem: Dolan and Moré's (2002) performance ratio."""
    return table.seconds / table.groupby("problem").seconds.transform("min")

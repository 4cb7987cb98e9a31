"""Which method to use for a problem, and what a run will cost."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, MethodLike, plan_for
from barrierlab.methods.contract import Plan
from barrierlab.methods.registry import refusal_of
from barrierlab.problem import Problem
from barrierlab.runner import Progress, estimate
from barrierlab.runner.auto import LEAST_BIASED
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.result import checked
from barrierlab.studies.common.inputs import serves, uncached
from barrierlab.studies.comparison import (
    COLUMNS,
    describe,
    effort_of,
    part_of,
    parts_of,
    truth_of,
    value_near,
)
from barrierlab.studies.convergence import exact_mean

Run = tuple[MethodLike, int, Mapping[str, Any]]  # method, paths, options
_TIMED_STEPS = 64  # the most at which a mean is timed: more are extrapolated
_SET_UP_MULTIPLE = 4  # times those: until then, building the mesh takes most of the time
_HEAT_WORK, _FINAL_WORK = 400_000, 2**24  # per method: hundredths of a second, and up to one
_FEWEST_PATHS, _HEAT_PATHS, _FINAL_PATHS = 256, 16_384, 65_536  # enough for a variance; for a page
_WITHIN_REACH, _FINALISTS = 8, 6  # times the best of the short runs; and the most that go on
_SOBOL_GAIN = 4  # that a longer run may add, against independent paths
_CLOCK_NOISE = 0.15  # relative, of a processor time on a shared machine
_TIE_ERRORS = 2.5  # standard errors of a log ratio, within which two methods are tied


def _plans(problem: Problem, runs: Iterable[Run]) -> list[tuple[Plan, Run]]:
    """The runs that apply, each with its plan."""
    plans = []
    for method, paths, options in runs:
        with suppress(NotApplicable):
            plans.append((plan_for(problem, method, options), (method, paths, options)))
    return plans


def expected_work(problem: Problem, runs: Iterable[Run]) -> float:
    """The runs' work in all, in each method's own operations."""
    return sum(plan.cost * paths for plan, (_, paths, _) in _plans(problem, runs))


def _seconds_for_work(problem: Problem, plan: Plan, run: Run) -> float:
    """Time a short run: seconds per unit of planned work, which early knock-outs reduce."""
    method, _, options = run
    size = min(plan.batch // 2, 2**15)
    try:
        return estimate(problem, method, size, 0, **options).cpu_seconds / (size * plan.cost)
    except NotApplicable:
        return 0.0


def expected_seconds(problem: Problem, runs: Iterable[Run]) -> float:
    """Predict the runs' time on one core, from a short timed run of each method."""
    # Time each method's run nearest to 128 steps a path. With far fewer steps the overhead per
    # path dominates, and with far more, batches are small and the overhead per step does.
    plans = sorted(_plans(problem, runs), key=lambda pair: -abs(math.log(pair[0].cost / 128)))
    middling = {run[0]: (plan, run) for plan, run in plans}
    speeds = {name: _seconds_for_work(problem, *pair) for name, pair in middling.items()}
    return sum(speeds[name] * plan.cost * paths for plan, (name, paths, _) in plans)


def seconds_to_solve(problem: Problem, steps: int = 0) -> float:
    """The time of the true value, and of Euler's mean at so many `steps`, by timing them once."""
    fresh = uncached(problem)
    if problem.is_system and truth_of(problem):  # its curves are solved roughly, with no means
        stopwatch = Stopwatch()
        with suppress(NotApplicable):
            value_near(problem, fresh)
        return stopwatch.seconds
    stopwatch = Stopwatch()
    truth_of(fresh)
    solve, timed = stopwatch.seconds, min(steps, _TIMED_STEPS)
    if not steps:
        return solve
    exact_mean(fresh, "euler", timed)
    # A finer grid needs more steps, and more nodes in proportion to their root.
    return solve + (stopwatch.seconds - solve) * max(steps / timed / _SET_UP_MULTIPLE, 1) ** 1.5


def _heat(
    problem: Problem, sizes: Mapping[str, int], seed: int, progress: Progress | None
) -> dict[str, dict[str, Any]]:
    """A run of each method, as a row of `compare` with the `noise` of its log variance × time."""
    efforts = [effort_of(problem, name, paths, {}) for name, paths in sizes.items()]
    truth, rows = truth_of(problem), {}
    for name, step in zip(sizes, parts_of(progress, efforts), strict=True):
        with suppress(NotApplicable):
            run = checked(estimate(problem, name, sizes[name], seed, progress=step), truth)
            noise = math.sqrt(2 / max(run.degrees_of_freedom, 1) + _CLOCK_NOISE**2)
            rows[name] = describe(run, truth) | {"noise": noise}
    return rows


def _paths_within(plan: Plan, work: float, most: int) -> int:
    """As many paths as give each method about the same work."""
    return int(min(max(work / plan.cost, _FEWEST_PATHS), most))


def contest(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """Rank the unbiased methods by variance × time, in a table like `compare`'s.

    A short run of each picks the finalists, which then make a longer one: a short run is mostly
    overhead, and hides the gain of Sobol points. `tied` marks the first, and those that the noise
    of the variances and of the clock does not separate from it.

    If every unbiased method that applies needs the solver, the least biased method that does not is
    added, and comes first.
    """
    plans = {name: plan_for(problem, name) for name in METHODS if serves(problem, name)}
    names = [name for name, plan in plans.items() if plan.unbiased]
    alone = [name for name, plan in plans.items() if not plan.uses_solver]
    if not set(names) & set(alone):
        names += [name for name in LEAST_BIASED if name in alone][:1]
    sizes = {name: _paths_within(plans[name], _HEAT_WORK, _HEAT_PATHS) for name in names}
    if not (rows := _heat(problem, sizes, seed, part_of(progress, 0, 0.3))):
        raise NotApplicable(f"Euler does not serve this problem. {refusal_of(problem, 'euler')}")
    # Sobol points gain with the paths, so their short runs are given the benefit of the doubt.
    promise = {
        name: row["variance_time"] / (1 if plans[name].independent else _SOBOL_GAIN)
        for name, row in rows.items()
        if name in alone and not row["far_off"]
    }
    sound = [value for name, value in promise.items() if not rows[name]["warnings"]]
    bar = _WITHIN_REACH * min(sound or promise.values(), default=0)
    finalists = sorted(
        (name for name in promise if 0 < promise[name] <= bar), key=promise.__getitem__
    )
    if len(finalists) > 1:
        longer = {
            n: _paths_within(plans[n], _FINAL_WORK, _FINAL_PATHS) for n in finalists[:_FINALISTS]
        }
        rows |= _heat(problem, longer, seed, part_of(progress, 0.3, 0.7))
    table = pd.DataFrame(rows.values(), columns=[*COLUMNS, "noise"])
    # A variance that carries a warning may be far too small, and one that leans on the solver is
    # not the method's own, so neither can win. A run that missed the true value comes last of all.
    table, faults = (
        table.assign(doubtful=table.warnings != ""),
        ["far_off", "uses_solver", "doubtful"],
    )
    table = table.sort_values([*faults, "variance_time"]).reset_index(drop=True)
    best = table.iloc[0]
    margin = np.exp(_TIE_ERRORS * np.hypot(table.noise, best.noise))
    alike = (table[faults] == best[faults]).all(axis=1) & (table.unbiased == best.unbiased)
    table["tied"] = alike & (table.variance_time <= margin * best.variance_time)
    return table.drop(columns=["doubtful", "noise"])

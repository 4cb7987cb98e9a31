"""Which method to use for a problem, and what a run will cost."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, MethodLike, plan_for
from barrierlab.methods.contract import Plan
from barrierlab.methods.registry import refusal_of
from barrierlab.problem import Problem
from barrierlab.runner import Progress, estimate
from barrierlab.runner.auto import LEAST_BIASED
from barrierlab.runner.machine import Stopwatch
from barrierlab.studies.common.inputs import serves, uncached
from barrierlab.studies.comparison import compare, effort_of, parts_of, truth_of
from barrierlab.studies.convergence import exact_mean

Run = tuple[MethodLike, int, Mapping[str, Any]]  # method, paths, options
_TIMED_STEPS = 64  # the most at which a mean is timed: more are extrapolated
_SET_UP_MULTIPLE = 4  # times those: until then, building the mesh takes most of the time
_CONTEST_WORK = 400_000  # per method: some hundredths of a second, enough to time
_FEWEST_PATHS, _MOST_PATHS = 256, 16_384  # enough for a variance; few enough for a page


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
    fresh, stopwatch = uncached(problem), Stopwatch()
    truth_of(fresh)
    solve, timed = stopwatch.seconds, min(steps, _TIMED_STEPS)
    if not steps:
        return solve
    exact_mean(fresh, "euler", timed)
    # A finer grid needs more steps, and more nodes in proportion to their root.
    return solve + (stopwatch.seconds - solve) * max(steps / timed / _SET_UP_MULTIPLE, 1) ** 1.5


def _contest_paths(plan: Plan) -> int:
    """As many paths as give each method about the same work."""
    return int(min(max(_CONTEST_WORK / plan.cost, _FEWEST_PATHS), _MOST_PATHS))


def contest(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """Rank the unbiased methods by variance × time in a short run, in a table like `compare`'s.

    If every unbiased method that applies needs the solver, the least biased method that does not is
    added, and comes first.
    """
    usable = [name for name in METHODS if serves(problem, name)]
    names = [name for name in usable if plan_for(problem, name).unbiased]
    alone = [name for name in usable if not plan_for(problem, name).uses_solver]
    if not set(names) & set(alone):
        names += [name for name in LEAST_BIASED if name in alone][:1]
    sizes = {name: _contest_paths(plan_for(problem, name)) for name in names}
    efforts = [effort_of(problem, name, paths, {}) for name, paths in sizes.items()]
    frames = [
        compare(problem, [name], sizes[name], seed, progress=step)
        for name, step in zip(sizes, parts_of(progress, efforts), strict=True)
    ]
    if not frames:
        raise NotApplicable(f"Euler does not serve this problem. {refusal_of(problem, 'euler')}")
    table = pd.concat(frames, ignore_index=True).query("reason == ''")
    # A variance that carries a warning may be far too small, and one that leans on the solver is
    # not the method's own, so neither can win. A run that missed the true value comes last of all.
    ranked = table.assign(doubtful=table.warnings != "")
    ranked = ranked.sort_values(["far_off", "uses_solver", "doubtful", "variance_time"])
    return ranked.drop(columns="doubtful").reset_index(drop=True)

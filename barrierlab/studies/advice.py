"""Which method to use for a problem, and what a run will cost."""

import time
from collections.abc import Iterable, Mapping

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, applicability, plan_for
from barrierlab.methods.contract import Plan, pilot_generator
from barrierlab.problem import Problem
from barrierlab.runner import Progress
from barrierlab.studies.comparison import compare

Run = tuple[str, int, Mapping[str, object]]  # method, paths, options
_FALLBACKS = ("mlmc-bridge", "euler-bridge", "mlmc", "euler", "standard")
_CONTEST_WORK = 400_000


def _plans(problem: Problem, runs: Iterable[Run]) -> list[tuple[Plan, int]]:
    plans = []
    for method, paths, options in runs:
        try:
            plans.append((plan_for(problem, method, options), paths))
        except NotApplicable:
            continue
    return plans


def expected_work(problem: Problem, runs: Iterable[Run]) -> float:
    return sum(plan.cost * paths for plan, paths in _plans(problem, runs))


def _seconds_for_work(plan: Plan) -> float:
    size, began = int(min(max(2e6 / plan.cost, 64), plan.batch)), time.perf_counter()
    work = plan.sample(pilot_generator(), size).work
    return (time.perf_counter() - began) / max(work, size)


def expected_seconds(problem: Problem, runs: Iterable[Run]) -> float:
    """On one core, from a short timed run of each method."""
    plans = _plans(problem, runs)
    cheapest = {type(plan): plan for plan, _ in sorted(plans, key=lambda pair: -pair[0].cost)}
    speeds = {kind: _seconds_for_work(plan) for kind, plan in cheapest.items()}
    return sum(speeds[type(plan)] * plan.cost * paths for plan, paths in plans)


def contest(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """A short run of each unbiased method, best first by variance × time.

    If none applies, the least biased method that does stands alone.
    """
    reasons = applicability(problem)
    usable = [name for name in METHODS if reasons[name] is None]
    names = [name for name in usable if plan_for(problem, name).unbiased]
    names, frames = names or [name for name in _FALLBACKS if name in usable][:1], []
    for done, name in enumerate(names):
        paths = int(min(max(_CONTEST_WORK / plan_for(problem, name).cost, 256), 16_384))
        frames.append(compare(problem, [name], paths, seed))
        if progress:
            progress(done + 1, len(names))
    table = pd.concat(frames, ignore_index=True).query("reason == ''")
    # A variance that carries a warning may be far too small, so it cannot win.
    ranked = table.assign(doubtful=table.warnings != "").sort_values(["doubtful", "variance_time"])
    return ranked.drop(columns="doubtful").reset_index(drop=True)

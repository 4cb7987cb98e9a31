"""What each variance reduction does to single paths, and what it gains."""

import math
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.control import ControlVariate
from barrierlab.methods.survival.estimator import OneStep
from barrierlab.problem import Problem
from barrierlab.problem.models import Libor
from barrierlab.runner import Estimate, Progress, estimate, generator
from barrierlab.studies.common.inputs import require_barrier, serves
from barrierlab.studies.common.names import speaking_of
from barrierlab.studies.comparison import effort_of, parts_of

_SHOWN_STEPS = 16  # few enough to see each
PAIRS = 600  # enough to show a correlation, and few enough to see each


def shown_steps(problem: Problem) -> int | None:
    """Few enough steps to see each one."""
    if isinstance(problem.model, Libor):
        return None
    return len(problem.date_times or ()) or _SHOWN_STEPS


def counted_steps(problem: Problem) -> int | None:
    """Those shown, unless so few would bias the estimates: then the method's own default."""
    steps = shown_steps(problem)
    exact = serves(problem, "standard") and plan_for(problem, "standard", {"steps": steps}).unbiased
    return steps if exact else None


def work_variance(result: Estimate) -> tuple[float, float]:
    """Work × variance a path, and its relative standard error."""
    return result.work * result.std_error**2, math.sqrt(2 / result.degrees_of_freedom)


def weighted_paths(
    problem: Problem, method: str, count: int, seed: int
) -> tuple[Array, Array, Array]:
    """The times of a survival method's steps, and the paths' values and weights, a row a time."""
    with speaking_of(method):
        plan, history = plan_for(problem, method, {"steps": shown_steps(problem)}), list[Any]()
    if not isinstance(plan, OneStep):
        raise NotApplicable("The start is on or past the barrier, so no path is drawn: move x0.")
    plan.sample(generator(seed), count, history)
    x, weight = np.swapaxes(
        [(np.full(count, problem.monitored_start), np.ones(count)), *history], 0, 1
    )
    return np.linspace(0, problem.horizon, len(x)), x, weight


def survival_paths(problem: Problem, count: int, seed: int) -> pd.DataFrame:
    """Paths of `standard` and `survival` with their weights, each up to its knock-out."""
    require_barrier(problem)
    frames = []
    walks = {name: weighted_paths(problem, name, count, seed) for name in ("survival", "standard")}
    for name, (times, x, weight) in reversed(walks.items()):  # a refusal is first the idea's own
        for path in range(count):
            columns = {"time": times, "x": x[:, path], "weight": weight[:, path]}
            frame = pd.DataFrame({"method": name, "path": path + 1} | columns)
            frames.append(frame[np.append(True, weight[:-1, path] > 0)])
    return pd.concat(frames, ignore_index=True)


def control_method(problem: Problem) -> str:
    """Alzubaidi's scheme where it applies."""
    names = ("exp-step-test", "standard")
    return next((name for name in names if serves(problem, name)), "euler-bridge")


def control_pairs(problem: Problem, method: str, count: int, seed: int) -> pd.DataFrame:
    """Each path's barrier-free payoff, its payoff, and its value once controlled."""
    require_barrier(problem)
    plan = plan_for(problem, method, {"control": True})
    if not isinstance(plan, ControlVariate):
        raise NotApplicable(
            "No path is simulated for this problem, so there is nothing to control."
        )
    drawn = plan.inner.sample(generator(seed), count)
    controlled = drawn.values - plan.coefficient * (np.asarray(drawn.free) - plan.free.value)
    return pd.DataFrame({"free": drawn.free, "payoff": drawn.values, "controlled": controlled})


def control_gain(
    problem: Problem, method: str, paths: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The method without and with the control variate."""
    rows = []
    for control, step in zip((False, True), parts_of(progress, [1, 1]), strict=True):
        result = estimate(problem, method, paths, seed, control=control, progress=step)
        found = {
            key: result.diagnostics.get(key, math.nan)
            for key in ("correlation", "variance_ratio", "coefficient")
        }
        rows.append(
            {"control": control, "value": result.value, "std_error": result.std_error, **found}
        )
    return pd.DataFrame(rows)


def by_intensity(
    problem: Problem, paths: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The Poisson kernel's variance and cost around the intensity that its pilot chose."""
    tuned = estimate(problem, "poisson", 2, seed).diagnostics.get("intensity")
    if not tuned:
        raise NotApplicable(
            "This problem needs no Poisson points, because phi is constant or no path is simulated."
        )
    factors = [2.0**k for k in range(-5, 5) if 2.0**k * tuned * problem.horizon < 120 or k <= 0]
    rows = []
    efforts = [effort_of(problem, "poisson", paths, {"intensity": tuned * k}) for k in factors]
    for factor, step in zip(factors, parts_of(progress, efforts), strict=True):
        if not serves(problem, "poisson", intensity=tuned * factor):
            continue
        result = estimate(problem, "poisson", paths, seed, intensity=tuned * factor, progress=step)
        noise = result.std_error**2
        costs = noise * paths, result.work / paths, noise * result.cpu_seconds
        rows.append((tuned * factor, factor == 1, result.value, *costs))
    return pd.DataFrame(
        rows,
        columns=["intensity", "tuned", "value", "variance", "points_per_path", "variance_time"],
    )


def by_level(
    problem: Problem, paths: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The multilevel methods' tables, one row a level."""
    if problem.hit_at_start and problem.stops_at_hit:
        require_barrier(problem)
    frames, names = [], ["mlmc"] + ["mlmc-bridge"] * serves(problem, "mlmc-bridge")
    efforts = [effort_of(problem, name, paths, {}) for name in names]
    for name, step in zip(names, parts_of(progress, efforts), strict=True):
        result = estimate(problem, name, paths, seed, progress=step)
        frames.append(pd.DataFrame(result.diagnostics["levels"]).assign(method=name))
    return pd.concat(frames, ignore_index=True)

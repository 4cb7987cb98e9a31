"""What each variance reduction does to single paths, and what it gains."""

import math
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.control import Controlled
from barrierlab.methods.survival.estimator import OneStep
from barrierlab.problem import Problem
from barrierlab.problem.models import Libor
from barrierlab.runner import Estimate, Progress, estimate, generator
from barrierlab.studies.comparison import part_of

_SHOWN_STEPS = 16


def _require_barrier(problem: Problem) -> None:
    if not problem.has_barrier or problem.hit_at_start:
        raise NotApplicable(
            "This needs a barrier that the start is clear of: set one in the sidebar."
        )


def shown_steps(problem: Problem) -> int | None:
    """Few enough steps to see each one."""
    return None if isinstance(problem.model, Libor) else problem.dates or _SHOWN_STEPS


def work_variance(result: Estimate) -> tuple[float, float]:
    """Work × variance a path, and its relative standard error."""
    return result.work * result.std_error**2, math.sqrt(2 / result.degrees_of_freedom)


def survival_paths(problem: Problem, count: int, seed: int) -> pd.DataFrame:
    """Paths of `standard` and `survival` with their weights, each up to its knock-out."""
    _require_barrier(problem)
    frames = []
    for name in ("standard", "survival"):
        plan, history = plan_for(problem, name, {"steps": shown_steps(problem)}), list[Any]()
        assert isinstance(plan, OneStep)
        with np.errstate(all="ignore"):
            plan.walk(generator(seed), count, history)
        x, weight = np.swapaxes([(np.full(count, problem.x0), np.ones(count)), *history], 0, 1)
        times = np.linspace(0, problem.horizon, len(x))
        for path in range(count):
            frame = pd.DataFrame(
                {
                    "method": name,
                    "path": path + 1,
                    "time": times,
                    "x": x[:, path],
                    "weight": weight[:, path],
                }
            )
            frames.append(frame[np.append(True, weight[:-1, path] > 0)])
    return pd.concat(frames, ignore_index=True)


def control_pairs(problem: Problem, method: str, count: int, seed: int) -> pd.DataFrame:
    """Each path's barrier-free payoff, its payoff, and its value once controlled."""
    _require_barrier(problem)
    plan = plan_for(problem, method, {"control": True})
    assert isinstance(plan, Controlled)
    drawn = plan.inner.sample(generator(seed), count)
    controlled = drawn.values - plan.coefficient * (np.asarray(drawn.free) - plan.free.value)
    return pd.DataFrame({"free": drawn.free, "payoff": drawn.values, "controlled": controlled})


def control_gain(
    problem: Problem, method: str, paths: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The method without and with the control variate."""
    rows = []
    for control in (False, True):
        result = estimate(
            problem,
            method,
            paths,
            seed,
            control=control,
            progress=part_of(progress, control / 2, 0.5),
        )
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
    factors, rows = (
        [2.0**k for k in range(-5, 5) if 2.0**k * tuned * problem.horizon < 120 or k <= 0],
        [],
    )
    for done, factor in enumerate(factors):
        try:
            plan_for(problem, "poisson", {"intensity": tuned * factor})
        except NotApplicable:
            continue
        step = part_of(progress, done / len(factors), 1 / len(factors))
        result = estimate(problem, "poisson", paths, seed, intensity=tuned * factor, progress=step)
        noise = result.std_error**2
        rows.append(
            (
                tuned * factor,
                factor == 1,
                result.value,
                noise * paths,
                result.work / paths,
                noise * result.cpu_seconds,
            )
        )
    return pd.DataFrame(
        rows,
        columns=["intensity", "tuned", "value", "variance", "points_per_path", "variance_time"],
    )


def by_level(
    problem: Problem, paths: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The multilevel methods' tables, one row a level."""
    if problem.hit_at_start and problem.stops_at_hit:
        _require_barrier(problem)
    frames = []
    for done, name in enumerate(("mlmc",) if problem.dates else ("mlmc", "mlmc-bridge")):
        result = estimate(problem, name, paths, seed, progress=part_of(progress, done / 2, 0.5))
        frames.append(pd.DataFrame(result.diagnostics["levels"]).assign(method=name))
    return pd.concat(frames, ignore_index=True)

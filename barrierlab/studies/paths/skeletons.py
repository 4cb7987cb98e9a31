"""Exact paths to look at: skeletons, a crossing that a grid misses, and the Williams split."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Mask
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.exact import tracing
from barrierlab.methods.exact.skeleton import Skeleton
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.problem import Problem
from barrierlab.runner import generator
from barrierlab.studies.common.names import speaking_of
from barrierlab.studies.common.plans import drawable_plan
from barrierlab.studies.paths.crossings import POINTS_DRAWN, on_barrier

_AT_ONCE, _SEARCH_WORK, _FILLING_WORK = 12, 1200, 20  # in the search for a missed crossing
_MARGIN = 0.15  # of the horizon, which a maximum should leave on both its sides


def _grid(problem: Problem, steps: int = POINTS_DRAWN) -> Array:
    """Equal steps over the horizon."""
    return np.linspace(0, problem.horizon, steps + 1)


def _points(problem: Problem, path: tracing.ExactPath, last: float) -> pd.DataFrame:
    """The rows of `exact_paths` for one path, up to the time `last`."""
    x, hit = path.x.copy(), path.time == path.hit_time
    # The touch falls within a pixel of this point, which may itself be on either side.
    x[hit] = on_barrier(problem, path.time[hit], x[hit])
    kinds = {
        "skeleton": path.is_skeleton & ~path.is_extreme,
        "extreme": path.is_extreme,
        "filled": slice(None),
        "hit": hit,
    }
    parts = [{"kind": kind, "time": path.time[own], "x": x[own]} for kind, own in kinds.items()]
    if problem.has_barrier and not problem.date_times:
        times, values, crossing = (row[path.is_skeleton] for row in (path.time, x, path.crossing))
        if (cut := np.searchsorted(times, last)) < times.size:  # this bridge is drawn to the hit
            times[cut], values[cut] = last, x[hit][0]
        middles = {"time": (times[1:] + times[:-1]) / 2, "x": (values[1:] + values[:-1]) / 2}
        parts.append({"kind": "bridge", "crossing": crossing[1:]} | middles)
    table = pd.concat(map(pd.DataFrame, parts)).reindex(columns=["kind", "time", "x", "crossing"])
    return table[table.time <= last]


def exact_paths(problem: Problem, count: int, seed: int) -> pd.DataFrame:
    """One row a point. `kind` is skeleton, extreme (EA2's), filled, hit, or bridge.

    A bridge row stands at the middle of a skeleton's bridge and has its `crossing` chance.
    `attrs["clear"]` has each skeleton's chance that none of its bridges crosses.
    """
    plan, rng, frames, clear = drawable_plan(problem), generator(seed), [], []
    whole = problem.barrier.knock == "in" and not plan.truncated
    # One at a time, so that more paths leave the first ones as they were.
    for number in range(1, count + 1):
        (path,) = tracing.exact_paths(plan.sampler, 1, _grid(problem), rng, whole)
        points = _points(problem, path, math.inf if whole else path.hit_time)
        points.insert(0, "path", number)
        frames.append(points.assign(hit=path.hit_time < math.inf))
        clear.append(float(np.nanprod(1 - path.crossing)))
    table = pd.concat(frames, ignore_index=True)
    table.attrs = {"algorithm": plan.name, "clear": clear}
    return table


@dataclass(frozen=True)
class MissedCrossing:
    """An exact path that passes a barrier, though it is inside at every point of a grid."""

    times: Array
    x: Array
    on_grid: Mask
    tried: int


def missed_crossing(problem: Problem, steps: int, seed: int) -> MissedCrossing | None:
    """None if no such path turns up in a bounded search."""
    if not problem.has_barrier or problem.hit_at_start:
        return None
    try:  # the path is shown past its hit, where a held one is no longer the diffusion's
        plan = drawable_plan(problem.without_barrier())
    except NotApplicable:
        plan = drawable_plan(problem)
    rng, grid, tried = generator(seed, 1), _grid(problem, steps), 0
    times = _grid(problem, steps * math.ceil(POINTS_DRAWN / steps))
    for _ in range(max(int(_SEARCH_WORK / (plan.cost + _FILLING_WORK)), 1)):
        for path in tracing.exact_paths(plan.sampler, _AT_ONCE, times, rng, whole=True):
            (lower, upper), tried = problem.levels_at(path.time), tried + 1
            outside = (path.x <= lower) | (path.x >= upper)
            on_grid = np.asarray(
                np.isclose(path.time[:, None], grid, atol=0, rtol=1e-9).any(axis=1)
            )
            if outside.any() and not outside[on_grid].any():
                shown = slice(int(outside.argmax()) + 1 if plan.truncated else None)
                return MissedCrossing(path.time[shown], path.x[shown], on_grid[shown], tried)
    return None


def williams_split(problem: Problem, seed: int) -> pd.DataFrame:
    """The Poisson kernel's Brownian proposal, as the two meanders that hang from its maximum."""
    if problem.model.time_dependent:
        raise NotApplicable(
            "This model changes with time, so the Brownian path's maximum is not that of X. Choose "
            "a model without t to see the two halves."
        )
    lookback = {"payoff": {"name": "lookback-put"}, "barrier": {}}
    with speaking_of("poisson"):
        plan = plan_for(
            Problem.from_dict(problem.without_barrier().to_dict() | lookback), "poisson"
        )
    assert isinstance(plan, Poisson)
    rng, horizon, interval = generator(seed, 2), problem.horizon, plan.transformed.intervals[0]
    meanders, end = plan.split(rng.random((3, 64)), horizon, rng)
    for number in np.flatnonzero(np.abs(meanders.when / horizon - 0.5) < 0.5 - _MARGIN):
        when, top = meanders.when[number], meanders.extreme[number]
        corners = np.array([0, when, horizon]), np.array([plan.transformed.start, top, end[number]])
        path = Skeleton(*corners, -1, np.full(2, top)).fill(_grid(problem), rng)
        lowest = plan.transformed.support(interval).levels[0]
        if path.values.min() > lowest:  # it stays where the model is defined
            x = interval.position(path.times, path.values)
            return pd.DataFrame({"time": path.times, "x": x, "meander": np.sign(path.times - when)})
    raise NotApplicable("The drift is so strong that the maximum falls at an end of the path.")

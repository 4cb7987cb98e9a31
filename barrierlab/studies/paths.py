"""Exact paths to look at: skeletons, a crossing that a grid misses, and the Williams split."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Mask
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.exact.choice import Choice, choose
from barrierlab.methods.exact.skeleton import Skeleton, skeletons
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import LookbackPut
from barrierlab.runner import generator

_FINE = 384
_MOST_POINTS = 1500  # a path


@lru_cache(maxsize=16)
def exact_choice(problem: Problem, **options: object) -> Choice:
    """The variant of the Exact Algorithm that the estimators would run."""
    if problem.hit_at_start and problem.stops_at_hit:
        raise NotApplicable(
            "The start is on or past the barrier, so no path is simulated: move x0."
        )
    live = problem.without_barrier() if problem.hit_at_start else problem
    return choose(live, Options.from_table(options))


def drawable(problem: Problem) -> Choice:
    choice = exact_choice(problem)
    if choice.cost - (problem.dates or 0) > _MOST_POINTS:
        raise NotApplicable(
            f"A path needs about {choice.cost:,.0f} points, too many to draw: shorten horizon."
        )
    return choice


def _hit_time(problem: Problem, choice: Choice, path: Skeleton, rng: np.random.Generator) -> float:
    """The end of the fine bridge in which the path first hits; infinite if it never does."""
    lower, upper = choice.levels
    if problem.dates:
        times = np.linspace(0, problem.horizon, problem.dates + 1)[1:]
        values = np.interp(times, path.times, path.values)
        hit = (values <= lower) | (values >= upper)
    else:
        times = path.times[1:]
        hit = rng.random(times.size) >= path.bridges().survival(lower, upper)
    return float(times[hit][0]) if hit.any() else np.inf


def _filled(problem: Problem, path: Skeleton, rng: np.random.Generator, steps: int = 1) -> Skeleton:
    grids = (
        np.linspace(0, problem.horizon, count + 1) for count in (_FINE, steps, problem.dates or 1)
    )
    return path.fill(np.unique(np.concatenate(list(grids))), rng)


def exact_paths(problem: Problem, count: int, seed: int) -> pd.DataFrame:
    """One row a point. `kind` is skeleton, extreme (EA2's), filled, hit, or bridge.

    A bridge row stands at the middle of a skeleton's bridge and has its `crossing` chance. A path
    of a truncated drift is the diffusion's only up to its hit, so it ends there.
    """
    choice, rng, frames = drawable(problem), generator(seed), []
    unit = choice.algorithm.unit
    clear = []  # each skeleton's chance that none of its bridges crosses
    # One at a time, so that more paths leave the first ones as they were.
    for number in range(count):
        path = skeletons(choice, problem.horizon, 1, rng)[0]
        path = path.fill(
            np.array(problem.date_times or []), rng
        )  # the estimators stop on each date
        fine = _filled(problem, path, rng)
        hit = _hit_time(problem, choice, fine, rng)
        last = hit if problem.barrier.knock == "out" else np.inf
        if hit < np.inf and not problem.dates:
            # The touch falls within a pixel of this point, which may itself be inside or beyond.
            place = np.searchsorted(fine.times, hit)
            fine.values[place] = min(choice.levels, key=lambda y: abs(y - fine.values[place]))
        middles = (path.times[1:] + path.times[:-1]) / 2
        is_extreme = np.isin(path.values, path.extremes)
        chances = 1 - path.bridges().survival(*choice.levels)
        clear.append(float(np.prod(1 - chances)))
        parts: list[tuple[str, Array, Array, Array | float]] = [
            ("skeleton", path.times[~is_extreme], path.values[~is_extreme], np.nan),
            ("extreme", path.times[is_extreme], path.values[is_extreme], np.nan),
            ("filled", fine.times, fine.values, np.nan),
            ("hit", fine.times[fine.times == hit], fine.values[fine.times == hit], np.nan),
        ]
        if problem.has_barrier and not problem.dates:
            parts.append(("bridge", middles, (path.values[1:] + path.values[:-1]) / 2, chances))
        for kind, times, values, crossing in parts:
            frame = pd.DataFrame(
                {
                    "path": number + 1,
                    "kind": kind,
                    "time": times,
                    "x": unit.from_unit(values),
                    "crossing": crossing,
                    "hit": hit < np.inf,
                }
            )
            frames.append(frame[times <= last])
    table = pd.concat(frames, ignore_index=True)
    table.attrs = {"algorithm": choice.name, "clear": clear}
    return table


@dataclass(frozen=True)
class Missed:
    """An exact path that passes a barrier, though it is inside at every point of a grid."""

    times: Array
    x: Array
    on_grid: Mask
    tried: int


def missed_crossing(problem: Problem, steps: int, seed: int) -> Missed | None:
    """None if no such path turns up in a bounded search."""
    if not problem.has_barrier or problem.hit_at_start:
        return None
    try:  # the path is shown past its hit, where a truncated one is no longer the diffusion's
        choice, stops = drawable(problem.past_barrier()), False
    except NotApplicable:
        choice, stops = drawable(problem), True
    rng, (lower, upper), tried = generator(seed, 1), choice.levels, 0
    grid = np.linspace(0, problem.horizon, steps + 1)
    for _ in range(max(int(400 / (choice.cost + 20)), 1)):
        for path in skeletons(choice, problem.horizon, 12, rng):
            fine, tried = _filled(problem, path, rng, steps), tried + 1
            outside, on_grid = (
                (fine.values <= lower) | (fine.values >= upper),
                np.isin(fine.times, grid),
            )
            if outside.any() and not outside[on_grid].any():
                shown = slice(int(outside.argmax()) + 1 if stops else None)
                x = choice.algorithm.unit.from_unit(fine.values[shown])
                return Missed(fine.times[shown], x, on_grid[shown], tried)
    return None


def williams_split(problem: Problem, seed: int) -> pd.DataFrame:
    """The Poisson kernel's Brownian proposal, as the two meanders that hang from its maximum."""
    free = Problem(
        model=problem.model, x0=problem.x0, horizon=problem.horizon, payoff=LookbackPut()
    )
    plan, rng = plan_for(free, "poisson"), generator(seed, 2)
    assert isinstance(plan, Poisson)
    walk, end = plan.split(rng.random((3, 64)), problem.horizon, rng)
    for number in np.flatnonzero((walk.when > 0) & (walk.when < problem.horizon)):
        when, top = walk.when[number], walk.extreme[number]
        corners = (
            np.array([0, when, problem.horizon]),
            np.array([plan.region.start, top, end[number]]),
        )
        path = _filled(free, Skeleton(*corners, -1, np.full(2, top)), rng)
        # One with room on both sides of its maximum, that stays where the model is defined.
        if path.values.min() > plan.region.walls[0] and 0.15 < when / problem.horizon < 0.85:
            x = plan.region.unit.from_unit(path.values)
            return pd.DataFrame({"time": path.times, "x": x, "meander": np.sign(path.times - when)})
    raise NotApplicable("The drift is so strong that the maximum falls at an end of the path.")

"""Draws of a path's end value, extremes, or exit (Beskos–Roberts, section 6)."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from barrierlab import limits
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.methods.contract import UnweightedPlan
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.payoffs import Survival
from barrierlab.runner.batches import Batches, Progress

QUANTITIES = ("terminal", "maximum", "minimum", "exit-time")
_SIZE = Number("Draws", 1, limits.DRAWS, whole=True)


def _drawn(
    problem: Problem,
    quantity: str,
    size: int,
    method: str,
    batches: Batches,
    options: Mapping[str, object],
) -> Array:
    """One column a path. For "exit" the rows are the time and whether it was by the top."""
    if not (found := find_method(method)).draws:
        raise NotApplicable(f"{found.name} gives means, not draws: use method 'exact' or 'euler'.")
    if options.get("control"):
        raise ProblemError("control has no meaning for draws: remove it.")
    if problem.hit_at_start:
        return np.array([np.zeros(size), np.full(size, problem.x0 >= problem.levels_at(0.0)[1])])
    with batches.planning():
        plan = plan_for(problem, found.name, options)
        assert isinstance(plan, UnweightedPlan)
        plan = plan.for_draws(quantity, size)
    job = partial(plan.draw, quantity)
    return np.concatenate(list(batches.map(job, size, plan.batch, plan.cost)), axis=-1)


def draw_exits(
    problem: Problem,
    size: int = 10_000,
    method: str = "exact",
    seed: int | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """Independent first hits: `time`, infinite if there is none by the horizon, and `side`.

    The side is "lower", "upper" or "none". A scheme's hit counts at the end of the step that shows
    it. The payoff and the other terms of the contract play no part.
    """
    size = int(_SIZE.read("size", size))
    barrier = replace(require_problem(problem).barrier, knock="out", rebate=0.0)
    problem = replace(problem, payoff=Survival(), barrier=barrier)
    batches = Batches(seed, executor, progress, size)
    time, on_top = _drawn(problem, "exit", size, method, batches, options)
    side = np.where(np.isinf(time), "none", np.where(on_top, "upper", "lower"))
    return pd.DataFrame({"time": time, "side": side})


def draw(
    problem: Problem,
    quantity: str,
    size: int = 10_000,
    method: str = "exact",
    seed: int | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Array:
    """Independent draws of one quantity.

    "terminal", "maximum" and "minimum" are of the path without its barriers; "exit-time" is the
    first hit, or the horizon if there is none, with a warning. `draw_exits` tells those two apart.
    """
    quantity = lookup("quantity", quantity, {name: name for name in QUANTITIES})
    if quantity == "exit-time":
        exits = draw_exits(
            problem, size, method, seed, executor=executor, progress=progress, **options
        )
        if capped := int(np.isinf(exits.time).sum()):
            warnings.warn(
                f"{capped:,} of {len(exits):,} paths had no hit by the horizon, and are given as "
                f"{problem.horizon:g}, so the draws' mean is below the mean exit time. draw_exits "
                "tells those paths apart, and mean_exit_time gives the mean with no horizon.",
                stacklevel=2,
            )
        return np.minimum(exits.time.to_numpy(), problem.horizon)
    size = int(_SIZE.read("size", size))
    free = replace(require_problem(problem), payoff=Survival()).without_barrier()
    return _drawn(free, quantity, size, method, Batches(seed, executor, progress, size), options)

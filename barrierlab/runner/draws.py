"""Draws of a path's end value, maximum, minimum or exit time (Beskos–Roberts, section 6)."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.methods.exact.choice import Choice
from barrierlab.methods.exact.choice import choose as choose_algorithm
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.exact.estimator import Exact, require_affordable
from barrierlab.methods.marching import Marching
from barrierlab.methods.registry import require_problem
from barrierlab.methods.watch import ExitWatch, Watch
from barrierlab.problem import Barrier, Problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.payoffs import Survival
from barrierlab.runner.batches import Batches, Progress

QUANTITIES = ("terminal", "maximum", "minimum", "exit-time")
_SIZE = Number("Draws", 1, limits.DRAWS, whole=True)
_DRAWING = (
    "exact",
    "exact-rb",
    "euler",
    "euler-bridge",
    "euler-shift",
    "exp-step",
    "exp-step-test",
)


def _exact(
    problem: Problem, choice: Choice, quantity: str, rng: np.random.Generator, size: int
) -> Array:
    y, unit, free = np.full(size, choice.start), choice.algorithm.unit, (-math.inf, math.inf)
    if quantity != "exit-time":
        watch = Watch(y, free, high=quantity == "maximum", low=quantity == "minimum")
        Driver(choice.algorithm, y, watch, False, rng).advance(problem.horizon)
        return np.asarray(
            unit.from_unit({"terminal": y, "maximum": watch.high, "minimum": watch.low}[quantity])
        )
    timer = ExitWatch(y, free if problem.dates else choice.levels)
    driver = Driver(choice.algorithm, y, timer, True, rng)
    if problem.dates:
        timer.time = driver.advance_by_dates(problem.horizon, problem.dates, choice.levels)
    else:
        driver.advance(problem.horizon)
    return np.minimum(timer.time, problem.horizon)


def _stepped(plan: Marching, quantity: str, rng: np.random.Generator, size: int) -> Array:
    column = {"terminal": "end", "maximum": "high", "minimum": "low", "exit-time": "lived"}[
        quantity
    ]
    found = plan.march(rng, size, [column] * (column != "end"), column == "lived").columns
    if column == "lived":
        return np.minimum((found[column] + 1) / plan.grid.steps, 1) * plan.problem.horizon
    plan.require_stable(found["end"])
    return plan.grid.seen(found[column])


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
    first hit, or the horizon if there is none.
    """
    quantity = lookup("quantity", quantity, {name: name for name in QUANTITIES})
    size, batches = int(_SIZE.read("size", size)), Batches(seed, executor, progress)
    if (name := find_method(method).name) not in _DRAWING:
        raise NotApplicable(f"{name} gives means, not draws: use method 'exact' or 'euler'.")
    if options.get("control"):
        raise ProblemError("control has no meaning for draws: remove it.")
    problem = replace(require_problem(problem), payoff=Survival())
    if quantity == "exit-time":
        barrier = problem.barrier
        problem = replace(
            problem, barrier=Barrier(barrier.lower, barrier.upper, dates=barrier.dates)
        )
    else:
        problem = problem.without_barrier()
    if problem.hit_at_start:
        return np.zeros(size)
    plan = plan_for(problem, name, options)
    job: Callable[[np.random.Generator, int], Array]
    if isinstance(plan, Exact):
        choice = plan.choice
        if quantity == "exit-time" and choice.algorithm.side:
            choice = choose_algorithm(problem, plan.options, brownian=True)
        require_affordable(choice.cost - (problem.dates or 0), size)
        job = partial(_exact, problem, choice, quantity)
    elif isinstance(plan, Marching):
        job = partial(_stepped, plan, quantity)
    return np.concatenate(list(batches.map(job, size, plan.batch)))

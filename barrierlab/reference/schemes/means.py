"""The exact mean of a stepping scheme: its bias, free of Monte Carlo noise.

The scheme's own law is carried from step to step by quadrature.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup
from barrierlab.problem.payoffs import Survival
from barrierlab.problem.time.grid import OPEN, Grid
from barrierlab.reference.contracts import claims, question_of
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.reference.outcome import PAID, PAID_IN, only, subdivide
from barrierlab.reference.schemes import homogeneous, time_dependent
from barrierlab.reference.schemes.kernels import SCHEMES, SchemeKernel
from barrierlab.reference.schemes.panels import Layout, SchemeOutcome, TooFineError
from barrierlab.reference.space.extent import STEEP, ends_for


def _hit_at_start(problem: Problem) -> SchemeOutcome:
    hits = np.zeros((2, 2))
    hits[0, int(problem.x0 > problem.levels_at(0.0)[0])] = 1
    return SchemeOutcome(0.0, np.array([0, problem.horizon]), hits)


def _with_time(scheme: SchemeKernel, grid: Grid, pays: bool, free: bool) -> SchemeOutcome:
    problem, model = grid.problem, grid.problem.diffusion
    if scheme.exponential:
        raise NotApplicable(
            "Its steps end at random times, so it cannot follow t, a window or dates. Use "
            "euler-bridge, or euler with dates."
        )
    last = OPEN if free else list(grid.each_step())[-1].date_levels

    def paid(x: Array) -> Array:
        found, live = np.zeros(x.size), (last[0] < x) & (x < last[1]) & pays
        found[live] = problem.payoff(grid.observed(x[live])) if live.any() else 0
        return found

    def kinks(edges: Array) -> Array:
        return problem.payoff.breaks(grid.observed(subdivide(edges, 16)))

    setting = problem.setting
    ends, rarity = ends_for(
        model, problem.x0, (setting.lower, setting.upper), setting.horizon, paid
    )
    layout = Layout.of(model, problem.x0, ends, rarity * (rarity > STEEP))
    try:
        return time_dependent.walk(scheme, grid, layout, paid if pays else None, kinks, free)
    except TooFineError:
        raise NotApplicable(homogeneous.TOO_NARROW) from None


@lru_cache(maxsize=32)
def _walk(scheme: SchemeKernel, grid: Grid, free: bool = False) -> SchemeOutcome:
    """`free` leaves the barrier out."""
    problem = grid.problem
    if scheme != SCHEMES["euler"]:
        grid.require_continuous()
    if problem.hit_at_start and not free:
        return _hit_at_start(problem)
    pays = any(weights[PAID] or weights[PAID_IN] for _, weights in claims(problem))
    if needs_forward_solver(problem):
        return _with_time(scheme, grid, pays, free)
    question = question_of(problem)
    lower, upper = grid.shifted_levels() if scheme.shifted else problem.levels
    if free:
        lower, upper = -math.inf, math.inf
    return homogeneous.walk(
        scheme, grid, replace(question, lower=lower, upper=upper, weights=only(PAID, pays))
    )


def _value(problem: Problem, walk: SchemeOutcome, free: float) -> float:
    """A hit is paid at the end of the step that shows it."""
    times, value = walk.times, 0.0
    for rate, weights in claims(problem):
        parts = [
            walk.paid,
            1 - walk.hits.sum(),
            *np.exp(-rate * times) @ walk.hits,
            free - walk.paid,
        ]
        value += float(np.dot(weights, parts))
    return value


@lru_cache(maxsize=256)
def _scheme_mean(scheme: SchemeKernel, grid: Grid) -> float:
    problem = grid.problem
    if problem.payoff.uses_extremes:
        raise NotApplicable("A scheme's exact mean needs a payoff of the end value alone.")
    knocks_in = any(weights[PAID_IN] for _, weights in claims(problem))
    walk = _walk(scheme, grid)
    return _value(problem, walk, _walk(scheme, grid, free=True).paid if knocks_in else 0.0)


def scheme_mean(problem: Problem, method: str, steps: int | None = None) -> float:
    """What the scheme's estimate tends to as paths grow, for an Euler or exponential scheme."""
    require_problem(problem)
    scheme = lookup("scheme with an exact mean", method, SCHEMES)
    if problem.hit_at_start and problem.barrier.knock == "out":
        return _value(problem, _hit_at_start(problem), 0.0)
    return _scheme_mean(scheme, Grid.of(problem, steps))


def scheme_exit_law(problem: Problem, method: str, steps: int | None = None) -> pd.DataFrame:
    """The scheme's survival, and its chance of a `lower` or `upper` hit, by each step's end."""
    require_problem(problem)
    scheme = lookup("scheme with an exact mean", method, SCHEMES)
    barrier = replace(problem.barrier, knock="out")
    problem = replace(problem, payoff=Survival(), barrier=barrier)
    walk = (
        _hit_at_start(problem) if problem.hit_at_start else _walk(scheme, Grid.of(problem, steps))
    )
    lower, upper = np.clip(np.cumsum(np.maximum(walk.hits, 0), axis=0), 0, 1).T
    survival = np.maximum(1 - lower - upper, 0)
    return pd.DataFrame({"time": walk.times, "survival": survival, "lower": lower, "upper": upper})

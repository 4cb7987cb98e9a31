"""The exact mean of a stepping scheme: its bias, free of Monte Carlo noise.

The scheme's own law is carried from step to step by quadrature. The range starts as that of the
true diffusion and is widened until the scheme, whose tails differ, loses nothing over its ends.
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
from barrierlab.problem.stepping import OPEN, Grid
from barrierlab.reference import small_noise, timed_walk
from barrierlab.reference.contracts import claims, question_of
from barrierlab.reference.extent import End, ends_for
from barrierlab.reference.kernels import ORDER, SCHEMES, Move, Scheme, transition
from barrierlab.reference.outcome import PAID, PAID_IN, Question, only, panels, subdivide, within
from barrierlab.reference.panels import Layout, TooFineError, Walk
from barrierlab.work import checkpoint

_MOST_WORK = 6e9  # matrix entries × steps: several seconds
_MOST_CERTAIN_STEPS = 20_000
_STEEP = 6.0  # the rarity of the paths that pay, from which a step's far tail can matter
_LEAK = 1e-10
_TOO_NARROW = "The steps are too many or too narrow for an exact mean: lower steps."


def _propagate(
    scheme: Scheme, grid: Grid, question: Question, edges: Array, tail: float
) -> tuple[Walk, float, Array]:
    """The walk, the payoff's size, and the mass lost over each end."""
    x = panels(edges, ORDER)[0].ravel()
    levels = (question.lower, question.upper)
    starts = Move(scheme, next(grid.each_step()), np.append(x, question.x0), tail)
    move = transition(starts, grid.absorbs, edges, levels)
    if move.matrix.nnz * grid.steps > _MOST_WORK:
        raise NotApplicable(f"The exact mean at {grid.steps} steps takes too long: lower steps.")
    forward = move.matrix[:-1].T.tocsr()
    live, above = (question.lower < x) & (x < question.upper), x >= question.upper
    mass, at_zero = move.matrix[[-1]].toarray()[0], move.absorbed[-1]
    visits, alive, upper = np.zeros(x.size), np.ones(grid.steps + 1), np.zeros(grid.steps + 1)
    upper[1] = move.upper[-1]
    for count in range(1, grid.steps + 1):
        checkpoint()
        if count > 1:
            visits += mass
            upper[count] = move.upper[:-1] @ mass
            mass, at_zero = forward @ mass, at_zero + move.absorbed[:-1] @ mass
        if grid.watched(count):
            upper[count] += mass @ above
            mass, at_zero = mass * live, at_zero * (question.lower < 0)
        alive[count] = mass.sum() + at_zero
    paid = np.zeros(1)
    if question.wants(PAID):
        paid = mass[live] * question.payoff(grid.seen(x[live]))
        paid = np.append(paid, at_zero * question.payoff(np.zeros(1)) if at_zero else 0)
    hit = -np.diff(alive, prepend=1.0)
    upper = hit if math.isinf(question.lower) else upper * math.isfinite(question.upper)
    walk = Walk(float(paid.sum()), grid.times, np.column_stack([hit - upper, upper]))
    return walk, float(np.abs(paid).sum()), np.abs(move.lost[:, :-1] @ visits + move.lost[:, -1])


def _almost_certain(scheme: Scheme, grid: Grid, question: Question) -> Walk:
    """With almost no volatility the scheme is its own noise-free recursion, plus a Gaussian."""
    if scheme.exponential or grid.steps > _MOST_CERTAIN_STEPS:
        raise NotApplicable(_TOO_NARROW)
    x, variance, rows = question.x0, 0.0, []
    with np.errstate(all="ignore"):
        for step in range(1, grid.steps + 1):
            checkpoint()
            drift, diffusion = (
                np.asarray(part).item() for part in grid.coefficients(np.array([x]))
            )
            gain = 1 + small_noise.slope_of(question.model, x) * grid.dt
            x, variance = (
                x + drift * grid.dt,
                gain * gain * variance + diffusion * diffusion * grid.dt,
            )
            if grid.watched(step) or step == grid.steps:
                rows.append((step, x, math.sqrt(variance)))
    steps, means, spreads = np.array(rows).T
    course = small_noise.Course(steps * grid.dt, means, spreads, False)
    outcome = small_noise.solve(question, course)
    start = min(question.x0 - question.lower, question.upper - question.x0)
    unsure = scheme.tested and start < 8 * spreads[0]
    if unsure or not np.all(outcome.errors < 1e-5 * np.maximum(1, np.abs(outcome.values))):
        raise NotApplicable(_TOO_NARROW)
    hits = np.zeros((grid.steps + 1, 2))
    hits[steps.astype(int)] = np.diff(small_noise.exit_chances(question, course), prepend=0).T
    return Walk(float(outcome.values[PAID]), grid.times, hits)


def _paid_at(grid: Grid, question: Question, x: Array) -> Array:
    live = (question.lower < x) & (x < question.upper) & question.wants(PAID)
    paid = np.zeros(x.size)
    paid[live] = question.payoff(grid.seen(x[live])) if live.any() else 0
    return np.abs(paid)


def _widening(
    scheme: Scheme,
    grid: Grid,
    question: Question,
    ends: tuple[End, End],
    rarity: float,
    tail: float,
) -> Walk:
    x0, step, levels = question.x0, next(grid.each_step()), (question.lower, question.upper)
    layout = Layout.of(question.model, x0, ends, rarity)
    stops = np.array([-np.inf, np.inf] if question.dates else [question.lower, question.upper])
    span = np.array([end.reach.level(1e-13 * math.exp(-rarity)) for end in ends])
    if grid.absorbs:
        stops[0] = max(stops[0], 0.0)
    for _ in range(10):
        for point in layout.points:
            side, margin = int(point > x0), 1e-6 * (point - x0)
            if (span[side] - point) / margin > -2:  # that near, it is passed
                span[side] = max(span[side], point + margin, key=lambda x: abs(x - x0))
        span = np.clip(span, *stops)
        if span[0] >= span[1]:
            span = np.array([x0 - abs(x0 - span[0]) - 1e-9, x0 + abs(x0 - span[0]) + 1e-9])
            span = np.clip(span + np.ptp(span) * np.array([-1, 1]), *stops)
        with np.errstate(all="ignore"):
            edges = layout.edges(step, span)
            kinks = question.breaks(grid.seen(subdivide(edges, 16)))
            edges = within(span[0], span[1], edges, kinks, layout.at_levels(step, levels))
            walk, size, lost = _propagate(scheme, grid, question, edges, tail)
        worth = 1 + np.abs(span - x0) / (1 + abs(x0))
        if rarity > _STEEP:
            worth = np.maximum(worth, _paid_at(grid, question, span) / max(size, 1))
        leaks = (lost * worth > _LEAK) & (span != stops)
        if not leaks.any() and np.isfinite([walk.paid, walk.hits.sum()]).all():
            return walk
        growth = 0.15 if rarity > _STEEP else 0.7  # a steep payoff soon overflows
        span += (
            leaks * np.array([-1, 1]) * np.maximum(np.abs(span - x0), np.ptp(span) / 50) * growth
        )
    raise NotApplicable(f"The scheme is unstable at {grid.steps} steps: raise steps.")


def _shifted_past_each_other(scheme: Scheme, grid: Grid, question: Question) -> Walk:
    move = Move(scheme, next(grid.each_step()), np.array([question.x0]))
    edges = np.array([question.upper - 1, question.upper])
    hits = np.zeros((grid.steps + 1, 2))
    upper = transition(move, False, edges, (-math.inf, math.inf)).upper[0]
    hits[1] = 1 - upper, upper
    return Walk(0.0, grid.times, hits)


def _knock_out(scheme: Scheme, grid: Grid, question: Question) -> Walk:
    if question.lower >= question.upper:
        return _shifted_past_each_other(scheme, grid, question)
    problem = grid.problem
    stops = problem.levels if problem.stops_at_hit else (-math.inf, math.inf)
    ends, rarity = ends_for(
        question.model, question.x0, stops, question.horizon, lambda x: _paid_at(grid, question, x)
    )
    try:
        if rarity <= _STEEP:
            return _widening(scheme, grid, question, ends, 0.0, 1.0)
        near, far = (_widening(scheme, grid, question, ends, rarity, tail) for tail in (2.0, 3.0))
    except TooFineError:
        return _almost_certain(scheme, grid, question)
    if abs(far.paid - near.paid) > 1e-7 * max(abs(far.paid), 1):
        raise NotApplicable(
            f"The payoff outgrows the tail of a step at {grid.steps} steps: raise steps."
        )
    return far


def _hit_at_start(problem: Problem) -> Walk:
    hits = np.zeros((2, 2))
    hits[0, int(problem.x0 > problem.levels_at(0.0)[0])] = 1
    return Walk(0.0, np.array([0, problem.horizon]), hits)


def _with_time(scheme: Scheme, grid: Grid, pays: bool, free: bool) -> Walk:
    problem, model = grid.problem, grid.problem.diffusion
    if scheme.exponential:
        raise NotApplicable(
            "Its steps end at random times, so it cannot follow t, a window or dates. Use "
            "euler-bridge."
        )
    last = OPEN if free else list(grid.each_step())[-1].gate

    def paid(x: Array) -> Array:
        found, live = np.zeros(x.size), (last[0] < x) & (x < last[1]) & pays
        found[live] = problem.payoff(grid.seen(x[live])) if live.any() else 0
        return found

    def kinks(edges: Array) -> Array:
        return problem.payoff.breaks(grid.seen(subdivide(edges, 16)))

    setting = problem.setting
    ends, rarity = ends_for(
        model, problem.x0, (setting.lower, setting.upper), setting.horizon, paid
    )
    layout = Layout.of(model, problem.x0, ends, rarity * (rarity > _STEEP))
    try:
        return timed_walk.walk(scheme, grid, layout, paid if pays else None, kinks, free)
    except TooFineError:
        raise NotApplicable(_TOO_NARROW) from None


@lru_cache(maxsize=32)
def _walk(scheme: Scheme, grid: Grid, free: bool = False) -> Walk:
    """`free` leaves the barrier out."""
    problem = grid.problem
    if scheme != SCHEMES["euler"]:
        grid.require_continuous()
    if problem.hit_at_start and not free:
        return _hit_at_start(problem)
    pays = any(weights[PAID] or weights[PAID_IN] for _, weights in claims(problem))
    if problem.timed:
        return _with_time(scheme, grid, pays, free)
    question = question_of(problem)
    lower, upper = grid.shifted_levels() if scheme.shifted else problem.levels
    if free:
        lower, upper = -math.inf, math.inf
    return _knock_out(
        scheme, grid, replace(question, lower=lower, upper=upper, weights=only(PAID, pays))
    )


def _value(problem: Problem, walk: Walk, free: float) -> float:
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
def _scheme_mean(scheme: Scheme, grid: Grid) -> float:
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

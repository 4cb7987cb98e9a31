"""The exact mean of a stepping scheme: its bias, free of Monte Carlo noise.

The scheme's own law is carried from step to step by quadrature. The range starts as that of the
true diffusion and is widened until the scheme, whose tails differ, loses nothing over its ends.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.problem.fields import lookup
from barrierlab.problem.models import Custom
from barrierlab.problem.stepping import Grid
from barrierlab.reference import small_noise
from barrierlab.reference.contracts import question_of, settle
from barrierlab.reference.kernels import ORDER, SCHEMES, Scheme, transition
from barrierlab.reference.mesh import reach_toward
from barrierlab.reference.outcome import Question, graded, panels, subdivide, within

_MOST_PANELS = 1500
_MOST_WORK = 6e9  # matrix entries × steps: several seconds


class _TooFineError(Exception):
    """The range holds more steps' widths than a mesh can."""


def _edges(grid: Grid, question: Question, low: float, high: float) -> Array:
    """Panels about three standard deviations of a step wide, and narrower where that changes."""
    model, root = question.model, math.sqrt(grid.dt)
    typical = abs(float(model.diffusion(question.x0))) * root
    degenerate = model.zero != "ordinary" and low <= 0
    around = [graded(point, 1e-3 * typical, high - low, 1.05) for point in (question.x0, low)]
    origin = graded(0.0, 1e-7 * question.x0, high - low, 1.05) if degenerate else np.empty(0)
    x = within(low, high, np.linspace(low, high, 1001), origin, *around)
    middle = (x[1:] + x[:-1]) / 2
    drift, diffusion = (np.abs(part) + 0 * middle for part in grid.coefficients(middle))
    # Where there is no diffusion (CIR below zero), a step is a plain shift.
    width = np.where(diffusion > 0, 3 * diffusion * root, drift * grid.dt)
    width = np.where(width > 0, width, np.inf)
    if model.zero != "ordinary":
        width = np.where(middle > 0, np.minimum(width, 1.2 * middle), width)
    change = np.abs(np.gradient(grid.coefficients(middle)[0] + 0 * middle, middle)) * grid.dt
    width = np.maximum(width / np.clip(change, 1, 8), 1e-7 * question.x0 * degenerate)
    count = np.concatenate([[0], np.cumsum(np.diff(x) / width + 4 * np.diff(x) / (high - low))])
    if count[-1] > _MOST_PANELS:
        raise _TooFineError
    edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, x)
    fine = subdivide(edges, 16)
    fixed = [question.breaks(fine), np.array([question.lower, question.upper])]
    for level in (question.lower, question.upper):
        if low <= level <= high and (local := float(np.interp(level, middle, diffusion)) * root):
            push = float(np.interp(level, middle, drift)) * grid.dt / local
            fixed.append(graded(level, local / (1 + push), local))
    if isinstance(model, Custom):
        fixed += [formula.breaks(fine) for formula in model.formulas]
        fixed.append(np.array(grid.domain))
    if degenerate:
        shift = float(model.drift(0.0)) * grid.dt
        if shift and -low < _MOST_PANELS * shift:
            edges = np.append(edges[edges > 0], -shift * np.arange(1 - low / shift))
        fixed.append(np.zeros(1))
    return within(low, high, edges, *fixed)


def _propagate(scheme: Scheme, grid: Grid, question: Question, edges: Array) -> tuple[Array, Array]:
    """The three parts of an outcome, and the mass lost over each end."""
    x = panels(edges, ORDER)[0].ravel()
    levels = (question.lower, question.upper)
    matrix, absorbed, lost = transition(scheme, grid, edges, np.append(x, question.x0), levels)
    if matrix.nnz * grid.steps > _MOST_WORK:
        raise NotApplicable(f"The exact mean at {grid.steps} steps takes too long: lower steps.")
    forward = matrix[:-1].T.tocsr()
    live = (question.lower < x) & (x < question.upper)
    mass, at_zero = matrix[[-1]].toarray()[0], absorbed[-1]
    visits, alive = np.zeros(x.size), np.ones(grid.steps + 1)
    for step in range(1, grid.steps + 1):
        if step > 1:
            visits += mass
            mass, at_zero = forward @ mass, at_zero + absorbed[:-1] @ mass
        if grid.watched(step):
            mass, at_zero = mass * live, at_zero * (question.lower < 0)
        alive[step] = mass.sum() + at_zero
    paid = mass[live] @ question.payoff(grid.seen(x[live]))
    paid += at_zero * question.payoff(np.zeros(1))[0] if at_zero else 0
    discounts = np.exp(-question.rate * grid.dt * np.arange(1, grid.steps + 1))
    values = np.array([paid, alive[-1], -np.diff(alive) @ discounts])
    return values, np.abs(lost[:, :-1] @ visits + lost[:, -1])


def _almost_certain(scheme: Scheme, grid: Grid, question: Question) -> Array:
    """With almost no volatility the scheme is its own noise-free recursion, plus a Gaussian."""
    if scheme.exponential or grid.steps > 20_000:
        raise NotApplicable("The steps are too many or too narrow for an exact mean: lower steps.")
    x, variance, rows = question.x0, 0.0, []
    with np.errstate(all="ignore"):
        for step in range(1, grid.steps + 1):
            drift, diffusion = (
                np.asarray(part).item() for part in grid.coefficients(np.array([x]))
            )
            gain = 1 + small_noise.slope_of(question.model, x) * grid.dt
            x, variance = (
                x + drift * grid.dt,
                gain * gain * variance + diffusion * diffusion * grid.dt,
            )
            if grid.watched(step) or step == grid.steps:
                rows.append((step * grid.dt, x, math.sqrt(variance)))
    times, means, spreads = np.array(rows).T
    outcome = small_noise.solve(question, small_noise.Course(times, means, spreads, False))
    start = min(question.x0 - question.lower, question.upper - question.x0)
    unsure = scheme.tested and start < 8 * spreads[0]
    if unsure or not np.all(outcome.errors < 1e-5 * np.maximum(1, np.abs(outcome.values))):
        raise NotApplicable("The steps are too many or too narrow for an exact mean: lower steps.")
    return outcome.values


def _knock_out(scheme: Scheme, grid: Grid, question: Question) -> Array:
    model, x0 = question.model, question.x0
    stops = np.array([-np.inf, np.inf] if question.dates else [question.lower, question.upper])
    if stops[0] >= stops[1]:  # shifted past each other
        return np.array([0, 0, math.exp(-question.rate * grid.dt)])
    true_stops = grid.problem.levels if grid.problem.stops_at_hit else (-math.inf, math.inf)
    span = np.array(
        [reach_toward(model, x0, stop, question.horizon).level(1e-13) for stop in true_stops]
    )
    if grid.absorbs:
        stops[0] = max(stops[0], 0.0)
    for _ in range(10):
        span = np.clip(span, *stops)
        if model.zero != "ordinary" and span[0] < 1e-6 * x0:
            span[0] = min(span[0], max(stops[0], -1e-6 * x0))
        if span[0] >= span[1]:
            span = np.array([x0 - abs(x0 - span[0]) - 1e-9, x0 + abs(x0 - span[0]) + 1e-9])
            span = np.clip(span + np.ptp(span) * np.array([-1, 1]), *stops)
        try:
            with np.errstate(all="ignore"):
                values, lost = _propagate(scheme, grid, question, _edges(grid, question, *span))
        except _TooFineError:
            return _almost_certain(scheme, grid, question)
        leaks = (lost * (1 + np.abs(span - x0) / (1 + abs(x0))) > 1e-10) & (span != stops)
        if not leaks.any() and np.isfinite(values).all():
            return values
        span += leaks * np.array([-1, 1]) * np.maximum(np.abs(span - x0), np.ptp(span) / 50) * 0.7
    raise NotApplicable(f"The scheme is unstable at {grid.steps} steps: raise steps.")


@lru_cache(maxsize=4096)
def _scheme_mean(scheme: Scheme, grid: Grid) -> float:
    problem = grid.problem
    if scheme != SCHEMES["euler"]:
        grid.require_continuous()
    if problem.payoff.uses_extremes:
        raise NotApplicable("A scheme's exact mean needs a payoff of the end value alone.")
    question = question_of(problem)
    if scheme.shifted:
        lower, upper = grid.shifted_levels()
        question = replace(question, lower=lower, upper=upper)
    out = np.array([0.0, 0.0, 1.0]) if problem.hit_at_start else _knock_out(scheme, grid, question)
    free = 0.0
    if problem.barrier.knock == "in":
        free = _knock_out(scheme, grid, replace(question, lower=-math.inf, upper=math.inf))[0]
    return settle(problem, out, free)


def scheme_mean(problem: Problem, method: str, steps: int | None = None) -> float:
    """What the scheme's estimate tends to as paths grow, for an Euler or exponential scheme."""
    scheme = lookup("scheme with an exact mean", method, SCHEMES)
    if problem.hit_at_start and problem.barrier.knock == "out":
        return settle(problem, np.array([0.0, 0.0, 1.0]), 0.0)
    return _scheme_mean(scheme, Grid.of(problem, steps))

"""The Chapman–Kolmogorov recursion of a time-homogeneous scheme: one matrix serves every step.

The truncated domain starts as the effective range of the true diffusion. The scheme's tails differ,
so the domain is widened until the mass that leaks over its ends is negligible.
"""

import math
from functools import partial

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.reference.homogeneous import small_noise
from barrierlab.reference.outcome import PAID, Question
from barrierlab.reference.quadrature import panels, subdivide, within
from barrierlab.reference.schemes.kernels import ORDER, SchemeKernel, step_matrix
from barrierlab.reference.schemes.mapped import law_of, require_defined
from barrierlab.reference.schemes.panels import (
    Layout,
    SchemeOutcome,
    TooFineError,
    coefficients_at,
    surviving_payoff,
)
from barrierlab.reference.space.extent import STEEP, MeshEnd, ends_for
from barrierlab.stepping.grid import Grid
from barrierlab.work import checkpoint

_MOST_WORK = 6e9  # matrix entries × steps: several seconds
_MOST_SMALL_NOISE_STEPS = 20_000
_LEAK = 1e-10  # the mass, weighted by the payoff, that may leave the domain
# What each widening adds, as a multiple of the distance from the start. The last are for noise in
# proportion to x: a coarse scheme then has a power-law tail, which few panels span.
_MILD_WIDENINGS = 10
_WIDENINGS = (0.7,) * (_MILD_WIDENINGS - 1) + (30.0,) + (1e5,) * 6
_STEEP_WIDENINGS = (0.15,) * _MILD_WIDENINGS  # a steep payoff soon overflows
TOO_NARROW = "The steps are too many or too narrow for an exact mean: lower steps."


def _paid_at(grid: Grid, question: Question, x: Array) -> Array:
    payoff = question.payoff if question.wants(PAID) else None
    return surviving_payoff(grid, (question.lower, question.upper), payoff, x)


def _on_panels(
    scheme: SchemeKernel, grid: Grid, question: Question, edges: Array, tail: float
) -> tuple[SchemeOutcome, float, Array]:
    """The outcome on these panels, E|payoff|, and the mass that leaks over each end."""
    x = panels(edges, ORDER)[0].ravel()
    levels = (question.lower, question.upper)
    starts = law_of(scheme, next(grid.each_step()), np.append(x, question.x0), tail)
    move = step_matrix(starts, grid.absorbs, edges, levels)
    if move.matrix.nnz * grid.steps > _MOST_WORK:
        raise NotApplicable(
            f"The exact mean at {grid.steps} steps takes too long: lower steps.", alternatives=()
        )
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
        if grid.monitored(count):
            upper[count] += mass @ above
            mass, at_zero = mass * live, at_zero * (question.lower < 0)
        alive[count] = mass.sum() + at_zero
    require_defined(starts.undefined @ np.append(visits, 1.0))
    paid = mass * _paid_at(grid, question, x)
    if at_zero:
        paid = np.append(paid, at_zero * _paid_at(grid, question, np.zeros(1)))
    hit = -np.diff(alive, prepend=1.0)
    upper = hit if math.isinf(question.lower) else upper * math.isfinite(question.upper)
    hits = np.column_stack([hit - upper, upper])
    found = SchemeOutcome(float(paid.sum()), float(alive[-1]), grid.times, hits)
    return found, float(np.abs(paid).sum()), np.abs(move.lost[:, :-1] @ visits + move.lost[:, -1])


def _small_noise(scheme: SchemeKernel, grid: Grid, question: Question) -> SchemeOutcome:
    """The small-noise limit: the deterministic recursion plus its linearised, Gaussian error."""
    if not (scheme.rule and scheme.rule.trusted) or grid.steps > _MOST_SMALL_NOISE_STEPS:
        raise NotApplicable(TOO_NARROW)
    x, variance, rows, first = question.x0, 0.0, [], next(grid.each_step())
    with np.errstate(all="ignore"):
        for step in range(1, grid.steps + 1):
            checkpoint()
            drift, diffusion = coefficients_at(first, x)
            rise = small_noise.slope_of(question.model, x) * grid.dt
            gain = 1 + rise + (scheme.rule.order > 1) * rise * rise / 2
            # The mean of the two ends at z = ±1 is that of a step, to second order in the noise.
            ends = scheme.rule.advance(first, np.full(2, x), np.array([-1.0, 1.0]))[0]
            x = x + drift * grid.dt if scheme.gaussian else float(ends.mean())
            noise = diffusion * (1 + (scheme.rule.order > 1) * rise / 2)
            variance = gain * gain * variance + noise * noise * grid.dt
            if grid.monitored(step) or step == grid.steps:
                rows.append((step, x, math.sqrt(variance)))
    steps, means, spreads = np.array(rows).T
    mean_path = small_noise.MeanPath(steps * grid.dt, means, spreads, False)
    outcome = small_noise.solve(question, mean_path)
    start = min(question.x0 - question.lower, question.upper - question.x0)
    unsure = scheme.bridged and start < 8 * spreads[0]
    if unsure or not np.all(outcome.errors < 1e-5 * np.maximum(1, np.abs(outcome.values))):
        raise NotApplicable(TOO_NARROW)
    hits = np.zeros((grid.steps + 1, 2))
    hits[steps.astype(int)] = np.diff(small_noise.exit_chances(question, mean_path), prepend=0).T
    return SchemeOutcome(float(outcome.values[PAID]), 1 - float(hits.sum()), grid.times, hits)


def _widening(
    scheme: SchemeKernel,
    grid: Grid,
    question: Question,
    ends: tuple[MeshEnd, MeshEnd],
    surprisal: float,
    tail: float,
    fineness: int,
) -> SchemeOutcome:
    """Propagate on ever wider domains until no mass that matters leaks out."""
    x0, step, levels = question.x0, next(grid.each_step()), (question.lower, question.upper)
    layout = Layout.of(question.model, x0, ends, surprisal, fineness)
    stops = np.array([-np.inf, np.inf] if question.dates else [question.lower, question.upper])
    span = np.array([end.range.level(1e-13 * math.exp(-surprisal)) for end in ends])
    if grid.absorbs:
        stops[0] = max(stops[0], 0.0)
    for attempt, growth in enumerate(_STEEP_WIDENINGS if surprisal > STEEP else _WIDENINGS):
        for point in layout.points:
            side, margin = int(point > x0), 1e-6 * (point - x0)
            if (span[side] - point) / margin > -2:  # that near, it is passed
                span[side] = max(span[side], point + margin, key=lambda x: abs(x - x0))
        span = np.clip(span, *stops)
        if span[0] >= span[1]:
            span = np.array([x0 - abs(x0 - span[0]) - 1e-9, x0 + abs(x0 - span[0]) + 1e-9])
            span = np.clip(span + np.ptp(span) * np.array([-1, 1]), *stops)
        try:
            with np.errstate(all="ignore"):
                edges = layout.edges(step, span)
                kinks = question.breaks(grid.observed(subdivide(edges, 16)))
                edges = within(span[0], span[1], edges, kinks, layout.at_levels(step, levels))
                found, size, lost = _on_panels(scheme, grid, question, edges, tail)
            is_open, weight = span != stops, 1 + np.abs(span - x0) / (1 + abs(x0))
            paid = np.abs(_paid_at(grid, question, np.where(is_open, span, x0)))
        except (TooFineError, ProblemError):
            if attempt < _MILD_WIDENINGS:
                raise
            break
        # In a power-law tail the leak may hold most of a small mean.
        scale = max(size, 1 if attempt < _MILD_WIDENINGS else _LEAK)
        leaks = (lost * np.maximum(weight, paid / scale) > _LEAK) & is_open
        is_finite = np.isfinite([found.paid, found.hits.sum()]).all()
        if is_finite and not leaks.any():
            return found
        distance = np.maximum(np.abs(span - x0), np.ptp(span) / 50)
        span += leaks * np.array([-1, 1]) * distance * growth
    if is_finite and lost @ is_open < _LEAK:
        raise _heavy_tail(grid)
    raise NotApplicable(f"The scheme is unstable at {grid.steps} steps: raise steps.")


def _heavy_tail(grid: Grid) -> NotApplicable:
    return NotApplicable(
        f"The payoff outgrows the tail of a step at {grid.steps} steps: raise steps."
    )


def _shifted_past_each_other(scheme: SchemeKernel, grid: Grid, question: Question) -> SchemeOutcome:
    """Shifted barriers that have crossed leave no corridor: the first step ends every path."""
    move = law_of(scheme, next(grid.each_step()), np.array([question.x0]))
    edges = np.array([question.upper - 1, question.upper])
    hits = np.zeros((grid.steps + 1, 2))
    upper = step_matrix(move, False, edges, (-math.inf, math.inf)).upper[0]
    hits[1] = 1 - upper, upper
    return SchemeOutcome(0.0, 0.0, grid.times, hits)


def propagate(scheme: SchemeKernel, grid: Grid, question: Question, fineness: int) -> SchemeOutcome:
    """The outcome of the scheme. A steep payoff is solved with two tail lengths, as a check."""
    if question.lower >= question.upper:
        return _shifted_past_each_other(scheme, grid, question)
    problem = grid.problem
    stops = problem.levels if problem.stops_at_hit else (-math.inf, math.inf)
    paid = partial(_paid_at, grid, question)
    ends, surprisal = ends_for(question.model, question.x0, stops, question.horizon, paid)
    try:
        if surprisal <= STEEP:
            return _widening(scheme, grid, question, ends, 0.0, 1.0, fineness)
        near, far = (
            _widening(scheme, grid, question, ends, surprisal, tail, fineness)
            for tail in (2.0, 3.0)
        )
    except TooFineError:
        return _small_noise(scheme, grid, question)
    if abs(far.paid - near.paid) > 1e-7 * max(abs(far.paid), 1):
        raise _heavy_tail(grid)
    return far

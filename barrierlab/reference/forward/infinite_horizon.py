"""The eventual exit and the mean exit time of a time-dependent problem.

The formulas are continued past the horizon, with T as it was. Monitoring ends with the last date or
at `watch_to`. Otherwise the horizon is doubled until no path survives, or until `TailBounds` pins
down what becomes of the survivors.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.reference.forward.slabs import TooLongError
from barrierlab.reference.forward.solver import RESOLUTIONS, ForwardProblem, ForwardSolve
from barrierlab.reference.forward.tail_bounds import MEAN, TailBounds
from barrierlab.reference.forward.valuation import SOURCE, solves
from barrierlab.reference.outcome import NEGLIGIBLE, SAFETY, Reference

_HORIZONS = 2.0 ** np.arange(41)  # for how many of them the paths may be followed: up to 1e12
_MOST_WORK = 2e6  # of the coarse passes together, past which no longer one is tried: seconds
_RESIDUAL_LIFETIMES = 10  # times as long as it has lived: what the error allows for each such path
_AIM = 3e-7  # for the gap and for the bounds, so that together they stay under 1e-6
_START_OFFSET = 1e-3  # of a level's size or its distance from x0: a test path starts so far in
_CHANCES = slice(MEAN)
_INFINITE_MEAN = Reference(
    math.inf, 0.0, "bounds for all later times: some paths never hit, or too slowly"
)
UNMONITORED = Reference(math.inf, 0.0, "monitoring ends with the last date, or the window")


def _monitoring_ends(problem: Problem) -> bool:
    """Whether no hit can come after the horizon."""
    closed = (problem.barrier.watch_to or math.inf) <= problem.horizon
    return bool(problem.date_times or closed or problem.meets_at)


def until(problem: Problem, time: float) -> Problem:
    """The problem with a horizon that takes in every hit by this time."""
    if time <= problem.horizon or _monitoring_ends(problem):
        return problem
    kept = {} if "T" in problem.parameters else {"parameters.T": problem.horizon}
    try:
        return problem.changed("horizon", time, kept)
    except ProblemError as error:
        raise NotApplicable(f"This needs the problem past its horizon, where {error}") from None


def _forward(problem: Problem) -> ForwardProblem:
    """The forward problem that stops once the survivors are negligible."""
    return replace(ForwardProblem.of(problem), floor=NEGLIGIBLE / 2)


def _none_survive(solved: ForwardSolve) -> bool:
    return solved.moving_mass < NEGLIGIBLE


def _totals(problem: Problem, solved: ForwardSolve) -> tuple[Array, Array]:
    """Both chances and the mean time, and how far what the paths still alive do could move them."""
    history, law = solved.history, solved.law
    so_far = np.append(history.total, history.expect(lambda t: t).sum())
    if _monitoring_ends(problem):
        return so_far, np.zeros(3)
    if problem.has_wall and not _none_survive(solved):  # the bounds do not allow for a wall
        return so_far, np.full(3, math.inf)
    tail = TailBounds(problem, problem.horizon)
    if _none_survive(solved):
        x = masses = np.empty(0)
    else:
        x, masses = (part.ravel() for part in law.spread(np.empty(0)))
    kept = np.abs(masses) * x.size > NEGLIGIBLE
    x, place = np.unique(x[kept], return_inverse=True)
    masses = np.bincount(place, masses[kept]).astype(float)
    bounds = tail.bounds(x) if x.size else np.empty((2, 3, 0))
    if law.held_mass > NEGLIGIBLE:
        bounds, masses = np.dstack([bounds, tail.absorbed]), np.append(masses, law.point_mass)
    bounds[:, MEAN] += problem.horizon
    with np.errstate(invalid="ignore"):
        totals, tail_errors = so_far + bounds.mean(0) @ masses, np.ptp(bounds, 0) @ abs(masses) / 2
    if np.isinf(bounds[0, MEAN]).any():
        totals[MEAN], tail_errors[MEAN] = math.inf, 0
    left_out = NEGLIGIBLE * np.array([2, 2, _RESIDUAL_LIFETIMES * problem.horizon])
    return totals, tail_errors + left_out


def _are_within(errors: Array, totals: Array, wanted: slice | int, aim: float) -> bool:
    """An infinite mean needs no digits, if it is certain."""
    sizes = np.array([1, 1, totals[MEAN]])
    return bool(np.all(((errors <= aim * sizes) & np.isfinite(errors))[wanted]))


def _settled_totals(problem: Problem, wanted: slice | int) -> tuple[Array, Array, ForwardSolve]:
    """The `_totals` and their errors, from the first horizon that settles the `wanted` ones."""
    reached, work = problem.horizon, 0
    try:
        for horizons in _HORIZONS.tolist():
            longer = until(problem, problem.horizon * horizons)
            solved = ForwardSolve(_forward(longer), RESOLUTIONS[0])
            (totals, tail_errors), reached = _totals(longer, solved), longer.horizon
            if _are_within(tail_errors, totals, wanted, _AIM / 3):
                totals, gaps, tail_errors, finest = _refined(longer, wanted)
                if _are_within(tail_errors, totals, wanted, _AIM):
                    return totals, gaps + tail_errors, finest
            if (work := work + solved.work) > _MOST_WORK:
                break
    except TooLongError:
        pass
    raise NotApplicable(
        f"Some paths are still alive at t = {reached:.6g}, the solver cannot follow them much "
        "further, and the formulas in t do not show what becomes of them. Ask exit_law for a "
        "finite time."
    )


def _refined(problem: Problem, wanted: slice | int) -> tuple[Array, Array, Array, ForwardSolve]:
    """The `_totals`, with the solver's own errors between them."""
    last = np.full(3, np.nan)
    for solved in solves(_forward(problem)):
        totals, tail_errors = _totals(problem, solved)
        finite = np.where(np.isfinite(totals), totals, 0)
        gaps = SAFETY * np.abs(finite - last) + solved.resolution.error * np.abs(finite)
        last = finite
        if _are_within(gaps, totals, wanted, _AIM):
            break
    gaps += solved.rounding * np.abs(finite) + solved.skipped * np.array([1, 1, problem.horizon])
    return totals, gaps, tail_errors, solved


def _bounds_for_one_path(problem: Problem, time: float) -> Array:
    """The bounds after this time for one path that could be alive then."""
    tail, x0 = TailBounds(problem, time), problem.x0
    lower, upper = tail.corridor
    x, gap = float(np.clip(x0, lower, upper)), upper - lower
    if x in (lower, upper):
        x += _START_OFFSET * min(abs(x - x0) or 1, abs(x) or 1, gap) * (1 if x == lower else -1)
    return tail.bounds(np.array([x]))[..., 0] if lower < x < upper else np.zeros((2, 3))


def _has_infinite_mean(problem: Problem) -> bool:
    """Whether some paths outlast a time after which their mean time is shown to be infinite."""
    times = problem.horizon * _HORIZONS

    def is_shown(time: float) -> bool:
        return bool(_bounds_for_one_path(problem, float(time))[0, MEAN] == math.inf)

    if not is_shown(times[-1]):
        return False
    first = times[bisect_left(times.tolist(), True, key=is_shown)]
    return not until(problem, float(first)).meets_at


@lru_cache(maxsize=32)
def chances(problem: Problem) -> tuple[Array, float]:
    """The probabilities of ever hitting below and above, and their error."""
    values, errors, _ = _settled_totals(problem, _CHANCES)
    return values[_CHANCES], float(errors[_CHANCES].max())


@lru_cache(maxsize=32)
def mean(problem: Problem) -> Reference:
    """The mean first-passage time. However few paths never hit, they make it infinite."""
    problem = until(problem, problem.barrier.watch_to or 0.0)
    if _monitoring_ends(problem):
        if not any(lower >= upper for _, lower, upper in ForwardProblem.of(problem).cuts):
            return UNMONITORED
    elif not problem.has_wall and _has_infinite_mean(problem):
        return _INFINITE_MEAN
    values, errors, solved = _settled_totals(problem, MEAN)
    if math.isinf(values[MEAN]):
        return _INFINITE_MEAN
    to_the_end = f"until under {NEGLIGIBLE:g} of the paths are left"
    rest = to_the_end if _none_survive(solved) else "with bounds"
    return Reference(float(values[MEAN]), float(errors[MEAN]), f"{SOURCE}, {rest}")

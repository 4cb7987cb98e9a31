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
from barrierlab.reference.forward.valuation import solves
from barrierlab.reference.outcome import SAFETY, Reference

_HORIZONS = 2.0 ** np.arange(41)  # for how many of them the paths may be followed: up to 1e12
_MOST_WORK = 2e6  # of the coarse passes together, past which no longer one is tried: seconds
_GONE = 1e-12  # a chance that is no longer waited for
_LINGER = 10  # times as long as it has lived: what the error allows for each such path
_AIM = 3e-7
_BESIDE = 1e-3  # of a level's size or its distance from x0: how far inside it a test path starts
_CHANCES = slice(MEAN)
_SOURCE = "spectral solver, forward in time"
_ENDLESS = Reference(
    math.inf, 0.0, "bounds for all later times: some paths never hit, or too slowly"
)
UNMONITORED = Reference(math.inf, 0.0, "monitoring ends with the last date, or the window")


def _monitoring_ends(problem: Problem) -> bool:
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
    return replace(ForwardProblem.of(problem), floor=_GONE / 2)


def _is_gone(solved: ForwardSolve) -> bool:
    return solved.moving_mass < _GONE


def _totals(problem: Problem, solved: ForwardSolve) -> tuple[Array, Array]:
    """Both chances and the mean time, and how far what the paths still alive do could move them."""
    history, law = solved.history, solved.law
    so_far = np.append(history.total, history.expect(lambda t: t).sum())
    if _monitoring_ends(problem):
        return so_far, np.zeros(3)
    tail = TailBounds(problem, problem.horizon)
    if _is_gone(solved):
        x = masses = np.empty(0)
    else:
        x, masses = (part.ravel() for part in law.spread(np.empty(0)))
    kept = np.abs(masses) * x.size > _GONE
    x, place = np.unique(x[kept], return_inverse=True)
    masses = np.bincount(place, masses[kept]).astype(float)
    bounds = tail.bounds(x) if x.size else np.empty((2, 3, 0))
    if law.held_mass > _GONE:
        bounds, masses = np.dstack([bounds, tail.absorbed]), np.append(masses, law.point_mass)
    bounds[:, MEAN] += problem.horizon
    with np.errstate(invalid="ignore"):
        totals, doubts = so_far + bounds.mean(0) @ masses, np.ptp(bounds, 0) @ np.abs(masses) / 2
    if np.isinf(bounds[0, MEAN]).any():
        totals[MEAN], doubts[MEAN] = math.inf, 0
    return totals, doubts + _GONE * np.array([2, 2, _LINGER * problem.horizon])


def _are_within(errors: Array, totals: Array, wanted: slice | int, aim: float) -> bool:
    """An infinite mean needs no digits, if it is certain."""
    sizes = np.array([1, 1, totals[MEAN]])
    return bool(np.all(((errors <= aim * sizes) & np.isfinite(errors))[wanted]))


def _ending(problem: Problem, wanted: slice | int) -> tuple[Array, Array, ForwardSolve]:
    """The `_totals` and their errors, from the first horizon that settles the `wanted` ones."""
    reached, work = problem.horizon, 0
    try:
        for horizons in _HORIZONS.tolist():
            longer = until(problem, problem.horizon * horizons)
            solved = ForwardSolve(_forward(longer), RESOLUTIONS[0])
            (totals, doubts), reached = _totals(longer, solved), longer.horizon
            if _are_within(doubts, totals, wanted, _AIM / 3):
                totals, gaps, doubts, finest = _refined(longer, wanted)
                if _are_within(doubts, totals, wanted, _AIM):
                    return totals, gaps + doubts, finest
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
        totals, doubts = _totals(problem, solved)
        finite = np.where(np.isfinite(totals), totals, 0)
        gaps = SAFETY * np.abs(finite - last) + solved.resolution.error * np.abs(finite)
        last = finite
        if _are_within(gaps, totals, wanted, _AIM):
            break
    gaps += solved.rounding * np.abs(finite) + solved.skipped * np.array([1, 1, problem.horizon])
    return totals, gaps, doubts, solved


def _from_within(problem: Problem, time: float) -> Array:
    """The bounds after this time for one path that could be alive then."""
    tail, x0 = TailBounds(problem, time), problem.x0
    lower, upper = tail.corridor
    x, gap = float(np.clip(x0, lower, upper)), upper - lower
    if x in (lower, upper):
        x += _BESIDE * min(abs(x - x0) or 1, abs(x) or 1, gap) * (1 if x == lower else -1)
    return tail.bounds(np.array([x]))[..., 0] if lower < x < upper else np.zeros((2, 3))


def _never_ends(problem: Problem) -> bool:
    """Whether some paths outlast a time after which their mean time is shown to be infinite."""
    times = problem.horizon * _HORIZONS

    def is_shown(time: float) -> bool:
        return bool(_from_within(problem, float(time))[0, MEAN] == math.inf)

    if not is_shown(times[-1]):
        return False
    first = times[bisect_left(times.tolist(), True, key=is_shown)]
    return not until(problem, float(first)).meets_at


@lru_cache(maxsize=32)
def chances(problem: Problem) -> tuple[Array, float]:
    """The probabilities of ever hitting below and above, and their error."""
    values, errors, _ = _ending(problem, _CHANCES)
    return values[_CHANCES], float(errors[_CHANCES].max())


@lru_cache(maxsize=32)
def mean(problem: Problem) -> Reference:
    """The mean first-passage time. However few paths never hit, they make it infinite."""
    problem = until(problem, problem.barrier.watch_to or 0.0)
    if _monitoring_ends(problem):
        if not any(lower >= upper for _, lower, upper in ForwardProblem.of(problem).cuts):
            return UNMONITORED
    elif _never_ends(problem):
        return _ENDLESS
    values, errors, solved = _ending(problem, MEAN)
    if math.isinf(values[MEAN]):
        return _ENDLESS
    rest = f"until under {_GONE:g} of the paths are left" if _is_gone(solved) else "with bounds"
    return Reference(float(values[MEAN]), float(errors[MEAN]), f"{_SOURCE}, {rest}")

"""Problems with time, past their horizon. The formulas go on, with T as it was.

Dates and a window do not: after the last date, or `watch_to`, nothing is watched.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.reference.forward import Journey
from barrierlab.reference.outcome import Reference
from barrierlab.reference.timed import solves

_LONGER = 4.0
_MOST_ROUNDS = 6  # about a thousand horizons
_GONE = 1e-11  # a chance that is no longer waited for
_AIM = 3e-7


@dataclass(frozen=True)
class Ending:
    """The chances of a hit below and above, the paths still alive, and E[tau; hit]."""

    chances: Array
    alive: float
    time: float
    error: float
    time_error: float


def _watch_ends(problem: Problem) -> bool:
    return bool(problem.date_times or problem.barrier.watch_to or problem.meets_at)


def until(problem: Problem, time: float) -> Problem:
    """The problem with a horizon that takes in every hit by this time."""
    if time <= problem.horizon or _watch_ends(problem):
        return problem
    kept = {} if "T" in problem.parameters else {"parameters.T": problem.horizon}
    try:
        return problem.changed("horizon", time, kept)
    except ProblemError as error:
        raise NotApplicable(f"This needs the problem past its horizon, where {error}") from None


def _by_horizon(problem: Problem) -> Ending:
    values = np.full(3, np.nan)
    for solved in solves(Journey.of(problem)):
        time = solved.history.expect(lambda t: t, np.ones_like).sum()
        finer = np.append(solved.history.total, time)
        values, gaps = finer, 1.5 * np.abs(finer - values) + 1e-9 * np.abs(finer)
        if np.all(gaps <= _AIM * np.maximum(values, 1)):
            break
    alive = abs(solved.law.points(np.empty(0))[1].sum())
    left = alive * problem.horizon * (alive < _GONE)
    return Ending(values[:2], alive, values[2], gaps[:2].max() + _GONE, gaps[2] + left)


@lru_cache(maxsize=32)
def ending(problem: Problem) -> Ending:
    """The horizon is lengthened until no path is left, or until the hits have died away."""
    before = None
    for round_ in range(_MOST_ROUNDS):
        longer = until(problem, problem.horizon * _LONGER**round_)
        found = _by_horizon(longer)
        if found.alive < _GONE or _watch_ends(longer):
            return found
        gain = np.abs(found.chances - before.chances).sum() if before else math.inf
        if round_ > 1 and gain < min(2 * found.error + 1e-8, 1e-3 * found.chances.sum()):
            return found
        before = found
    raise NotApplicable(
        f"Paths are still being hit, or yet to be, at t = {longer.horizon:.6g}, and the formulas "
        "in t cannot be followed for ever. Ask exit_law for a finite time."
    )


def mean_time(problem: Problem) -> Reference:
    if not problem.timed:  # equally spaced dates, between which any path may stay inside
        return Reference(math.inf, 0.0, "nothing is watched after the last date")
    found = ending(problem)
    if found.alive < _GONE and not (_watch_ends(problem) and problem.meets_at is None):
        return Reference(found.time, found.time_error, "spectral solver, forward in time")
    if _watch_ends(problem):
        closed = any(lower >= upper for _, lower, upper in Journey.of(problem).cuts)
        if closed:
            return Reference(found.time, found.time_error, "spectral solver, forward in time")
        return Reference(math.inf, 0.0, "nothing is watched after the last date or the window")
    return Reference(math.inf, 0.0, "the hits die away while some paths are left")

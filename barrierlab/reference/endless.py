"""Problems with time, past their horizon. The formulas go on, with T as it was.

Dates and a window do not: after the last date, or `watch_to`, nothing is watched.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.reference.forward import RESOLUTIONS, Journey, Solve
from barrierlab.reference.outcome import Reference
from barrierlab.reference.timed import solves

_LONGER = 4.0
_MOST_ROUNDS = 5  # up to 256 horizons
_MOST_WORK = 2e5  # of a coarse pass, past which none four times as long is tried
_GONE = 1e-9  # a chance that is no longer waited for
_AIM = 3e-7
_UNWATCHED = "nothing is watched after the last date, or the window's end"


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


def _journey(problem: Problem) -> Journey:
    return replace(Journey.of(problem), floor=_GONE / 20)


def _by_horizon(problem: Problem) -> Ending:
    values = np.full(3, np.nan)
    for solved in solves(_journey(problem)):
        time = solved.history.expect(lambda t: t, np.ones_like).sum()
        finer = np.append(solved.history.total, time)
        values, gaps = finer, 1.5 * np.abs(finer - values) + 1e-9 * np.abs(finer)
        if np.all(gaps <= _AIM * np.maximum(values, 1)):
            break
    alive = abs(solved.law.points(np.empty(0))[1].sum())
    left = alive * problem.horizon * (alive < _GONE)
    return Ending(values[:2], alive, values[2], gaps[:2].max() + min(alive, _AIM), gaps[2] + left)


@lru_cache(maxsize=32)
def _long_enough(problem: Problem) -> Problem:
    """With a horizon by which no path is left, or the hits have died away."""
    hit, gain = 0.0, math.inf
    for round_ in range(_MOST_ROUNDS):
        longer = until(problem, problem.horizon * _LONGER**round_)
        if _watch_ends(longer):
            return longer
        solved = Solve(_journey(longer), RESOLUTIONS[0])
        alive, total = abs(solved.law.points(np.empty(0))[1].sum()), solved.history.total.sum()
        earlier, gain, hit = gain, abs(total - hit), total
        # Hits that fade at least as fast as they have so far will add no more than this.
        to_come = gain * min(gain / max(earlier, _GONE), 1)
        faded = round_ > 1 and to_come < _AIM / 3 * hit and gain < alive / 1000
        if alive < _GONE / 10 or faded:
            return longer
        if solved.work > _MOST_WORK:
            break
    raise NotApplicable(
        f"Paths are still being hit, or yet to be, at t = {longer.horizon:.6g}, and the formulas "
        "in t cannot be followed for ever. Ask exit_law for a finite time."
    )


@lru_cache(maxsize=32)
def ending(problem: Problem) -> Ending:
    return _by_horizon(_long_enough(problem))


def mean_time(problem: Problem) -> Reference:
    if not problem.timed:  # equally spaced dates
        return Reference(math.inf, 0.0, _UNWATCHED)
    found, source = ending(problem), "spectral solver, forward in time"
    longest = _long_enough(problem)
    # However few paths outlast the watch, they never end.
    closed = any(lower >= upper for _, lower, upper in Journey.of(longest).cuts)
    if _watch_ends(longest) and not closed:
        return Reference(math.inf, 0.0, _UNWATCHED)
    if closed or found.alive < _GONE:
        return Reference(found.time, found.time_error, source)
    return Reference(math.inf, 0.0, f"{source}: the hits die away while some paths are left")

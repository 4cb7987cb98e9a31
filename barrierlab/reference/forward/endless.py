"""Problems with time, past their horizon. The formulas go on, with T as it was.

Dates and a window do not: after the last date, or `watch_to`, nothing is watched. Levels that come
to rest hand the paths over to Feller's integrals. Any others are followed while that is affordable.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.reference.forward.history import Law
from barrierlab.reference.forward.journey import RESOLUTIONS, Journey, Solve
from barrierlab.reference.forward.timed import solves
from barrierlab.reference.outcome import Reference
from barrierlab.reference.still.ultimate import ultimate

_LONGER = 4.0
_MOST_ROUNDS = 5  # up to 256 horizons
_MOST_WORK = 2e5  # of a coarse pass, past which none four times as long is tried
_GONE = 1e-9  # a chance that is no longer waited for
_AIM = 3e-7
_SOURCE = "spectral solver, forward in time"
UNWATCHED = Reference(math.inf, 0.0, "nothing is watched after the last date, or the window's end")


@dataclass(frozen=True)
class Ending:
    """The chances of a hit below and above with their error, and the mean time."""

    chances: Array
    error: float
    mean: Reference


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


def _alive(solved: Solve) -> float:
    return abs(float(solved.law.points(np.empty(0))[1].sum()))


def _gauss_rule(x: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """A few points and weights with the same moments, by Lanczos' method."""
    vectors = [np.sqrt(masses / masses.sum())]
    for _ in range(count - 1):
        vector, basis = x * vectors[-1], np.array(vectors)
        for _ in range(2):  # once more, against rounding
            vector = vector - basis @ vector @ basis
        vectors.append(vector / np.linalg.norm(vector))
    basis = np.array(vectors)
    nodes, modes = linalg.eigh(basis * x @ basis.T)
    return nodes, masses.sum() * modes[0] ** 2


def _from_then_on(problem: Problem, law: Law, count: int) -> Array:
    """What the paths alive at the horizon add to both chances and to the mean time."""
    x, masses = law.spread(np.empty(0))
    x, masses = x[masses > _GONE**2], masses[masses > _GONE**2]
    found = np.array([0, 0, math.inf if law.point_mass > _GONE else 0.0])
    if masses.sum() < _GONE:
        return found
    lower, upper = (float(level) for level in problem.stretches[-1].levels(problem.horizon))
    logs = problem.model.zero != "ordinary"
    nodes, weights = _gauss_rule(np.log(x) if logs else x, masses, count)
    for node, weight in zip(np.exp(nodes) if logs else nodes, weights, strict=True):
        end = ultimate(problem.diffusion, float(node), (lower, upper))
        with np.errstate(over="ignore"):
            found += (weight + 1e-300) * np.append(
                end.chances, problem.horizon + np.exp(end.log_mean)
            )
    return found


def _ending(problem: Problem, at_rest: bool) -> Ending:
    values = np.full(3, np.nan)
    for count, solved in enumerate(solves(_journey(problem))):
        time = solved.history.expect(lambda t: t, np.ones_like).sum()
        finer = np.append(solved.history.total, time)
        if at_rest:
            finer += _from_then_on(problem, solved.law, 12 + 6 * count)
        mean, finer[2] = float(finer[2]), finer[2] if math.isfinite(finer[2]) else 0
        values, gaps = finer, 1.5 * np.abs(finer - values) + 2e-8 * np.abs(finer)
        if np.all(gaps <= _AIM * np.maximum(values, 1)):
            break
    alive = 0.0 if at_rest else _alive(solved)
    closed = any(lower >= upper for _, lower, upper in solved.journey.cuts)
    if _watch_ends(problem) and not closed:  # however few outlast the watch, they never end
        time = UNWATCHED
    elif alive < _GONE and math.isfinite(mean):
        time = Reference(mean, float(gaps[2]) + 2 * _GONE * problem.horizon, _SOURCE)
    else:
        time = Reference(math.inf, 0.0, _SOURCE)
    return Ending(values[:2], float(gaps[:2].max()) + min(alive, _AIM), time)


def _at_rest(problem: Problem) -> Problem | None:
    """The problem with a horizon after which its levels stand still, if they do."""
    if problem.model.timed or _watch_ends(problem):
        return None
    try:
        longest = until(problem, problem.horizon * _LONGER ** (_MOST_ROUNDS - 1))
    except NotApplicable:
        return None
    last = longest.stretches[-1]
    return until(problem, 2 * last.start) if last.still_levels and not longest.meets_at else None


def _long_enough(problem: Problem) -> Problem:
    """With a horizon by which no path is left, or the hits have died away."""
    hit, gain = 0.0, math.inf
    for round_ in range(_MOST_ROUNDS):
        longer = until(problem, problem.horizon * _LONGER**round_)
        if _watch_ends(longer):
            return longer
        solved = Solve(_journey(longer), RESOLUTIONS[0])
        alive, total = _alive(solved), solved.history.total.sum()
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
    if resting := _at_rest(problem):
        return _ending(resting, True)
    return _ending(_long_enough(problem), False)

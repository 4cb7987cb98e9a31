"""A cash dividend as an event of the transformed problem.

At one instant the order is: the drop; a test against the levels in force just before, if they were
monitored; then the new levels, the date and the payoff.
"""

import math
from collections.abc import Callable

import numpy as np

from barrierlab.analysis.coefficients import NEAR_ZERO
from barrierlab.analysis.lamperti.forms import Lamperti, Radial
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem import Problem
from barrierlab.stepping.schedule import Levels, dates_and_levels
from barrierlab.transform.interval import Dividend, Event

# Of (sigma/x)² and of |mu/x|, times the horizon, near zero. A square-root diffusion has about 1e9.
_MOST_RELATIVE_RATE = 1e4


def is_geometric_at_zero(problem: Problem) -> bool:
    """Whether drift and diffusion vanish like x, so that phi is moderate all the way down."""
    x = np.float64(NEAR_ZERO * problem.x0)
    for piece in problem.pieces:
        t = (piece.start + piece.end) / 2
        rate = (piece.diffusion(t, x) / x) ** 2 + abs(piece.drift(t, x) / x)
        if not rate * problem.horizon < _MOST_RELATIVE_RATE:
            return False
    return True


def _first_hit_at_zero(problem: Problem, time: float) -> float:
    """When a path that rests at zero from this time on is first found on a lower barrier."""
    if problem.date_times:
        dates, levels = dates_and_levels(problem)
        times = dates[levels[:, 0] >= 0].tolist()
    else:
        times = [piece.start for piece in problem.pieces if piece.lower]
        times += [problem.meets_at] if problem.meets_at is not None else []
    earliest = time - SAME_TIME * problem.horizon
    return float(min((when for when in times if when >= earliest), default=math.inf))


def dividend_event(
    problem: Problem,
    when: tuple[float, float],
    levels: Levels,
    unit: Lamperti,
    in_unit: Callable[[Levels], Levels],
) -> Event:
    """The dividend at this clock and time, after which x is tested against `levels`.

    `unit` is the coordinate at that moment, and `in_unit` takes a pair of levels into it.
    """
    (clock, time), drops = when, problem.model.drops
    assert drops is not None
    amount = drops.at(time, problem.horizon)
    dividend = Dividend(amount, drops.floor, drops.floor)
    if problem.model.can_be_emptied and not isinstance(unit, Radial):
        dividend = dividend._replace(least=NEAR_ZERO * problem.x0)
        if is_geometric_at_zero(problem):
            empties = in_unit((amount, math.inf))[0]
            hit = _first_hit_at_zero(problem, time)
            dividend = dividend._replace(empties=empties, hit_at_zero=hit)
    # No drop reaches a level under the floor.
    lower = levels[0] + amount if levels[0] >= drops.floor else -math.inf
    return Event(clock, time, in_unit((lower, levels[1] + amount)), (unit, unit), dividend)

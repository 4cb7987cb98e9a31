"""Varying one number of a problem, as its derivatives do, both true and estimated."""

import math

from barrierlab.errors import ProblemError
from barrierlab.problem.fields import Number
from barrierlab.problem.models import Diffusion
from barrierlab.problem.payoffs import Lookback
from barrierlab.problem.problem import Problem

ORDER = Number("Order", 1, 2, whole=True)
_LEVELS = ("x0", "barrier.lower", "barrier.upper", "payoff.strike", "payoff.so_far")


def _regime(problem: Problem) -> tuple[int, ...]:
    """What must not change within a difference, since the value has a kink or a jump there."""
    lower, upper = (float(level) for level in problem.levels_at(0.0))
    x0, payoff = problem.x0, problem.payoff
    facts = [len(problem.date_times)] if problem.date_times else [lower <= x0, x0 <= upper]
    if isinstance(payoff, Lookback):
        seen = [level for level in (payoff.so_far, payoff.strike) if level is not None]
        side = 1 if payoff.uses_high else -1
        known = [side * level for level in (*seen, x0)]
        facts += [known[place] >= max(known) for place in range(len(seen))]
    elif (strike := getattr(payoff, "strike", None)) is not None:
        facts += [bool(level < strike) for level in problem.levels_at(problem.horizon)]
    return tuple(facts)


def natural_step(problem: Problem, key: str, value: float) -> float:
    """A change that moves the answer noticeably, but smoothly."""
    if key in _LEVELS and isinstance(problem.model, Diffusion):
        first = problem.date_times[0] if problem.date_times and key == "x0" else problem.horizon
        spread = float(problem.stretches[0].diffusion(0.0, problem.x0)) * math.sqrt(first)
        lower, upper = problem.levels_at(0.0)
        positive = abs(value) if problem.model.zero != "ordinary" and value else math.inf
        return float(min(spread, float(upper - lower), positive) / 4)
    return abs(value) / 8 or 1 / 16


def varied(problem: Problem, key: str, value: float) -> Problem | None:
    """The problem with that number changed; None if that is unsound, or lies past a kink."""
    try:
        other = problem.changed(key, value)
    except ProblemError:
        return None
    return other if _regime(other) == _regime(problem) else None

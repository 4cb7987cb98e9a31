"""The features of a problem that a method must support explicitly.

The base case is a time-homogeneous scalar diffusion with constant, continuously monitored knock-out
barriers and a payoff of the terminal value. Everything beyond that is a `Need`. A method lists the
needs that it serves and is refused for any other, so a new kind of problem never reaches code that
would ignore it.
"""

from dataclasses import fields
from enum import Enum

from barrierlab.methods import settlement
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion


class Need(Enum):
    """A feature beyond the base case. Its value completes the sentence "It does not serve …"."""

    UNKNOWN = "this kind of contract"
    VARIABLES = "a model with several state variables"
    DATES = "a barrier that is watched on dates"
    MOVING_BARRIER = "a continuously watched barrier that moves, or has a window"
    TIME_DEPENDENT_MODEL = "a drift or diffusion that changes with time"
    SINGULAR_START = "a drift or diffusion that is singular at t = 0"
    MOVING_KINK = "a max, min or abs of x and t together"
    WALL = "a reflecting wall"
    DIVIDENDS = "cash dividends"
    VARYING_PAYMENT = "a payment for a hit whose amount or interest rate changes with time"
    KNOCK_IN = "a knock-in"
    HIT_PAYMENT = "a payment for a hit"
    SIDE = "a payment that depends on which barrier is hit first"
    EXTREMES = "a payoff of the path's maximum or minimum"
    TIME_DEPENDENT_EXTREMES = (
        "a payoff of the maximum or minimum on a problem that changes with time"
    )


# The payoffs and barrier terms that `needs_of` understands. Any other is UNKNOWN.
_PAYOFFS = {
    *("survival", "terminal", "call", "put", "digital-call", "digital-put"),
    *("lookback-call", "lookback-put", "custom", "touch"),
}
_TERMS = {
    "lower",
    "upper",
    "knock",
    "dates",
    "rebate",
    "rebate_at",
    "watch_from",
    "watch_to",
    "reflect",
}

# Served by any method that simulates whole scalar paths and fills in all of `PathOutcomes`.
CONTRACTS = frozenset({Need.KNOCK_IN, Need.HIT_PAYMENT, Need.SIDE, Need.EXTREMES})
TERMS = frozenset({Need.WALL, Need.DIVIDENDS, Need.VARYING_PAYMENT})
TIME_DEPENDENCE = frozenset(
    {Need.MOVING_BARRIER, Need.TIME_DEPENDENT_MODEL, Need.TIME_DEPENDENT_EXTREMES}
    | {Need.SINGULAR_START, Need.MOVING_KINK}
)
TIME_CHANGED_EXTREMES = (
    "It measures the path from a line that moves, and so does not see the path's own maximum or "
    "minimum."
)


def needs_of(problem: Problem) -> list[Need]:
    """The problem's needs in the order of `Need`; a refusal names the first that is unmet."""
    terms = {
        item.name
        for item in fields(problem.barrier)
        if "rule" in item.metadata and getattr(problem.barrier, item.name) != item.default
    }
    if problem.payoff.name not in _PAYOFFS or not terms <= _TERMS:
        return [Need.UNKNOWN]
    barrier_moves = problem.has_moving_boundary
    has = {
        Need.VARIABLES: not isinstance(problem.model, Diffusion),
        Need.DATES: problem.date_times is not None,
        Need.MOVING_BARRIER: barrier_moves,
        Need.TIME_DEPENDENT_MODEL: problem.model.time_dependent,
        Need.SINGULAR_START: problem.singular_start,
        Need.MOVING_KINK: problem.has_moving_kink,
        Need.WALL: problem.has_wall,
        Need.DIVIDENDS: problem.model.drops is not None,
        Need.VARYING_PAYMENT: problem.hit_value_varies,
        Need.KNOCK_IN: settlement.needs_path_after_hit(problem),
        Need.HIT_PAYMENT: settlement.pays_for_a_hit(problem),
        Need.SIDE: settlement.needs_side(problem),
        Need.EXTREMES: problem.payoff.uses_extremes,
        Need.TIME_DEPENDENT_EXTREMES: problem.payoff.uses_extremes
        and (barrier_moves or problem.model.time_dependent),
    }
    return [need for need in has if has[need]]

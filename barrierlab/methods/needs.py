"""The features of a problem that a method must declare before it is given one.

The base case is a time-homogeneous scalar diffusion with constant, continuously monitored knock-out
barriers and a payoff of the terminal value. Each listed feature beyond that is a `Need`, and a
method is refused for any need that it does not list. `problem/known.py` refuses the fields that
are not listed at all. Neither sees a subclass that changes behaviour without adding a field.

Serving every need is necessary, not sufficient: a method may still refuse a problem as it sets
itself up, for a drift that is too steep, say.
"""

from enum import StrEnum

from barrierlab.methods import settlement
from barrierlab.problem import Problem
from barrierlab.problem.known import UNKNOWN_CONTRACT, unknown_field
from barrierlab.problem.models import Diffusion


class Need(StrEnum):
    """A feature beyond the base case. Its value completes the sentence "It does not serve …"."""

    UNKNOWN = UNKNOWN_CONTRACT
    SYSTEM = "a system: several equations, a random start, or a barrier on a formula"
    VARIABLES = "a model with several state variables"
    DATES = "a barrier that is watched on dates"
    MOVING_BARRIER = "a continuously watched barrier that moves, or has a window"
    TIME_DEPENDENT_MODEL = "a drift or diffusion that changes with time"
    SINGULAR_START = "a drift or diffusion that is singular at t = 0"
    MOVING_KINK = "a max, min or abs of x and t together"
    WALL = "a reflecting wall"
    DIVIDENDS = "cash dividends"
    VARYING_PAYMENT = "a payment for a hit whose amount or interest rate changes with time"
    STATE_PAYMENT = "a rebate, or the cash of a touch, that reads the state"
    KNOCK_IN = "a knock-in"
    HIT_PAYMENT = "a payment for a hit"
    SIDE = "a payment that depends on which barrier is hit first"
    EXTREMES = "a payoff of the path's maximum or minimum"
    TIME_DEPENDENT_EXTREMES = (
        "a payoff of the maximum or minimum on a problem that changes with time"
    )


# The payoffs that `needs_of` understands. Any other is UNKNOWN.
_PAYOFFS = {
    *("survival", "terminal", "call", "put", "digital-call", "digital-put"),
    *("lookback-call", "lookback-put", "custom", "touch"),
}

# Served by any method that simulates whole scalar paths and fills in all of `PathOutcomes`.
CONTRACTS = frozenset({Need.KNOCK_IN, Need.HIT_PAYMENT, Need.SIDE, Need.EXTREMES})
TERMS = frozenset({Need.WALL, Need.DIVIDENDS, Need.VARYING_PAYMENT})
SYSTEMS = frozenset({Need.SYSTEM, Need.VARIABLES, Need.STATE_PAYMENT})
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
    if problem.payoff.name not in _PAYOFFS or unknown_field(problem):
        return [Need.UNKNOWN]
    barrier_moves = problem.has_moving_boundary
    has = {
        Need.SYSTEM: problem.is_system,
        Need.VARIABLES: not isinstance(problem.model, Diffusion),
        Need.DATES: problem.date_times is not None,
        Need.MOVING_BARRIER: barrier_moves,
        Need.TIME_DEPENDENT_MODEL: problem.model.time_dependent,
        Need.SINGULAR_START: problem.singular_start,
        Need.MOVING_KINK: problem.has_moving_kink,
        Need.WALL: problem.has_wall,
        Need.DIVIDENDS: problem.model.drops is not None,
        Need.VARYING_PAYMENT: problem.hit_value_varies,
        Need.STATE_PAYMENT: problem.amount_reads_state,
        Need.KNOCK_IN: settlement.needs_path_after_hit(problem),
        Need.HIT_PAYMENT: settlement.pays_for_a_hit(problem),
        Need.SIDE: settlement.needs_side(problem),
        Need.EXTREMES: problem.payoff.uses_extremes,
        Need.TIME_DEPENDENT_EXTREMES: problem.payoff.uses_extremes
        and (barrier_moves or problem.model.time_dependent),
    }
    return [need for need in has if has[need]]


def place_of(need: Need, problem: Problem) -> str:
    """The key of the field, or else of the part, that gives the problem this need."""
    barrier = problem.barrier
    levels = [f"barrier.{side}" for side in ("lower", "upper") if barrier.moves(side)]
    payment = "payoff" if problem.payoff.name == "touch" else "barrier.rebate"
    places = {
        Need.UNKNOWN: unknown_field(problem) or "payoff",
        Need.DATES: "barrier.dates",
        Need.MOVING_BARRIER: levels[0] if levels else "barrier",
        Need.WALL: "barrier.reflect",
        Need.DIVIDENDS: "dividends",
        Need.KNOCK_IN: "barrier.knock",
        Need.STATE_PAYMENT: "payoff" if problem.payoff.uses_state("cash") else "barrier.rebate",
        **dict.fromkeys((Need.VARYING_PAYMENT, Need.HIT_PAYMENT, Need.SIDE), payment),
        **dict.fromkeys((Need.EXTREMES, Need.TIME_DEPENDENT_EXTREMES), "payoff"),
        **dict.fromkeys((Need.SYSTEM, Need.VARIABLES, Need.TIME_DEPENDENT_MODEL), "model"),
        **dict.fromkeys((Need.SINGULAR_START, Need.MOVING_KINK), "model"),
    }
    return places.get(need, "problem")

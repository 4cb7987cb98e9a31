"""What a contract pays: the one place where every Monte Carlo method has it settled.

A method reports each path's `PathOutcomes`, with whatever weights it uses, and never reads the
terms. The questions below tell it which of those outcomes this contract will ask for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Touch

Pay = Callable[[Array], Array]  # from weights, to weight × the discounted payoff


@dataclass(frozen=True)
class PathOutcomes:
    """What happened to each path. Every number carries the path's importance weight, if any."""

    alive: Array  # an estimate of no hit
    pay: Pay
    hit: Real = None  # an estimate of a hit, if not 1 - alive
    pay_after_hit: Pay | None = None  # if another path than `pay`'s stands for those that hit
    hit_discount: Real = None  # exp(-rate × time of the hit) on a hit; see `needs_hit_time`
    on_top: Real = None  # whether the hit was on the upper barrier; see `needs_side`
    discounts: tuple[Real, Real] | None = None  # to the horizon, without and after a hit, if random


def payoff_at(problem: Problem, end: Array, high: Real = None, low: Real = None) -> Pay:
    return partial(problem.pay, x=end, high=high, low=low)


@dataclass(frozen=True)
class _HitPayment:
    """Cash for the first hit, if that is on this `side`."""

    cash: float
    at_hit: bool
    side: str = "either"


def _prizes(problem: Problem) -> list[_HitPayment]:
    barrier, payoff, prizes = problem.barrier, problem.payoff, []
    if barrier.knock == "out" and barrier.rebate:
        prizes.append(_HitPayment(barrier.rebate, barrier.pays_at_hit))
    if isinstance(payoff, Touch):
        corridor = barrier.lower is not None and barrier.upper is not None
        side = payoff.side if corridor else "either"
        prizes.append(_HitPayment(payoff.cash, payoff.paid == "hit", side))
    return prizes


def pays_for_a_hit(problem: Problem) -> bool:
    return bool(_prizes(problem)) and problem.has_barrier


def pays_at_hit(problem: Problem) -> bool:
    return any(prize.at_hit for prize in _prizes(problem))


def pays_late_for_a_hit(problem: Problem) -> bool:
    return any(not prize.at_hit for prize in _prizes(problem))


def needs_hit_time(problem: Problem) -> bool:
    return pays_at_hit(problem) and problem.rate != 0 and problem.has_barrier


def needs_side(problem: Problem) -> bool:
    return any(prize.side != "either" for prize in _prizes(problem))


def needs_path_after_hit(problem: Problem) -> bool:
    return problem.barrier.knock == "in"


def largest_hit_payment(problem: Problem) -> float:
    """The most that turns on a hit besides the payoff at the horizon."""
    return max([abs(problem.barrier.rebate), *(abs(prize.cash) for prize in _prizes(problem))])


def hit_payment_on(problem: Problem, on_top: bool) -> float:
    """The size of the cash for a first hit on this side."""
    sides = ("either", "upper" if on_top else "lower")
    return sum(abs(prize.cash) for prize in _prizes(problem) if prize.side in sides)


def settle(problem: Problem, outcomes: PathOutcomes) -> Array:
    """Each path's discounted value."""
    unhit_discount, late_discount = outcomes.discounts or (problem.discount, problem.discount)
    prizes, knocks_in = _prizes(problem), needs_path_after_hit(problem)
    if not prizes and not knocks_in:
        return outcomes.pay(outcomes.alive)
    hit = 1 - outcomes.alive if outcomes.hit is None else outcomes.hit
    if knocks_in:
        consolation = problem.barrier.rebate * unhit_discount * outcomes.alive
        return np.asarray((outcomes.pay_after_hit or outcomes.pay)(hit) + consolation)
    values = outcomes.pay(outcomes.alive)
    for prize in prizes:
        time_dependent = prize.at_hit and (
            outcomes.hit_discount is not None or needs_hit_time(problem)
        )
        worth = outcomes.hit_discount if time_dependent else late_discount * hit
        if prize.side != "either":
            worth = worth * (outcomes.on_top if prize.side == "upper" else 1.0 - outcomes.on_top)
        values = values + prize.cash * worth
    return values


def value_of_a_hit_at_the_start(problem: Problem) -> float:
    """For a knock-out."""
    on_top = problem.x0 >= problem.levels_at(0.0)[1]
    outcomes = PathOutcomes(np.zeros(1), np.zeros_like, hit_discount=1.0, on_top=float(on_top))
    return float(settle(problem, outcomes)[0])


def worth_by_end(problem: Problem, end: Array) -> tuple[Array, Array]:
    """For a path with this end: what it is worth with no hit, and with one, if paid at expiry."""
    pay, ones = payoff_at(problem, end), np.ones(end.size)
    late = {"hit_discount": problem.discount * ones, "on_top": 0.5}
    unhit = settle(problem, PathOutcomes(ones, pay, hit_discount=0.0, on_top=0.5))
    return unhit, settle(problem, PathOutcomes(0 * ones, pay, **late))  # type: ignore[arg-type]


def counterpart(problem: Problem, free_value: float) -> tuple[Problem, float]:
    """The knock-out that completes a knock-in, and what the two are worth together."""
    barrier = replace(problem.barrier, knock="out", rebate_at="expiry")
    return replace(problem, barrier=barrier), free_value + barrier.rebate * problem.discount


def discount_at(problem: Problem, time: Array) -> Array:
    """The `hit_discount` of hits at these times; an infinite one is no hit."""
    return np.asarray(np.isfinite(time) * np.exp(-problem.rate * np.minimum(time, problem.horizon)))


def probe_times(problem: Problem, u: Array) -> Array:
    """Times with density proportional to the discount factor, for `discount_from_probe`."""
    return np.asarray(-special.log1p(u * np.expm1(-problem.rate * problem.horizon)) / problem.rate)


def discount_from_probe(problem: Problem, alive: Array, alive_at_probe: Array) -> Array:
    """An unbiased `hit_discount` that needs no hitting time.

    By parts, exp(-r tau) on a hit is exp(-rT) 1{tau <= T} + r ∫ exp(-rt) 1{tau <= t} dt, and one
    random time estimates the integral.
    """
    return problem.discount * (1 - alive) + (1 - problem.discount) * (1 - alive_at_probe)


def outcome_counts(alive: Array, likelihood: Real = 1.0) -> dict[str, Real]:
    """Which paths survived at all, and which more likely hit than not."""
    return {"survivors": alive != 0, "hits": np.abs(alive) <= np.abs(likelihood) / 2}

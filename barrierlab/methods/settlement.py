"""The discounted cash flows of a contract, as the Monte Carlo methods pay them.

A method simulates what happens to each path, reports it as `PathOutcomes` and calls `settle`. The
`needs_*` and `pays_*` predicates tell it which outcomes it must report. Some methods also read the
payoff themselves: to steer their paths, or to scale it by a LIBOR annuity. The solvers keep their
own rules in `reference/contracts.py`, as a check.

With tau the first hitting time, a constant rate r and the payoff h, a path's value is

    knock-out:  exp(-rT) h 1{tau > T} + cash exp(-r s) 1{tau <= T},  s = tau or T
    knock-in:   exp(-rT) h 1{tau <= T} + rebate exp(-rT) 1{tau > T}

where the cash is a rebate or the payment of a touch. Both are linear in the indicators, so a method
may replace them by estimates that are unbiased given whatever h, the cash and s depend on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.problem import Problem
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Touch

Pay = Callable[[Array], Array]  # maps each path's weight to weight × its discounted payoff
_SAMPLED_TIMES = 65  # at which an amount that varies is read, for its order of magnitude


@dataclass(frozen=True)
class PathOutcomes:
    """What happened to each path. Arrays have one entry per path and include its weight."""

    alive: Array  # an unbiased estimate of the indicator of no hit
    pay: Pay
    hit: Real = None  # the same for a hit, where that is not 1 - alive
    pay_after_hit: Pay | None = None  # if a knock-in is paid on a different path from `pay`'s
    hit_discount: Real = None  # exp(-rate × time of the hit) on a hit; see `needs_hit_time`
    on_top: Real = None  # whether the hit was on the upper barrier; see `needs_side`
    discounts: tuple[Real, Real] | None = None  # random discounts to T: (no hit, after a hit)
    hit_time: Real = None  # infinite for no hit; in place of `hit_discount`, it serves any payment
    hit_value: Real = None  # in place of all the above on hits: the sum of their `value_of_hits`
    state: Real = None  # a system's, if an amount reads it: at the hit, or for a knock-in at T


class HitSite(NamedTuple):
    """A place where some paths may have hit, with its probability given that they did."""

    share: Real
    on_top: Real  # the probability that it is on the upper barrier
    state: Real = None  # a system's


def payoff_at(problem: Problem, end: Array, high: Real = None, low: Real = None) -> Pay:
    """The `Pay` of paths with these terminal values and, for a lookback, these extremes."""
    return partial(problem.pay, x=end, high=high, low=low)


@dataclass(frozen=True)
class _HitPayment:
    """Cash that is paid if the first hit is on `side`: at once if `at_hit`, else at expiry."""

    cash: Callable[..., Real]  # of the time of the hit, and of a system's state then
    at_hit: bool
    side: str = "either"


def _amount(problem: Problem, part: Parametrised, name: str, t: Real, state: Real = None) -> Real:
    """A rebate or a touch's cash. Without a state, one that reads it is taken at the start."""
    if not part.uses_state(name):
        return part.value_at(name, t)
    form = problem.vector
    if state is not None:
        return form.amount(part, name, t, form.truncated(state))
    with np.errstate(all="ignore"):  # only its order of magnitude is wanted
        at_start = part.formula_of(name).of_state(form.mean_start, t)
    return np.nan_to_num(at_start, posinf=0, neginf=0) + (at_start == 0)


def _hit_payments(problem: Problem) -> list[_HitPayment]:
    """A knock-out's rebate and the cash of a touch, as far as the contract has them."""
    barrier, payoff, payments = problem.barrier, problem.payoff, []
    if barrier.knock == "out" and barrier.rebate:
        payments.append(
            _HitPayment(partial(_amount, problem, barrier, "rebate"), barrier.pays_at_hit)
        )
    if isinstance(payoff, Touch):
        side = payoff.side if barrier.absorbs("lower") and barrier.absorbs("upper") else "either"
        payments.append(
            _HitPayment(partial(_amount, problem, payoff, "cash"), payoff.paid == "hit", side)
        )
    return payments


def _largest_amount(problem: Problem, payment: _HitPayment) -> float:
    """The absolute amount; for one that varies, roughly its largest."""
    if not problem.hit_value_varies:
        return abs(float(payment.cash(problem.horizon)))
    times = problem.date_times or np.linspace(*problem.timeline.window, _SAMPLED_TIMES)[1:]
    return float(np.abs(payment.cash(np.array(times))).max())


def pays_for_a_hit(problem: Problem) -> bool:
    """Whether a hit can happen, and earns cash."""
    return bool(_hit_payments(problem)) and problem.has_barrier


def pays_at_hit(problem: Problem) -> bool:
    """Whether any of that cash is paid at the time of the hit."""
    return any(payment.at_hit for payment in _hit_payments(problem))


def pays_late_for_a_hit(problem: Problem) -> bool:
    """Whether any of it is paid at expiry."""
    return any(not payment.at_hit for payment in _hit_payments(problem))


def needs_hit_time(problem: Problem) -> bool:
    """Whether the value of a hit depends on its time."""
    discounted = pays_at_hit(problem) and problem.rate != 0 and problem.has_barrier
    return (
        discounted
        or problem.hit_value_varies
        or (problem.amount_reads_state and pays_for_a_hit(problem))
    )


def mean_rate_of_hits(problem: Problem) -> float:
    """The mean rate that discounts the time of a hit, to shape a proposal; 0 if none does."""
    return float(problem.accrued(problem.horizon)) / problem.horizon * needs_hit_time(problem)


def needs_side(problem: Problem) -> bool:
    """Whether it depends on which barrier is hit first."""
    return any(payment.side != "either" for payment in _hit_payments(problem))


def needs_path_after_hit(problem: Problem) -> bool:
    """Whether the payoff is paid on paths that hit: a knock-in."""
    return problem.barrier.knock == "in"


def largest_hit_payment(problem: Problem) -> float:
    """The largest cash amount, in absolute value, that depends on whether there is a hit."""
    rebate = 0.0
    if needs_path_after_hit(problem):
        rebate = abs(float(_amount(problem, problem.barrier, "rebate", problem.horizon)))
    return max([rebate, *(_largest_amount(problem, payment) for payment in _hit_payments(problem))])


def hit_payment_on(problem: Problem, on_top: bool) -> float:
    """The absolute amount paid for a first hit on the upper (`on_top`) or lower barrier."""
    sides = ("either", "upper" if on_top else "lower")
    return sum(_largest_amount(problem, one) for one in _hit_payments(problem) if one.side in sides)


def settle(problem: Problem, outcomes: PathOutcomes) -> Array:
    """Each path's discounted value."""
    unhit_discount, late_discount = outcomes.discounts or (problem.discount, problem.discount)
    payments, knocks_in = _hit_payments(problem), needs_path_after_hit(problem)
    if not payments and not knocks_in:
        return outcomes.pay(outcomes.alive)
    hit = 1 - outcomes.alive if outcomes.hit is None else outcomes.hit
    if knocks_in:
        rebate = unhit_discount * outcomes.alive
        if problem.barrier.uses_state("rebate"):
            unhit = np.flatnonzero(rebate)
            state = outcomes.state.take(unhit, axis=1)
            rebate[unhit] *= _amount(problem, problem.barrier, "rebate", problem.horizon, state)
        else:
            rebate = rebate * problem.barrier.rebate
        return np.asarray((outcomes.pay_after_hit or outcomes.pay)(hit) + rebate)
    paid = outcomes.hit_value
    if paid is None:
        paid = _paid_for_hits(problem, outcomes, hit, late_discount)
    return np.asarray(outcomes.pay(outcomes.alive) + paid)


def _paid_for_hits(
    problem: Problem, outcomes: PathOutcomes, hit: Real, late_discount: Real
) -> Real:
    values = 0.0
    for payment in _hit_payments(problem):
        time, weight = problem.horizon, late_discount * hit
        if outcomes.hit_time is not None:
            time = np.minimum(outcomes.hit_time, problem.horizon)
            weight = hit * discount_at(problem, outcomes.hit_time) if payment.at_hit else weight
        elif payment.at_hit and (outcomes.hit_discount is not None or needs_hit_time(problem)):
            weight = outcomes.hit_discount
        if payment.side != "either":
            weight = weight * (
                outcomes.on_top if payment.side == "upper" else 1.0 - outcomes.on_top
            )
        values = values + np.nan_to_num(payment.cash(time, outcomes.state)) * weight
    return values


def value_of_hits(problem: Problem, time: Real, site: HitSite) -> Real:
    """The discounted payment for a hit at each time, times the site's share of it."""
    share, on_top, state = site
    if state is not None and np.ndim(share):  # an amount need not be defined where it is not paid
        state = np.where(share > 0, state, state[:, [np.argmax(share)]])
        if not share.any():
            return share
    outcomes = PathOutcomes(np.zeros(1), np.zeros_like, on_top=on_top, hit_time=time, state=state)
    return _paid_for_hits(problem, outcomes, share, problem.discount)


def value_of_a_hit_at_the_start(problem: Problem, state: Real = None) -> Real:
    """The value of a knock-out whose start is on or past the barrier. `state` is a system's."""
    on_top = float(problem.monitored_start >= problem.levels_at(0.0)[1])
    return value_of_hits(problem, np.float64(0), HitSite(1.0, on_top, state))


def values_by_end(problem: Problem, end: Array) -> tuple[Array, Array]:
    """The values of paths with these terminal values: without a hit, and with one.

    A hit is taken to be paid at expiry, and to be on either side with equal probability.
    """
    pay, ones = payoff_at(problem, end), np.ones(end.size)
    late = {"hit_discount": problem.discount * ones, "on_top": 0.5}
    unhit = settle(problem, PathOutcomes(ones, pay, hit_discount=0.0, on_top=0.5))
    return unhit, settle(problem, PathOutcomes(0 * ones, pay, **late))  # type: ignore[arg-type]


def counterpart(problem: Problem, free_value: float) -> tuple[Problem, float]:
    """The knock-out that complements a knock-in by in-out parity, and the sum of their values."""
    barrier = replace(problem.barrier, knock="out", rebate_at="expiry")
    return replace(problem, barrier=barrier), free_value + barrier.rebate * problem.discount


def discount_at(problem: Problem, time: Array) -> Array:
    """The `hit_discount` of hits at these times. An infinite time means no hit."""
    return np.asarray(
        np.isfinite(time) * np.exp(-problem.accrued(np.minimum(time, problem.horizon)))
    )


def probe_times(problem: Problem, u: Array) -> Array:
    """Map uniforms `u` to times in (0, T) with density proportional to exp(-rt)."""
    return np.asarray(-special.log1p(u * np.expm1(-problem.rate * problem.horizon)) / problem.rate)


def discount_from_probe(problem: Problem, alive: Array, alive_at_probe: Array) -> Array:
    """An unbiased estimate of `hit_discount` that needs no hitting time.

    Integration by parts gives

        exp(-r tau) 1{tau <= T} = exp(-rT) 1{tau <= T} + r ∫ exp(-rt) 1{tau <= t} dt,

    and the survival indicator at one random time from `probe_times` estimates the integral.
    """
    return problem.discount * (1 - alive) + (1 - problem.discount) * (1 - alive_at_probe)


def outcome_counts(alive: Array, likelihood: Real = 1.0) -> dict[str, Real]:
    """Flags for the diagnostics: paths that may have survived, and paths that probably hit."""
    return {"survivors": alive != 0, "hits": np.abs(alive) <= np.abs(likelihood) / 2}

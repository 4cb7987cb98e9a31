"""From what happened to a path to what the contract pays."""

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.problem import Problem


def settle(
    problem: Problem,
    alive: Array,
    end: Array,
    high: Real = None,
    low: Real = None,
    hit_discount: Real = None,
    likelihood: Real = 1.0,
) -> Array:
    """Each path's discounted value.

    `alive` estimates that no barrier was hit, and `likelihood` that anything at all happened: both
    carry any importance weight. `hit_discount` estimates exp(-rate × time of the hit) on a hit.
    """
    barrier = problem.barrier
    if barrier.knock == "in":
        return (
            problem.pay(likelihood - alive, end, high, low)
            + barrier.rebate * problem.discount * alive
        )
    values = problem.pay(alive, end, high, low)
    if barrier.rebate:
        timed = barrier.pays_at_hit and hit_discount is not None
        values += barrier.rebate * (hit_discount if timed else problem.discount * (1 - alive))
    return values


def needs_hit_time(problem: Problem) -> bool:
    return problem.barrier.pays_at_hit and problem.rate != 0 and problem.has_barrier


def probe_times(problem: Problem, u: Array) -> Array:
    """Times with density proportional to the discount factor, for `discount_from_probe`."""
    return np.asarray(-special.log1p(u * np.expm1(-problem.rate * problem.horizon)) / problem.rate)


def discount_from_probe(problem: Problem, alive: Array, alive_at_probe: Array) -> Array:
    """An unbiased `hit_discount` that needs no hitting time.

    By parts, exp(-r tau) on a hit is exp(-rT) 1{tau <= T} + r ∫ exp(-rt) 1{tau <= t} dt, and one
    random time estimates the integral.
    """
    return problem.discount * (1 - alive) + (1 - problem.discount) * (1 - alive_at_probe)


def outcomes(alive: Array, likelihood: Real = 1.0) -> dict[str, Real]:
    """Which paths survived at all, and which more likely hit than not."""
    return {"survivors": alive != 0, "hits": np.abs(alive) <= np.abs(likelihood) / 2}

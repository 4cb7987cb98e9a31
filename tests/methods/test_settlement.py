"""What each contract pays for a given fate, worked out by hand."""

import dataclasses
import math

import numpy as np
import pytest
from cases import gbm, problem, struck
from truths import touch

import barrierlab as bl
from barrierlab.methods import METHODS, settlement
from barrierlab.methods.needs import Need, needs_of
from barrierlab.problem.payoffs import Survival

RATE, CALL = 0.5, struck("call", 100)
LATE, EARLY = math.exp(-2 * RATE), math.exp(-RATE / 2)


def settled(payoff, **terms):
    """Three paths that end at 110: one with no hit, and a hit on each side at time 1/2."""
    case = problem(gbm(), 100, 2, payoff, RATE, lower=80, upper=120, **terms)
    outcomes = settlement.PathOutcomes(
        np.array([1.0, 0, 0]),
        settlement.payoff_at(case, np.full(3, 110.0)),
        hit_discount=settlement.discount_at(case, np.array([math.inf, 0.5, 0.5])),
        on_top=np.array([False, False, True]),
    )
    return settlement.settle(case, outcomes)


@pytest.mark.parametrize(
    ("payoff", "terms", "values"),
    [
        (CALL, {}, [10 * LATE, 0, 0]),
        (CALL, {"rebate": 3}, [10 * LATE, 3 * EARLY, 3 * EARLY]),
        (CALL, {"rebate": 3, "rebate_at": "expiry"}, [10 * LATE, 3 * LATE, 3 * LATE]),
        (CALL, {"knock": "in"}, [0, 10 * LATE, 10 * LATE]),
        (CALL, {"knock": "in", "rebate": 3}, [3 * LATE, 10 * LATE, 10 * LATE]),
        (touch(), {}, [0, EARLY, EARLY]),
        (touch("lower"), {}, [0, EARLY, 0]),
        (touch("upper", "expiry"), {}, [0, 0, LATE]),
        (touch("upper", "expiry"), {"rebate": 3}, [0, 3 * EARLY, 3 * EARLY + LATE]),
    ],
)
def test_each_contract(payoff, terms, values):
    assert settled(payoff, **terms) == pytest.approx(values, rel=1e-14)


def test_weights_and_random_discounts_carry_through():
    case = problem(gbm(), 100, 2, CALL, RATE, lower=80, knock="in", rebate=3)
    pay = settlement.payoff_at(case, np.array([110.0]))
    outcomes = settlement.PathOutcomes(
        np.array([0.5]), pay, hit=np.array([1.5]), discounts=(0.9, 0.8)
    )
    assert settlement.settle(case, outcomes) == pytest.approx(1.5 * 10 * LATE + 0.5 * 3 * 0.9)


def test_a_knock_in_and_its_counterpart_make_the_whole():
    case = problem(gbm(), 100, 2, CALL, RATE, lower=80, knock="in", rebate=3)
    out, whole = settlement.counterpart(case, bl.reference(case.without_barrier()).value)
    assert bl.reference(case).value + bl.reference(out).value == pytest.approx(whole, rel=1e-9)


def test_a_probe_discounts_a_hit_without_its_time():
    case = problem(gbm(), 100, 2, CALL, RATE, lower=80, rebate=3)
    probes = settlement.probe_times(case, (np.arange(10**5) + 0.5) / 10**5)
    discounts = settlement.discount_from_probe(case, 0.0, probes < 0.5)
    assert discounts.mean() == pytest.approx(EARLY, abs=1e-5)


@dataclasses.dataclass(frozen=True)
class Asian(Survival):
    name = "asian"


@dataclasses.dataclass(frozen=True)
class Parisian(bl.Barrier):
    stay: float = dataclasses.field(
        default=0.0, metadata=bl.Barrier.__dataclass_fields__["rebate"].metadata
    )


@pytest.mark.parametrize("new", [{"payoff": Asian()}, {"barrier": Parisian(lower=80, stay=0.1)}])
def test_a_new_kind_of_contract_is_refused_until_a_method_takes_it_up(new):
    case = dataclasses.replace(problem(gbm(), 100, 1, lower=80), **new)
    assert needs_of(case) == [Need.UNKNOWN]
    for method in METHODS:
        with pytest.raises(bl.NotApplicable, match="this kind of contract"):
            bl.estimate(case, method, 100, 1)
    with pytest.raises(bl.NotApplicable):
        bl.estimate_derivative(case, "x0", "auto", 100, 1)

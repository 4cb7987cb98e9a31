import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from cases import SINE, cev, cir, gbm, ou, problem, struck, typed
from scipy import stats
from truths import (
    ONE,
    TODAY,
    assert_same,
    assert_true,
    black_scholes,
    bm,
    formula,
    random_terms,
    touch,
)

import barrierlab as bl


@pytest.mark.parametrize(
    ("model", "x0", "payoff", "barrier"),
    [
        (SINE, 2, touch("lower"), {"lower": 1, "upper": 4.5, "rebate": 0.5, "rebate_at": "expiry"}),
        (ou(), 0, struck("put", 0.3), {"upper": 0.8, "knock": "in", "rebate": 0.2}),
        (gbm(), 100, struck("call", 95), {"lower": 90, "upper": 140, "dates": 4, "rebate": 3}),
        (cir(sigma=1), 0.04, "terminal", {"upper": 0.3}),
        (cir(sigma=0.4), 0.04, touch("lower"), {"lower": 0, "upper": 0.2}),
        (cev(-1, 0, 0.7), 100, struck("put", 90), {"upper": 170}),
        (typed("-sign(x)", "1 + (x > 0.3)"), 0, "survival", {"upper": 1}),
        (ou(), 0, formula("exp(9*x)"), {"upper": 20}),
    ],
)
def test_a_level_in_t_that_stands_still(model, x0, payoff, barrier):
    still = problem(model, x0, 1.5, payoff, 0.1, **barrier)
    moving = still.changed("barrier.upper", f"{barrier['upper']}*{ONE}")
    assert "forward" in bl.reference(moving).source
    assert_same(moving, still)


@pytest.mark.parametrize("seed", range(400, 406))
def test_an_exponential_level_is_a_change_of_drift(seed):
    mu, sigma, rate, lower, upper, _, days, (_, _, knock_in) = random_terms(seed)
    growth, terms = np.random.default_rng(seed).uniform(-1, 1), (100, days / 365)
    payoff, knock = ("survival", "in") if knock_in else (touch("upper"), "out")
    levels = {"lower": f"{lower}*exp({growth}*t)", "upper": f"{upper}*exp({growth}*t)"}
    assert_same(
        problem(gbm(mu, sigma), *terms, payoff, rate, knock=knock, **levels),
        problem(
            gbm(mu - growth, sigma), *terms, payoff, rate, knock=knock, lower=lower, upper=upper
        ),
    )


@pytest.mark.parametrize(
    ("noise", "variance"),
    [("exp(-5*t)", -math.expm1(-10) / 10), ("1 + 2*(t > 0.5)", 5), ("sqrt(0.1 + t)", 0.6)],
)
def test_noise_in_t_is_a_change_of_clock(noise, variance):
    assert_same(problem(typed("0", noise), 0, 1, upper=0.4), problem(bm(), 0, variance, upper=0.4))


def test_a_natural_boundary_with_noise_in_t():
    assert_same(
        problem(typed("0", "sqrt(x*(1 - x)*(1 + t))"), 0.4, 1, lower=0, upper=1),
        problem(typed("0", "sqrt(x*(1 - x))"), 0.4, 1.5, lower=0, upper=1),
    )


def test_a_wavy_level_is_a_wavy_drift():
    assert_same(
        problem(bm(), 0, 1, upper="1 + 0.3*sin(15*t)"),
        problem(typed("-4.5*cos(15*t)", "1"), 0, 1, upper=1),
    )


@pytest.mark.slow
def test_a_level_that_sets_off_at_an_infinite_speed():
    """X/sqrt(t) is an Ornstein–Uhlenbeck process in log t. Until t = 0.01 nothing is hit."""
    late = problem(typed("-x/2", "1"), 0, math.log(100), upper="1 + 10*exp(-t/2)")
    starts, weights = np.polynomial.hermite_e.hermegauss(7)
    value = weights @ [bl.reference(late.changed("x0", x0)).value for x0 in starts] / weights.sum()
    assert_true(problem(bm(), 0, 1, upper="1 + sqrt(t)"), value, 1e-7)


def test_a_brief_dip_is_not_stepped_over():
    """It takes at least the paths that are above 1 at its deepest, of which few are hit later."""
    dip = bl.reference(problem(bm(), 0, 1, upper="3 - 2*exp(-((t - 0.37)/0.005)^2)")).value
    assert (
        stats.norm.cdf(0.95 / math.sqrt(0.37)) - 0.003 < dip < stats.norm.cdf(1 / math.sqrt(0.37))
    )


def test_barriers_that_meet_end_every_path():
    levels = {"lower": "-1 + 3*(t > 0.5)", "upper": 1}
    sides = [
        bl.reference(problem(bm(), 0, 1, touch(side), **levels)) for side in ("lower", "upper")
    ]
    assert sum(side.value for side in sides) == pytest.approx(1, abs=1e-7)
    assert_true(problem(bm(), 0, 1, **levels), 0)
    assert_true(problem(bm(), 0, 1, touch("upper"), lower="-sqrt(1 - t)", upper="sqrt(1 - t)"), 0.5)


def test_zero_in_a_window():
    """CEV stays at zero, so a late watch misses nothing. CIR leaves it, so an early one ends."""
    absorbed = (cev(-1, 0, 0.6), 100, 2)
    assert_same(problem(*absorbed, lower=0, watch_from=1), problem(*absorbed, lower=0))
    reflected = (cir(sigma=0.6), 0.04)
    assert_same(problem(*reflected, 1, lower=0, watch_to=0.5), problem(*reflected, 0.5, lower=0))


def test_listed_dates_match_the_normal_law():
    law = stats.multivariate_normal([0, 0], [[1e-4, 1e-4], [1e-4, 0.7]])
    case = problem(bm(), 0, 1, upper="0.005 + t", dates=[1e-4, 0.7])
    assert_true(case, law.cdf([0.0051, 0.705]), 1e-8)


@pytest.mark.parametrize("seed", range(500, 508))
def test_partial_time_barriers_match_quantlib(seed):
    mu, sigma, rate, lower, upper, strike, days, (up, early, _) = random_terms(seed)
    # Its formula for a late watch needs the strike below the barrier, and that a lower one.
    up, strike = (up, strike) if early else (False, min(strike, lower - 1))
    option = ql.PartialTimeBarrierOption(
        ql.Barrier.UpOut if up else ql.Barrier.DownOut,
        ql.PartialBarrier.Start if early else ql.PartialBarrier.EndB2,
        upper if up else lower,
        0,
        TODAY + days // 3,
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
        ql.EuropeanExercise(TODAY + days),
    )
    option.setPricingEngine(
        ql.AnalyticPartialTimeBarrierOptionEngine(black_scholes(mu, sigma, rate))
    )
    barrier = {"upper": upper} if up else {"lower": lower}
    barrier["watch_to" if early else "watch_from"] = days // 3 / 365
    case = problem(gbm(mu, sigma), 100, days / 365, struck("call", strike), rate, **barrier)
    # Its bivariate normal has six digits.
    assert bl.reference(case).value == pytest.approx(option.NPV(), abs=3e-4)


def test_a_diffusion_that_vanishes_later_and_elsewhere_is_refused():
    with pytest.raises(bl.ProblemError, match=r"vanishes at x = .* and t = "):
        problem(typed("0", "sqrt(1 - t*x)"), 0, 1, lower=-1, upper=3)


def test_what_is_not_served_with_time_is_refused():
    with pytest.raises(bl.NotApplicable, match="lookback"):
        bl.reference(problem(gbm(), 100, 1, "lookback-call", upper="130 + t"))
    with pytest.raises(bl.NotApplicable, match="against the noise"):
        bl.reference(problem(bm(0.5, 1e-6), 0, 1, upper="1.1 - 0.5*t"))


@pytest.mark.slow
def test_daily_dates_under_a_term_structure_of_volatility():
    case = problem(typed("0", "1 + t"), 0, 1, lower=-1, dates=252)
    clock = [((1 + day / 252) ** 3 - 1) / 3 for day in range(1, 253)]
    assert_same(case, problem(bm(), 0, clock[-1], lower=-1, dates=clock))

"""Term sheets, walls and singular starts: each true value against an independent one."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from cases import assert_agrees, assert_each_method_agrees, gbm, ou, problem, struck, typed
from oracles import differences
from oracles.problems import read
from scipy import integrate, stats

import barrierlab as bl
from barrierlab.problem import read_problem, to_toml
from barrierlab.problem.formats.links import flatten, from_flat

NOISE = {"name": "bm", "mu": 0, "sigma": 1}
CALL = problem(gbm(0.04, 0.25), 100, 1, struck("call", 100), 0.04)
WELL = problem(ou(1, 0.5, 0.8), 0.3, 1, "terminal")
WALL = {"barrier.lower": 0, "barrier.reflect": "lower"}


def varied(base, changes):
    return from_flat(flatten(base.to_dict()) | changes)


def dividends(times, amounts):
    return {"dividends.times": times, "dividends.amounts": amounts}


def assert_true(case, truth, slack=1e-8):
    found = bl.reference(case)
    assert abs(found.value - truth) <= found.error + slack
    assert found.error < 1e-4 * max(1, abs(truth))


def test_a_level_for_each_date_is_a_multivariate_normal_chance():
    times, case = np.arange(1, 5), bl.preset("sequential-trial")
    law = stats.multivariate_normal(cov=np.minimum.outer(times, times), abseps=1e-7, seed=1)
    assert_true(case, 1 - law.cdf(case.barrier.upper), slack=1e-6)


def test_a_growing_rebate_is_an_integral_over_the_hitting_density():
    case = problem(gbm(0.03, 0.3), 100, 2, rate=0.05, upper=125, rebate="1 + 3*t")
    gap, drift = math.log(1.25) / 0.3, 0.03 / 0.3 - 0.15

    def density(t):
        return gap / t * stats.norm.pdf(gap, drift * t, math.sqrt(t))

    paid = integrate.quad(lambda t: density(t) * (1 + 3 * t) * math.exp(-0.05 * t), 0, 2)[0]
    assert_true(case, paid + math.exp(-0.1) * (1 - integrate.quad(density, 0, 2)[0]))


def test_an_autocallable_with_one_date_is_three_lognormal_integrals():
    case = bl.preset("autocallable").changed("barrier.dates", 1, {"barrier.upper": [100]})
    end = stats.lognorm(0.25, scale=100 * math.exp(0.04 - 0.25**2 / 2))
    paid = end.expect(ub=70) + 100 * (end.cdf(100) - end.cdf(70)) + 108 * end.sf(100)
    assert_true(case, math.exp(-0.04) * paid)


@pytest.mark.parametrize(
    "case",
    [
        bl.preset("queue"),
        problem(NOISE, 0, 1, lower=0, upper=1, reflect="lower"),
        problem({"name": "sine"}, 1, 1.5, "terminal", lower=0.5, upper=2.5, reflect="both"),
        problem(typed("sin(3*t) - x", "0.8"), 0.3, 1, lower=-1, upper=1, reflect="upper"),
    ],
)
def test_walls_against_finite_differences(case):
    reflects = [side for side in ("lower", "upper") if case.barrier.reflects(side)]
    assert_true(case, differences.value(read(case.to_dict()), 500, 500, reflects=reflects), 1e-7)


@pytest.mark.parametrize("x0", [0, 0.3])
def test_the_mean_time_from_a_wall(x0):
    case = problem(NOISE, x0, 1, lower=0, upper=1, reflect="lower")
    assert bl.mean_exit_time(case).value == pytest.approx(1 - x0**2)
    assert bl.exit_law(case, [math.inf]).upper[0] == pytest.approx(1)


def test_a_wall_makes_a_hit_certain_against_the_drift_and_past_a_window():
    case = bl.preset("queue").changed("barrier.watch_from", 0.001)
    mean = 2 * (math.exp(2) - math.exp(0.2) - 1.8)
    assert bl.mean_exit_time(case).value == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("power", [0.3, 0.6, 1.4, 3])
def test_a_power_clock_is_a_change_of_time(power):
    speed = f"{power}*t^({power - 1})"
    case = problem(typed(speed, f"0.8*sqrt({speed})"), 0, 1.5, "touch", upper=2)
    plain = problem({"name": "bm", "mu": 1, "sigma": 0.8}, 0, 1.5**power, "touch", upper=2)
    assert_true(case, bl.reference(plain).value)
    with pytest.raises(bl.NotApplicable, match=r"singular at t = 0.+Use euler-bridge"):
        bl.estimate(case, "exact")
    run = bl.estimate(case, "euler-bridge", 100_000, 1, steps=8)
    assert_agrees(run, bl.scheme_mean(case, "euler-bridge", 8))


def test_a_local_volatility_with_a_floor():
    noise = "x*maximum(0.15, 0.25 - 0.3*log(x/100)/sqrt(t + 0.25))"
    case = problem(typed("0.03*x", noise), 100, 1, struck("call", 100), lower=80, upper=200)
    assert_true(case, differences.value(read(case.to_dict()), 1000, 500), 1e-4)
    with pytest.raises(bl.NotApplicable, match=r"x and t together.+Use euler-bridge"):
        bl.estimate(case, "poisson")


def test_a_narrow_moving_tent_is_not_passed_over():
    with pytest.raises(bl.ProblemError, match="too fast to follow"):
        bl.reference(problem(typed("1e4*max(0, 1 - ((x - t)/1e-4)^2)", "1"), 0.5, 3, upper=3))


@pytest.mark.parametrize("seed", range(6))
def test_quantlib_confirms_dividends_and_curves(seed):
    rng, today, count = np.random.default_rng(seed), ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    days, amounts = np.sort(rng.choice(np.arange(20, 345), 2, False)), rng.uniform(0.5, 4, 2)
    first, slope, sigma, strike = rng.uniform([0, -0.02, 0.15, 90], [0.05, 0.04, 0.35, 110])
    side, level = ("lower", rng.uniform(70, 85)) if seed % 2 else ("upper", rng.uniform(120, 140))
    curve = ql.ForwardCurve(
        [today + day for day in range(367)],
        [first + slope * (day - 0.5) / 365 for day in range(367)],
        count,
    )
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(curve),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, count)),
    )
    paid = ql.DividendVector([today + int(day) for day in days], list(amounts))
    option = ql.BarrierOption(
        ql.Barrier.DownOut if seed % 2 else ql.Barrier.UpOut,
        level,
        0.0,
        ql.PlainVanillaPayoff(ql.Option.Call if seed % 2 else ql.Option.Put, strike),
        ql.EuropeanExercise(today + 365),
    )
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, paid, 730, 4000))
    rate = f"{first} + ({slope})*t"
    case = problem(
        gbm(rate, sigma),
        100,
        1,
        struck("call" if seed % 2 else "put", strike),
        rate,
        **{side: level},
    )
    case = replace(case, dividends=bl.Dividends(days / 365, amounts))
    # QuantLib's own grid error is of first order at a barrier.
    assert bl.reference(case).value == pytest.approx(option.NPV(), abs=3e-3)


COMBINED = {
    "curves and dividends": varied(
        CALL,
        {"model.sigma": "0.2 + 0.1*t", "rate": "0.02 + 0.03*t", "barrier.lower": 85}
        | {"barrier.rebate": "1 + t"}
        | dividends([0.3, 0.8], [2, 3]),
    ),
    "a drop past the barrier": varied(CALL, {"barrier.lower": 85} | dividends([0.1], [14])),
    "a drop on a date": varied(
        CALL, {"barrier.lower": 90, "barrier.dates": 4} | dividends([0.5, 1], [4, 4])
    ),
    "a drop to zero": varied(CALL, {"payoff.name": "put"} | dividends([0.5], [95])),
    "a start on the wall": varied(WELL, WALL | {"x0": 0, "barrier.upper": 1}),
    "a wall alone": varied(WELL, WALL),
    "a wall and dates": varied(WELL, WALL | {"barrier.upper": 1, "barrier.dates": 4}),
    "a wall and a dividend": varied(WELL, WALL | {"barrier.upper": 1.5} | dividends([0.5], [0.3])),
} | {name: bl.preset(name) for name in ("autocallable", "dividend-share", "queue")}


@pytest.mark.parametrize("case", COMBINED.values(), ids=COMBINED)
def test_the_methods_agree_and_auto_is_unbiased(case):
    methods = ("euler", "euler-shift", "euler-bridge", "poisson-steps", "exact-rb", "poisson")
    truth = bl.reference(case)
    served = assert_each_method_agrees(case, truth.value, truth.error, 2**16, methods)
    assert {"euler", "poisson-steps"} <= set(served)
    assert bl.estimate(case, "auto", 1000, 1).diagnostics["unbiased"]


@pytest.mark.parametrize("case", COMBINED.values(), ids=COMBINED)
def test_files_links_and_python_keep_the_terms(case):
    assert case.to_dict()["format"] == 3
    assert read_problem(to_toml(case).encode()) == from_flat(flatten(case.to_dict())) == case
    assert replace(case) == case and "Equivalent" not in repr(case)


def test_putting_a_path_back_on_the_wall_has_order_one_half():
    case = problem(NOISE, 0, 1, "terminal", lower=0, reflect="lower")
    truth = math.sqrt(2 / math.pi)
    coarse, fine = (truth - bl.scheme_mean(case, "euler", steps) for steps in (64, 256))
    assert coarse / fine == pytest.approx(2, abs=0.05)
    assert bl.scheme_mean(case, "euler-bridge", 4) == pytest.approx(truth)


def test_a_refusal_to_draw_names_a_method_that_draws():
    with pytest.raises(bl.NotApplicable, match=r"reflecting wall.+Use euler-bridge"):
        bl.draw_exits(bl.preset("queue"))
    assert len(bl.draw_exits(bl.preset("queue"), 10, "euler-bridge")) == 10


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (dividends([0.2, 0.4], [1]), "dividends.times has 2 .* one amount for each"),
        (dividends([2], [1]), "dividends.times .* past the horizon"),
        (dividends([0.5], [-1]), "dividends.amounts must be at least 0"),
        ({"barrier.upper": [2, 1], "barrier.dates": 3}, "barrier.upper lists 2 .* each date"),
        ({"barrier.upper": [2, 1]}, "no dates: add barrier.dates = 2"),
        (WALL | {"x0": -1}, "x0 .* behind barrier.lower"),
        (WALL | {"barrier.lower": "-t"}, "barrier.lower is a reflecting wall, which cannot move"),
        ({"barrier.reflect": "upper"}, "add barrier.upper"),
        ({"rate": "1/t"}, "rate .* no finite integral"),
    ],
)
def test_bad_terms_name_the_field_and_the_remedy(changes, said):
    with pytest.raises(bl.ProblemError, match=said):
        varied(WELL, changes)

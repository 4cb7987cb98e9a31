import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from cases import CASES, SINE, TARGETS, cev, cir, gbm, ou, problem, struck, target, targets, typed
from scipy import stats
from truths import DAYS, TODAY, assert_true, black_scholes, bm, formula, random_terms, touch

import barrierlab as bl


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    # The table's values have eight decimals, and that of chen-huang-4 is right only to seven.
    assert_true(bl.preset(name), CASES[name]["value"], 6e-9)


def test_chen_huang_4_by_its_eigenfunctions():
    """Below a barrier, CIR's eigenfunctions are Kummer's, and the value is a sum of residues."""
    from scipy import optimize, special

    def kummer(rate, x):
        return special.hyp1f1(-rate / 0.5, 2 * 0.5 * 0.06 / 0.15**2, 2 * 0.5 * x / 0.15**2)

    grid = np.linspace(0.01, 60, 3000)
    signs = np.sign(kummer(grid, 0.08))
    rates = [
        optimize.brentq(kummer, *grid[k : k + 2], (0.08,), 1e-14)
        for k in np.flatnonzero(np.diff(signs))
    ]
    slopes = [(kummer(rate + 1e-5, 0.08) - kummer(rate - 1e-5, 0.08)) / 2e-5 for rate in rates]
    value = sum(
        -math.exp(-rate) * kummer(rate, 0.06) / rate / slope
        for rate, slope in zip(rates, slopes, strict=True)
    )
    assert_true(bl.preset("chen-huang-4"), value, 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_single_barriers_match_quantlib(seed):
    mu, sigma, rate, lower, upper, strike, days, (call, up, knock_in) = random_terms(seed)
    kind = getattr(ql.Barrier, ("Up" if up else "Down") + ("In" if knock_in else "Out"))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    option = ql.BarrierOption(
        kind, upper if up else lower, seed % 4, payoff, ql.EuropeanExercise(TODAY + days)
    )
    option.setPricingEngine(ql.AnalyticBarrierEngine(black_scholes(mu, sigma, rate)))
    barrier = {"upper": upper} if up else {"lower": lower}
    barrier |= {"rebate": seed % 4, "knock": "in" if knock_in else "out"}
    # Typed, the same model goes through the general solver.
    for model in [gbm(mu, sigma)] + [typed(f"{mu}*x", f"{sigma}*x")] * (seed < 12):
        assert_true(
            problem(
                model, 100, days / 365, struck("call" if call else "put", strike), rate, **barrier
            ),
            option.NPV(),
        )


@pytest.mark.parametrize("seed", range(100, 130))
def test_double_barriers_match_quantlib(seed):
    mu, sigma, rate, lower, upper, strike, days, (call, _, knock_in) = random_terms(seed)
    strike = float(np.clip(strike, lower, upper))  # its formula needs the strike inside
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    kind = ql.DoubleBarrier.KnockIn if knock_in else ql.DoubleBarrier.KnockOut
    option = ql.DoubleBarrierOption(
        kind, lower, upper, 0, payoff, ql.EuropeanExercise(TODAY + days)
    )
    option.setPricingEngine(ql.AnalyticDoubleBarrierEngine(black_scholes(mu, sigma, rate), 40))
    barrier = {"lower": lower, "upper": upper, "knock": "in" if knock_in else "out"}
    assert_true(
        problem(
            gbm(mu, sigma),
            100,
            days / 365,
            struck("call" if call else "put", strike),
            rate,
            **barrier,
        ),
        option.NPV(),
    )


@pytest.mark.parametrize("call", [True, False])
def test_lookbacks_match_quantlib(call):
    payoff = ql.FloatingTypePayoff(ql.Option.Call if call else ql.Option.Put)
    option = ql.ContinuousFloatingLookbackOption(100, payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.AnalyticContinuousFloatingLookbackEngine(black_scholes(0.03, 0.3, 0.05))
    )
    assert_true(
        problem(gbm(0.03), 100, 1, "lookback-call" if call else "lookback-put", 0.05), option.NPV()
    )


@pytest.mark.parametrize("beta", [-0.25, -0.5, -1, -2, -4])
def test_cev_without_barriers_matches_quantlib(beta):
    ql.Settings.instance().evaluationDate = TODAY
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 90), ql.EuropeanExercise(TODAY + 1095)
    option, flat = ql.VanillaOption(payoff, exercise), ql.FlatForward(TODAY, 0.0, DAYS)
    engine = ql.AnalyticCEVEngine(
        100, 0.4 * 100**-beta, 1 + beta, ql.YieldTermStructureHandle(flat)
    )
    option.setPricingEngine(engine)
    assert_true(problem(cev(beta, 0, 0.4), 100, 3, struck("call", 90)), option.NPV())


@pytest.mark.parametrize("sigma", [0.05, 0.15, 0.3, 1.0])
def test_cir_matches_its_chi_squared_law(sigma):
    scale = sigma**2 * -math.expm1(-1) / 2
    law = stats.ncx2(0.12 / sigma**2, 0.04 * math.exp(-1) / scale, scale=scale)
    assert_true(problem(cir(sigma=sigma), 0.04, 2, struck("digital-put", 0.05)), law.cdf(0.05))


def test_the_chance_of_reaching_zero():
    assert_true(problem(cev(-0.5, 0, 0.8), 1, 2, lower=0), -math.expm1(-2 / (0.64 * 2)))
    time = 0.25 * math.expm1(1) / 2
    assert_true(
        problem(cir(sigma=0.5), 0.04, 2, lower=0),
        stats.gamma.cdf(0.04 / (2 * time), 1 - 0.06 / 0.25),
    )


def test_two_dates_match_the_bivariate_normal():
    means = 0.5 * np.exp([-0.5, -1])
    variances = -np.expm1([-1, -2]) / 2
    between = variances[0] * math.exp(-0.5)
    law = stats.multivariate_normal(means, [[variances[0], between], [between, variances[1]]])
    assert_true(problem(ou(), 0.5, 1, upper=0.4, dates=2), law.cdf([0.4, 0.4]), 1e-8)


def test_two_assets_match_quantlib():
    ql.Settings.instance().evaluationDate = TODAY
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 95), ql.EuropeanExercise(TODAY + 365)
    option = ql.TwoAssetBarrierOption(ql.Barrier.DownOut, 85, payoff, exercise)
    correlation = ql.QuoteHandle(ql.SimpleQuote(-0.5))
    option.setPricingEngine(
        ql.AnalyticTwoAssetBarrierEngine(
            black_scholes(0.05, 0.4, 0.05), black_scholes(0.05, 0.2, 0.05), correlation
        )
    )
    model = bl.TwoAsset(
        mu=0.05, sigma=0.2, other_x0=100, other_mu=0.05, other_sigma=0.4, correlation=-0.5
    )
    case = bl.Problem(
        model=model, x0=100, horizon=1, rate=0.05, barrier=bl.Barrier(lower=85), payoff=bl.Call(95)
    )
    assert bl.reference(case).value == pytest.approx(
        option.NPV(), abs=2e-4
    )  # its bivariate normal has six digits


def test_where_there_is_no_reference_it_says_so():
    for case in (
        bl.preset("glasserman-staum-3a"),
        problem(SINE, 0, 1, {"name": "custom", "formula": "high * low"}),
    ):
        with pytest.raises(bl.NotApplicable, match="Compare methods"):
            bl.reference(case)


@pytest.mark.parametrize(
    "name", targets("wrong-", "stall-", "own-", "touch-", "time-", "zero-", "narrow-")
)
def test_targets(name):
    # The table's values have eight or nine digits, unless they give a tolerance.
    assert_true(target(name), TARGETS[name]["value"], TARGETS[name].get("tolerance", 1e-8))


@pytest.mark.parametrize(
    ("degenerate", "plain", "x0"),
    [
        ({"name": "sine", "amplitude": 0}, typed("0", "1"), 7),
        (ou(kappa=0, theta=-3, sigma=0.8), typed("0", "0.8"), 7),
        (bm(0, 0.8), typed("0", "0.8"), 7),
        (gbm(0, 0.2), typed("0", "0.2*x"), 7),
        (gbm(0.02, 0.2), typed("0.02*x", "0.2*x"), 7),  # no drift in the logarithm
        (cev(0, 0.05, 0.2) | {"level": 3}, typed("0.05*x", "0.2*x"), 7),
        (cev(-1, 0, 0.2) | {"level": 3}, typed("0", "0.6"), 7),
        ({"name": "logistic", "growth": 0, "capacity": 3, "sigma": 0.2}, typed("0", "0.2*x"), 7),
        (cir(0.5, 0.08, 0.4), typed("0.5*(0.08 - x)", "0.4*sqrt(x)"), 7),  # dimension 1
    ],
)
def test_degenerate_parameters_away_from_the_origin(degenerate, plain, x0):
    for payoff in (struck("call", x0 - 0.5), touch("upper")):
        terms = {"lower": x0 - 2, "upper": x0 + 1, "rebate": 0.5}
        known = bl.reference(problem(plain, x0, 0.7, payoff, 0.1, **terms))
        assert_true(problem(degenerate, x0, 0.7, payoff, 0.1, **terms), known.value, known.error)


@pytest.mark.parametrize("slope", [-9, 5])
def test_steep_payoffs_on_either_side(slope):
    mean, variance = 0.5 * math.exp(-1), -math.expm1(-2) / 2
    value = math.exp(slope * mean + slope**2 * variance / 2)
    assert_true(problem(ou(), 0.5, 1, formula(f"exp({slope}*x)")), value)


def test_a_payoff_without_a_mean_is_refused():
    for model in (bm(), ou(0.1)):
        with pytest.raises(bl.ProblemError, match=r"too fast|too large"):
            bl.reference(problem(model, 0, 1, formula("exp(x^2)")))


@pytest.mark.parametrize(("drift", "near", "far"), [("exp(x)", 25, 40), ("x^3", 1e5, 1e7)])
def test_a_drift_that_explodes_makes_the_barriers_place_immaterial(drift, near, far):
    model = typed(drift, "1")
    value = bl.reference(problem(model, 0.5, 0.5, lower=-1, upper=near)).value
    assert 0.1 < value < 0.9
    assert_true(problem(model, 0.5, 0.5, lower=-1, upper=far), value, 1e-8)
    mirrored = typed("-(" + drift.replace("(x)", "(-x)").replace("x^", "(-x)^") + ")", "1")
    assert_true(problem(mirrored, -0.5, 0.5, lower=-far, upper=1), value, 1e-8)


@pytest.mark.parametrize("seed", range(200, 212))
def test_struck_and_running_lookbacks_match_quantlib(seed):
    mu, sigma, rate, low, high, strike, days, (call, fixed, _) = random_terms(seed)
    side, exercise = ql.Option.Call if call else ql.Option.Put, ql.EuropeanExercise(TODAY + days)
    so_far, market = high if call == fixed else low, black_scholes(mu, sigma, rate)
    payoff = {"name": "lookback-call" if call else "lookback-put", "so_far": so_far}
    if fixed:
        payoff["strike"] = strike
        option = ql.ContinuousFixedLookbackOption(
            so_far, ql.PlainVanillaPayoff(side, strike), exercise
        )
        option.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(market))
    else:
        option = ql.ContinuousFloatingLookbackOption(so_far, ql.FloatingTypePayoff(side), exercise)
        option.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(market))
    model = typed(f"{mu}*x", f"{sigma}*x") if seed == 201 else gbm(mu, sigma)
    assert_true(problem(model, 100, days / 365, payoff, rate), option.NPV())


@pytest.mark.parametrize("seed", range(300, 312))
def test_one_touch_options_match_quantlib(seed):
    mu, sigma, rate, lower, upper, _, days, (up, at_expiry, _) = random_terms(seed)
    side, level = ("upper", upper) if up else ("lower", lower)
    payoff = ql.CashOrNothingPayoff(ql.Option.Call if up else ql.Option.Put, level, 1.0)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days, bool(at_expiry)))
    option.setPricingEngine(ql.AnalyticDigitalAmericanEngine(black_scholes(mu, sigma, rate)))
    paid = touch(side, "expiry" if at_expiry else "hit")
    for model in (gbm(mu, sigma), typed(f"{mu}*x", f"{sigma}*x")):
        assert_true(problem(model, 100, days / 365, paid, rate, **{side: level}), option.NPV())


def test_a_touch_on_dates_and_a_rebate_add_up():
    """On one date the sides are the normal law's tails, and the two payments differ in time."""
    terms = {"lower": -0.5, "upper": 1, "dates": [0.5], "rebate": 2, "rebate_at": "expiry"}
    below, above = stats.norm.cdf(np.array([-0.5, -1]) / math.sqrt(0.5))
    value = math.exp(-0.1) * above + 2 * math.exp(-0.2) * (below + above)
    assert_true(problem(bm(), 0, 1, touch("upper"), 0.2, **terms), value)
    value = math.exp(-0.1) * (above + 2 * (below + above))
    assert_true(problem(bm(), 0, 0.5, touch("upper"), 0.2, **terms | {"dates": 1}), value)


@pytest.mark.parametrize(
    "call",
    [
        lambda given: bl.reference(given),
        lambda given: bl.scheme_mean(given, "euler", 4),
        lambda given: bl.exit_law(given, [1]),
        lambda given: bl.mean_exit_time(given),
        lambda given: bl.derivative(given, "x0"),
    ],
)
@pytest.mark.parametrize("given", [{}, "casella-roberts-1", None])
def test_only_a_problem_is_taken(call, given):
    with pytest.raises(bl.ProblemError, match="must be a Problem"):
        call(given)

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from cases import CASES, SINE, cev, cir, gbm, ou, problem, struck, typed
from scipy import stats

import barrierlab as bl

TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual365Fixed()


def assert_true(case, value, slack=1e-10):
    """The reference is accurate, and its stated error covers its real one."""
    found, scale = bl.reference(case), max(1, abs(value))
    assert abs(found.value - value) <= found.error + slack * scale
    assert found.error <= 1e-6 * scale


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    # The table's values have eight decimals, and that of chen-huang-4 is right only to seven.
    assert_true(bl.preset(name), CASES[name]["value"], 1e-7 if name == "chen-huang-4" else 6e-9)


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


@pytest.mark.parametrize("name", [name for name in CASES if "scheme_mean" in CASES[name]])
def test_scheme_means(name):
    for method, means in CASES[name]["scheme_mean"].items():
        for steps, mean in means.items():
            assert bl.scheme_mean(bl.preset(name), method, steps=int(steps)) == pytest.approx(
                mean, abs=2e-8
            )


def test_scheme_means_that_have_formulas():
    assert bl.scheme_mean(problem(gbm(0.1, 0.8), 100, 2, "terminal"), "euler", 5) == pytest.approx(
        100 * 1.04**5, rel=1e-8
    )
    corridor = problem(
        {"name": "bm", "mu": 0.3, "sigma": 0.7}, 0, 1, struck("call", 0), lower=-0.5, upper=1
    )
    assert bl.scheme_mean(corridor, "euler-bridge", 3) == pytest.approx(
        bl.reference(corridor).value, abs=1e-9
    )
    # Sparre Andersen: a symmetric walk from a barrier stays on one side with this chance.
    walk = problem({"name": "bm", "mu": 0, "sigma": 1}, 1e-12, 1, lower=0)
    for method in ("euler", "exp-step"):
        assert bl.scheme_mean(walk, method, 10) == pytest.approx(
            math.comb(20, 10) / 4**10, abs=1e-8
        )


def black_scholes(mu, sigma, rate):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, value, DAYS))
        for value in (rate - mu, rate)
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, volatility)


def random_terms(seed):
    rng = np.random.default_rng(seed)
    mu, sigma, rate, lower, upper, strike = rng.uniform(
        [-0.1, 0.1, 0, 60, 103, 80], [0.1, 0.6, 0.1, 97, 160, 120]
    )
    return mu, sigma, rate, lower, upper, strike, int(rng.integers(20, 900)), rng.random(3) < 0.5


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

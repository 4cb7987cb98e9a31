"""The schemes on systems of equations, against true values and against the scalar schemes."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from cases import SYSTEMS, assert_agrees
from scipy import stats
from truths import TODAY, black_scholes

import barrierlab as bl
from barrierlab.methods import plan_for

CASES = {name: bl.Problem.from_dict(case["problem"]) for name, case in SYSTEMS.items()}
HESTON = CASES["heston-up-out-call"]
IN_A_YEAR = ql.EuropeanExercise(TODAY + 365)


def system(equations, x0, payoff="survival", correlation=0, rate=0, **barrier):
    model = {"name": "system", "equations": equations, "correlation": correlation}
    payoff = {"name": payoff} if isinstance(payoff, str) else payoff
    table = {"x0": x0, "horizon": 1, "rate": rate, "payoff": payoff, "barrier": barrier}
    return bl.Problem.from_dict({"model": model, **table})


def twins(payoff, **barrier):
    """A scalar problem, and the same with x = a + b for two correlated variables."""
    pair = ["da = (t - a)*dt + dW1", "db = -b*dt + dW2"]
    payoff = {"name": payoff} if isinstance(payoff, str) else payoff
    on = {} if payoff["name"] in ("touch", "survival") else {"on": "a + b"}
    vector = system(pair, {"a": 0.3, "b": -0.1}, payoff | on, -0.5, 0.3, on="a + b", **barrier)
    model = {"name": "custom", "drift": "t - x", "diffusion": "1"}
    table = {"x0": 0.2, "horizon": 1, "rate": 0.3, "payoff": payoff, "barrier": barrier}
    return bl.Problem.from_dict({"model": model, **table}), vector


KINDS = {
    "two-sides": twins("terminal", lower=-0.5, upper=1),
    "dates": twins({"name": "call", "strike": 0}, upper=0.8, dates=[0.3, 0.5, 1], rebate=1),
    "window": twins("survival", lower=0, watch_from=0.25, watch_to=0.75),
    "moving": twins({"name": "touch", "side": "upper"}, lower="t - 1", upper="1 - t^2"),
    "knock-in": twins({"name": "put", "strike": 1}, upper=0.9, knock="in", rebate=0.5),
    "rebate": twins("survival", lower=-0.4, rebate="2 + t"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_barrier_has_the_mean_of_the_scalar_scheme(kind):
    scalar, vector = KINDS[kind]
    for method in ["euler"] if scalar.date_times else ["euler", "euler-bridge"]:
        for options in ({}, {"extrapolate": True, "antithetic": True}):
            found = bl.estimate(vector, method, 30_000, 1, steps=6, **options)
            assert_agrees(found, bl.scheme_mean(scalar, method, 6, **options))


@pytest.mark.parametrize("kind", ["two-sides", "dates", "knock-in"])
@pytest.mark.parametrize("method", ["survival", "standard", "survival-binomial"])
def test_conditioning_keeps_the_mean_of_eulers_scheme(method, kind):
    scalar, vector = KINDS[kind]
    found = bl.estimate(vector, method, 30_000, 1, steps=6)
    assert not found.diagnostics["unbiased"]
    assert_agrees(found, bl.scheme_mean(scalar, "euler" if kind == "dates" else "euler-bridge", 6))


def test_conditioning_helps_where_survival_is_rare_and_the_boundary_is_curved():
    rare = CASES["disc"].changed("horizon", 1.5).changed("barrier.dates", 4)
    plain, survival = (
        bl.estimate(rare, name, 20_000, 1, steps=4) for name in ("euler", "survival")
    )
    assert survival.std_error < plain.std_error / 2
    assert abs(survival.value - plain.value) < 4 * math.hypot(survival.std_error, plain.std_error)


@pytest.mark.parametrize("method", ["euler-bridge", "euler-shift", "survival"])
@pytest.mark.parametrize("name", ["disc", "quadrant", "outside-barrier"])
def test_the_corrections_remove_the_missed_hits(name, method):
    assert_agrees(bl.estimate(CASES[name], method, 30_000, 1, steps=32), SYSTEMS[name]["value"])


@pytest.mark.parametrize("name", SYSTEMS)
def test_auto_matches_every_case_and_reports_noise_and_bias(name):
    found = bl.estimate(CASES[name], "auto", 10_000, 1)
    assert_agrees(found, SYSTEMS[name]["value"], found.bias_allowance)
    if CASES[name].is_system:
        assert not found.diagnostics["unbiased"]
        assert found.bias_allowance == found.diagnostics["bias_estimate"]
        assert found.interval()[1] - found.value > 1.9 * found.std_error + found.bias_allowance


def test_a_tolerance_holds_noise_and_bias_together():
    found = bl.estimate(CASES["heston-no-feller"], "auto", seed=1, tolerance=0.25)
    assert 0 < found.bias_allowance < found.interval()[1] - found.value <= 0.25
    assert_agrees(found, SYSTEMS["heston-no-feller"]["value"], found.bias_allowance)
    with pytest.raises(bl.NotApplicable, match="would take hours"):
        bl.estimate(HESTON, "auto", seed=1, tolerance=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_interval_of_auto_covers_the_true_value(name):
    runs = [bl.estimate(CASES[name], "auto", 10_000, seed).interval() for seed in range(100)]
    covered = sum(low <= SYSTEMS[name]["value"] <= high for low, high in runs)
    print(name, covered)
    assert covered >= 90


def test_auto_does_not_pass_over_a_pulse():
    pulse = system(
        ["dx = 100*exp(-((t - 0.37)/0.002)^2)*dt + v*dt", "dv = 0.1*dW"],
        {"x": 0, "v": 0},
        "terminal",
    )
    found = bl.estimate(pulse, "auto", 500, 1)
    assert_agrees(found, 0.2 * math.sqrt(math.pi), found.bias_allowance)


def test_a_payment_sees_the_branch_that_was_hit_at_its_level():
    race = CASES["race"].changed("horizon", 1)
    winner = race.changed("barrier.rebate", "(abs(a - 1) < 1e-9) + (abs(b - 1) < 1e-9)")
    paid, hit = (
        bl.estimate(case, "euler-bridge", 5_000, 1, steps=8).value
        for case in (winner, race.changed("barrier.rebate", 1))
    )
    assert paid == pytest.approx(hit)
    assert_agrees(
        bl.estimate(CASES["race"], "euler-bridge", 60_000, 1, steps=32), SYSTEMS["race"]["value"]
    )


def test_a_knock_in_rebate_reads_the_last_state():
    case = system(
        ["dx = dW1", "dy = dt + dW2"],
        {"x": 0, "y": 2},
        {"name": "survival", "cash": 0},
        upper=1,
        knock="in",
        rebate="y",
    )
    assert_agrees(bl.estimate(case, "euler-bridge", 40_000, 1, steps=2), 3 * math.erf(0.5**0.5))


def test_a_random_start_can_be_a_hit_at_time_zero():
    case = system(["dx = dW"], {"x": "uniform(0, 2)"}, "touch", upper=1)
    inside = 2 * (stats.norm.sf(1) + stats.norm.pdf(0) - stats.norm.pdf(1))
    assert_agrees(bl.estimate(case, "euler-bridge", 40_000, 1, steps=4), (1 + inside) / 2)
    exits = bl.draw_exits(case, 40_000, "euler", 1, steps=4)
    assert (exits.time == 0).mean() == pytest.approx(0.5, abs=0.01)
    known = system(["dx = dW", "dv = 0"], {"x": 1, "v": "normal(3, 1)"}, upper=1, rebate="v")
    assert_agrees(bl.estimate(known, "euler", 10_000, 1), 3)


def euler_step(problem, t, x, dt, dW):  # noqa: N803
    price, variance = x[0], np.maximum(x[1], 0)
    return [
        price + 0.03 * price * dt + np.sqrt(variance) * price * dW[0],
        x[1] + 2 * (0.04 - variance) * dt + 0.3 * np.sqrt(variance) * dW[1],
    ]


@pytest.mark.parametrize("step", ["x + mu*dt + sigma*dW", euler_step])
def test_eulers_step_as_a_user_writes_it_is_the_built_in_one(step):
    own, built_in = (
        bl.estimate(HESTON, method, 2_000, 1, steps=8, extrapolate=True).value
        for method in (bl.Scheme(step, "bridge"), "euler-bridge")
    )
    assert own == pytest.approx(built_in)


def test_a_typed_step_is_applied_to_each_variable():
    log_step = bl.Scheme("x*exp((mu/x - sigma_x^2/2)*dt + sigma_x*dW)")
    free = CASES["outside-barrier"].without_barrier()
    call = bl.Problem(model=bl.GBM(0.04, 0.3), x0=100, horizon=1, rate=0.04, payoff=bl.Call(100))
    assert_agrees(bl.estimate(free, log_step, 200_000, 1, steps=1), bl.reference(call).value)
    with pytest.raises(bl.NotApplicable, match="already holds x"):
        bl.estimate(free, bl.Scheme("x + mu*x*dt + sigma*x*dW"))


def test_a_function_of_whole_paths_gets_the_system():
    def payoffs(problem, rng, paths, steps):
        ends = problem.x0["y"] + rng.standard_normal(paths) * math.sqrt(problem.horizon)
        return ends * steps / 128

    assert_agrees(bl.estimate(CASES["disc"], payoffs, 10_000, 1), 0.4)


def test_two_assets_have_the_schemes():
    case = bl.preset("glasserman-staum-2a")
    assert_agrees(bl.estimate(case, "euler", 100_000, 1, steps=24), bl.reference(case).value)


def test_paths_extremes_and_exits_agree_with_each_other():
    disc, times, options = CASES["disc"], [0, 0.13, 0.4], {"seed": 1, "steps": 16}
    radius, x, y = (
        bl.draw_paths(disc, times, 20_000, "euler-bridge", on=on, **options)
        for on in (None, "x", "y")
    )
    np.testing.assert_allclose(radius, np.hypot(x, y))
    highest = bl.draw(disc, "maximum", 20_000, "euler-bridge", **options)
    exits = bl.draw_exits(disc, 20_000, "euler-bridge", **options)
    for unhit in (radius[0.4].notna(), highest < 1, exits.side == "none"):
        assert unhit.mean() == pytest.approx(SYSTEMS["disc"]["value"], abs=4 * 0.0034)
    ends = bl.draw(disc, "terminal", 20_000, "euler", on="y", **options)
    assert stats.kstest(ends, "norm", (0.4, 0.4**0.5)).pvalue > 1e-4
    with pytest.raises(bl.ProblemError, match=r"^on .*z"):
        bl.draw(disc, "terminal", 10, "euler", on="z")


def test_the_sides_of_exits_are_those_of_the_touch():
    exits = bl.draw_exits(CASES["varying-drift"], 40_000, "euler-bridge", 1, steps=8)
    assert (exits.side == "upper").mean() == pytest.approx(
        SYSTEMS["varying-drift"]["value"], abs=0.009
    )


@pytest.mark.parametrize(
    ("kind", "method", "scheme"),
    [
        ("two-sides", "auto", "euler-bridge"),
        ("moving", "auto", "euler-bridge"),
        ("dates", "auto", "euler"),
        ("knock-in", "euler", "euler"),
    ],
)
def test_a_derivative_on_common_noise_is_that_of_the_scalar_scheme(kind, method, scheme):
    scalar, vector = KINDS[kind]
    found = bl.estimate_derivative(vector, "x0.a", method, 40_000, 1, steps=6)
    up, down = (bl.scheme_mean(scalar.changed("x0", 0.2 + h), scheme, 6) for h in (0.01, -0.01))
    assert not found.diagnostics["unbiased"]
    assert found.std_error < 0.03
    assert_agrees(found, (up - down) / 0.02)


@pytest.mark.parametrize("method", ["euler", "auto", "survival"])
def test_a_path_that_blows_up_names_its_equation(method):
    case = system(["dx = dW", "dy = y^2*dt + x*dt"], {"x": 0, "y": 3}, "terminal")
    with pytest.raises(bl.NotApplicable, match=r"'dy = y\^2.*blows up"):
        bl.estimate(case, method, 100, 1)


def test_an_undefined_monitored_formula_is_no_silent_survival():
    case = system(["dx = dW1", "dy = dW2"], {"x": 1, "y": 0}, on="sqrt(x + y)", upper=2)
    for method in ("euler", "euler-bridge"):
        with pytest.raises(bl.NotApplicable, match=r"barrier\.on .* is undefined"):
            bl.estimate(case, method, 1000, 1)


def test_a_plan_travels_and_its_memory_is_flat_in_the_paths():
    plan = plan_for(HESTON, "mlmc-bridge")
    assert pickle.loads(pickle.dumps(plan)).cost == plan.cost
    peaks = []
    for paths in (2**17, 2**20):
        tracemalloc.start()
        bl.estimate(HESTON, "euler-bridge", paths, 1, steps=2, executor=ThreadPoolExecutor(1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def random_heston(seed):
    """A call under Heston's model, and QuantLib's Fourier price. Feller's condition may fail."""
    rng = np.random.default_rng(seed)
    low, high = [0.02, 0.5, 0.02, 0.1, -0.9, 85], [0.12, 4, 0.12, 0.8, 0.3, 115]
    v0, kappa, theta, xi, rho, strike = rng.uniform(low, high).tolist()
    market = black_scholes(0.03, 0.2, 0.03)
    curves = market.riskFreeRate(), market.dividendYield(), market.stateVariable()
    process = ql.HestonProcess(*curves, v0, kappa, theta, xi, rho)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), IN_A_YEAR)
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    equations = [
        "dS = 0.03*S*dt + sqrt(v)*S*dW1",
        f"dv = {kappa}*({theta} - v)*dt + {xi}*sqrt(v)*dW2",
    ]
    payoff = {"name": "call", "strike": strike}
    return system(equations, {"S": 100, "v": v0}, payoff, rho, 0.03), option.NPV(), 0.0


def random_asian(seed):
    """A put on the continuous average: QuantLib's formula if geometric, else its simulation."""
    rng = np.random.default_rng(seed)
    mu, sigma, rate, strike = rng.uniform([-0.05, 0.1, 0, 90], [0.1, 0.5, 0.08, 115]).tolist()
    process, put = black_scholes(mu, sigma, rate), ql.PlainVanillaPayoff(ql.Option.Put, strike)
    if seed % 2:
        option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, put, IN_A_YEAR)
        option.setPricingEngine(ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
        integral, average, slack = "dA = log(S)*dt", "exp(A/T)", 0.0
    else:  # fixings at the middles of 73 periods: the midpoint rule, whose error is of order 2
        days = [TODAY + day for day in range(2, 365, 5)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, days, put, IN_A_YEAR)
        option.setPricingEngine(
            ql.MCDiscreteArithmeticAPEngine(
                process, "pr", controlVariate=True, requiredSamples=20_000, seed=1
            )
        )
        # Whole days put each fixing half a day early, which is 0.2% of the average's deviation.
        integral, average, slack = (
            "dA = S*dt",
            "A/T",
            4 * option.errorEstimate() + 0.003 * option.NPV(),
        )
    payoff = {"name": "put", "strike": strike, "on": average}
    equations = [f"dS = {mu}*S*dt + {sigma}*S*dW", integral]
    return system(equations, {"S": 100, "A": 0}, payoff, rate=rate), option.NPV(), slack


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 12))]
)
@pytest.mark.parametrize("draw", [random_heston, random_asian])
def test_quantlib_confirms_random_options(draw, seed):
    case, price, slack = draw(seed)
    found = bl.estimate(case, "auto", 30_000, seed)
    assert_agrees(found, price, found.bias_allowance + slack)

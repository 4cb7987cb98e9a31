"""The derivative in t, against problems that are shifted in time by hand."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import barrierlab as bl
from barrierlab.formulas.tokens import replace_time
from barrierlab.perturbation.variation import variation
from barrierlab.studies.derivatives import true_derivatives

QUARTERS = (0.25, 0.5, 0.75, 1)


def option(s, barrier=None, **changes):
    """A one-year call, once the time s has passed."""
    terms = {"model": bl.GBM(0.03, 0.25), "x0": 100, "rate": 0.03, "payoff": bl.Call(100)}
    return bl.Problem(horizon=1 - s, barrier=barrier, **terms | changes)


def less(times, s):
    return [time - s for time in times]


def autocall(s):
    dates = less(QUARTERS, s) if s else 4
    barrier = bl.Barrier(upper=105, dates=dates, rebate=f"100*(1 + 0.08*(t + {s}))")
    return option(s, barrier, payoff=bl.CustomPayoff("min(x, 100)"))


def steps_on_dates(s):
    """The level and the rebate step on dates that no double holds exactly."""
    if not s:
        upper, rebate = "130 - 15*(t > 0.49) - 5*(t >= 0.7)", "3*(t > 0.49) + 2*(t >= 0.3)"
    else:
        upper, rebate = [130, 130, 110, 110], f"3*(t > {0.6 - s}) + 2"
    return option(s, bl.Barrier(upper=upper, dates=less((0.3, 0.49, 0.7, 1), s), rebate=rebate))


CASES = {
    "counted dates": lambda s: option(s, bl.Barrier(90, dates=less(QUARTERS, s) if s else 4)),
    "autocall": autocall,
    "steps on dates": steps_on_dates,
    "dividends": lambda s: option(
        s, bl.Barrier(85), dividends=bl.Dividends(less((0.1, 1), s), (3, 2))
    ),
    "window": lambda s: option(s, bl.Barrier(95, watch_from=0.2 - s, watch_to=0.6 - s)),
    "window from now": lambda s: option(s, bl.Barrier(90, watch_from=0, watch_to=0.5 - s)),
    "rate curve": lambda s: option(
        s, bl.Barrier(90, rebate=2), rate=f"0.01 + 0.08*(t + {s})" if s else "0.01 + 0.08t"
    ),
    "level in T": lambda s: option(
        s,
        bl.Barrier(f"90*exp(-0.1*({1 - s} - t))" if s else "90*exp(-0.1*(T - t))"),
        payoff=bl.Call(100 if s else "100*T"),
    ),
    "coefficients": lambda s: bl.Problem(
        model=bl.Custom(f"-x + sin(3*(t + {s}))" if s else "-x + sin(ωt)", f"0.5 + 0.2*(t + {s})"),
        x0=0,
        horizon="T" if not s else 2 - s,
        barrier=bl.Barrier(upper=1),
        payoff=bl.Survival(),
        parameters={"ω": 3, "T": 2},
    ),
    "step now": lambda s: option(s, rate=0.08 if s else "0.01 + 0.07*(t >= 0)"),
    "knock-in": lambda s: option(s, bl.Barrier(90, knock="in", dates=less(QUARTERS, s), rebate=1)),
    "start on a wall": lambda s: option(s, bl.Barrier(100, 130, reflect="lower")),
    "drift that jumps at the start": lambda s: option(
        s, model=bl.Custom("-10*sign(x - 100)", 20), barrier=bl.Barrier(80)
    ),
    "lookback": lambda s: option(s, payoff=bl.LookbackPut()),
    "two assets": lambda s: option(
        s,
        bl.Barrier(90, dates=less(QUARTERS, s) if s else 4),
        model=bl.TwoAsset(0.03, 0.25, 100, 0.02, 0.3, 0.5),
    ),
}


def by_hand(case, h=2e-3):
    """A forward difference of third order."""
    values = [bl.reference(case(k * h)).value for k in range(4)]
    return (-11 * values[0] + 18 * values[1] - 9 * values[2] + 2 * values[3]) / (6 * h)


QUICK = ("counted dates", "dividends", "window", "rate curve", "level in T", "step now")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_theta_is_the_slope_of_the_problem_shifted_by_hand(name):
    found = bl.derivative(CASES[name](0), "t")
    assert found.value == pytest.approx(by_hand(CASES[name]), rel=1e-4)
    assert found.error < 1e-4 * max(abs(found.value), bl.reference(CASES[name](0)).value)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_black_and_scholes_theta_in_any_unit_of_time(unit):
    rate, sigma = 0.03 / unit, 0.25 / math.sqrt(unit)
    call = bl.Problem(
        model=bl.GBM(rate, sigma), x0=100, horizon=unit, rate=rate, payoff=bl.Call(100)
    )
    d1 = 0.03 / 0.25 + 0.125
    theta = -12.5 * norm.pdf(d1) - 3 * math.exp(-0.03) * norm.cdf(d1 - 0.25)
    assert bl.derivative(call, "t").value == pytest.approx(theta / unit, rel=1e-6)


def test_the_greeks_theta_is_time_passing():
    theta = true_derivatives(autocall(0)).set_index("name")["true"]["Theta"]
    assert theta == pytest.approx(by_hand(autocall), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("counted dates", "auto", {}),
        ("counted dates", "survival", {}),
        ("counted dates", "euler", {"steps": 32}),
        ("counted dates", "euler", {"steps": 6}),  # which four dates cannot share equally
        ("window", "auto", {}),
        ("level in T", "auto", {}),
        ("dividends", "auto", {}),
        ("autocall", "auto", {}),
        ("dividends", "euler-bridge", {"steps": 40}),
        ("autocall", "euler", {"steps": 16}),
    ],
)
def test_an_estimate_of_theta(name, method, options):
    found = bl.estimate_derivative(CASES[name](0), "t", method, 40_000, seed=1, **options)
    true = by_hand(CASES[name])
    assert abs(found.value - true) < 4 * found.std_error < abs(true)


def test_a_step_on_a_date_stays_on_it_as_time_passes():
    later = variation(steps_on_dates(0), "t")
    for shift in np.linspace(0.001, 0.03, 30):
        problem = later.at(shift)
        assert problem.levels_at(np.array(problem.date_times))[1].tolist() == [130, 130, 110, 110]


def test_only_the_variable_t_is_replaced():
    text = replace_time("2t + tanh(σt) + x_t*t² + t1 + sqrt(t) + θt", "(u)", frozenset({"thetat"}))
    assert text == "2(u) + tanh(σ(u)) + x_t*(u)² + t1 + sqrt((u)) + θt"


def test_a_model_that_has_no_time_between_resets_says_so():
    with pytest.raises(bl.NotApplicable, match="one reset to the next"):
        bl.estimate_derivative(bl.preset("glasserman-staum-3a"), "t")

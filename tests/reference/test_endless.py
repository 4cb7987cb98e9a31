"""The mean exit time and the chance of ever hitting, for formulas in t that go on for ever."""

import math

import numpy as np
import pytest
from cases import cev, gbm, ou, problem, typed
from scipy import integrate
from scipy.stats import norm
from truths import bm

import barrierlab as bl


def ever(case):
    law = bl.exit_law(case, math.inf)
    assert law.attrs["error"] < 1e-6
    return pytest.approx(1 - law.survival[0], abs=law.attrs["error"] + 1e-12)


def mean(case, slack=0.0):
    found = bl.mean_exit_time(case)
    assert found.error < 1e-6 * found.value < math.inf
    return pytest.approx(found.value, abs=found.error + slack)


def alive(x, time, drift):
    """The density of Brownian motion from 0 that has not hit 1, by images."""
    spread, centre = math.sqrt(time), drift * time
    return norm.pdf(x, centre, spread) - math.exp(2 * drift) * norm.pdf(x, centre + 2, spread)


def over_alive(function, time, drift):
    low = min(drift * time, 0) - 12 * math.sqrt(time)
    return integrate.quad(lambda x: function(x) * alive(x, time, drift), low, 1, epsabs=1e-12)[0]


def test_a_lull_in_the_hits_is_not_their_end():
    case = problem(typed("1 - 0.02*t", "0.5"), 0.2, 1, lower=0)
    assert mean(case, 5e-7) == 79.743483
    assert ever(case) == 1


@pytest.mark.parametrize(
    ("model", "x0", "barrier", "truth"),
    [
        (bm(), 0, {"upper": "1 - 0.1*t"}, 10),
        (bm(), 0, {"lower": "-1 + t/1e6"}, 1e6),
        (bm(1), 0, {"upper": "1 + 0.9*t"}, 10),
        (typed(1, "1 + 0.5*sin(t)"), 0, {"upper": 1}, 1),
        (gbm(0.05, 0.2), 100, {"upper": "120*exp(-0.02*t)"}, math.log(1.2) / 0.05),
        (typed("0.05*x", "x/5"), 100, {"upper": "120*0.98^t"}, math.log(1.2) / 0.0502027073),
        (typed("0.1*exp(-t)", 1), 0, {"lower": -20, "upper": 30}, 20.1 * 29.9),
    ],
)
def test_means_by_wald_s_identities(model, x0, barrier, truth):
    assert mean(problem(model, x0, 1, **barrier)) == truth


@pytest.mark.parametrize(
    ("before", "after", "time"), [(0, 0.5, 3), (-1, 1, 300), (-0.1, 0.1, 5000)]
)
def test_a_step_of_the_drift_long_after_the_horizon(before, after, time):
    case = problem(typed(f"where(t > {time}, {after}, {before})", 1), 0, 1, upper=1)

    def survival(t):
        ends = (np.array([1, -1]) - before * t) / math.sqrt(t)
        return norm.cdf(ends) @ [1, -math.exp(2 * before)]

    so_far = integrate.quad(survival, 0, time, points=[time / 1000, time / 30], epsabs=1e-10)[0]
    assert mean(case) == so_far + over_alive(lambda x: (1 - x) / after, time, before)
    assert ever(case) == 1


@pytest.mark.parametrize("drift", ["0.3*tanh(t - 5)", "0.5*t/(1 + t)"])
def test_the_mean_is_the_area_under_the_survival_curve(drift):
    case, roots = problem(typed(drift, 1), 0, 1, upper=1), np.linspace(0, 22, 2001)
    roots = roots if "tanh" in drift else roots * 0.6
    area = integrate.simpson(2 * roots * bl.exit_law(case, roots**2).survival, x=roots)
    assert mean(case, 3e-6) == area


@pytest.mark.parametrize("barrier", [{"upper": 1.5}, {"lower": -1.4, "upper": 1.5}])
def test_a_slow_escape_on_a_clock_that_settles(barrier):
    # The process runs on the clock v = t + 1 - exp(-t), so the time is v - 1 + exp(-time).
    case = problem(typed("-x*(1 + exp(-t))", "0.5*sqrt(1 + exp(-t))"), 0, 1, **barrier)
    still, t = problem(ou(1, 0, 0.5), 0, 1, **barrier), np.linspace(0, 25, 1001)
    hit = 1 - bl.exit_law(still, t - np.expm1(-t)).survival
    truth = bl.mean_exit_time(still).value - 1 + integrate.simpson(np.exp(-t) * hit, x=t)
    assert mean(case) == truth
    upper = bl.exit_law(still, math.inf).upper[0]
    assert bl.exit_law(case, math.inf).upper[0] == pytest.approx(upper, abs=1e-6)


@pytest.mark.parametrize("width", [1, 1e-3])
def test_a_pulse_long_after_the_horizon_brings_the_paths_back(width):
    pulse = f"200*normpdf((t - 100)/{width})/{width}"
    case = problem(typed(f"-0.5 + {pulse}", 1), 0, 1, upper=1)
    assert ever(case) == 1  # but for 1e-50, which never hit
    assert bl.mean_exit_time(case).value == math.inf


@pytest.mark.parametrize(
    ("model", "x0", "barrier", "chance"),
    [
        (bm(), 0, {"lower": "-t - 1"}, math.exp(-2)),
        (bm(), 0, {"lower": "-1 - t", "upper": "1 + t"}, 0.2699996716773),  # Doob's wedge
        (bm(), 0, {"upper": "1 + 0.1*sin(t)"}, 1),
        (typed("exp(-t)", 1), 0, {"upper": 1}, 1),
        (typed("1 - 2*(t > 100)", 1), 0, {"upper": 1}, 1),
        (typed("-0.5 + sin(t)/2", 1), 0, {"upper": "1.5 - cos(t)/2"}, math.exp(-1)),
        (typed(0, "exp(-t)"), 0, {"upper": 1}, math.erfc(1)),
        (gbm(0.05, 0.2), 100, {"lower": "80*exp(0.01*t)"}, 0.8),
        (cev(-1, 0), 100, {"lower": -1, "upper": "125 + 500*(t < 1e-3)"}, 0.8),
    ],
)
def test_an_infinite_mean_and_the_chance_of_ever_hitting(model, x0, barrier, chance):
    case = problem(model, x0, 1, **barrier)
    assert bl.mean_exit_time(case).value == math.inf
    assert ever(case) == chance


def test_a_level_that_outruns_a_process_that_reverts():
    case = problem(ou(), 0, 1, upper="1 + 0.1*t")
    assert bl.mean_exit_time(case).value == math.inf
    assert ever(case) == 1 - bl.exit_law(case, 100).survival[0]
    capped = case.changed("barrier.upper", "min(1 + 0.1*t, 6)")
    assert ever(capped) == 1
    assert 1e14 < bl.mean_exit_time(capped).value < 1e16


def test_a_level_that_comes_within_reach_after_the_horizon():
    case = problem(gbm(0, 0.3), 1, 1, lower="0.5*(t > 2) - (t <= 2)")
    assert ever(case) == 1
    assert 2 < bl.mean_exit_time(case).value < 30


@pytest.mark.parametrize(("model", "upper"), [(bm(1), 1), (bm(), "1 - t")])
@pytest.mark.parametrize("closes", [1, 3])
def test_a_watch_that_ends_on_the_horizon_or_after_it(model, upper, closes):
    case = problem(model, 0, 1, upper=upper, watch_to=closes)
    assert bl.mean_exit_time(case).value == math.inf
    assert ever(case) == 1 - over_alive(lambda x: 1, closes, 1)
    assert bl.exit_law(case, 4).density_upper[0] == 0


def test_what_the_formulas_do_not_show_is_refused():
    with pytest.raises(bl.NotApplicable, match="do not show what becomes of them"):
        bl.mean_exit_time(problem(typed(0, "1 + t"), 0, 1, upper=1))  # it is finite

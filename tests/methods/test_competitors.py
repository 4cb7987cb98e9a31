"""Platen's step, adaptive steps, and the options that wrap any scheme."""

import math

import numpy as np
import pytest
from cases import assert_agrees, cev, gbm, ou, problem, struck, typed

import barrierlab as bl
from barrierlab.methods import plan_for
from barrierlab.runner import generator

PUT, WELL = bl.preset("gbm-up-out-put-sigma0.4"), bl.preset("casella-roberts-4")
MINE = bl.Scheme("x + mu*dt + sigma*dW + sigma*mu_x*dW*dt/2", "bridge", "mine")
FEATURES = {
    "moving-sides": bl.preset("collapsing-bounds"),
    "time": bl.preset("forced-well"),
    "wall": bl.preset("queue"),
    "window-rebate": problem(
        gbm(), 100, 1, struck("put", 100), 0.2, upper=115, rebate="9*t"
    ).changed("barrier.watch_from", 0.3),
    "dividend": PUT.changed("dividends", {"times": [PUT.horizon / 3], "amounts": [5]}),
    "knock-in-zero": problem(cev(-1), 100, 2, struck("put", 100), lower=80, knock="in", rebate=2),
}


def order(case, method, steps, **options):
    truth = bl.reference(case).value
    coarse, fine = (bl.scheme_mean(case, method, n, **options) - truth for n in (steps, 2 * steps))
    return math.log2(coarse / fine)


def test_one_platen_step_has_the_moments_of_a_second_order_taylor_step():
    case = problem(gbm(0.3, 0.5), 2, 1, "terminal")
    assert bl.scheme_mean(case, "platen", 1) == pytest.approx(2 * (1 + 0.3 + 0.3**2 / 2))


@pytest.mark.parametrize(
    ("case", "method", "expected"),
    [
        (PUT.without_barrier(), "platen", 2),
        pytest.param(
            problem(typed("-x*t", "1 + t*cos(x)/3"), 1, 1, struck("call", 1)),
            "platen",
            2,
            marks=pytest.mark.slow,
        ),
        (PUT, "platen", 0.5),
        (PUT, "platen-bridge", 1),
        (WELL, "platen-bridge", 2),
        (WELL, "euler-bridge", 1),
    ],
)
def test_extrapolation_cancels_the_order_that_the_scheme_has(case, method, expected):
    assert order(case, method, 32) == pytest.approx(expected, abs=0.2)
    truth = bl.reference(case).value
    extrapolated = bl.scheme_mean(case, method, 32, extrapolate=True)
    assert abs(extrapolated - truth) < abs(bl.scheme_mean(case, method, 64) - truth) / 4


@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize(
    "method",
    ["euler", "euler-bridge", "euler-shift", pytest.param("platen", marks=pytest.mark.slow)],
)
def test_wrapped_schemes_have_their_exact_means_on_every_feature(method, name):
    options = {"steps": 8, "extrapolate": True, "antithetic": True}
    found = bl.estimate(FEATURES[name], method, 30_000, 1, **options)
    assert_agrees(found, bl.scheme_mean(FEATURES[name], method, **options))


@pytest.mark.parametrize("method", ["exp-step", "exp-step-test", "lamperti-bridge", MINE])
def test_any_scheme_can_be_wrapped(method):
    options = {"steps": 4, "extrapolate": True, "antithetic": True}
    case = problem(ou(), 0.2, 1, "terminal", 0.3, lower=-1, upper=1.5, rebate=1)
    assert_agrees(
        bl.estimate(case, method, 60_000, 1, **options), bl.scheme_mean(case, method, **options)
    )
    below = 0.0
    for level in bl.estimate(case, "mlmc", 30_000, 1, scheme=method).diagnostics["levels"][:3]:
        mean = bl.scheme_mean(case, method, level["steps"])
        assert abs(level["mean"] - (mean - below)) < 4 * np.sqrt(level["variance"] / level["paths"])
        below = mean


def test_both_grids_share_one_brownian_path_and_a_pair_is_mirrored():
    plain, extrapolated, paired = (
        bl.estimate(PUT, "euler-bridge", 20_000, 1, steps=16, **options).std_error
        for options in ({}, {"extrapolate": True}, {"antithetic": True})
    )
    assert extrapolated < 1.1 * plain  # independent grids would give √5 times
    assert paired < 0.9 * plain / math.sqrt(2)


@pytest.mark.parametrize("name", FEATURES)
def test_adaptive_steps_reach_the_true_value_on_every_feature(name):
    case, truth = FEATURES[name], bl.reference(FEATURES[name]).value
    found = bl.estimate(case, "euler-adaptive", 10_000, 1, steps=64)
    assert_agrees(found, truth, abs(bl.scheme_mean(case, "euler-bridge", 32) - truth))


def test_adaptive_steps_have_order_one_whether_alone_or_coupled():
    case = problem({"name": "bm", "mu": 0, "sigma": 1}, 0, 1, "survival", upper=0.5)
    truth = bl.reference(case).value
    run = bl.estimate(case, "euler-adaptive", 200_000, 1, steps=16)
    assert_agrees(run, bl.scheme_mean(case, "euler", 16**2), 1e-3)
    assert run.diagnostics["steps_per_path"] < 16**2 / 4
    assert_agrees(bl.estimate(case, "euler-adaptive", 50_000, 1, steps=8, extrapolate=True), truth)


def test_second_derivatives_give_the_taylor_step_of_weak_order_two():
    taylor = bl.Scheme(
        "x + mu*dt + sigma*dW + sigma*sigma_x*(dW^2 - dt)/2 + (mu*mu_x + sigma^2*mu_xx/2)*dt^2/2"
        " + (mu_x*sigma + mu*sigma_x + sigma^2*sigma_xx/2)*dW*dt/2"
    )
    case = problem(typed("sin(x) - x", "1 + cos(x)/2"), 1, 1, struck("call", 1))
    assert order(case, taylor, 16) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("step", "name"),
    [
        ("x + mu*x*dt + sigma*x*dW", "sigma"),
        ("x*exp((mu - sigma^2/2)*dt + sigma*dW)", "sigma"),
        ("x + mu*x*dt + sigma*dW", "mu"),
    ],
)
@pytest.mark.parametrize("x0", [1, 100])
def test_the_textbook_step_is_told_that_the_coefficient_holds_x(step, name, x0):
    case, mine = problem(gbm(), x0, 1, "terminal"), bl.Scheme(step, name="mine")
    for job in (bl.estimate, bl.scheme_mean, bl.strong_error):
        with pytest.raises(bl.NotApplicable, match=f"{name} already holds x"):
            job(case, mine)
    with pytest.warns(UserWarning, match="already holds x"):
        assert set(bl.strong_error(case, ["euler", mine], 100, 4).method) == {"euler"}


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(bl.ProblemError, match="gives no draws"):
        bl.draw(PUT, "terminal", 10, "euler", antithetic=True)
    with pytest.raises(bl.ProblemError, match="scheme must be"):
        bl.estimate(PUT, "mlmc", scheme="exact")
    with pytest.raises(bl.NotApplicable, match="on dates"):
        bl.estimate(bl.preset("glasserman-staum-1a"), "mlmc", scheme="platen-bridge")


def test_states_are_recorded_at_times_off_the_grid():
    case, times = problem(gbm(0.5, 0.2), 1, 1, "terminal"), np.array([0, 0.1, 0.5, 0.77, 1])
    states, _ = plan_for(case, "lamperti", {"steps": 2}).states_at(times, generator(1), 40_000)
    assert states.mean(axis=1) == pytest.approx(np.exp(0.5 * times), rel=4 * 0.2 / 200)

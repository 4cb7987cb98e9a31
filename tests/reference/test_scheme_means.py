import math

import numpy as np
import pytest
from cases import (
    CASES,
    SINE,
    assert_agrees,
    cev,
    cir,
    gbm,
    ou,
    problem,
    struck,
    target,
    targets,
    typed,
)
from truths import ONE, bm, formula, touch

import barrierlab as bl
from barrierlab.reference import SCHEMES, scheme_exit_law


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


def test_a_steep_payoff_is_followed_into_the_schemes_tail():
    decay = 1 - 1 / 32
    variance = sum(decay ** (2 * k) for k in range(32)) / 32
    found = bl.scheme_mean(problem(ou(), 0, 1, formula("exp(12*x)")), "euler", 32)
    assert found == pytest.approx(math.exp(72 * variance), rel=1e-7)


@pytest.mark.slow
def test_a_payoff_that_outgrows_an_exponential_step_is_refused():
    with pytest.raises(bl.ProblemError):  # a step's tail falls like exp(-2x)
        bl.scheme_mean(problem(bm(), 0, 1, formula("exp(5*x)")), "exp-step", 2)


@pytest.mark.parametrize("method", SCHEMES)
def test_each_schemes_touch_matches_its_simulation(method):
    case = problem(SINE, 2, 3, touch("upper"), 0.2, lower=1.2, upper=3.2)
    mean = bl.scheme_mean(case, method, 3)
    assert_agrees(bl.estimate(case, method, paths=200_000, steps=3, seed=1), mean)


@pytest.mark.parametrize("name", [*targets("time-"), "touch-bounds-that-meet"])
def test_means_with_time_match_their_simulation(name):
    case = target(name)
    for method in ["euler"] if case.date_times else ["euler", "euler-bridge", "euler-shift"]:
        mean = bl.scheme_mean(case, method, 6)
        assert_agrees(bl.estimate(case, method, paths=100_000, steps=6, seed=2), mean)


@pytest.mark.parametrize("name", ["time-sloped", "touch-bounds-that-meet"])
def test_the_chord_test_is_exact_for_brownian_motion_between_lines(name):
    case = target(name)
    truth = bl.reference(case).value
    assert bl.scheme_mean(case, "euler-bridge", 5) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "x0", "payoff", "barrier"),
    [
        (ou(), 0.2, touch("lower"), {"lower": -1, "upper": 1.2, "rebate": 0.3}),
        (gbm(0.05, 0.6), 100, struck("put", 100), {"upper": 130, "knock": "in"}),
        (cir(sigma=0.5), 0.04, struck("call", 0.03), {"upper": 0.2}),
        (cev(-1, 0, 0.8), 100, struck("put", 90), {"upper": 180}),
        (typed("0.5/x", "1"), 0.5, "terminal", {"upper": 2}),
    ],
)
def test_a_level_in_t_that_stands_still_gives_the_same_mean(model, x0, payoff, barrier):
    still = problem(model, x0, 1, payoff, 0.1, **barrier)
    moving = still.changed("barrier.upper", f"{barrier['upper']}*{ONE}")
    for method in ("euler", "euler-bridge"):
        known = bl.scheme_mean(still, method, 8)
        assert bl.scheme_mean(moving, method, 8) == pytest.approx(known, rel=2e-6)


def test_a_hit_at_the_last_step_is_a_hit():
    case = problem(gbm(0.03, 0.2), 100, 1, struck("call", 100), lower=90, upper=125, knock="in")
    law = scheme_exit_law(case, "euler", 2)
    draws = bl.draw_exits(case, 200_000, "euler", seed=1, steps=2)
    assert law.time.tolist() == [0, 0.5, 1]
    for side in ("lower", "upper"):
        drawn = [((draws.side == side) & (draws.time <= time)).mean() for time in law.time]
        assert np.abs(drawn - law[side]).max() < 4 * math.sqrt(0.25 / 200_000)


@pytest.mark.parametrize("horizon", [1, 2])
def test_noise_that_fades_toward_zero_and_steps_in_time(horizon):
    """Euler's mean of a linear drift does not depend on the noise."""
    case = problem(typed("0.04*x", "0.3*x*(1 + (t > T/2))"), 100, horizon, "terminal")
    mean = 100 * (1 + 0.04 * horizon / 24) ** 24
    assert bl.scheme_mean(case, "euler", 24) == pytest.approx(mean, rel=1e-7)

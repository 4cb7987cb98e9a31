"""Unbiased values, derivatives and draws where walls, dividends, time and payments mix."""

import numpy as np
import pytest
from cases import assert_agrees, cev, cir, gbm, ou, problem, struck, typed
from mixed import mixed_problem

import barrierlab as bl
from barrierlab.methods import plan_for


def assert_served_without_bias(seed, paths):
    case = mixed_problem(seed)
    for run, true in (
        (bl.estimate(case, "auto", paths, seed), bl.reference(case)),
        (bl.estimate_derivative(case, "x0", paths=paths, seed=seed), bl.derivative(case, "x0")),
    ):
        assert run.diagnostics["unbiased"], case
        assert_agrees(run, true.value, true.error + 1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_a_mixed_problem_has_an_unbiased_value_and_derivative(seed):
    assert_served_without_bias(seed, 4096)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 300))
def test_so_do_many_more(seed):
    assert_served_without_bias(seed, 8192)


@pytest.mark.parametrize("method", ["poisson-steps", "poisson-qmc"])
@pytest.mark.parametrize("wall", [{}, {"lower": -1, "reflect": "lower"}], ids=["free", "wall"])
def test_the_interval_holds_a_hit_that_no_path_comes_near(wall, method):
    case = problem(ou(), 0, 1, {"name": "touch", "cash": "1 + t"}, 0.1, upper=3.5, **wall)
    run, true = bl.estimate(case, method, 2048, 1), bl.reference(case).value
    assert_agrees(run, true, slack=0)
    assert run.diagnostics["warnings"] or run.std_error < true / 50


@pytest.mark.parametrize("method", ["poisson-steps", "poisson-qmc"])
def test_a_barrier_in_a_window_is_not_taken_for_the_floor_that_follows_it(method):
    case = problem(cir(2, 0.04, 0.15), 0.04, 2, {"name": "touch"}, 0.05, lower=0.03, watch_to=1)
    run = bl.estimate(case, method, 4096, 1)
    assert "floor" in run.diagnostics
    assert_agrees(run, bl.reference(case).value)


def paying(case, times, amounts):
    return case.changed("dividends.times", times, {"dividends.amounts": amounts})


TOUCH = {"name": "touch", "cash": "1 + t"}
WALLS = {
    "the drift at the wall swings": problem(
        typed("-1 - x + 3*sin(6*t)", "0.7 + 0.2*t"), 0.2, 2, "terminal", lower=0, reflect="lower"
    ),
    "above, from a start on it": problem(
        typed("1 + 2*t", "1"), 1, 1, struck("digital-call", 0.8), upper=1, reflect="upper"
    ),
    "both": problem(
        typed("2*cos(3*t) - x", "1"), 0, 1, "terminal", lower=-1, upper=1, reflect="both"
    ),
    "opposite a moving barrier": problem(
        ou(), 0, 1, TOUCH, 0.1, lower=-0.5, upper="1.5 - 0.5*t", reflect="lower"
    ),
}


@pytest.mark.parametrize("name", WALLS)
def test_a_wall_with_time(name):
    run, true = bl.estimate(WALLS[name], "poisson-qmc", 2**14, 1), bl.reference(WALLS[name]).value
    assert run.std_error < 0.01 * max(abs(true), 0.5)
    assert_agrees(run, true, 1e-6)


DIVIDENDS = {
    "mean reversion": paying(problem(ou(), 1, 2, "terminal", lower=-4), [0.5, 2], [3, 0.5]),
    "a knock-in": paying(
        problem(gbm(), 100, 1, struck("put", 100), lower=80, knock="in"), [0.5], [9]
    ),
    "paid at the hit": paying(problem(gbm(), 100, 1, TOUCH, 0.2, lower=80), [0.5], [9]),
    "half are emptied": paying(problem(gbm(), 100, 1, struck("put", 5), upper=150), [0.5], [100]),
    "emptied, and free to leave zero": paying(
        problem(cir(2, 1, 0.3), 1, 1, "terminal"), [0.5], [1]
    ),
    "emptied and absorbed": paying(problem(cev(-1), 100, 1, struck("digital-put", 1)), [0.5], [95]),
    "with time": paying(
        problem(gbm(0.05, "0.2 + 0.2*t"), 100, 1, "terminal", lower=70), [0.5], [9]
    ),
}


@pytest.mark.parametrize("method", ["exact", "exact-rb", "poisson-steps"])
@pytest.mark.parametrize("name", DIVIDENDS)
def test_a_dividend(name, method):
    run, true = bl.estimate(DIVIDENDS[name], method, 20_000, 1), bl.reference(DIVIDENDS[name])
    assert run.diagnostics["unbiased"]
    assert_agrees(run, true.value, true.error + 1e-8)


@pytest.mark.parametrize("method", ["exact", "poisson-steps"])
@pytest.mark.parametrize("extreme", ["low", "high"])
def test_the_extreme_of_a_path_with_dividends(extreme, method):
    """Lamperti's step with the bridge is exact for Black-Scholes, and shares no code with these."""
    payoff = {"name": "custom", "formula": extreme}
    case = paying(problem(gbm(), 100, 1, payoff), [0.3, 0.6, 1], [10, 70, 5])
    run, other = (
        bl.estimate(case, method, 20_000, 1),
        bl.estimate(case, "lamperti-bridge", 20_000, 2, steps=10),
    )
    assert abs(run.value - other.value) < 4 * np.hypot(run.std_error, other.std_error)


@pytest.mark.parametrize(
    "case",
    [
        WALLS["opposite a moving barrier"],
        DIVIDENDS["paid at the hit"],
        DIVIDENDS["half are emptied"],
    ],
    ids=["wall", "varying payment", "emptied"],
)
def test_a_derivative_keeps_its_variance_as_the_bump_shrinks(case):
    coarse, fine = (
        bl.estimate_derivative(case, "x0", paths=1024, seed=1, bump=bump * (1 + case.x0))
        for bump in (1e-3, 1e-6)
    )
    assert fine.std_error == pytest.approx(coarse.std_error, rel=0.2)


@pytest.mark.parametrize(
    ("model", "x0", "level"),
    [
        (gbm(0.48, 0.07), 1, "1.3*exp(0.48*t + 0.1*sin(8*t))"),
        (ou(2, 1, 0.3), 0, "1.6 + 0.3*sin(5*t)"),
    ],
    ids=["gbm", "ou"],
)
def test_exact_steps_far_from_a_moving_barrier_leave_no_bias(model, x0, level):
    case = problem(model, x0, 4, "terminal", upper=level)
    assert plan_for(case, "poisson-steps").sampler.shortcuts
    assert_agrees(bl.estimate(case, "poisson-steps", 2**15, 1), bl.reference(case).value)

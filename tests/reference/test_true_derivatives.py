import math

import pytest
from cases import TARGETS, gbm, ou, problem, struck, target, targets, typed
from scipy.stats import norm
from truths import bm

import barrierlab as bl


def assert_slope(found, value):
    assert abs(found.value - value) <= found.error <= 2e-5 * abs(value)


@pytest.mark.parametrize("name", targets("slope-"))
def test_slope_targets(name):
    known = TARGETS[name]
    found = bl.derivative(target(name), known["field"], known["order"])
    assert found.value == pytest.approx(known["derivative"], rel=2e-6)
    assert found.error < 1e-5 * abs(found.value)
    assert "central" in found.source


@pytest.mark.parametrize(
    "model",
    [gbm("r", "v"), pytest.param(typed("r*x", "v*x"), marks=pytest.mark.slow)],
    ids=["formula", "solver"],
)
def test_the_greeks_of_black_and_scholes(model):
    table = {"model": model, "x0": 100, "horizon": 2, "rate": "r", "payoff": struck("call", 110)}
    case = bl.Problem.from_dict(table | {"parameters": {"r": 0.03, "v": 0.25}})
    spread = 0.25 * math.sqrt(2)
    d1 = (math.log(100 / 110) + 0.06) / spread + spread / 2
    bond = 110 * math.exp(-0.06) * norm.cdf(d1 - spread)
    for field, order, value in (
        ("x0", 2, norm.pdf(d1) / (100 * spread)),
        ("parameters.v", 1, 100 * norm.pdf(d1) * math.sqrt(2)),
        ("parameters.r", 1, 2 * bond),
        ("horizon", 1, 100 * norm.pdf(d1) * spread / 4 + 0.03 * bond),
    ):
        assert_slope(bl.derivative(case, field, order), value)


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-3])
def test_next_to_a_barrier_it_is_one_sided(gap):
    found = bl.derivative(problem(bm(), 1 - gap, 1, upper=1), "x0")
    assert_slope(found, -2 * norm.pdf(gap))
    assert "one-sided (from below)" in found.source


def test_at_a_fields_limit_it_is_one_sided():
    found = bl.derivative(problem(ou(kappa=0), 2, 3, "terminal"), "model.kappa")
    assert_slope(found, -6)
    assert "one-sided (from above)" in found.source


@pytest.mark.parametrize("mu", [0, 1e-9])
def test_a_number_near_zero_finds_its_own_scale(mu):
    case = problem(bm(mu), 0, 1, struck("digital-put", 1))
    assert_slope(bl.derivative(case, "model.mu", 2), -norm.pdf(1))


def test_a_parameter_of_a_moving_level():
    table = target("time-sloped").to_dict() | {"barrier": {"upper": "1 + g*t"}}
    found = bl.derivative(bl.Problem.from_dict(table | {"parameters": {"g": 0.5}}), "parameters.g")
    assert_slope(found, 2 * math.exp(-0.6) * norm.cdf(-0.4 / math.sqrt(2)))


@pytest.mark.parametrize(("field", "order"), [("model.name", 1), ("x1", 1), ("x0", 3), ("x0", 0)])
def test_a_bad_field_or_order_is_refused(field, order):
    with pytest.raises(bl.ProblemError, match=field if order == 1 else "order"):
        bl.derivative(target("exit-decision"), field, order)


def test_a_difference_does_not_carry_a_window_s_end_across_a_date():
    case = problem(gbm(), 100, 1, lower=90, dates=4, watch_from=0.49)
    found = bl.derivative(case, "barrier.watch_from")
    assert found.value == pytest.approx(0, abs=found.error)
    assert found.error < 1e-4
    assert bl.estimate_derivative(case, "barrier.watch_from", "euler", 1000, 1).value == 0

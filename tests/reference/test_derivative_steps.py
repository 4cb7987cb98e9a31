"""Derivatives in numbers of any size, and at kinks: the true ones and their estimates."""

import math

import pytest
from cases import assert_agrees, gbm, ou, struck, typed
from scipy.stats import norm
from truths import bm

import barrierlab as bl
from barrierlab.perturbation.variation import variation


def case(model, x0, horizon, payoff=None, barrier=None, **parameters):
    payoff = {"name": "custom", "formula": payoff} if isinstance(payoff, str) else payoff
    table = {"model": model, "x0": x0, "horizon": horizon, "parameters": parameters}
    return bl.Problem.from_dict(
        table | {"payoff": payoff or {"name": "survival"}, "barrier": barrier or {}}
    )


FAR = case(ou(1, 37, 0.2), 37, 5, barrier={"lower": 36.6, "upper": 37.3})
SPOT = case(gbm(0, 0.06), "S0", 1 / 365, "(x > 1.1)*(x < 1.105)", S0=1.1)
ABOVE = struck("digital-call", 0.5)
PULSE = typed("normpdf((t - c)/w)/w", 1)  # it adds ndtr((T - c)/w) to the end value
KICK = norm.pdf(norm.cdf(1) - 0.5) * norm.pdf(1)
TWO = {"name": "two-asset", "mu": 0, "sigma": 0.2, "other_x0": 100, "other_mu": 0}
TWO |= {"other_sigma": 0.01, "correlation": 0.3}

SLOPES = {
    "a mean of 37": (FAR, "model.theta", 1, -1.926629),
    "a spot by name": (SPOT, "parameters.S0", 1, 74.86478),
    "a level by name": (
        case(bm(), 1e6, 1, barrier={"upper": "B"}, B=1e6 + 1),
        "parameters.B",
        2,
        -2 * norm.pdf(1),
    ),
    "a strike by name": (
        case(bm(0, 1e-3), 500, 1, "(x > K)", K=500.001),
        "parameters.K",
        1,
        -1e3 * norm.pdf(1),
    ),
    "a steep drift": (
        case(bm(1e4), 0, 1, struck("digital-call", 1e4 + 1)),
        "model.mu",
        2,
        norm.pdf(1),
    ),
    "the horizon, with a steep drift": (
        case(bm(1e4), 0, 1, struck("digital-call", 1e4)),
        "horizon",
        1,
        1e4 * norm.pdf(0),
    ),
    "zero, with tiny noise": (
        case(bm(0, 1e-7), 0, 1, struck("digital-call", 1e-7)),
        "model.mu",
        1,
        1e7 * norm.pdf(1),
    ),
    "zero, with huge noise": (
        case(bm(0, 1e7), 0, 1, struck("digital-call", 1e7)),
        "model.mu",
        2,
        1e-14 * norm.pdf(1),
    ),
    "a tiny number": (case(bm(1e-30), 0, 1, ABOVE), "model.mu", 1, norm.pdf(0.5)),
    "a boundary layer": (
        case(bm(1e4), 1e-4, 1, barrier={"lower": 0}),
        "x0",
        1,
        2e4 * math.exp(-2),
    ),
    "a year as an origin": (
        case(bm(), 0, "end - 2026", barrier={"upper": 1}, end=2027),
        "parameters.end",
        1,
        -norm.pdf(1),
    ),
    "a window's end": (
        case(bm(), 0, 2, barrier={"upper": 1, "watch_to": "end - 2026"}, end=2027),
        "parameters.end",
        1,
        -norm.pdf(1),
    ),
    "a pulse's position": (
        case(PULSE, 0, 1, ABOVE, c=0.99, w=0.01),
        "parameters.c",
        1,
        -100 * KICK,
    ),
    "a pulse's width": (case(PULSE, 0, 1, ABOVE, c=0.99, w=0.01), "parameters.w", 1, -100 * KICK),
    "the paying asset": (
        case(TWO, 50, 0.01, struck("digital-call", 100)),
        "model.other_x0",
        1,
        10 * norm.pdf(5e-4),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("pulse" in name)) for name in SLOPES]
)
def test_the_step_follows_the_problem_and_not_the_number(name):
    problem, field, order, truth = SLOPES[name]
    found = bl.derivative(problem, field, order)
    assert abs(found.value - truth) <= found.error + 3e-7 * abs(truth)  # two have seven digits
    assert found.error < 1e-4 * abs(truth)
    run = bl.estimate_derivative(problem, field, "auto", 4096, 1, order)
    assert_agrees(run, truth, 3e-7 * abs(truth))
    assert run.std_error < abs(truth) / 5


@pytest.mark.parametrize("width", [1e-2, 1e-5])
@pytest.mark.parametrize("field", ["parameters.c", "parameters.w"])
def test_a_pulse_moves_by_a_part_of_its_width(field, width):
    problem = case(PULSE, 0, 1, ABOVE, c=1 - width, w=width)
    assert width / 100 < variation(problem, field).step < width


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a mean of 37", "a spot by name"])
def test_the_interval_covers(name):
    problem, field, _, truth = SLOPES[name]
    runs = (bl.estimate_derivative(problem, field, "auto", 1024, seed) for seed in range(200))
    assert sum(low <= truth <= high for low, high in (run.interval() for run in runs)) >= 178


KINKS = {  # with the derivatives from below and from above
    "the horizon on the window's end": (
        case(bm(), 0, 1, barrier={"upper": 1, "watch_to": 1}),
        "horizon",
        -norm.pdf(1),
        0,
    ),
    "the window's end on the horizon": (
        case(bm(), 0, 1, barrier={"upper": 1, "watch_to": "end"}, end=1),
        "parameters.end",
        -norm.pdf(1),
        0,
    ),
    "a step of the drift on the horizon": (
        case(typed("1 + 2*(t > 1)", 1), 0, 1, {"name": "terminal"}),
        "horizon",
        1,
        3,
    ),
    "two steps at once": (
        case(typed("(t > a)*(t < 0.5)", 1), 0, 1, {"name": "terminal"}, a=0.5),
        "parameters.a",
        -1,
        0,
    ),
    "a kink in a parameter": (
        case(bm("b"), 0, 1, {"name": "terminal"}, a=2, b="max(a, 3*a - 4)"),
        "parameters.a",
        1,
        3,
    ),
    "two breaks of a payoff": (
        case(bm(), 0, 1, "(x > a)*(x < 1)", a=1),
        "parameters.a",
        -norm.pdf(1),
        0,
    ),
}


@pytest.mark.parametrize(("problem", "field", "below", "above"), KINKS.values(), ids=KINKS)
def test_a_kink_gives_one_side_and_tells_the_other(problem, field, below, above):
    found = bl.derivative(problem, field)
    assert found.source.startswith("one-sided (from below)")
    assert abs(found.value - below) <= found.error < 1e-4
    assert float(found.source.rpartition("other side it is ")[2]) == pytest.approx(above, abs=1e-4)
    run = bl.estimate_derivative(problem, field, "auto", 4096, 1)
    assert_agrees(run, below)
    assert "one-sided (from below)" in run.diagnostics["notes"][0]
    assert "kink" in run.diagnostics["notes"][1]


def test_a_kink_that_no_switch_shows_is_found_from_the_values():
    problem = case(bm("sqrt(a^2) + 2*a"), 0, 1, {"name": "terminal"}, a=0)
    found = bl.derivative(problem, "parameters.a")
    assert found.value == pytest.approx(1, abs=found.error)
    assert found.source.endswith("on the other side it is 3")


def test_a_second_derivative_does_not_average_its_sides():
    problem = case(bm("max(a, 0)^2"), 0, 1, {"name": "terminal"}, a=0)
    found = bl.derivative(problem, "parameters.a", 2)
    assert found.value == pytest.approx(0, abs=found.error)
    assert found.source.endswith("on the other side it is 2")


def test_a_window_that_opens_on_a_date_keeps_that_date():
    problem = case(bm(), 0, 1, barrier={"upper": 1, "dates": 4, "watch_from": 0.5})
    found = bl.derivative(problem, "barrier.watch_from")
    assert found.value == pytest.approx(0, abs=found.error)
    assert "the value jumps" in found.source


def test_an_infinite_slope_is_refused():
    problem = case(bm(), 0, 1, struck("digital-put", 1), {"upper": 1, "dates": [1]})
    with pytest.raises(bl.NotApplicable, match="no finite derivative in horizon"):
        bl.derivative(problem, "horizon")


def test_half_powers_beside_a_kink_are_within_the_error():
    # After the last date the call gains the mass under the barrier that diffuses past its strike.
    problem = case(bm(), 0, 1, struck("call", 1), {"upper": 1, "dates": [1]})
    found = bl.derivative(problem, "horizon")
    assert abs(found.value - norm.pdf(1) / 4) <= found.error < 1e-3


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_near_an_infinite_slope_the_error_holds(gap):
    problem = case(bm(), 0, 1 + gap, struck("digital-put", 0), {"upper": 0, "dates": [1]})
    found = bl.derivative(problem, "horizon")  # of 1/4 + asin(sqrt(1/T))/(2 pi)
    truth = -1 / (4 * math.pi * (1 + gap) * math.sqrt(gap))
    assert abs(found.value - truth) <= found.error < 1e-2 * abs(truth)

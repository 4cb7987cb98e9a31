"""The quicker ways to a true value agree with the plain ones, within the errors that they state."""

import numpy as np
import pytest
from cases import cev, gbm, ou, problem, struck, typed
from scipy import special

import barrierlab as bl
from barrierlab.reference import derivatives
from barrierlab.reference.contracts import true_value
from barrierlab.reference.forward import valuation
from barrierlab.reference.forward.dates import one_mesh
from barrierlab.reference.forward.solver import ForwardProblem
from barrierlab.reference.starts import at_starts

PUT = problem(gbm(), 50, 0.75, struck("put", 55), 0.05, lower=42, dates=39)
PRESETS = (
    "black-cox",
    "well-escape",
    "collapsing-bounds",
    "autocallable",
    "dividend-share",
    "queue",
)
CASES = {name: bl.preset(name) for name in PRESETS} | {
    "put": PUT,
    "knock-in": PUT.changed("barrier.knock", "in", {"barrier.rebate": 1}),
    "window": PUT.changed("barrier.dates", None, {"barrier.watch_from": 0.2, "barrier.rebate": 2}),
}


def assert_same(first, second):
    assert abs(first.value - second.value) <= first.error + second.error


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_one_solve_holds_every_start_with_its_delta_and_gamma(case, monkeypatch):
    starts = tuple(case.x0 + 0.1 * max(abs(case.x0), 1) * np.linspace(-1, 1, 21))
    found = at_starts(case, starts)
    monkeypatch.setattr(derivatives, "at_starts", lambda *_: None)
    for place in (0, 20):
        truth = bl.reference(case.changed("x0", starts[place]))
        assert_same(bl.Reference(found.values[0, place], found.errors[0, place], ""), truth)
    for order in (1,) if case.date_times else (1, 2):
        own = bl.Reference(found.values[order, 10], found.errors[order, 10], "")
        assert_same(own, bl.derivative(case, "x0", order))


@pytest.mark.parametrize(
    "case",
    [
        problem(cev(-0.5), 100, 1, struck("call", 100), lower=80),  # its level follows the start
        problem(ou(), 0.2, 1, upper="x0 + 1"),
        problem(typed("x0 - x", "1"), 0.2, 1, upper=2),
        problem(ou(), 0.2, "1 + x0", upper=2),
    ],
)
def test_a_problem_that_uses_its_start_elsewhere_is_solved_for_each(case):
    starts = list(case.x0 * np.linspace(0.9, 1.1, 5))
    for x, value in bl.sweep(case, "x0", starts, []).attrs["reference"]:
        assert value == pytest.approx(bl.reference(case.changed("x0", x)).value, rel=1e-7)
    h = 1e-3 * case.x0
    low, high = (bl.reference(case.changed("x0", case.x0 + k * h)).value for k in (-1, 1))
    assert bl.derivative(case, "x0").value == pytest.approx((high - low) / (2 * h), 1e-3, 1e-4)


@pytest.mark.parametrize(
    "case",
    [
        problem(
            typed("2*(100 - x)", "(0.2 + 0.1*exp(-t))*x"),
            100,
            1,
            struck("call", 100),
            lower=85,
            dates=17,
        ),
        problem(gbm(), 100, 1, "touch", 0.1, lower="80*exp(0.1*t)", upper="130 + 10*t", dates=24),
        PUT.changed(
            "dividends.times", [0.2, 0.5], {"dividends.amounts": [2, 1], "barrier.dates": 18}
        ),
        problem(ou(), 0.3, 1, "terminal", lower=0, reflect="lower", upper="1.5 - t/2", dates=20),
        problem(
            gbm(sigma="0.2 + 0.1*(t > 0.33)"),
            100,
            1,
            "terminal",
            upper=120,
            dates=20,
            watch_to=0.96,
        ),
    ],
)
def test_many_dates_on_one_mesh_agree_with_a_mesh_for_each(case, monkeypatch):
    assert one_mesh(ForwardProblem.of(case))
    quick = bl.reference(case)
    monkeypatch.setattr(valuation, "one_mesh", lambda forward: None)
    assert_same(quick, true_value.__wrapped__(case))
    assert quick.error < 1e-6 * max(quick.value, 1)


def test_a_pulse_between_two_dates_is_not_passed_over():
    drift = "exp(-((t - 0.51)/0.002)^2)/(0.002*sqrt(pi))"
    case = problem(typed(drift, "1"), 0, 1, struck("digital-call", 0), upper=40, dates=20)
    assert bl.reference(case).value == pytest.approx(special.ndtr(1), abs=1e-7)


@pytest.mark.parametrize("name", ["collapsing-bounds", "forced-well", "queue", "step-barrier"])
def test_a_tolerance_is_met(name):
    case = bl.preset(name)
    times = np.linspace(0, case.horizon, 40)
    truth, law = bl.reference(case), bl.exit_law(case, times)
    for tolerance in (1e-2, 1e-3, 1e-5):
        found = bl.reference(case, tolerance=tolerance)
        assert abs(found.value - truth.value) <= found.error + truth.error
        assert found.error <= tolerance
        gaps = (bl.exit_law(case, times, tolerance=tolerance) - law).abs().max()
        assert (gaps <= tolerance * np.maximum(law.max(), 1)).all()


@pytest.mark.parametrize(
    "case",
    [
        bl.Problem(
            model=bl.BM(-0.64, 0.53), x0=1, horizon=1.14, rate=0.01, payoff=bl.Terminal(),
            barrier=bl.Barrier("0.87 - 0.08*(t > 0.57)"), dividends=bl.Dividends([0.456], [0.06]),
        ),
        bl.Problem(
            model=bl.Logistic(0.44, 1.2, 0.25), x0=1, horizon=1.79, rate=0.06, payoff=bl.Call(0.86),
            barrier=bl.Barrier(0.7, "1.45*exp(0.05*t)", rebate=0.01, watch_from=0.537),
        ),
    ],
)  # fmt: skip
def test_two_rough_resolutions_that_agree_by_chance_still_cover_the_truth(case):
    assert_same(bl.reference(case, tolerance=1e-3), bl.reference(case))


@pytest.mark.parametrize(
    ("barrier", "amount"),
    [(bl.Barrier(upper=130, dates=20), 12), (bl.Barrier(0, 140, dates=20), 1.5)],
)
def test_dividends_that_could_empty_a_share_keep_one_mesh(barrier, amount, monkeypatch):
    case = bl.Problem(
        model=bl.GBM(0.05, 0.4), x0=100, horizon=1, payoff=bl.Put(100), barrier=barrier,
        dividends=bl.Dividends([0.125, 0.25, 0.625, 1], [amount] * 4),
    )  # fmt: skip
    assert one_mesh(ForwardProblem.of(case))
    found = bl.reference(case)
    monkeypatch.setattr(valuation, "one_mesh", lambda _: None)
    assert_same(found, true_value.__wrapped__(case))
    assert found.error < 1e-6 * found.value


@pytest.mark.parametrize("bad", [0, -1, "soon", float("nan")])
def test_a_bad_tolerance_is_named(bad):
    with pytest.raises(bl.ProblemError, match="tolerance"):
        bl.exit_law(PUT, 1, tolerance=bad)


@pytest.mark.parametrize("key", ["model.sigma", "horizon", "barrier.lower"])
def test_the_quick_derivative_is_within_its_error(key):
    assert_same(derivatives.quick_derivative(PUT, key), bl.derivative(PUT, key))


def test_the_smooth_pilot_is_not_content_with_steps_that_no_path_survives():
    neuron = problem(typed("-x + 0.7 + 0.3*sin(2*pi*t)", "0.15"), 0, 8, upper=1)
    found = bl.estimate_derivative(neuron, "barrier.upper", paths=1000, seed=1)
    truth = derivatives.quick_derivative(neuron, "barrier.upper").value
    assert abs(found.value - truth) < 4 * found.std_error < truth


def test_so_is_the_quick_gamma(monkeypatch):
    truth = bl.derivative(PUT, "x0", 2)
    monkeypatch.setattr(derivatives, "at_starts", lambda *_: None)
    monkeypatch.setattr(derivatives, "derivative", None)
    assert_same(derivatives.quick_derivative(PUT, "x0", 2), truth)


def test_starts_on_both_sides_of_a_singular_point_are_solved_for_each():
    bessel = problem(typed("0.5/x", "1"), 0.3, 0.5, upper=1)
    curve = dict(bl.sweep(bessel, "x0", [-0.5, 0.1, 0.3, 0.5, 0.7], []).attrs["reference"])
    assert curve[0.5] == pytest.approx(bl.reference(bessel.changed("x0", 0.5)).value)

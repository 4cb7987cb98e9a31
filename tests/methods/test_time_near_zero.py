"""Problems with time whose paths come near a point where the diffusion vanishes."""

import pytest
from cases import assert_agrees, cev, cir, problem, struck, typed

import barrierlab as bl

CASES = {
    "a rising cap": problem(cir(), 0.06, 1, upper="0.09 + 0.02*t"),
    "a rising mean": problem(typed("0.5*(0.06 + 0.02*t - x)", "0.15*sqrt(x)"), 0.06, 1, upper=0.09),
    "a window": problem(cir(), 0.06, 1, "terminal", upper=0.09, watch_from=0.5),
}
SKEW = problem(cev(-0.5), 100, 1, struck("put", 100), upper="130 + 30*t")


@pytest.mark.parametrize("name", CASES)
def test_exact_simulation_goes_all_the_way_down(name):
    run = bl.estimate(CASES[name], "exact-rb", 10_000, 1)
    assert run.diagnostics["unbiased"]
    assert_agrees(run, bl.reference(CASES[name]).value)


@pytest.mark.parametrize("method", ["poisson", "poisson-qmc"])
@pytest.mark.parametrize("case", [*CASES.values(), SKEW])
def test_the_poisson_kernel_stops_at_a_floor_and_says_so(case, method):
    run = bl.estimate(case, method, 16_384, 1)
    assert not run.diagnostics["unbiased"] and 0 < run.diagnostics["floor_chance"] <= 1e-6
    assert_agrees(run, bl.reference(case).value)


def test_auto_prefers_that_floor_to_a_scheme():
    run = bl.estimate(SKEW, "auto", 2048, 1)
    assert run.method == "poisson-qmc" and "No unbiased" in run.diagnostics["warnings"][0]


def test_a_derivative_holds_the_floor_still():
    run = bl.estimate_derivative(SKEW, "model.sigma", "auto", 8192, 1)
    assert_agrees(run, bl.derivative(SKEW, "model.sigma").value)


def test_a_far_barrier_is_no_floor():
    case = problem({"name": "bm", "mu": 0, "sigma": 1}, 0, 1, lower="-6 - t", upper="1 + t")
    assert bl.estimate(case, "poisson-qmc", 1024, 1).diagnostics["unbiased"]

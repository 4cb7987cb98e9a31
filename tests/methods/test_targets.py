"""Every method on the shared targets: problems that once went wrong, users' own, and touches."""

import math

import pytest
from cases import (
    TARGETS,
    assert_agrees,
    assert_each_method_agrees,
    cir,
    ou,
    problem,
    struck,
    target,
    targets,
)
from scipy import stats
from truths import bm, formula

import barrierlab as bl
from barrierlab.methods import METHODS
from barrierlab.methods.poisson.checks import transform_for_weights
from barrierlab.methods.poisson.importance.fitting import fit_end_density

STEPPING = {"euler", "euler-bridge", "euler-shift", "exp-step", "exp-step-test"}
EXACT = {"exact", "exact-rb"}


def agreeing(name, **more):
    known = TARGETS[name]
    slack = known.get("tolerance", 2e-8)
    return set(assert_each_method_agrees(target(name), known["value"], slack, **more))


def test_a_sine_with_no_amplitude_is_brownian_motion():
    assert agreeing("wrong-sine-without-drift") == set(METHODS)


@pytest.mark.parametrize("name", targets("own-"))
def test_own_problems(name):
    at_a_natural_boundary = name in ("own-wright-fisher", "own-bessel-2")
    assert agreeing(name) >= (STEPPING if at_a_natural_boundary else STEPPING | EXACT)


@pytest.mark.parametrize("name", targets("touch-"))
def test_touches(name):
    assert agreeing(name) >= {"euler", "euler-bridge", "euler-shift", *EXACT}


def test_a_drift_that_explodes_is_served_or_refused():
    assert agreeing("stall-spiking-neuron", paths=4096) >= {"euler", "euler-bridge"}


@pytest.mark.parametrize("name", targets("wrong-steep"))
def test_a_steep_payoff_is_right_or_warned_of(name):
    case, truth = target(name), TARGETS[name]["value"]
    for method in (name for name, reason in bl.applicability(case).items() if not reason):
        found = bl.estimate(case, method, 8192, 1)
        if not found.diagnostics["warnings"]:
            assert_agrees(found, truth, 1e-8 * truth)
    guided = bl.estimate(case, "poisson-qmc", 2**16, 1)
    assert_agrees(guided, truth, 1e-8 * truth)
    assert guided.std_error < 1e-3 * truth


@pytest.mark.parametrize("level", [6, 7, 9])
def test_the_guide_reaches_a_payment_beyond_a_stretch_that_pays_nothing(level):
    case = problem(bm(), 0, 1, formula(f"(x < 0) + exp({level}^2/2)*(x > {level})"))
    truth = 0.5 + math.exp(level**2 / 2) * stats.norm.sf(level)
    found = bl.estimate(case, "poisson-qmc", 2**14, 1)
    assert_agrees(found, truth)
    assert found.std_error < 1e-3


@pytest.mark.parametrize("name", ["call", "put"])
def test_the_guide_spans_every_end_that_a_path_can_have_even_if_it_pays_nothing(name):
    case = problem(bm(), 0, 1, struck(name, 0))
    edges = fit_end_density(case, transform_for_weights(case)).edges
    assert stats.norm.cdf(edges[0]) + stats.norm.sf(edges[-1]) < 1e-18


def test_a_biased_run_with_no_noise_is_not_certain():
    case = problem(ou(), 0, 1, upper=1, dates=1).changed("model", {"name": "sine"})
    found = bl.estimate(case, "survival", 1000, 1, steps=1)
    assert found.value == pytest.approx(stats.norm.cdf(1))
    assert abs(found.value - bl.reference(case).value) > 0.01
    assert not found.diagnostics["unbiased"]
    assert found.std_error > 0
    assert "bias" in found.diagnostics["warnings"][0]


@pytest.mark.parametrize("method", ["poisson", "poisson-stratified", "poisson-qmc"])
@pytest.mark.parametrize(("sigma", "biased"), [(0.12, True), (0.03, False)])
def test_a_floor_that_paths_can_reach_is_called_a_bias(method, sigma, biased):
    found = bl.estimate(problem(cir(sigma=sigma), 0.06, 1, upper=0.08), method, 1024, 1)
    assert found.diagnostics["unbiased"] != biased
    assert ("a bias" in " ".join(found.diagnostics["notes"])) == biased

import numpy as np
import pytest
from cases import CASES, SINE, assert_agrees, cir, gbm, ou, problem, struck, typed

import barrierlab as bl
from barrierlab.methods.sobol import scrambled_nets


@pytest.mark.parametrize("method", ["poisson", "poisson-stratified"])
@pytest.mark.parametrize("name", [f"chen-huang-{k}" for k in range(1, 6)])
def test_chen_and_huang(method, name):
    found = bl.estimate(bl.preset(name), method, 10**6, 1)
    assert_agrees(found, CASES[name]["value"])
    assert 10**5 < found.diagnostics["effective_sample_size"] < 10**6


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in CASES
        if "staum" not in name and not name.startswith(("edge-c", "edge-starts"))
    ],
)
def test_guided_sobol_is_unbiased_at_its_own_small_error(name):
    found = bl.estimate(bl.preset(name), "poisson-qmc", 2**17, 1)
    assert_agrees(found, CASES[name]["value"], 1e-7)
    assert found.degrees_of_freedom == found.diagnostics["scrambles"] - 1 >= 31


def test_guided_sobol_has_far_less_variance_than_exact_simulation():
    case = bl.preset("chen-huang-5")
    exact, guided = (
        bl.estimate(case, method, 2**16, 1).std_error for method in ("exact-rb", "poisson-qmc")
    )
    assert exact > 10 * guided


def test_scrambled_nets_keep_their_balance():
    first, second = scrambled_nets(2, 8, 3, np.random.default_rng(1)).reshape(2, 3, 256)
    for x, y in zip(first, second, strict=True):
        for columns in (1, 4, 16, 256):
            assert np.unique(np.floor(x * columns) * 256 + np.floor(y * 256 / columns)).size == 256


@pytest.mark.parametrize("method", ["poisson-stratified", "poisson-qmc"])
def test_the_standard_error_matches_the_spread_over_seeds(method):
    runs = [bl.estimate(bl.preset("chen-huang-1"), method, 5000, seed) for seed in range(300)]
    spread, claimed = (
        np.std([run.value for run in runs]),
        np.sqrt(np.mean([run.std_error**2 for run in runs])),
    )
    assert spread / claimed == pytest.approx(1, abs=4 / np.sqrt(2 * 300))
    assert claimed < bl.estimate(bl.preset("chen-huang-1"), "poisson", 5000, 1).std_error / 2


@pytest.mark.parametrize("intensity", [0.5, 20])
def test_any_intensity_is_unbiased(intensity):
    found = bl.estimate(bl.preset("chen-huang-5"), "poisson", 200_000, 1, intensity=intensity)
    assert_agrees(found, CASES["chen-huang-5"]["value"])
    assert found.diagnostics["intensity"] == intensity


def test_the_floor_under_cir_is_stated():
    found = bl.estimate(bl.preset("chen-huang-4"), "poisson", 1000, 1)
    assert "floor" in found.diagnostics["notes"][0]
    below = 1 - bl.reference(problem(cir(), 0.06, 1, lower=found.diagnostics["floor"])).value
    assert below <= found.diagnostics["floor_chance"] <= 1e-6


@pytest.mark.parametrize(
    "case",
    [
        problem(gbm(0.1, 0.02), 100, 1, struck("call", 110), upper=113),
        bl.preset("double-well-escape"),
        problem(ou(0.3, 10), 0, 1, "terminal", upper=3.5),
    ],
)
def test_strong_drifts_and_steep_phi(case):
    assert_agrees(bl.estimate(case, "poisson", 200_000, 1), bl.reference(case).value)


def test_heavy_weights_are_warned_of_or_refused():
    found = bl.estimate(bl.preset("casella-roberts-1"), "poisson", 20_000, 1, intensity=0.1)
    assert "heavy-tailed" in found.diagnostics["warnings"][0]
    reasons = bl.applicability(problem(SINE, 0, 60, "terminal", upper=30))
    assert "huge weights" in reasons["poisson"]
    assert "reach zero" in bl.applicability(bl.preset("edge-cir-touches-zero"))["poisson"]


def test_a_typed_model_s_table_ends_on_its_barrier_whatever_the_rounding():
    model = typed("1.575 - sin(x)", "0.604*(1 + 0.3*sin(x))")
    for upper in (0.71257, 0.75, 0.8, 0.9, 1.1):
        case = problem(model, 0.695, 0.5, upper=upper)
        assert_agrees(bl.estimate(case, "poisson-qmc", 4096, 1), bl.reference(case).value)


@pytest.mark.parametrize("dates", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "case",
    [
        problem(gbm(), 100, 1, struck("put", 110), lower=84.3, knock="in"),
        problem(ou(), 0, 1, lower=-0.63, upper=0.87, knock="in"),
        problem(SINE, 0, 1, struck("put", 1), lower="-0.7 - 0.2*t", knock="in"),
    ],
    ids=["gbm", "corridor", "moving"],
)
def test_the_guide_draws_hits_right_up_to_a_date_s_level(case, dates):
    case = case.changed("barrier.dates", dates)
    found, truth = bl.estimate(case, "poisson-qmc", 8192, 1), bl.reference(case).value
    assert_agrees(found, truth)
    assert found.std_error < 0.01 * truth


def test_a_narrow_well_at_the_end_of_a_long_range_is_not_taken_for_a_steep_payoff():
    case = problem(typed("x^2 - 0.2", "0.5"), -1, 10, upper=20)
    assert_agrees(bl.estimate(case, "poisson-qmc", 8192, 1), bl.reference(case).value)


@pytest.mark.parametrize("drift", ["-x", "sin(t) - x"])
def test_a_payoff_beyond_a_typed_model_s_table_is_refused(drift):
    case = problem(typed(drift, "1"), 0, 1, {"name": "custom", "formula": "exp(15*x)"})
    with pytest.raises(bl.NotApplicable, match="no table reaches"):
        bl.estimate(case, "poisson-qmc", 1024, 1)

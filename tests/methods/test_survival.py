import math

import pytest
from cases import CASES, assert_agrees, cev, gbm, ou, problem, struck

import barrierlab as bl

FAMILY = ["standard", "survival", "survival-partial", "survival-binomial", "survival-negbinomial"]
SWAPTION = bl.preset("glasserman-staum-3a")


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize("name", ["1a", "1b-binary", "1c-binary-63", "1d-12", "2a", "2b-binary"])
def test_the_papers_examples(method, name):
    case = bl.preset(f"glasserman-staum-{name}")
    found = bl.estimate(case, method, 20_000 if method == "survival-negbinomial" else 100_000, 1)
    assert found.diagnostics["transitions"] == "exact"
    assert_agrees(found, bl.reference(case).value)


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize(
    "barrier", [{"lower": 900, "rebate": 5}, {"lower": 900, "upper": 1200, "knock": "in"}]
)
def test_two_assets_watched_continuously(method, barrier):
    case = bl.preset("glasserman-staum-2a").changed("barrier", barrier).changed("rate", 0.8)
    assert_agrees(bl.estimate(case, method, 100_000, 2), bl.reference(case).value)


def test_one_date_leaves_no_noise():
    found = bl.estimate(bl.preset("glasserman-staum-1d-1"), "survival", 1000, 1)
    assert (found.value, found.std_error) == pytest.approx(
        (CASES["glasserman-staum-1d-1"]["value"], 0), abs=1e-8
    )


def test_the_result_says_when_steps_are_euler():
    found = bl.estimate(problem(ou(), 0, 1, upper=1), "survival", 100, 1)
    assert (found.diagnostics["transitions"], found.diagnostics["unbiased"]) == (
        "Euler steps",
        False,
    )


@pytest.mark.parametrize(
    "case",
    [
        problem(gbm(), 100, 1, struck("call", 100), lower=100 - 1e-7),
        problem(gbm(), 100, 1, struck("call", 100), lower=95, upper=108),
        problem(cev(-1, sigma=0.6), 100, 3, struck("put", 60), upper=30, dates=2),
        bl.preset("edge-cir-touches-zero").changed("barrier", {"lower": 0.15, "dates": 2}),
    ],
)
def test_conditioning_resolves_very_rare_survival(case):
    found, truth = bl.estimate(case, "survival", 20_000, 3), bl.reference(case)
    assert_agrees(found, truth.value, truth.error)
    assert found.std_error < 0.1 * truth.value


def test_libor_reprices_its_bond_its_swap_and_a_caplet():
    free = SWAPTION.without_barrier()
    assert_agrees(
        bl.estimate(free.changed("payoff", {"name": "survival"}), "standard", 400_000, 1), 1.025**-4
    )
    assert_agrees(
        bl.estimate(free.changed("payoff", {"name": "terminal"}), "standard", 400_000, 1),
        1.025**-4 - 1.025**-8,
    )
    black = 0.5 * 1.025**-5 * 0.05 * math.erf(0.3 * math.sqrt(2) / 2 / math.sqrt(2))
    assert_agrees(bl.estimate(free.changed("model.tenor", 0.5), "standard", 400_000, 1), black)


@pytest.mark.parametrize("method", FAMILY[1:])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"knock": "in", "rebate": 0.01},
        {"rebate": 0.01},
        {"rebate": 0.01, "rebate_at": "expiry"},
    ],
)
def test_libor_estimators_agree_with_the_standard_one(method, terms):
    case = SWAPTION.changed("barrier", SWAPTION.to_dict()["barrier"] | terms)
    found, standard = (
        bl.estimate(case, method, 30_000, 1),
        bl.estimate(case, "standard", 200_000, 2),
    )
    assert abs(found.value - standard.value) < 4 * math.hypot(found.std_error, standard.std_error)


def test_a_barrier_on_the_swap_rate_needs_estimated_chances():
    # With one period left the swap rate at expiry is the current rate, so the two watches agree.
    last = SWAPTION.changed("model.tenor", 0.5, {"model.watch_from": 2})
    on_swap = last.changed("model.watch", "swap")
    assert "no usable formula" in bl.applicability(on_swap)["survival"]
    found, known = (
        bl.estimate(on_swap, "survival-binomial", 100_000, 1),
        bl.estimate(last, "survival", 100_000, 2),
    )
    assert abs(found.value - known.value) < 4 * math.hypot(found.std_error, known.std_error)


def test_an_endless_wait_is_refused():
    assert "never end" in bl.applicability(bl.preset("glasserman-staum-3b"))["survival-negbinomial"]
    with pytest.raises(bl.ProblemError, match="at least 2"):
        bl.estimate(SWAPTION, "survival-negbinomial", 100, 1, trials=1)


def test_steps_past_the_last_sobol_coordinate_get_fresh_noise():
    case = problem(gbm(), 100, 1, struck("call", 100), lower=80, dates=100)
    found = bl.estimate(case, "survival-qmc", 2**13, 1)
    assert found.std_error < 0.02 * found.value
    assert_agrees(found, bl.reference(case).value)

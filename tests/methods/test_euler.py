import pytest
from cases import assert_agrees, cev, problem, struck

import barrierlab as bl
from barrierlab.studies.common.fitting import fit_order
from barrierlab.studies.convergence import noise_free

SCHEMES = ["euler", "euler-bridge", "euler-shift", "exp-step", "exp-step-test"]


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize(
    "name",
    [
        "casella-roberts-1",
        "casella-roberts-4",
        "chen-huang-4",
        "gbm-up-out-put-sigma0.6",
        "edge-cev-absorbed-keeps-mean",
    ],
)
def test_each_scheme_centres_on_its_exact_mean(method, name):
    case = bl.preset(name)
    assert_agrees(bl.estimate(case, method, 400_000, 1, steps=16), bl.scheme_mean(case, method, 16))


def test_the_orders_are_a_half_and_one():
    curves = noise_free(bl.preset("casella-roberts-4"), SCHEMES, 1024)
    for method, order in zip(SCHEMES, (0.5, 1, 1, 0.5, 1), strict=True):
        part = curves[curves.method == method]
        assert fit_order(part.steps, part.bias, 1e-8).order == pytest.approx(order, abs=0.08)


def test_steps_are_raised_to_fit_the_dates_and_the_result_says_so():
    found = bl.estimate(bl.preset("glasserman-staum-1a"), "euler", 100, 1, steps=4)
    assert found.diagnostics["steps"] == 6
    assert "raised to 6" in found.diagnostics["notes"][0]


def test_an_unstable_scheme_is_refused_and_the_default_is_stable():
    case = problem({"name": "double-well", "sigma": 1}, 3, 20, "terminal")
    with pytest.raises(bl.NotApplicable, match="raise steps"):
        bl.estimate(case, "euler", 1000, 1, steps=16)
    assert abs(bl.estimate(case, "euler", 1000, 1).value) < 0.2


def test_common_random_numbers_keep_a_difference_smooth():
    case = bl.preset("gbm-up-out-put-sigma0.4")
    near = [case.changed("x0", x0) for x0 in (100, 100.1)]
    runs = [bl.estimate(each, "euler", 50_000, 1, steps=16, common=True) for each in near]
    gap = bl.scheme_mean(near[1], "euler", 16) - bl.scheme_mean(near[0], "euler", 16)
    assert runs[1].value - runs[0].value == pytest.approx(gap, abs=runs[0].std_error / 5)


@pytest.mark.parametrize("beta", [-0.5, -2, -3, -4])
def test_the_control_survives_steep_elasticities(beta):
    case = bl.preset("cev-down-out-call-beta0").changed("model.beta", beta)
    found = bl.estimate(case, "exp-step-test", 40_000, 1, steps=250, control=True)
    assert_agrees(found, bl.reference(case).value)
    assert found.diagnostics["correlation"] > 0.8


@pytest.mark.parametrize("method", ["euler", "exp-step-test", "mlmc"])
def test_cev_with_no_lower_barrier_stays_finite_and_keeps_its_mean(method):
    assert_agrees(bl.estimate(problem(cev(-4, 0), 100, 1, "terminal"), method, 50_000, 1), 100)


def test_the_cev_call_is_right_though_paths_are_absorbed():
    case = problem(cev(-4, 0), 100, 1, struck("call", 100))
    assert_agrees(
        bl.estimate(case, "exp-step-test", 20_000, 1, steps=1000), bl.reference(case).value
    )

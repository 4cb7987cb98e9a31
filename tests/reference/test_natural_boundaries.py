import math

import pytest
from cases import assert_agrees, cir, mean_of, problem, slack_of, struck, target, typed
from scipy import stats
from truths import assert_same, assert_true, formula, touch

import barrierlab as bl

PLACES = [(0, 1), (7, -1), (-3, 1)]  # the singular point, and the side of it that the path is on


@pytest.mark.parametrize(("point", "side"), PLACES)
@pytest.mark.parametrize("dimension", [2, 2.5, 5])
def test_a_bessel_process_that_cannot_reach_its_pole(dimension, point, side):
    model = typed(f"{(dimension - 1) / 2}/(x - ({point}))", "1")
    within = formula(f"abs(x - ({point})) < 2")
    boundary = {"lower" if side > 0 else "upper": point}  # which is never hit
    assert_true(
        problem(model, point + side, 1, within, **boundary), stats.ncx2.cdf(4, dimension, 1)
    )


@pytest.mark.parametrize(("point", "side"), PLACES)
@pytest.mark.parametrize("dimension", [-3, 0.5, 1.8])
def test_a_bessel_process_that_is_stopped_at_its_pole(dimension, point, side):
    model = typed(f"{(dimension - 1) / 2}/(x - ({point}))", "1")
    boundary = {"lower" if side > 0 else "upper": point}
    survival = stats.gamma.cdf(0.5, 1 - dimension / 2)
    assert_true(problem(model, point + side, 1, **boundary), survival)
    assert_true(problem(model, point + side, 1, touch(), **boundary), 1 - survival)


@pytest.mark.parametrize("sigma", [0.15, math.sqrt(0.06), 0.5])
def test_a_typed_cir_is_the_built_in_one(sigma):
    terms = (0.04, 2, struck("put", 0.07))
    written = typed("0.5*(0.06 - x)", f"{sigma!r}*sqrt(x)")
    assert_same(problem(written, *terms, lower=0), problem(cir(sigma=sigma), *terms, lower=0))


def test_extinction_of_a_branching_diffusion():
    survival = -math.expm1(-2 * 0.3 * 1.5 / -math.expm1(-0.3 * 2))
    assert_true(problem(typed("0.3*x", "sqrt(x)"), 1.5, 2, lower=0), survival)


@pytest.mark.parametrize("noise", ["sqrt(x*(1 - x))", "2*(x*(1 - x))^0.7"])
def test_an_alleles_frequency_is_a_martingale(noise):
    terms = {"lower": 0, "upper": 1}
    alive = bl.reference(problem(typed("0", noise), 0.3, 1, "terminal", **terms))
    fixed = problem(typed("0", noise), 0.3, 1, touch("upper"), **terms)
    assert_true(fixed, 0.3 - alive.value, alive.error)


def test_the_error_covers_what_the_last_digits_of_x_hide():
    at_zero = bl.reference(problem(typed("0", "5*x^0.9"), 1, 1, lower=0))
    at_one = bl.reference(problem(typed("0", "5*(1 - x)^0.9"), 0, 1, upper=1))
    assert abs(at_one.value - at_zero.value) < at_one.error < 1e-3


@pytest.mark.parametrize(
    "case",
    [
        target("own-wright-fisher"),
        target("own-bessel-2"),
        problem(typed("0.5*(0.06 - x)", "0.15*sqrt(x)"), 0.06, 1, formula("sqrt(x)"), upper=0.1),
    ],
    ids=["wright-fisher", "bessel", "cir"],
)
def test_every_method_that_applies_agrees(case):
    names = [name for name, reason in bl.applicability(case).items() if reason is None]
    assert {"euler", "euler-bridge", "exp-step-test"} <= set(names)
    for name in names:
        steps = {"steps": 8} if name.startswith(("euler", "exp-")) else {}
        estimate = bl.estimate(case, name, paths=2**13, seed=3, **steps)
        if "steps" in estimate.diagnostics:
            assert_agrees(estimate, mean_of(case, estimate), 1e-5 + slack_of(case, estimate))
        else:
            assert_agrees(estimate, bl.reference(case).value, 1e-6)

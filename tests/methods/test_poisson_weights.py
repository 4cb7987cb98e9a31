"""poisson-qmc where weights run wild, and where a hit is rare."""

import pytest
from cases import TARGETS, assert_agrees, cir, gbm, ou, problem, struck, target, typed
from truths import bm, touch

import barrierlab as bl
from barrierlab.methods import plan_for
from barrierlab.methods.contract import Result
from barrierlab.methods.tally import Tally

NEURON = "heavy-spiking-neuron"


@pytest.mark.parametrize(
    "case",
    [
        problem(typed("x^2 + 0.2", "0.7"), -1, 4, upper=30),  # links of one length lose 10% of it
        problem(typed("x^2", "0.7"), 0, 1.5, touch(), 0.3, upper=20),
        problem(typed("-10*exp(-((x - 1.5)/0.05)^2)", "1"), 0, 1, upper=1.7),
    ],
    ids=["explodes", "paid at the hit", "narrow peak"],
)
def test_a_steep_drift_is_followed(case):
    run = bl.estimate(case, "poisson-qmc", 4096, 1)
    assert run.std_error < 0.015
    assert_agrees(run, bl.reference(case).value)


def test_steps_too_long_for_a_few_of_the_paths_are_refined():
    """On four steps the paths that explode lose their weight, which is 6% of the value."""
    case = problem(typed("x^2 + 0.1*t", "1"), 0, 1, upper=8)
    run = bl.estimate(case, "poisson-qmc", 2**14, 1)
    assert run.std_error < 0.01
    assert_agrees(run, bl.reference(case).value)


def test_a_steep_drift_that_cannot_be_followed_is_refused():
    case = problem({"name": "double-well", "sigma": 0.25}, -1, 1000, upper=1)
    with pytest.raises(bl.NotApplicable, match="too steep"):
        bl.estimate(case, "poisson-qmc", 256, 1)


def test_a_spiking_neuron_gets_no_links_of_one_length():
    run = bl.estimate(target(NEURON), "poisson-qmc", 2048, 1)
    assert run.diagnostics["guided_points"] == 0
    assert_agrees(run, TARGETS[NEURON]["value"], TARGETS[NEURON]["tolerance"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["poisson-qmc", "auto"])
def test_a_spiking_neuron_to_a_third_of_a_percent(method):
    run = bl.estimate(target(NEURON), method, 2**18, 1)
    assert run.std_error < run.value / 300
    assert_agrees(run, TARGETS[NEURON]["value"], TARGETS[NEURON]["tolerance"])


def test_a_few_steep_links_near_a_floor_keep_the_guide_and_warn_where_they_could_show():
    case = problem(cir(2, 0.04, 0.3), 0.04, 1, upper=0.4, knock="in")
    run, true = bl.estimate(case, "poisson-qmc", 4096, 1), bl.reference(case).value
    assert run.std_error < true / 100 and "too steep" not in str(run)
    assert_agrees(run, true, slack=1e-4 * true)
    longer = Result(true, 1e-5 * true, 31, Tally())
    assert "too steep" in plan_for(case, "poisson-qmc").warnings(longer)[-1]


@pytest.mark.parametrize(
    "case",
    [
        problem(bm(), 0, 1, touch("upper"), 0.3, lower=-1, upper=5),
        problem(ou(), 0, 1, touch(), 0.1, lower=-3.6, upper=3.5),
        problem(gbm(), 100, 1, touch(), 0.05, lower=25, dates=12),
        problem(bm(), 0, 1, touch(paid="expiry"), 0.05, upper="5 + t^2"),
        problem(gbm(), 100, 1, struck("put", 20), 0.05, upper=500, rebate=5),
        problem(cir(2, 0.04, 0.3), 0.04, 1, touch(), upper=0.4),
        problem(typed("-x", "1"), 0, 1, touch(), upper=6),
    ],
    ids=["one side", "either side", "dates", "moving", "rebate", "floor", "typed"],
)
def test_cash_for_a_rare_hit_has_two_good_digits(case):
    run, true = bl.estimate(case, "poisson-qmc", 4096, 1), bl.reference(case).value
    assert true < 1e-5 and run.std_error < true / 100
    assert_agrees(run, true, slack=1e-4 * true)


def test_a_hit_past_the_end_of_a_typed_table_claims_no_digits():
    run = bl.estimate(problem(typed("-x", "1"), 0, 1, touch(), upper=7), "poisson-qmc", 1024, 1)
    assert_agrees(run, bl.reference(problem(ou(), 0, 1, touch(), upper=7)).value, slack=0)

"""What every registered method must do."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import (
    CONTINUOUS_ONLY,
    SINE,
    assert_agrees,
    cev,
    cir,
    gbm,
    mean_of,
    ou,
    problem,
    slack_of,
    struck,
    typed,
)

import barrierlab as bl
from barrierlab.methods import METHODS, plan_for
from barrierlab.methods.registry import refusal_of

each_method = pytest.mark.parametrize("method", METHODS)
WITHOUT_CONTROL = [name for name, method in METHODS.items() if "control" not in method.options]

CONTRACTS = {
    "out": problem(SINE, 0.5, 1, struck("call", 0.2), upper=2),
    "corridor": problem(ou(), 0.2, 1, "terminal", 0.1, lower=-1, upper=1.5),
    "in-with-rebate": problem(
        gbm(), 100, 1, struck("put", 105), 0.05, lower=85, knock="in", rebate=4
    ),
    "in-ou": problem(ou(), 0.2, 1, struck("digital-put", 0), upper=0.9, knock="in"),
    "in-cev": problem(cev(-1), 100, 2, struck("put", 100), lower=80, knock="in", rebate=2),
    "rebate-at-hit": problem(gbm(), 100, 2, struck("put", 90), 0.4, lower=70, upper=125, rebate=20),
    "rebate-negative-rate": problem(cir(), 0.06, 1, "survival", -0.5, lower=0.04, rebate=2),
    "rebate-at-expiry": problem(
        SINE, 0, 1, "terminal", 0.3, lower=-1, rebate=1, rebate_at="expiry"
    ),
    "dates": problem(ou(), 0.5, 1, struck("call", 0), 0.5, upper=0.4, dates=4, rebate=1),
    "dates-cir": problem(cir(), 0.06, 1, "terminal", lower=0.045, upper=0.08, dates=4),
    "dates-cev-in": problem(cev(-2), 100, 2, struck("put", 100), lower=85, dates=4, knock="in"),
    "typed-payoff": problem(
        typed("-tanh(x)", "1 + 0.3cos(x)"),
        0.2,
        1,
        {"name": "custom", "formula": "abs(x)"},
        upper=1.5,
    ),
}


def few_steps(method):
    return {"steps": 8} if "steps" in METHODS[method].options else {}


@each_method
def test_the_same_seed_gives_the_same_bits_on_any_threads(method):
    case, options = CONTRACTS["out"], few_steps(method)
    paths = 2 * plan_for(case, method, options).batch + 1000

    def run(threads, seed):
        with ThreadPoolExecutor(threads) as pool:
            found = bl.estimate(case, method, paths, seed, executor=pool, **options)
        return found.value, found.std_error, found.work

    assert run(1, 1) == run(2, 1) != run(2, 2)


@pytest.mark.parametrize("paths", [2, 37])
@each_method
def test_tiny_runs_are_finite_and_the_plan_travels(method, paths):
    found = bl.estimate(CONTRACTS["corridor"], method, paths, 1)
    assert all(map(math.isfinite, (found.value, *found.interval())))
    assert found.std_error > 0
    assert found.paths == paths
    plan = plan_for(CONTRACTS["typed-payoff"], method)
    assert pickle.loads(pickle.dumps(plan)).cost == plan.cost


def limit_of(method, name):
    """Words of the reason, for the few pairs that are not served. Every other pair must be."""
    if name.startswith("dates") and method.endswith(CONTINUOUS_ONLY):
        return "on dates"
    if (name, method) in (("dates-cir", "survival-qmc"), ("dates-cev-in", "survival-qmc")):
        return "not normal"
    if (name, method) == ("in-cev", "exact-mode"):
        return "zero"
    return (
        "zero"
        if name == "dates-cev-in" and method.startswith("poisson") and method != "poisson-steps"
        else None
    )


@each_method
def test_it_refuses_at_its_known_limits_and_says_why(method):
    limits = {name: words for name in CONTRACTS if (words := limit_of(method, name))}
    refusals = {
        name: f"{refusal.need}: {refusal.reason}"
        for name, case in CONTRACTS.items()
        if (refusal := refusal_of(case, method))
    }
    assert refusals.keys() == limits.keys()
    assert all(words in refusals[name] for name, words in limits.items()), refusals


@pytest.mark.parametrize(
    ("method", "name"),
    [(method, name) for method in METHODS for name in CONTRACTS if not limit_of(method, name)],
)
def test_it_agrees_with_the_solver(method, name):
    case = CONTRACTS[name]
    found = bl.estimate(case, method, 100_000, 7, **few_steps(method))
    if method == "mlmc-bridge":  # Milstein has no exact mean; its bias at 256 steps is below 0.3%
        assert_agrees(found, truth := bl.reference(case).value, 0.003 * abs(truth))
    elif (method, name) == ("milstein", "dates-cev-in"):  # its term in sigma' has a pole at zero
        with pytest.raises(bl.NotApplicable, match="unstable"):
            mean_of(case, found)
    else:
        assert_agrees(found, mean_of(case, found), slack_of(case, found))


@pytest.mark.parametrize("method", [name for name in METHODS if name not in WITHOUT_CONTROL])
def test_the_control_variate_keeps_the_mean(method):
    case = problem(gbm(), 100, 1, struck("put", 100), 0.05, upper=125)
    options = few_steps(method)
    found, plain = (
        bl.estimate(case, method, 100_000, 3, control=on, **options) for on in (True, False)
    )
    mean = mean_of(case, found)
    if not found.diagnostics["unbiased"]:
        free = case.without_barrier()
        mean -= found.diagnostics["coefficient"] * (
            bl.scheme_mean(free, method.removesuffix("-adaptive"), 8) - bl.reference(free).value
        )
    assert_agrees(found, mean, slack_of(case, found))
    assert found.diagnostics["variance_ratio"] == pytest.approx(
        (plain.std_error / found.std_error) ** 2, rel=0.1
    )
    assert found.diagnostics["variance_ratio"] == pytest.approx(
        1 / (1 - found.diagnostics["correlation"] ** 2), rel=0.02
    )


@pytest.mark.parametrize(
    ("barrier", "value"),
    [
        ({"lower": 100, "rebate": 3}, 3),
        ({"upper": 90, "rebate": 3, "rebate_at": "expiry"}, 3 * math.exp(-0.1)),
        ({"lower": 120, "upper": 130}, 0),
    ],
)
@each_method
def test_a_start_on_or_past_the_barrier_pays_the_rebate(method, barrier, value):
    case = problem(gbm(), 100, 1, struck("call", 90), 0.1, **barrier)
    found = bl.estimate(case, method, 1000, 1)
    assert (found.value, found.std_error, bl.reference(case).value) == pytest.approx(
        (value, 0, value)
    )
    assert "time zero" in found.diagnostics["notes"][0]


@pytest.mark.parametrize("method", [name for name in METHODS if name != "exact-mode"])
def test_a_knock_in_that_starts_past_its_barrier_is_free(method):
    case = problem(gbm(0), 100, 1, "terminal", lower=110, knock="in", rebate=5)
    found = bl.estimate(case, method, 20_000, 1, **few_steps(method))
    assert_agrees(found, 100)


@pytest.mark.parametrize("method", WITHOUT_CONTROL)
def test_a_control_variate_that_is_not_taken_is_refused(method):
    with pytest.raises(bl.NotApplicable, match="no option 'control'"):
        bl.estimate(CONTRACTS["out"], method, 100, 1, control=True)


@each_method
def test_a_sample_with_no_payment_is_not_certainty(method):
    case = problem(gbm(), 100, 1, struck("digital-call", 400), lower=80)
    found, truth = bl.estimate(case, method, 2000, 1, **few_steps(method)), bl.reference(case).value
    assert found.std_error > 0
    assert found.interval(0.999)[0] <= truth <= found.interval(0.999)[1]
    assert found.diagnostics["warnings"] or found.diagnostics["paying_paths"] > 100


@each_method
def test_a_misspelt_option_is_an_error(method):
    with pytest.raises(bl.ProblemError, match="did you mean 'steps'"):
        bl.estimate(CONTRACTS["out"], method, 100, 1, stepz=4)

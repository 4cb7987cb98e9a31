import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from cases import TARGETS, assert_agrees, cev, cir, gbm, ou, problem, struck, target, targets, typed

import barrierlab as bl
from barrierlab.methods import METHODS

CALL = target("slope-down-out-delta")
DELTA = TARGETS["slope-down-out-delta"]["derivative"]
CORRIDOR = {"lower": 85, "upper": 130}


def slope_case(name, paths, **more):
    case = TARGETS[name]
    return bl.estimate_derivative(
        target(name), case["field"], "auto", paths, 1, case["order"], **more
    )


@pytest.mark.parametrize("paths", [2**12, pytest.param(2**16, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", targets("slope-"))
def test_auto_meets_the_targets(name, paths):
    truth, run = TARGETS[name]["derivative"], slope_case(name, paths)
    assert_agrees(run, truth)
    assert run.std_error < abs(truth) / 10
    assert (run.diagnostics["unbiased"], run.diagnostics["warnings"]) == (True, [])


@pytest.mark.parametrize(
    "name", [name for name in targets("slope-") if TARGETS[name]["order"] == 1]
)
def test_a_smaller_bump_costs_auto_no_precision(name):
    size = abs(target(name).number(TARGETS[name]["field"]))
    wide, narrow = (slope_case(name, 512, bump=share * size) for share in (1e-2, 1e-5))
    assert 1 / 3 < narrow.std_error / wide.std_error < 3
    assert_agrees(narrow, TARGETS[name]["derivative"])


CONTRACTS = {
    "horizon": (CALL, "horizon", 1),
    "digital gamma": (problem(gbm(), 100, 1, struck("digital-put", 95), **CORRIDOR), "x0", 2),
    "typed jumps": (
        problem(ou(), 0, 1, {"name": "custom", "formula": "(x > 0.3) - x*(x < -1)"}),
        "x0",
        1,
    ),
    "lookback in a corridor": (
        problem(ou(2, 1, 0.5), -0.1, 0.1, "lookback-put", lower=-0.5, upper=0.05),
        "x0",
        1,
    ),
    "knock-in": (
        problem(gbm(), 100, 1, struck("put", 100), 0.05, lower=85, knock="in", rebate=2),
        "x0",
        2,
    ),
    "dated knock-in": (
        problem(ou(), 0, 1, "terminal", upper=0.6, knock="in", dates=3),
        "model.kappa",
        1,
    ),
    "weighted knock-in": (
        problem(ou(), 0, 1, "terminal", upper=0.8, knock="in"),
        "barrier.upper",
        1,
    ),
    "rebate at the hit": (
        problem(gbm(), 100, 1, struck("call", 100), 0.4, lower=90, rebate=20),
        "rate",
        1,
    ),
    "touch": (
        problem(ou(), 0.2, 1, {"name": "touch", "side": "upper"}, 0.5, lower=-1, upper=1),
        "x0",
        1,
    ),
    "dated touch": (
        problem(
            gbm(),
            100,
            1,
            {"name": "touch", "side": "lower"},
            0.5,
            dates=4,
            rebate=1,
            rebate_at="expiry",
            **CORRIDOR,
        ),
        "barrier.lower",
        1,
    ),
    "lookback": (problem(gbm(), 100, 1, "lookback-put", **CORRIDOR), "model.sigma", 1),
    "running minimum": (
        problem(gbm(), 100, 1, {"name": "lookback-call", "so_far": 90}),
        "payoff.so_far",
        1,
    ),
    "cir at zero": (
        problem(cir(sigma=0.4), 0.06, 1, "terminal", upper=0.1, dates=1),
        "model.sigma",
        1,
    ),
    "cev absorbed": (problem(cev(-1, sigma=0.6), 1, 2, struck("put", 0.8)), "model.sigma", 1),
    "two assets": (bl.preset("glasserman-staum-2a-binary"), "model.correlation", 1),
    "parameter in a level": (bl.preset("decision"), "parameters.B", 1),
}


@pytest.mark.parametrize(("case", "field", "order"), CONTRACTS.values(), ids=CONTRACTS)
def test_auto_serves_every_contract(case, field, order):
    truth = bl.derivative(case, field, order)
    run = bl.estimate_derivative(case, field, "auto", 8192, 1, order)
    assert_agrees(run, truth.value, truth.error)
    assert run.std_error < abs(truth.value) / 10


@pytest.mark.parametrize("x0", [90, 90.001])
def test_next_to_a_barrier_it_is_one_sided_and_says_so(x0):
    run = bl.estimate_derivative(case := CALL.changed("x0", x0), "x0", paths=20_000, seed=1)
    assert_agrees(run, bl.derivative(case, "x0").value)
    assert run.diagnostics["one_sided"]
    assert "one-sided (from above)" in run.diagnostics["notes"][0]


def test_past_the_barrier_nothing_changes():
    run = bl.estimate_derivative(CALL.changed("x0", 80), "x0", paths=100, seed=1)
    assert (run.value, run.std_error, run.diagnostics["warnings"]) == (0, 0, [])


def test_the_bump_s_bias_is_measured():
    digital = problem({"name": "bm", "mu": 0, "sigma": 1}, 0, 1, struck("digital-call", 0))
    truth, run = (
        1 / math.sqrt(2 * math.pi),
        bl.estimate_derivative(digital, "x0", paths=100, bump=0.2),
    )
    assert run.diagnostics["bump_bias"] == pytest.approx(run.value - truth, rel=0.01)
    assert "Lower bump" in run.diagnostics["warnings"][0]
    low, high = bl.estimate_derivative(digital, "x0", paths=100).interval()
    assert truth - 1e-5 < low < truth < high < truth + 1e-5


@pytest.mark.parametrize("method", ["euler", "euler-bridge", "euler-shift", "exp-step-test"])
def test_a_scheme_gives_the_difference_of_its_own_means(method):
    run = bl.estimate_derivative(CALL, "x0", method, 40_000, 1, bump=2, steps=8)
    above, below = (bl.scheme_mean(CALL.changed("x0", x0), method, 8) for x0 in (102, 98))
    assert_agrees(run, (above - below) / 4)
    apart = bl.estimate(CALL, method, 40_000, 1, steps=8).std_error * math.sqrt(2) / 4
    assert run.std_error < apart / 2
    assert not run.diagnostics["unbiased"]


def test_a_bump_that_flips_no_path_is_not_believed():
    run = bl.estimate_derivative(CALL, "x0", "standard", 4000, 1, bump=1e-6)
    assert abs(run.value - DELTA) > 0.1  # path by path, the barrier is missed
    assert_agrees(run, DELTA)
    assert "Raise bump" in run.diagnostics["warnings"][0]


@pytest.mark.parametrize("case", [CALL, target("slope-dated-delta")])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_shares_its_noise_or_says_why_not(method, case):
    try:
        run = bl.estimate_derivative(case, "x0", method, 2000, 1, bump=1e-4)
    except bl.NotApplicable as refusal:
        assert "Use " in str(refusal)
    else:
        assert_agrees(run, bl.derivative(case, "x0").value)


def test_the_solver_is_never_asked(monkeypatch):
    monkeypatch.setattr(bl.Reference, "__init__", lambda *args, **more: pytest.fail("solver"))
    case = problem(ou(sigma=0.9), 0.1, 1, "terminal", upper=0.7, knock="in")
    assert bl.estimate_derivative(case, "x0", paths=100).std_error > 0


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_seed_repeats_on_any_executor(pool):
    reports = []
    with pool(1) as executor:
        run = bl.estimate_derivative(
            CALL,
            "x0",
            paths=20_000,
            seed=5,
            executor=executor,
            progress=lambda *told: reports.append(told),
        )
    assert run.value == bl.estimate_derivative(CALL, "x0", paths=20_000, seed=5).value
    assert reports == sorted(reports)
    assert reports[-1] == (20_000, 20_000)


@pytest.mark.parametrize(
    ("case", "arguments", "words"),
    [
        ({}, {}, "must be a Problem"),
        (CALL, {"field": "model.sigmaa"}, "did you mean 'model.sigma'"),
        (CALL, {"order": 3}, "order must be at most 2"),
        (CALL, {"bump": 0}, "bump must be positive"),
        (CALL, {"bump": 1e-14}, "rounding"),
        (CALL, {"steps": 8}, "auto has no option"),
        (CALL, {"method": "euler", "control": True}, "solver"),
        (CALL.changed("barrier.dates", 4), {"field": "barrier.dates"}, "cannot move"),
        (problem(cir(), 0.06, 1, upper=0.1, dates=2), {"method": "standard"}, "rejection"),
        (problem(typed("-sign(x)", "1"), 0.3, 1, upper=1), {}, "Use euler-bridge"),
    ],
)
def test_bad_input_is_refused(case, arguments, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate_derivative(case, **{"field": "x0", "paths": 100} | arguments)


@pytest.mark.parametrize(
    ("name", "changes", "field"),
    [
        ("time-black-cox", {}, "parameters.g"),
        ("time-step-barrier", {"barrier.rebate": 5, "rate": 0.3}, "x0"),
        ("time-late-window", {"barrier.knock": "in"}, "barrier.watch_from"),
        ("time-uneven-dates", {}, "model.sigma"),
    ],
)
def test_auto_serves_time(name, changes, field):
    case = target(name).changed("x0", target(name).x0, changes)
    step = case.number(field) / 200
    above, below = (
        bl.reference(case.changed(field, case.number(field) + h)) for h in (step, -step)
    )
    truth = (above.value - below.value) / (2 * step)
    run = bl.estimate_derivative(case, field, "auto", 8192, 1)
    assert_agrees(run, truth)
    assert run.std_error < abs(truth) / 10

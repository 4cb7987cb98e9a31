"""Exact simulation of CIR and CEV paths that reach zero."""

import numpy as np
import pytest
from cases import TARGETS, assert_agrees, cev, cir, problem, struck, target, targets

import barrierlab as bl

REACHED, GRAZED = cir(0.5, 0.04, 0.3), cir(1.0, 0.06, 0.3)  # dimensions 0.9 and 2.7
WILD = cev(-1, sigma=0.6)
PUT = struck("put", 100)


@pytest.mark.parametrize("method", ["exact", "exact-rb"])
@pytest.mark.parametrize("name", targets("zero-"))
def test_the_targets(name, method):
    run = bl.estimate(target(name), method, 20_000, 1)
    assert run.diagnostics["unbiased"] and not run.diagnostics["warnings"]
    assert_agrees(run, TARGETS[name]["value"])


@pytest.mark.slow
@pytest.mark.parametrize("name", targets("zero-"))
def test_the_targets_closely(name):
    assert_agrees(bl.estimate(target(name), "exact-rb", 500_000, 2), TARGETS[name]["value"])


CONTRACTS = {
    "free": problem(REACHED, 0.04, 1, struck("put", 0.03)),
    "corridor from zero": problem(REACHED, 0.04, 1, "terminal", lower=0, upper=0.1),
    "in at zero, then reflected": problem(REACHED, 0.04, 2, "terminal", lower=0, knock="in"),
    "in above zero": problem(REACHED, 0.04, 1, struck("put", 0.02), lower=0.01, knock="in"),
    "in from above": problem(WILD, 100, 2, PUT, upper=130, knock="in"),
    "rebate at zero": problem(
        WILD, 100, 3, struck("call", 400), 0.8, lower=0, rebate=9, rebate_at="hit"
    ),
    "zero first": problem(
        WILD, 100, 2, {"name": "touch", "side": "lower", "paid": "hit"}, 0.5, lower=0, upper=180
    ),
    "never reached": problem(GRAZED, 0.02, 1, "terminal", lower=0, upper=0.1),
    "dates": problem(WILD, 100, 2, PUT, upper=150, dates=4),
    "absorbed by a date": problem(WILD, 100, 2, lower=0, dates=4),
    "strong growth": problem(cev(-0.75, mu=1.5, sigma=1.2), 100, 1, PUT, upper=250),
    "negative dimension": problem(cev(-0.25, sigma=1.5), 100, 2, PUT, upper=200),
    "maximum": problem(WILD, 100, 1, "lookback-put"),
    "minimum": problem(cev(-0.5, sigma=0.8), 100, 1, "lookback-call"),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_kind_of_contract(name):
    run = bl.estimate(CONTRACTS[name], "exact-rb", 10_000, 1)
    assert run.diagnostics["algorithm"] == "radial+local"
    assert_agrees(run, bl.reference(CONTRACTS[name]).value)


@pytest.mark.parametrize(
    "case",
    [problem(REACHED, 0.04, 2, lower=0), problem(cev(-1, 0.4, 0.6), 100, 2, lower=0, upper=250)],
)
def test_the_time_of_the_hit(case):
    times, size = [0.3, 0.7, 1.2, 2], 20_000
    exits, law = bl.draw_exits(case, size, seed=1), bl.exit_law(case, times)
    for side in ("lower", "upper"):
        seen = np.array([((exits.side == side) & (exits.time <= t)).mean() for t in times])
        true = law[side].to_numpy()
        assert np.all(np.abs(seen - true) <= 4 * np.sqrt(true * (1 - true) / size) + 1e-9)


def test_a_minimum_of_zero_is_drawn_as_often_as_zero_is_reached():
    case, size = problem(cir(0.5, 0.01, 0.3), 0.04, 1, lower=0), 2000
    share = np.mean(bl.draw(case, "minimum", size, seed=1) < 1e-9)
    true = 1 - bl.reference(case).value
    assert abs(share - true) <= 4 * np.sqrt(true * (1 - true) / size)


def test_the_papers_algorithms_say_why_they_cannot():
    with pytest.raises(bl.NotApplicable, match=r"reach zero.*use 'auto'"):
        bl.estimate(target("zero-cev-absorbs"), "exact", algorithm="ea2")

"""Exact simulation with the slowest mode as a control."""

import numpy as np
import pytest
from cases import TARGETS, assert_agrees, cir, gbm, ou, problem, struck, target, typed

import barrierlab as bl
from barrierlab.methods import plan_for
from barrierlab.methods.exact import mode
from barrierlab.methods.exact.mode import EigenfunctionControl
from barrierlab.methods.options import Options
from barrierlab.reference.space import chain
from barrierlab.runner import generator

TOUCH = {"name": "touch", "side": "upper", "paid": "hit"}
CONTRACTS = {
    "corridor": problem(ou(), 0.2, 6, "terminal", lower=-2, upper=1.5),
    "knock-in": problem(ou(), 0, 5, struck("call", 0), upper=1.8, knock="in", rebate=1),
    "rebate at the hit": problem(ou(), 0, 6, rate=0.3, upper=1.5, rebate=4, rebate_at="hit"),
    "negative rate": problem(gbm(), 100, 3, rate=-0.2, lower=60, rebate=4, rebate_at="hit"),
    "one side": problem(ou(), 0, 4, TOUCH, 0.1, lower=-1.2, upper=1.5),
    "lookback": problem(gbm(), 100, 2, "lookback-put", lower=70),
    "above a zero out of reach": problem(cir(), 0.06, 8, upper=0.14),
    "one barrier out of reach": problem(ou(), 0, 3, lower=-1e6, upper=1),
    "narrow": problem(ou(), 0, 0.25, TOUCH, lower=-0.08, upper=0.12),
    "hardly a hit": problem(ou(), 0.3, 4, "terminal", upper=3.6),
    "swept out": problem(gbm(-1.5), 100, 2, "terminal", lower=20),
    "typed": problem(typed("-tanh(x)", "1"), 0, 6, lower=-2),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_kind_of_contract(name):
    run = bl.estimate(CONTRACTS[name], "exact-mode", 10_000, 1)
    assert not run.diagnostics["uses_solver"]
    assert_agrees(run, bl.reference(CONTRACTS[name]).value)


def test_a_long_horizon_loses_most_of_its_variance():
    case, known = target("exit-kramers"), TARGETS["exit-kramers"]
    run, true = bl.estimate(case, "exact-mode", 4000, 1), 1 - known["upper"][-1]
    assert_agrees(run, true)
    assert run.std_error**2 < true * (1 - true) / run.paths / 20


def test_the_rate_is_the_true_one():
    plan = plan_for(
        problem({"name": "bm", "mu": 0, "sigma": 1}, 0.5, 3, lower=0, upper=2), "exact-mode"
    )
    assert plan.mode.rate == pytest.approx(np.pi**2 / 8, rel=1e-4)


@pytest.mark.parametrize("name", ["corridor", "rebate at the hit"])
def test_a_poor_sketch_adds_no_bias(name, monkeypatch):
    """Five points and one iteration are far from the mode, and the defect must make up for it."""
    monkeypatch.setattr(mode, "_POINTS", 5)
    monkeypatch.setattr(chain, "_ITERATIONS", 1)
    control = EigenfunctionControl(CONTRACTS[name], Options())._with_control(generator(1), 30_000)[
        1
    ]
    assert abs(control.mean()) < 4 * control.std() / np.sqrt(control.size) < 0.05


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (problem(ou(), 0, 1), "No path reaches"),
        (problem(ou(), 0, 1, upper=50), "No path reaches"),
        (problem(ou(), 0, 1, upper=1, dates=4), "watched all the time"),
        (problem(ou(), 0, 1, upper="1 + t"), "stand still"),
        (target("zero-cev-absorbs"), "zero"),
    ],
)
def test_it_says_why_not(case, words):
    assert words in bl.applicability(case)["exact-mode"]

import math

import numpy as np
import pytest
from cases import SINE, TARGETS, gbm, problem, struck, target, targets, typed
from scipy.stats import norm
from truths import ONE, bm, touch

import barrierlab as bl


def assert_digits(case, value):
    found = bl.reference(case)
    assert abs(found.value - value) <= found.error + 2e-9 * value
    assert found.error <= 1e-4 * value


@pytest.mark.parametrize("name", targets("rare-"))
def test_rare_targets(name):
    assert_digits(target(name), TARGETS[name]["value"])


@pytest.mark.parametrize("model", [bm(-0.5), typed("-0.5", "1")], ids=["formula", "solver"])
@pytest.mark.parametrize("level", [5.5, 9])
def test_a_far_level(model, level):
    chance = norm.cdf(-level - 0.5) + math.exp(-level) * norm.cdf(0.5 - level)
    assert_digits(problem(model, 0, 1, upper=level, knock="in"), chance)
    assert_digits(problem(model, 0, 1, touch("upper"), upper=level, lower=-12), chance)


@pytest.mark.parametrize("model", [bm(), typed("0", "1")], ids=["formula", "solver"])
def test_a_knock_in_that_must_go_far_and_come_back(model):
    """By reflection, it is the chance of ending twice as far out."""
    case = problem(model, 0, 1, struck("digital-put", 1), upper=4, knock="in")
    assert_digits(case, norm.cdf(-7))


@pytest.mark.parametrize("model", [bm(), typed("0", "1")], ids=["formula", "solver"])
def test_few_survivors_of_a_narrow_corridor(model):
    chance = 4 / math.pi * math.exp(-(math.pi**2) * 12 / 2)
    assert_digits(problem(model, 0, 12, lower=-0.5, upper=0.5), chance)


def test_a_far_strike():
    score = (math.log(100 / 350) - 0.02) / 0.2
    for model in (gbm(0, 0.2), typed("0", "0.2*x")):
        assert_digits(problem(model, 100, 1, struck("digital-call", 350)), norm.cdf(score))


def test_a_rare_knock_in_on_dates():
    """A path that ends past the level is knocked in by the last date."""
    case = problem(bm(), 0, 1, struck("digital-call", 6.5), upper=6, dates=3, knock="in")
    assert_digits(case, norm.cdf(-6.5))


def test_rare_events_with_time():
    chance = norm.cdf(-6.5) + np.exp(-6) * norm.cdf(-5.5)
    assert_digits(problem(bm(), 0, 1, upper="6 + 0.5*t", knock="in"), chance)
    narrow = problem(SINE, 0, 10, lower=-0.8, upper=f"0.8*{ONE}")
    assert_digits(narrow, TARGETS["rare-survival"]["value"])

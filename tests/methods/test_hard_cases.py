import math

import pytest
from cases import CASES, assert_agrees, cev, cir, gbm, mean_of, ou, problem, slack_of, struck
from scipy import stats

import barrierlab as bl
from barrierlab.methods import METHODS

STILL = {"name": "bm", "mu": 0, "sigma": 1}


def brownian_corridor(width, time):
    """From the middle, by the sine series."""
    return sum(
        4 / (math.pi * n) * (-1) ** (n // 2) * math.exp(-((n * math.pi / width) ** 2) * time / 2)
        for n in range(1, 4001, 2)
    )


HARD = {
    "a hair from the barrier": (problem(STILL, 1e-9, 1, lower=0), math.erf(1e-9 / math.sqrt(2))),
    "a far barrier": (
        problem(gbm(0.05, 0.01), 100, 1, "terminal", lower=1e-200, upper=1e300),
        100 * math.exp(0.05),
    ),
    "no volatility, sure hit": (
        problem(gbm(0.1, 1e-8), 100, 2, "terminal", 0.2, upper=110, rebate=5),
        5 / 1.1**2,
    ),
    "no volatility, ou": (
        problem(ou(1, 2, 1e-7), 0, 1, struck("call", 1), upper=1.5),
        1 - 2 / math.e,
    ),
    "no volatility, cir hit": (
        problem(cir(1, 0.1, 1e-7), 0.02, 2, "terminal", 0.3, upper=0.06, rebate=1),
        2**-0.3,
    ),
    "no volatility, on dates": (
        problem(gbm(0.1, 1e-8), 100, 2, "terminal", 0.2, upper=110, rebate=5, dates=4),
        5 * math.exp(-0.2),
    ),
    "zero log drift": (
        problem(gbm(0.02, 0.2), 1, 1, upper=math.exp(0.2)),
        math.erf(1 / math.sqrt(2)),
    ),
    "zero drift lookback": (
        problem(gbm(0, 0.2), 1, 1, "lookback-put"),
        2.02 * stats.norm.cdf(0.1) - 1 + 0.2 * stats.norm.pdf(0.1),
    ),
    "narrow and long": (problem(STILL, 0, 50, lower=-0.01, upper=0.01), 0.0),
    "narrow and short": (problem(STILL, 0, 1e-6, lower=-1e-3, upper=1e-3), brownian_corridor(2, 1)),
    "wide and long": (problem(STILL, 0, 1e4, lower=-80, upper=80), brownian_corridor(160, 1e4)),
    "wide and short": (problem(STILL, 0, 1e-8, lower=-1e6, upper=1e6), 1.0),
    "strike beyond the corridor": (
        problem(gbm(), 100, 1, struck("call", 130), lower=80, upper=120),
        0.0,
    ),
    "cir that reflects keeps its mean": (
        problem(cir(0.1, 0.04, 0.6), 0.02, 2, "terminal"),
        0.04 - 0.02 * math.exp(-0.2),
    ),
    "cev absorbed keeps its mean": (problem(cev(-2, 0.03, 0.5), 1, 10, "terminal"), math.exp(0.3)),
} | {name: (bl.preset(name), CASES[name]["value"]) for name in CASES if name.startswith("edge-")}


@pytest.mark.parametrize("name", HARD)
def test_the_reference(name):
    case, value = HARD[name]
    found = bl.reference(case)
    assert abs(found.value - value) <= found.error + (6e-9 if name in CASES else 1e-12 * value)
    assert (
        found.error < 2e-5 * max(1, value) if "hit" in name else found.error < 1e-6 * max(1, value)
    )


@pytest.mark.parametrize("name", HARD)
def test_every_method_is_right_or_says_why_not(name):
    (case, value), reasons = HARD[name], bl.applicability(HARD[name][0])
    assert reasons["euler"] is None
    for method in (method for method in METHODS if reasons[method] is None):
        options = {"steps": 32} if "steps" in METHODS[method].options else {}
        found = bl.estimate(case, method, 4096, 1, **options)
        assert all(map(math.isfinite, (found.value, *found.interval()))), method
        if found.diagnostics["unbiased"]:
            assert_agrees(found, value)
        elif method.startswith("euler") and not case.payoff.uses_extremes:
            assert_agrees(found, mean_of(case, found), 1e-6 + slack_of(case, found))

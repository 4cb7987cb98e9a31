"""A standard error is the spread that the estimate has over seeds: no less, and no more."""

import numpy as np
import pytest
from cases import ou, problem, struck

import barrierlab as bl
from barrierlab.methods import METHODS

CASE = problem(ou(), 0.2, 1, struck("put", 1), 0.1, lower=-1, upper=1.5)


def assert_spread_is_claimed(runs):
    spread = np.std([run.value for run in runs], ddof=1)
    claimed = np.sqrt(np.mean([run.std_error**2 for run in runs]))
    assert np.log(spread / claimed) == pytest.approx(0, abs=4 / np.sqrt(2 * len(runs)))


@pytest.mark.parametrize("seeds", [80, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", METHODS)
def test_each_method(method, seeds):
    options = {"steps": 8} if "steps" in METHODS[method].options else {}
    assert_spread_is_claimed(
        [bl.estimate(CASE, method, 2048, seed, **options) for seed in range(seeds)]
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [("exact", {"control": True}), ("mlmc-bridge", {"rmse": 0.01})],
    ids=["control", "rmse"],
)
def test_options_that_change_the_error(method, options):
    assert_spread_is_claimed(
        [bl.estimate(CASE, method, 2048, seed, **options) for seed in range(80)]
    )

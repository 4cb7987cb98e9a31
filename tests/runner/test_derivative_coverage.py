"""A derivative's 95% interval holds the truth about 95 times in 100. `-m slow` is the full form."""

import pytest
from cases import TARGETS, target, targets

import barrierlab as bl


def covered(name, method, paths, repeats, **more):
    case, (field, order, truth) = (
        target(name),
        map(TARGETS[name].get, ("field", "order", "derivative")),
    )
    runs = (
        bl.estimate_derivative(case, field, method, paths, seed, order, **more)
        for seed in range(repeats)
    )
    return sum(low <= truth <= high for low, high in (run.interval() for run in runs)) / repeats


def test_derivative_coverage_in_short():
    assert 0.888 <= covered("slope-up-out-gamma", "auto", 1024, 200) < 1  # 4 standard errors


@pytest.mark.slow
@pytest.mark.parametrize("name", targets("slope-"))
def test_derivative_coverage_in_full(name):
    assert 0.906 <= covered(name, "auto", 1024, 400) <= 0.994


@pytest.mark.slow
@pytest.mark.parametrize("bump", [1, 0.1, 1e-2, 1e-4])
def test_a_method_that_jumps_covers_at_any_bump(bump):
    assert covered("slope-down-out-delta", "standard", 4096, 400, bump=bump) >= 0.906

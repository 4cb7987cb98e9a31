"""A 95% interval holds the truth about 95 times in 100. `-m slow` runs the full form."""

import pytest
from cases import cir, gbm, ou, problem, struck, target

import barrierlab as bl
from barrierlab.methods import METHODS
from barrierlab.studies.coverage import coverage

CONTINUOUS = [
    bl.preset(name) for name in ("chen-huang-5", "gbm-up-out-put-sigma0.4", "chen-huang-2")
]
CONTROLLED = [
    bl.preset(name) for name in ("gbm-up-out-put-sigma0.4", "chen-huang-5", "gbm-down-in-put")
]
ON_DATES = [
    bl.preset("glasserman-staum-1c"),
    problem(ou(), 0.2, 1, struck("put", 0.5), upper=0.8, dates=3),
    problem(gbm(), 100, 1, struck("call", 100), 0.05, lower=90, rebate=2),
    problem(cir(), 0.06, 1, "terminal", lower=0.04, dates=2),
]


def cases_for(name, control):
    if name == "poisson-steps":
        return CONTINUOUS + [
            bl.preset(name) for name in ("queue", "dividend-share", "autocallable")
        ]
    if name == "survival-qmc":
        return ON_DATES[:3]  # CIR's steps are not normal
    if name.startswith(("standard", "survival")):
        return ON_DATES
    return CONTROLLED if control else CONTINUOUS


RUNS = [
    (name, control, cases_for(name, control))
    for name, method in METHODS.items()
    for control in (False, True)
    if method.order is None and (not control or "control" in method.options)
]
NAMES = [f"{name}{'-control' * control}" for name, control, _ in RUNS]


def covered(case, method, control):
    truth = bl.reference(case).value
    runs = (bl.estimate(case, method, 4096, seed, control=control) for seed in range(400))
    return sum(low <= truth <= high for low, high in (run.interval() for run in runs)) / 400


def assert_neither_too_narrow_nor_too_wide(table):
    """200 runs give their share to 1.5% and their spread to 5%; four times that is allowed.

    So few runs can hardly show a share that is too high, so the widths are compared with the spread
    as well. Student's t on a few dozen Sobol scrambles is itself 5% wider than the normal law.
    """
    assert len(table) == 200
    assert 0.888 <= table.covers.mean() < 1
    assert (table.high - table.value).mean() <= 1.25 * 1.96 * table.value.std()


@pytest.mark.parametrize(("method", "control", "cases"), RUNS, ids=NAMES)
def test_coverage_in_short(method, control, cases):
    table = coverage(cases[0], [method], 1024, 200, seed=1, control=control)
    assert_neither_too_narrow_nor_too_wide(table)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "control", "cases"), RUNS, ids=NAMES)
def test_coverage_in_full(method, control, cases):
    shares = [covered(case, method, control) for case in cases]
    assert all(0.92 <= share <= 0.98 for share in shares), shares


MOVING = [
    ("exact", "touch-bounds-that-meet"),
    ("exact-rb", "time-collapsing"),
    ("poisson", "time-kunitomo-ikeda"),
    ("poisson-stratified", "time-step-barrier"),
    ("poisson-qmc", "time-daniels"),
    ("survival", "time-uneven-dates"),
]


@pytest.mark.parametrize(("method", "name"), MOVING)
def test_coverage_with_moving_barriers_in_short(method, name):
    assert_neither_too_narrow_nor_too_wide(coverage(target(name), [method], 512, 200, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "name"), MOVING)
def test_coverage_with_moving_barriers_in_full(method, name):
    assert 0.906 <= covered(target(name), method, False) <= 0.994  # 4 standard errors


def test_the_short_check_sees_intervals_that_are_too_wide():
    table = coverage(CONTINUOUS[1], ["exact"], 1024, 200, seed=1)
    table["high"] = table.value + 1.5 * (table.high - table.value)
    with pytest.raises(AssertionError):
        assert_neither_too_narrow_nor_too_wide(table)


def test_a_biased_method_does_not_cover():
    assert (
        coverage(bl.preset("casella-roberts-4"), ["euler"], 2000, 50, seed=1, steps=16).covers.sum()
        == 0
    )

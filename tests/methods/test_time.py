"""Monte Carlo with barriers that move and coefficients that depend on time."""

import numpy as np
import pytest
from cases import (
    SINE,
    TARGETS,
    assert_agrees,
    assert_each_method_agrees,
    cir,
    gbm,
    ou,
    problem,
    struck,
    target,
    targets,
    typed,
)
from truths import ONE, touch

import barrierlab as bl
from barrierlab.transform import transform

UNBIASED = ["exact", "exact-rb", "poisson", "poisson-qmc"]
EULERS = ["euler", "euler-bridge", "euler-shift"]
FORCED = typed("-x + sin(3*t)", "0.8 + 0.3*t")
CLOSING = {"lower": "-1.2 + 0.4*t", "upper": "1.3*exp(-0.3*t)"}
CONTRACTS = {
    "knock-in": problem(
        FORCED, 0, 1, struck("call", 0), 0.3, upper="1 - 0.3*t^2", knock="in", rebate=0.2
    ),
    "knock-in, late window": problem(
        gbm(), 100, 1, struck("put", 105), 0.1, lower=92, watch_from=0.4, knock="in", rebate=3
    ),
    "knock-in, barriers that meet": problem(
        ou(), 0, 1, struck("put", 0.2), 0.1, lower="-1 + 1.5*t", upper="1 - t", knock="in"
    ),
    "rebate at the hit": problem(ou(), 0, 1, "terminal", 0.8, **CLOSING, rebate=2),
    "rebate at a step": problem(
        gbm(), 100, 1, struck("call", 100), 0.8, lower="80 + 18*(t > 0.5)", rebate=20
    ),
    "rebate at expiry": problem(FORCED, 0, 1, "survival", 0.5, **CLOSING, rebate=3).changed(
        "barrier.rebate_at", "expiry"
    ),
    "touch": problem(FORCED, 0, 1, touch(), 0.8, upper="0.9 + 0.2*sin(4*t)", watch_to=0.7),
    "touch on one side": problem(FORCED, 0, 1, touch("lower"), 0.8, **CLOSING),
    "listed dates": problem(
        FORCED, 0, 1, struck("put", 1), 0.5, upper="1 - t/2", dates=[0.15, 0.4, 0.9], rebate=1
    ),
}


@pytest.mark.parametrize("paths", [2**14, pytest.param(10**5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*targets("time-"), "touch-bounds-that-meet"])
def test_the_unbiased_methods_meet_the_targets(name, paths):
    for method in UNBIASED if name.startswith("time-") else ["exact", "exact-rb"]:
        found = bl.estimate(target(name), method, paths, 1)
        assert found.diagnostics["unbiased"]
        assert not found.diagnostics["uses_solver"]
        assert_agrees(found, TARGETS[name]["value"], 1e-7)


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_method_on_contracts_with_time(name):
    case = CONTRACTS[name]
    served = assert_each_method_agrees(case, bl.reference(case).value, 1e-6)
    assert {"exact", "exact-rb", "euler"} <= set(served)
    assert "side" in name or {*UNBIASED, "mlmc"} <= set(served)


@pytest.mark.parametrize("field", ["barrier.upper", "model.drift", "model.diffusion"])
def test_a_formula_in_t_that_is_constant_gives_the_still_value(field):
    still = problem(typed("sin(x)", "1.0"), 2, 2, "terminal", 0.1, lower=1, upper=4.5)
    table, key = field.split(".")
    moving = still.changed(field, f"{still.to_dict()[table][key]}*{ONE}")
    assert moving.time_dependent
    truth = bl.reference(still).value
    assert assert_each_method_agrees(moving, truth, methods=UNBIASED) == UNBIASED
    for method in EULERS:
        first, second = (bl.estimate(case, method, 4096, 1, steps=16) for case in (still, moving))
        assert first.value == pytest.approx(second.value, abs=1e-9)


@pytest.mark.parametrize("method", ["standard", "survival", "survival-binomial"])
def test_one_step_survival_is_unbiased_on_listed_dates(method):
    found = bl.estimate(target("time-uneven-dates"), method, 200_000, 1)
    assert found.diagnostics["unbiased"]
    assert_agrees(found, TARGETS["time-uneven-dates"]["value"])


@pytest.mark.parametrize("name", ["time-collapsing", "time-local-vol"])
def test_the_bridge_against_chords_has_order_one(name):
    case, truth = target(name), TARGETS[name]["value"]
    for method, order in (("euler", 0.5), ("euler-bridge", 1)):
        coarse, fine = (bl.scheme_mean(case, method, steps) - truth for steps in (64, 128))
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("method", "scheme"), [("mlmc", "euler"), ("mlmc-bridge", "euler-bridge")])
def test_each_level_is_the_difference_of_two_exact_means(method, scheme):
    case, below = problem(SINE, 0, 1, "terminal", **CLOSING), 0.0  # Milstein is Euler here
    for level in bl.estimate(case, method, 100_000, 1).diagnostics["levels"][:5]:
        mean = bl.scheme_mean(case, scheme, level["steps"])
        assert abs(level["mean"] - (mean - below)) < 4 * np.sqrt(level["variance"] / level["paths"])
        below = mean


def test_a_pole_at_the_table_s_end_costs_the_potential_no_digits():
    kappa, theta, sigma = 2.224, 0.073, 0.337
    case = problem(cir(kappa, theta, sigma), 0.037, 1, lower=0.004, watch_from=0.4)
    unit = transform(case).unit
    x = unit.from_unit(y := np.linspace(0.5, 3, 200))
    known = (kappa * theta / sigma**2 - 1 / 4) * np.log(x) - kappa * x / sigma**2
    assert np.ptp(unit.potential(y) - known) < 1e-8

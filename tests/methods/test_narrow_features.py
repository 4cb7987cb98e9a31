"""Pulses, steps and bumps that lie between any ordinary set of samples."""

import math
from dataclasses import replace

import narrow
import numpy as np
import pytest
from cases import TARGETS, assert_agrees, problem, struck, target, typed
from scipy.stats import norm

import barrierlab as bl
from barrierlab.formulas import resolution
from barrierlab.methods import METHODS
from barrierlab.methods.registry import forget_plans, plan_for
from barrierlab.transform import transform
from barrierlab.transform.audit import Audit

SLOW = pytest.mark.slow
WORK = 1e6  # points in a run, which sets its paths


def _seeds(quick, all_):
    return [*quick, *(pytest.param(s, marks=SLOW) for s in range(all_) if s not in quick)]


@pytest.mark.parametrize("seed", _seeds(range(24), 240))
def test_the_true_value_of_a_random_feature_is_within_its_error(seed):
    case, truth = narrow.drawn(seed)
    found = bl.reference(case)
    assert abs(found.value - truth) <= found.error + 1e-12
    assert found.error < 1e-4 * max(1, truth)


def _assert_right_or_refused(case, truth, work):
    served = []
    for method in METHODS:
        try:
            plan = plan_for(case, method)
            if plan.unbiased:
                paths = int(np.clip(work / plan.cost, 1024, 2**16))
                assert_agrees(bl.estimate(case, method, paths, 1), truth, 2e-6)
                served.append(method)
        except bl.NotApplicable:
            pass
    return served


@pytest.mark.parametrize("seed", _seeds([1, 2, 3, 6, 22, 26, 27], 64))
def test_on_a_random_feature_every_unbiased_method_is_right_or_refuses(seed):
    case, truth = narrow.drawn(seed)
    if "exact-rb" not in _assert_right_or_refused(case, truth, WORK):
        assert "narrow feature near" in bl.applicability(case)["exact-rb"]


@pytest.mark.parametrize(
    "name",
    [
        *("narrow-pulse", "narrow-neuron-input", "narrow-bump-moving-barrier"),
        *(pytest.param(f"narrow-{end}", marks=SLOW) for end in ("spike", "barrier-dip")),
    ],
)
def test_exact_simulation_resolves_the_targets(name):
    paths = 20_000 if "bump" in name else 2000
    assert_agrees(bl.estimate(target(name), "exact-rb", paths, 1), TARGETS[name]["value"], 2e-6)


def test_an_event_day_is_priced():
    found = bl.estimate(target("narrow-event-day"), "auto", 2**17, 1)
    assert found.diagnostics["unbiased"]
    assert found.std_error < 0.1  # without the day, the price is 0.74 lower
    assert_agrees(found, TARGETS["narrow-event-day"]["value"])


def test_poisson_points_are_not_trusted_to_find_a_spike():
    case = problem(typed("tanh((x - 0.43)/1e-5)", "1"), 0, 1, lower=-1, upper=1)
    for method in ("poisson", "poisson-stratified", "poisson-qmc"):
        with pytest.raises(bl.NotApplicable, match=r"narrow feature near x = 0\.43"):
            bl.estimate(case, method, 1000, 1)


def test_a_pulse_too_short_for_the_digits_of_t_is_refused():
    case = problem(typed("1e11*exp(-((t - 0.37)/1e-11)^2)", "1"), 0, 1, "terminal")
    for call in (bl.reference, lambda case: bl.estimate(case, "exact", 100, 1)):
        with pytest.raises(bl.NotApplicable, match=r"near t = 0\.37"):
            call(case)


def test_a_scheme_says_how_many_steps_a_pulse_needs():
    case, truth = target("narrow-pulse"), TARGETS["narrow-pulse"]["value"]
    (note,) = bl.estimate(case, "euler", 100, 1, steps=7).diagnostics["notes"]
    steps = int(note.split("about ")[1].split()[0])
    assert abs(bl.scheme_mean(case, "euler", 7) - truth) > 1
    assert bl.scheme_mean(case, "euler", steps) == pytest.approx(truth, rel=1e-3)
    assert not bl.estimate(case, "euler", 100, 1, steps=2 * steps).diagnostics["notes"]


def test_drawn_exits_follow_a_neurons_input():
    times = bl.draw_exits(target("narrow-neuron-input"), 2000, seed=1).time
    chance = 0.3165  # of a spike within 10 ms of the input, by the solver's exit law
    law = bl.exit_law(target("narrow-neuron-input"), [190, 210]).upper
    assert law[1] - law[0] == pytest.approx(chance, abs=1e-4)
    assert abs(times.between(190, 210).mean() - chance) < 4 * math.sqrt(0.22 / 2000)


def test_an_estimated_derivative_sees_a_pulse():
    case = problem(typed("30*exp(-((t - 0.37)/0.01)^2)", "1"), 0, 1, struck("call", 0))
    found = bl.estimate_derivative(case, "x0", paths=2000, seed=1)
    assert found.std_error < 0.02  # without the pulse, the delta is 0.2 lower
    assert_agrees(found, norm.cdf(0.3 * math.sqrt(math.pi)), 1e-3)


def test_the_side_of_exit_behind_a_narrow_bump():
    case = problem(typed("5e6*exp(-((x - 0.43)/1e-7)^2)", "1"), 0, 1, lower=-1, upper=1)
    upper = 1 / (1.43 + 0.57 * math.exp(-math.sqrt(math.pi)))  # by the scale function
    assert bl.exit_law(case, [math.inf]).upper[0] == pytest.approx(upper, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"model.drift": "3*exp(-((t - 0.3)/0.01)^2)"},
        {"model.drift": "3*exp(-((x - 0.3)/0.02)^2)"},
        {"model.diffusion": "1 + exp(-((t - 0.3)/0.01)^2)"},
        {"barrier.upper": "1 + t/9 - 0.5*exp(-((t - 0.3)/0.01)^2)"},
    ],
)
def test_a_table_is_checked_against_the_formulas(changes):
    plain = problem(typed("t - x", "1 + t/5"), 0, 1, upper="1 + t/9")
    ((key, text),) = changes.items()
    unit = transform(plain).unit
    rng = np.random.default_rng(1)
    clock, y = rng.uniform(0, unit.table.clock_edges[-1], 1024), rng.uniform(*unit.span, 1024)
    unit.audit.check(clock, y)
    whole = {"model.drift": f"t - x + {text}", "model.diffusion": f"t/5 + {text}"}.get(key, text)
    other = replace(unit.audit.corridor, piece=plain.changed(key, whole).pieces[0])
    with pytest.raises(bl.NotApplicable, match="differs from the formulas"):
        Audit(unit.table, other).check(clock, y)


@pytest.mark.parametrize("method", ["exact", "poisson"])
def test_a_run_stops_if_its_table_has_missed_a_pulse(method, monkeypatch):
    monkeypatch.setattr(resolution, "_feature_subtrees", lambda tree, variable: ())
    case = problem(typed("sin(x) + 500*exp(-((t - 0.5)/0.002)^2)", "1"), 0, 1, "terminal")
    with pytest.raises(bl.NotApplicable, match="differs from the formulas"):
        bl.estimate(case, method, 20_000, 1)
    forget_plans()

"""The method "auto", and runs to a tolerance."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from cases import TARGETS, assert_agrees, gbm, problem, struck, target, targets, typed

import barrierlab as bl
from barrierlab.cli import main
from barrierlab.methods import plan_for
from barrierlab.methods.contract import Result
from barrierlab.methods.registry import forget_plans
from barrierlab.methods.tally import Moments, Tally
from barrierlab.runner.auto import forget_picks
from barrierlab.runner.batches import Batches
from barrierlab.runner.tolerance import run_to_tolerance

SINE = bl.preset("casella-roberts-1")
BROKEN = problem(typed("-sign(x)", "1"), 0.5, 1, upper=1.5)  # phi does not exist at 0


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (SINE, "poisson-qmc"),
        (target("exit-kramers"), "exact-mode"),
        (target("zero-cir-reached"), "exact-rb"),
        (bl.preset("glasserman-staum-1a"), "survival-qmc"),
    ],
)
def test_it_names_its_choice_and_is_right(case, method):
    run = bl.estimate(case, "auto", 4096, 1)
    assert run.method == method and f"auto chose {method}" in run.diagnostics["notes"][0]
    assert run.diagnostics["unbiased"] and not run.diagnostics["uses_solver"]
    assert run.value == bl.estimate(case, method, 4096, 1).value
    assert_agrees(run, bl.reference(case).value)


@pytest.mark.parametrize(("name", "gain"), [("1a", 100), ("1d-12", 10)])
def test_it_has_far_less_variance_than_one_step_survival(name, gain):
    case = bl.preset(f"glasserman-staum-{name}")
    best, plain = (bl.estimate(case, method, 2**15, 1) for method in ("auto", "survival"))
    assert best.work <= plain.work and gain * best.std_error**2 < plain.std_error**2


def test_it_weighs_variance_by_work(monkeypatch):
    """The same pilots, but the usual winner counts a million times the work."""
    forget_picks()
    plan = plan_for(SINE, "poisson-qmc")
    sound = plan.evaluate

    def laborious(u, rng):
        drawn = sound(u, rng)
        return replace(drawn, work=10**6 * drawn.work)

    monkeypatch.setattr(plan, "evaluate", laborious)
    try:
        assert bl.estimate(SINE, "auto", 256, 1).method != "poisson-qmc"
    finally:
        forget_picks()


def test_weights_that_a_few_paths_carry_do_not_win(monkeypatch):
    """The variance that the pilot sees is as small as before, but rests on three paths."""
    forget_picks()
    plan = plan_for(SINE, "poisson-qmc")
    monkeypatch.setattr(plan, "price", 1e-9)
    monkeypatch.setattr(plan, "effective_size", lambda tally: 3.0)
    try:
        assert bl.estimate(SINE, "auto", 256, 1).method != "poisson-qmc"
    finally:
        forget_picks()


def test_a_seed_repeats_after_everything_is_forgotten():
    first = bl.estimate(SINE, "auto", 2000, 5)
    forget_plans()
    forget_picks()
    with ThreadPoolExecutor(3) as pool:
        assert bl.estimate(SINE, "AUTO", 2000, 5, executor=pool).value == first.value


def test_with_no_unbiased_method_it_warns():
    run = bl.estimate(BROKEN, "auto", 2000, 1)
    assert not run.diagnostics["unbiased"]
    assert "No unbiased method" in run.diagnostics["warnings"][0]
    with pytest.raises(bl.NotApplicable, match="tolerance needs an unbiased method"):
        bl.estimate(BROKEN, "auto", tolerance=0.01)


def test_it_takes_no_control():
    with pytest.raises(bl.ProblemError, match="auto takes no control"):
        bl.estimate(SINE, "auto", control=True)


def test_the_studies_take_it():
    assert list(bl.compare(SINE, ["auto", "euler"], 500, 1).method) == ["poisson-qmc", "euler"]
    assert set(bl.coverage(SINE, ["auto"], paths=256, repeats=3).method) == {"poisson-qmc"}


@pytest.mark.parametrize("method", ["poisson-qmc", "auto"])
@pytest.mark.parametrize("name", targets("rare-"))
def test_rare_events_have_two_good_digits(name, method):
    run, true = bl.estimate(target(name), method, 2**16, 1), TARGETS[name]["value"]
    assert run.std_error < true / 100 and not run.diagnostics["uses_solver"]
    assert_agrees(run, true, slack=1e-7 * true)


def half_width(run):
    return np.diff(run.interval())[0] / 2


@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        ("casella-roberts-1", "exact", 0.02),
        ("casella-roberts-1", "exact-mode", 0.005),
        ("casella-roberts-1", "poisson-stratified", 0.05),
        ("casella-roberts-1", "auto", 0.002),
        ("glasserman-staum-1a", "survival", 1e-4),
        ("glasserman-staum-1a", "auto", 1e-7),
    ],
)
def test_a_tolerance_is_met_without_much_waste(name, method, tolerance):
    case, told = bl.preset(name), []
    run = bl.estimate(case, method, seed=1, tolerance=tolerance, progress=lambda *a: told.append(a))
    assert tolerance / 25 < half_width(run) <= tolerance
    assert "scrambles" in run.diagnostics or half_width(run) > tolerance / 1.5
    assert_agrees(run, bl.reference(case).value)
    done = [done / total for done, total in told]
    assert done == sorted(done) and done[0] < 0.5 and done[-1] == 1
    assert run.value == bl.estimate(case, method, seed=1, tolerance=tolerance).value


def test_a_stage_that_just_misses_the_tolerance_is_not_accepted():
    """The second stage's spread is larger than the first foretold, and leaves it 1% too wide."""
    half_widths, sizes = iter([3.0, 1.01, 0.9]), []

    def stage(paths):
        sizes.append(paths)
        return Result(0.0, next(half_widths) / 1.959964, 1e9, Tally(Moments(paths)))

    result = run_to_tolerance(plan_for(SINE, "exact"), stage, 1.0, 0, Batches(1, None, None))
    assert result.std_error * 1.959964 == pytest.approx(0.9)
    assert result.diagnostics["sizing_paths"] == sum(sizes[:2])


def test_paths_are_the_least_that_it_uses():
    assert bl.estimate(SINE, "exact", 30_000, 1, tolerance=1).paths == 30_000
    assert bl.estimate(SINE, "exact", seed=1, tolerance=1).paths < 10_000


def test_a_sample_that_saw_nothing_is_not_enough():
    case = problem(gbm(0, 0.2), 100, 1, struck("digital-call", 225))
    run = bl.estimate(case, "standard", seed=1, tolerance=0.01)
    assert run.value > 0 and not run.diagnostics["warnings"]
    assert_agrees(run, bl.reference(case).value)


@pytest.mark.parametrize(
    ("method", "tolerance", "words"),
    [
        ("exact", 0, "tolerance must be"),
        ("exact", -1, "tolerance must be"),
        ("exact", float("nan"), "tolerance"),
        ("exact", "tight", "tolerance"),
        ("exact", 1e-9, "would need over"),
        ("auto", 1e-200, "would need over"),
        ("euler", 0.1, "euler is biased"),
    ],
)
def test_a_tolerance_that_cannot_be_met_is_refused(method, tolerance, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate(SINE, method, tolerance=tolerance)


def test_the_command_line_takes_a_tolerance(capsys):
    assert main(["run", "casella-roberts-1", "--tolerance", "0.005", "--seed", "1", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row["method"] == "poisson-qmc" and row["high"] - row["low"] <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        ("casella-roberts-1", "exact-rb", 0.04),
        ("casella-roberts-1", "auto", 0.008),
        ("casella-roberts-1", "exact-mode", 0.02),
        ("glasserman-staum-1d-12", "survival-qmc", 4e-5),
    ],
)
def test_its_intervals_cover(name, method, tolerance):
    case, runs = bl.preset(name), 1000
    true = bl.reference(case).value
    found = (bl.estimate(case, method, seed=k, tolerance=tolerance).interval() for k in range(runs))
    share = np.mean([low <= true <= high for low, high in found])
    assert abs(share - 0.95) <= 4 * np.sqrt(0.95 * 0.05 / runs)

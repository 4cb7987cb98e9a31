"""An unbiased run that is far from the true value says so, and is never recommended."""

from dataclasses import replace

import pytest
from cases import problem, typed
from seen import opened, words_of

import barrierlab as bl
from barrierlab import work
from barrierlab.cli import main
from barrierlab.methods.poisson.importance.estimator import EndSampling
from barrierlab.reference import Reference, contracts
from barrierlab.runner import crosscheck
from barrierlab.studies.common.names import title_of

PRESET = "casella-roberts-1"
TYPED = problem(typed("-tanh(x)", "1"), 0, 1, upper=1.3)
FAR = "which is too far for chance"


@pytest.fixture
def low(monkeypatch):
    """poisson-qmc loses a tenth of every value, which its own sample cannot show."""
    sound = EndSampling.evaluate

    def faulty(self, u, rng):
        drawn = sound(self, u, rng)
        return replace(drawn, values=0.9 * drawn.values)

    monkeypatch.setattr(EndSampling, "evaluate", faulty)


@pytest.mark.parametrize(
    ("value", "std_error", "freedom", "truth_error", "is_far"),
    [
        (1.039, 0.01, 1e6, 0, False),
        (1.041, 0.01, 1e6, 0, True),
        (1.041, 0.01, 31, 0, False),
        (1.041, 0.01, 1e6, 0.002, False),
        (1 + 1e-8, 1e-12, 31, 0, False),
        (0.999, 0, 1, 0, True),
    ],
)
def test_what_counts_as_far(value, std_error, freedom, truth_error, is_far):
    truth = Reference(1.0, truth_error, "")
    assert bool(crosscheck.discrepancy(value, std_error, freedom, truth)) == is_far


def test_auto_checks_a_typed_problem_and_changes_no_number(low):
    run, named = (bl.estimate(TYPED, method, 4096, 1) for method in ("auto", "poisson-qmc"))
    assert (
        run.diagnostics["far_off"] and "below the true value" in str(run) and FAR not in str(named)
    )
    assert (run.value, run.interval()) == (named.value, named.interval())
    (row,) = bl.compare(TYPED, "auto", 4096, 1).itertuples()
    assert row.warnings.count(FAR) == 1


def test_auto_is_silent_on_a_sound_run():
    assert not bl.estimate(TYPED, "auto", 4096, 1).diagnostics["warnings"]


def test_auto_gives_up_on_a_slow_solver(monkeypatch):
    def endless(problem):
        while True:
            work.checkpoint()

    monkeypatch.setattr(crosscheck, "reference", endless)
    monkeypatch.setattr(crosscheck, "_SOLVER_SECONDS", 0.0)
    assert bl.estimate(TYPED.changed("x0", 0.1), "auto", 256, 1).value > 0


def test_the_studies_mark_only_the_unbiased_run_that_is_far(low):
    case, methods = bl.preset(PRESET), ["euler", "exact-rb", "poisson-qmc"]
    table = bl.compare(case, methods, 4096, 1, steps=2)
    assert abs(table.z[0]) > 5 and list(table.far_off) == [False, False, True]
    assert FAR in table.warnings[2]
    last = bl.convergence(case, ["poisson-qmc"], 4096).iloc[-1]
    assert FAR in last.warnings and last.rmse >= abs(last.error)
    swept = bl.sweep(case, "x0", [case.x0], ["poisson-qmc"], paths=4096)
    assert FAR in swept.warnings[0]


def test_the_terminal_says_so(low, capsys):
    assert main(["run", PRESET, "--method", "poisson-qmc", "--paths", "4096", "--seed", "1"]) == 0
    assert FAR in capsys.readouterr().out


# Each page test has a seed of its own, since results are remembered.
def test_the_methods_page_recommends_another(low):
    app = opened("Methods", preset=PRESET, seed=9101)
    assert f"Use **{title_of('poisson-qmc')}**" not in words_of(app)
    assert app.main.success and FAR in words_of(app)


def test_the_methods_page_recommends_none_if_all_are_far(monkeypatch):
    true = contracts.true_value
    monkeypatch.setattr(contracts, "true_value", lambda *a: replace(true(*a), value=99.0))
    app = opened("Methods", preset=PRESET, seed=9102, x0=0.0123)
    assert not app.exception and not app.main.success
    assert "No method can be recommended" in words_of(app)


def test_the_intervals_and_convergence_pages_say_so(low):
    link = {"preset": PRESET, "methods": "exact-rb,poisson-qmc", "paths": 2000, "seed": 9103}
    words = words_of(opened("Intervals", **link))
    assert "gather above the truth, though it should have no bias" in words
    assert "That miss is too far for chance" in words
    words = words_of(opened("Convergence", **link))
    assert FAR in words and f"is that of **{title_of('exact-rb')}**" in words

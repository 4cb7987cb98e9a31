"""A run says so when part of its answer is the solver's number."""

import pytest
from cases import gbm, problem, struck, typed

import barrierlab as bl
from barrierlab.cli import main
from barrierlab.methods import METHODS, control, parity
from barrierlab.methods.registry import forget_plans
from barrierlab.problem import to_toml
from barrierlab.studies.advice import contest

OUT = problem(gbm(), 100, 1, struck("put", 105), 0.05, lower=85)
IN = OUT.changed("barrier.knock", "in")
# The knock-out is worth nothing, so parity gives the solver's number with no noise at all.
# No unbiased method can follow this model near zero.
SURELY_IN = problem(typed("0.5/x", "1"), 1, 1, struck("put", 0.6), lower=0.7, knock="in")


@pytest.mark.parametrize(
    ("case", "controlled"),
    [(OUT, False), (IN, False), (SURELY_IN, False), (OUT, True), (OUT.without_barrier(), True)],
)
def test_a_run_is_flagged_if_and_only_if_it_asked_the_solver(monkeypatch, case, controlled):
    asked = []

    def spy(free):
        asked.append(free)
        return bl.reference(free)

    for module in (parity, control):
        monkeypatch.setattr(module, "reference", spy)
    for name, method in METHODS.items():
        forget_plans()  # an earlier refusal may have planned this method, to advise it
        asked.clear()
        if controlled and "control" not in method.options:
            continue
        try:
            found = bl.estimate(case, name, 512, 1, control=controlled)
        except bl.NotApplicable:
            continue
        said = "solver" in " ".join(found.diagnostics["notes"])
        assert found.diagnostics["uses_solver"] == said == ("solver" in str(found)) == bool(asked)


def test_the_comparison_shows_it_and_such_a_run_never_wins():
    table = bl.compare(SURELY_IN, ["poisson-qmc", "euler"], 1024, 1)
    assert list(table.uses_solver) == [True, False]
    assert table.warnings[0] == ""
    ranked = contest(SURELY_IN, 1)
    assert ranked.uses_solver[ranked.variance_time.idxmin()]
    assert not ranked.uses_solver[0]


def test_the_terminal_shows_it(capsys, tmp_path):
    (path := tmp_path / "case.toml").write_text(to_toml(SURELY_IN))
    assert main(["run", str(path), *"--method poisson-qmc --method euler --paths 512".split()]) == 0
    shown = capsys.readouterr().out
    assert "poisson-qmc + solver" in shown
    assert "euler + solver" not in shown

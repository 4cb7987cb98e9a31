import io
import json
import subprocess
import sys

import pytest

import barrierlab as bl
from barrierlab.cli import main
from barrierlab.problem import to_toml


def test_run_prints_what_the_library_gives(capsys, tmp_path):
    case = bl.preset("casella-roberts-4")
    (path := tmp_path / "case.toml").write_text(to_toml(case))
    for name in (str(path), "casella-roberts-4"):
        assert (
            main(
                [
                    "run",
                    name,
                    "--method",
                    "euler",
                    "--method",
                    "exact-rb",
                    *"--paths 5000 --seed 3 --steps 8 --json".split(),
                ]
            )
            == 0
        )
        euler, exact = json.loads(capsys.readouterr().out)
        assert euler["value"] == bl.estimate(case, "euler", 5000, 3, steps=8).value
        assert exact["reference"] == bl.reference(case).value


def test_the_table_gives_the_truth_and_any_reason(capsys):
    assert main("run edge-cir-touches-zero --method euler --method exact --paths 1000".split()) == 0
    printed = capsys.readouterr()
    assert "True value 0.790198" in printed.out
    assert "exact, does not apply: The path can reach zero" in printed.out
    assert printed.err == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run casella-robert-4", "did you mean"),
        ("run absent.toml", "Cannot read"),
        ("run chen-huang-1 --method eular", "did you mean 'euler'"),
        ("run chen-huang-1 --paths many", "paths must be a number"),
        ("run chen-huang-1 --steps 0", "steps must be at least 1"),
        ("run glasserman-staum-3a --method exact", "does not apply"),
        ("run chen-huang-1 --bogus", "unrecognized"),
        ("run", "required"),
        ("papers gobet", "Unknown experiment"),
        ("--port 99999", "--port"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(arguments, words, capsys):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert words in printed.err


def test_list_and_papers(capsys):
    listed = subprocess.run(
        [sys.executable, "-m", "barrierlab", "list"], capture_output=True, text=True, check=True
    ).stdout
    assert all(word in listed for word in ("chen-huang-5", "double-well", "poisson-qmc"))
    assert main(["papers", "beskos-roberts-acc"]) == 0
    assert "0.402241" in capsys.readouterr().out


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert main("run chen-huang-1 --method euler --paths 1000".split()) == 0
    assert "% |" in terminal.getvalue()

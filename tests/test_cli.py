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
    assert (
        main("run edge-cir-touches-zero --method euler --method poisson --paths 999".split()) == 0
    )
    printed = capsys.readouterr()
    assert "True value 0.790198" in printed.out
    assert "poisson, does not apply: The path can reach zero" in printed.out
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
        ("run decision --derivative v", "parameters.v"),
        ("run decision --derivative x0 --order 3", "--order must be at most 2"),
        ("run decision --bump 0.1", "add --derivative"),
        ("run decision --exits 0,5", "comma"),
        ("run decision --exits --derivative x0", "not allowed with"),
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


def test_a_derivative_is_what_the_library_gives(capsys):
    case, flags = bl.preset("gbm-down-in-put"), "--paths 2000 --order 2 --bump 0.5 --method auto"
    arguments = f"run gbm-down-in-put --derivative x0 --derivative payoff.strike {flags}".split()
    assert main([*arguments, "--method", "exact", "--json"]) == 0
    gamma, refused, *_ = json.loads(capsys.readouterr().out)
    assert gamma["value"] == bl.estimate_derivative(case, "x0", "auto", 2000, 1, 2, 0.5).value
    assert gamma["reference"] == bl.derivative(case, "x0", 2).value
    assert "share their noise" in refused["reason"]
    assert main(arguments) == 0
    assert "True second derivative in payoff.strike" in capsys.readouterr().out


def test_the_exit_law_is_what_the_library_gives(capsys):
    case = bl.preset("decision")
    assert main("run decision --exits 1/2 inf --json".split()) == 0
    printed = json.loads(capsys.readouterr().out)
    law = bl.exit_law(case, [0.5, float("inf")])
    assert [row["upper"] for row in printed["exit_law"]] == law.upper.tolist()
    assert [row["time"] for row in printed["exit_law"]] == [0.5, "inf"]
    assert printed["mean_exit_time"] == bl.mean_exit_time(case).value
    assert main("run firm-default --exits".split()) == 0
    assert "Mean exit time infinite" in capsys.readouterr().out


def test_a_key_without_effect_is_noted_once(capsys, tmp_path):
    case = bl.preset("gbm-lookback-put").changed("barrier.dates", 12)
    (path := tmp_path / "case.toml").write_text(to_toml(case))
    assert main(["run", str(path), "--paths", "200"]) == 0
    assert capsys.readouterr().out.count("barrier.dates has no effect") == 1


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_code_page_loses_no_sign_or_letter(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main("run casella-roberts-1 --method euler --paths 200".split()) == main(["list"]) == 0
    pipe.flush()
    printed = pipe.buffer.getvalue().decode(encoding)
    assert "True value -1.357675" in printed
    assert "CEV (beta = -0.5)" in printed
    assert "?" not in printed


def test_the_version_is_the_package_s(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"barrierlab {bl.__version__}\n"


def test_the_wrappers_of_a_scheme_are_flags(capsys):
    methods = ["--method", "platen", "--method", "mlmc", "--scheme", "platen-bridge"]
    flags = ["--steps", "4", "--extrapolate", "--antithetic", "--paths", "500", "--seed", "1"]
    assert main(["run", "casella-roberts-4", *methods, *flags, "--json"]) == 0
    platen, mlmc = (row["notes"] for row in json.loads(capsys.readouterr().out))
    assert "from 4 and 8 steps" in platen and "antithetic" in platen
    assert "antithetic" in mlmc and "platen-bridge" in mlmc


def test_a_file_of_methods_joins_the_run(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "import barrierlab as bl\n"
        "def step(problem, t, x, dt, dW): return x + dW\n"
        "walk = bl.Scheme(step)\n"
        "def coin(problem, rng, paths, steps): return rng.random(paths) < 0.25\n"
    )
    command = [sys.executable, "-m", "barrierlab", "run", "neuron", "--paths", "4000", "--json"]
    printed = subprocess.run([*command, "--methods", file], capture_output=True, check=True).stdout
    *_, walk, coin = json.loads(printed)
    assert (walk["method"], coin["method"], coin["unbiased"]) == ("walk", "coin", False)
    assert abs(coin["value"] - 0.25) < 4 * coin["std_error"]


def test_check_takes_a_number_an_interval_or_a_file(tmp_path, capsys):
    (file := tmp_path / "payoffs.csv").write_text("payoff\n" + "0\n24\n" * 20_000)
    for given in (
        ["--value", "12", "--std-error", "0.06"],
        ["12", "--interval", "11.88", "12.12"],
        ["--payoffs", str(file)],
        [str(file)],
    ):
        assert main(["check", "gbm-up-out-put-sigma0.4", *given, "--steps", "12"]) == 0
        printed = capsys.readouterr().out
        assert "Verdict: " in printed and "p_hit" in printed
    assert main(["check", "neuron"]) == main(["--methods", str(tmp_path / "none.py"), "list"]) == 2


def test_the_homework_recipes_check_names_its_flag_and_agrees_with_it(tmp_path, capsys):
    problem = bl.Problem(
        model=bl.GBM(0.05, 0.36), x0=100, horizon=1, rate=0.05,
        barrier=bl.Barrier(lower=81), payoff=bl.Call(100),
    )  # fmt: skip
    (path := tmp_path / "ada.toml").write_text(to_toml(problem))
    words = ["check", str(path), "--value", "14.88", "--std-error", "0.05", "--steps", "50"]
    assert main([*words, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert rows[0]["verdict"] == "undecided" and "--no-bridge" in rows[0]["summary"]
    assert all(row["fits"] == (abs(row["z"]) <= 3) for row in rows)
    assert main([*words, "--no-bridge"]) == 0
    assert "Verdict: agrees" in capsys.readouterr().out


def test_check_runs_experiments_on_a_file_of_methods(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(
        "import barrierlab as bl\n"
        "def undiscounted(problem, rng, paths, steps):\n"
        "    x, alive, dt = problem.x0, True, problem.horizon / steps\n"
        "    for _ in range(steps):\n"
        "        x = x + problem.model.drift(x) * dt + problem.model.diffusion(x) * rng.normal(\n"
        "            0, dt**0.5, paths)\n"
        "        alive &= x < problem.barrier.upper\n"
        "    return problem.payoff(x) * alive\n"
        "plain = bl.Scheme('x + mu*dt + sigma*dW')\n"
    )
    words = ["check", "gbm-up-out-put-sigma0.4", "--methods", str(file), "--steps", "12"]
    assert main([*words, "--paths", "30000"]) == 0
    first, second = capsys.readouterr().out.split("plain gives")
    assert "Verdict: differs" in first and "Look at the discounting" in first
    assert "Verdict: agrees" in second


@pytest.mark.parametrize(
    "given",
    [
        ["--value", "-1.2e-3", "--std-error", "1e-4"],
        ["-1.2E-3", "--std-error", "1e-4"],
        ["--interval", "-1.3e-3", "-1.1e-3"],
        ["--interval", "[-1.3e-3,-1.1e-3]"],
        ["--value", "-0.12%", "--std-error", "1e-4"],
    ],
)
def test_a_negative_number_is_not_taken_for_a_flag(given, capsys):
    assert main(["check", "gbm-up-out-put-sigma0.4", *given, "--steps", "12"]) == 0
    assert "Your result -0.00120" in capsys.readouterr().out
    assert main(["run", "neuron", "--tolerance", "-1e-3"]) == 2
    assert "expected one argument" not in capsys.readouterr().err

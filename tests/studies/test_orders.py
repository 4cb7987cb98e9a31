"""Orders with their intervals, the benchmark, and the files that go into a paper."""

import json
import math
import re
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM
from scripts import ROOT

import barrierlab as bl
from barrierlab import plot
from barrierlab.cli import main
from barrierlab.figures import printing
from barrierlab.studies.advice import contest
from barrierlab.studies.common.fitting import fit_order
from barrierlab.studies.entries import TEST_SET
from barrierlab.studies.race import race
from barrierlab.ui.views.bias_captions import advice, standings

PUT, SINE = bl.preset("gbm-up-out-put-sigma0.4"), bl.preset("casella-roberts-4")
NO_DT = bl.Scheme("x + mu*dt + sigma*dW + sigma*sigma_x*dW^2/2", name="no dt")
STEPS = 2 ** np.arange(2, 9)


def on_a_grid(problem, rng, paths, steps, extra=0.0):
    dt, x, alive = problem.horizon / steps, np.full(paths, problem.x0), True
    for k in range(steps):
        drift, diffusion = problem.coefficients(k * dt, x)
        x = x + drift * dt + diffusion * math.sqrt(dt) * rng.standard_normal(paths)
        lower, upper = problem.levels_at((k + 1) * dt)
        alive &= (lower < x) & (x < upper)
    return problem.discount * problem.payoff(x) * alive + extra


@pytest.mark.parametrize("order", [0.25, 0.5, 1, 2])
def test_the_interval_holds_the_order_of_an_expansion_whose_slope_is_still_off(order):
    fit = fit_order(STEPS, STEPS ** -float(order) * (1 - 1 / np.sqrt(STEPS)), 1e-12)
    assert fit.order < order - 0.03 and fit.low < order < fit.high < fit.low + 0.3


def test_noise_alone_gives_no_order_and_a_constant_error_does_not_converge():
    noise = np.random.default_rng(1).standard_normal(STEPS.size)
    assert "too small" in fit_order(STEPS, noise, 1).reason
    assert fit_order(STEPS, 50 + 40 / np.sqrt(STEPS) + noise, 1).limit == pytest.approx(50, rel=0.2)


def test_schemes_and_functions_get_their_orders_and_a_wrong_one_is_told():
    wrong = partial(on_a_grid, extra=2.0)
    table = bl.orders(PUT, ["milstein-bridge", NO_DT, wrong, "exact-rb"], 50_000, 64)
    rows = table.set_index(["method", "kind"])
    for kind in ("weak", "strong"):
        low, high = rows.low["milstein-bridge", kind], rows.high["milstein-bridge", kind]
        assert 0.5 < low < 1 < high < 1.5
        assert rows.order["no dt", kind] == 0 and "not converge" in rows.reason["no dt", kind]
    assert rows.high["on_a_grid", "weak"] < 0.5 and rows.source["on_a_grid", "weak"] == "simulation"
    assert rows.order["exact-rb"].isna().all()
    names = [one.name for one in plot.bias(table).data if one.showlegend]
    assert names[1] == "no dt: does not converge"


def test_a_functions_order_is_simulated_and_extrapolation_raises_a_schemes():
    pair = ("euler-bridge", {"extrapolate": True})
    table = bl.orders("chen-huang-5", [on_a_grid, pair], 100_000, 32).query("kind == 'weak'")
    function, extrapolated = table.itertuples()
    assert function.low < 0.5 < function.high < function.low + 0.9
    assert extrapolated.method == "euler-bridge (extrapolate)"
    biases = [row[4] for row in table.attrs["errors"] if row[1] == extrapolated.method]
    problem = bl.preset("chen-huang-5")
    mean = bl.scheme_mean(problem, "euler-bridge", 32, extrapolate=True)
    assert biases[-1] == pytest.approx(mean - bl.reference(problem).value)


def known_orders(name):
    """From the theory: (weak, strong) for each method."""
    additive = name in ("casella-roberts-4", "chen-huang-5", "neuron", "well-escape")
    additive |= name in ("collapsing-bounds", "forced-well", "queue")
    dated, euler = name == "glasserman-staum-1d-3", 1 if additive else 0.5
    return {
        "euler": (1 if dated else 0.5, euler),
        "milstein": (1 if dated else 0.5, 1),
        "platen": (2 if dated else 0.5, 1),
        "euler-bridge": (1, None),
        "euler-shift": (1, None),
        "platen-bridge": (2 if additive else 1, None),
    }


def held(table, known):
    told = table.dropna(subset="order")
    rows = [(row, known(row)) for row in told.itertuples() if known(row)]
    misses = [row for row, order in rows if not row.low <= order <= row.high]
    print(f"{len(rows) - len(misses)} of {len(rows)} hold; {len(table) - len(told)} have no order")
    print(*misses, "median width", (told.high - told.low).median(), sep="\n")
    return len(rows) - len(misses), len(rows)


@pytest.mark.slow
def test_the_intervals_hold_the_known_orders_on_the_test_set():
    table = bl.orders(None, list(known_orders("")))
    for kind, place, least in (("weak", 0, 55), ("strong", 1, 30)):
        rows = table[table.kind == kind]
        count, total = held(rows, lambda row, k=place: known_orders(row.problem)[row.method][k])
        assert total >= least and count >= 0.9 * total


@pytest.mark.slow
def test_so_do_those_of_a_function_by_simulation():
    plain = [name for name in TEST_SET if not re.search("down-in|glasserman|queue|neuron", name)]
    tables = [bl.orders(plain, [on_a_grid], 50_000, 128, seed) for seed in range(1, 9)]
    table = pd.concat([one[one.kind == "weak"] for one in tables])
    count, total = held(table, lambda row: 0.5)
    assert total >= 30 and count >= 0.88 * total


def test_a_benchmarks_steps_and_paths_do_reach_the_tolerance():
    methods = ["euler-bridge", "exact-rb", "mlmc-bridge", NO_DT, "euler"]
    table = bl.benchmark(methods, [PUT], 0.01).set_index("method")
    truth = bl.reference(PUT).value
    for name in ("euler-bridge", "exact-rb"):
        steps = None if pd.isna(table.steps[name]) else int(table.steps[name])
        run = bl.estimate(PUT, name, int(table.paths[name]), 5, steps=steps)
        bias = bl.scheme_mean(PUT, name, steps) - truth if steps else 0
        assert 0.8 < math.hypot(bias, run.std_error) / (0.01 * truth) < 1.05
        assert not table.projected[name]
    assert abs(bl.scheme_mean(PUT, "euler", int(table.steps["euler"])) - truth) < 0.01 * truth
    assert table.projected["euler"] and table.seconds["mlmc-bridge"] > 0
    assert math.isnan(table.seconds["no dt"]) and "not converge" in table.reason["no dt"]


def test_a_function_that_fails_on_one_problem_has_a_reason_there():
    def needs_sigma(problem, rng, paths, steps):
        return np.full(paths, problem.model.sigma)

    table = bl.benchmark([needs_sigma], {"a": SINE, "b": PUT}, 0.05, reference={"b": 0.4})
    assert "AttributeError" in table.reason[0] and table.seconds[1] > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"methods": []}, "empty"),
        ({"problems": [3]}, "problems must be"),
        ({"tolerance": 5}, "tolerance"),
        ({"reference": 0.1}, "which problem"),
        ({"reference": {"neuronn": 0.1}}, "did you mean"),
        ({"steps": 8}, "chosen by this study"),
        ({"methods": [("exact", {"extrapolate": True})]}, "no option"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.benchmark(**{"methods": ["euler"]} | arguments)


def test_the_profile_counts_the_problems_within_each_factor():
    rows = [("p", "a", 1.0), ("p", "b", 3.0), ("q", "a", math.nan), ("q", "b", 2.0)]
    table = pd.DataFrame(rows, columns=["problem", "method", "seconds"]).assign(projected=False)
    marks = [one for one in plot.benchmark(table).data if one.mode == "markers"]
    assert [(list(one.x), list(one.y)) for one in marks] == [([1], [0.5]), ([1, 3], [0.5, 1])]


def test_the_race_projects_a_users_method_by_its_measured_order_or_not_at_all():
    second = bl.Scheme("platen", "bridge", "second")
    lines = race(SINE, [second, "euler-bridge", bl.Scheme("x + dW", name="no drift")], 1)
    ends = lines[~lines.measured].set_index("method").error
    assert list(ends.index) == ["second", "euler-bridge"] and ends["second"] < ends.iloc[1] / 2
    assert "Nothing is projected for **no drift**" in standings(lines)


def test_a_recommendation_says_when_it_is_too_close_to_call():
    table = contest(SINE, 1)
    assert table.tied[0] and not table.tied[table.variance_time > 10 * table.variance_time[0]].any()
    assert "too close" not in advice(table.assign(tied=table.index == 0))[1]
    assert "too close to call" in advice(table.assign(tied=table.index < 2))[1]


@pytest.mark.slow
def test_the_seeds_agree_on_a_winner_among_daily_dates():
    problem = bl.Problem(
        model=bl.GBM(0.05, 0.2),
        x0=100,
        horizon=1,
        rate=0.05,
        payoff=bl.Call(100),
        barrier=bl.Barrier(lower=90, dates=252),
    )
    tables = [contest(problem, seed) for seed in range(1, 5)]
    print(*(one[["method", "paths", "variance_time", "tied"]].head(5) for one in tables), sep="\n")
    assert set.intersection(*(set(one.method[one.tied]) for one in tables))


def test_a_figure_for_print_is_white_still_and_legible_in_grey():
    figure = plot.missed_hits(SINE)
    spec = printing.for_print(figure)
    assert figure.layout.sliders and not {"sliders", "updatemenus"} & spec["layout"].keys()
    assert spec["layout"]["paper_bgcolor"] == "white" and spec["layout"]["width"] == 326
    traces = printing.for_print(plot.exits(bl.preset("decision"), size=500))["data"]
    assert len({one["line"].get("dash") for one in traces if "name" in one}) >= 3


def test_saving_says_what_is_wrong(monkeypatch, tmp_path):
    figure = plot.against_start(PUT)
    for path, words in (("a.eps", "ending in"), ("missing/a.pdf", "does not exist")):
        with pytest.raises(bl.ProblemError, match=words):
            plot.save(figure, tmp_path / path)
    monkeypatch.setattr(printing, "find_spec", lambda name: None)
    with pytest.raises(bl.ProblemError, match="pip install kaleido"):
        plot.save(figure, tmp_path / "a.pdf")


@pytest.mark.browser
@pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")
def test_the_command_writes_a_papers_files_for_a_file_that_imports_its_neighbour(tmp_path):
    (tmp_path / "next_door.py").write_text("STEP = 'x + mu*dt + sigma*dW'")
    source = (
        "import barrierlab, next_door\nmine = barrierlab.Scheme(next_door.STEP, name='5% & a_b')"
    )
    (tmp_path / "mine.py").write_text(source)
    folder, flags = tmp_path / "out", ["--method", "euler-bridge", "--tolerance", "5%"]
    command = [sys.executable, "-m", "barrierlab", "benchmark", "neuron", *flags, "-o", folder]
    command += ["--methods", tmp_path / "mine.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "1 of 1: neuron" in done.stderr
    assert pd.read_csv(folder / "benchmark.csv").seconds.gt(0).tolist() == [True, True]
    assert r"5\% \& a\_b" in (folder / "orders.tex").read_text()
    made = json.loads((folder / "provenance.json").read_text())
    assert made["seed"] == 1 and made["versions"]["barrierlab"] == bl.__version__
    assert made["command"].startswith("barrierlab benchmark neuron")
    for name in ("benchmark.pdf", "bias.pdf"):
        assert (folder / name).read_bytes().startswith(b"%PDF")


def test_a_folder_that_cannot_be_written_is_refused_before_the_run(tmp_path, capsys):
    (file := tmp_path / "file").write_text("")
    assert main(["benchmark", "-o", str(file)]) == 2
    assert capsys.readouterr().err.startswith("barrierlab: --output")


def test_the_manual_lists_the_test_set_and_its_example_is_short():
    listed = re.findall(
        r"^\| `(\S+)` \| (.+) \|$", (ROOT / "docs/comparing.md").read_text("utf-8"), re.M
    )
    assert {name: why.lower() for name, why in listed[:12]} == {
        k: v.lower() for k, v in TEST_SET.items()
    }
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/own-methods.md").read_text("utf-8"), re.S
    )
    assert [len(block.splitlines()) < 20 for block in blocks if "plot.save" in block] == [True]
    assert f"\nversion: {bl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")

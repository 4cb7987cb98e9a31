"""A user's schemes and whole methods, and the Milstein and Lamperti schemes."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import integrate, stats

import barrierlab as bl
from barrierlab import plot
from barrierlab.methods import METHODS
from barrierlab.methods.own import methods_in
from barrierlab.ui.controls import _names_in
from barrierlab.ui.snippet import call, snippet
from barrierlab.ui.views.captions import bold

PUT = bl.preset("gbm-up-out-put-sigma0.4")
MILSTEIN = "x + mu*dt + sigma*dW + sigma*sigma_x*(dW^2 - dt)/2"


def euler_step(problem, t, x, dt, dw):
    x += problem.model.drift(x) * dt + problem.model.diffusion(x) * dw  # in place, as people do
    return x


def log_steps(problem, rng, paths, steps):
    model, dt = problem.model, problem.horizon / steps
    moves = (model.mu - model.sigma**2 / 2) * dt + model.sigma * rng.normal(
        0, dt**0.5, (steps, paths)
    )
    x = problem.x0 * np.exp(moves.cumsum(axis=0))
    return problem.discount * problem.payoff(x[-1]) * (x.max(axis=0) < problem.barrier.upper)


@pytest.mark.parametrize("method", ["milstein", "milstein-bridge", "lamperti", "lamperti-bridge"])
@pytest.mark.parametrize(
    "name",
    [
        *("gbm-down-in-put", "cev-down-out-call-beta-2", "edge-cir-touches-zero", "custom-tanh"),
        *("edge-cev-absorbed-keeps-mean", "logistic-double", "black-cox", "forced-well"),
    ],
)
def test_a_scheme_settles_on_its_exact_mean(name, method):
    run = bl.estimate(bl.preset(name), method, 200_000, 3, steps=5)
    assert abs(run.value - bl.scheme_mean(bl.preset(name), method, 5)) < 4 * run.std_error
    assert not run.diagnostics["unbiased"]


def test_one_milstein_step_is_integrated_across_the_fold_of_its_parabola():
    problem = PUT.changed("model.sigma", 0.9)

    def paid(z):
        end = 100 * (1.05 + 0.9 * z + 0.81 * (z * z - 1) / 2)
        return max(100 - end, 0) * stats.norm.pdf(z)

    roots = np.roots([0.405, 0.9, 0.05 - 0.405])
    expected = problem.discount * integrate.quad(paid, *sorted(roots))[0]
    assert bl.scheme_mean(problem, "milstein", 1) == pytest.approx(expected, rel=1e-8)


def test_the_log_step_is_exact_on_dates_and_with_the_bridge():
    dated = bl.reference(PUT.changed("barrier.dates", 52)).value
    assert bl.scheme_mean(PUT, "lamperti", 52) == pytest.approx(dated, rel=1e-7)
    assert bl.scheme_mean(PUT, "lamperti-bridge", 3) == pytest.approx(bl.reference(PUT).value)
    lookback = bl.preset("gbm-lookback-put")
    run = bl.estimate(lookback, "lamperti-bridge", 200_000, 1, steps=2)
    assert abs(run.value - bl.reference(lookback).value) < 4 * run.std_error


@pytest.mark.parametrize("barrier", ["grid", "bridge", "shift"])
@pytest.mark.parametrize("step", ["x + mu*dt + sigma*dW", euler_step])
def test_a_users_euler_is_euler(step, barrier):
    mine, name = bl.Scheme(step, barrier), f"euler-{barrier}".removesuffix("-grid")
    assert bl.scheme_mean(PUT, mine, 12) == pytest.approx(bl.scheme_mean(PUT, name, 12), rel=1e-7)
    ours, theirs = (bl.estimate(PUT, one, 5_000, 1, steps=12).value for one in (name, mine))
    assert theirs == pytest.approx(ours, rel=1e-12)


@pytest.mark.parametrize(
    "step",
    [
        "x + (mu + 20*t*k)*dt + sigma*dW + mu*mu_x*dt^2/2",
        lambda problem, t, x, dt, dw: x + (0.05 * x + 40 * t) * dt + 0.4 * x * dw,
    ],
)
def test_a_step_that_reads_the_time_has_its_own_mean(step):
    problem, mine = PUT.changed("parameters.k", 2), bl.Scheme(step)
    run = bl.estimate(problem, mine, 200_000, 1, steps=4)
    assert abs(run.value - bl.scheme_mean(problem, mine, 4)) < 4 * run.std_error
    assert abs(run.value - bl.scheme_mean(problem, "euler", 4)) > 20 * run.std_error


def test_a_step_that_jumps_gets_no_wrong_mean():
    with pytest.raises(bl.NotApplicable, match="does not settle"):
        bl.scheme_mean(PUT, bl.Scheme("x + mu*dt + sigma*sqrt(dt)*sign(dW)"), 6)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("x + Z", "uses Z, with no value"),
        ("x = x + dW", "equals sign"),
        ("x + (", "The step"),
        ("sqrt(x + sigma*dW - 90)", "NaN"),
        ("x + 1/(0*dW)", "blew up|NaN"),
        (lambda problem, t, x, dt, dw: x[:1], r"shape \(1,\)"),
        (lambda problem, t, x, dt, dw: None, "returned None"),
        (lambda problem, t, x, dt, dw: x.colour, "AttributeError on line"),
        (lambda x, dw: x, "must be defined as"),
        (3, "step must be a formula"),
    ],
)
def test_a_faulty_step_gets_a_clear_error(step, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate(PUT, bl.Scheme(step), 500, 1, steps=4)
    with pytest.raises(bl.ProblemError, match=words):
        bl.scheme_mean(PUT, bl.Scheme(step), 4)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda problem, rng, paths, steps: 1.0, r"shape \(\)"),
        (lambda problem, rng, paths, steps: np.full(paths, math.nan), "NaN"),
        (lambda problem, rng, paths, steps: 1 / 0, "ZeroDivisionError"),
        (euler_step, "Scheme"),
    ],
)
def test_a_faulty_function_gets_a_clear_error(function, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate(PUT, function, 500, 1)


def test_a_function_is_a_method_and_is_never_trusted():
    run = bl.estimate(PUT, log_steps, 100_000, 1, steps=12)
    assert abs(run.value - bl.scheme_mean(PUT, "lamperti", 12)) < 4 * run.std_error
    assert (run.method, run.diagnostics["unbiased"]) == ("log_steps", False)
    assert not bl.estimate(PUT.changed("x0", 140), log_steps, 100, 1).diagnostics["unbiased"]
    with pytest.raises(bl.NotApplicable):
        bl.estimate(PUT, log_steps, tolerance=0.1)
    with ProcessPoolExecutor(1) as pool:
        assert bl.estimate(PUT, log_steps, 100_000, 1, steps=12, executor=pool).value == run.value


def test_own_methods_go_wherever_a_name_does():
    mine = bl.Scheme(MILSTEIN, "bridge", "mine")
    methods, names = ["euler", mine, log_steps], ["euler", "mine", "log_steps"]
    tables = {
        plot.compare: bl.compare(PUT, methods, 500, 1, steps=4),
        plot.convergence: bl.convergence(PUT, methods, 500, 8),
        plot.coverage: bl.coverage(PUT, methods, 200, 3, steps=4),
        plot.sweep: bl.sweep(PUT, "x0", [90, 100], methods, 200, 4),
    }
    for draw, table in tables.items():
        assert table.method.unique().tolist() == names
        assert table.value.notna().all() and draw(table).data
    assert bl.draw_exits(PUT, 100, mine, 1, steps=4).side.isin(["upper", "none"]).all()
    assert bl.estimate_derivative(PUT, "x0", mine, 2_000, 1, steps=4).value < 0
    assert plot.exits(PUT, mine, 4, 500).data and plot.extremes(PUT, "maximum", mine, 4, 500).data


def test_methods_of_one_name_stay_apart():
    methods = [bl.Scheme("x + sigma*dW"), bl.Scheme(MILSTEIN), bl.Scheme(MILSTEIN, name="euler")]
    table = bl.compare(PUT, [*methods, "euler"], 500, 1, steps=4)
    assert table.method.tolist() == ["scheme", "scheme-2", "euler-2", "euler"]
    assert table.value.nunique() == 3


def shifted(problem, rng, paths, steps, shift=0.0):
    return log_steps(problem, rng, paths, steps) + shift, 7 * paths


def test_a_function_takes_its_own_options_and_reports_its_own_work():
    plain, moved = (bl.estimate(PUT, shifted, 500, 1, steps=4, **x) for x in ({}, {"shift": 2}))
    assert moved.value == pytest.approx(plain.value + 2) and moved.work == 3_500
    assert "bias unknown" in str(moved) and "biased" not in str(moved)
    table = bl.compare(PUT, [shifted, "euler"], 500, 1, steps=4, shift=2)
    assert table.value[0] == moved.value and table.method[0] == "shifted"
    with pytest.raises(bl.ProblemError, match="Unknown option"):
        bl.estimate(PUT, log_steps, 500, 1, shift=2)
    with pytest.raises(bl.ProblemError, match="as its work"):
        bl.estimate(PUT, lambda problem, rng, paths, steps: (np.ones(paths), -1), 500, 1)


@pytest.mark.parametrize("name", ["forced-well", "collapsing-bounds", "edge-cir-touches-zero"])
def test_the_coefficients_are_read_in_one_way_with_and_without_time(name):
    def step(problem, t, x, dt, dw):
        drift, diffusion = problem.coefficients(t, x)
        return x + drift * dt + diffusion * dw

    problem, methods = bl.preset(name), ("euler", bl.Scheme(step))
    ours, theirs = (bl.estimate(problem, one, 2_000, 1, steps=16).value for one in methods)
    assert theirs == pytest.approx(ours, rel=1e-9)


def test_reading_a_changing_drift_as_fixed_is_told_the_remedy_and_not_to_use_euler():
    with pytest.raises(bl.NotApplicable, match=r"problem\.coefficients\(t, x\)") as refusal:
        bl.estimate(bl.preset("forced-well"), bl.Scheme(euler_step), 100, 1)
    assert not refusal.value.alternatives


def test_a_study_takes_the_users_own_true_value():
    table = bl.compare(PUT, ["euler"], 500, 1, steps=4, reference=3.0)
    assert table.error[0] == table.value[0] - 3
    runs = bl.convergence(PUT, ["euler"], 500, 8, reference=3.0)
    assert runs.rmse.iloc[-1] == pytest.approx(bl.scheme_mean(PUT, "euler", 8) - 3, rel=0.01)
    assert not bl.coverage(PUT, ["exact-rb"], 200, 3, reference=3.0).covers.any()
    swept = bl.sweep(PUT, "x0", [90, 100], [], reference=lambda x: x / 10)
    assert swept.attrs["reference"] == [(90, 9), (100, 10)]
    with pytest.raises(bl.ProblemError, match="reference"):
        bl.compare(PUT, ["euler"], 500, reference=math.nan)


def test_each_own_method_has_its_own_colour_and_marker_and_its_name_stays_text():
    names = ["<b>$a$", "Your scheme", "c", "d", "e", "f"]
    methods = ["milstein", *(bl.Scheme("euler", name=name) for name in names)]
    figure = plot.convergence(bl.convergence(PUT, methods, 100, 8))
    marks = [one for one in figure.data if one.mode == "markers"]
    assert (
        len({one.marker.color for one in marks}) == len({one.marker.symbol for one in marks}) == 7
    )
    assert marks[1].name == "&lt;b&gt;&#36;a&#36;"


def test_a_refused_or_diverging_scheme_leaves_the_others_their_results():
    steps = ("x + mu*dt + sigma*x*dW", "x + x^9*dt + sigma*dW")
    methods = [*(bl.Scheme(step, name=f"bad {k}") for k, step in enumerate(steps)), "euler"]
    for draw, table in {
        plot.compare: bl.compare(PUT, methods, 200, 1, steps=8),
        plot.convergence: bl.convergence(PUT, methods, 200, 16),
        plot.coverage: bl.coverage(PUT, methods, 200, 2, steps=8),
        plot.sweep: bl.sweep(PUT, "x0", [90, 100], methods, 200, 8),
    }.items():
        assert table.value[table.method == "euler"].notna().all()
        assert "Euler" in {one.name for one in draw(table).data}
    assert "Euler" in {one.name for one in plot.race(PUT, 1, methods).data}


def test_a_loaded_methods_name_stays_text_in_captions_links_and_snippets(tmp_path, monkeypatch):
    name = "*a*, [b](c)"
    (path := tmp_path / "odd.py").write_text(
        f"import barrierlab\nmine = barrierlab.Scheme('euler', name={name!r})"
    )
    monkeypatch.setitem(METHODS, name, methods_in(str(path))[0])
    assert bold(name) == r"**\*a\*, \[b\](c)**"
    assert _names_in(f"euler,{name},exact") == ["euler", name, "exact"]
    exec(snippet(call(bl.compare, PUT, [name], 100)), names := {})
    assert names["result"].method.tolist() == [name]

"""Every claim of every lesson, against the numbers that went into its step's figure."""

import math
import re
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats
from scripts import ROOT, run_page

from barrierlab.figures.rejection.argument import one_move
from barrierlab.text import with_mathematics
from barrierlab.ui import output
from barrierlab.ui.lessons.catalogue import find_step, lessons

STEPS = [step.name for lesson in lessons().values() for step in lesson.steps]
CLAIMS = {}


class Shown(NamedTuple):
    arguments: tuple  # of the step's figure
    sentence: str  # under it
    asked: str  # the figure before Reveal, as JSON
    revealed: str


def stage(app):
    """The columns of words and of the figure."""
    return app.main.columns[:2]


@cache
def shown(name):
    step, drawn, figure = find_step(name), {}, output.figure

    def noting(name, build, *arguments, **options):
        drawn[name] = arguments
        figure(name, build, *arguments, **options)

    with patch.object(output, "figure", noting):
        app = run_page(step.page, {"lesson": name})
        assert not stage(app)[0].success and not stage(app)[1].markdown
        asked = stage(app)[1].get("plotly_chart")[0].proto.spec
        words, picture = stage(app.button(key="reveal").click().run())
    assert not app.exception, app.exception[0].message
    assert not [notice.value for notice in app.warning if "link" in notice.value]
    assert [answer.value for answer in words.success] == [with_mathematics(step.answer)]
    assert [chart.proto.alt for chart in picture.get("plotly_chart")] == [
        step.figure.replace("-", " ")
    ]
    revealed = picture.get("plotly_chart")[0].proto.spec
    return Shown(drawn[step.figure], picture.markdown[0].value, asked, revealed)


def claim(name):
    return lambda check: CLAIMS.setdefault(name, check)


@pytest.mark.parametrize("name", STEPS)
def test_a_steps_answer_is_true_of_its_figure(name):
    CLAIMS[name](*shown(name).arguments)


def test_the_manual_lists_the_lessons_by_title():
    manual = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| \[(.+)]\(\S+lesson=(\S+)\) \| `(\S+)` \|", manual, re.MULTILINE)
    assert listed == [(one.title, one.steps[0].name, name) for name, one in lessons().items()]
    assert list(CLAIMS) == STEPS


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("bias-1", "hits unseen|between looks"),
        ("bias-5", "of 100|true value"),
        ("exact-4", "B's weight"),
        ("derivatives-1", "slope"),
    ],
)
def test_a_figure_keeps_its_answer_until_it_is_revealed(name, told):
    assert not re.search(told, shown(name).asked) and re.search(told, shown(name).revealed)


@pytest.mark.parametrize("change", [{"steps": 8}, {"paths": 500}, {"seed": 2}, {"x0": 2.5}])
def test_an_answer_is_withheld_once_its_settings_change(change):
    app = run_page("Start", {"lesson": "bias-1"} | change)
    words, _ = stage(app.button(key="reveal").click().run())
    assert not words.success
    assert "settings have changed" in words.caption[-1].value


def test_presenting_hides_the_sidebar_and_the_answers_until_revealed():
    def says_the_truth(app):
        texts = [item.value for item in app.main.markdown]
        specs = [chart.proto.spec for chart in app.main.get("plotly_chart")]
        return [any("1.435080" in text for text in kind) for kind in (texts, specs)]

    app = run_page("Start", {"present": "yes", "paths": 500})
    assert not app.sidebar.children and app.query_params["present"] == "yes"
    assert says_the_truth(app) == [False, False]
    assert says_the_truth(app.button(key="reveal").click().run()) == [True, True]
    next(button for button in app.button if button.label == "Leave").click().run()
    assert app.sidebar.text_input and "present" not in app.query_params


def by_method(table):
    return table.set_index("method")


def follows(law, sample, weights=None):
    """By Kolmogorov's test, at a level of about one in a thousand."""
    sizes = np.ones(sample.size) if weights is None else weights
    return law.distance(sample, weights) < 2 * math.sqrt((sizes**2).sum()) / sample.size


def times(sentence, word):
    """The number in the first "**N times word**"."""
    return float(re.search(rf"\*\*([\d,.]+) times {word}", sentence)[1].replace(",", ""))


@claim("bias-1")
def _(problem, paths):
    assert paths.steps == 64 and paths.missed > 10
    assert (paths.table.outcome == "missed").any()


@claim("bias-2")
def _(results, means, _):
    euler, bridge, exact = results.itertuples()
    assert exact.low < exact.reference < exact.high
    assert euler.z > 10 and not bridge.low < bridge.reference < bridge.high
    assert 0 < abs(means["euler-bridge"] - exact.reference) < euler.error / 3


@claim("bias-3")
def _(results, means, _):
    euler, before = results.iloc[0], shown("bias-2").arguments[0].iloc[0]
    assert euler.paths == 10 * before.paths
    assert euler.std_error / before.std_error == pytest.approx(1 / 3, rel=0.1)
    assert abs(euler.value - before.value) < 4 * before.std_error < euler.error / 5


@claim("bias-4")
def _(curves, runs, orders):
    assert orders == pytest.approx({"euler": 0.5, "euler-bridge": 1}, abs=0.1)
    bias = curves.pivot(index="steps", columns="method", values="bias")
    assert bias.euler[512] / bias.euler[128] == pytest.approx(0.5, abs=0.06)
    assert bias["euler-bridge"][512] / bias["euler-bridge"][256] == pytest.approx(0.5, abs=0.02)


@claim("bias-5")
def _(runs, truth):
    held = runs.groupby("method").covers.agg(["sum", "size"])
    assert (held["size"] == 100).all()
    assert held["sum"].euler <= 2 and held["sum"]["exact-rb"] >= 90


@claim("exact-0a")
def _(alpha, dt):
    plain, drifting = (one["y"] for one in one_move(alpha, dt).data)
    moves = one_move(alpha, dt).data[0]["x"]
    assert drifting / plain == pytest.approx(np.exp(alpha * moves - alpha**2 * dt / 2))


@claim("exact-0b")
def _(curves, start):
    assert (curves.phi - curves.alpha**2 / 2).to_numpy() == pytest.approx(np.cos(curves.x) / 2)


@claim("exact-1")
def _(curves, start):
    assert curves.alpha.to_numpy() == pytest.approx(np.sin(curves.x))
    assert curves.x[curves.phi.idxmin()] == pytest.approx(math.pi, abs=0.03)


@claim("exact-2")
def _(problem, found):
    assert np.argmin([one.curve.phi.mean() for one in found.trials]) == 0
    assert np.argmin([one.area for one in found.trials]) == 0
    bell, tilted = (np.interp(0.5, law.below, law.x) for law in (found.brownian, found.tilted))
    assert bell == pytest.approx(problem.x0, abs=0.01) and bell < tilted < math.pi


@claim("exact-3")
def _(found):
    areas = sorted(one.area for one in found.trials)
    assert 0 <= areas[0] < areas[1] < areas[2]
    assert all(one.curve.phi.min() >= one.phi_min for one in found.trials)


@claim("exact-4")
def _(one, points):
    throws, weight = points.attrs["throws"], math.exp(-one.area)
    empty = 1 - points.throw[points.under].nunique() / throws
    assert empty == pytest.approx(weight, abs=4 * math.sqrt(weight * (1 - weight) / throws))
    area = one.length * (one.phi_max - one.phi_min)
    assert len(points) == pytest.approx(throws * area, abs=4 * math.sqrt(throws * area))


@claim("exact-4a")
def _(trial, shown, unseen):
    assert unseen and shown == len(trial.points) >= 3
    assert trial.points.phi.to_numpy() == pytest.approx(
        (np.sin(trial.points.x) ** 2 + np.cos(trial.points.x)) / 2
    )
    assert trial.accepted == (trial.points.height > trial.points.phi).all()


@claim("exact-5")
def _(problem, pile):
    assert follows(pile.true, pile.ends[pile.accepted])
    assert follows(pile.proposed, pile.ends) and not follows(pile.true, pile.ends)
    high_phi = np.abs(pile.ends - math.pi) > 1
    assert high_phi.mean() > high_phi[pile.accepted].mean()


@claim("exact-6")
def _(problem, attempts):
    time, x = 0, problem.x0
    for _, one in attempts.groupby("attempt"):
        assert (one.time.iloc[0], one.x.iloc[0]) == pytest.approx((time, x))
        if one.accepted.iloc[0]:
            time, x = one.time.iloc[-1], one.x.iloc[-1]
    assert time == pytest.approx(problem.horizon)
    assert attempts.attempt[attempts.accepted].nunique() > 2 and not attempts.accepted.all()


@claim("exact-7")
def _(problem, table, filled):
    points = (table.kind == "skeleton").sum()
    assert filled and table.path.nunique() == 1
    assert points < 25 and len(table) > 10 * points
    assert table.crossing.dropna().between(0, 1).all() and table.crossing.notna().any()


@claim("exact-8")
def _(problem, pile):
    assert follows(pile.true, pile.ends, pile.weights)
    brownian = stats.norm(problem.x0, math.sqrt(problem.horizon))
    assert stats.kstest(pile.ends, brownian.cdf).pvalue > 1e-3


@claim("variance-1")
def _(results, *_):
    standard, survival = results.itertuples()
    assert results.unbiased.all() and (results.paths == 5000).all()
    assert int(re.search(r"Only (\d+) of", standard.warnings)[1]) < 50
    assert standard.std_error > 10 * survival.std_error


@claim("variance-2")
def _(problem, table):
    forced = table[table.method == "survival"]
    assert (forced.weight > 0).all() and (forced.groupby("path").weight.diff().dropna() <= 0).all()
    assert times(shown("variance-2").sentence, "smaller") > 50


@claim("variance-3")
def _(problem, table):
    sentence = shown("variance-3").sentence
    assert len(problem.date_times) == 63 and 1 < times(sentence, "smaller") < 2
    assert re.search(r"steps simulated it is \*\*[\d.]+ times worse", sentence)


@claim("variance-4")
def _(pairs, method, slope):
    knocked = pairs.payoff != pairs.free
    assert (pairs.payoff[knocked] == 0).all() and 0.05 < knocked.mean() < 0.95
    assert pairs.controlled.var() < pairs.payoff.var()


@claim("variance-5")
def _(table, *_):
    levels = dict(list(table.groupby("method")))
    for one in levels.values():
        assert (one.steps.to_numpy()[1:] == 2 * one.steps.to_numpy()[:-1]).all()
        assert one.cost.is_monotonic_increasing and one.paths.iloc[-1] < one.paths.iloc[0] / 10
        assert one.variance.iloc[-3:].max() < one.variance.iloc[0] / 10
    falls = {name: one.variance.iloc[0] / one.variance.iloc[-1] for name, one in levels.items()}
    assert falls["mlmc-bridge"] > 10 * falls["mlmc"] > 50


@claim("variance-6")
def _(runs):
    noise = runs.pivot(index="paths", columns="method", values="std_error")
    assert noise.poisson.iloc[-1] > 10 * noise["poisson-qmc"].iloc[-1]
    assert noise.poisson.iloc[-1] > 2 * noise["poisson-stratified"].iloc[-1]


@claim("exits-1")
def _(problem, found):
    curves = dict(list(found.survival.groupby("method")))
    exact, euler = (
        curves[name].survival - np.interp(curves[name].time, found.law.time, found.law.survival)
        for name in ("exact", "euler")
    )
    assert exact.abs().max() < 2 / math.sqrt(20_000)
    assert euler[curves["euler"].time > 0.2].min() > 0.03


@claim("exits-2")
def _(problem, found):
    law = found.law[found.law.time > 0.1]
    assert problem.x0 == sum(problem.levels) / 2
    odds = law.upper.iloc[-1] / law.lower.iloc[-1]
    assert odds > 2
    assert (law.density_upper / law.density_lower).to_numpy() == pytest.approx(odds, rel=1e-4)


@claim("exits-3")
def _(summary, *_):
    euler = by_method(summary).loc["euler"]
    assert euler.paths == 20_000 and euler.value > 1.1 * euler.reference
    assert euler.value - euler.reference > 5 * (euler.high - euler.low)


@claim("exits-4")
def _(summary, means, *_):
    problem = shown("exits-1").arguments[0]
    bias = means["euler-bridge"] - summary.reference.iloc[0]
    assert bias / (problem.horizon / 32) == pytest.approx(0.5, abs=0.06)


@claim("derivatives-1")
def _(curve, spot, slope):
    values = curve.set_index("x").value
    assert -1 < slope < 0 and values[130] == 0
    below, above = values.index[values.index < spot].max(), values.index[values.index > spot].min()
    assert slope == pytest.approx((values[above] - values[below]) / (above - below), rel=0.02)


@claim("derivatives-2")
def _(truth, *_):
    rises, peak = truth.value.diff().dropna() > 0, truth.value.idxmax()
    assert 0 < peak < len(truth) / 3
    assert (rises == (rises.index <= peak)).all()


@claim("derivatives-3")
def _(runs):
    euler = runs[runs.asked == "euler"]
    assert euler.bump.is_monotonic_decreasing and euler.error.iloc[-1] > 5 * euler.error.iloc[0]


@claim("derivatives-4")
def _(runs):
    euler, smooth = runs[runs.asked == "euler"], runs[runs.method == "smooth-survival"]
    assert smooth.bump.max() > 100 * smooth.bump.min()
    assert smooth.std_error.max() < 1.2 * smooth.std_error.min()
    assert ((smooth.low < smooth["true"]) & (smooth["true"] < smooth.high)).all()
    assert euler.std_error.iloc[-1] > 5 * euler.std_error.iloc[0]


@claim("strong-1")
def _(table):
    paths = table.pivot(index="time", columns="method", values="x").dropna()
    gaps = paths.sub(paths["true"], axis=0).abs().mean()
    assert len(paths) == 9 and 0 < gaps.milstein < gaps.euler / 2


@claim("strong-2")
def _(table, orders, labelled):
    assert orders == pytest.approx({"euler": 0.5, "milstein": 1}, abs=0.07)


@claim("strong-3")
def _(curves, runs, orders):
    assert orders == pytest.approx({"euler": 0.5, "milstein": 0.5, "milstein-bridge": 1}, abs=0.1)
    bias = curves.groupby("method").bias.last()
    assert bias.milstein == pytest.approx(bias.euler, rel=0.1)


@claim("strong-4")
def _(curves, runs, orders):
    assert orders == pytest.approx({"euler": 1, "platen": 2}, abs=0.1)


@claim("strong-5")
def _(curves, runs, orders):
    assert orders == pytest.approx({"euler": 0.5, "platen": 0.5, "platen-bridge": 1}, abs=0.1)


@claim("strong-6")
def _(curves, runs, orders):
    assert orders == pytest.approx({"euler-bridge": 1, "platen": 0.5, "platen-bridge": 2}, abs=0.1)

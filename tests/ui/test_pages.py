"""Every page's script, run without a browser."""

import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from cases import SYSTEMS
from claims import check_claims, figures_drawn
from seen import assert_helpful, charts_of, numbers_in, opened, words_of

import barrierlab as bl
from barrierlab.methods import METHODS
from barrierlab.problem import preset_titles
from barrierlab.problem.formats.links import from_flat
from barrierlab.studies.papers import EXPERIMENTS
from barrierlab.ui.lessons.taught import place_of
from barrierlab.ui.menu import PAGES
from barrierlab.ui.serving.cache import results
from barrierlab.ui.views.variance import TOPICS

# Papers and Lessons do not look at the sidebar's problem.
OWN_PAGES = [page for page in PAGES if page not in ("Papers", "Lessons")]
VARIED = (
    "gbm-lookback-put",
    "gbm-down-in-put",
    "glasserman-staum-1a",
    "glasserman-staum-3a",
    "edge-starts-knocked-out",
    "collapsing-bounds",
    "allele-frequency",
)
OTHER_VIEWS = [
    *(("Variance", {"topic": topic}) for topic in list(TOPICS)[1:]),
    ("Extremes", {"quantity": "exit-time"}),
    ("Rejection", {"test": "series", "point": 50, "unseen": "yes"}),
    ("Convergence", {"methods": "mlmc,poisson-qmc"}),
    ("Convergence", {"view": "strong", "steps": 8}),
    ("Rejection", {"why": "phi"}),
    ("Sensitivity", {"view": "bump", "steps": 4}),
    ("Sensitivity", {"view": "sweep", "points": 5, "steps": 4}),
    ("Sensitivity", {"view": "map", "cells": 5, "show": "euler", "field": "horizon", "steps": 4}),
]


def presets(quick):
    return [
        name if name in quick else pytest.param(name, marks=pytest.mark.slow)
        for name in preset_titles()
    ]


@pytest.mark.parametrize("name", presets(VARIED))
def test_every_page_with_every_preset(name):
    app = None
    for page in OWN_PAGES:
        with figures_drawn() as drawn:
            app = opened(page, app, preset=name)
        assert_helpful(app)
        check_claims(app, bl.preset(name), drawn)
        assert bl.preset(app.selectbox(key="preset").value) == bl.preset(name)


@pytest.mark.parametrize("name", presets({"glasserman-staum-3a", "edge-starts-knocked-out"}))
def test_the_other_views(name):
    for page, link in OTHER_VIEWS:
        assert_helpful(app := opened(page, preset=name, **link))
        check_claims(app, bl.preset(name), {})


def test_a_system_with_no_true_value_has_a_best_estimate_and_its_paths_in_the_plane():
    with figures_drawn() as drawn:
        assert_helpful(app := opened("Start", preset="disc"))
    value, half = re.search(r"best estimate\* is \*\*(\S+) ± (\S+)\*\*", words_of(app)).groups()
    assert abs(float(value) - SYSTEMS["disc"]["value"]) < 2 * float(half) < 0.02
    table = drawn["plane"][1].table
    radius, missed = np.hypot(table["first"], table.second), table.event == "missed"
    assert missed.any() and radius[missed].between(1 - 1e-9, 1.1).all()
    assert radius.tolist() == pytest.approx(table.x.tolist())
    assert "Exact simulation needs one variable" in words_of(
        opened("Rejection", app, preset="disc")
    )


def test_a_system_may_have_a_random_start_and_a_moving_barrier():
    link = {"preset": "race", "x0.a": "uniform(0, 0.5)", "barrier.upper": "1 + t/2"}
    assert_helpful(app := opened("Exits", **link))
    assert app.sidebar.get("plotly_chart") and "by the best estimate" in words_of(app)


PUT = {"preset": "gbm-up-out-put-sigma0.4"}
TIMED = {
    "curves": {"preset": "collapsing-bounds"},
    "step": {"preset": "step-barrier"},
    "forced": {"preset": "forced-well", "horizon": 1},
    "window": PUT | {"barrier.watch_from": 0.25, "barrier.watch_to": 0.75},
    "listed dates": PUT | {"barrier.dates": "0.1, 0.25, 0.8"},
}
WHOLE_PATHS = {
    "Start": "paths",
    "Skeletons": "skeletons",
    "Rejection": "segments",
    "Poisson": "weighted-pile",
    "Exits": "exit-paths",
}


@pytest.mark.parametrize("link", TIMED.values(), ids=TIMED)
def test_paths_are_drawn_between_the_barriers_as_they_are(link):
    problem = from_flat(link)
    for page, name in WHOLE_PATHS.items():
        assert_helpful(app := opened(page, **link))
        chart = charts_of(app)[name]
        boundaries = [one for one in chart["data"] if one.get("legendgroup") == "barrier"]
        times, x = (numbers_in(boundaries[-1][axis]) for axis in "xy")
        if problem.date_times:
            times, x = times[::3], x[::3]
            assert tuple(times) == problem.date_times
        levels = problem.levels_at(times)
        assert any(np.allclose(x, level) for level in levels), page
        shades = [(one["x0"], one["x1"]) for one in chart["layout"]["shapes"]]
        assert shades == [(0, 0.25), (0.75, 1)] * (link is TIMED["window"]), page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["window", "listed dates"])
def test_every_page_with_a_barrier_that_is_not_always_watched(name):
    for page, link in [*((page, {}) for page in OWN_PAGES), *OTHER_VIEWS]:
        assert_helpful(opened(page, **TIMED[name], **link))


def test_plotly_accepts_every_figure():
    """The pages skip Plotly's checks, and a browser ignores a misspelt property in silence."""
    for page, link in [*((page, {}) for page in OWN_PAGES), *OTHER_VIEWS, ("Papers", {})]:
        charts = charts_of(opened(page, **link)).values()
        assert charts
        for chart in charts:
            del chart["layout"]["template"]
            go.Figure(chart)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * ("figure-7" in name)) for name in EXPERIMENTS],
)
def test_every_experiment_at_its_smallest(name):
    app = opened("Papers", experiment=name)
    assert_helpful(app)
    crosses = any(
        trace.get("legendgroup") == "published"
        for chart in charts_of(app).values()
        for trace in chart["data"]
    )
    assert crosses == any("Crosses" in caption.value for caption in app.main.caption)


@pytest.mark.parametrize("page", [*OWN_PAGES, "Papers"])
def test_every_prompt_leads_somewhere(page):
    for place in range(len(opened(page, preset="chen-huang-2").main.button)):
        app = opened(page, preset="chen-huang-2")
        if not app.main.button[place].disabled:
            assert_helpful(app.main.button[place].click().run())
            assert app.main.get("plotly_chart")
            assert not [notice.value for notice in app.warning if "link" in notice.value]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_taught_on_a_page_that_names_it(method):
    page, link = place_of(method)
    app = opened(page, **link)
    shown = " ".join(item.value for item in app.main.markdown) + str(charts_of(app))
    assert METHODS[method].title.lower() in shown.lower()


def test_a_path_that_reaches_zero_has_exact_exits_but_no_skeleton():
    link = {"preset": "edge-cir-touches-zero"}
    assert "can reach zero" in opened("Skeletons", **link).main.info[0].value
    assert list(charts_of(opened("Exits", **link))) == ["survival", "sides", "mean-time"]


def test_a_sweep_link_need_not_name_its_view():
    assert "sweep" in charts_of(opened("Sensitivity", field="x0", points=5, steps=4))
    assert "tangent" in charts_of(opened("Sensitivity"))


def test_too_large_a_run_is_refused_at_once():
    assert "over the dashboard's limit" in opened("Start", paths=10**7, steps=4096).info[0].value


def test_an_invalid_point_is_a_gap_in_the_sweep():
    app = opened(
        "Sensitivity",
        preset="chen-huang-2",
        field="barrier.lower",
        points=5,
        **{"from": -1, "to": 3},
    )
    assert_helpful(app)
    assert "There is a gap at 3" in app.info[0].value


@pytest.mark.parametrize(
    ("page", "link"), [*((page, {}) for page in [*OWN_PAGES, "Papers"]), *OTHER_VIEWS]
)
def test_the_snippet_draws_a_figure_of_the_page(page, link, monkeypatch):
    monkeypatch.setattr(go.Figure, "show", lambda figure: None)
    app, found = opened(page, preset="chen-huang-5", seed=5, **link), {}
    exec(app.code[-1].value, found)

    def axes(layout):
        return [layout[axis]["title"]["text"] for axis in ("xaxis", "yaxis")]

    assert axes(found["figure"].layout) in [axes(one["layout"]) for one in charts_of(app).values()]
    if isinstance(table := found.get("result"), pd.DataFrame) and "value" in table:
        tables = [one for one in results.values() if isinstance(one, pd.DataFrame)]
        assert any(table.value.equals(one.get("value")) for one in tables)

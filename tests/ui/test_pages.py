"""Every page's script, run without a browser."""

import base64
import json

import numpy as np
import pandas as pd
import pytest
from scripts import run_page

import barrierlab as bl
from barrierlab.problem import preset_titles
from barrierlab.studies.papers import EXPERIMENTS
from barrierlab.ui.memory import remembered
from barrierlab.ui.shell import PAGES

# Small runs, since this is about what a page shows and not how precise it is.
SMALL = {
    "Start": {"paths": 500, "steps": 8},
    "Skeletons": {"count": 2},
    "Convergence": {"paths": 500, "steps": 16},
    "Intervals": {"paths": 500, "steps": 4, "each": 100},
    "Extremes": {"paths": 500},
    "Exits": {"paths": 500},
    "Variance": {"paths": 500},
    "Sensitivity": {"paths": 500, "points": 5, "steps": 4},
    "Papers": {"experiment": "beskos-roberts-acceptance", "paths": 500},
}


def opened(page, app=None, **link):
    return run_page(page, SMALL.get(page, {}) | link, app)


def numbers_in(values):
    if isinstance(values, dict):
        return np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"])
    return np.array([value for value in values or [] if isinstance(value, int | float)])


def assert_helpful(app):
    """A figure with data in it, or a reason with a way forward; never an exception."""
    assert not app.exception, app.exception[0].message
    charts = [json.loads(chart.proto.spec) for chart in app.main.get("plotly_chart")]
    for chart in charts:
        drawn = [numbers_in(trace.get(axis)) for trace in chart["data"] for axis in "xyz"]
        assert sum(np.isfinite(values).any() for values in drawn) >= 1, chart["layout"]["xaxis"]
        assert chart["layout"]["xaxis"]["title"]["text"]
        assert chart["layout"]["yaxis"]["title"]["text"]
    assert charts or ((app.main.info or app.main.success) and app.main.button)
    words = " ".join(
        item.value
        for kind in ("markdown", "info", "success", "warning")
        for item in app.main.get(kind)
    )
    assert not {"nan", "inf"} & set(
        words.replace("*", " ").replace(",", " ").replace(".", " ").split()
    ), words


@pytest.mark.parametrize("name", preset_titles())
def test_every_page_with_every_preset(name):
    app = None
    for page in PAGES:
        app = opened(page, app, preset=name)
        assert_helpful(app)
        assert bl.preset(app.selectbox(key="preset").value) == bl.preset(name)


@pytest.mark.parametrize(
    "name",
    [
        "casella-roberts-4",
        "gbm-lookback-put",
        "glasserman-staum-1a",
        "glasserman-staum-2a",
        "glasserman-staum-3a",
        "edge-starts-knocked-out",
        "edge-cir-touches-zero",
        "edge-almost-no-volatility",
    ],
)
def test_the_other_views(name):
    for topic in ("control", "intensity", "multilevel"):
        assert_helpful(opened("Variance", preset=name, topic=topic))
    assert_helpful(opened("Extremes", preset=name, quantity="exit-time"))
    assert_helpful(opened("Rejection", preset=name, test="poisson"))
    assert_helpful(opened("Convergence", preset=name, methods="mlmc,poisson-qmc"))
    assert_helpful(
        opened("Sensitivity", preset=name, view="map", cells=5, show="euler", field="horizon")
    )


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_at_its_smallest(name):
    assert_helpful(opened("Papers", experiment=name))


@pytest.mark.parametrize("page", PAGES)
def test_every_prompt_leads_somewhere(page):
    for place in range(len(opened(page).main.button)):
        app = opened(page, preset="chen-huang-2")
        if not app.main.button[place].disabled:
            assert_helpful(app.main.button[place].click().run())
            assert app.main.get("plotly_chart")
            assert not [notice.value for notice in app.warning if "link" in notice.value]


def test_too_large_a_run_is_refused_at_once():
    assert "over the dashboard's limit" in opened("Start", paths=10**7, steps=4096).info[0].value


def test_an_invalid_point_is_a_gap_in_the_sweep():
    app = opened(
        "Sensitivity", preset="chen-huang-2", field="barrier.lower", **{"from": -1, "to": 3}
    )
    assert_helpful(app)
    assert "There is a gap at 3" in app.info[0].value


@pytest.mark.parametrize("page", PAGES)
def test_the_snippet_reproduces_the_page(page):
    remembered.clear()
    app, found = opened(page, preset="custom-tanh", seed=5), {}
    exec(app.code[0].value, found)

    def figures(result):
        table = getattr(result, "quantiles", result)
        if not isinstance(table, pd.DataFrame):
            return None
        table = table.drop(columns=["seconds", "cpu_seconds", "variance_time"], errors="ignore")
        return (table.sort_values("method") if page == "Methods" else table).to_csv(index=False)

    assert figures(found["result"]) in [
        figures(result) for result in remembered.values() if figures(result)
    ]

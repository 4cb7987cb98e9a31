"""Sentences and pictures, on the problems that differ most from the first example."""

import re

import numpy as np
import pandas as pd
import pytest
from seen import charts_of, numbers_in, opened, said, trace, words_of

import barrierlab as bl
from barrierlab.figures.answer import dragged
from barrierlab.studies.answer import solved_ahead
from barrierlab.ui.views import exit_captions, variance_survival

PUT = "gbm-up-out-put-sigma0.4"


@pytest.mark.parametrize(
    ("name", "weight"),
    [(PUT, "no bridge"), ("gbm-down-in-put", "some bridge"), ("firm-default", "some bridge")],
)
def test_the_weight_of_a_skeleton_is_the_chance_that_it_pays(name, weight):
    assert f"times the chance that {weight} crosses" in words_of(opened("Skeletons", preset=name))


def test_exits_on_dates_are_drawn_as_a_chance_on_each_date():
    problem = bl.preset("glasserman-staum-1a")
    app = opened("Extremes", preset="glasserman-staum-1a", quantity="exit-time")
    chart, chances = (
        charts_of(app)["density"],
        -bl.exit_law(problem, [0, *problem.date_times])["survival"].diff()[1:],
    )
    for name, slack in (("true chance", 1e-6), ("Exact simulation", 4 * 0.5 / 500**0.5)):
        assert trace(chart, name)["mode"] == "markers"
        assert numbers_in(trace(chart, name)["x"]) == pytest.approx(problem.date_times)
        assert numbers_in(trace(chart, name)["y"]) == pytest.approx(chances, abs=slack)
    assert "histogram shows only" not in words_of(app)


def test_a_histogram_that_is_cut_says_what_it_leaves_out():
    app = opened("Extremes", preset=PUT, x0=129, quantity="exit-time", paths=2000)
    end, left_out = said(app, "shows only 0 to #, which leaves out the later exits: #")
    survival = bl.exit_law(bl.preset(PUT).changed("x0", 129), [end, 1]).survival
    later = survival[0] - survival[1]
    assert left_out == pytest.approx(later, abs=4 * (later / 2000) ** 0.5)


@pytest.mark.parametrize(
    ("value", "none", "words"),
    [(1.125, 0.5, "can be chance"), (1.5, 0.5, "too wide for chance"), (1.5, 0.99, "Only 10 of")],
)
def test_only_a_near_miss_of_the_exact_draws_is_put_down_to_chance(value, none, words):
    run = pd.Series({"value": value, "high": value + 0.1, "reference": 1, "paths": 1000})
    assert words in exit_captions._exact_miss(pd.concat([run, pd.Series({"none": none})]))


@pytest.mark.parametrize(("seconds", "longer"), [(0.5, False), (4, True)])
def test_a_step_is_said_to_take_longer_only_if_it_did(seconds, longer):
    runs = {"std_error": [2, 1], "work": [1, 2], "variance_time": [4, seconds]}
    assert ("took longer" in variance_survival._gain(pd.DataFrame(runs))) == longer


@pytest.mark.parametrize("name", ["sine-hits-2-after-2", "step-barrier"])
def test_the_seventh_picture_agrees_with_its_introduction(name):
    words = words_of(opened("Rejection", preset=name, test="series"))
    assert ("one proposal reaches the horizon" in words) == ("took **1 segment**" in words)


def test_a_new_problem_opens_before_its_verdict():
    app = opened("Rejection", point=50)
    assert re.search("ACCEPTED|REJECTED", str(charts_of(app)["phi-path"]))
    app.selectbox(key="preset").set_value("decision").run()
    assert not re.search("ACCEPTED|REJECTED", str(charts_of(app)["phi-path"]))


def test_eulers_bias_is_not_joined_across_the_barrier():
    problem = bl.preset(PUT).changed("x0", 125)
    table = solved_ahead(problem, "x0", 4)
    line = next(one for one in dragged(table, "Start", 125, 4).data if one.xaxis == "x3")
    across = (line.x[:-1] < 130) & (line.x[1:] >= 130)
    assert not across.any() and np.nanmin(line.x) < 130 < np.nanmax(line.x)
    assert (line.y[line.x >= 130] == 0).all()


@pytest.mark.parametrize("link", [{}, {"drag": "x0"}])
def test_the_answer_shows_no_curve_twice(link):
    layouts = [
        chart["layout"] for chart in charts_of(opened("Answer", preset=PUT, **link)).values()
    ]
    panels = [
        (layout[name]["title"]["text"][:5], layout[name.replace("x", "y", 1)]["title"]["text"][:6])
        for layout in layouts
        for name in layout
        if name.startswith("xaxis")
    ]
    assert len(set(panels)) == len(panels) and {("Start", "True v"), ("Time", "Chance")} < {*panels}

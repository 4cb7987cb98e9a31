"""Each use of Streamlit in barrierlab/ui/hidden.py has a test, which fails if it goes."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType, SimpleNamespace

import plotly.io
import pytest
from browser import ROOT, enter, go_to, link, settle
from playwright.sync_api import expect
from seen import assert_helpful, opened
from streamlit.testing.v1 import AppTest

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.ui import hidden

LIGHT, DARK = "rgb(241, 244, 248)", "rgb(28, 35, 48)"
BUSY_LINE = "getComputedStyle(document.querySelector('.stApp'), '::after').height"


def test_no_other_file_leans_on_hidden_behaviour():
    signs = re.compile(
        r"data-test|embed_options|localStorage|<script|<style|\._enqueue|\.st[A-Z]"
        r"|streamlit\.(proto|runtime|elements)"
    )
    files = [
        *ROOT.glob("barrierlab/ui/**/*.py"),
        *ROOT.glob("barrierlab/ui/**/*.js"),
        *ROOT.glob("pages/*.py"),
    ]
    found = [path.name for path in files if signs.search(path.read_text(encoding="utf-8"))]
    assert found == ["hidden.py"]


def test_a_read_of_the_state_raises_once_the_run_is_not_wanted():
    def script(seen):
        from streamlit.runtime.scriptrunner import get_script_run_ctx

        from barrierlab.ui.hidden import raise_if_superseded

        raise_if_superseded()
        seen.append("wanted")
        get_script_run_ctx().script_requests.request_stop()
        raise_if_superseded()
        seen.append("not wanted")

    seen = []
    assert not AppTest.from_function(script, args=(seen,), default_timeout=60).run().exception
    assert seen == ["wanted"]


def test_a_chart_is_sent_as_streamlit_would_send_it():
    def script():
        import plotly.graph_objects as go
        import streamlit as st

        from barrierlab.ui import hidden
        from barrierlab.ui.figure_json import figure_json

        args = (go.Scatter(x=[1, 2], y=[3, 4]), {"height": 300})
        st.plotly_chart(go.Figure(*args), config={"displaylogo": False}, alt="a line")
        drawn = figure_json(go.Figure, args, {}, False, hidden.chart_template())
        hidden.send_chart(st.empty(), *drawn, {"displaylogo": False}, "line", "a line")

    def content(chart):
        fields = {field.name: value for field, value in chart.proto.ListFields()}
        return fields | {"spec": json.loads(fields["spec"]), "id": None}

    theirs, ours = AppTest.from_function(script, default_timeout=60).run().get("plotly_chart")
    assert content(ours) == content(theirs)


@pytest.mark.parametrize("module", ["elements.lib.layout_utils", "proto.PlotlyChart_pb2"])
def test_a_page_is_whole_without_the_hidden_way_to_send_a_chart(module, monkeypatch):
    usual = len(opened("Extremes").main.get("plotly_chart"))
    monkeypatch.setitem(sys.modules, f"streamlit.{module}", ModuleType("emptied"))
    assert_helpful(app := opened("Extremes"))
    assert len(app.main.get("plotly_chart")) == usual > 0


def test_charts_have_a_template_without_that_of_streamlit(monkeypatch):
    monkeypatch.setattr(
        plotly.io, "templates", {"plotly_white": plotly.io.templates["plotly_white"]}
    )
    assert "layout" in json.loads(hidden.chart_template.__wrapped__())


def test_a_figure_is_the_same_without_the_private_parts_of_plotly(monkeypatch):
    def gone(figure):
        raise AttributeError

    quick = plot.missed_hits(bl.preset("queue"))
    monkeypatch.setattr(FigureSpec, "_unchecked", gone)
    public = plot.missed_hits(bl.preset("queue"))
    assert len(public.frames) == len(quick.frames) > 0
    assert [trace.name for trace in public.data] == [trace.name for trace in quick.data]


def test_an_executor_needs_nothing_but_submit():
    with ThreadPoolExecutor(1) as pool:
        bare = SimpleNamespace(submit=pool.submit, _client=object(), _max_workers=None)
        runs = [
            bl.estimate(bl.preset("queue"), "euler", 500, 1, executor=one) for one in (bare, pool)
        ]
    assert runs[0].value == runs[1].value


def test_a_style_stays_in_the_page():
    def script():
        from barrierlab.ui.hidden import add_style

        add_style("p { color: red }")

    (style,) = AppTest.from_function(script, default_timeout=60).run().main.get("html")
    assert "p { color: red }" in style.proto.body


@pytest.mark.browser
def test_the_selectors_find_their_elements_and_the_running_icon_is_gone(tab, warm):
    tab.goto(f"{warm[0]}/?preset=chen-huang-5&paths=10000000&steps=128")
    expect(tab.get_by_text("Simulating")).to_be_visible()
    expect(tab.locator(hidden.RUNNING)).to_have_count(1)
    tab.wait_for_function(f"{BUSY_LINE} === '3px'")
    assert tab.get_by_test_id("stStatusWidget").count() == 0  # ui.hideTopBar
    assert tab.locator(hidden.MAIN_BLOCK).count() == 1
    script = tab.locator(".stElementContainer:has([data-unseen])").first
    expect(script).to_have_css("display", "none")
    assert tab.locator(hidden.SCROLLED).count() == 1 <= tab.locator(hidden.SIDEBAR).count()
    tab.goto(f"{warm[0]}/?preset=chen-huang-5")  # a rerun would close the list
    settle(tab)
    tab.get_by_text("with papers and edge cases").click()
    settle(tab)
    tab.get_by_role("combobox", name="Preset").click()
    tab.wait_for_function(
        "list => document.querySelector(list)?.offsetWidth > 600", arg=hidden.OPEN_LIST
    )


@pytest.mark.browser
def test_back_takes_one_press_for_each_act(tab, warm):
    def back(path, **values):
        tab.evaluate("history.back()")
        tab.wait_for_function("path => location.pathname === path", arg=path)
        link(tab, **values)
        expect(tab.get_by_label("Start x₀")).to_have_value(values["x0"])
        expect(tab.get_by_text("The path solves")).to_be_attached()  # the last thing on Start
        settle(tab)

    tab.goto(f"{warm[0]}/_stcore/health")
    tab.goto(f"{warm[0]}/?paths=500")
    settle(tab)
    enter(tab, "Start x₀", "2.5")
    link(tab, x0="2.5")
    settle(tab)
    go_to(tab, "Skeletons")
    link(tab, x0="2.5", filled="no")
    settle(tab)
    back("/", x0="2.5", paths="500")
    back("/", x0="2", paths="500")
    tab.evaluate("history.back()")
    tab.wait_for_url("**/_stcore/health")


@pytest.mark.browser
def test_a_click_makes_one_entry_though_the_link_is_written_before_the_page_changes(tab, warm):
    tab.goto(warm[0])
    settle(tab)
    tab.wait_for_function("window.barrierlabHistory")
    added = tab.evaluate("""() => {
      const before = history.length;
      dispatchEvent(new Event("click"));
      history.pushState({}, "", "/?count=3");
      history.pushState({}, "", "/Skeletons?count=3");
      return history.length - before;
    }""")
    assert added == 1 and tab.url.endswith("/Skeletons?count=3")


@pytest.mark.browser
def test_the_theme_keeps_the_problem_and_outlasts_a_reload_of_another_page(tab, warm):
    sidebar = tab.get_by_test_id("stSidebar")
    tab.goto(f"{warm[0]}/Lessons?preset=chen-huang-5&embed_options=light_theme")
    expect(sidebar).to_have_css("background-color", LIGHT)
    tab.get_by_role("button", name="Dark").click()
    expect(sidebar).to_have_css("background-color", DARK)
    expect(tab.get_by_label("Start x₀")).to_have_value("0.5")
    tab.get_by_role("link", name="Start").first.click()
    link(tab, x0="0.5", paths="20000")
    tab.reload()
    expect(tab.get_by_label("Start x₀")).to_have_value("0.5")
    expect(sidebar).to_have_css("background-color", DARK)
    tab.evaluate("localStorage.clear()")

"""What is typed in the sidebar is neither lost nor changed, in a real browser."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest
from browser import choose, enter, link, settle
from playwright.sync_api import expect

import barrierlab as bl
from barrierlab.problem import read_problem
from barrierlab.ui.sidebar.option import first_option

pytestmark = pytest.mark.browser
DRIFT = "-x^3 + 0.25"
OPTION = (
    "model.name=gbm&model.mu=r-q&model.sigma=0.2&rate=r&parameters.r=0.05&parameters.q=0&x0=100"
    "&horizon=1&barrier.lower=90&payoff.name=call&payoff.strike=100"
)


def rest(tab):
    """Wait for the run to end, on a page that may have no figure."""
    tab.wait_for_selector('[data-test-script-state="notRunning"]')
    assert tab.get_by_test_id("stException").count() == 0


def visit(tab, warm, address):
    tab.goto(f"{warm[0]}/{address}")
    link(tab, seed="1")
    rest(tab)


def typed(tab, label, text, **wanted):
    enter(tab, label, text)
    link(tab, **wanted)
    rest(tab)


def press(tab, label, **wanted):
    tab.get_by_text(label, exact=True).first.click()
    link(tab, **wanted)
    rest(tab)


def choose_preset(tab):
    tab.get_by_role("combobox", name="Preset").fill("neuron")
    tab.get_by_role("option").first.click()
    link(tab, model_name=bl.preset("neuron").model.name)
    rest(tab)


def field(tab, label):
    return tab.get_by_label(label, exact=True)


def downloaded(tab, name):
    with tab.expect_download() as saved:
        tab.get_by_role("button", name=f"Download {name}").click()
    return Path(saved.value.path())


def test_a_typed_drift_outlasts_the_option_form_a_preset_dark_and_a_reload(tab, warm):
    visit(tab, warm, "Lessons?preset=custom-tanh")
    typed(tab, "Drift", DRIFT, model_drift=DRIFT)
    press(tab, "An option", model_name="gbm")
    tab.reload()
    press(tab, "Any diffusion", model_drift=DRIFT)
    press(tab, "An option", model_name="gbm")
    choose_preset(tab)
    with tab.expect_event("load"):
        tab.get_by_role("button", name="Dark").click()
    expect(tab.get_by_text("Back to your problem")).to_be_visible()
    tab.evaluate("localStorage.clear()")  # the other tests share this browser
    tab.reload()
    press(tab, "Back to your problem", model_drift=DRIFT)
    expect(tab.get_by_text("Back to your problem")).to_have_count(0)


@pytest.mark.slow
def test_the_users_seed_returns_after_a_lesson(tab, warm):
    visit(tab, warm, "Lessons?preset=custom-tanh&x0=0.3")
    typed(tab, "Seed", "77", seed="77")
    tab.locator('a[href*="lesson=bias-1"]').first.click()
    link(tab, lesson="bias-1", seed="1")
    tab.reload()
    settle(tab)
    press(tab, "Back to your problem", x0="0.3", seed="77")


@pytest.mark.slow
def test_weekly_stays_weekly_after_a_link_and_going_back(tab, warm):
    visit(tab, warm, f"Lessons?{OPTION}")
    typed(tab, "Watched dates", "weekly", barrier_dates="52")
    tab.reload()
    expect(field(tab, "Watched dates")).to_have_value("weekly")
    typed(tab, "Expiry, in years", "6 months", barrier_dates="26")
    tab.go_back()
    expect(field(tab, "Expiry, in years")).to_have_value("1")
    rest(tab)
    typed(tab, "Expiry, in years", "2", barrier_dates="104")
    choose_preset(tab)
    press(tab, "Back to your problem", barrier_dates="104")
    typed(tab, "Expiry, in years", "3 months", barrier_dates="13")


@pytest.mark.slow
def test_a_drag_of_the_expiry_keeps_the_frequency_of_the_dates(tab, warm):
    dates = "barrier.dates=4&typed.barrier.dates=quarterly"
    visit(tab, warm, f"Sensitivity?{OPTION}&{dates}&view=drag&drag=horizon&steps=4")
    chart = tab.locator(".st-key-dragged")
    rail = chart.locator(".slider-rail-touch-rect")
    rail.click(position={"x": rail.bounding_box()["width"] - 2, "y": 5}, force=True)
    longer = first_option().changed("horizon", 1.5, {"barrier.dates": 6})
    expect(chart.locator(".gtitle")).to_contain_text("Expiry = 1.5:")
    value = re.search(r"value (\S+),", chart.locator(".gtitle").text_content())[1]
    assert float(value) == pytest.approx(bl.reference(longer).value, rel=1e-6)
    tab.get_by_role("button", name="Make this setting").click()
    link(tab, horizon="1.5", barrier_dates="6")
    expect(field(tab, "Watched dates")).to_have_value("quarterly")


def test_a_percentage_is_a_share_of_the_spot_in_the_option_form_alone(tab, warm):
    visit(tab, warm, f"Lessons?{OPTION.replace('lower=90', 'lower=90%25')}")
    expect(field(tab, "Barrier")).to_have_value("0.9")
    typed(tab, "Spot", "80", x0="80")
    typed(tab, "Barrier", "90%", barrier_lower="72")
    expect(tab.get_by_text("“90%” of the spot is 72")).to_be_visible()
    tab.reload()
    expect(field(tab, "Barrier")).to_have_value("90%")
    typed(tab, "Spot", "50", barrier_lower="45")


def test_a_cleared_barrier_keeps_its_field_and_dates_take_units(tab, warm):
    visit(tab, warm, f"Lessons?{OPTION}")
    enter(tab, "Barrier", "")
    expect(tab.get_by_text("Lower barrier is empty")).to_be_visible()
    typed(tab, "Barrier", "85", barrier_lower="85")
    typed(tab, "Watched dates", "3 months, 6 months", barrier_dates="[3/12, 6/12]")
    expect(tab.get_by_text("is 3/12, 6/12, in years")).to_be_visible()


@pytest.mark.slow
def test_sweeps_speak_the_forms_words_and_downloads_name_their_columns(tab, warm):
    visit(tab, warm, f"Sensitivity?{OPTION}&view=sweep&points=5&paths=500&methods=euler&steps=4")
    tab.get_by_role("combobox", name="Field").click()
    offered = tab.get_by_role("option")
    expect(offered).to_have_text(
        ["Spot", "Strike", "Rate", "Dividend yield", "Volatility", "Expiry", "Barrier", "Rebate"]
    )
    offered.nth(2).click()
    link(tab, field="parameters.r")
    settle(tab)
    row = pd.read_csv(downloaded(tab, "sweep.csv")).iloc[-1]
    rate = row["parameters.r"]
    both = first_option().changed("rate", rate, {"model.mu": rate})
    assert row["true"] == pytest.approx(bl.reference(both).value) and rate != 0.05
    visit(tab, warm, f"Sensitivity?{OPTION}&view=map&cells=5&steps=4&field=rate")
    expect(tab.get_by_role("combobox", name="Across")).to_have_value("Discounting alone")
    assert list(pd.read_csv(downloaded(tab, "heat-map.csv")))[2] == "true value"
    choose(tab, "Colour by", "Bias of Euler")
    link(tab, show="euler")
    settle(tab)
    columns = list(pd.read_csv(downloaded(tab, "heat-map.csv")))
    assert columns == ["rate", "model.sigma", "bias of euler at 4 steps", "reason"]


@pytest.mark.slow
def test_the_report_has_the_pages_warnings_and_the_pinned_problem(tab, warm):
    visit(tab, warm, f"Answer?{OPTION}&steps=4")
    press(tab, "Pin to compare", pinned_x0="100")
    typed(tab, "Barrier", "101*k", unset="k")
    typed(tab, "Rate", "1", parameters_r="1")
    page = downloaded(tab, "the report").read_text(encoding="utf-8").rpartition("<body>")[2]
    for said in ("k is a new parameter", "For 1%, type the sign", "a hit at time zero"):
        expect(tab.get_by_text(said)).to_be_visible()
        assert said in page
    assert "pinned: 8.66547" in page and '"pinned problem"' in page
    saved = html.unescape(re.search(r'<pre id="pinned">(.*?)</pre>', page, re.DOTALL)[1])
    assert bl.reference(read_problem(saved.encode())).value == pytest.approx(8.6655, abs=1e-4)

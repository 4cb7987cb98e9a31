"""The Answer page, its report, and a user's own problem kept safe."""

import html
import re

import pandas as pd
import pytest
from browser import CHART, enter, link, server, settle
from playwright.sync_api import expect
from seen import charts_of, number, opened, words_of

import barrierlab as bl
from barrierlab.cli import main
from barrierlab.figures.answer import dragged
from barrierlab.problem import read_problem
from barrierlab.studies.answer import solved_ahead
from barrierlab.ui.sidebar import option, words
from barrierlab.ui.sidebar.draft import Draft

PUT = "gbm-up-out-put-sigma0.4"


def press(app, label):
    return next(button for button in app.button if button.label == label).click().run()


def test_the_headline_is_the_true_value_or_else_the_estimate():
    headline = opened("Answer", preset=PUT).main.header[0].value
    assert number(headline) == pytest.approx(bl.reference(bl.preset(PUT)).value, rel=1e-6)
    swaption = opened("Answer", preset="glasserman-staum-3a")
    assert "True value" not in words_of(swaption) and number(swaption.main.header[0].value) > 0


def test_a_problem_with_no_true_exit_law_still_gets_the_rest_of_the_page():
    app = opened("Answer", preset="glasserman-staum-3a")
    headers = [header.value for header in app.main.header]
    assert "Derivatives" in headers and "When it hits" not in headers


def test_two_assets_get_the_exit_law_of_the_watched_one():
    app = opened("Answer", preset="glasserman-staum-2a")
    assert {"Derivatives", "When it hits"} <= {header.value for header in app.main.header}
    watched = bl.Problem(
        model=bl.GBM(0.05, 0.4),
        x0=1000,
        horizon=0.25,
        barrier=bl.Barrier(950, 1050, dates=3),
        payoff=bl.Survival(),
    )
    law = bl.exit_law(watched, [0, *watched.date_times])
    chances = -law.survival.diff()
    mean = (chances * law.time).sum() / chances.sum()
    assert number(app.main.subheader[-1].value) == pytest.approx(mean, abs=5e-4)


@pytest.mark.parametrize(("page", "view"), [("Answer", {}), ("Sensitivity", {"view": "drag"})])
def test_a_model_that_sets_its_own_steps_is_offered_no_grid(page, view):
    for name, has_grid in ((PUT, True), ("glasserman-staum-2a", False)):
        app = opened(page, preset=name, **view)
        assert ("steps" in app.query_params) == has_grid
        assert ("Euler's bias" in str(charts_of(app)["dragged"]["layout"])) == has_grid
        if page == "Answer":
            links = [link.proto.label for link in app.main.get("page_link")]
            assert any("Exits" in label for label in links) == has_grid


def test_a_problem_with_no_barrier_has_no_panel_for_hits():
    free = bl.preset(PUT).without_barrier()
    layout = dragged(solved_ahead(free, "x0", 4), "Start", free.x0, 4).layout
    assert "Chance of a hit" not in str(layout) and "Euler's bias" in str(layout)


def test_steps_that_the_dates_overrule_are_said_to_be_raised():
    app = opened("Answer", preset="glasserman-staum-1c", steps=52)
    assert any("for 54 steps, not 52" in text.value for text in app.main.markdown)


def test_a_pinned_problem_stays_on_show_and_in_the_link():
    app = press(opened("Answer", preset=PUT), "Pin to compare")
    app.text_input(key="model.sigma").set_value("0.3").run()
    for shown in (app, opened("Answer", **app.query_params)):
        assert "pinned: 11.27131" in words_of(shown)
        names = [one.get("name") for one in charts_of(shown)["value-against-start"]["data"]]
        assert "pinned problem" in names


def test_an_example_keeps_the_users_problem_and_offers_the_way_back():
    app = opened("Start", preset=PUT, x0=111)
    press(app, "A barrier option").selectbox(key="preset").set_value("neuron").run()
    app = opened("Start", app, lesson="bias-1")
    assert app.query_params["x0"] == "2"
    app = press(app, "Back to your problem")
    assert app.query_params["x0"] == "111"
    assert "Back to your problem" not in [button.label for button in app.button]


@pytest.mark.parametrize(
    ("expiry", "dates", "horizon", "count"),
    [
        ("9 months", "weekly", 0.75, 39),
        ("30 days", "Daily", 30 / 365, 21),
        ("2y", "semi-annually", 2, 4),
        ("63 trading days", "daily", 0.25, 63),
        ("0.5", "continuously", 0.5, None),
    ],
)
def test_the_option_form_reads_times_in_words(expiry, dates, horizon, count):
    draft = Draft(option.first_option())
    draft.change({words.DATES: dates}, in_words=True)
    draft.change({"horizon": expiry}, in_words=True)  # the dates follow the expiry
    assert not draft.fault
    assert (draft.problem.horizon, draft.problem.barrier.dates) == (pytest.approx(horizon), count)


@pytest.mark.parametrize("times", ["3 months, 9 months", "[3m, 0.75]", "13 weeks,9mo"])
def test_the_option_form_reads_the_times_of_dividends_in_words(times):
    draft = Draft(option.first_option())
    draft.change({words.DATES: "weekly"}, in_words=True)
    draft.change({words.DIVIDEND_TIMES: times}, in_words=True)
    assert "one amount for each time" in str(draft.fault)
    draft.change({"dividends.amounts": "[1, 2]"})
    draft.change({"horizon": "2 years"}, in_words=True)
    assert not draft.fault and draft.words[words.DIVIDEND_TIMES] == times
    assert draft.problem.dividends.times == pytest.approx((0.25, 0.75))
    assert draft.problem.barrier.dates == 104


def test_words_follow_the_expiry_and_the_spot_until_a_number_takes_their_place():
    draft = Draft(option.first_option())
    draft.change({words.DATES: "quarterly", words.LOWER: "[90%, 85%, 80%, 70]"}, in_words=True)
    draft.change({"x0": "80"})
    assert draft.problem.barrier.lower == (72, 68, 64, 70)
    draft.change({words.LOWER: "90%"})  # as the other form does
    draft.change({"horizon": "2"})
    assert (draft.problem.barrier.lower, draft.problem.barrier.dates) == (0.9, 8)
    assert "is 0.9, and no share of the spot" in option.doubts(draft)[0]
    draft.change({words.DATES: "8"}, in_words=True)
    draft.change({"horizon": "1"})
    assert (draft.problem.barrier.dates, draft.words) == (8, {})


def test_the_option_form_speaks_its_own_words():
    app = opened("Skeletons", **{"preset": PUT, "rate": "r", "model.mu": "r - q"} | OPTION)
    app.text_input(key="horizon").set_value("9 months").run()
    assert any("9/12 of a year" in caption.value for caption in app.sidebar.caption)
    app.text_input(key="x0").set_value("-5").run()
    assert app.sidebar.error[0].value.startswith("Spot must be positive")


OPTION = {"parameters.r": 0.05, "parameters.q": 0}


def test_the_report_holds_the_problem_and_keeps_text_as_text(tmp_path):
    problem = bl.preset(PUT).changed("payoff", {"name": "custom", "formula": "(x<b)*(x>a)"}, ENDS)
    page = bl.report(problem, seed=7).rpartition("<body>")[2]
    assert "(x<b)" not in page and "--seed 7" in page
    saved = html.unescape(re.search(r'<pre id="problem">(.*?)</pre>', page, re.DOTALL)[1])
    assert read_problem(saved.encode()) == problem
    assert main(["report", "glasserman-staum-3a", "-o", str(tmp_path / "r.html")]) == 0
    assert "Unbiased estimate" in (tmp_path / "r.html").read_text(encoding="utf-8")


ENDS = {"parameters.a": 80, "parameters.b": 110}


@pytest.mark.browser
def test_the_answer_is_on_one_screen_follows_a_drag_and_can_be_taken_away(context, tab, tmp_path):
    sent = []
    tab.on("websocket", lambda socket: socket.on("framesent", sent.append))
    with server() as (address, _):
        tab.goto(f"{address}/Answer?preset={PUT}")
        expect(tab.get_by_role("button", name="Make this setting")).to_be_visible()
        settle(tab)
        for part in (tab.get_by_text("Mean time, if hit"), *tab.locator(CHART).all()[:4]):
            assert sum(part.bounding_box()[key] for key in ("y", "height")) <= 720
        chart = tab.locator(".st-key-dragged")
        (grip := chart.locator(".slider-grip-rect")).scroll_into_view_if_needed()
        expect(chart.locator(".gtitle")).to_contain_text("Upper barrier = 130: value 11.27131")
        box, before = grip.bounding_box(), len(sent)
        tab.mouse.move(box["x"] + 8, box["y"] + 8)
        tab.mouse.down()
        tab.mouse.move(box["x"] + 150, box["y"] + 8, steps=5)
        tab.mouse.up()
        expect(chart.locator(".gtitle")).not_to_contain_text("= 130:")
        tab.wait_for_timeout(1000)
        assert len(sent) == before
        level, value = re.search(
            r"= (\S+): value (\S+),", chart.locator(".gtitle").text_content()
        ).groups()
        moved = bl.reference(bl.preset(PUT).changed("barrier.upper", level)).value
        assert float(value) == pytest.approx(moved, rel=1e-6)
        tab.get_by_role("button", name="Make this setting").click()
        link(tab, barrier_upper=level)
        settle(tab)
        with tab.expect_download() as download:
            tab.get_by_role("button", name="Download the report").click()
        download.value.save_as(file := tmp_path / "report.html")
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(file.as_uri())
    expect(tab.locator(".js-plotly-plot")).to_have_count(3)
    expect(tab.get_by_text(value, exact=True)).to_be_visible()
    assert [url for url in asked if url.startswith("http") and address not in url] == []


@pytest.mark.browser
def test_every_trial_can_be_downloaded(tab, warm):
    tab.goto(f"{warm[0]}/Exits?preset=collapsing-bounds&paths=1000")
    settle(tab)
    enter(tab, "Time steps", "52")
    link(tab, steps="52")
    settle(tab)
    with tab.expect_download() as download:
        tab.get_by_role("button", name="Download trials.csv").click()
    trials = pd.read_csv(download.value.path())
    expected = bl.draw_exits(bl.preset("collapsing-bounds"), 1000, "exact", 1)
    pd.testing.assert_frame_equal(trials, expected)

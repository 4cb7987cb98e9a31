"""The dashboard in Chromium, used as a person would use it."""

import os
import re
import subprocess
import sys
import time
import zipfile

import pandas as pd
import psutil
import pytest
from browser import CHART, ROOT, choose, enter, go_to, link, server, settle
from playwright.sync_api import expect

import barrierlab as bl
from barrierlab.problem import to_toml
from barrierlab.ui.lessons.catalogue import lessons
from barrierlab.ui.menu import PAGES

pytestmark = pytest.mark.browser
SCREEN = 720  # pixels high


def on_first_screen(element):
    box = element.bounding_box()
    return box["y"] >= 0 and box["y"] + box["height"] <= SCREEN


def test_a_deep_link_works_on_a_cold_server_and_every_page_opens_on_a_figure(tab):
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    with server() as (address, _):
        tab.goto(f"{address}/Skeletons")
        settle(tab)
        expect(tab.get_by_test_id("stSidebar").get_by_text("Diffusion", exact=True)).to_be_visible()
        for name in PAGES:
            go_to(tab, name)
            assert tab.get_by_text("Page not found").count() == 0
            verdict = tab.get_by_test_id("stAlert")  # which comes before its figure
            assert on_first_screen((verdict if name == "Check" else tab.locator(CHART)).first), name
    assert [url for url in asked if not url.startswith((address, "data:", "blob:"))] == []


def test_the_problem_follows_the_user_and_its_link_restores_the_numbers(context, tab, warm):
    tab.goto(warm[0])
    settle(tab)
    choose(tab, "Diffusion", "Ornstein–Uhlenbeck")
    link(tab, model_name="ou")
    enter(tab, "Upper barrier", "3.2345678")
    link(tab, barrier_upper="3.2345678")
    go_to(tab, "Intervals")
    link(tab, each="1000", barrier_upper="3.2345678")
    choose(tab, "Methods", "Poisson kernel")
    link(tab, methods="euler,euler-bridge,exact-rb,poisson")
    enter(tab, "Seed", "77")
    link(tab, seed="77")
    settle(tab)

    def download(tab):
        with tab.expect_download() as saved:
            tab.get_by_role("button", name="Download intervals.csv").click()
        # Older pandas' own parser can lose the last bit.
        return pd.read_csv(saved.value.path(), converters={"value": float})

    table, shared = download(tab), tab.evaluate("location.pathname + location.search")
    problem = bl.Problem(
        model=bl.OU(1, 0, 1),
        x0=2,
        horizon=5,
        barrier=bl.Barrier(1, 3.2345678),
        payoff=bl.Terminal(),
    )
    assert (
        table.value.tolist()
        == bl.compare(problem, table.method, 20_000, 77, steps=32).value.tolist()
    )
    with server() as (address, _):
        other = context.new_page()
        other.goto(address + shared)
        settle(other)
        assert download(other).value.tolist() == table.value.tolist()
        other.close()


def test_stepping_through_a_rejection(tab, warm):
    tab.goto(f"{warm[0]}/Rejection?test=series&point=1")
    expect(tab.get_by_text("so the test goes on")).to_be_visible()
    first = int(link(tab, point="1")["proposal"])
    for point in range(2, 12):
        tab.get_by_role("button", name="Next point").click()
        link(tab, point=str(point))
        settle(tab)
        if tab.get_by_text("the test stops at point").count():
            break
    expect(tab.get_by_text(f"the test stops at point {point}")).to_be_visible()
    with tab.expect_download() as saved:
        tab.get_by_role("figure", name="proposal").locator('[data-title^="Download plot"]').click()
    assert saved.value.suggested_filename == "proposal.svg"
    tab.get_by_role("button", name="Next proposal").click()
    link(tab, proposal=str(first + 1), point="0")


def test_a_problem_file_goes_up_and_comes_down(tab, warm):
    problem = bl.preset("edge-negative-rate-rebate").changed("x0", 101.5)
    tab.goto(f"{warm[0]}/?paths=500")
    settle(tab)
    tab.get_by_text("Save, load or share").click()
    upload = tab.locator('input[type="file"]')
    upload.set_input_files(
        {"name": "a.toml", "mimeType": "text/plain", "buffer": to_toml(problem).encode("utf-16")}
    )
    link(tab, x0="101.5", barrier_rebate="4")
    settle(tab)
    with tab.expect_download() as saved:
        tab.get_by_role("button", name="Download the problem").click()
    assert bl.load_problem(saved.value.path()) == problem
    upload.set_input_files({"name": "b.toml", "mimeType": "text/plain", "buffer": b"x0 = 1,5"})
    expect(tab.get_by_text("The file was not loaded. Line 1")).to_be_visible()


def test_mistakes_are_plain_messages_and_text_stays_text(tab, warm):
    tab.goto(f"{warm[0]}/?preset=chen-huang-2&paths=1e99&![a](b)$c$**d**=1&www.example.invalid=2")
    settle(tab)
    alerts = tab.get_by_test_id("stAlert")
    expect(alerts.filter(has_text="paths must be at most")).to_be_visible()
    expect(alerts.filter(has_text="![a](b)$c$**d**")).to_be_visible()
    assert alerts.locator("img, a, strong, .katex").count() == 0
    enter(tab, "Lower barrier", "9")
    expect(alerts.filter(has_text="must be below barrier.upper")).to_be_visible()
    enter(tab, "Lower barrier", "")
    tab.wait_for_function("!location.search.includes('barrier.lower')")
    settle(tab)


def saved_and_loaded(tab, other, address):
    """Save the tab's problem, and load the file into the other tab, which begins afresh."""
    tab.get_by_text("Save, load or share").click()
    with tab.expect_download() as saved:
        tab.get_by_role("button", name="Download the problem").click()
    other.goto(f"{address}/?paths=500")
    other.get_by_text("Save, load or share").click()
    other.locator('input[type="file"]').set_input_files(saved.value.path())
    return bl.load_problem(saved.value.path())


def test_a_typed_drift_gets_its_parameters_which_can_be_swept_linked_and_saved(context, tab, warm):
    tab.goto(f"{warm[0]}/Sensitivity?view=sweep&points=5&paths=500&methods=euler")
    settle(tab)
    choose(tab, "Diffusion", "Your own formulas")
    link(tab, model_name="custom")
    enter(tab, "Drift", "a*x - b*x^3")
    link(tab, parameters_a="1", parameters_b="1")
    enter(tab, "b", "1/4")
    link(tab, parameters_b="1/4")
    choose(tab, "Field", "a")
    link(tab, field="parameters.a")
    with context.new_page() as other:
        other.goto(tab.evaluate("location.href"))
        settle(other)
        expect(other.locator(".js-plotly-plot .xtitle").first).to_have_text("a")
        curve = other.evaluate(
            """() => document.querySelector('[data-testid="stMain"] .js-plotly-plot')._fullData
                .filter(line => line.name === "true").map(({x, y}) => [[...x], [...y]])[0]"""
        )
        problem = saved_and_loaded(tab, other, warm[0])
        expect(other.get_by_label("Drift", exact=True)).to_have_value("a*x - b*x^3")
        expect(other.get_by_label("b", exact=True)).to_have_value("1/4")
    assert problem.parameters == {"a": 1, "b": 0.25} and len(set(curve[0])) == 5
    for a, value in zip(*curve, strict=True):
        written_out = problem.changed("model.drift", f"{a}*x - 0.25*x^3")
        assert value == pytest.approx(bl.reference(written_out).value, rel=1e-5)


def test_an_option_is_typed_in_its_own_terms_and_can_be_linked_and_saved(context, tab, warm):
    def shows_the_price(tab):
        expect(tab.get_by_text("The true value is 7.586954")).to_be_visible()
        expect(tab.get_by_label("Dividend yield")).to_have_value("2%")

    tab.goto(f"{warm[0]}/?paths=500")
    tab.get_by_text("An option", exact=True).click()
    choose(tab, "Barrier type", "up-and-in")
    link(tab, barrier_knock="in")
    choose(tab, "Barrier type", "down-and-out")
    link(tab, barrier_lower="90")
    terms = {"Spot": "100", "Strike": "100", "Barrier": "90", "Rate": "5%", "Volatility": "20%"}
    for label, text in (terms | {"Expiry, in years": "12/12", "Dividend yield": "2%"}).items():
        enter(tab, label, text)
    shows_the_price(tab)
    with context.new_page() as other:
        other.goto(tab.evaluate("location.href"))
        shows_the_price(other)
        saved_and_loaded(tab, other, warm[0])
        shows_the_price(other)


def test_an_animation_plays_with_no_word_to_the_server(tab, warm):
    sent = []
    tab.on("websocket", lambda socket: socket.on("framesent", sent.append))
    tab.goto(warm[0])
    settle(tab)
    figure = tab.locator(".js-plotly-plot").first
    figure.evaluate(
        """plot => {
            window.pictures = new Set();
            const lines = plot.querySelector(".cartesianlayer");
            plot.on("plotly_animatingframe", () => pictures.add(lines.innerHTML));
        }"""
    )
    before = len(sent)
    figure.get_by_text("Play").click(force=True)
    tab.wait_for_function("pictures.size > 5")
    assert len(sent) == before > 0


def test_the_paths_on_start_play_unasked(tab, warm):
    tab.emulate_media(reduced_motion="no-preference")
    tab.goto(warm[0])
    caption = tab.locator(".js-plotly-plot .gtitle").first
    expect(caption).to_have_text(re.compile(r"^Time [0-3]"))
    expect(caption).to_have_text(re.compile(r"^Time 5:"))


def walk(tab, lesson):
    stage = tab.locator(".st-key-lesson")
    for step in lesson.steps:
        link(tab, lesson=step.name)
        expect(stage.get_by_text(step.question)).to_be_visible()
        settle(tab)
        answer = stage.get_by_test_id("stAlert")
        expect(answer).to_have_count(0)
        stage.get_by_role("button", name="Reveal").click()
        expect(answer).to_have_text(step.answer)
        settle(tab)
        expect(stage.get_by_role("figure", name=step.figure.replace("-", " "))).to_be_visible()
        assert on_first_screen(stage.locator(".main-svg").first), step.name
        assert on_first_screen(answer), step.name
        stage.get_by_role("link", name="Finish" if step is lesson.steps[-1] else "Next").click()
    expect(tab).to_have_title("Lessons · barrierlab")


@pytest.mark.slow
@pytest.mark.parametrize("name", lessons())
def test_every_lesson_keeps_its_figures_on_the_first_screen(tab, warm, name):
    tab.goto(f"{warm[0]}/?lesson={lessons()[name].steps[0].name}")
    walk(tab, lessons()[name])


def is_idle(process):
    """Whether the server and its workers stop computing within a few seconds."""
    server_process = psutil.Process(process.pid)
    family, deadline = [server_process, *server_process.children()], time.monotonic() + 8
    while time.monotonic() < deadline:
        if sum(member.cpu_percent(0.7) for member in family) < 8:
            return True
    return False


def test_a_long_run_gives_way_to_a_control_and_ends_with_its_tab(context, tab, warm):
    long_run = f"{warm[0]}/?preset=chen-huang-5&paths=10000000&steps=128"
    # A slow machine must get to draw its controls while the run goes on.
    machine = context.new_cdp_session(tab)
    machine.send("Emulation.setCPUThrottlingRate", {"rate": 2})
    tab.goto(long_run)
    expect(tab.get_by_text("A run of this size takes about")).to_be_visible()
    expect(tab.get_by_text("Simulating")).to_be_visible()
    expect(tab.get_by_role("slider", name="Paths")).to_be_visible()
    machine.send("Emulation.setCPUThrottlingRate", {"rate": 1})
    expect(tab.get_by_text("Simulating")).to_be_visible()
    tab.get_by_role("slider", name="Paths").press("Home")
    link(tab, paths="500")
    settle(tab)
    assert is_idle(warm[1])
    other = context.new_page()
    other.goto(long_run)
    expect(other.get_by_text("Simulating")).to_be_visible()
    other.close()
    assert is_idle(warm[1])


def test_a_wheel_serves_the_same_dashboard_with_its_theme(tab, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    with server(tmp_path, os.environ | {"PYTHONPATH": str(tmp_path / "site")}) as (
        address,
        process,
    ):
        tab.goto(f"{address}/Skeletons")
        settle(tab)
        expect(tab.get_by_test_id("stSidebar")).to_have_css(
            "background-color", "rgb(241, 244, 248)"
        )
        listening = [
            c.laddr.ip
            for c in psutil.Process(process.pid).net_connections()
            if c.status == "LISTEN"
        ]
        assert listening == ["127.0.0.1"]

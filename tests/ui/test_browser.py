"""The dashboard in Chromium, used as a person would use it."""

import os
import subprocess
import sys
import time
import zipfile

import pandas as pd
import psutil
import pytest
from browser import CHART, CHROMIUM, QUIET, ROOT, choose, enter, link, server, settle
from playwright.sync_api import expect, sync_playwright

import barrierlab as bl
from barrierlab.problem import to_toml
from barrierlab.ui.shell import PAGES

pytestmark = [pytest.mark.browser, pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")]
expect.set_options(timeout=60_000)
BUSY_LINE = "getComputedStyle(document.querySelector('.stApp'), '::after').height"


@pytest.fixture(scope="module")
def context():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        context = browser.new_context(viewport={"width": 1280, "height": 720})
        context.set_default_timeout(60_000)
        yield context
        browser.close()


@pytest.fixture
def page(context):
    page = context.new_page()
    yield page
    page.close()


@pytest.fixture(scope="module")
def warm():
    with server() as found:
        yield found


@pytest.mark.parametrize("name", PAGES)
def test_a_deep_link_on_a_cold_server_opens_on_a_figure(page, name):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with server() as (address, _):
        page.goto(f"{address}/{name}")
        settle(page)
        assert [url for url in asked if not url.startswith((address, "data:", "blob:"))] == []
        assert page.title() == f"{name} · barrierlab"
        assert page.get_by_text("Page not found").count() == 0
        expect(
            page.get_by_test_id("stSidebar").get_by_text("Diffusion", exact=True)
        ).to_be_visible()
        box = page.locator(CHART).first.bounding_box()
        assert box["y"] + box["height"] <= 720


def test_the_problem_follows_the_user_and_its_link_restores_the_numbers(context, page, warm):
    page.goto(warm[0])
    settle(page)
    choose(page, "Diffusion", "Ornstein–Uhlenbeck")
    link(page, model_name="ou")
    enter(page, "Upper barrier", "1.2345678")
    link(page, barrier_upper="1.2345678")
    page.get_by_role("link", name="Intervals").first.click()
    link(page, each="1000", barrier_upper="1.2345678")
    choose(page, "Methods", "poisson")
    link(page, methods="euler,euler-bridge,exact-rb,poisson")
    enter(page, "Seed", "77")
    link(page, seed="77")
    settle(page)

    def download(tab):
        with tab.expect_download() as saved:
            tab.get_by_role("button", name="Download intervals.csv").click()
        # Older pandas' own parser can lose the last bit.
        return pd.read_csv(saved.value.path(), converters={"value": float})

    table, shared = download(page), page.evaluate("location.pathname + location.search")
    problem = bl.Problem(
        model=bl.OU(1, 0, 1),
        x0=0.5,
        horizon=1,
        barrier=bl.Barrier(-1.5, 1.2345678),
        payoff=bl.Survival(),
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


def test_stepping_through_a_rejection(page, warm):
    page.goto(f"{warm[0]}/Rejection")
    expect(page.get_by_text("so the test goes on")).to_be_visible()
    first = int(link(page, point="1")["proposal"])
    for point in range(2, 12):
        page.get_by_role("button", name="Next point").click()
        link(page, point=str(point))
        settle(page)
        if page.get_by_text("the test stops at point").count():
            break
    expect(page.get_by_text(f"the test stops at point {point}")).to_be_visible()
    with page.expect_download() as saved:
        page.locator('[data-title^="Download plot"]').first.click()
    assert saved.value.suggested_filename == "proposal.png"
    page.get_by_role("button", name="Next proposal").click()
    link(page, proposal=str(first + 1), point="1")


def test_a_problem_file_goes_up_and_comes_down(page, warm):
    problem = bl.preset("edge-negative-rate-rebate").changed("x0", 101.5)
    page.goto(warm[0])
    settle(page)
    page.get_by_text("Save, load or share").click()
    upload = page.locator('input[type="file"]')
    upload.set_input_files(
        {"name": "a.toml", "mimeType": "text/plain", "buffer": to_toml(problem).encode("utf-16")}
    )
    link(page, x0="101.5", barrier_rebate="4")
    settle(page)
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download the problem").click()
    assert bl.load_problem(saved.value.path()) == problem
    upload.set_input_files({"name": "b.toml", "mimeType": "text/plain", "buffer": b"x0 = 1,5"})
    expect(page.get_by_text("The file was not loaded. Line 1")).to_be_visible()


def test_mistakes_are_plain_messages_and_text_stays_text(page, warm):
    page.goto(f"{warm[0]}/?preset=chen-huang-2&paths=1e99&![a](b)$c$**d**=1&www.example.invalid=2")
    settle(page)
    alerts = page.get_by_test_id("stAlert")
    expect(alerts.filter(has_text="paths must be at most")).to_be_visible()
    expect(alerts.filter(has_text="![a](b)$c$**d**")).to_be_visible()
    assert alerts.locator("img, a, strong, .katex").count() == 0
    enter(page, "Lower barrier", "9")
    expect(alerts.filter(has_text="must be below barrier.upper")).to_be_visible()
    enter(page, "Lower barrier", "")
    page.wait_for_function("!location.search.includes('barrier.lower')")
    settle(page)


def test_the_theme_switch_keeps_the_problem_and_lasts_across_pages(page, warm):
    sidebar = page.get_by_test_id("stSidebar")
    page.goto(f"{warm[0]}/?preset=chen-huang-5&paths=500")
    settle(page)
    page.get_by_role("button", name="Dark").click()
    expect(sidebar).to_have_css("background-color", "rgb(28, 35, 48)")
    settle(page)
    link(page, x0="0.5", paths="500")
    page.get_by_role("link", name="Rejection").first.click()
    link(page, x0="0.5", point="1")
    settle(page)
    expect(sidebar).to_have_css("background-color", "rgb(28, 35, 48)")
    assert page.get_by_text("no control here").count() == 0


def is_idle(process):
    """Whether the server stops computing within a few seconds."""
    watched, deadline = psutil.Process(process.pid), time.monotonic() + 8
    while time.monotonic() < deadline:
        if watched.cpu_percent(0.7) < 8:
            return True
    return False


def test_a_long_run_gives_way_to_a_control_and_ends_with_its_tab(context, page, warm):
    long_run = f"{warm[0]}/?preset=chen-huang-5&paths=10000000&steps=128"
    # A slow machine must get to draw its controls while the run goes on.
    machine = context.new_cdp_session(page)
    machine.send("Emulation.setCPUThrottlingRate", {"rate": 2})
    page.goto(long_run)
    expect(page.get_by_text("A run of this size takes about")).to_be_visible()
    expect(page.get_by_text("Simulating")).to_be_visible()
    expect(page.get_by_role("slider", name="Paths")).to_be_visible()
    machine.send("Emulation.setCPUThrottlingRate", {"rate": 1})
    expect(page.get_by_text("Simulating")).to_be_visible()
    assert page.get_by_test_id("stStatusWidget").count() == 0
    assert page.evaluate(BUSY_LINE) == "3px"
    page.get_by_role("slider", name="Paths").press("Home")
    link(page, paths="500")
    settle(page)
    assert is_idle(warm[1])
    other = context.new_page()
    other.goto(long_run)
    expect(other.get_by_text("Simulating")).to_be_visible()
    other.close()
    assert is_idle(warm[1])


def test_a_wheel_serves_the_same_dashboard_with_its_theme(page, tmp_path):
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
        page.goto(f"{address}/Skeletons")
        settle(page)
        expect(page.get_by_test_id("stSidebar")).to_have_css(
            "background-color", "rgb(241, 244, 248)"
        )
        listening = [
            c.laddr.ip
            for c in psutil.Process(process.pid).net_connections()
            if c.status == "LISTEN"
        ]
        assert listening == ["127.0.0.1"]

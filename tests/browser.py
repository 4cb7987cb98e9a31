"""A dashboard server on this machine, and a real browser to use it with."""

import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from barrierlab.ui.menu import GROUPS

ROOT = Path(__file__).parents[1]
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
CHART = '[data-testid="stMain"] .js-plotly-plot .main-svg'


@contextmanager
def server(folder=ROOT, environment=None, flags=()):
    """A cold server. Yields its address and its process."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "barrierlab", "--headless", "--port", str(port), *flags]
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if process.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}", process
    finally:
        process.kill()
        process.wait()


def settle(page):
    """Wait until a run has finished, with a figure and no exception."""
    page.wait_for_selector(CHART)
    page.wait_for_selector('[data-test-script-state="notRunning"]')
    assert page.get_by_test_id("stException").count() == 0


def link(page, **wanted):
    """The address bar's values, once it has the wanted ones."""
    for key, value in wanted.items():
        page.wait_for_function(
            "([key, value]) => new URLSearchParams(location.search).get(key) === value",
            arg=[key.replace("_", "."), value],
        )
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).query))


def choose(page, label, option):
    box = page.get_by_role("combobox", name=label)
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option, exact=True).click()


def go_to(page, name):
    """Open a page from the menu."""
    header = page.get_by_test_id("stHeader")
    if group := next((group for group, names in GROUPS.items() if name in names), None):
        header.get_by_role("button", name=group).click()
        page.get_by_role("menuitem", name=name).click()
    else:
        header.get_by_role("link", name=name).click()
    page.wait_for_function("title => document.title === title", arg=f"{name} · barrierlab")
    settle(page)


def enter(page, label, value):
    field = page.get_by_label(label, exact=True)
    field.fill(value)
    field.press("Enter")

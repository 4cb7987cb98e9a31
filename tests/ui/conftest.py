import pytest
from browser import CHROMIUM, QUIET, server
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="module")
def chromium():
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def context(chromium):
    context = chromium.new_context(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
    context.set_default_timeout(60_000)
    return context


@pytest.fixture
def tab(context):
    tab = context.new_page()
    yield tab
    tab.close()


@pytest.fixture(scope="module")
def warm(chromium):
    """A server's address and process, for all the tests of a file."""
    with server() as found:
        yield found

"""A visitor's own scheme and own result, in Chromium."""

import re

import numpy as np
import pytest
from browser import CHART, enter, link, settle
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
OPTION = "preset=gbm-up-out-put-sigma0.4"


def order_of_mine(tab):
    sentence = tab.get_by_text(re.compile("the finest grids.*Your scheme"))
    return float(re.search(r"([\d.]+) for Your scheme", sentence.inner_text())[1])


def test_a_typed_milstein_has_strong_order_one_and_weak_order_a_half(tab, warm):
    tab.goto(f"{warm[0]}/Convergence?{OPTION}&methods=euler&paths=500")
    settle(tab)
    enter(tab, "Your scheme: the next x", "x + Z")
    expect(tab.get_by_text("uses Z, with no value")).to_be_visible()
    milstein = "x + mu*dt + sigma*dW + sigma*sigma_x*(dW^2 - dt)/2"
    enter(tab, "Your scheme: the next x", milstein)
    assert order_of_mine(tab) == pytest.approx(0.5, abs=0.07)
    link(tab, step=milstein)
    tab.goto(tab.evaluate("location.href").replace("view=weak", "view=strong"))
    expect(tab.get_by_text("the strong order is")).to_be_visible()
    assert order_of_mine(tab) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("view", ["weak", "strong"])
def test_the_textbook_step_is_explained_and_the_other_curves_stay(tab, warm, view):
    methods = "methods=euler-adaptive,platen,platen-bridge&schemes=euler,platen"
    tab.goto(f"{warm[0]}/Convergence?{OPTION}&{methods}&paths=2000&view={view}")
    settle(tab)
    enter(tab, "Your scheme: the next x", "x + mu*x*dt + sigma*x*dW")
    expect(tab.get_by_text("sigma already holds x")).to_be_visible()
    expect(tab.locator(".legendtext", has_text="Platen").first).to_be_visible()


def test_a_call_simulated_on_a_daily_grid_is_explained_as_missed_hits(tab, warm):
    rng, x, alive = np.random.default_rng(1), np.full(200_000, 100.0), True
    for _ in range(252):
        x *= np.exp((0.05 - 0.02) / 252 + 0.2 * rng.standard_normal(x.size) / 252**0.5)
        alive &= x < 120
    payoffs = np.exp(-0.05) * np.maximum(x - 100, 0) * alive
    terms = "payoff.name=call&payoff.strike=100&model.sigma=0.2&rate=0.05&barrier.upper=120"
    tab.goto(f"{warm[0]}/Check?{OPTION}&{terms}")
    settle(tab)
    enter(tab, "Time steps", "252")
    link(tab, steps="252")
    tab.get_by_text("Or give your payoffs").click()
    data = "\r\n".join(["payoff", *map("{:.4f}".format, payoffs)]).encode("utf-8-sig")
    upload = {"name": "payoffs.csv", "mimeType": "text/csv", "buffer": data}
    tab.get_by_test_id("stMain").locator("input[type=file]").set_input_files(upload)
    link(tab, paths="200000")
    settle(tab)
    expect(tab.get_by_text("Your result agrees with what correct code")).to_be_visible()
    expect(tab.get_by_text("Read 200,000 payoffs from column")).to_be_visible()
    expect(tab.get_by_text("Until you give yours")).to_have_count(0)
    expect(tab.get_by_test_id("stCode").first).to_contain_text("p_hit")

    rows = (f"{one * np.exp(0.05):.4f},{one:.4f}" for one in payoffs[:5_000])
    upload |= {"name": "two.csv", "buffer": "\n".join(["payoff,discounted", *rows]).encode()}
    tab.get_by_test_id("stMain").locator("input[type=file]").set_input_files(upload)
    expect(tab.get_by_text("could be in any of the columns payoff, discounted")).to_be_visible()
    expect(tab.get_by_text("Your result agrees")).to_have_count(0)
    expect(tab.locator(CHART)).to_have_count(0)
    tab.get_by_role("combobox", name="Column of the payoffs").click()
    tab.get_by_role("option", name="discounted").click()
    link(tab, paths="5000")
    expect(tab.get_by_text("Read 5,000 payoffs from column")).to_be_visible()
    expect(tab.get_by_text("This result cannot decide")).to_be_visible()

"""Lessons as a lecturer shows them: by a clicker in the dashboard, and from an exported file."""

import re
from itertools import pairwise

import pytest
from browser import link, server, settle
from playwright.sync_api import expect

from barrierlab.ui.lessons.catalogue import lessons
from barrierlab.ui.lessons.reading import read_lessons

pytestmark = pytest.mark.browser
WIDTH, HEIGHT = 1280, 720
GROUNDS = {"light": "rgb(255, 255, 255)", "dark": "rgb(16, 20, 27)"}
SMALLEST_TYPE = 15  # pixels
TYPE_SIZE = "text => parseFloat(getComputedStyle(text).fontSize)"
# Collects the captions of the frames that are drawn from now on.
WATCH = """plot => {
    window.shown = new Set();
    plot.on("plotly_animatingframe", () => shown.add(plot.querySelector(".gtitle").textContent));
}"""
# Two ticks of one axis overlap. A text's box is a little higher than its digits.
OVERPRINTED = """plot => [...plot.querySelectorAll("[class$=axislayer-above]")].some(axis => {
    const boxes = [...axis.querySelectorAll("text")].map(text => text.getBoundingClientRect());
    return boxes.some(a => boxes.some(b => a !== b && a.left < b.right && b.left < a.right
        && Math.abs(a.top - b.top) < 0.7 * a.height));
})"""


def lies_inside(element, width=WIDTH, height=HEIGHT):
    box = element.bounding_box()
    return min(box["x"], box["y"]) >= 0 and (
        box["x"] + box["width"] <= width and box["y"] + box["height"] <= height
    )


def play_by_next(tab, plot):
    plot.evaluate(WATCH)
    tab.keyboard.press("PageDown")
    tab.wait_for_function("shown.size > 2")


def present(tab, step):
    """Play, reveal and leave one slide, by next alone."""
    link(tab, lesson=step.name, present="yes")
    slide = tab.locator(".st-key-lesson")
    expect(slide).to_contain_text(step.question)
    settle(tab)
    plot, answer = tab.locator(".js-plotly-plot:visible"), slide.get_by_test_id("stAlert")
    expect(plot).to_have_count(1)
    expect(tab.locator("h1:visible, [data-testid=stSidebar]:visible")).to_have_count(0)
    plays = plot.locator(".updatemenu-button").count() > 0
    assert plays == ("Press Play" in step.question), step.name
    if plays:
        play_by_next(tab, plot)
    expect(answer).to_have_count(0)
    tab.keyboard.press("PageDown")
    expect(answer).to_have_text(step.answer)
    settle(tab)
    assert not plot.evaluate(OVERPRINTED), step.name
    stated = tab.locator(".st-key-stated")
    expect(stated).to_contain_text("horizon")
    for part in [plot, stated, *slide.locator("p:visible, h3").all()]:
        assert lies_inside(part), (step.name, part.text_content())
    assert min(p.evaluate(TYPE_SIZE) for p in slide.locator("p:visible").all()) >= SMALLEST_TYPE
    tab.keyboard.press("PageDown")


@pytest.mark.parametrize(
    ("name", "theme"),
    [
        pytest.param(
            name, theme, marks=[] if (name, theme) == ("bias", "dark") else pytest.mark.slow
        )
        for theme in GROUNDS
        for name in lessons()
    ],
)
def test_next_alone_presents_every_slide_inside_the_window(tab, warm, name, theme):
    errors = []
    tab.on("pageerror", lambda error: errors.append(error.message))
    tab.emulate_media(color_scheme=theme)
    tab.goto(f"{warm[0]}/Lessons")
    tab.get_by_role("link", name="Present it").nth(list(lessons()).index(name)).click()
    expect(tab.locator(".stApp")).to_have_css("background-color", GROUNDS[theme])
    for step in lessons()[name].steps:
        present(tab, step)
    tab.keyboard.press("PageUp")  # the last next did not leave the lesson
    link(tab, lesson=lessons()[name].steps[-2].name)
    # Plotly throws this once if a chart is taken away while it draws. A loop would repeat it.
    taken_away = [message for message in errors if "reading '_plots'" in message]
    assert errors == taken_away and len(errors) <= len(lessons()[name].steps)


def test_back_space_and_escape(tab, warm):
    tab.goto(f"{warm[0]}/?lesson=bias-2&present=yes")
    settle(tab)
    tab.keyboard.press("PageUp")
    link(tab, lesson="bias-1")
    settle(tab)
    tab.get_by_role("button", name="Reveal").focus()
    tab.keyboard.press("Space")  # with no button in focus it would play
    expect(tab.get_by_text(lessons()["bias"].steps[0].answer)).to_be_visible()
    tab.keyboard.press("Escape")
    expect(tab.get_by_test_id("stSidebar")).to_be_visible()


@pytest.mark.slow
def test_a_phone_gets_the_next_question_and_a_slider_whose_panels_are_apart(tab, warm):
    tab.set_viewport_size({"width": 390, "height": 640})
    tab.goto(f"{warm[0]}/?lesson=bias-2")
    settle(tab)
    onward = tab.get_by_role("link", name="Next")
    onward.evaluate("link => { link.scrollIntoView(); link.click() }")
    question = tab.get_by_text(lessons()["bias"].steps[2].question)
    expect(question).to_be_in_viewport(ratio=1)
    tab.goto(f"{warm[0]}/Sensitivity?preset=gbm-up-out-put-sigma0.4&view=drag&steps=4")
    tab.wait_for_function(
        "document.querySelector('.st-key-dragged .js-plotly-plot')?.offsetHeight > 600"
    )
    panels = [one.bounding_box() for one in tab.locator(".st-key-dragged .nsewdrag").all()]
    assert len(panels) == 3 and min(panel["width"] for panel in panels) > 200
    for upper, lower in pairwise(panels):
        assert upper["y"] + upper["height"] + 40 < lower["y"]


OWN = r"""
[week-1]
title = "Week <b>1</b>"

[[week-1.step]]
title = 'Looks, at $\Delta t$ apart'
page = "Start"
figure = "paths"
settings = { preset = "gbm-up-out-put-sigma0.4", steps = 8, paths = 5e2 }
question = '**Not bold** <img src=x onerror=alert(1)> [a](b.c) :red[d], from $5 to $10: $\frac12$?'
answer = 'The secret is $\sqrt{\theta}$ </script> $\href{javascript:1}{x}\text{<i>}$.'
"""


def stays_text(words):
    expect(words).to_contain_text("**Not bold** <img src=x onerror=alert(1)> [a](b.c)")
    expect(words).to_contain_text("from $5 to $10")
    expect(words).to_contain_text("Week <b>1</b>")
    expect(words.locator("math mfrac")).to_have_count(1)
    assert words.locator("img, i, script, [href*='b.c'], [href^=javascript]").count() == 0


def test_an_own_lesson_is_shown_copied_and_played_with_the_server_stopped(context, tab, tmp_path):
    (file := tmp_path / "own.toml").write_text(OWN, encoding="utf-8")
    context.grant_permissions(["clipboard-read"])
    with server(flags=["--lessons", str(file)]) as (address, _):
        tab.goto(f"{address}/Lessons")
        for label, name in (("Download the slides", "all.html"), ("Without answers", "bare.html")):
            tab.get_by_role("link", name="Begin").nth(len(lessons())).wait_for()
            with tab.expect_download() as saved:
                tab.get_by_role("button", name=label).nth(len(lessons())).click()
            saved.value.save_as(tmp_path / name)
        tab.get_by_role("link", name="Begin").last.click()
        settle(tab)
        tab.get_by_role("button", name="Reveal").click()
        expect(tab.get_by_text("The secret is")).to_be_visible()
        stays_text(tab.locator(".st-key-words"))
        tab.get_by_role("figure", name="estimates").get_by_label("Copy as a lesson step").click()
        expect(tab.get_by_text("Copied.")).to_be_visible()
        copied = tab.evaluate("navigator.clipboard.readText()")
    (step,) = read_lessons(copied.encode())["my-lesson"].steps
    assert (step.page, step.figure) == ("Start", "estimates")
    assert step.settings == {"preset": "gbm-up-out-put-sigma0.4", "steps": "8", "paths": "500"}

    bare, whole = ((tmp_path / f"{name}.html").read_text("utf-8") for name in ("bare", "all"))
    for told in ("The secret", "hits unseen", "Euler sees"):
        assert told in whole and told not in bare
    tab.goto("about:blank")
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto((tmp_path / "all.html").as_uri())
    plot = tab.locator(".chart.js-plotly-plot")
    plot.locator(".updatemenu-button").first.wait_for()
    play_by_next(tab, plot)
    expect(tab.get_by_text("The secret is")).to_be_hidden()
    tab.keyboard.press("PageDown")
    expect(tab.get_by_text("The secret is")).to_be_visible()
    expect(plot).to_contain_text("hits unseen")
    stays_text(tab.locator(".words"))
    expect(tab.locator(".problem")).to_contain_text("0.4")
    assert all(lies_inside(tab.locator(part)) for part in (".answer", ".sentence", ".chart"))
    assert tab.locator(".sentence").evaluate(TYPE_SIZE) >= SMALLEST_TYPE
    tab.reload()
    tab.emulate_media(media="print")
    expect(tab.get_by_text("The secret is")).to_be_visible()
    expect(tab.locator(".paper .gtitle")).to_be_visible()
    expect(tab.locator(".paper .gtitle")).to_have_text(re.compile("between looks"))
    assert [url for url in asked if not url.startswith(("file:", "data:"))] == []

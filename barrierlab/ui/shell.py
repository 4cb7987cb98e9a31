"""The frame around every page: navigation, the sidebar, the link and its notices.

A deep link to a cold server runs a page's script without app.py. So each page begins with `enter`,
which runs the shell around it if nothing has yet.
"""

import gc
import threading
from pathlib import Path

import streamlit as st
from streamlit.delta_generator import DeltaGenerator
from streamlit.navigation.page import StreamlitPage

from barrierlab import work
from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem
from barrierlab.text import plain
from barrierlab.ui import hidden, output
from barrierlab.ui.menu import GROUPS, HOME, PAGES, SCRIPTS
from barrierlab.ui.progress import busy_line
from barrierlab.ui.sidebar import sidebar
from barrierlab.ui.state import FIRST_PRESET, read_link, state, write_link
from barrierlab.ui.turns import turns

_MARK = """<path d="M1 3H23" stroke="#868B98" stroke-width="2"/>
<path d="M2 20L7 12L11 17L16 7L22 13" fill="none" stroke="#1F83D0" stroke-width="2.5"/>"""
# Streamlit's named tab icons come from Google's servers, which a classroom need not reach.
_ICON = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">{_MARK}</svg>'
_WORDMARK = f"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 124 24">{_MARK}
<text x="29" y="19" textLength="92" font-family="sans-serif" font-size="18" font-weight="700"
fill="#1F83D0">barrierlab</text></svg>"""
_inside = threading.local()
# Streamlit collects garbage after every run. Sparing it the imported libraries saves each user's
# every click a tenth of a second, during which nobody else is served.
gc.freeze()


def script_of(page: str) -> Path:
    return SCRIPTS[page]


def _navigation() -> StreamlitPage:
    # The root shows the first page. Its hidden twin keeps /Start a valid link.
    home = st.Page(SCRIPTS[HOME], title=HOME, url_path="home", default=True)
    twin = st.Page(SCRIPTS[HOME], title=HOME, url_path=HOME, visibility="hidden")
    groups = {
        group: [
            st.Page(SCRIPTS[name], title=name, url_path=name) for name in names if name in PAGES
        ]
        for group, names in GROUPS.items()
    }
    return st.navigation({"": [home, twin], **groups}, position="top")


def run() -> None:
    with turns.visit(state().user), work.watching(hidden.give_way):
        _frame()


def _frame() -> None:
    page = _navigation()
    st.set_page_config(f"{page.title} · barrierlab", _ICON, "wide", 330)
    st.logo(_WORDMARK)
    busy_line()
    read_link(page.title)
    lab, fault, notices = state(), sidebar(), st.container()
    _show_notices(notices)
    if fault:
        st.error(plain(fault))
        output.try_this({"Go back to the first example": {"preset": FIRST_PRESET}})
        return
    if lab.problem and lab.problem.hit_at_start:
        outcome = (
            "its rebate, if any"
            if lab.problem.barrier.knock == "out"
            else "the payoff with no barrier"
        )
        notices.info(
            "The start is on or past the barrier. That is a hit at time zero, so the "
            f"contract is worth {outcome}."
        )
    _inside.running = True
    try:
        page.run()
    except ProblemError as error:
        st.info(plain(error))
        output.try_this({"Go back to the first example": {"preset": FIRST_PRESET}})
    finally:
        _inside.running = False
    lab.notices += [
        f"The link has {quote(key)}, which is no control here, so it was not used."
        for key in list(lab.linked)[:5]
    ]
    _show_notices(notices)
    write_link()


def _show_notices(where: DeltaGenerator) -> None:
    notices = state().notices
    while notices:
        where.warning(plain(notices.pop(0)))


def enter(script: str) -> tuple[Problem, int]:
    """The problem and the seed, for the page whose `__file__` this is."""
    if not getattr(_inside, "running", False):
        run()
        st.stop()
    lab = state()
    assert lab.problem is not None
    return lab.problem, lab.seed

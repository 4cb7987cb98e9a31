"""The frame around every page: navigation, the sidebar, the link and its notices.

A deep link to a cold server runs a page's script without app.py. So each page begins with `enter`,
which runs the shell around it if nothing has yet.
"""

import gc
import threading
from functools import partial
from pathlib import Path

import streamlit as st
from streamlit.delta_generator import DeltaGenerator
from streamlit.navigation.page import StreamlitPage

from barrierlab import work
from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem
from barrierlab.studies.answer import notes_on
from barrierlab.studies.common.names import in_words
from barrierlab.text import plain
from barrierlab.ui import hidden, output
from barrierlab.ui.keeping import way_back
from barrierlab.ui.lessons import view
from barrierlab.ui.lessons.copying import offer_step
from barrierlab.ui.lessons.files import offer_hosted_lessons
from barrierlab.ui.menu import GROUPS, HOME, LESSONS, SCRIPTS
from barrierlab.ui.presenting import lecturer_bar
from barrierlab.ui.serving.progress import busy_line, show_line
from barrierlab.ui.serving.scheduler import scheduler
from barrierlab.ui.sidebar.fields import remark_on_unset
from barrierlab.ui.sidebar.panel import sidebar
from barrierlab.ui.state import FIRST_PRESET, read_link, state, write_link

_MARK = """<path d="M1 3H23" stroke="#868B98" stroke-width="2"/>
<path d="M2 20L7 12L11 17L16 7L22 13" fill="none" stroke="#1F83D0" stroke-width="2.5"/>"""
# Streamlit's named tab icons come from Google's servers, which a classroom need not reach.
_ICON = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">{_MARK}</svg>'
_WORDMARK = f"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 124 24">{_MARK}
<text x="29" y="19" textLength="92" font-family="sans-serif" font-size="18" font-weight="700"
fill="#1F83D0">barrierlab</text></svg>"""
_SIDEBAR_WIDTH = 330  # pixels: two fields abreast
_MOST_STRAYS = 5  # unknown keys of a link that are named
_inside = threading.local()
# Sparing the garbage collector the imported libraries saves a tenth of a second at each full
# collection, during which nobody is served.
gc.freeze()


def script_of(page: str) -> Path:
    return SCRIPTS[page]


def _navigation() -> StreamlitPage:
    # The root shows the first page. Its hidden twin keeps /Start a valid link.
    home = st.Page(SCRIPTS[HOME], title=HOME, url_path="home", default=True)
    twin = st.Page(SCRIPTS[HOME], title=HOME, url_path=HOME, visibility="hidden")
    groups = {
        group: [st.Page(SCRIPTS[name], title=name, url_path=name) for name in names]
        for group, names in GROUPS.items()
    }
    lessons = st.Page(SCRIPTS[LESSONS], title=LESSONS, url_path=LESSONS)
    return st.navigation({"": [home, twin, lessons], **groups}, position="top")


def run() -> None:
    """Draw the frame and the current page, as one visit of the scheduler."""
    with (
        scheduler.visit(state().user, hidden.raise_if_superseded, partial(show_line, st.empty())),
        work.heartbeat(hidden.raise_if_superseded),
    ):
        _frame()


def _frame() -> None:
    page, lab = _navigation(), state()
    st.set_page_config(f"{page.title} · barrierlab", _ICON, "wide", _SIDEBAR_WIDTH)
    st.logo(_WORDMARK)
    busy_line()
    hidden.mend_history()
    hidden.end_animations_with_their_charts()
    if fault := offer_hosted_lessons():
        st.error(plain(fault))
    read_link(page.title)
    if lab.step and lab.step.page != page.title:
        st.switch_page(SCRIPTS[lab.step.page], query_params=st.query_params.to_dict())
    # The slot clears an old warning at once, and not only when a long run has ended.
    fault_slot, top = st.empty(), st.container()
    with top:
        if lab.presenting:
            lecturer_bar(with_reveal=not lab.step)
        else:
            sidebar()
        way_back()
        _remark_on_problem(fault_slot)
        _show_notices(top)
        answer = view.begin(lab.step) if lab.step else None
    with st.container(key="page"):
        _run_page(page)
    if lab.step and answer:
        view.finish(lab.step, answer)
    lab.notices += [
        f"The link has {quote(key)}, which is no control here, so it was not used."
        for key in list(lab.linked)[:_MOST_STRAYS]
    ]
    _show_notices(top)
    write_link()
    offer_step()


def _run_page(page: StreamlitPage) -> None:
    _inside.running = True
    try:
        page.run()
    except output.IncompleteForm as error:
        st.info(plain(error))
    except ProblemError as error:
        st.info(plain(in_words(error, output.SUBJECT)))
        output.try_this({"Go back to the first example": {"preset": FIRST_PRESET}})
    finally:
        _inside.running = False


def _remark_on_problem(slot: DeltaGenerator) -> None:
    lab = state()
    if lab.draft.fault:
        where = f": see **{lab.faulty_field}** in the sidebar" if lab.faulty_field else ""
        slot.warning(
            f"This is still the last sound problem. The one typed since has a fault{where}."
        )
        lab.warnings.append(
            f"This is the last sound problem. The one typed since has a fault: {lab.draft.fault}"
        )
    remark_on_unset()
    if notes := notes_on(lab.problem):
        st.info(plain(" ".join(notes)))


def _show_notices(where: DeltaGenerator) -> None:
    notices = state().notices
    while notices:
        state().warn(notices.pop(0), where.warning)


def enter(script: str) -> tuple[Problem, int]:
    """The problem and the seed, for the page whose `__file__` this is."""
    if not getattr(_inside, "running", False):
        run()
        st.stop()
    lab = state()
    return lab.problem, lab.seed

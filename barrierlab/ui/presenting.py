"""The page for a projector: large, with no sidebar, and its answers held back until revealed."""

import json
from importlib.resources import files
from time import monotonic
from typing import Any

import streamlit as st

from barrierlab.figures.slides import CLICKER
from barrierlab.ui.hidden import MAIN_BLOCK, RUNNING, SIDEBAR, add_style, run_in_browser
from barrierlab.ui.state import state
from barrierlab.ui.theme import theme_switch

# Streamlit measures nearly everything in the root's type size. The bar floats, to stay in reach:
# beside the menu if there is room for it, where its lesser buttons show only their icons.
_STYLE = f"""
{SIDEBAR} {{ display: none !important }}
.st-key-lecturer {{
  position: fixed; right: 1rem; bottom: 0.5rem; width: auto; z-index: 999991;
  padding: 0 0.7rem; border-radius: 0.6rem; backdrop-filter: blur(12px);
}}
@media (min-width: 900px) {{
  html {{ font-size: 19px !important }}
  {MAIN_BLOCK} {{ padding: 3rem 2rem 6rem !important }}
}}
@media (min-width: 1240px) {{
  .st-key-lecturer {{ top: 0.6rem; bottom: auto; gap: 0.5rem; backdrop-filter: none }}
  .st-key-lecturer > :not(.st-key-reveal) p {{ font-size: 0 }}
}}
"""

# A step of a lesson fills the window. The page still runs, to make the step's figure, but unseen.
_SLIDE = f"""
.st-key-page, header {{ display: none !important }}
.st-key-lesson :is(p, li) {{ font-size: calc(var(--fit, 1) * 1rem); line-height: 1.45 }}
.st-key-lesson h3 {{ font-size: calc(var(--fit, 1) * 1.7rem) }}
.st-key-lesson .katex-display {{ margin: 0 0 0.8em; font-size: calc(var(--fit, 1) * 1rem) }}
.st-key-stated p {{ font-size: 0.72rem; line-height: 1.5 }}
@media (min-width: 900px) {{
  .st-key-stated {{ padding-right: 7rem }}
  .st-key-lesson {{ min-height: calc(100vh - 7rem) }}
  body {MAIN_BLOCK} {{ padding-top: 0 !important; padding-bottom: 0 !important }}
}}
"""
_KEYS = files(__package__).joinpath("presenting.js").read_text(encoding="utf-8")


def as_slide() -> None:
    add_style(_SLIDE)
    run_in_browser("", "data-slide")


def slide_is_drawn(name: str, plays: bool) -> None:
    """Tell the browser, which holds back a press of next until it knows what the slide has."""
    stage = "revealed" if state().revealed else "plays" if plays else "still"
    # A script runs only when it changes, hence the time.
    run_in_browser(f"window.barrierlabSlide = {json.dumps([name, stage, monotonic()])}")


def _set(name: str, value: bool) -> None:
    lab = state()
    lab.touched = True
    setattr(lab, name, value)


def _switch(label: str, name: str, value: bool, **look: Any) -> None:
    look.setdefault("type", "tertiary")
    st.button(label, on_click=_set, args=(name, value), **look)


def present_button() -> None:
    about = "Large type and figures, no sidebar, and answers hidden until you reveal them."
    _switch("Present", "presenting", True, help=about, icon=":material/co_present:")


def reveal_button() -> None:
    label, kind = ("Hide", "secondary") if state().revealed else ("Reveal", "primary")
    _switch(label, "revealed", not state().revealed, key="reveal", type=kind)


def lecturer_bar(with_reveal: bool) -> None:
    add_style(_STYLE)
    run_in_browser(f"({_KEYS})({CLICKER}, {json.dumps(RUNNING)})")
    with st.container(
        horizontal=True, vertical_alignment="center", width="content", key="lecturer"
    ):
        if with_reveal:
            reveal_button()
        theme_switch()
        icon = ":material/cancel_presentation:"
        _switch(
            "Leave", "presenting", False, help="Stop presenting (Escape)", icon=icon, key="leave"
        )

"""The page for a projector: large, with no sidebar, and its answers held back until revealed."""

import streamlit as st

from barrierlab.ui.hidden import MAIN_BLOCK
from barrierlab.ui.state import state
from barrierlab.ui.theme import theme_switch

# Streamlit measures nearly everything in the root's type size. The bar floats, to stay in reach.
_STYLE = f"""<style>
@media (min-width: 900px) {{ html {{ font-size: 19px !important }} }}
{MAIN_BLOCK} {{ padding-inline: 2rem }}
.st-key-lecturer {{
  position: fixed; right: 1rem; bottom: 0.3rem; z-index: 999990; padding: 0.2rem 0.7rem;
  border-radius: 0.6rem; background: #868B9826; backdrop-filter: blur(12px);
}}
</style>"""


def _set(name: str, value: bool) -> None:
    lab = state()
    lab.touched = True
    setattr(lab, name, value)


def present_button() -> None:
    st.button(
        "Present",
        help="Large type and figures, no sidebar, and answers hidden until you reveal them.",
        on_click=_set,
        args=("presenting", True),
        icon=":material/co_present:",
        type="tertiary",
    )


def reveal_button() -> None:
    revealed = state().revealed
    st.button(
        "Hide" if revealed else "Reveal",
        key="reveal",
        on_click=_set,
        args=("revealed", not revealed),
        type="secondary" if revealed else "primary",
    )


def lecturer_bar(with_reveal: bool) -> None:
    st.html(_STYLE)
    with st.container(
        horizontal=True, vertical_alignment="center", width="content", key="lecturer"
    ):
        if with_reveal:
            reveal_button()
        theme_switch()
        st.button(
            "Leave",
            on_click=_set,
            args=("presenting", False),
            icon=":material/cancel_presentation:",
            type="tertiary",
        )

"""The way back to a user's own problem, and the pinned problem that it is compared with."""

import streamlit as st

from barrierlab.problem import Problem
from barrierlab.text import plain
from barrierlab.ui.state import state


def _go_back() -> None:
    """Leave the example, and load the problem that was last set aside."""
    lab = state()
    lab.touched = True
    lab.leave_lesson()
    lab.load(lab.set_aside.pop())


def way_back() -> None:
    """Shown while an example stands in for a problem that the user had made."""
    lab = state()
    if lab.set_aside and lab.set_aside[-1].problem == lab.problem:
        lab.set_aside.pop()
    if lab.set_aside and not lab.presenting:
        own = lab.set_aside[-1].problem
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Back to your problem", on_click=_go_back, icon=":material/undo:")
            start = f", from {own.x0:g}" if isinstance(own.x0, float) else ""
            model, payoff = own.model.as_written, own.payoff.as_written
            st.caption(plain(f"It is kept: {model.title}{start}. {payoff.title}."))


def _pin(problem: Problem | None) -> None:
    """Pin this problem, or with None unpin."""
    state().touched, state().pinned = True, problem


def pin_buttons() -> None:
    """The buttons that pin the present problem and unpin the pinned one."""
    lab = state()
    if lab.pinned != lab.problem:
        about = "Keep this problem on show while you change it, to see both."
        label = "Pin this instead" if lab.pinned else "Pin to compare"
        st.button(label, help=about, on_click=_pin, args=(lab.problem,), icon=":material/keep:")
    else:
        st.caption("Pinned. Now change the problem.", width="content")
    if lab.pinned:
        st.button("Unpin", on_click=_pin, args=(None,), type="tertiary")

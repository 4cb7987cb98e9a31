"""The form in which a student types a scheme."""

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.methods import MethodLike
from barrierlab.methods.schemes.euler import discretise
from barrierlab.problem import Problem
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.scheme import FORMULAS, Scheme
from barrierlab.text import plain
from barrierlab.ui import controls
from barrierlab.ui.state import apply

NAME = "Your scheme"
_TREATMENTS = {"grid": "On the grid", "bridge": "Bridge test", "shift": "Shifted barrier"}


def typed_scheme(problem: Problem, with_barrier: bool = True) -> list[MethodLike]:
    """The typed scheme, or nothing while the field is empty or has a fault, which is shown."""
    with st.container(border=True):
        left, right = st.columns([3, 1])
        text = controls.text("step", "Your scheme: the next x", left, placeholder="Type a step")
        barrier = "grid"
        if with_barrier:
            barrier = controls.choice("treatment", "Its barrier test", _TREATMENTS, where=right)
        with st.container(horizontal=True, vertical_alignment="center"):
            for name, formula in FORMULAS.items():
                st.button(f"Start from {name.title()}'s", on_click=apply, args=({"step": formula},))
            st.caption(
                "Use x, t, dt, dW and the problem's parameters. mu and sigma are the whole drift "
                "and noise size at x; mu_x, sigma_x, mu_xx and sigma_xx are their derivatives."
            )
        try:
            scheme = Scheme(text, barrier, NAME) if text else None
            if scheme and not scheme.rule.trusted:
                discretise(scheme.rule, barrier, Grid.of(problem))  # which checks the step
        except ProblemError as error:
            st.error(plain(error))
            return []
    return [scheme] if scheme else []

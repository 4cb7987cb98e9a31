"""A slider for any number of the problem, which moves results that were solved ahead."""

from contextlib import suppress

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.figures.answer import dragged
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.answer import settings_of, solved_ahead
from barrierlab.studies.sweeps import true_curve
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import budget_solves, compute
from barrierlab.ui.sidebar import words
from barrierlab.ui.state import apply, state

# Dragging sends nothing to the server. This button alone does: the place of the figure's slider.
_BUTTON = """export default function ({parentElement, setTriggerValue}) {
  parentElement.querySelector("button").onclick = () => {
    const chart = document.querySelector(".st-key-dragged .js-plotly-plot");
    if (chart) setTriggerValue("chosen", {place: chart.layout.sliders[0].active, at: Date.now()});
  };
}"""
_BUTTON_STYLE = """button {
  font: inherit; color: white; background: var(--st-primary-color); cursor: pointer;
  border: none; border-radius: 0.5rem; padding: 0.5rem 0.9rem;
}"""
_STEPS = 32  # the default: few enough for a bias to show
_SOLVES_A_SETTING = 3  # the value, the exit law and Euler's mean


def _adopt_button(key: str, settings: list[float]) -> None:
    def adopt() -> None:
        chosen = st.session_state["adopt"].get("chosen") or {}
        if chosen.get("place") in range(len(settings)):
            apply({key: settings[int(chosen["place"])]})

    html = "<button>Make this setting the problem's</button>"
    button = st.components.v2.component("adopt", html=html, css=_BUTTON_STYLE, js=_BUTTON)
    button(key="adopt", on_chosen_change=adopt)


def drag(problem: Problem, steps: int) -> None:
    labels, pinned, other = controls.numbers("drag"), state().pinned, None
    key = controls.choice("drag", "Number to drag", labels, "x0", where=st.columns(2)[0])
    with output.explained():
        budget_solves(problem, _SOLVES_A_SETTING * len(settings_of(problem, key)), steps)
        a_year = words.dates_a_year(dict(state().draft.entry.words).get(words.DATES, ""))
        table = compute(solved_ahead, problem, key, steps, a_year)
        with suppress(ProblemError):
            if pinned and pinned != problem and key in pinned.numbers():
                other = compute(true_curve, pinned, key, table.x.tolist())
        steps = count_steps(problem, steps) if isinstance(problem.model, Diffusion) else steps
        with st.container(key="dragged"):
            output.figure("dragged", dragged, table, labels[key], problem.number(key), steps, other)
        _adopt_button(key, table.x.tolist())


def view(problem: Problem, seed: int) -> None:
    """The same on the Sensitivity page."""
    top, steps = st.container(), _STEPS
    if isinstance(problem.model, Diffusion):  # the other models set their own steps
        steps = controls.steps(_STEPS, "Euler's time steps", st.columns(3)[0])
    with top:
        drag(problem, steps)

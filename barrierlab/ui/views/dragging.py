"""A slider for any number of the problem, which moves results that were solved ahead."""

from collections.abc import Sequence
from contextlib import suppress

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.figures.answer import dragged
from barrierlab.problem import Problem
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.answer import settings_of, solved_ahead
from barrierlab.studies.common.inputs import first_number, takes_steps
from barrierlab.studies.exits import true_law
from barrierlab.studies.sweeps import true_curve
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import budget_solves, compute
from barrierlab.ui.sidebar import words
from barrierlab.ui.state import apply, state

# Dragging sends nothing to the server. This button alone does: the place of the figure's slider.
# It also says when the window is too narrow for panels side by side, which Python cannot see.
_BUTTON = """export default function ({parentElement, data, setStateValue, setTriggerValue}) {
  parentElement.querySelector("button").onclick = () => {
    const chart = document.querySelector(".st-key-dragged .js-plotly-plot");
    if (chart) setTriggerValue("chosen", {place: chart.layout.sliders[0].active, at: Date.now()});
  };
  const phone = matchMedia("(max-width: 640px)");
  phone.onchange = () => { if (phone.matches !== data) setStateValue("narrow", phone.matches) };
  phone.onchange();
  return () => { phone.onchange = null };
}"""
_BUTTON_STYLE = """button {
  font: inherit; color: white; background: var(--st-primary-color); cursor: pointer;
  border: none; border-radius: 0.5rem; padding: 0.5rem 0.9rem;
}"""
_STEPS = 32  # the default: few enough for a bias to show
_SOLVES_A_SETTING = 3  # the value, the exit law and Euler's mean


def _is_narrow() -> bool:
    return bool(st.session_state.get("adopt", {}).get("narrow"))


def _adopt_button(key: str, settings: list[float]) -> None:
    def adopt() -> None:
        chosen = st.session_state["adopt"].get("chosen") or {}
        if chosen.get("place") in range(len(settings)):
            apply({key: settings[int(chosen["place"])]})

    html = "<button>Make this setting the problem's</button>"
    button = st.components.v2.component("adopt", html=html, css=_BUTTON_STYLE, js=_BUTTON)
    button(key="adopt", data=_is_narrow(), on_chosen_change=adopt, on_narrow_change=lambda: None)


def number_to_drag(liked: Sequence[str] = ()) -> str:
    """The control, which opens on the first of the `liked` numbers that the problem has."""
    labels = controls.numbers("drag")
    first = next((key for key in liked if key in labels), first_number(state().problem))
    return controls.choice("drag", "Number to drag", labels, first, where=st.columns(2)[0])


def drag(problem: Problem, key: str, steps: int) -> None:
    label, pinned, other, law = controls.numbers("drag")[key], state().pinned, None, None
    with output.explained():
        solves = 1 if problem.is_system else _SOLVES_A_SETTING
        budget_solves(problem, solves * len(settings_of(problem, key)), steps)
        a_year = words.dates_a_year(dict(state().draft.entry.words).get(words.DATES, ""))
        table = compute(solved_ahead, problem, key, steps, a_year)
        with suppress(ProblemError):
            if pinned and pinned != problem:
                law = compute(true_law, pinned)
                if key in pinned.numbers():
                    other = compute(true_curve, pinned, key, table.x.tolist())
        steps = count_steps(problem, steps) if takes_steps(problem) else steps
        with st.container(key="dragged"):
            shown = table, label, problem.number(key), steps, other, law
            output.figure("dragged", dragged, *shown, stacked=_is_narrow())
        _adopt_button(key, table.x.tolist())


def view(problem: Problem, seed: int) -> None:
    """The same on the Sensitivity page."""
    top, steps = st.container(), _STEPS
    if takes_steps(problem) and not problem.is_system:  # Euler's mean is drawn for no other
        steps = controls.steps(_STEPS, "Euler's time steps", st.columns(3)[0])
    with top:
        drag(problem, number_to_drag(), steps)

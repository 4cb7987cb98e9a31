"""The form in which a visitor gives the result of their own simulation."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

import barrierlab as bl
from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.stepping.grid import STEPS
from barrierlab.studies.common.inputs import usual_methods, usual_steps
from barrierlab.studies.diagnosis.causes import QUANTITIES, VALUE
from barrierlab.studies.diagnosis.payoffs import ColumnNeeded, payoffs_in
from barrierlab.studies.diagnosis.result import PATHS, interval_in, of_payoffs
from barrierlab.text import plain, rounded
from barrierlab.ui import controls
from barrierlab.ui.output import IncompleteForm
from barrierlab.ui.serving.compute import compute_silently
from barrierlab.ui.state import apply

_EXAMPLE_PATHS, _EXAMPLE_STEPS = 50_000, 52
_BRIDGE = {"unknown": "Try both", "no": "No, only at its steps", "yes": "Yes, by a bridge test"}


@dataclass(frozen=True)
class _Reading:
    """What came of the payoffs that were last pasted or uploaded."""

    widget: str
    message: str
    value: str = ""  # as it was put in the form, and empty if they were refused
    columns: tuple[str, ...] = ()  # to choose from


def _read(widget: str, chosen: bool = False) -> None:
    """Put the payoffs' mean and error in the form, and so in the link. A refusal empties it."""
    last = st.session_state.pop("reading", None)
    if not (given := st.session_state[widget]):
        return
    if not chosen:
        st.session_state["column"] = None
    column, columns = st.session_state["column"], last.columns if chosen and last else ()
    try:
        read = payoffs_in(given if isinstance(given, str) else given.getvalue(), column)
        found = of_payoffs(read.values)
    except ProblemError as error:
        columns = error.columns if isinstance(error, ColumnNeeded) else columns
        st.session_state["reading"] = _Reading(widget, str(error), columns=columns)
        apply({"value": None, "error": None, "paths": None})
        return
    value = f"{found.value:.8g}"
    st.session_state["reading"] = _Reading(widget, read.note, value, columns)
    apply({"value": value, "error": f"{found.std_error:.4g}", "paths": found.paths})


def _payoffs_form(value: str, error: str) -> None:
    """It says what was read, or why nothing was, until another result is typed."""
    with st.expander("Or give your payoffs, one for each path"):
        left, right = st.columns(2)
        for where, widget, label in (
            (left.text_area, "pasted", "Paste a column of discounted payoffs"),
            (right.file_uploader, "uploaded", "Upload them as CSV"),
        ):
            where(label, key=widget, on_change=_read, args=(widget,))
    reading = st.session_state.get("reading")
    if not reading or not st.session_state[reading.widget] or value != reading.value:
        return
    if reading.columns:
        change: dict[str, Any] = {"on_change": _read, "args": (reading.widget, True)}
        st.selectbox("Column of the payoffs", reading.columns, None, key="column", **change)
    if reading.value:
        st.caption(plain(reading.message))
    elif not error:
        raise IncompleteForm(reading.message)


def _example(problem: Problem, steps: int | None, seed: int) -> dict[str, Any]:
    steps = usual_steps(problem, steps or _EXAMPLE_STEPS)
    method = compute_silently(usual_methods, problem)[0]
    paths = min(_EXAMPLE_PATHS, _EXAMPLE_PATHS * _EXAMPLE_STEPS // (steps or 1) + 2)
    run = compute_silently(bl.estimate, problem, method, paths, seed, steps=steps)
    steps = run.diagnostics.get("steps")
    st.caption(
        f"Until you give yours, this is an example: a plain simulation of {paths:,} paths, which "
        f"gave {rounded(run.value, run.std_error)} with a standard error of {run.std_error:.2g}, "
        f"in {steps} steps."
    )
    found = {"value": run.value, "std_error": run.std_error}
    return found | {"steps": steps, "paths": paths, "bridge": False}


def _typed_result(value: str, error: str) -> dict[str, Any]:
    ends, error_ends = interval_in(value), interval_in(error)
    if ends and not error:
        return {"interval": ends}
    if not error:
        raise ProblemError(
            "Now give its standard error: the standard deviation of your payoffs, over the "
            "square root of their count. Or paste the payoffs themselves."
        )
    number = Number("Value").read("Your estimate", value) if value or not error_ends else None
    if error_ends:
        return {"value": number, "interval": error_ends}
    return {"value": number, "std_error": Number("Error", low=0).read("Its standard error", error)}


def own_result(problem: Problem, seed: int) -> dict[str, Any]:
    """The arguments of `diagnose`: the visitor's, or an example's while the form is empty."""
    columns = st.columns([3, 4, 2, 2], vertical_alignment="bottom")
    value = controls.text("value", "Your estimate", columns[0])
    label, example = "Its standard error, or 95% interval", "0.002, or 0.796 to 0.804"
    error = controls.text("error", label, columns[1], placeholder=example)
    steps_text = controls.text("steps", "Time steps", columns[2], placeholder="if known")
    paths_text = controls.text("paths", "Paths", columns[3], placeholder="if known")
    left, right = st.columns(2)
    quantity = controls.choice("quantity", "What you estimated", QUANTITIES, where=left)
    label = "Does your code catch hits between steps?"
    bridge = controls.choice("bridge", label, _BRIDGE, where=right)
    _payoffs_form(value, error)
    try:
        steps = int(STEPS.read("Time steps", steps_text)) if steps_text else None
        paths = int(PATHS.read("Paths", paths_text)) if paths_text else None
        if not value and not error:
            if quantity != VALUE:
                raise ProblemError("Give your mean exit time and its error, or the exit times.")
            return _example(problem, steps, seed)
        given = _typed_result(value, error) | {"steps": steps, "paths": paths}
    except ProblemError as fault:
        raise IncompleteForm(str(fault)) from None
    given |= {"quantity": quantity} if quantity != VALUE else {}
    return given | ({"bridge": bridge == "yes"} if bridge != "unknown" else {})

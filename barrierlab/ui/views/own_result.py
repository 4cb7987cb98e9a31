"""The form in which a visitor gives the result of their own simulation."""

import re
from typing import Any

import streamlit as st

import barrierlab as bl
from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.stepping.grid import STEPS
from barrierlab.studies.common.inputs import usual_methods, usual_steps
from barrierlab.studies.diagnosis.payoffs import read_payoffs, user_result
from barrierlab.text import plain
from barrierlab.ui import controls
from barrierlab.ui.output import IncompleteForm
from barrierlab.ui.serving.compute import compute_silently
from barrierlab.ui.state import apply, state

_EXAMPLE_PATHS, _EXAMPLE_STEPS = 50_000, 52
_RANGE = re.compile(r"\s+to\s+|\s*[;–]\s*|,\s+|\s+-\s+|(?<=\d)\s+(?=[-−]?\d)")
_PLUS_MINUS = re.compile(r"±|\+/?-")


def _summarise(widget: str) -> None:
    """Put the mean and error of the pasted or uploaded payoffs in the form, and so in the link."""
    if not (given := st.session_state[widget]):
        return
    try:
        payoffs = read_payoffs(given if isinstance(given, str) else given.getvalue())
        found = user_result(payoffs, None, None, None)
    except ProblemError as error:
        state().touched = True
        state().refusals["payoffs"] = str(error).replace(", or name it with --column", "")
        return
    apply({"value": f"{found.value:.8g}", "error": f"{found.std_error:.4g}", "paths": found.paths})


def _payoffs_form() -> None:
    with st.expander("Or give your payoffs, one for each path"):
        left, right = st.columns(2)
        for where, widget, label in (
            (left.text_area, "pasted", "Paste a column of discounted payoffs"),
            (right.file_uploader, "uploaded", "Upload them as CSV"),
        ):
            where(label, key=widget, on_change=_summarise, args=(widget,))
    if fault := state().refusals.pop("payoffs", None):
        st.error(plain(fault))


def _example(problem: Problem, steps: int | None, seed: int) -> dict[str, Any]:
    steps = usual_steps(problem, steps or _EXAMPLE_STEPS)
    method = compute_silently(usual_methods, problem)[0]
    paths = min(_EXAMPLE_PATHS, _EXAMPLE_PATHS * _EXAMPLE_STEPS // (steps or 1) + 2)
    run = compute_silently(bl.estimate, problem, method, paths, seed, steps=steps)
    steps = run.diagnostics.get("steps")
    st.caption(
        f"Until you give yours, this is an example: a plain simulation of {paths:,} paths, which "
        f"gave {run.value:.5g} with a standard error of {run.std_error:.2g}, in {steps} steps."
    )
    return {"value": run.value, "std_error": run.std_error, "steps": steps, "paths": paths}


def _noise(text: str) -> dict[str, Any]:
    rule, ends = Number("Error"), _RANGE.split(text.strip("[]() "))
    if len(ends) == 2:
        return {"interval": tuple(rule.read("Each end of the interval", end) for end in ends)}
    return {"std_error": Number("Error", low=0).read("Its standard error", text)}


def own_result(problem: Problem, seed: int) -> dict[str, Any]:
    """The arguments of `diagnose`: the visitor's, or an example's while the form is empty."""
    columns = st.columns([3, 4, 2, 2], vertical_alignment="bottom")
    value = controls.text("value", "Your estimate", columns[0])
    label, example = "Its standard error, or 95% interval", "0.002, or 0.796 to 0.804"
    error = controls.text("error", label, columns[1], placeholder=example)
    steps_text = controls.text("steps", "Time steps", columns[2], placeholder="if known")
    paths_text = controls.text("paths", "Paths", columns[3], placeholder="if known")
    _payoffs_form()
    try:
        steps = int(STEPS.read("Time steps", steps_text)) if steps_text else None
        paths = (
            int(Number("Paths", 2, whole=True).read("Paths", paths_text)) if paths_text else None
        )
        if not value and not error:
            return _example(problem, steps, seed)
        if _PLUS_MINUS.search(value + error):
            raise ProblemError(
                "± can mean a standard error or half an interval: type the estimate alone, and "
                "beside it the standard error, or the two ends of the interval."
            )
        if not error:
            raise ProblemError(
                "Now give its standard error: the standard deviation of your payoffs, over the "
                "square root of their count. Or paste the payoffs themselves."
            )
        noise = _noise(error)
        number = (
            Number("Value").read("Your estimate", value) if value or "std_error" in noise else None
        )
    except ProblemError as fault:
        raise IncompleteForm(str(fault)) from None
    return {"value": number, **noise, "steps": steps, "paths": paths}

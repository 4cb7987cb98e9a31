"""The problem, set once for every page."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import partial
from typing import Any

import streamlit as st

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.figures.paths import unit_curves as unit_figure
from barrierlab.problem import (
    MODELS,
    PAYOFFS,
    Barrier,
    Problem,
    preset,
    preset_titles,
    read_problem,
    to_toml,
)
from barrierlab.problem.fields import Choice, Number, Part, Rule
from barrierlab.problem.links import from_flat
from barrierlab.problem.models import Diffusion
from barrierlab.studies.rejection import unit_curves
from barrierlab.ui import output
from barrierlab.ui.controls import bound, step_for
from barrierlab.ui.state import SEED, state
from barrierlab.ui.theme import theme_switch

_OWN = "Your own problem"
_ABOUT = {
    "barrier.dates": "Leave empty to watch the barrier continuously.",
    "barrier.rebate": "Paid if a knock-out is hit, or if a knock-in never is.",
    "rate": "It only discounts. The drift belongs to the model.",
    "model.drift": "A formula in x, such as -tanh(x) or 2x(1 - x).",
    "payoff.formula": "x is the end value; high and low are the path's maximum and minimum.",
}


def _field(key: str, rule: Rule, default: Any) -> None:
    draft, optional = state().draft, default is None
    value = draft.get(key, None if default is MISSING else default)
    label, about, keep = rule.label, _ABOUT.get(key), partial(draft.__setitem__, key)
    if isinstance(rule, Choice):
        st.selectbox(label, rule.options, help=about, **bound(key, value, keep))
    elif not isinstance(rule, Number):
        st.text_input(
            label, max_chars=limits.FORMULA_CHARACTERS, help=about, **bound(key, value or "", keep)
        )
    else:
        # No limits on the widget: the problem's own check says what is wrong, and why.
        shape: dict[str, Any] = (
            {"step": 1} if rule.whole else {"step": step_for(value), "format": "%g"}
        )
        value = value if value is None or rule.whole else float(value)
        empty: dict[str, Any] = {"value": None, "placeholder": "none"} if optional else {}
        st.number_input(label, help=about, **empty, **shape, **bound(key, value, keep))


def _fields(part: type[Part], only: Callable[[str], bool] = lambda name: True) -> None:
    prefix, rules = f"{part.section}." if part.section else "", part.rules()
    chosen = [item for item in fields(part) if item.metadata and only(item.name)]
    narrow = all(
        len(rules[part.key(item.name)].label) < 19
        and item.default is not None
        and isinstance(rules[part.key(item.name)], Number | Choice)
        for item in chosen
    )
    for place, item in enumerate(chosen):
        if place % 2 == 0 or not narrow:
            columns = st.columns(2 if narrow and len(chosen) > 1 else 1, gap="small", wrap=False)
        with columns[place % len(columns)]:
            _field(prefix + part.key(item.name), rules[part.key(item.name)], item.default)


def _choose_model(name: str) -> None:
    """Barriers and strikes of one model mean nothing to another, so its example comes too."""
    example = MODELS[name].example
    state().load(Problem.from_dict(example | {"model": {"name": name, **example["model"]}}))


def _choose_payoff(name: str) -> None:
    draft = state().draft
    old = {key: draft.pop(key) for key in list(draft) if key.startswith("payoff.")}
    usual = {
        "strike": draft.get("model.other_x0", draft["x0"]),
        "cash": 1.0,
        "formula": "high - low" if issubclass(MODELS[draft["model.name"]], Diffusion) else "x",
    }
    draft["payoff.name"] = name
    for key in PAYOFFS[name].rules():
        draft[f"payoff.{key}"] = old.get(f"payoff.{key}", usual.get(key))


def _upload() -> None:
    lab = state()
    lab.touched = True
    if file := st.session_state["upload"]:
        try:
            lab.load(read_problem(file.getvalue()))
        except ProblemError as error:
            lab.notices.append(f"The file was not loaded. {error}")


def _preset_box(problem: Problem | None) -> None:
    lab, titles = state(), preset_titles()
    name = next((name for name in titles if problem == preset(name)), None)
    widget = bound("preset", name, lambda chosen: lab.load(preset(chosen)) if chosen else None)
    st.selectbox("Preset", list(titles), index=None, placeholder=_OWN, **widget)
    st.caption(titles[name] if name else "Pick a preset, or change anything below.")


def _fitted(equation: str) -> str:
    """On two lines if it is too long for the sidebar."""
    lines = equation.replace("dt + ", r"dt \\ {} + ", 1) if len(equation) > 35 else equation
    return (
        equation
        if "aligned" in equation
        else rf"\small \begin{{gathered}} {lines} \end{{gathered}}"
    )


def _unit_form(problem: Problem) -> None:
    if not isinstance(problem.model, Diffusion):
        return
    with st.expander("α and φ"):
        st.caption("Rescaled to unit noise, the path has drift α. Exact methods work with φ.")
        alpha, slope = problem.model.unit_latex()
        st.latex(rf"\footnotesize \alpha = {alpha}")
        st.latex(rf"\footnotesize \alpha' = {slope}")
        st.latex(r"\footnotesize \varphi = \tfrac12(\alpha^2 + \alpha')")
        if not problem.hit_at_start and st.toggle(
            "Plot them", **bound("plot-unit", st.session_state.get("plot-unit", False), bool)
        ):
            with output.explained():
                output.chart(unit_figure(unit_curves(problem)), "alpha-and-phi")


def sidebar() -> ProblemError | None:
    """Draw the controls and set the state's problem. Returns what is wrong with it, if anything."""
    lab, fault = state(), None
    try:
        lab.problem = from_flat(lab.draft)
    except ProblemError as error:
        lab.problem, fault = None, error
    with st.sidebar:
        _preset_box(lab.problem)
        model, payoff = lab.draft["model.name"], lab.draft["payoff.name"]
        st.selectbox(
            "Diffusion",
            list(MODELS),
            format_func=lambda name: MODELS[name].title,
            **bound("model.name", model, _choose_model),
        )
        # Parts that vary keep a place of their own, or those below would lose focus and fold up.
        st.latex(_fitted(lab.problem.model.latex() if lab.problem else r"dX = \ldots"))
        with st.container():
            _fields(MODELS[model])
        _fields(Problem, lambda name: name != "rate")
        _fields(Barrier, lambda name: name in ("lower", "upper"))
        st.selectbox(
            "Payoff",
            list(PAYOFFS),
            format_func=lambda name: PAYOFFS[name].title,
            **bound("payoff.name", payoff, _choose_payoff),
        )
        with st.container():
            _fields(PAYOFFS[payoff])
            if lab.problem:
                paid = lab.problem.model.payoff_latex(lab.problem.payoff)
                st.latex(rf"\small \text{{pays }} {paid}")
        with st.expander("Dates, knock-in, rebate, rate"):
            _fields(Barrier, lambda name: name not in ("lower", "upper"))
            _fields(Problem, lambda name: name == "rate")
        st.number_input(
            "Seed",
            0,
            int(SEED.high),
            help="The same seed gives the same numbers.",
            **bound("seed", lab.seed, partial(setattr, lab, "seed")),
        )
        with st.container():
            if lab.problem:
                _unit_form(lab.problem)
        with st.expander("Save, load or share"):
            st.caption(
                "The address bar always holds this problem, the page's controls and the "
                "seed. Copy it to share them."
            )
            saved = to_toml(lab.problem) if lab.problem else ""
            st.download_button(
                "Download the problem",
                saved,
                "problem.toml",
                "application/toml",
                on_click="ignore",
                disabled=not saved,
            )
            st.file_uploader("Load a problem file (TOML or JSON)", key="upload", on_change=_upload)
        theme_switch()
    return fault

"""The problem, set once for every page."""

from functools import partial

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.figures.paths.skeletons import unit_curves as unit_figure
from barrierlab.problem import Problem, preset_titles, read_problem, to_toml
from barrierlab.problem.formats.presets import first_presets, preset_menu, preset_of
from barrierlab.problem.models import Diffusion
from barrierlab.studies.rejection.proposals import unit_curves
from barrierlab.ui import hidden, output
from barrierlab.ui.controls import typed_number, widget_state
from barrierlab.ui.presenting import present_button
from barrierlab.ui.serving.compute import compute_silently
from barrierlab.ui.sidebar.draft import Entry
from barrierlab.ui.sidebar.fields import fault_text
from barrierlab.ui.sidebar.forms import diffusion_form, option_form
from barrierlab.ui.state import SEED, apply, state
from barrierlab.ui.theme import theme_switch

_FORMS = {False: "Any diffusion", True: "An option"}
# Titles differ at their ends, which a list as narrow as the sidebar would cut off. So it is wider,
# and on a phone a title takes two lines.
_WIDE_LIST = f"""
body:has(.st-key-preset input:focus) {{
  {hidden.OPEN_LIST} [role=option] * {{ white-space: normal; line-height: 1.15 }}
  &:has(.st-key-all-presets input:checked) {hidden.OPEN_LIST} {{ min-width: min(46rem, 92vw) }}
}}
"""


def _preset_labels(every: bool) -> dict[str, str]:
    if not every:
        return first_presets()
    titles = preset_titles()
    return {
        name: f"{group.capitalize()} · {titles[name]}"
        for group, names in preset_menu().items()
        for name in names
    } | first_presets()


def _choose_preset(name: str | None) -> None:
    if name:
        apply({"preset": name})


def _preset_box() -> None:
    lab, titles = state(), preset_titles()
    name = None if lab.draft.fault else preset_of(lab.problem)
    labels = _preset_labels(st.session_state.get("all-presets", False))
    if name and name not in labels:
        labels[name] = titles[name]
    hidden.add_style(_WIDE_LIST)
    st.selectbox(
        "Preset",
        list(labels),
        index=None,
        format_func=labels.__getitem__,
        placeholder="Your own problem",
        help="Type a word to search.",
        **widget_state("preset", name, _choose_preset),
    )
    st.checkbox(f"All {len(titles)}, with papers and edge cases", key="all-presets")
    slot = st.empty()  # always there, or the sections below would be drawn anew, and close
    if name:
        slot.caption(titles[name])


def _unit_form(problem: Problem) -> None:
    section = st.expander("α and φ", key="unit-form", on_change="rerun")
    if not section.open:
        return
    with section, output.explained():
        if not isinstance(problem.model, Diffusion) or problem.time_dependent:
            raise ProblemError("These are drawn for one variable, where nothing depends on time.")
        st.caption("Rescaled to unit noise, the path has drift α. Exact methods work with φ.")
        alpha, slope = problem.model.unit_latex()
        st.latex(rf"\footnotesize \alpha = {alpha}")
        st.latex(rf"\footnotesize \alpha' = {slope}")
        st.latex(r"\footnotesize \varphi = \tfrac12(\alpha^2 + \alpha')")
        if not problem.hit_at_start:
            output.figure("alpha-and-phi", unit_figure, compute_silently(unit_curves, problem))


def _upload() -> None:
    lab = state()
    lab.touched = True
    if file := st.session_state["upload"]:
        try:
            problem = read_problem(file.getvalue())
            with lab.replacing(by_example=False):
                lab.load(Entry(problem))
        except ProblemError as error:
            lab.notices.append(f"The file was not loaded. {error}")


def _files() -> None:
    lab = state()
    with st.expander("Save, load or share"):
        st.caption(
            "The address bar always holds this problem, the page's controls and the seed. Copy it "
            "to share them."
        )
        st.download_button(
            "Download the problem",
            partial(to_toml, lab.problem),
            "problem.toml",
            "application/toml",
            on_click="ignore",
            disabled=bool(lab.draft.fault),
        )
        st.file_uploader("Load a problem file (TOML or JSON)", key="upload", on_change=_upload)


def sidebar() -> None:
    lab = state()
    with st.sidebar:
        with st.container(horizontal=True):
            present_button()
            theme_switch()
        _preset_box()
        st.segmented_control(
            "Enter the problem as",
            list(_FORMS.values()),
            required=True,
            label_visibility="collapsed",
            width="stretch",
            **widget_state(
                "form", _FORMS[lab.as_option], lambda form: lab.enter_as(form == _FORMS[True])
            ),
        )
        unplaced = st.empty()
        with st.container():
            (option_form if lab.as_option else diffusion_form)()
        if lab.draft.fault and not lab.faulty_field:
            unplaced.error(fault_text())
        about = "The same seed gives the same numbers."
        typed_number("seed", SEED, lab.seed, partial(setattr, lab, "seed"), about)
        _unit_form(lab.problem)
        _files()

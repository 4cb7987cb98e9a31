"""The two forms in which the sidebar takes a problem: any diffusion, or an option."""

import re
from collections.abc import Collection
from functools import partial

import streamlit as st

from barrierlab.figures.common.corridor import corridor
from barrierlab.problem import MODELS, PAYOFFS, Barrier, Problem
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.models import GBM
from barrierlab.problem.payoffs import StrikePayoff, Terminal
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.ui import output
from barrierlab.ui.controls import widget_state
from barrierlab.ui.hidden import add_style
from barrierlab.ui.sidebar import option, words
from barrierlab.ui.sidebar.fields import (
    Field,
    draw_fields,
    fields_of,
    parameter_fields,
    show_fault,
    start_fields,
)
from barrierlab.ui.state import state

_ONE_LINE = 35  # characters of LaTeX that fit the sidebar
_WATCH_AND_REBATE = ("watch_from", "watch_to", "rebate", "rebate_at")
_OPTION_LABELS = dict(list(option.LABELS.items())[:5]) | {"horizon": "Expiry, in years"}


def _equation(latex: str, opening: str = "") -> None:
    """Inline mathematics, which wraps. Brackets that stretch would keep it on one line."""
    if len(latex) > _ONE_LINE:
        latex = re.sub(r"\\(left|right)(?=[(\[)\]|]|\\[{}])", "", latex)
    with st.container(key=f"equation{len(opening)}"):
        st.markdown(f"{opening}${latex.strip()}$", text_alignment="center")
    add_style("[class*=st-key-equation] p { overflow: auto hidden }")


def _on(field: Field, offered: bool = True) -> list[Field]:
    """The field `on`, for a system or if it is set."""
    draft = state().draft
    names = draft.problem.variables
    shown = (offered and names) or draft.values.get(field.key)
    return [field._replace(placeholder=next(iter(names), "x"))] if shown else []


def _payoff(drawn: Collection[str] = ()) -> None:
    draft, section = state().draft, st.container()
    name = draft.values["payoff.name"]
    section.selectbox(
        "Payoff",
        list(PAYOFFS),
        format_func=lambda name: PAYOFFS[name].title,
        **widget_state("payoff.name", name, draft.choose_payoff),
    )
    show_fault(section, {"payoff.name": "Payoff"})
    own = fields_of(PAYOFFS[name])
    on, reads_end = own.pop("payoff.on"), issubclass(PAYOFFS[name], StrikePayoff | Terminal)
    draw_fields([*_on(on, reads_end), *(field for key, field in own.items() if key not in drawn)])
    _equation(draft.problem.model.payoff_latex(draft.problem.payoff), "Pays ")


def _levels(fields: list[Field]) -> None:
    draw_fields(fields)
    problem, place = state().draft.problem, st.empty()
    if needs_forward_solver(problem) and problem.has_barrier:
        output.figure("corridor", corridor, problem, where=place)


def _dividends() -> None:
    draw_fields(list(fields_of(Dividends).values()))


def diffusion_form() -> None:
    draft = state().draft
    name, own, barrier = draft.values["model.name"], fields_of(Problem), fields_of(Barrier)
    st.selectbox(
        "Diffusion",
        list(MODELS),
        format_func=lambda name: MODELS[name].title,
        **widget_state("model.name", name, draft.choose_model),
    )
    _equation(draft.problem.model.latex())
    model = fields_of(MODELS[name])
    if noise := model.get("model.diffusion"):  # its own label is that of the list above
        model[noise.key] = noise._replace(label="Noise size σ")
    draw_fields(list(model.values()))
    draw_fields(list(parameter_fields().values()))
    draw_fields([*(start_fields() or [own["x0"]]), own["horizon"]])
    draw_fields(_on(barrier["barrier.on"]))
    _levels([barrier.pop(words.LOWER), barrier.pop(words.UPPER)])
    if len(draft.problem.variables) < 2 or "barrier.reflect" in draft.values:
        draw_fields([barrier["barrier.reflect"]])
    _payoff()
    with st.expander("Dates, window, knock-in, rebate, rate, dividends"):
        draw_fields([barrier["barrier.dates"]])
        draw_fields([barrier[f"barrier.{key}"] for key in _WATCH_AND_REBATE])
        draw_fields([barrier["barrier.knock"], own["rate"]])
        _dividends()


def option_form() -> None:
    draft, barrier, parameters = state().draft, fields_of(Barrier), parameter_fields()
    known = fields_of(Problem) | fields_of(GBM) | parameters
    known |= fields_of(PAYOFFS[draft.values["payoff.name"]])
    kind = option.kind_of(draft.values)
    st.selectbox(
        "Barrier type",
        list(option.KINDS),
        **widget_state("option.kind", kind, partial(option.choose_kind, draft)),
    )
    levels = [barrier[key] for key in option.KINDS[kind][0]]
    _levels([levels[0]._replace(label="Barrier")] if len(levels) == 1 else levels)
    terms = [
        known[key]._replace(label=name) for key, name in _OPTION_LABELS.items() if key in known
    ]
    draw_fields(terms)
    draw_fields([barrier[words.DATES]])
    place = st.container()
    for doubt in option.doubts(draft):
        state().warn(doubt, place.warning)
    draw_fields([field for key, field in parameters.items() if key not in _OPTION_LABELS])
    _payoff(drawn=_OPTION_LABELS)
    with st.expander("Window, rebate, cash dividends"):
        draw_fields([barrier[f"barrier.{key}"] for key in _WATCH_AND_REBATE])
        _dividends()

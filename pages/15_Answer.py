"""The problem's answer, on one screen."""

from contextlib import suppress
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

import barrierlab as bl
from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import answer as figures
from barrierlab.figures.exits import paths
from barrierlab.problem.display import latex_parts
from barrierlab.studies import answer as studies
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import first_number, takes_steps
from barrierlab.studies.common.names import in_words, title_of
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.exits import true_law
from barrierlab.text import plain
from barrierlab.ui import controls, hidden, output, shell
from barrierlab.ui.keeping import pin_buttons
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.state import state
from barrierlab.ui.views.captions import best_in_words
from barrierlab.ui.views.dragging import drag, number_to_drag

_STEPS = 52  # a week each, if the horizon is a year
# Inline mathematics wraps, where a displayed equation would be cut off. As blocks, its parts move
# to the next line whole.
_STYLE = """
.st-key-symbols p { line-height: 1.9 }
.st-key-symbols .katex { display: inline-block }
.st-key-facts div { margin-bottom: 0 }
.st-key-lead h2 { font-size: 2.3rem; padding: 0 }
.st-key-facts h3 { padding: 0.5rem 0 0.2rem }
"""


def show(
    where: DeltaGenerator, fact: studies.Fact | None, was: str = "", lead: bool = False
) -> None:
    if fact:
        box = where.container(gap=None, key="lead" if lead else None, width="content")
        box.markdown(f"**{fact.label}**")
        (box.header if lead else box.subheader)(fact.value, anchor=False)
        box.markdown(
            f":small[:gray[{plain(fact.remark)}]]" + f"  \n:violet[pinned: {was}]" * bool(was)
        )


def symbols(problem: bl.Problem) -> str:
    return " &emsp; ".join(f"${part}$" for part in latex_parts(problem))


problem, seed = shell.enter(__file__)
pinned = None if state().pinned == problem else state().pinned
hidden.add_style(_STYLE)
with st.container(horizontal=True, vertical_alignment="center"):
    st.title("The answer", anchor=False)
    pin_buttons()
    report_place = st.container(width="content")
st.container(key="symbols").markdown(symbols(problem))
if pinned:
    st.markdown(f":violet[Pinned:] &nbsp; {symbols(pinned)}")
facts = st.container(horizontal=True, gap="medium", key="facts")
lead, second, rest = (
    facts.container(horizontal=True, gap="medium", width="content") for _ in "123"
)
left, right = st.columns(2, gap="medium")
remarks = st.container()

st.header("Drag any number", anchor=False)
with (dragging := st.container()):
    # Not the start, whose curve is above. If that is chosen, its curve moves down here.
    dragged = number_to_drag(("barrier.lower", "barrier.upper", "model.sigma", "horizon"))
slopes, law_place = st.columns(2, gap="medium")
steps = _STEPS
if takes_grid := takes_steps(problem):  # the other models set their own steps
    st.header("What a time grid would give", anchor=False)
    steps = controls.steps(_STEPS, where=st.columns(3)[0])
schemes = st.container()
report_place.download_button(
    "Download the report",
    partial(bl.report, problem, seed, steps, pinned=pinned, warnings=state().warnings),
    "report.html",
    "text/html",
    help="This page as one file, which opens offline. The address bar's link also holds it all.",
    on_click="ignore",
    icon=":material/download:",
)

truth = compute_silently(truth_of, problem)
best = compute_silently(best_estimate, problem)
before = compute_silently(studies.pinned_values, pinned) if pinned else {}
show(
    lead,
    studies.value_fact(truth) or studies.best_fact(best),
    before.get("True value", ""),
    lead=True,
)
for fact in compute_silently(studies.side_facts, problem):
    show(rest, fact, before.get(fact.label, ""))
start = first_number(problem)
if dragged != start and truth and len(curve := compute_silently(studies.against_start, problem)):
    other = compute_silently(studies.against_start, pinned) if pinned else None
    output.figure(
        "value-against-start",
        figures.against_start,
        curve,
        problem.number(start),
        other,
        where=right,
    )
with suppress(ProblemError):
    drawn = compute_silently(studies.few_paths, problem, seed)
    output.figure("paths", paths, problem, drawn, figures.SMALL, where=left)
with remarks, output.explained():
    run = compute(studies.confirmation, problem, seed)
    if not best:
        show(second if truth else lead, studies.estimate_fact(run, truth), lead=not truth)
    opening = "" if truth else "No formula or solver gives the true value here. "
    source = f"The estimate is from {run.paths:,} paths, by {title_of(run.method)}."
    st.caption(best_in_words(best) if best else opening + source)
    for warning in run.diagnostics["warnings"]:
        st.warning(plain(in_words(warning)))
show(rest, compute_silently(studies.mean_time_fact, problem))

with schemes:
    if takes_grid and len(table := compute(studies.scheme_results, problem, steps, seed)):
        if raised := studies.steps_note(problem, steps):
            st.markdown(f"**{raised}**")
        st.table(table.set_index("Scheme"))
        st.caption(
            "Each is a run, with its 95% interval."
            + " Its bias is from the best estimate." * bool(best)
            if problem.is_system
            else "Each would settle there with endless paths."
        )
if problem.has_barrier and (law := compute_silently(true_law, problem)) is not None:
    law_place.header("When it hits", anchor=False)
    with law_place:
        st.table(compute_silently(studies.hits_by_time, problem).set_index("By the time"))
        output.download(law, "exit-law")
        if takes_grid:
            st.page_link(shell.script_of("Exits"), label="Densities and simulated trials: Exits")
with slopes:
    st.header("Derivatives", anchor=False)
    with output.explained():
        st.table(compute(studies.slopes, problem, seed).map(plain).set_index("Derivative"))
        st.caption(
            "Each is the change in the value for one whole unit of that number. For one "
            "percentage point of a volatility or a rate, divide by 100."
        )
with dragging:
    drag(problem, dragged, steps)
output.python(
    *([call(plot.against_start, problem)] if truth and start == problem.start_key else []),
    *([call(bl.reference, problem)] if truth else []),
    call(bl.estimate, problem, "auto", 10_000, seed),
)

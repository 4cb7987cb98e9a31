"""Which to use."""

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.figures import race as figures
from barrierlab.figures.common.style import style_of
from barrierlab.methods import METHODS
from barrierlab.studies.advice import contest
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.names import in_words, markdown_title, title_of
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.race import Standing, contenders, race, standing
from barrierlab.text import plain, times, true_value
from barrierlab.ui import controls, output, shell
from barrierlab.ui.lessons.taught import link_to_lesson
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.views import bias_captions, captions
from barrierlab.ui.views.benchmark import across_problems


def status(found: Standing) -> str:
    if found.reason:
        return "does not apply"
    if found.is_own and not found.unbiased:
        return "bias unknown"
    return ("unbiased" if found.unbiased else "biased") + ", uses the solver" * found.uses_solver


problem, seed = shell.enter(__file__)
output.heading(
    "The best method depends on the problem",
    "Each point is a timed run on your problem, with its set-up. Its *total error* (the root mean "
    "square error) joins bias and noise.",
)
table = compute(contest, problem, seed)
best, truth = table.iloc[0], compute_silently(truth_of, problem)
stand_in, verdict = compute_silently(best_estimate, problem), st.empty()


def recommend(lines: pd.DataFrame | None = None) -> str | None:
    bounds_bias = problem.is_system and table.method.iloc[0].startswith("mlmc")
    winner, why = bias_captions.advice(table, lines, bounds_bias)
    if truth:
        why += (
            f" The value alone needs no simulation: it is {true_value(truth.value, truth.error)}."
        )
    if stand_in:
        why += f" {captions.best_in_words(stand_in)} Errors here are measured from that."
    if output.revealed() and winner:
        verdict.success(f"Use {captions.bold(winner)}. {why}")
    elif output.revealed():
        verdict.warning(why)
    return winner


winner = recommend()
top = st.container()
methods = controls.methods(compute_silently(contenders, problem, table))
with top:
    lines = compute(race, problem, methods, seed)
    recommend(lines)
    if (lines.error > 0).any():
        output.figure("race", figures.against_time, lines)
        output.caption(bias_captions.standings(lines))
output.remarks(pd.DataFrame(lines.attrs["reasons"].items(), columns=["method", "reason"]))
if winner and best.unbiased and best.variance_time > 0 and len(table) > 1:
    st.header("The unbiased methods differ only in cost", anchor=False)
    output.figure("efficiency", figures.efficiency, table)
    slowest = table.loc[table.variance_time.idxmax()]
    output.caption(
        f"Set-up aside, {captions.bold(slowest.method)} takes "
        f"**{times(slowest.variance_time / best.variance_time)} times** the winner's time for the "
        "same precision."
        + " A run with a warning cannot win." * bool((table.warnings != "").any())
        + " A run marked “+ solver” did not simulate its whole number, so it cannot win."
        * bool(table.uses_solver.any())
    )
shown = table if best.unbiased else table[table.method == winner]
output.remarks(shown.assign(notes=shown.notes.where(shown.method == winner, "")))
output.try_this(
    {
        "A barrier on three dates": {"preset": "glasserman-staum-1a", "methods": None},
        "A path that reaches zero": {"preset": "edge-cir-touches-zero", "methods": None},
        "Escape from a well": {"preset": "double-well-escape", "methods": None},
    }
)

across = across_problems(methods, seed)

st.header("Every method", anchor=False)
standings = compute_silently(standing, problem)
labels = {name: f"{title_of(name)} ({status(found)})" for name, found in standings.items()}
name = controls.choice("about", "Read about", labels, winner)
method = METHODS[name]
with st.container(border=True):
    st.subheader(
        f':color[■]{{foreground="{style_of(name)[0]}"}} {markdown_title(name)}', anchor=False
    )
    st.markdown(method.idea)
    if method.formula:
        st.latex(method.formula)
    st.markdown(f"**Bias:** {method.bias}" + f"  \n**Cost:** {method.cost}" * bool(method.cost))
    if reason := standings[name].reason:
        st.markdown(f"**Why not here:** {plain(in_words(reason, offered=METHODS))}")
    code = plain(name) if method.is_own else f"`{name}`"
    st.caption(f"{method.paper}. In code: {code}, with {', '.join(method.options)}.")
    link_to_lesson(name, "See it at work")
output.download(lines, "race")
output.python(call(plot.race, problem, seed, methods), *across)

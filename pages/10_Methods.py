"""Which to use."""

import math

import streamlit as st

from barrierlab import plot
from barrierlab.figures import race as figures
from barrierlab.figures.common.style import style_of
from barrierlab.methods import METHODS
from barrierlab.studies.advice import contest
from barrierlab.studies.common.names import in_words
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.race import overtaken, race, standing
from barrierlab.text import plain, times, true_value
from barrierlab.ui import output, shell
from barrierlab.ui.lessons.taught import link_to_lesson
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.views import bias_captions, captions

problem, seed = shell.enter(__file__)
output.heading(
    "The best method depends on the problem",
    "Given the same processor time, which method comes nearest the truth? Its *total error* joins "
    "bias and noise. Each line is projected from a short timed run on the sidebar's problem.",
)
table = compute(contest, problem, seed)
best, truth = table.iloc[0], compute_silently(truth_of, problem)
lines = compute(race, problem, table, seed)
if (lines.error > 0).any():
    rival = bias_captions.rival_of(lines)
    passed = overtaken(lines, "euler", rival) if rival else 0
    output.figure("race", figures.against_time, lines, passed or math.nan, rival)
    output.caption(bias_captions.standings(lines, best.method))
winner, why = bias_captions.advice(table, lines)
solver = (
    " For the value alone no simulation is needed: it is "
    f"{true_value(truth.value, truth.error)} ({truth.source})."
    if truth
    else ""
)
if output.revealed() and winner is None:
    st.warning(why)
elif output.revealed() and winner:
    st.success(f"Use {captions.bold(winner)}. {why}{solver}")
    link_to_lesson(winner, "See how it works")
if winner and best.unbiased and best.variance_time > 0 and len(table) > 1:
    st.header("The unbiased methods differ only in cost", anchor=False)
    output.figure("efficiency", figures.efficiency, table)
    slowest = table.loc[table.variance_time.idxmax()]
    barred = {
        " A run with a warning cannot win.": (table.warnings != "").any(),
        " A run marked “+ solver” did not simulate its whole number, so it cannot win.": (
            table.uses_solver.any()
        ),
    }
    output.caption(
        f"For the same precision, {captions.bold(slowest.method)} takes "
        f"**{times(slowest.variance_time / best.variance_time)} times** the winner's time."
        + "".join(words for words, applies in barred.items() if applies)
    )
shown = table if best.unbiased else table[table.method == winner]
output.remarks(shown.assign(notes=shown.notes.where(shown.method == winner, "")))
output.try_this(
    {
        "A barrier on three dates": {"preset": "glasserman-staum-1a"},
        "A path that reaches zero": {"preset": "edge-cir-touches-zero"},
        "Where Euler leads for a while": {"preset": "double-well-escape"},
    }
)

st.header("Every method", anchor=False)
st.markdown('In code, the method `"auto"` chooses among these by a short trial run of its own.')
for place, (name, (reason, unbiased, uses_solver)) in enumerate(
    compute_silently(standing, problem).items()
):
    if place % 2 == 0:
        row = st.columns(2)
    method = METHODS[name]
    with row[place % 2].container(border=True, height="stretch"):
        st.subheader(f':color[■]{{foreground="{style_of(name)[0]}"}} {method.title}', anchor=False)
        badge = (
            ":gray-badge[does not apply]"
            if reason
            else ":green-badge[unbiased here]"
            if unbiased
            else ":orange-badge[biased here]"
        )
        badge += " :violet-badge[uses the solver]" * uses_solver
        st.markdown(
            f"{badge} In code: `{name}`\n\n{method.idea}\n\n**Bias:** {method.bias}  \n**Cost:** "
            f"{method.cost}"
        )
        if reason:
            st.markdown(f"**Why not:** {plain(in_words(reason))}")
        link_to_lesson(name, "See it at work")
        with st.expander("The formula"):
            st.latex(method.formula)
            st.caption(f"{method.paper}. Options: {', '.join(method.options)}.")
output.download(table, "race")
output.python(call(plot.race, problem, seed))

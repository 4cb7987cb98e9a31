"""Is my code wrong?"""

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.diagnosis import causes
from barrierlab.studies.best import best_estimate
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.diagnosis.summary import bridge_code, would_give
from barrierlab.text import plain, true_value
from barrierlab.ui import output, shell
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views.captions import best_in_words
from barrierlab.ui.views.own_result import own_result

problem, seed = shell.enter(__file__)
output.heading(
    "A result that misses the formula need not be a bug",
    "Set your problem in the sidebar, and give the result of your own simulation. It is compared "
    "with what correct code, and each common mistake, would give.",
)
given = own_result(problem, seed)
table = compute(bl.diagnose, problem, **given)
verdict = table.attrs["verdict"]
if output.revealed():
    box = {"agrees": st.success, "undecided": st.info, "differs": st.warning}[verdict]
    box(f"**{verdict.capitalize()}.** {plain(table.attrs['summary'])}")
output.figure("causes", causes, table)
solved = "quantity" in given or compute_silently(truth_of, problem)
truth = compute_silently(truth_of, problem) if problem.is_system else None
error = truth.error if truth else 0
known = "The true value is" if solved else "An unbiased run gives"
known += f" **{true_value(table.attrs['reference'], error)}**."
best = None if solved else compute_silently(best_estimate, problem)
output.caption(
    f"{best_in_words(best) if best else known} A cause *fits* if your result is within three "
    "standard errors of what it would give. Among so many causes, one often fits by chance."
)
if problem.has_barrier and (table.fits & (table.cause == "missed-hits")).any():
    st.header("The bridge test catches the missed hits", anchor=False)
    st.markdown("Add these lines to your loop. They remove most of that bias, with no more steps.")
    st.code(bridge_code(problem), wrap_lines=True)
st.header("Every cause", anchor=False)
headings = {
    "value": "Would give",
    "with_bridge": "With the bridge test",
    "second_run": "Second run",
}
shown = pd.DataFrame(
    {"Cause": table.title}
    | {headings[column]: means for column, means in would_give(table).items()}
    | (
        {}
        if given["steps"]
        else {"At steps": table.steps.map("{:,.0f}".format).replace("nan", "many")}
    )
    | {"Fits": table.fits.map({True: "yes", False: "no"})}
    | {"What it means": table.explanation.map(plain)}
)
st.table(shown.set_index("Cause"))
output.download(table, "causes")
output.python(call(bl.diagnose, problem, **given), call(plot.diagnose, RESULT))

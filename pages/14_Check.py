"""Is my code wrong?"""

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.diagnosis import causes
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.diagnosis.summary import bridge_code
from barrierlab.text import plain, rounded, true_value
from barrierlab.ui import output, shell
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views.own_result import own_result

problem, seed = shell.enter(__file__)
output.heading(
    "A result that misses the formula need not be a bug",
    "Set your problem in the sidebar, and give the result of your own simulation. It is compared "
    "with what correct code, and each common mistake, would give.",
)
given = own_result(problem, seed)
table = compute(bl.diagnose, problem, **given)
first, error = table.iloc[0], table.attrs["std_error"]
innocent = first.fits and first.cause in ("none", "missed-hits")
if output.revealed():
    (st.success if innocent else st.warning)(plain(table.attrs["summary"]))
output.figure("causes", causes, table)
known = "The true value is" if compute_silently(truth_of, problem) else "An unbiased run gives"
output.caption(
    f"{known} **{true_value(table.attrs['reference'], 0)}**. A cause *fits* if chance "
    "would carry a run that far from it at least once in 100 times."
)
if problem.has_barrier and (table.fits & (table.cause == "missed-hits")).any():
    st.header("The bridge test catches the missed hits", anchor=False)
    st.markdown("Add these lines to your loop. They remove most of the bias, with no more steps.")
    st.code(bridge_code(problem), wrap_lines=True)
st.header("Every cause", anchor=False)
shown = pd.DataFrame(
    {
        "Cause": row.title,
        "Would give": rounded(row.value, error or 1e-4 * abs(row.value)),
        "Fits": "yes" if row.fits else "no",
        "What it means": plain(row.explanation),
    }
    for row in table.itertuples()
)
st.table(shown.set_index("Cause"))
output.download(table, "causes")
output.python(call(bl.diagnose, problem, **given), call(plot.diagnose, RESULT))

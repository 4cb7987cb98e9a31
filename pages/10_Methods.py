"""Which to use."""

import streamlit as st

from barrierlab.figures.intervals import efficiency
from barrierlab.figures.style import style_of
from barrierlab.methods import METHODS, applicability, plan_for
from barrierlab.studies.advice import contest
from barrierlab.studies.comparison import truth_of
from barrierlab.text import plain, true_value, with_error
from barrierlab.ui import output, shell
from barrierlab.ui.compute import compute

problem, seed = shell.enter(__file__)
output.heading(
    "The best method depends on the problem",
    "First rule out bias, then ask which method reaches a given precision soonest. Here is a short "
    "race between the unbiased methods that serve the sidebar's problem.",
)
table = compute(contest, problem, seed)
best, truth = table.iloc[0], truth_of(problem)
if best.variance_time > 0:
    output.chart(efficiency(table), "efficiency")
if not best.unbiased:
    why = (
        "No unbiased method serves this problem, and this one has the least bias. Check it with "
        "more steps."
    )
elif best.variance_time > 0:
    why = (
        f"It is unbiased here, and gave {with_error(best.value, best.std_error)} in "
        f"{best.cpu_seconds:.2g} s."
    )
else:
    why = "Its answer here has no noise at all."
solver = (
    " For the value alone no simulation is needed: it is "
    f"{true_value(truth.value, truth.error)} ({truth.source})."
    if truth
    else ""
)
st.success(f"**Use {best.method}.** {why}{solver}")
output.remarks(table.head(1))
output.try_this(
    {
        "A barrier on three dates": {"preset": "glasserman-staum-1a"},
        "A path that reaches zero": {"preset": "edge-cir-touches-zero"},
        "A lookback option": {"preset": "gbm-lookback-put"},
    }
)

st.header("Every method", anchor=False)
for place, (name, reason) in enumerate(applicability(problem).items()):
    if place % 2 == 0:
        row = st.columns(2)
    method = METHODS[name]
    with row[place % 2].container(border=True, height="stretch"):
        st.subheader(f':color[■]{{foreground="{style_of(name)[0]}"}} {method.title}', anchor=False)
        unbiased = not reason and plan_for(problem, name).unbiased
        badge = (
            ":gray-badge[does not apply]"
            if reason
            else ":green-badge[unbiased here]"
            if unbiased
            else ":orange-badge[biased here]"
        )
        st.markdown(
            f"`{name}` {badge}\n\n{method.idea}\n\n**Bias:** {method.bias}  \n**Cost:** "
            f"{method.cost}"
        )
        if reason:
            st.markdown(f"**Why not:** {plain(reason)}")
        with st.expander("The formula"):
            st.latex(method.formula)
            st.caption(f"{method.paper}. Options: {', '.join(method.options)}.")
output.download(table, "race")
output.python(contest, problem, seed)

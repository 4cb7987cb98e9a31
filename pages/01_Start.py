"""Euler can be confidently wrong."""

import math

import streamlit as st

from barrierlab.figures.intervals import forest
from barrierlab.studies.comparison import compare, options_for
from barrierlab.studies.convergence import exact_mean
from barrierlab.text import true_value
from barrierlab.ui import controls, output, readings, shell
from barrierlab.ui.compute import budget, compute

problem, seed = shell.enter(__file__)
output.heading(
    "Euler can be confidently wrong",
    "A random path pays off only if it keeps to its barriers. Each method below simulates many "
    "paths to estimate the mean payoff. Set the problem in the sidebar.",
)
left, right = st.columns(2, gap="medium")
with left:
    steps = readings.usual_steps(
        problem, controls.ladder("steps", "Time steps", controls.STEPS, 64)
    )
with right:
    paths = controls.ladder("paths", "Paths", controls.PATHS, 20_000)

methods = readings.usual_methods(problem)
budget(problem, [(name, paths, options_for(name, {"steps": steps})) for name in methods])
results = compute(compare, problem, methods, paths=paths, seed=seed, steps=steps)
ran = output.require_results(results)
means = {
    name: exact_mean(problem, name, steps) for name in ran.method[ran.unbiased.eq(False)] if steps
}
means = {name: mean for name, mean in means.items() if math.isfinite(mean)}
output.chart(forest(results, means), "estimates")
settles = ", and ".join(
    f"{name} on {true_value(mean, 1e-3 * abs(mean))}" for name, mean in means.items()
)
output.reading(
    readings.verdict(ran)
    + (f" With endless paths, {settles.replace(' on ', ' would settle on ', 1)}." if means else "")
)
output.remarks(results)
output.try_this(
    {
        "Ten times the paths": {"paths": min(10 * paths, 10**6)},
        "Four times the steps": {"steps": min(4 * (steps or 1), 4096)},
        "A barrier option": {"preset": "gbm-up-out-put-sigma0.4", "steps": 16},
    }
)

st.header("A short tour", anchor=False)
tour = {
    "Skeletons": "A few exact points fix a whole path.",
    "Rejection": "How a path is accepted unseen.",
    "Convergence": "How fast each bias fades.",
    "Intervals": "Which intervals can be trusted.",
    "Extremes": "Maxima and exit times, in full.",
    "Variance": "Precision without more paths.",
    "Sensitivity": "Move any number and watch.",
    "Papers": "Five papers' experiments, rerun.",
    "Methods": "Which to use for this problem.",
}
for place, (page, idea) in enumerate(tour.items()):
    if place % 3 == 0:
        row = st.columns(3)
    with row[place % 3].container(border=True, gap=None):
        st.page_link(shell.script_of(page), label=f"**{page}**", icon=":material/arrow_forward:")
        st.caption(idea)

output.mathematics(
    r"""
The path solves $dX = \mu(X)\,dt + \sigma(X)\,dW$, and $\tau$ is its first hit of a barrier. For a
knock-out the value is $E[e^{-rT} h(X_T);\ \tau > T]$.

Euler looks at the path only every $\Delta = T/n$. It cannot see a hit between two looks, so too
many paths survive, by a share of order $\sqrt{\Delta}$. A confidence interval measures noise alone:
it shrinks around the scheme's own mean, wherever that is.
"""
)
output.python(compare, problem, methods, paths=paths, seed=seed, steps=steps)

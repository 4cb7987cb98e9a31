"""Euler can be confidently wrong."""

import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.intervals import forest
from barrierlab.figures.paths.euler import missed_hits
from barrierlab.figures.paths.plane import in_the_plane
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import usual_methods, usual_steps
from barrierlab.studies.comparison import options_for, truth_of
from barrierlab.studies.convergence import settled_means
from barrierlab.studies.paths.euler import grid_paths
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.state import state
from barrierlab.ui.views import bias_captions, captions

_WAYS_IN = {
    "Lessons": ("Learn: the lessons", "school"),
    "Answer": ("Solve my problem", "calculate"),
    "Check": ("Check my result", "fact_check"),
}
_TOUR = {
    "Rejection": "Why exact simulation is exact.",
    "Skeletons": "A few exact points are enough.",
    "Poisson": "Weigh a path instead of rejecting it.",
    "Convergence": "How fast each bias fades.",
    "Intervals": "Which intervals can be trusted.",
    "Variance": "Precision without more paths.",
    "Extremes": "Maxima and end values, in full.",
    "Exits": "When a path leaves, and by which side; trials to download.",
    "Sensitivity": "Derivatives, and sweeps of any number.",
    "Methods": "Which to use for this problem.",
    "Papers": "Five papers' experiments, rerun.",
}

problem, seed = shell.enter(__file__)
if not (state().presenting or state().step):
    for column, (page, (label, icon)) in zip(st.columns(3), _WAYS_IN.items(), strict=True):
        box = column.container(border=True, horizontal_alignment="center")
        box.page_link(shell.script_of(page), label=f"**{label}**", icon=f":material/{icon}:")
output.heading(
    "Euler can be confidently wrong",
    "A path moves by a push (its *drift*) and by random noise (its *diffusion*). "
    f"{captions.stakes(problem)} *Euler's scheme* takes equal time steps, and looks at the path "
    "only after each (at its *grid points*). Watch what happens between two looks.",
)
top = st.container()
left, right = st.columns(2, gap="medium")
looks = controls.steps(64, where=left)
paths = controls.count_slider("paths", "Paths", controls.PATHS, 20_000, where=right)
steps, methods = usual_steps(problem, looks), compute_silently(usual_methods, problem)
budget(problem, [(name, paths, options_for(name, {"steps": steps})) for name in methods])
with top, output.explained():
    drawn = compute_silently(grid_paths, problem, looks, seed)
    in_time = None
    if "first" in drawn.table:
        plane, in_time = st.columns([2, 3], gap="medium")
        output.figure("plane", in_the_plane, problem, drawn, output.revealed(), where=plane)
    output.figure("paths", missed_hits, problem, drawn, marked=output.revealed(), where=in_time)
    output.caption(bias_captions.missed_hits(problem, drawn))
    output.play_once()

st.header("An interval measures noise, and knows nothing of bias", anchor=False)
source = "The true value comes from a formula or an equation solver, with no simulation. "
st.markdown(
    f"Each method averages the payoff over {paths:,} paths. Its bar is a *95% interval*: the range "
    "that the noise of so many paths leaves open. "
    f"{source * bool(compute_silently(truth_of, problem))}{bias_captions.introduced(methods)}"
)
shown = output.predict("Which of the bars hold the true value?")
results = compute(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps)
ran = output.require_results(results)
means = compute_silently(settled_means, problem, ran.method[ran.unbiased.eq(False)].tolist(), steps)
best = compute_silently(best_estimate, problem)
output.figure("estimates", forest, results, means, shown, best=best)
output.caption(captions.verdict(ran, best))
output.caption(bias_captions.cause(problem, means, ran))
output.remarks(results)
output.try_this(
    {
        "Ten times the paths": {"paths": min(10 * paths, 10**6)},
        "Four times the steps": {"steps": min(4 * looks, 4096)},
        "A barrier option": {"preset": "gbm-up-out-put-sigma0.4", "steps": 16},
    }
)

st.header("Exact simulation approximates nothing, and so has no bias", anchor=False)
st.markdown(
    "It too builds a path from pieces, but draws each from its true law. The first three pages "
    "below show how. Your problem follows you through all."
    + " It needs one variable, so those three ask for another problem."
    * problem.is_system
)
for place, (page, idea) in enumerate(_TOUR.items()):
    if place % 3 == 0:
        row = st.columns(3)
    with row[place % 3].container(border=True, gap=None):
        st.page_link(shell.script_of(page), label=f"**{page}**", icon=":material/arrow_forward:")
        st.caption(idea)

output.mathematics(
    r"""
The path solves $dX = \mu(X)\,dt + \sigma(X)\,dW$: in a short time $dt$ its *drift* moves it by
$\mu\,dt$, and its *noise* by a normal amount with variance $\sigma^2 dt$. With $\tau$ its first hit
of a barrier, $h$ the payoff and $r$ the discount rate, a knock-out is worth
$E[e^{-rT} h(X_T);\ \tau > T]$.

Euler looks at the path only every $\Delta = T/n$. It cannot see a hit between two looks, so too
many paths survive, by a share of order $\sqrt{\Delta}$. A confidence interval measures noise alone:
it shrinks around the scheme's own mean, wherever that is.
"""
)
output.python(
    call(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps),
    call(plot.compare, RESULT),
)

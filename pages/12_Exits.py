"""When a path leaves, and by which side."""

from contextlib import suppress

import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import exits as figures
from barrierlab.figures.intervals import forest
from barrierlab.studies.answer import few_paths
from barrierlab.studies.common.names import title_of
from barrierlab.studies.exits import exits, yardstick
from barrierlab.studies.paths.skeletons import exact_paths
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.views import exit_captions as captions
from barrierlab.ui.views.trials import DrawRun, download_trials, draw_call

_PATHS_DRAWN = 6

problem, seed = shell.enter(__file__)
output.heading(
    "On a grid, paths can leave at the wrong time",
    "A path's *exit* (its first passage) is its first hit of a barrier: a neuron fires, a choice "
    "is made, a firm defaults. The payoff plays no part here.",
)
first, second, third = st.columns(3, gap="medium")
method = controls.choice("scheme", "Scheme", controls.schemes(), where=first)
steps = controls.steps(32, where=second)
size = controls.count_slider("paths", "Draws", controls.PATHS[:-1], 20_000, where=third)

label, truest, options = yardstick(problem, steps)
runs: list[DrawRun] = [(truest, seed, options), (method, seed + 1, {"steps": steps})]
with output.explained(offered=controls.schemes()):
    budget(problem, [(method, size, {"steps": steps}), (truest, size, options)])
    found = compute(exits, problem, method, steps, size, seed)
    place = None
    with suppress(ProblemError):  # without exact paths, the curve has the whole width
        table = (
            compute_silently(few_paths, problem, seed)
            if problem.is_system
            else compute_silently(exact_paths, problem, _PATHS_DRAWN, seed)
        )
        left, place = st.columns(2)
        output.figure("exit-paths", figures.paths, problem, table, where=left)
    output.figure("survival", figures.survival, problem, found, where=place)
    output.caption(captions.survival(problem, found))
    if problem.is_system:
        st.caption(
            "Exact draws need one variable. The best estimate stands in for them: "
            f"{title_of(truest)}, with {options['steps']:,} steps."
        )
    output.remarks(found.summary, controls.schemes())
    ran = found.summary.method[found.summary.reason == ""].tolist()
    runs = [run for name, run in zip((label, method), runs, strict=True) if name in ran]
    download_trials(problem, "exit-time", size, runs)

    st.header("Each side has a density of exit times", anchor=False)
    output.figure("sides", figures.sides, problem, found)
    output.caption(captions.sides(problem, found))

    st.header("The mean time inherits any such bias", anchor=False)
    st.markdown("Draws end at the horizon, so a path that has not left by then is *capped* there.")
    shown = output.predict("Will the scheme's mean time be too long, or too short?")
    means = found.summary.dropna(subset=["mean", "value"]).set_index("method")["mean"].to_dict()
    digits = found.summary.reference.iloc[0] / 1000  # it is the area under a drawn curve
    output.figure("mean-time", forest, found.summary, means, shown, "Capped mean time", digits)
    output.caption(captions.mean(problem, found))
    if shown:
        output.table(found.summary, "exits", captions.table(found))
output.try_this(
    {
        "Repair it with the bridge": {"scheme": "euler-bridge"},
        "A two-choice decision": {"preset": "decision", "scheme": "euler"},
        "Bounds that collapse": {"preset": "collapsing-bounds", "scheme": "euler"},
    }
)
output.mathematics(
    r"""
The chance $u(t, x)$ of leaving by one side within a time $t$ solves the backward equation
$u_t = \mu u_x + \tfrac12 \sigma^2 u_{xx}$, with $u = 1$ on that barrier and $0$ on the other. Its
slope in $t$ is that side's density. The mean time $m$ solves $\mu m' + \tfrac12 \sigma^2 m'' = -1$,
and the capped mean is the area under the first figure's curve.

An exact draw finds the first bridge of the skeleton that crosses, then the time and side of that
crossing. A scheme's hit counts at the end of the step that shows it.
"""
)
output.python(
    *[call(bl.exit_law, problem, [problem.horizon / 2, problem.horizon])] * (not problem.is_system),
    draw_call(problem, "exit-time", size, runs[0]),
    call(plot.exits, problem, method, steps, size, seed),
)

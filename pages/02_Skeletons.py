"""A few exact points are all that a path needs."""

import numpy as np
import streamlit as st

from barrierlab import draw_paths, plot
from barrierlab.figures.paths import skeletons as figures
from barrierlab.problem.payoffs import Touch
from barrierlab.studies.common.inputs import require_one_variable
from barrierlab.studies.paths.skeletons import exact_paths, missed_crossing
from barrierlab.text import share
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import compute
from barrierlab.ui.snippet import call
from barrierlab.ui.views import captions

_PATHS, _TIMES = 1000, 50  # in the download: a second's work, and a file of about a megabyte

problem, seed = shell.enter(__file__)
output.heading(
    "A few exact points are all that a path needs",
    "Exact simulation returns only a *skeleton*: the ends of its segments, and the points that the "
    "test looked at. The drift has done its work in placing those. Between two, the path is still "
    "a random *Brownian bridge*: pure noise, tied down at both ends. A formula gives its chance of "
    "crossing a barrier (the rings), so no hit is missed.",
)
require_one_variable(problem)
first, second = st.columns(2, gap="medium", vertical_alignment="center")
count = controls.count_slider("count", "Paths", (1, 2, 3, 5, 10, 20, 40), 3, where=first)
filled = controls.toggle("filled", "Fill in the bridges", where=second)

table = compute(exact_paths, problem, count, seed)
output.figure("skeletons", figures.skeletons, problem, table, filled)
points = table.kind.isin(["skeleton", "extreme"]).sum() / count
sentence = f"A path here has **{points:.1f} points** on average"
if problem.has_barrier:
    sentence += f", and **{table.groupby('path').hit.first().sum()} of {count}** hit a barrier"
sentence += "."
if (table.kind == "extreme").any():
    sentence += " A diamond is the exact lowest or highest point of a stretch, drawn first."
output.caption(sentence)
if (table.kind == "bridge").any():
    weight = "no bridge crosses"
    if pays_on_hit := problem.barrier.knock == "in" or isinstance(problem.payoff, Touch):
        weight = "some bridge crosses"
    # A path that hit may end there, without its later bridges.
    if len(whole := table.path[~table.hit]):
        clear = table.attrs["clear"][whole.iloc[0] - 1]
        weight += f" ({share(1 - clear if pays_on_hit else clear)} for one of these paths)"
    rebate = ", and the rebate times the remaining chance" * bool(problem.barrier.rebate)
    output.caption(
        "A bridge can hit though both its ends are inside. "
        f"{captions.bold('exact')} tosses a coin for each bridge, with that chance. "
        f"{captions.bold('exact-rb')} tosses none: it counts each payoff times the chance that "
        f"{weight}{rebate}. The mean is the same, and the coins' noise is gone."
    )
output.try_this(
    {
        "Fill in one path": {"count": 1, "filled": True},
        "New paths": {"seed": seed + 1},
        "A skeleton with its extremes": {
            "preset": "double-well-escape",
            "count": 1,
            "filled": True,
        },
    }
)
st.page_link(
    shell.script_of("Poisson"),
    label="Next: keep every proposal, and weigh it",
    icon=":material/arrow_forward:",
)

st.header("A grid can be inside at every look, and still be wrong", anchor=False)
steps = controls.steps(8, "Steps of the grid", st.columns(3)[0], most=1000)
if not problem.has_barrier or problem.date_times:
    st.info("Only a barrier that is watched all the time can be crossed between two looks.")
    output.try_this({"A barrier that is always watched": {"preset": "casella-roberts-4"}})
elif problem.meets_at:
    st.info("These barriers meet, so a grid sees every path hit in the end, though too late.")
    st.page_link(shell.script_of("Exits"), label="How late?", icon=":material/arrow_forward:")
elif missed := compute(missed_crossing, problem, steps, seed):
    output.figure("missed-crossing", figures.missed, problem, missed)
    output.caption(
        f"This path is inside at every point of a grid of {steps} steps, yet it **passes the "
        f"barrier** between two of them. It was number {missed.tried} of those drawn."
    )
else:
    st.info(
        "No path turned up that crosses a barrier unseen by the grid. Try fewer steps, or a nearer "
        "barrier."
    )
output.mathematics(
    r"""
Rescale $X$ to $Y$ with unit noise. Given the skeleton, $Y$ between two points $x$ and $y$ a time
$t$ apart is a Brownian bridge, whatever the drift: the test that accepted the skeleton never looked
there, so the path there is still as it was proposed. It crosses a level $b$ above both with chance
$$\exp\big(-2(b-x)(b-y)/t\big).$$
Two barriers need a series. Where a stretch's minimum or maximum is a point of the skeleton, the
bridges keep to its one side, and are Bessel bridges. Filled-in points are exact too. Replacing a
coin by its chance is called Rao–Blackwellisation.
"""
)
output.download(table, "skeletons")
times = np.linspace(0, problem.horizon, _TIMES + 1).round(12).tolist()
st.caption(
    f"exact-paths.csv has {_PATHS:,} exact paths at {len(times)} equally spaced times, with empty "
    "cells from each path's first hit on. In Python, `bl.draw_paths` takes any times."
)
output.download(lambda: draw_paths(problem, times, _PATHS, seed=seed).reset_index(), "exact-paths")
output.python(call(plot.skeletons, problem, count, seed, filled))

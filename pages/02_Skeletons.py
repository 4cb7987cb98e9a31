"""A few exact points determine the whole law."""

import streamlit as st

from barrierlab.figures import paths as figures
from barrierlab.studies.paths import exact_paths, missed_crossing
from barrierlab.ui import controls, output, shell
from barrierlab.ui.compute import compute

problem, seed = shell.enter(__file__)
output.heading(
    "A few exact points determine the whole law",
    "Exact simulation returns only a *skeleton*: the path at a few random times. Between "
    "them it is "
    "a Brownian bridge, whose chance of crossing a barrier is known. Hover over a ring to see it.",
)
first, second, third = st.columns(3, gap="medium", vertical_alignment="center")
with first:
    count = controls.ladder("count", "Paths", (1, 2, 3, 5, 10, 20, 40), 5)
with second:
    filled = controls.toggle("filled", "Fill in the bridges")
with third:
    steps = controls.ladder("steps", "Steps of the coarse grid", (2, 4, 8, 16, 32, 64), 8)

table = compute(exact_paths, problem, count, seed)
left, right = st.columns([5, 4])
with left:
    output.chart(figures.skeletons(problem, table, filled), "skeletons")
    points = table.kind.isin(["skeleton", "extreme"]).sum() / count
    hits = (
        f", and {table.groupby('path').hit.first().sum()} of {count} hit a barrier"
        if problem.has_barrier
        else ""
    )
    extreme = (
        " Each segment also carries its exact extreme, which bounds φ."
        if (table.kind == "extreme").any()
        else ""
    )
    output.reading(
        f"A path here has **{points:.1f} points** on average (algorithm "
        f"{table.attrs['algorithm']}){hits}.{extreme}"
    )
with right:
    if missed := compute(missed_crossing, problem, steps, seed):
        output.chart(figures.missed(problem, missed), "missed-crossing")
        output.reading(
            f"This path is inside at every point of a grid of {steps} steps, yet it "
            "**passes the barrier** "
            f"between two of them. It was number {missed.tried} of those drawn."
        )
    else:
        st.info(
            "No path turned up that crosses a barrier unseen by the grid. Try fewer steps, "
            "or a nearer barrier."
        )
output.try_this(
    {
        "Fill in one path": {"count": 1, "filled": True},
        "New paths": {"seed": seed + 1},
        "A skeleton with its minimum (EA2)": {
            "preset": "double-well-escape",
            "count": 1,
            "filled": True,
        },
    }
)
output.mathematics(
    r"""
Rescale $X$ to $Y$ with unit noise. Given the skeleton, $Y$ between two points $x$ and $y$ a time
$t$ apart is a Brownian bridge, whatever the drift. It crosses a level $b$ above both with chance
$$\exp\big(-2(b-x)(b-y)/t\big).$$
Two barriers need a series. With EA2 each segment's minimum or maximum is a point of the skeleton,
and the bridges are Bessel bridges on its one side. Filled-in points are exact too.
"""
)
output.download(table, "skeletons")
output.python(exact_paths, problem, count, seed)

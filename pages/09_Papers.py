"""The literature, rerun."""

import pandas as pd
import streamlit as st

from barrierlab.figures.papers import panel
from barrierlab.problem import preset
from barrierlab.studies.papers import EXPERIMENTS, rerun
from barrierlab.text import plain
from barrierlab.ui import controls, output, shell
from barrierlab.ui.compute import budget, compute

_, seed = shell.enter(__file__)
output.heading(
    "The papers' results can be checked",
    "Each experiment reruns the paper's own problems, not the sidebar's. Crosses are published "
    "figures, lines are free of noise, and the other marks are recomputed now.",
)
left, right = st.columns([2, 1], gap="medium")
with left:
    titles = {name: experiment.title for name, experiment in EXPERIMENTS.items()}
    name = controls.choice("experiment", "Experiment", titles, resets=("paths",))
experiment = EXPERIMENTS[name]
with right:
    paths = controls.ladder("paths", "Paths", controls.PATHS, experiment.paths)
# The cost of an experiment is told in Euler steps, which can be timed here and now.
budget(preset("casella-roberts-3"), [("euler", round(paths * experiment.work / 64), {"steps": 64})])
slots = {}
for place, title in enumerate(experiment.panels):
    if place % 2 == 0:
        row = st.columns(2, gap="medium")
    with row[place % 2]:
        st.subheader(title, anchor=False)
        slots[title] = st.empty()
drawn: dict[str, int] = {}


def draw(table: pd.DataFrame) -> None:
    for title, part in table.groupby("panel"):
        if drawn.get(title) != len(part):
            drawn[title] = len(part)
            output.chart(panel(part, experiment.panels[title]), name, slots[title])


table = compute(rerun, name, paths, seed, partial=draw)
draw(table)
noisy = table[(table.std_error > 0) & ~table.panel.str.startswith("Error against")]
counts = [
    f"{((part.recomputed - part[column]).abs() <= 3 * part.std_error).sum()} of {len(part)} "
    f"lie within 3 standard errors of the {column} figure"
    for column in ("true", "published")
    if len(part := noisy.dropna(subset=column))
]
output.reading(
    plain(experiment.about)
    + (f" Of the recomputed figures, **{', and '.join(counts)}**." if counts else "")
)
for misprint in experiment.misprints:
    st.warning(f"**In the paper:** {plain(misprint)}")
output.table(table, name, experiment.listing(table))
output.try_this(
    {
        "A misprinted table": {
            "experiment": "chen-huang-table-1",
            "paths": EXPERIMENTS["chen-huang-table-1"].paths,
        },
        "A control variate said to fail": {
            "experiment": "alzubaidi-beta",
            "paths": EXPERIMENTS["alzubaidi-beta"].paths,
        },
        "Ten times the paths": {"paths": min(10 * paths, 10**7)},
    }
)
output.python(rerun, name, paths, seed)

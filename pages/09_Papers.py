"""The literature, rerun."""

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.figures.papers import panel
from barrierlab.problem import preset
from barrierlab.studies.common.names import in_words, title_of
from barrierlab.studies.papers import EXPERIMENTS, rerun
from barrierlab.text import Z_95, plain
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import budget, compute
from barrierlab.ui.snippet import call

_, seed = shell.enter(__file__)
output.heading(
    "The papers' results can be checked",
    "Each experiment reruns the paper's own problems, not the sidebar's.",
)
left, right = st.columns([2, 1], gap="medium")
with left:
    titles = {name: experiment.title for name, experiment in EXPERIMENTS.items()}
    name = controls.choice("experiment", "Experiment", titles, resets=("paths",))
experiment = EXPERIMENTS[name]
paths = controls.count_slider("paths", "Paths", controls.PATHS, experiment.paths, where=right)
# The cost of an experiment is told in Euler steps, which can be timed here and now.
budget(preset("casella-roberts-3"), [("euler", round(paths * experiment.work / 64), {"steps": 64})])
key, slots = st.empty(), {}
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
            place = list(slots).index(title)
            figure = f"{name}-{place + 1}" if place else name
            output.figure(figure, panel, part, experiment.panels[title], where=slots[title])


table = compute(rerun, name, paths, seed, partial=draw)
draw(table)
marks = {
    "recomputed": "Coloured marks are recomputed now, with 95% bars where they have noise.",
    "true": "Thin lines and ticks are true figures, free of noise.",
    "published": "Crosses are the figures that the paper prints.",
}
key.caption(" ".join(words for column, words in marks.items() if table[column].notna().any()))
checked = experiment.checked(table)
counts = [
    f"{(~part[f'misses_{column}']).sum()} of {len(part)} "
    f"lie within 3 standard errors of the {column} figure"
    for column in ("true", "published")
    if len(part := checked.dropna(subset=column))
]
output.caption(
    plain(in_words(experiment.about))
    + (f" Of the recomputed figures, **{', and '.join(counts)}**." if counts else "")
)
if (misses := experiment.misses(table)) and output.revealed():
    st.markdown("**Those that miss:**\n" + "".join(f"\n- {plain(miss)}" for miss in misses))
for misprint in experiment.misprints:
    st.warning(f"**In the paper:** {plain(in_words(misprint))}")
listing = experiment.listing(table, Z_95).rename(columns={"Recomputed": "Recomputed (95%)"})
# A plain table wraps its cells, where a grid would cut its last columns off.
shown = listing.assign(Method=listing.Method.map(title_of)).map(plain).set_index("Figure")
st.table(shown)
output.download(table, name)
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
output.python(call(plot.paper, name, paths, seed))

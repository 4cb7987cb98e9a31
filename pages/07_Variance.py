"""Buying precision without more paths."""

import streamlit as st

from barrierlab.studies.common.inputs import serves
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import compute_silently
from barrierlab.ui.views import variance

problem, seed = shell.enter(__file__)
output.heading(
    "Precision can be bought without more paths",
    "*Variance* is the square of the noise, and four times the paths only halve the noise. Each of "
    "these ideas can do better, on the right problem.",
)
left, right = st.columns([5, 1], gap="small")
with left:
    titles = {name: title for name, (title, _) in variance.TOPICS.items()}
    first = "survival" if compute_silently(serves, problem, "survival") else "multilevel"
    topic = controls.choice("topic", "Idea", titles, first, buttons=True)
paths = controls.count_slider("paths", "Paths", controls.PATHS, 10_000, where=right)
variance.TOPICS[topic][1](problem, paths, seed)

"""Where the value moves and where schemes fail."""

import streamlit as st

from barrierlab.ui import controls, output, sensitivity_views, shell

problem, seed = shell.enter(__file__)
left, right = st.columns([3, 1], vertical_alignment="bottom")
with left:
    output.heading(
        "The value moves, and so does the bias",
        "Vary any number of the problem, and follow the truth and the estimates.",
    )
with right:
    view = controls.choice(
        "view", "Vary", {"sweep": "One field", "map": "Two fields"}, buttons=True
    )
(sensitivity_views.one_field if view == "sweep" else sensitivity_views.two_fields)(problem, seed)

"""How fast a scheme's errors fall with its steps: in the mean, and along a path."""

import streamlit as st

from barrierlab.ui import controls, output, shell
from barrierlab.ui.views.convergence import weak
from barrierlab.ui.views.strong import strong

problem, seed = shell.enter(__file__)
title = st.container()
views = {"weak": "Bias of the mean (weak error)", "strong": "Error of a path (strong error)"}
view = controls.choice("view", "View", views, buttons=True)
with title:
    if view == "weak":
        output.heading(
            "More steps shrink a scheme's bias, but slowly",
            "A scheme's *bias* is how far it is from the truth with endless paths. Exact methods "
            "have no steps, and no bias to lose.",
        )
    else:
        output.heading(
            "Following the path is another matter",
            "Drive a scheme and the true path by the same noise. The *strong error* is how far "
            "apart they end. Barriers play no part in it.",
        )
(weak if view == "weak" else strong)(problem, seed)

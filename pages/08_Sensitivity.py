"""How the value moves, and where schemes fail."""

import streamlit as st

from barrierlab.ui import controls, shell
from barrierlab.ui.state import state
from barrierlab.ui.views import derivatives, dragging, sensitivity

_VIEWS = {
    "derivatives": ("Derivatives", "Every number moves the value", derivatives.table),
    "drag": ("Drag a number", "Drag a number, and watch the answer move", dragging.view),
    "bump": ("Bump size", "A small bump needs a smooth estimator", derivatives.bumps),
    "sweep": ("Sweep one number", "The value moves, and so does the bias", sensitivity.one_field),
    "map": ("Map two", "The value moves, and so does the bias", sensitivity.two_fields),
}
_SWEEP_CONTROLS = {"field", "from", "to", "points", "methods", "steps"}

problem, seed = shell.enter(__file__)
linked, step = state().linked, state().step
if linked.keys() & _SWEEP_CONTROLS:  # a sweep's link or lesson need not name its view
    linked.setdefault("view", "sweep")
first = "sweep" if step and step.settings.keys() & _SWEEP_CONTROLS else None
title = st.container()
view = controls.choice(
    "view", "View", {name: parts[0] for name, parts in _VIEWS.items()}, first, buttons=True
)
_, claim, show = _VIEWS[view]
title.title(claim, anchor=False)
show(problem, seed)

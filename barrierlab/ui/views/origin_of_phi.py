"""Where φ comes from, a step at a time, beside its picture."""

import streamlit as st

from barrierlab.figures.rejection import argument as figures
from barrierlab.problem import Problem
from barrierlab.studies.rejection.argument import Argument
from barrierlab.ui import controls, output
from barrierlab.ui.views import rejection_captions as captions

_STEPS = {"move": "a. One move", "path": "b. A whole path", "phi": "c. φ"}
_WORDS = {
    "move": "Rescale position so that the noise has size 1 (the *Lamperti transform*), and call "
    "the drift there **α**. In a short time *dt*, a move *dY* follows a bell curve. The drift only "
    "shifts that bell, by α *dt*.\n\nDivide one bell by the other. With the drift, a move is\n\n"
    r"$$e^{\,\alpha\,dY \,-\, \frac12 \alpha^2 dt}$$"
    "\n\ntimes as likely. Going with the push earns α *dY*. Merely being where the push is strong "
    "costs **α²/2** for each unit of time.",
    "path": "Multiply these ratios along a path, so that the exponents add up.\n\nLet *A* be the "
    "area under α. For a smooth path the earnings α *dY* would add up to *A*(end) − *A*(start). A "
    "noisy path also jitters by *dY*² = *dt*, and that alone changes *A* by α′/2 × *dt*, where α′ "
    "is α's slope. Take that part off (*Itô's formula*):\n\n"
    r"$$\textstyle\sum \alpha\,dY = A(\text{end}) - A(\text{start}) - \sum \frac12 \alpha' dt$$"
    "\n\nSo there is a second cost of being somewhere: **α′/2**.",
    "phi": "Call the two costs together *phi*:\n\n"
    r"$$\varphi = \tfrac12\alpha^2 + \tfrac12\alpha'$$"
    "\n\nWith the drift, a whole path is then\n\n"
    r"$$\underbrace{e^{A(\text{end}) - A(\text{start})}}_{\text{end factor}} \times "
    r"\underbrace{e^{-\int \varphi\,dt}}_{\text{weight}}$$"
    "\n\ntimes as likely (*Girsanov's theorem*). φ is high where the push is strong or drives "
    "paths apart, so that the diffusion would not linger. It is low where paths gather.",
}
_TWO_COSTS = (
    "The first cost is never negative. The second is negative where the drift pulls paths together."
)
_SHIFT = 0.6  # standard deviations by which the drift moves the bell in the picture: plain to see


def origin_of_phi(problem: Problem, found: Argument) -> None:
    """The chosen step of the derivation, in words and as a picture."""
    step = controls.choice("why", "Step", _STEPS, buttons=True)
    words, picture = st.columns([5, 6], gap="medium")
    words.markdown(_WORDS[step])
    with picture:
        if step == "move":
            strongest = found.curves.alpha[found.curves.alpha.abs().idxmax()]
            alpha = found.start_drift if abs(found.start_drift) > abs(strongest) / 10 else strongest
            dt = float(f"{(_SHIFT / alpha) ** 2:.1g}") if abs(alpha) > 1e-6 else 1.0
            output.figure("one-move", figures.one_move, alpha, dt)
            drawn = f"The bells are drawn for α = {alpha:.3g} and *dt* = {dt:g}."
            if dt >= problem.horizon:
                drawn += " That is no short time, but a shorter one would hide so weak a shift."
            output.caption(f"{captions.conversion(problem, found)} {drawn}")
        else:
            output.figure("drift", figures.drift, found.curves, problem.x0, summed=step == "phi")
            output.caption(captions.range_of_phi(found) if step == "phi" else _TWO_COSTS)

"""What one user has chosen, and its copy in the address bar.

The link holds every value under a stable key, defaults included, so it keeps its meaning when a
label or a default changes. Streamlit's own binding does neither, and drops a bad value silently.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem, preset
from barrierlab.problem.fields import Number
from barrierlab.problem.links import as_text, flatten, from_flat, is_problem_key

FIRST_PRESET = "casella-roberts-4"
SEED = Number("Seed", 0, 2**32 - 1, whole=True)


@dataclass
class State:
    draft: dict[str, Any] = field(default_factory=dict)  # the sidebar's problem; may be invalid
    seed: int = 1
    pages: dict[str, dict[str, Any]] = field(default_factory=dict)  # each page's controls
    page: str = ""
    shown: dict[str, Any] = field(default_factory=dict)  # the controls drawn in this run
    linked: dict[str, str] = field(default_factory=dict)  # a link's controls, not yet checked
    written: deque[dict[str, str]] = field(default_factory=lambda: deque(maxlen=1))
    touched: bool = False  # whether a control caused this run
    notices: list[str] = field(default_factory=list)
    problem: Problem | None = None
    user: object = field(default_factory=object)  # tells this browser tab from the others
    presenting: bool = False
    revealed: bool = False  # whether the lecturer has shown this page's answers

    @property
    def controls(self) -> dict[str, Any]:
        return self.pages.setdefault(self.page, {})

    def load(self, problem: Problem) -> None:
        self.draft = flatten(problem.to_dict())


def state() -> State:
    if "lab" not in st.session_state:
        st.session_state["lab"] = fresh = State()
        fresh.load(preset(FIRST_PRESET))
    found: State = st.session_state["lab"]
    return found


def apply(changes: Mapping[str, Any]) -> None:
    """A button's callback: set a `preset`, the problem's fields, the seed or any control."""
    lab = state()
    lab.touched = True
    for key, value in changes.items():
        if key == "preset":
            lab.load(preset(value))
        elif key == "seed":
            lab.seed = value % 2**32
        else:
            (lab.draft if is_problem_key(key) else lab.controls)[key] = value


def read_link(page: str) -> None:
    """Begin a run. A link is read unless we wrote it, or a control has just overtaken it."""
    lab, link = state(), st.query_params.to_dict()
    lab.page, lab.shown, lab.linked, touched, lab.touched = page, {}, {}, lab.touched, False
    if not link or touched or link in lab.written:
        return
    if sum(len(key) + len(value) for key, value in link.items()) > limits.LINK_CHARACTERS:
        lab.notices.append(
            f"The link is over {limits.LINK_CHARACTERS} characters, so none of it was used."
        )
        return
    lab.notices += [
        f"The link has {quote(key)} twice; the last was used."
        for key in link
        if len(st.query_params.get_all(key)) > 1
    ]
    try:
        if pairs := {key: value for key, value in link.items() if is_problem_key(key)}:
            lab.load(from_flat(pairs))
    except ProblemError as error:
        lab.notices.append(
            f"The link's problem was not loaded, so this is a different one. {error}"
        )
    try:
        lab.seed = int(SEED.read("seed", link.get("seed", lab.seed)))
    except ProblemError as error:
        lab.notices.append(f"The link's seed was not used. {error}")
    lab.linked = {
        key: value for key, value in link.items() if not is_problem_key(key) and key != "seed"
    }


def write_link() -> None:
    lab = state()
    if lab.problem is None:
        return
    values = flatten(lab.problem.to_dict()) | {"seed": lab.seed} | lab.shown
    link = {key: as_text(value) for key, value in values.items()}
    lab.written.append(link)
    if link != st.query_params.to_dict():
        st.query_params.from_dict(link)

"""What one user has chosen, and its copy in the address bar.

The link holds every value under a stable key, defaults included, so it keeps its meaning when a
label or a default changes. Streamlit's own binding does neither, and drops a bad value silently.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem, preset
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.formats.links import as_text, flatten, from_flat, is_problem_key
from barrierlab.ui.lessons.catalogue import LessonStep, find_step
from barrierlab.ui.sidebar import option
from barrierlab.ui.sidebar.draft import Draft

FIRST_PRESET, FIRST_SEED = "casella-roberts-4", 1
SEED = Number("Seed", 0, 2**32 - 1, whole=True)
_PINNED = "pinned."  # begins the keys of the pinned problem in a link
YES_OR_NO = {"yes": True, "no": False}


@dataclass
class Stage:
    """Where a lesson's step shows one of the page's figures, and the sentence that follows it."""

    name: str
    figure: DeltaGenerator
    caption: DeltaGenerator
    due: bool = False  # whether that figure was the last drawn, and its sentence is still to come


@dataclass
class State:
    """One browser session: its draft problem, seed, controls, lesson step and notices."""

    draft: Draft = field(default_factory=lambda: Draft(preset(FIRST_PRESET)))
    as_option: bool = False  # which form the sidebar shows
    other_form: tuple[Problem, list[str]] | None = None  # what it held, and the unset parameters
    faulty_field: str | None = None  # the label of the field that shows the draft's fault
    refusals: dict[str, str] = field(default_factory=dict)  # of what was just typed, by widget
    seed: int = FIRST_SEED
    pages: dict[str, dict[str, Any]] = field(default_factory=dict)  # each page's controls
    page: str = ""
    shown: dict[str, Any] = field(default_factory=dict)  # the controls drawn in this run
    moved: set[str] = field(default_factory=set)  # those of them that are not at their default
    linked: dict[str, str] = field(default_factory=dict)  # a link's controls, not yet checked
    written: deque[dict[str, str]] = field(default_factory=lambda: deque(maxlen=1))
    touched: bool = False  # whether a control caused this run
    notices: list[str] = field(default_factory=list)
    user: object = field(default_factory=object)  # tells this browser tab from the others
    presenting: bool = False
    revealed: bool = False  # whether the lecturer has shown this page's answers
    step: LessonStep | None = None  # of the lesson under way
    stage: Stage | None = None
    pinned: Problem | None = None
    example: Problem = field(default_factory=lambda: preset(FIRST_PRESET))  # the last one shown
    # The user's own problems that examples have replaced, each with its unset parameters.
    set_aside: deque[tuple[Problem, list[str]]] = field(default_factory=lambda: deque(maxlen=8))

    @property
    def controls(self) -> dict[str, Any]:
        return self.pages.setdefault(self.page, {})

    @property
    def problem(self) -> Problem:
        """The current problem: the last valid one, while the draft has an error."""
        return self.draft.problem

    def load(self, problem: Problem, unset: Iterable[str] = ()) -> None:
        self.draft.load(problem, unset)
        self.as_option, self.other_form = option.is_option(self.draft.values), None

    @contextmanager
    def replacing(self, by_example: bool = True) -> Iterator[None]:
        """A context in which the problem is replaced. If it was the user's own, it is kept."""
        own, unset = self.problem, self.draft.unset
        yield
        if own not in (self.example, self.problem):
            self.set_aside.append((own, unset))
        if by_example:
            self.example = self.problem

    def enter_as(self, as_option: bool) -> None:
        """Switch the sidebar's form, keeping the problem if the other form can express it."""
        problem, own, self.other_form = self.problem, self.other_form, None
        unset = self.draft.unset
        self.draft.load(problem, unset)  # without a half-typed field, which the other form may lack
        if as_option and (terms := option.option_terms(problem)):
            self.draft.change({} if option.is_option(self.draft.values) else terms)
        elif as_option or own:
            self.draft.load(*own or (option.first_option(), []))
            self.other_form = problem, unset
        self.as_option = as_option


def state() -> State:
    """The current session's `State`."""
    if (lab := st.session_state.get("lab")) is None:
        st.session_state["lab"] = lab = State()
    found: State = lab
    return found


def apply(changes: Mapping[str, Any]) -> None:
    """A button's callback: set a `preset`, the problem's fields, the seed or any control."""
    lab = state()
    lab.touched = True
    fields: dict[str, Any] = {}
    for key, value in changes.items():
        if key == "seed":
            lab.seed = value % 2**32
        elif value is None and not is_problem_key(key):  # a control returns to its default
            lab.controls.pop(key, None)
        elif key != "preset":
            (fields if is_problem_key(key) else lab.controls)[key] = value
    with lab.replacing() if "preset" in changes else nullcontext():
        if "preset" in changes:
            lab.load(preset(changes["preset"]))
            lab.revealed = False
        if fields:
            lab.draft.change(fields)
            lab.as_option &= option.is_option(lab.draft.values)


@contextmanager
def _noticed(opening: str) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        state().notices.append(f"{opening} {error}")


def _follow(link: dict[str, str]) -> None:
    lab, step = state(), None
    with _noticed("The link's lesson was not opened."):
        step = find_step(link.pop("lesson")) if "lesson" in link else None
    with _noticed("The link's present was not used."):
        lab.presenting = lookup("present", link.pop("present", "no"), YES_OR_NO)
    lab.step, lab.revealed = step, False
    pairs = {key: link.pop(key) for key in list(link) if is_problem_key(key)}
    if step:  # it sets whatever the link leaves out, and the other controls are at their defaults
        lab.pages.pop(step.page, None)
        settings = {"seed": str(FIRST_SEED)} | step.settings
        own = {key: settings.pop(key) for key in step.settings if is_problem_key(key)}
        link, pairs = settings | link, pairs if "model.name" in pairs else own | pairs
    unset = link.pop("unset", "").split(",")
    if pairs:
        with _noticed("The link's problem was not loaded, so this is a different one."):
            problem = from_flat(pairs)
            with lab.replacing() if step or list(pairs) == ["preset"] else nullcontext():
                lab.load(problem, unset)
    if pinned := {key.removeprefix(_PINNED): link.pop(key) for key in list(link) if _PINNED in key}:
        with _noticed("The link's pinned problem was not loaded."):
            lab.pinned = from_flat(pinned)
    with _noticed("The link's seed was not used."):
        lab.seed = int(SEED.read("seed", link.pop("seed", lab.seed)))
    lab.linked = link


def read_link(page: str) -> None:
    """Load the URL's query into the state, unless we wrote it or a control has changed since."""
    lab, link = state(), st.query_params.to_dict()
    if page != lab.page:
        lab.step, lab.revealed = None, False
        lab.written.clear()
    touched, lab.touched = lab.touched, False
    lab.page, lab.shown, lab.moved, lab.linked = page, {}, set(), {}
    lab.stage = lab.faulty_field = None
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
    _follow(link)


def write_link() -> None:
    """Copy the state into the URL's query."""
    lab = state()
    values = flatten(lab.problem.to_dict()) | {"seed": lab.seed} | lab.shown
    if unset := [name for name in lab.draft.unset if name in lab.problem.parameters]:
        values["unset"] = unset
    if lab.pinned:
        values |= {_PINNED + key: value for key, value in flatten(lab.pinned.to_dict()).items()}
    if lab.step:
        values["lesson"] = lab.step.name
    if lab.presenting:
        values["present"] = True
    link = {key: as_text(value) for key, value in values.items()}
    lab.written.append(link)
    if link != st.query_params.to_dict():
        st.query_params.from_dict(link)

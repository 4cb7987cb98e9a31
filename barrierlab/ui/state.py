"""What one user has chosen, and its copy in the address bar.

The link holds every value under a stable key, defaults included, so it keeps its meaning when a
label or a default changes. Streamlit's own binding does neither, and drops a bad value silently.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem import Problem, preset
from barrierlab.problem.fields import lookup
from barrierlab.problem.formats.links import as_text, flatten, from_flat, is_problem_key
from barrierlab.problem.formats.presets import preset_of
from barrierlab.text import plain
from barrierlab.ui.lessons.catalogue import find_step
from barrierlab.ui.lessons.reading import FIRST_PRESET, FIRST_SEED, PINNED, SEED, LessonStep
from barrierlab.ui.sidebar import option
from barrierlab.ui.sidebar.draft import Draft, Entry

_MOST_KEPT = 8
# These begin the keys in a link of the other form's problem, of a problem's fields that were typed
# in words, and of the problems that are set aside (the latest first).
_OTHER, _TYPED = "other.", "typed."
_KEPT = [f"kept{number}." for number in range(1, _MOST_KEPT + 1)]
YES_OR_NO = {"yes": True, "no": False}


@dataclass
class Stage:
    """Where a lesson's step shows one of the page's figures, and the sentence that follows it."""

    name: str
    figure: DeltaGenerator
    caption: DeltaGenerator
    due: bool = False  # whether that figure was the last drawn, and its sentence is still to come
    # What the page has drawn, from which a lesson is checked and exported.
    drawn: list[str] = field(default_factory=list)  # the names of all its figures
    spec: str = ""  # the step's figure, as JSON
    sentence: str = ""


@dataclass
class State:
    """One browser session: its draft problem, seed, controls, lesson step and notices."""

    draft: Draft = field(default_factory=lambda: Draft(preset(FIRST_PRESET)))
    as_option: bool = False  # which form the sidebar shows
    other_form: Entry | None = None  # what the other held, if this one cannot express it
    faulty_field: str | None = None  # the label of the field that shows the draft's fault
    refusals: dict[str, str] = field(default_factory=dict)  # of what was just typed, by widget
    seed: int = FIRST_SEED
    own_seed: int | None = None  # the user's, while a lesson's stands in for it
    pages: dict[str, dict[str, Any]] = field(default_factory=dict)  # each page's controls
    page: str = ""
    shown: dict[str, Any] = field(default_factory=dict)  # the controls drawn in this run
    moved: set[str] = field(default_factory=set)  # those that are not at their default or step
    linked: dict[str, str] = field(default_factory=dict)  # a link's controls, not yet checked
    rejected: list[str] = field(default_factory=list)  # why some of those were not used
    written: deque[dict[str, str]] = field(default_factory=lambda: deque(maxlen=1))
    touched: bool = False  # whether a control caused this run
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # shown in this run, for the report
    user: object = field(default_factory=object)  # tells this browser tab from the others
    presenting: bool = False
    revealed: bool = False  # whether the lecturer has shown this page's answers
    step: LessonStep | None = None  # of the lesson under way
    stage: Stage | None = None
    pinned: Problem | None = None
    example: Problem = field(default_factory=lambda: preset(FIRST_PRESET))  # the last one shown
    # The user's own problems that examples have replaced.
    set_aside: deque[Entry] = field(default_factory=lambda: deque(maxlen=_MOST_KEPT))

    @property
    def controls(self) -> dict[str, Any]:
        return self.pages.setdefault(self.page, {})

    @property
    def problem(self) -> Problem:
        """The current problem: the last valid one, while the draft has an error."""
        return self.draft.problem

    def warn(self, sentence: str, show: Callable[[str], object]) -> None:
        self.warnings.append(sentence)
        show(plain(sentence))

    def load(self, entry: Entry) -> None:
        self.draft.load(entry)
        self.as_option, self.other_form = option.is_option(self.draft.values), None

    def keep(self, entry: Entry | None) -> None:
        """Set a problem aside, unless it is an example or is the one on show."""
        if entry and entry.problem not in (self.example, option.first_option(), self.problem):
            if entry in self.set_aside:
                self.set_aside.remove(entry)
            self.set_aside.append(entry)

    @contextmanager
    def replacing(self, by_example: bool = True) -> Iterator[None]:
        """A context in which the problem is replaced. The user's own, in either form, are kept."""
        entries = self.other_form, self.draft.entry
        yield
        for entry in entries:
            self.keep(entry)
        if by_example:
            self.example = self.problem

    def enter_as(self, as_option: bool) -> None:
        """Switch the sidebar's form, keeping the problem if the other form can express it."""
        entry, other, self.other_form = self.draft.entry, self.other_form, None
        self.draft.load(entry)  # without a half-typed field, which the other form may lack
        if as_option and (terms := option.option_terms(entry.problem)):
            self.draft.change({} if option.is_option(self.draft.values) else terms)
            self.keep(other)
            if entry.problem == self.example:
                self.example = self.problem
        elif as_option or other:
            if as_option and other and not option.is_option(flatten(other.problem.to_dict())):
                self.keep(other)
                other = None
            self.draft.load(other or Entry(option.first_option()))
            self.other_form = entry
        self.as_option = as_option

    def leave_lesson(self) -> None:
        """The user's seed returns, unless they have chosen another since."""
        if self.step and self.own_seed is not None and self.seed == seed_of(self.step):
            self.seed = self.own_seed
        self.step, self.own_seed, self.revealed = None, None, False


def seed_of(step: LessonStep) -> int:
    return int(step.settings.get("seed", FIRST_SEED))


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
            lab.load(Entry(preset(changes["preset"])))
            lab.revealed = False
        if fields:
            lab.draft.set_numbers(fields)
            lab.as_option &= option.is_option(lab.draft.values)


@contextmanager
def _noticed(opening: str) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        state().notices.append(f"{opening} {error}")


def _take(link: dict[str, str], beginning: str) -> dict[str, str]:
    """Remove the keys that begin so, and give them without that beginning."""
    keys = [key for key in link if key.startswith(beginning)]
    return {key.removeprefix(beginning): link.pop(key) for key in keys}


def _entry_of(pairs: dict[str, str]) -> Entry:
    unset, typed = pairs.pop("unset", "").split(","), _take(pairs, _TYPED)
    return Entry(from_flat(pairs), tuple(filter(None, unset)), tuple(typed.items()))


def _pairs_of(entry: Entry, beginning: str = "") -> dict[str, str]:
    values = flatten(entry.problem.to_dict()) | {_TYPED + key: text for key, text in entry.words}
    if entry.unset:
        values["unset"] = entry.unset
    return {beginning + key: as_text(value) for key, value in values.items()}


def _size(link: Mapping[str, str]) -> int:
    return sum(len(key) + len(value) for key, value in link.items())


def _follow_others(link: dict[str, str]) -> None:
    """Load the problems that a link holds besides the one on show."""
    lab = state()
    if pairs := _take(link, PINNED):
        with _noticed("The link's pinned problem was not loaded."):
            lab.pinned = from_flat(pairs)
    if pairs := _take(link, _OTHER):
        with _noticed("The link's problem for the other form was not loaded."):
            lab.other_form = _entry_of(pairs)
    for beginning in reversed(_KEPT):
        if pairs := _take(link, beginning):
            with _noticed("The link's kept problem was not loaded."):
                lab.keep(_entry_of(pairs))


def _follow(link: dict[str, str]) -> None:
    lab, step = state(), None
    with _noticed("The link's lesson was not opened."):
        step = find_step(link.pop("lesson")) if "lesson" in link else None
    with _noticed("The link's present was not used."):
        lab.presenting = lookup("present", link.pop("present", "no"), YES_OR_NO)
    lab.leave_lesson()
    pairs = {key: link.pop(key) for key in list(link) if is_problem_key(key)}
    if step:  # it sets whatever the link leaves out, and the other controls are at their defaults
        lab.step = step
        with _noticed("The link's own-seed was not used."):
            lab.own_seed = int(SEED.read("own-seed", link.pop("own-seed", lab.seed)))
        lab.pages.pop(step.page, None)
        settings = {"seed": str(FIRST_SEED)} | step.settings
        own = {key: settings.pop(key) for key in step.settings if is_problem_key(key)}
        link, pairs = settings | link, pairs if "model.name" in pairs else own | pairs
    is_example = link.pop("example", "") == "yes" or step or list(pairs) == ["preset"]
    remarks = {key: link.pop(key) for key in list(link) if key == "unset" or key.startswith(_TYPED)}
    if pairs:
        with _noticed("The link's problem was not loaded, so this is a different one."):
            entry = _entry_of(pairs | remarks)
            with lab.replacing() if is_example else nullcontext():
                lab.load(entry)
            lab.notices += [
                f"The link has {quote(text)} for {quote(key)}, but its numbers say otherwise. "
                "The numbers were used."
                for key, text in entry.words
                if key not in lab.draft.words
            ]
    _follow_others(link)
    with _noticed("The link's seed was not used."):
        lab.seed = int(SEED.read("seed", link.pop("seed", lab.seed)))
    lab.linked = link


def read_link(page: str) -> None:
    """Load the URL's query into the state, unless we wrote it or a control has changed since."""
    lab, link = state(), st.query_params.to_dict()
    if page != lab.page:
        lab.leave_lesson()
        lab.written.clear()
    touched, lab.touched = lab.touched, False
    lab.page, lab.shown, lab.moved, lab.linked = page, {}, set(), {}
    lab.stage, lab.faulty_field, lab.warnings, lab.rejected = None, None, [], []
    if not link or touched or link in lab.written:
        return
    if _size(link) > limits.LINK_CHARACTERS:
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


def step_settings() -> dict[str, str]:
    """The shortest settings with which a lesson's step would show what the page now does."""
    lab = state()
    name, chosen = preset_of(lab.problem), lab.moved | set(lab.step.settings if lab.step else ())
    values: dict[str, Any] = {"preset": name} if name else _pairs_of(lab.draft.entry)
    values.pop("unset", None)
    values |= {key: value for key, value in lab.shown.items() if key in chosen}
    if lab.pinned:
        values |= _pairs_of(Entry(lab.pinned), PINNED)
    if lab.seed != FIRST_SEED:
        values["seed"] = lab.seed
    return {key: as_text(value) for key, value in values.items()}


def write_link() -> None:
    """Copy the state into the URL's query."""
    lab = state()
    values = _pairs_of(lab.draft.entry) | {"seed": lab.seed} | lab.shown
    if lab.pinned:
        values |= _pairs_of(Entry(lab.pinned), PINNED)
    if lab.step:
        values["lesson"] = lab.step.name
    if lab.own_seed not in (None, FIRST_SEED):
        values["own-seed"] = lab.own_seed
    if lab.presenting:
        values["present"] = True
    if lab.set_aside and lab.problem == lab.example:
        values["example"] = True
    link = {key: as_text(value) for key, value in values.items()}
    others = [(_OTHER, lab.other_form), *zip(_KEPT, reversed(lab.set_aside), strict=False)]
    for beginning, entry in others:
        # A link that is too long is not read at all, so the oldest of these give way.
        if entry and _size(longer := link | _pairs_of(entry, beginning)) <= limits.LINK_CHARACTERS:
            link = longer
    lab.written.append(link)
    if link != st.query_params.to_dict():
        st.query_params.from_dict(link)

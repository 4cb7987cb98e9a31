"""A file of lessons, in the format that docs/teaching.md describes.

This checks all that can be known without running a page. `recording` checks the rest.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError, quote, unknown
from barrierlab.figures.slides.mathml import as_mathml, is_command
from barrierlab.problem import Problem
from barrierlab.problem.display import latex_parts
from barrierlab.problem.fields import Number, lookup, tidy
from barrierlab.problem.formats.files import TYPOGRAPHY, syntax_error, text_of
from barrierlab.problem.formats.links import as_text, flatten, from_flat, is_problem_key
from barrierlab.text import TEXT, paragraphs
from barrierlab.ui.menu import PAGES, PAPERS

FIRST_PRESET, FIRST_SEED = "casella-roberts-4", 1
SEED = Number("Seed", 0, 2**32 - 1, whole=True)
PINNED = "pinned."  # begins the keys of the pinned problem, in a link or in a step's settings
_LESSON_KEYS = ("title", "about", "exercise", "step")
_STEP_KEYS = ("title", "page", "figure", "settings", "question", "answer", "added")
_COPY = "In the dashboard, a figure's menu copies the step that shows it."
_SINGLE_QUOTES = r"put a text with a backslash in single quotes, as in '$\theta$'"
# In double quotes TOML reads \theta as a tab and "heta", and likewise \beta, \frac, \rho and \nu.
_LOST_BACKSLASH = re.compile(r"[\b\f\r]|(?<![\n\t])\t[a-z]|\n(u|eq?|abla|ot|otin)(?![a-z])")
_UNPRINTABLE = re.compile("[\0-\b\v-\x1f\x7f\ufffd]")
# Marks of mathematics that enclose none. Dollars beside digits, as in "5 $ or $10", are money.
_STRAY_MARKS = re.compile(r"\$\$|\\[][()]|(?<!\d)(?<!\d )\$(?! ?\d)[^$]+\$(?! ?\d)")
_STEP_HEADER = re.compile(r"^\s*\[\[\s*(.*?)\.step\s*]]", re.MULTILINE)


@dataclass(frozen=True)
class LessonStep:
    lesson: str
    number: int
    title: str
    page: str
    figure: str  # the name of the page's figure that the step is about
    settings: dict[str, str] = field(hash=False)  # as in a link
    question: str
    answer: str
    name: str  # in a link

    @property
    def place(self) -> str:
        """How a message names it."""
        return _place(self.lesson, self.number, self.title)

    @property
    def problem(self) -> Problem:
        return from_flat({key: text for key, text in self.settings.items() if is_problem_key(key)})

    def statement(self, problem: Problem) -> tuple[str, ...]:
        """The problem in LaTeX, unless the page draws a paper's own problems in its place."""
        if self.page == PAPERS:
            return ()
        model, *rest = latex_parts(problem)
        # A system's equations go in a row, since a slide has no height to spare.
        equations = re.sub(r"\\(begin|end)\{aligned}|(?<!\\)&", "", model).split(r"\\")
        return (*map(str.strip, equations), *rest)


@dataclass(frozen=True)
class Lesson:
    title: str
    about: str
    exercise: str
    steps: tuple[LessonStep, ...]


def _place(lesson: str, number: int, title: object = None) -> str:
    titled = f" ({quote(title)})" if title and isinstance(title, str) else ""
    return f"Lesson {quote(lesson)}, step {number}{titled}"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place of a fault before its message."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{place}: {error}") from None


def _fields(table: Mapping[str, Any], keys: tuple[str, ...], hint: str = "") -> dict[str, Any]:
    """The table under its keys' own spellings."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if tidy(key) not in keys:
            raise ProblemError(f"{unknown('key', key, keys)} {hint}".strip())
        if tidy(key) in found:
            raise ProblemError(f"The key {quote(key)} is there twice: keep one.")
        found[tidy(key)] = value
    return found


def _require_sound_mathematics(text: str, key: str) -> None:
    for part, kind in chain(*paragraphs(text)):
        if kind != TEXT:
            try:
                as_mathml(part)
            except ProblemError as remedy:
                raise ProblemError(f"In {key}, ${part}$ cannot be typeset: {remedy}.") from None
            continue
        commands = filter(is_command, re.findall(r"\\[a-zA-Z]{2,}", part))
        for stray in chain(_STRAY_MARKS.findall(part), commands):
            raise ProblemError(
                f"In {key}, {stray} would be shown as typed. Put mathematics between $ and $, with "
                r"no space just inside either and no blank line, and write \$ for a dollar."
            )


def _text(table: Mapping[str, Any], key: str, required: bool = True, hint: str = "") -> str:
    text = table.get(key, "")
    if not isinstance(text, str):
        raise ProblemError(f"{key} must be a text, not {quote(text)}: put it in quotes.")
    if required and not text.strip():
        raise ProblemError(f'It has no {key}: add the line {key} = "…". {hint}'.strip())
    if any(_LOST_BACKSLASH.search(part) for part in text.split("$")[1:-1:2]):
        raise ProblemError(f"A backslash in {key} was read as an escape: {_SINGLE_QUOTES}.")
    if found := _UNPRINTABLE.search(text):
        remedy = "save the file as UTF-8" if found[0] == "\ufffd" else _SINGLE_QUOTES
        raise ProblemError(f"{key} has a character that cannot be shown: {remedy}.")
    _require_sound_mathematics(text, key)
    return text.strip()


def _settings(table: object) -> dict[str, str]:
    if not isinstance(table, dict):
        raise ProblemError(f'settings must be like {{ preset = "neuron", steps = 64 }}. {_COPY}')
    # Twice, for pinned.model.name. A control's list, such as its methods, has no brackets.
    flat = {key: as_text(value).strip() for key, value in flatten(flatten(table)).items()}
    settings = {
        key: text if is_problem_key(key.removeprefix(PINNED)) else text.strip("[]")
        for key, text in flat.items()
    }
    if sum(len(key) + len(text) for key, text in settings.items()) > limits.LINK_CHARACTERS // 2:
        raise ProblemError("Its settings are too long for a link: shorten the formulas and lists.")
    if not any(map(is_problem_key, settings)):
        settings["preset"] = FIRST_PRESET
    whole = settings.keys() & {"preset", "model.name"}
    with located("In settings" if whole else "Its settings need a preset or a whole problem"):
        from_flat({key: text for key, text in settings.items() if is_problem_key(key)})
    if pinned := {key: text for key, text in settings.items() if key.startswith(PINNED)}:
        with located("In the pinned problem"):
            from_flat({key.removeprefix(PINNED): text for key, text in pinned.items()})
    if "seed" in settings:
        settings["seed"] = str(int(SEED.read("seed", settings["seed"])))
    return settings


def _steps(lesson: str, tables: list[dict[str, Any]]) -> Iterator[LessonStep]:
    numbered, names = 0, set()
    for number, table in enumerate(tables, 1):
        with located(_place(lesson, number, table.get("title"))):
            step = _fields(table, _STEP_KEYS, "A control or a problem's key goes in settings.")
            letter = _text(step, "added", required=False)
            numbered += not letter
            if not re.fullmatch("[a-z]?", letter) or (numbered, letter) in names:
                raise ProblemError("added must be a small letter that its neighbours do not have.")
            names.add((numbered, letter))
            yield LessonStep(
                lesson,
                number,
                _text(step, "title"),
                lookup("page", _text(step, "page", hint=_COPY), {page: page for page in PAGES}),
                tidy(_text(step, "figure", hint=_COPY)),
                _settings(step.get("settings", {})),
                _text(step, "question"),
                _text(step, "answer"),
                f"{lesson}-{numbered}{letter}",
            )


def _lesson(name: str, table: object, names: list[str]) -> Lesson:
    if not isinstance(table, dict):
        raise ProblemError(
            f"{quote(name)} stands outside any lesson: begin a lesson with a line such as "
            "[week-1], and each of its steps with [[week-1.step]]."
        )
    with located(f"Lesson {quote(name)}"):
        if not re.fullmatch(rf"\w[\w-]{{0,{limits.NAME_CHARACTERS}}}", name):
            raise ProblemError("Its name goes into links: use a few letters, digits and hyphens.")
        header = f"[[{name}.step]]"
        lesson = _fields(table, _LESSON_KEYS, f"Each step begins with the line {header}.")
        tables = lesson.get("step")
        if not (isinstance(tables, list) and tables and all(type(one) is dict for one in tables)):
            raise ProblemError(f"It has no steps: begin each with {header}, in double brackets.")
        # Beside other lessons, one with no title is likely a pasted step that was not renamed.
        others = [other for other in names if other != name]
        hint = f"If its steps belong to another, head them [[{others[0]}.step]]." if others else ""
        title = _text(lesson, "title", bool(others), hint) or name
        about, exercise = (_text(lesson, key, required=False) for key in ("about", "exercise"))
    return Lesson(title, about, exercise, tuple(_steps(name, tables)))


def _not_toml(error: ValueError, text: str) -> ProblemError:
    said, found = str(error), re.search(r"line (\d+)", str(error))
    lines = text.rstrip().split("\n")[: int(found[1]) if found else None]
    line = lines[-1].strip()
    remedy = None
    if "\\" in line and re.search("escape|hex", said):
        remedy = _SINGLE_QUOTES
    elif re.match(r"settings\s*=\s*\{[^}]*$", line):
        remedy = "keep the settings on one line, between { and }"
    elif re.match(r"(title|about|exercise|question|answer)\s*=\s*[\"']", line):
        remedy = "put a text with quotes or several lines between ''' and '''"
    elif "Unterminated" in said or "'''" in said:
        remedy = "close the three quotes that begin a text above it"
    if re.search("overwrite|twice", said):
        remedy = "give a key or a lesson only once, and begin each step with [[NAME.step]]"
    refusal = syntax_error(error, text, "TOML", remedy)
    headers = _STEP_HEADER.findall("\n".join(lines))
    last_table = [one for one in lines if one.lstrip().startswith("[")][-1:]
    if not headers or ".step" not in last_table[0]:
        return refusal
    return ProblemError(f"{_place(headers[-1], headers.count(headers[-1]))}: {refusal}")


def _tables(text: str) -> dict[str, Any]:
    """Curly quotes stay in a text, unless a word processor has put them around it."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError("The file nests too deeply to hold lessons: check it.") from None
    except ValueError as error:
        for plainer in (re.sub("[\xa0\u202f]", " ", text), text.translate(TYPOGRAPHY)):
            with suppress(ValueError, RecursionError):
                return tomllib.loads(plainer)
        raise _not_toml(error, text) from None


def read_lessons(data: bytes) -> dict[str, Lesson]:
    """The lessons in a file's bytes, by name."""
    if len(data) > limits.LESSONS_BYTES:
        raise ProblemError(f"The file is over {limits.LESSONS_BYTES // 1024} KB: split it.")
    if not (tables := _tables(text_of(data))):
        raise ProblemError(f"The file holds no lesson. {_COPY} Paste that into the file.")
    if tables.keys() & {"x0", "horizon"}:
        raise ProblemError(f"This is a problem file, and holds no lesson. {_COPY}")
    return {name: _lesson(name, table, list(tables)) for name, table in tables.items()}

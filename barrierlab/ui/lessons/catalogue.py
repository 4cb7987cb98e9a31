"""The lessons of lessons.toml, which the dashboard runs and docs/teaching.md lists.

`python -m barrierlab.ui.lessons` rewrites that list.
"""

import textwrap
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from barrierlab.problem.fields import lookup
from barrierlab.problem.formats.links import as_text
from barrierlab.ui.menu import HOME

_ADDRESS = "http://127.0.0.1:8501"
_BEGIN = "<!-- lessons: from barrierlab/ui/lessons/lessons.toml -->"
_END = "<!-- end of lessons -->"


@dataclass(frozen=True)
class LessonStep:
    lesson: str
    number: int
    title: str
    page: str
    figure: str  # the name of the page's figure that the step is about
    settings: dict[str, str]  # as in a link
    question: str
    answer: str
    name: str  # in a link


@dataclass(frozen=True)
class Lesson:
    title: str
    about: str
    exercise: str
    steps: tuple[LessonStep, ...]


@cache
def lessons() -> dict[str, Lesson]:
    tables = tomllib.loads(files(__package__).joinpath("lessons.toml").read_text(encoding="utf-8"))
    found = {}
    for name, table in tables.items():
        steps, numbered = [], 0
        for number, step in enumerate(table.pop("step"), 1):
            settings = {key: as_text(value) for key, value in step.pop("settings").items()}
            numbered += not (letter := step.pop("added", ""))
            link = f"{name}-{numbered}{letter}"
            steps.append(LessonStep(name, number, settings=settings, name=link, **step))
        found[name] = Lesson(steps=tuple(steps), **table)
    return found


def find_step(name: str) -> LessonStep:
    steps = {step.name: step for lesson in lessons().values() for step in lesson.steps}
    step: LessonStep = lookup("lesson step", name, steps)
    return step


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _listed(step: LessonStep) -> str:
    address = f"{_ADDRESS}/{'' if step.page == HOME else step.page}?lesson={step.name}"
    return "\n".join(
        [
            f"{step.number}. [{step.title}]({address}).",
            _wrapped(f"*{step.question}*", "   "),
            _wrapped(step.answer, "   "),
        ]
    )


def with_lessons(manual: str) -> str:
    """The manual, with the lessons as they now are between its two marks."""
    parts = [_BEGIN]
    for number, lesson in enumerate(lessons().values(), 1):
        parts += [
            f"## Lesson {number}: {lesson.title}",
            _wrapped(lesson.about),
            "\n".join(map(_listed, lesson.steps)),
            _wrapped(f"Exercise: {lesson.exercise}"),
        ]
    before, after = manual.partition(_BEGIN)[0], manual.partition(_END)[2]
    return before + "\n\n".join([*parts, _END]) + after

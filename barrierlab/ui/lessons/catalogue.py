"""The lessons that the dashboard offers: those of lessons.toml, and then a lecturer's own."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from barrierlab.problem.fields import lookup
from barrierlab.ui.lessons.reading import Lesson, LessonStep, read_lessons

_own: dict[str, Lesson] = {}


@cache
def built_in_lessons() -> dict[str, Lesson]:
    return read_lessons(files(__package__).joinpath("lessons.toml").read_bytes())


def lessons() -> dict[str, Lesson]:
    return built_in_lessons() | _own


def add_lessons(found: Mapping[str, Lesson]) -> None:
    _own.update(found)


def find_step(name: str) -> LessonStep:
    steps = {step.name: step for lesson in lessons().values() for step in lesson.steps}
    step: LessonStep = lookup("lesson step", name, steps)
    return step

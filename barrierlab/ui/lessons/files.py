"""Lessons in and out: a lecturer's own files, and a lesson as one HTML file."""

import os
from collections.abc import Mapping, Sequence
from functools import cache

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.figures.slides import slide_show
from barrierlab.problem.fields import tidy
from barrierlab.problem.formats.files import read_file
from barrierlab.ui.lessons.catalogue import add_lessons, lessons
from barrierlab.ui.lessons.reading import Lesson, located, read_lessons
from barrierlab.ui.lessons.recording import slides_of
from barrierlab.ui.serving.launch import LESSONS_VARIABLE


def _require_new_names(found: Mapping[str, Lesson], beside: Mapping[str, Lesson]) -> None:
    taken = {tidy(name): lesson for name, lesson in beside.items()}
    for name, lesson in found.items():
        if taken.setdefault(tidy(name), lesson) != lesson:
            raise ProblemError(
                f"There is a lesson {quote(name)} already, and links go by that name. Rename "
                f"yours, as in [my-{name}] and [[my-{name}.step]]."
            )


def load_lessons(path: str, beside: Mapping[str, Lesson] | None = None) -> dict[str, Lesson]:
    """A file's lessons. Each step's page is run, so that no fault waits for the lecture."""
    data = read_file(path, limits.LESSONS_BYTES)
    with located(os.path.basename(path)):
        found = read_lessons(data)
        _require_new_names(found, beside or {})
        slides_of(list(found.values()))
    return found


def offer_lessons(path: str) -> None:
    """Add a file's lessons to the dashboard's."""
    add_lessons(load_lessons(path, beside=lessons()))


@cache
def offer_hosted_lessons() -> str:
    """Add those of the file that the environment names, once. Returns its fault, if any."""
    try:
        if path := os.environ.get(LESSONS_VARIABLE, "").strip():
            offer_lessons(path)
    except ProblemError as error:
        return f"The lessons of {LESSONS_VARIABLE} were refused. {error}"
    return ""


def as_html(chosen: Sequence[Lesson], answers: bool = True) -> str:
    slides = [slide if answers else slide.without_answer() for slide in slides_of(chosen)]
    return slide_show("; ".join(lesson.title for lesson in chosen), slides)

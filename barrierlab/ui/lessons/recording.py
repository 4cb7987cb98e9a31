"""Running a lesson's pages with no browser, to get the figures and sentences that its steps show.

Only a page knows its figures and controls, so this is also the check of a lecturer's file. The
pages run under Streamlit's `AppTest`, which replaces parts of a running server. So it gets a
process of its own, for as long as it takes.
"""

import logging
import os
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from barrierlab.errors import ProblemError, quote, unknown
from barrierlab.figures.slides import Slide
from barrierlab.ui.lessons.catalogue import add_lessons
from barrierlab.ui.lessons.reading import Lesson, LessonStep, located
from barrierlab.ui.menu import ROOT, SCRIPTS
from barrierlab.ui.serving.job import Job
from barrierlab.ui.serving.launch import LESSONS_VARIABLE, WORKERS_VARIABLE
from barrierlab.ui.serving.worker import Worker

_LONGEST_PAGE = 600  # seconds: several times what a page's own limits on work allow
_recorded: dict[Lesson, list[Slide]] = {}
_one_at_a_time = threading.Lock()  # a class may ask at once, and each process takes 250 MB


def _require_shown(step: LessonStep, app: Any) -> None:
    """Refuse a step whose settings its page did not take, or whose figure it did not draw."""
    lab = app.session_state["lab"]
    if app.exception:
        raise ProblemError(f"{step.page} fails on these settings: try them in the dashboard.")
    for error in lab.rejected:
        raise ProblemError(f"In settings: {error}")
    reasons = " ".join(one.value.replace("\\", "") for one in [*app.error, *app.info])
    if not lab.stage.drawn:
        raise ProblemError(f"{step.page} draws nothing with these settings. {reasons}")
    for key in lab.linked:
        error = unknown("setting", key, [*lab.shown, "preset", "seed"])
        raise ProblemError(f"{error} Those are what this view of {step.page} takes.")
    if not lab.stage.spec:
        raise ProblemError(
            f"{unknown('figure', step.figure, dict.fromkeys(lab.stage.drawn))} Those are what "
            f"{step.page} draws with these settings, and a figure's menu there copies its step. "
            f"{reasons}"
        )


def _slide(lesson: Lesson, step: LessonStep) -> Slide:
    from streamlit.testing.v1 import AppTest

    app = AppTest.from_file(ROOT / "app.py", default_timeout=_LONGEST_PAGE)
    app.switch_page(f"pages/{SCRIPTS[step.page].name}")
    app.query_params.update(lesson=step.name, present="yes")
    _require_shown(step, app.run())
    asked = app.session_state["lab"].stage
    told = app.button(key="reveal").click().run().session_state["lab"].stage
    return Slide(
        f"{lesson.title} · step {step.number} of {len(lesson.steps)}",
        step.title,
        step.statement(step.problem),
        step.question,
        asked.spec,
        step.answer,
        told.spec,
        told.sentence,
        lesson.exercise if step.number == len(lesson.steps) else "",
    )


def _slides(lesson: Lesson) -> Iterator[Slide]:
    add_lessons({lesson.steps[0].lesson: lesson})
    for step in lesson.steps:
        with located(step.place):
            try:
                yield _slide(lesson, step)
            except RuntimeError:  # AppTest's, when its time is up
                raise ProblemError(
                    f"Its page, {quote(step.page)}, takes too long: lower the paths or steps."
                ) from None


def _record(lessons: Sequence[Lesson]) -> list[list[Slide]]:
    """The job of the other process, whose dashboard has no workers and no lessons but these."""
    os.environ.update({WORKERS_VARIABLE: "0", LESSONS_VARIABLE: ""})
    logging.disable(logging.WARNING)  # Streamlit's, that no server is running
    return [list(_slides(lesson)) for lesson in lessons]


class _NoListener:
    def report(self, done: float, total: float) -> None: ...

    def partial(self, table: Any) -> None: ...

    def heartbeat(self) -> None: ...


def slides_of(lessons: Sequence[Lesson]) -> list[Slide]:
    """A slide for each step, or a `ProblemError` that names the first faulty one."""
    with _one_at_a_time:
        if new := [lesson for lesson in lessons if lesson not in _recorded]:
            worker = Worker()
            try:
                found = worker.run(Job(_record, (new,), {}), _NoListener())[0]
            finally:
                worker.close()
            _recorded.update(zip(new, found, strict=True))
    return [slide for lesson in lessons for slide in _recorded[lesson]]

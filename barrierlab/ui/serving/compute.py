"""Running a study for a page: shared, limited in size, with progress, and easy to stop."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import streamlit as st

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.studies.advice import Run, expected_seconds, expected_work, seconds_to_solve
from barrierlab.text import duration
from barrierlab.ui.serving.deduplication import result_of
from barrierlab.ui.serving.job import Job
from barrierlab.ui.serving.progress import ProgressView, SilentListener
from barrierlab.ui.state import write_link

T = TypeVar("T")
_LONG = 5.0  # seconds
_WORTH_A_WARNING = 1e8  # steps: a few seconds


def require_affordable(work: float) -> None:
    """`work` is in Euler steps."""
    if work > limits.DASHBOARD_WORK:
        raise ProblemError(
            f"This run needs about {work:.1e} steps, over the dashboard's limit of "
            f"{limits.DASHBOARD_WORK:.0e}. Lower the paths or steps, or run it from Python "
            "or the command line."
        )


def budget(problem: Problem, runs: Iterable[Run]) -> None:
    """Refuse runs too large for a shared server, and say how long a large one will take."""
    runs, note = list(runs), st.empty()
    work = compute_silently(expected_work, problem, runs)
    require_affordable(work)
    if work > _WORTH_A_WARNING:
        seconds = compute_silently(expected_seconds, problem, runs)
        note.caption(
            f"A run of this size takes about {duration(seconds)} "
            "on one core. Change any control to stop it."
        )


def budget_solves(problem: Problem, count: int, steps: int = 0) -> None:
    """The same for `count` solves of problems like this one, with a scheme's mean if `steps`."""
    note, seconds = st.empty(), count * compute_silently(seconds_to_solve, problem, steps)
    if seconds > limits.DASHBOARD_SECONDS:
        raise ProblemError(
            f"This needs {count:,} solves, or about {duration(seconds)}, over the dashboard's "
            f"limit of {duration(limits.DASHBOARD_SECONDS)}. Ask for fewer points or steps, or run "
            "it from Python."
        )
    if seconds > _LONG:
        note.caption(f"These solves take about {duration(seconds)}. Change any control to stop.")


def compute_silently(function: Callable[..., T], *args: Any, **options: Any) -> T:
    """`compute` for a short call, with no progress bar."""
    result: T = result_of(Job(function, args, options), SilentListener())
    return result


def compute(
    study: Callable[..., T],
    *args: Any,
    partial: Callable[[Any], object] | None = None,
    **options: Any,
) -> T:
    """The study's result. `partial` is shown its table so far, now and then.

    The study may run in another process, so it is a module's own function, and its arguments and
    result can be pickled. The result is shared by all users, and must not be changed.
    """
    write_link()  # every control is drawn by now, and the link should not wait for a long run
    view = ProgressView(st.empty(), partial)
    try:
        result: T = result_of(Job(study, args, options), view)
    except ProblemError:
        view.clear()
        raise
    view.clear()
    return result

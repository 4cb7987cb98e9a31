"""Running a study for a page: remembered, limited in size, with progress, and easy to stop."""

import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import streamlit as st

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.studies.advice import Run, expected_seconds, expected_work
from barrierlab.text import duration
from barrierlab.ui.progress import ProgressView
from barrierlab.ui.state import write_link

T = TypeVar("T")
_REMEMBERED = 200
_WORTH_A_WARNING = 1e8
# Results depend only on their arguments and are never changed, so all users can share them.
_results: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


def _require_affordable(work: float) -> None:
    if work > limits.DASHBOARD_WORK:
        raise ProblemError(
            f"This run needs about {work:.1e} steps, over the dashboard's limit of "
            f"{limits.DASHBOARD_WORK:.0e}. Lower the paths or steps, or run it from Python "
            "or the command line."
        )


def budget(problem: Problem, runs: Iterable[Run]) -> None:
    """Refuse runs too large for a shared server, and say how long a large one will take."""
    runs, note = list(runs), st.empty()
    work = expected_work(problem, runs)
    _require_affordable(work)
    if work > _WORTH_A_WARNING:
        note.caption(
            f"A run of this size takes about {duration(expected_seconds(problem, runs))} on "
            "one core. Change any control to stop it."
        )


def compute(
    study: Callable[..., T],
    *args: Any,
    partial: Callable[[Any], object] | None = None,
    **options: Any,
) -> T:
    """The study's result. `partial` is shown its table so far, now and then."""
    write_link()  # every control is drawn by now, and the link should not wait for a long run
    key, slot = repr((study.__module__, study.__name__, args, options)), st.empty()
    with _lock:
        if key in _results:
            _results.move_to_end(key)
            known: T = _results[key]
            return known
    progress = ProgressView(slot, partial)
    if "progress" in inspect.signature(study).parameters:
        options["progress"] = progress.report
    if partial:
        options["partial"] = progress.partial
    try:
        result = study(*args, **options)
    except ProblemError:
        slot.empty()
        raise
    slot.empty()
    with _lock:
        _results[key] = result
        while len(_results) > _REMEMBERED:
            _results.popitem(last=False)
    return result

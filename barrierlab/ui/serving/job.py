"""A call that a page wants made, and the listener to which it reports while it runs."""

import ctypes
import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, Protocol

from barrierlab import work
from barrierlab.errors import NotApplicable, ProblemError

_LARGE = 1.0  # seconds: a shorter job leaves little memory behind


class JobListener(Protocol):
    """Receives a running job's progress. Raising from any of these methods cancels the job."""

    def report(self, done: float, total: float) -> None:
        """So much of the job is done."""

    def partial(self, table: Any) -> None:
        """The job's table so far."""

    def heartbeat(self) -> None:
        """Called regularly when there is nothing to report, so that a wait can be cancelled."""


def portable(refusal: ProblemError) -> ProblemError:
    """A copy of the error that can be pickled, and raised afresh in another thread."""
    return refusal.replace() if isinstance(refusal, NotApplicable) else ProblemError(str(refusal))


def _release_memory() -> None:
    """Hand freed memory back to the system, which glibc does only when it is asked."""
    with suppress(OSError, AttributeError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)


@dataclass(frozen=True)
class Job:
    """A function with its arguments, which can be pickled and hashed by content."""

    function: Callable[..., Any]
    args: Sequence[Any]
    options: Mapping[str, Any]

    def run(self, listener: JobListener) -> tuple[Any, bytes]:
        """Make the call. Returns the result and its pickle, whose length the cache counts."""
        taken = inspect.signature(self.function).parameters
        hooks = {"progress": listener.report, "partial": listener.partial}
        wanted = {name: hook for name, hook in hooks.items() if name in taken}
        began = monotonic()
        try:
            with work.heartbeat(listener.heartbeat):
                result = self.function(*self.args, **self.options, **wanted)
        finally:
            if monotonic() - began > _LARGE:
                _release_memory()
        return result, pickle.dumps(result, pickle.HIGHEST_PROTOCOL)

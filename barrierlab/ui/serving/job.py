"""A call that a page wants made, and how it keeps in touch while it runs."""

import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from barrierlab import work
from barrierlab.errors import NotApplicable, ProblemError


class JobListener(Protocol):
    """Whoever waits for a job. Raising from any of these ends the wait, and stops the job."""

    def report(self, done: float, total: float) -> None: ...

    def partial(self, table: Any) -> None: ...

    def beat(self) -> None:
        """There is nothing new, but time has passed."""


def handed_on(refusal: ProblemError) -> ProblemError:
    """A copy for another thread or process, of one of the two kinds that a page tells apart."""
    return (NotApplicable if isinstance(refusal, NotApplicable) else ProblemError)(str(refusal))


@dataclass(frozen=True)
class Job:
    function: Callable[..., Any]
    args: Sequence[Any]
    options: Mapping[str, Any]

    def run(self, listener: JobListener) -> tuple[Any, bytes]:
        """The result, and its pickle, by which it is both weighed and sent."""
        taken = inspect.signature(self.function).parameters
        hooks = {"progress": listener.report, "partial": listener.partial}
        wanted = {name: hook for name, hook in hooks.items() if name in taken}
        with work.heartbeat(listener.beat):
            result = self.function(*self.args, **self.options, **wanted)
        return result, pickle.dumps(result, pickle.HIGHEST_PROTOCOL)

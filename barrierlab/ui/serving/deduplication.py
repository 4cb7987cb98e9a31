"""Each job is done once, however many users ask for it and whenever they do."""

import threading
from contextlib import suppress
from typing import Any

from barrierlab.errors import ProblemError
from barrierlab.ui.serving.cache import fingerprint, remembered
from barrierlab.ui.serving.job import Job, JobListener, handed_on
from barrierlab.ui.serving.scheduler import turns
from barrierlab.ui.serving.worker import WorkerError
from barrierlab.work import BEAT


class _Flight:
    """A job under way. It is the owner's Watcher, and keeps what it hears for those who wait."""

    def __init__(self, owner: JobListener) -> None:
        self.owner, self.over = owner, threading.Event()
        self.progress: tuple[float, float] | None = None
        self.table: Any = None
        self.outcome: tuple[Any] | ProblemError | None = None  # None if the owner left

    def report(self, done: float, total: float) -> None:
        self.progress = done, total
        self.owner.report(done, total)

    def partial(self, table: Any) -> None:
        self.table = table
        self.owner.partial(table)

    def beat(self) -> None:
        self.owner.beat()

    def wait(self, listener: JobListener) -> None:
        seen = None
        while not self.over.wait(BEAT):
            if self.table is not seen:
                listener.partial(seen := self.table)
            if self.progress:
                listener.report(*self.progress)
            else:
                listener.beat()


_flights: dict[str, _Flight] = {}
_lock = threading.Lock()


def _run(job: Job, listener: JobListener) -> tuple[Any, bytes]:
    if worker := turns.take(listener.beat):
        with suppress(WorkerError):
            return worker.run(job, listener)
    return job.run(listener)


def _own(key: str, job: Job, flight: _Flight) -> None:
    try:
        result, pickled = _run(job, flight)
        remembered.keep(key, result, len(pickled))
        flight.outcome = (result,)
    except ProblemError as refusal:
        flight.outcome = refusal
    finally:
        with _lock:
            del _flights[key]
        flight.over.set()


def shared(job: Job, listener: JobListener, key: str | None = None) -> Any:
    """The job's result: remembered, or awaited from whoever is at it, or worked out now.

    If that other user leaves, one of those who wait begins it again.
    """
    key = key or fingerprint(job)
    while True:
        with _lock:
            with suppress(KeyError):
                return remembered[key]
            if mine := key not in _flights:
                _flights[key] = _Flight(listener)
            flight = _flights[key]
        with turns.aside(listener.beat):
            if mine:
                _own(key, job, flight)
            else:
                turns.give_up()
                flight.wait(listener)
        if isinstance(flight.outcome, ProblemError):
            raise handed_on(flight.outcome)
        if flight.outcome:
            return flight.outcome[0]

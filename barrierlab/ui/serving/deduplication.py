"""Job deduplication: identical calls are run once, however many users ask for them."""

import threading
from contextlib import suppress
from typing import Any

from barrierlab.errors import ProblemError
from barrierlab.ui.serving.cache import fingerprint, results
from barrierlab.ui.serving.job import Job, JobListener, portable
from barrierlab.ui.serving.scheduler import scheduler
from barrierlab.work import BEAT


class _PendingJob:
    """A running job. It forwards progress to its owner's listener, and keeps it for others."""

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

    def heartbeat(self) -> None:
        self.owner.heartbeat()

    def wait(self, listener: JobListener) -> None:
        """Block until the job is over, passing its progress on to another user's listener."""
        seen = None
        while not self.over.wait(BEAT):
            if self.table is not seen:
                listener.partial(seen := self.table)
            if self.progress:
                listener.report(*self.progress)
            else:
                listener.heartbeat()


_pending: dict[str, _PendingJob] = {}
_lock = threading.Lock()


def _run(job: Job, listener: JobListener) -> tuple[Any, bytes]:
    """Run the job in a worker, or in this process if it is given none."""
    if worker := scheduler.take(listener.heartbeat):
        return worker.run(job, listener)
    try:
        return job.run(listener)
    except MemoryError:
        raise ProblemError(
            "The server has too little memory for this run: lower the paths or steps."
        ) from None


def _own(key: str, job: Job, pending: _PendingJob) -> None:
    """Run a job for all who wait on it, and cache its result."""
    try:
        result, pickled = _run(job, pending)
        results.keep(key, result, len(pickled))
        pending.outcome = (result,)
    except ProblemError as refusal:
        pending.outcome = refusal
    finally:
        with _lock:
            del _pending[key]
        pending.over.set()


def result_of(job: Job, listener: JobListener, key: str | None = None) -> Any:
    """The job's result: from the cache, from an identical job that is running, or run now.

    If the user who started that other job leaves, one of those who wait for it starts it again.
    """
    key = key or fingerprint(job)
    while True:
        with _lock:
            with suppress(KeyError):
                return results[key]
            if mine := key not in _pending:
                _pending[key] = _PendingJob(listener)
            pending = _pending[key]
        with scheduler.waiting(listener.heartbeat):
            if mine:
                _own(key, job, pending)
            else:
                scheduler.release()
                pending.wait(listener)
        if isinstance(pending.outcome, ProblemError):
            raise portable(pending.outcome)
        if pending.outcome:
            return pending.outcome[0]

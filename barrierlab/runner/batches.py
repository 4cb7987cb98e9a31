"""Running batches of paths on any executor, with identical results on one thread or a cluster.

A batch's random stream depends only on the seed and the batch's number, and results are merged in
that order. Only a few batches are submitted at once, so memory stays bounded and runs that share
the default pool interleave. Progress is reported every `work.BEAT` seconds, and the callback can
cancel the run in the middle of a batch.
"""

import os
import secrets
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.problem.fields import Number
from barrierlab.runner.machine import cores
from barrierlab.runner.meter import Meter
from barrierlab.work import BEAT, checkpoint, heartbeat, listening

T = TypeVar("T")
Job = Callable[[np.random.Generator, int], T]
# Called with the paths done and the paths planned. Raising from it cancels the run.
Progress = Callable[[int, int], object]
SEED = Number("Seed", 0, 2.0**64, whole=True)

# glibc gives freed arrays back to the system, and threads then queue to fault them in again at
# every step. Freeing one large block, never touched, raises its threshold for doing so.
np.empty(30 * 2**17)


@cache
def _shared_pool(process: int) -> Executor:
    """The default executor. Each process has its own, as a forked child inherits no threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="barrierlab")


def _workers(executor: Executor) -> int:
    """No public attribute gives their number. Without these private ones, the cores stand in."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):  # Dask
        return max(sum(client.nthreads().values()), 2)  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or cores())


@contextmanager
def _executor_errors(executor: Executor) -> Iterator[None]:
    """Turn the failure of an executor that has closed or lost its workers into a `ProblemError`."""
    client = getattr(executor, "_client", None)

    def is_closed() -> bool:
        return getattr(client, "status", "running") != "running"

    lost = ProblemError(
        "The executor closed or lost its workers before the run was done. Start it again and "
        "repeat the run with the same seed, or leave the executor out."
    )
    if is_closed():
        raise lost
    try:
        yield
    except Exception as error:
        stopped = isinstance(error, BrokenExecutor | CancelledError)
        # The standard pools have no class for the first, and Dask may not be installed.
        named = "after shutdown" in str(error) or type(error).__module__.startswith("distributed")
        if stopped or named or is_closed():
            raise lost from error
        raise


def _is_done(future: Future[T]) -> bool:
    """Wait up to `BEAT` seconds. `wait` alone would not see a future that a pool has cancelled."""
    return future.done() or bool(wait([future], BEAT).done)


def read_seed(seed: object) -> int:
    """The seed that was given, or for None a fresh one that is short enough for a link."""
    return secrets.randbits(32) if seed is None else int(SEED.read("seed", seed))


def generator(seed: int, *stream: int) -> np.random.Generator:
    """The random generator of one stream. Different streams of a seed are independent."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _run_batch(job: Job[T], seed: int, stream: tuple[int, int], meter: Meter, run: str) -> T:
    """Run one batch on a worker.

    `run` is a unique token. Without it Dask would merge equal calls from two runs into one task,
    and cancelling either run would cancel both.
    """
    with listening(meter.spend):
        return job(generator(seed, *stream), meter.size)


class Batches:
    """One seeded run. Each call of `map` draws from random streams of its own.

    Progress is the completed share of the expected work, scaled to a total of `paths`. By default
    that total is the size of the first call of `map`.
    """

    def __init__(
        self, seed: object, executor: Executor | None, progress: Progress | None, paths: int = 0
    ) -> None:
        self.seed = read_seed(seed)
        if executor is not None and not hasattr(executor, "submit"):
            raise ProblemError("executor must be a concurrent.futures.Executor, or None.")
        if progress is not None and not callable(progress):
            raise ProblemError("progress must be a function of (done, total), or None.")
        self.executor, self.progress, self.paths = executor, progress, paths
        self.calls = self._reported = 0
        self._spent = self._expected = 0.0

    def planning(self) -> AbstractContextManager[None]:
        """A context in which pilot runs also call the progress callback, and can be cancelled."""
        return heartbeat(self._report)

    def expect(self, work: float) -> None:
        """Say how much work is still to come, when that is more than the next call's."""
        self._expected = self._spent + work

    def finish(self) -> None:
        """Report completion, since the run may have needed less work than it expected."""
        if self.progress and self._reported < self.paths:
            self.progress(self.paths, self.paths)

    def _report(self, under_way: float = 0.0) -> None:
        """Call the progress callback. `under_way` is the work of batches that are still running."""
        checkpoint()
        if self.progress:
            share = (self._spent + under_way) / self._expected if self._expected else 0.0
            done = min(int(self.paths * share * (1 + 1e-12)), self.paths)
            self._reported = max(self._reported, done)
            self.progress(self._reported, max(self.paths, 1))

    def _oldest(self, executor: Executor, pending: deque[tuple[Future[T], Meter]]) -> T:
        """Wait for the oldest pending batch and return its result, reporting progress meanwhile."""
        while True:
            with _executor_errors(executor):
                if _is_done(future := pending[0][0]):
                    return future.result()
            self._report(sum(meter.under_way for _, meter in pending))

    def map(self, job: Job[T], paths: int, batch: int, cost: float | None = None) -> Iterator[T]:
        """Run `job` on `paths` paths in batches of `batch`, and yield the results in order.

        `cost` is the forecast work for one path. A batch that far exceeds it is stopped by its
        `Meter`.
        """
        executor = self.executor or _shared_pool(os.getpid())
        with _executor_errors(executor):
            most = 2 * _workers(executor) if self.executor else cores() + 1
        run = secrets.token_hex(8)
        pending = deque[tuple[Future[T], Meter]]()
        self.calls, self.paths = self.calls + 1, self.paths or paths
        self._expected = max(self._expected, self._spent + paths * (cost or 1))
        try:
            for number, first in enumerate(range(0, paths, batch)):
                meter, stream = Meter(min(batch, paths - first), cost), (self.calls, number)
                with _executor_errors(executor):
                    future = executor.submit(_run_batch, job, self.seed, stream, meter, run)
                pending.append((future, meter))
                while len(pending) >= most or (pending and first + batch >= paths):
                    result = self._oldest(executor, pending)
                    self._spent += pending.popleft()[1].forecast
                    self._report()
                    yield result
        finally:
            for future, meter in pending:
                meter.abandoned = True
                future.cancel()

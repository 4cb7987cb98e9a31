"""Running batches on any executor, with the same bits on one thread or a cluster.

A batch's random stream depends only on the seed and the batch's number, and results are merged in
that order. Only a few batches are in flight at once: memory stays flat, and runs that share the
default pool take turns. The caller hears of a run once a beat, and can stop it inside a batch.
"""

import os
import secrets
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.problem.fields import Number
from barrierlab.runner.meter import Meter
from barrierlab.work import BEAT, checkpoint, listening, watching

T = TypeVar("T")
Job = Callable[[np.random.Generator, int], T]
# Called with the paths done and the paths planned. Raising from it cancels the run.
Progress = Callable[[int, int], object]
SEED = Number("Seed", 0, 2.0**64, whole=True)

# glibc gives freed arrays back to the system, and threads then queue to fault them in again at
# every step. Freeing one large block, never touched, raises its threshold for doing so.
np.empty(30 * 2**17)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _shared_pool(process: int) -> Executor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="barrierlab")


def _workers(executor: Executor) -> int:
    if client := getattr(executor, "_client", None):  # Dask
        return max(sum(client.nthreads().values()), 2)
    return int(getattr(executor, "_max_workers", cores()))


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _run_batch(job: Job[T], seed: int, stream: tuple[int, int], meter: Meter) -> T:
    with listening(meter.spend):
        return job(generator(seed, *stream), meter.size)


class Batches:
    """One seeded run. Each call of `map` draws from streams of its own.

    Progress is the share done of the work expected, told in `paths`: by default, the first call's.
    """

    def __init__(
        self, seed: object, executor: Executor | None, progress: Progress | None, paths: int = 0
    ) -> None:
        self.seed = secrets.randbits(32) if seed is None else int(SEED.read("seed", seed))
        if executor is not None and not hasattr(executor, "submit"):
            raise ProblemError("executor must be a concurrent.futures.Executor, or None.")
        if progress is not None and not callable(progress):
            raise ProblemError("progress must be a function of (done, total), or None.")
        self.executor, self.progress, self.paths = executor, progress, paths
        self.calls = self._told = 0
        self._spent = self._expected = 0.0

    def planning(self) -> AbstractContextManager[None]:
        """Keeps the caller in touch during pilot runs."""
        return watching(self._report)

    def expect(self, work: float) -> None:
        """Say how much work is still to come, when that is more than the next call's."""
        self._expected = self._spent + work

    def finish(self) -> None:
        """For a run that may have needed less than it expected."""
        if self.progress and self._told < self.paths:
            self.progress(self.paths, self.paths)

    def _report(self, under_way: float = 0.0) -> None:
        checkpoint()
        if self.progress:
            share = (self._spent + under_way) / self._expected if self._expected else 0.0
            self._told = max(self._told, min(int(self.paths * share * (1 + 1e-12)), self.paths))
            self.progress(self._told, max(self.paths, 1))

    def map(self, job: Job[T], paths: int, batch: int, cost: float | None = None) -> Iterator[T]:
        """`cost` is the work foretold for a path. A batch that far outruns it is stopped."""
        executor = self.executor or _shared_pool(os.getpid())
        most = 2 * _workers(executor) if self.executor else cores() + 1
        pending = deque[tuple[Future[T], Meter]]()
        self.calls, self.paths = self.calls + 1, self.paths or paths
        self._expected = max(self._expected, self._spent + paths * (cost or 1))
        try:
            for number, first in enumerate(range(0, paths, batch)):
                meter, stream = Meter(min(batch, paths - first), cost), (self.calls, number)
                pending.append((executor.submit(_run_batch, job, self.seed, stream, meter), meter))
                while len(pending) >= most or (pending and first + batch >= paths):
                    while not wait([pending[0][0]], BEAT).done:
                        self._report(sum(meter.under_way for _, meter in pending))
                    result = pending[0][0].result()
                    self._spent += pending.popleft()[1].foretold
                    self._report()
                    yield result
        finally:
            for future, meter in pending:
                future.cancel()
                meter.abandoned = True

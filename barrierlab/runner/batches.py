"""Running batches on any executor, with the same bits on one thread or a cluster.

A batch's random stream depends only on the seed and the batch's number, and results are merged in
that order. Only a few batches are in flight at once: memory stays flat, a run can stop within a
batch, and runs that share the default pool take turns.
"""

import os
import secrets
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.problem.fields import Number

T = TypeVar("T")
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


def _run_batch(
    job: Callable[[np.random.Generator, int], T], seed: int, stream: tuple[int, int], size: int
) -> T:
    return job(generator(seed, *stream), size)


class Batches:
    """One seeded run. Each call of `map` draws from streams of its own."""

    def __init__(self, seed: object, executor: Executor | None, progress: Progress | None) -> None:
        self.seed = secrets.randbits(32) if seed is None else int(SEED.read("seed", seed))
        if executor is not None and not hasattr(executor, "submit"):
            raise ProblemError("executor must be a concurrent.futures.Executor, or None.")
        if progress is not None and not callable(progress):
            raise ProblemError("progress must be a function of (done, total), or None.")
        self.executor, self.progress = executor, progress
        self.calls = self.done = 0

    def map(
        self, job: Callable[[np.random.Generator, int], T], paths: int, batch: int
    ) -> Iterator[T]:
        executor = self.executor or _shared_pool(os.getpid())
        most = 2 * _workers(executor) if self.executor else cores() + 1
        total, pending = self.done + paths, deque[tuple[Future[T], int]]()
        self.calls += 1
        try:
            for number, first in enumerate(range(0, paths, batch)):
                size = min(batch, paths - first)
                pending.append(
                    (executor.submit(_run_batch, job, self.seed, (self.calls, number), size), size)
                )
                while len(pending) >= most or (pending and first + size == paths):
                    result = pending[0][0].result()
                    self.done += pending.popleft()[1]
                    if self.progress:
                        self.progress(self.done, total)
                    yield result
        finally:
            for future, _ in pending:
                future.cancel()

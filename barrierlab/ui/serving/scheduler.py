"""First-come, first-served scheduling of page runs over the server and its workers.

If thirty pages share the cores evenly, all finish last; served in order of arrival, half finish in
half that time. So each run of a page, a `Visit`, joins two queues: one for the server's
interpreter, which runs its script, and one for a process in which to run its jobs. After a time
slice the next visit is admitted beside it, so that one long run blocks nobody, but no process runs
more than a few at once.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import NamedTuple

from barrierlab.runner.machine import cores
from barrierlab.ui.serving.launch import chosen_workers
from barrierlab.ui.serving.worker import Worker
from barrierlab.work import BEAT

# Seconds after which a visit shares its place with the next: longer than an ordinary page takes.
SCRIPT_SLICE, JOB_SLICE = 0.25, 1.5
MOST_AT_ONCE = 3  # visits with jobs in one process, each of which holds a few batches in memory
_LONG_WAIT = 1.0  # seconds in line, after which a user is told of it
_MOST_WORKERS = 4  # each takes some 150 MB, and the server's own process cannot feed more

Place = Worker | None  # none: the server's own process
Heartbeat = Callable[[], object]  # called now and then during a wait, which it ends by raising


class Visit(NamedTuple):
    """One run of one page."""

    arrival: int
    user: object


class VisitQueue:
    """Gives each process to one visit at a time, the earliest first, for `time_slice` seconds."""

    def __init__(
        self, places: Callable[[Visit], list[Place]], time_slice: float, most: float = math.inf
    ) -> None:
        self._most = most
        self._places, self._time_slice, self._lock = places, time_slice, threading.Lock()
        self._waiting: dict[Visit, threading.Event] = {}
        self._running: dict[Visit, tuple[Place, float]] = {}

    def take(self, visit: Visit, heartbeat: Heartbeat) -> Place:
        """Wait for the visit's turn, and return the process that it is given."""
        with self._lock:
            if visit not in self._running:
                self._waiting[visit] = threading.Event()
        while True:
            with self._lock:
                self._call_next()
                if visit in self._running:
                    return self._running[visit][0]
                called = self._waiting[visit]
            if not called.wait(BEAT):
                heartbeat()

    def place_in_line(self, visit: Visit) -> int:
        """Counted from 1."""
        with self._lock:
            return 1 + sum(other.arrival < visit.arrival for other in self._waiting)

    def leave(self, visit: Visit) -> bool:
        """Leave the queue. Returns whether the visit had been given a process."""
        with self._lock:
            self._waiting.pop(visit, None)
            held = self._running.pop(visit, None)
            self._call_next()
        return held is not None

    def _call_next(self) -> None:
        """Admit waiting visits, the earliest first, while a process is free."""
        while self._waiting:
            visit, now = min(self._waiting), monotonic()
            began: dict[Place, list[float]] = {place: [] for place in self._places(visit)}
            for other, (place, since) in self._running.items():
                if other.user != visit.user:  # a user's earlier run is on its way out
                    began.get(place, []).append(since)
            free = [
                place
                for place, times in began.items()
                if len(times) < self._most
                and max(times, default=-math.inf) + self._time_slice <= now
            ]
            if not free:
                return
            self._running[visit] = min(free, key=lambda place: len(began[place])), now
            self._waiting.pop(visit).set()


class Scheduler:
    """`workers` is their number, if one was chosen: those start at once, and run every job.

    By default there is one for each core, and they start only when two users are served at once.
    """

    def __init__(self, workers: int | None = None) -> None:
        self._chosen = workers is not None
        usual = min(cores(), _MOST_WORKERS) if cores() > 1 else 0
        self._unstarted = usual if workers is None else workers
        self.workers: list[Worker] = []
        self._visits: set[Visit] = set()
        self._arrivals = itertools.count()
        self._lock, self._thread = threading.Lock(), threading.local()
        self._scripts = VisitQueue(lambda visit: [None], SCRIPT_SLICE)
        self._jobs = VisitQueue(self._processes, JOB_SLICE, MOST_AT_ONCE)

    def _is_alone(self, visit: Visit) -> bool:
        """Whether no other user has a page running."""
        return all(other.user == visit.user for other in self._visits)

    def _processes(self, visit: Visit) -> list[Place]:
        """The processes that may serve a visit. By default a lone user stays in the server's."""
        if self._chosen:
            return [worker for worker in self.workers if worker.alive] or [None]
        with self._lock:
            alone = self._is_alone(visit)
        return [worker for worker in self.workers if worker.ready and not alone] or [None]

    def _arrive(self, user: object) -> Visit:
        """Register a new visit, and start the workers if they are now needed."""
        with self._lock:
            self._visits.add(visit := Visit(next(self._arrivals), user))
            while self._unstarted and (self._chosen or not self._is_alone(visit)):
                self._unstarted -= 1
                with suppress(OSError):  # a host that allows no processes is merely slower
                    self.workers.append(Worker())
        return visit

    @contextmanager
    def visit(
        self, user: object, heartbeat: Heartbeat, tell: Callable[[int], object] = bool
    ) -> Iterator[None]:
        """A context for one run of a page, which first waits for the server's interpreter.

        During a long wait for a process, `tell` is given each new place in the line, and then 0.
        """
        self._thread.visit = visit = self._arrive(user)
        self._thread.tell = tell
        try:
            self._scripts.take(visit, heartbeat)
            yield
        finally:
            self._thread.visit = None
            with self._lock:
                self._visits.remove(visit)
            self._jobs.leave(visit)
            self._scripts.leave(visit)

    @contextmanager
    def waiting(self, heartbeat: Heartbeat) -> Iterator[None]:
        """Let other scripts run while this thread waits for a job."""
        visit = getattr(self._thread, "visit", None)
        had_turn = visit and self._scripts.leave(visit)
        yield
        if visit and had_turn:
            self._scripts.take(visit, heartbeat)

    def take(self, heartbeat: Heartbeat) -> Place:
        """Wait for a process. The visit keeps it, since its jobs share that process's caches."""
        if not (visit := getattr(self._thread, "visit", None)):
            return None
        told, due = 0, monotonic() + _LONG_WAIT

        def wait() -> None:
            nonlocal told, due
            heartbeat()
            if monotonic() > due and (number := self._jobs.place_in_line(visit)) != told:
                told, due = number, monotonic() + _LONG_WAIT
                self._thread.tell(number)

        place = self._jobs.take(visit, wait)
        if told:
            self._thread.tell(0)
        return place

    def release(self) -> None:
        """Free this visit's process, since the visit is only waiting for another user's job."""
        if visit := getattr(self._thread, "visit", None):
            self._jobs.leave(visit)


scheduler = Scheduler(chosen_workers())

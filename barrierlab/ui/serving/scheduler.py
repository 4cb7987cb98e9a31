"""First-come, first-served scheduling of page runs over the server and its workers.

If thirty pages share the cores evenly, all finish last; served in order of arrival, half finish in
half that time. So each run of a page, a `Visit`, joins two queues: one for the server's
interpreter, which runs its script, and one for a process in which to run its jobs. After a time
slice the next visit is admitted beside it, so that one long run blocks nobody.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import NamedTuple

from barrierlab.runner.machine import cores
from barrierlab.ui.serving.worker import Worker
from barrierlab.work import BEAT

# Seconds after which a visit shares its place with the next: longer than an ordinary page takes.
SCRIPT_SLICE, JOB_SLICE = 0.25, 1.5
_MOST_WORKERS = 4  # each takes some 150 MB, and the server's own process cannot feed more

Place = Worker | None  # none: the server's own process
Heartbeat = Callable[[], object]  # called now and then during a wait, which it ends by raising


class Visit(NamedTuple):
    """One run of one page."""

    arrival: int
    user: object


class VisitQueue:
    """Gives each process to one visit at a time, the earliest first, for `time_slice` seconds."""

    def __init__(self, places: Callable[[Visit], list[Place]], time_slice: float) -> None:
        self._places, self._time_slice, self._lock = places, time_slice, threading.Lock()
        self._waiting: dict[Visit, threading.Event] = {}
        self._running: dict[Visit, tuple[Place, float]] = {}

    def take(self, visit: Visit, heartbeat: Heartbeat) -> Place:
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

    def leave(self, visit: Visit) -> bool:
        """Leave the queue. Returns whether the visit had been given a process."""
        with self._lock:
            self._waiting.pop(visit, None)
            held = self._running.pop(visit, None)
            self._call_next()
        return held is not None

    def _call_next(self) -> None:
        while self._waiting:
            visit, now = min(self._waiting), monotonic()
            began: dict[Place, list[float]] = {place: [] for place in self._places(visit)}
            for other, (place, since) in self._running.items():
                if other.user != visit.user:  # a user's earlier run is on its way out
                    began.get(place, []).append(since)
            free = [
                key for key in began if max(began[key], default=-math.inf) + self._time_slice <= now
            ]
            if not free:
                return
            self._running[visit] = min(free, key=lambda place: len(began[place])), now
            self._waiting.pop(visit).set()


class Scheduler:
    def __init__(self, workers: int) -> None:
        self._unstarted = workers
        self._first_user: object = None
        self._workers: list[Worker] = []
        self._visits: set[Visit] = set()
        self._arrivals = itertools.count()
        self._lock, self._thread = threading.Lock(), threading.local()
        self._scripts = VisitQueue(lambda visit: [None], SCRIPT_SLICE)
        self._jobs = VisitQueue(self._processes, JOB_SLICE)

    def _processes(self, visit: Visit) -> list[Place]:
        """The processes that may serve a visit. A lone user stays in the server's own."""
        with self._lock:
            alone = all(other.user == visit.user for other in self._visits)
        return [worker for worker in self._workers if worker.ready and not alone] or [None]

    def _arrive(self, user: object) -> Visit:
        """Register a visit. The workers start when a second user arrives."""
        with self._lock:
            self._visits.add(visit := Visit(next(self._arrivals), user))
            self._first_user = self._first_user or user
            while self._unstarted and user != self._first_user:
                self._unstarted -= 1
                with suppress(OSError):  # a host that allows no processes is merely slower
                    self._workers.append(Worker())
        return visit

    @contextmanager
    def visit(self, user: object, heartbeat: Heartbeat) -> Iterator[None]:
        """A context for one run of a page, which first waits for the server's interpreter."""
        self._thread.visit = visit = self._arrive(user)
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
        visit = getattr(self._thread, "visit", None)
        return self._jobs.take(visit, heartbeat) if visit else None

    def release(self) -> None:
        """Free this visit's process, since the visit is only waiting for another user's job."""
        if visit := getattr(self._thread, "visit", None):
            self._jobs.leave(visit)


scheduler = Scheduler(min(cores(), _MOST_WORKERS) if cores() > 1 else 0)

"""Whose page is worked on next, and in which process.

Thirty pages that share the cores evenly all finish last. Served in order of arrival, half finish
in half that time. So a visit stands in two lines: one for the server's interpreter, to run its
page's script, and one for a process in which to run its jobs. A long turn holds up neither.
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
SCRIPT_TURN, JOB_TURN = 0.25, 1.5
_MOST_WORKERS = 4  # each takes some 150 MB, and the server's own process cannot feed more

Place = Worker | None  # none: the server's own process
Beat = Callable[[], object]  # called now and then during a wait, which it ends by raising


class Visit(NamedTuple):
    """One run of one page."""

    arrival: int
    user: object


class VisitQueue:
    """Gives each place to one visit at a time, the earliest first, for `turn` seconds."""

    def __init__(self, places: Callable[[Visit], list[Place]], turn: float) -> None:
        self._places, self._turn, self._lock = places, turn, threading.Lock()
        self._waiting: dict[Visit, threading.Event] = {}
        self._seated: dict[Visit, tuple[Place, float]] = {}

    def take(self, visit: Visit, beat: Beat) -> Place:
        with self._lock:
            if visit not in self._seated:
                self._waiting[visit] = threading.Event()
        while True:
            with self._lock:
                self._call_next()
                if visit in self._seated:
                    return self._seated[visit][0]
                called = self._waiting[visit]
            if not called.wait(BEAT):
                beat()

    def leave(self, visit: Visit) -> bool:
        """Whether it had a place."""
        with self._lock:
            self._waiting.pop(visit, None)
            seat = self._seated.pop(visit, None)
            self._call_next()
        return seat is not None

    def _call_next(self) -> None:
        while self._waiting:
            visit, now = min(self._waiting), monotonic()
            began: dict[Place, list[float]] = {place: [] for place in self._places(visit)}
            for other, (place, since) in self._seated.items():
                if other.user != visit.user:  # a user's earlier run is on its way out
                    began.get(place, []).append(since)
            free = [key for key in began if max(began[key], default=-math.inf) + self._turn <= now]
            if not free:
                return
            self._seated[visit] = min(free, key=lambda place: len(began[place])), now
            self._waiting.pop(visit).set()


class Scheduler:
    def __init__(self, workers: int) -> None:
        self._unstarted = workers
        self._first_user: object = None
        self._workers: list[Worker] = []
        self._visits: set[Visit] = set()
        self._arrivals = itertools.count()
        self._lock, self._thread = threading.Lock(), threading.local()
        self._scripts = VisitQueue(lambda visit: [None], SCRIPT_TURN)
        self._jobs = VisitQueue(self._processes, JOB_TURN)

    def _processes(self, visit: Visit) -> list[Place]:
        """A user alone stays here, where the pilots and solutions of their last page are kept."""
        with self._lock:
            alone = all(other.user == visit.user for other in self._visits)
        return [worker for worker in self._workers if worker.ready and not alone] or [None]

    def _arrive(self, user: object) -> Visit:
        """Workers start with the second user, since one alone needs none."""
        with self._lock:
            self._visits.add(visit := Visit(next(self._arrivals), user))
            self._first_user = self._first_user or user
            while self._unstarted and user != self._first_user:
                self._unstarted -= 1
                with suppress(OSError):  # a host that allows no processes is merely slower
                    self._workers.append(Worker())
        return visit

    @contextmanager
    def visit(self, user: object, beat: Beat) -> Iterator[None]:
        """Around a page's run."""
        self._thread.visit = visit = self._arrive(user)
        try:
            self._scripts.take(visit, beat)
            yield
        finally:
            self._thread.visit = None
            with self._lock:
                self._visits.remove(visit)
            self._jobs.leave(visit)
            self._scripts.leave(visit)

    @contextmanager
    def aside(self, beat: Beat) -> Iterator[None]:
        """Let other scripts run while this thread waits for a job."""
        visit = getattr(self._thread, "visit", None)
        had_turn = visit and self._scripts.leave(visit)
        yield
        if visit and had_turn:
            self._scripts.take(visit, beat)

    def take(self, beat: Beat) -> Place:
        """The process for this visit's jobs. It keeps it, for one job builds on another's."""
        visit = getattr(self._thread, "visit", None)
        return self._jobs.take(visit, beat) if visit else None

    def give_up(self) -> None:
        """Let the next visit have that process, since this one only waits for another's job."""
        if visit := getattr(self._thread, "visit", None):
            self._jobs.leave(visit)


turns = Scheduler(min(cores(), _MOST_WORKERS) if cores() > 1 else 0)

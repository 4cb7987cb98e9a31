"""Whose page is worked on next, and in which process.

Thirty pages that share the cores evenly all finish last. Served in order of arrival, half finish
in half that time. So each process takes one visit at a time, but a long run holds nobody up.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic

from barrierlab.runner.batches import cores
from barrierlab.ui.worker import Worker
from barrierlab.work import BEAT

# Seconds for which a visit has its process to itself: longer than an ordinary page takes.
TURN = 1.5
_MOST_WORKERS = 4  # each takes some 150 MB, and the server's own process cannot feed more


@dataclass(eq=False)
class _Visit:
    """One run of one page."""

    user: object
    waiting: bool = False
    seated_at: float | None = None
    worker: Worker | None = None  # none: the server's own process


class Turns:
    def __init__(self, workers: int) -> None:
        self._unstarted = workers
        self.workers: list[Worker] = []
        self._visits: list[_Visit] = []  # in order of arrival
        self._first_user: object = None
        self._changed, self._thread = threading.Condition(), threading.local()

    @contextmanager
    def visit(self, user: object) -> Iterator[None]:
        """Around a page's run. Workers start with the second user: one alone needs none."""
        self._thread.visit = visit = _Visit(user)
        with self._changed:
            self._visits.append(visit)
            self._first_user = self._first_user or user
            while self._unstarted and user != self._first_user:
                self._unstarted -= 1
                with suppress(OSError):  # a host that allows no processes is merely slower
                    self.workers.append(Worker())
        try:
            yield
        finally:
            self._thread.visit = None
            with self._changed:
                self._visits.remove(visit)
                self._changed.notify_all()

    def take(self, beat: Callable[[], object]) -> Worker | None:
        """Wait for this thread's turn, calling `beat` meanwhile. None: work in this process."""
        visit: _Visit | None = getattr(self._thread, "visit", None)
        while visit and visit.seated_at is None:
            with self._changed:
                visit.waiting = True
                if self._changed.wait_for(lambda: self._seat(visit), BEAT):
                    self._changed.notify_all()
                    break
            beat()
        return visit.worker if visit else None

    def give_up(self) -> None:
        """Let the next visit in, since this one has only to wait for another's result."""
        if visit := getattr(self._thread, "visit", None):
            with self._changed:
                visit.seated_at = visit.worker = None
                self._changed.notify_all()

    def _seat(self, visit: _Visit) -> bool:
        if next(other for other in self._visits if other.waiting) is not visit:
            return False
        # A user alone stays here, where the pilots and solutions of their last page are kept.
        alone = all(other.user == visit.user for other in self._visits)
        places = [*(worker for worker in self.workers if worker.ready and not alone), None]
        seated: dict[Worker | None, list[float]] = {place: [] for place in places}
        for other in self._visits:
            # A user's earlier run is on its way out.
            if other.seated_at is not None and other.user != visit.user:
                seated.get(other.worker, []).append(other.seated_at)
        now = monotonic()
        free = [place for place in places if max(seated[place], default=-math.inf) + TURN <= now]
        if free:
            visit.worker = min(free, key=lambda place: len(seated[place]))
            visit.waiting, visit.seated_at = False, now
        return bool(free)


turns = Turns(min(cores() - 1, _MOST_WORKERS))

"""Long loops stay in touch: each calls `checkpoint`, where a run can report, or be stopped.

Who listens is a matter of the thread, so a solver or a sampler needs no argument for it.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

BEAT = 0.2  # seconds between reports: at once to the eye, and too seldom to cost anything

Listener = Callable[[float], object]


class _Thread(threading.local):
    """Each thread's own listeners."""

    listeners: tuple[Listener, ...] = ()


_thread = _Thread()


def checkpoint(work: float = 0) -> None:
    """Call it about every 50 ms, with the steps or points done since the last call."""
    for listener in _thread.listeners:
        listener(work)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hand the work of every checkpoint on this thread to `listener`, which may raise."""
    outer = _thread.listeners
    _thread.listeners = (*outer, listener)
    try:
        yield
    finally:
        _thread.listeners = outer


@contextmanager
def heartbeat(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once a beat while this thread is at work. Raising from it stops the work."""
    due = monotonic() + BEAT

    def on_the_beat(work: float) -> None:
        nonlocal due
        if monotonic() >= due:
            due = monotonic() + BEAT
            callback()

    with listening(on_the_beat):
        yield

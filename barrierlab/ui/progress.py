"""Showing a long run as it goes, and stopping it.

A browser draws a newly loaded widget or chart only in a lull: any change to the page makes it begin
again. Frequent changes would keep every control a grey box for as long as the run lasts. So the
pauses between redraws grow until even a slow machine catches up, and the check for a stop sends
nothing. Streamlit's running icon changes five times a second, so a still line takes its place.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any

import streamlit as st

from barrierlab.text import duration
from barrierlab.ui.state import state

_FIRST_TABLE, _FIRST_BAR = 0.3, 0.5  # seconds; a quicker run shows only its result
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0
_BUSY_LINE = """<style>
.stApp[data-test-script-state="running"]::after {
  content: ""; position: fixed; inset: 0 0 auto; height: 3px; z-index: 1000000;
  background: #1F83D0; animation: busy 0.3s 0.5s both;
}
@keyframes busy { from { opacity: 0 } }
</style>"""


def busy_line() -> None:
    """A line along the top of the window while the page is at work."""
    st.html(_BUSY_LINE)


def _give_way() -> None:
    """Streamlit raises at any read of its state if a control has changed or the tab has closed."""
    state()


class ProgressView:
    """A bar in `slot`, and the table so far handed to `draw`, both on one beat."""

    def __init__(self, slot: Any, draw: Callable[[Any], object] | None = None) -> None:
        self._slot, self._draw, self._began = slot, draw, monotonic()
        self._share: float | None = None
        self._table: Any = None
        self._due, self._has_table = _FIRST_BAR, False

    def report(self, done: int, total: int) -> None:
        self._share = min(done / total, 1.0)
        self._beat()

    def partial(self, table: Any) -> None:
        if not self._has_table:  # the first figure does not wait for the beat
            self._due, self._has_table = _FIRST_TABLE, True
        self._table = table
        self._beat()

    def _beat(self) -> None:
        _give_way()
        elapsed = monotonic() - self._began
        if elapsed < self._due:
            return
        if (share := self._share) is not None and elapsed >= _FIRST_BAR:
            left = (
                f": about {duration(max(elapsed * (1 - share) / share, 1))} left" if share else ""
            )
            self._slot.progress(share, f"Simulating{left}. Change any control to stop.")
        if self._draw and self._table is not None:
            self._draw(self._table)
            self._table = None
        pause = min(max(elapsed / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        self._due = monotonic() - self._began + pause

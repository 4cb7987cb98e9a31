"""Showing a long run as it goes, and stopping it.

A browser draws a newly loaded widget or chart only in a lull: any change to the page makes it begin
again. Frequent changes would keep every control a grey box for as long as the run lasts. So the
pauses between redraws grow until even a slow machine catches up, and the check for a stop sends
nothing. Streamlit's running icon changes five times a second, so a still line takes its place.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any

from barrierlab.text import duration
from barrierlab.ui.hidden import RUNNING, add_style, raise_if_superseded

_FIRST_TABLE, _FIRST_BAR = 0.3, 0.5  # seconds; a quicker run shows only its result
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0
_BUSY_LINE = f"""
{RUNNING}::after {{
  content: ""; position: fixed; inset: 0 0 auto; height: 3px; z-index: 1000000;
  background: #1F83D0; animation: busy 0.3s 0.5s both;
}}
@keyframes busy {{ from {{ opacity: 0 }} }}
"""


def busy_line() -> None:
    """A line along the top of the window while the page is at work."""
    add_style(_BUSY_LINE)


def show_line(slot: Any, place: int) -> None:
    """Say where the user stands in the line for the server; with 0, take that away."""
    if place:
        slot.info(f"The server is busy. You are number {place} in line, and need do nothing.")
    else:
        slot.empty()


class SilentListener:
    """Shows nothing of a job, but stops it when its page is no longer wanted."""

    def report(self, done: float, total: float) -> None:
        raise_if_superseded()

    def partial(self, table: Any) -> None:
        raise_if_superseded()

    def heartbeat(self) -> None:
        raise_if_superseded()


class ProgressView:
    """A job listener that draws a progress bar in `slot`, and partial tables with `draw`."""

    def __init__(self, slot: Any, draw: Callable[[Any], object] | None = None) -> None:
        self._slot, self._draw, self._began = slot, draw, monotonic()
        self._share: float | None = None
        self._table: Any = None
        self._due, self._has_table, self._has_bar = _FIRST_BAR, False, False
        self._first_report = (0.0, 0.0)  # its time and share

    def report(self, done: float, total: float) -> None:
        share = min(done / total, 1.0)
        # One who joins a run halfway, or takes it over, must time it from there.
        if self._share is None or share < self._share:
            self._first_report = monotonic(), share
        self._share = share
        self.heartbeat()

    def partial(self, table: Any) -> None:
        if not self._has_table:  # the first figure is drawn sooner than later ones
            self._due, self._has_table = _FIRST_TABLE, True
        self._table = table
        self.heartbeat()

    def clear(self) -> None:
        """Remove the bar, if one was drawn."""
        if self._has_bar:
            self._slot.empty()

    def _time_left(self, share: float) -> str:
        """The time left at the pace so far, in words; empty until there is a pace."""
        since, first = self._first_report
        if share <= first:
            return ""
        seconds = (monotonic() - since) * (1 - share) / (share - first)
        return f": about {duration(max(seconds, 1))} left"

    def heartbeat(self) -> None:
        raise_if_superseded()
        elapsed = monotonic() - self._began
        if elapsed < self._due:
            return
        if (share := self._share) is not None and elapsed >= _FIRST_BAR:
            text = f"Simulating{self._time_left(share)}. Change any control to stop."
            self._slot.progress(share, text)
            self._has_bar = True
        if self._draw and self._table is not None:
            self._draw(self._table)
            self._table = None
        pause = min(max(elapsed / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        self._due = monotonic() - self._began + pause

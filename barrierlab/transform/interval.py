"""A time interval of the transformed problem, and the events at its monitoring dates and end."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Mask, Real
from barrierlab.stepping.schedule import Levels
from barrierlab.transform.boundary import Boundaries


class Dividend(NamedTuple):
    """A drop of x by `amount`, to no less than `floor`.

    Where zero is infinitely far in the unit coordinate, a path that the drop empties has left that
    coordinate for good: it stays at zero, and a lower barrier finds it there at `hit_at_zero`.
    """

    amount: float
    floor: float
    least: float  # the least x that is carried on: the floor, or a stand-in for zero
    empties: float = -math.inf  # the level at or under which a path is emptied
    hit_at_zero: float = math.inf  # a time; infinite if zero is never a hit from now on


@dataclass(frozen=True, eq=False)
class Event:
    """What happens to a path at one instant: a test against `levels`, then `carry`.

    The levels are those of a monitoring date, or of a continuously monitored barrier that steps
    inward at this instant, and are infinite where there is nothing to test. A dividend is paid
    before the test, so they are raised by its amount.
    """

    clock: float  # on its interval's clock
    time: float  # in the problem's own time
    levels: Levels  # in its interval's coordinate
    coordinates: tuple[Lamperti, Lamperti] | None = None  # before and after, if the path is moved
    dividend: Dividend | None = None

    def hits(self, y: Array) -> Mask:
        """Which paths are on or past a level."""
        return np.asarray((y <= self.levels[0]) | (y >= self.levels[1]))

    def after_dividend(self, x: Array) -> Array:
        """What is left of x, in the user's units."""
        paid = self.dividend
        return np.asarray(np.maximum(x - paid.amount, paid.floor)) if paid else x

    def carry(self, y: Array) -> Array:
        """The paths' positions just after the event, in the coordinate that then applies."""
        if self.coordinates is None:
            return y
        before, after = self.coordinates
        x = before.from_unit(y)
        if self.dividend:
            x = np.maximum(x - self.dividend.amount, self.dividend.least)
        return np.asarray(after.to_unit(x))


@dataclass(frozen=True, eq=False)
class TimeInterval:
    """An interval on which the path has unit noise, a smooth drift and fixed boundaries.

    `unit` gives the coordinate, the drift and the interval's clock, which starts at zero.
    """

    unit: Lamperti
    boundaries: Boundaries
    events: tuple[Event, ...]  # in time order; the last is the interval's end
    start: float = 0.0  # in the problem's own time
    least_steps: int = 1  # that a pilot run must take over the interval to see each of its pulses

    @property
    def end(self) -> Event:
        return self.events[-1]

    @property
    def length(self) -> float:
        """The duration on the interval's own clock."""
        return self.end.clock

    @cached_property
    def stops(self) -> Array:
        """The clock of each event."""
        return np.array([event.clock for event in self.events])

    @cached_property
    def times(self) -> Array:
        """The time of each event, in the problem's own time."""
        return np.array([event.time for event in self.events])

    @cached_property
    def levels_by_date(self) -> Array:
        """The lower and upper level of each event, with shape (events, 2)."""
        return np.array([event.levels for event in self.events])

    @cached_property
    def has_date_levels(self) -> bool:
        """Whether any event tests the path against a level."""
        return bool(np.isfinite(self.levels_by_date).any())

    def stopped(self, stop: Real, y: Array) -> Mask:
        """`Event.hits` for paths at different events: `stop` has the index of each one's event."""
        return np.asarray((y <= self.levels_by_date[stop, 0]) | (y >= self.levels_by_date[stop, 1]))

    def position(self, clock: Real, y: Array) -> Array:
        """The value of x, in the user's units, that y stands for at this clock."""
        return np.asarray(self.unit.at(clock).from_unit(y))

    def end_value(self, y: Array) -> Array:
        """The value of x after the last event, of paths that arrive there at y."""
        return self.end.after_dividend(self.position(self.length, y))

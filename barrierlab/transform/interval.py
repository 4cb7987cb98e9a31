"""A stretch of time over which the path is unit noise with a smooth drift, between still walls.

The unbiased methods know nothing else of a problem's barriers. One that does not depend on time is
a single leg.
"""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.problem.lamperti.forms import Lamperti
from barrierlab.problem.time.schedule import Levels


@dataclass(frozen=True, eq=False)
class TimeInterval:
    """Levels are in the coordinate of `unit`, and `stops` on its clock, which starts at zero."""

    unit: Lamperti
    boundaries: Levels  # watched all along
    stops: Array  # where the path is checked; the last is the leg's end
    levels_by_date: Array  # a row for each stop: the levels that it is checked against
    times: Array  # of the stops, in the problem's own time
    start: float = 0.0  # in that time
    least_steps: int = 1  # that a pilot run must take over it, to see each of its pulses

    @property
    def length(self) -> float:
        return float(self.stops[-1])

    @property
    def has_date_levels(self) -> bool:
        return bool(np.isfinite(self.levels_by_date).any())

    def date_levels(self, stop: int) -> Levels:
        return float(self.levels_by_date[stop, 0]), float(self.levels_by_date[stop, 1])

    def stopped(self, stop: Real, y: Array) -> Mask:
        """Which paths are on or past the gate of their stop."""
        return np.asarray((y <= self.levels_by_date[stop, 0]) | (y >= self.levels_by_date[stop, 1]))

    def position(self, clock: Real, y: Array) -> Array:
        """In the user's units."""
        return np.asarray(self.unit.at(clock).from_unit(y))


def carry(before: TimeInterval, after: TimeInterval, y: Array) -> Array:
    """From the end of one leg to the start of the next."""
    return np.asarray(after.unit.at(0.0).to_unit(before.position(before.length, y)))


def notes_on(unit: Lamperti) -> tuple[str, ...]:
    if unit.time_dependent:
        return (
            "The change of variables that holds the barriers and the noise still, and any bounds "
            "that the method needs, were found numerically, to about 1e-8. Its tables end where a "
            "path gets with a chance below 1e-15.",
        )
    if unit.numerical:
        return (
            "The rescaling to unit noise, and any bounds that the method needs, were found "
            "numerically, to about 1e-10.",
        )
    return ()


def smooth_unit(problem: Problem) -> Lamperti:
    """The model's unit form, if phi exists there."""
    unit = problem.unit
    if unit.rough_at is not None:
        raise NotApplicable(
            f"It needs a continuous drift and a smooth diffusion, and the formulas break at x = "
            f"{round(unit.rough_at, 8) + 0.0:.6g}. Use euler-bridge, or euler with dates."
        )
    return unit

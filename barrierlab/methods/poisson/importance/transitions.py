"""One time step of a path, and the part of its transition density that its two ends fix.

With the Gaussian density n, the potential A and a Brownian bridge B from x to y,

    p(x, y) = n(y - x; dt) exp(A(y) - A(x)) E[exp(-∫phi(B)); no hit].

Here phi is replaced by its linear interpolant in time; `weights.py` corrects for the remainder.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from barrierlab.arrays import Array, Real
from barrierlab.stepping.grid import OPEN, Levels
from barrierlab.transform import UNBOUNDED, Boundaries, Event, TimeInterval, TransformedProblem

POINTS_PER_STEP = 0.5  # Poisson points: one costs about two steps, and buys about as much
_LOOSE_BOUNDS = 0.15  # of phi: its bounds hold on whole cells, so overshoot where it is steep
_MOST_GROWTH = 3.0  # alpha's slope × dt, past which a linearised drift says nothing


@dataclass(frozen=True)
class Transition:
    """One step within a time interval. `dt` may have an entry for each path.

    A path with no hit stays between the `killing` boundaries, and ends inside `date_levels`.
    """

    interval: TimeInterval
    clock: float  # at its start
    dt: Real
    killing: Boundaries
    date_levels: Levels
    free: Boundaries  # what every path keeps to, hit or not
    entry: Event | None = None  # the previous interval's end, for the first step after it

    @property
    def unhit(self) -> Levels:
        """Where a path with no hit can end."""
        lower, upper = self.killing.levels
        return max(lower, self.date_levels[0]), min(upper, self.date_levels[1])

    def entered(self, y: Array) -> Array:
        return self.entry.carry(y) if self.entry else y

    def phi(self, y: Array, share: Real) -> Array:
        """At this share of the way through the step."""
        return np.asarray(self.interval.unit.at(self.clock + share * self.dt).phi(y))

    def potential(self, y: Array, share: float) -> Real:
        """Zero for a constant drift, which `log_bridge` takes in with no cancellation."""
        unit = self.interval.unit
        return unit.at(self.clock + share * self.dt).potential(y) if unit.constant is None else 0.0

    def log_bridge(self, start: Array, end: Array, start_phi: Real, end_phi: Real) -> Array:
        """The log density of the step, less its potentials, were phi a straight line in time."""
        drift, spread = self.interval.unit.constant, np.log(2 * math.pi * self.dt) / 2
        if drift is not None:
            return np.asarray(-((end - start - drift * self.dt) ** 2) / (2 * self.dt) - spread)
        cost = (end - start) ** 2 / (2 * self.dt) + self.dt / 2 * (start_phi + end_phi)
        return np.asarray(-cost - spread)

    def linearised(self, start: Array) -> tuple[Array, Array]:
        """The mean and variance of the end, were the drift linear about the start."""
        unit = self.interval.unit.at(self.clock + self.dt / 2)
        growth = np.minimum(unit.slope(start) * self.dt, _MOST_GROWTH)
        return start + unit.alpha(start) * self.dt * exprel(growth), self.dt * exprel(2 * growth)

    def remainder_variance(self, start: Array, span: Levels) -> Array:
        """Roughly, the log of the factor by which the Poisson product raises a second moment.

        That is ∫(phi - its linear interpolant)²/intensity, for a path that follows the drift from
        this start within the span: phi's curvature along the way, and its slope times the noise.
        A typed phi may also have a peak between the places sampled, which its bounds show.
        """
        end = np.clip(self.linearised(start)[0], *span)
        middle, reach = (start + end) / 2, math.sqrt(self.dt) / 2
        bulge = self.phi(middle, 0.5) - (self.phi(start, 0) + self.phi(end, 1)) / 2
        low, high = np.clip(middle - reach, *span), np.clip(middle + reach, *span)
        slope = (self.phi(high, 0.5) - self.phi(low, 0.5)) / (high - low)
        squares = 8 / 15 * bulge**2 + slope**2 * self.dt / 6
        if (unit := self.interval.unit).numerical and not unit.time_dependent:
            places = np.clip(middle + reach * np.array([[-2], [-1], [0], [1], [2]]), *span)
            seen, (least, most) = unit.phi(places), unit.extent("phi", places[0], places[-1])
            peak = np.maximum(most - seen.max(axis=0), seen.min(axis=0) - least)
            squares += np.maximum(peak - _LOOSE_BOUNDS * np.abs(seen).max(axis=0), 0) ** 2
        return np.asarray(squares * self.dt**2 / POINTS_PER_STEP)

    def passes_date(self, end: Array) -> Real:
        lower, upper = self.date_levels
        return 1.0 if self.date_levels == OPEN else (lower < end) & (end < upper)

    def stays(self, start: Array, end: Array) -> Array:
        """The chance of no hit, for a Brownian bridge."""
        return np.asarray(self.killing.survival(start, end, self.dt) * self.passes_date(end))

    def lasts(self, start: Array, end: Array) -> Array:
        """The chance of keeping above the floor."""
        return self.free.survival(start, end, self.dt)

    def hits(self, start: Array, end: Array) -> Array:
        """The chance of keeping above the floor, but not clear of the barriers."""
        if self.free != UNBOUNDED:
            return np.asarray(np.maximum(self.lasts(start, end) - self.stays(start, end), 0))
        return np.where(self.passes_date(end), self.killing.hit_chance(start, end, self.dt), 1.0)


def steps_of(transformed: TransformedProblem, longest: list[float]) -> list[Transition]:
    """Equal steps between events, none longer than their time interval's entry of `longest`."""
    steps, entry, free = [], None, transformed.free
    for interval, most in zip(transformed.intervals, longest, strict=True):
        killing = transformed.killing(interval)
        for first, event in zip([0.0, *interval.stops], interval.events, strict=False):
            count = max(math.ceil((event.clock - first) / most - 1e-9), 1)
            dt = float(event.clock - first) / count
            for number in range(count):
                levels = event.levels if number == count - 1 else OPEN
                steps.append(
                    Transition(interval, first + number * dt, dt, killing, levels, free, entry)
                )
                entry = None
        entry = interval.end
    return steps

"""The Girsanov step, which every weighted estimator but Chen and Huang's own is built from.

With the Gaussian density n, the potential A and a Brownian bridge B from x to y, the density of a
step of length dt that has no hit is

    p(x, y) = n(y - x; dt) exp(A(y) - A(x)) E[exp(-∫phi(B)); B has no hit].

The chord of phi, its linear interpolant in time, is integrated exactly. For the remainder r, and
Poisson times t_i of intensity Λ, exp(-∫r) is the mean of the Poisson product ∏(1 - r(t_i)/Λ)
(Wagner, 1988; Beskos, Papaspiliopoulos, Roberts and Fearnhead, 2006). Given the path, that product
multiplies the second moment by exp(∫r²/Λ).

An estimator proposes the ends as it likes, and divides this estimate of p by their density.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from barrierlab.arrays import Array, Real
from barrierlab.methods.poisson.points import BridgePoints
from barrierlab.stepping.schedule import OPEN, Levels
from barrierlab.transform import UNBOUNDED, Boundaries, Event, TimeInterval, TransformedProblem
from barrierlab.transform.interval import Dividend

POINTS_PER_STEP = 0.5  # Poisson points: one costs about two steps, and buys about as much
STEPS_A_CROSSING = 2  # in the time that noise takes to cross a corridor, so that some survive
_LOOSE_BOUNDS = 0.15  # of phi: its bounds hold on whole cells, so overshoot where it is steep
_MOST_GROWTH = 3.0  # alpha's slope × dt, past which a linearised drift says nothing


@dataclass(frozen=True)
class GirsanovStep:
    """One step within a time interval. `clock` and `dt` may have an entry for each path."""

    interval: TimeInterval
    clock: Real  # at its start
    dt: Real
    killing: Boundaries  # what a path with no hit keeps to
    free: Boundaries  # what every path keeps to, hit or not
    entry: Event | None = None  # that moves the paths just before it
    date_levels: Levels = OPEN  # that a path with no hit ends between
    date: float = math.nan  # when it is tested against those, in the problem's own time
    dividend: Dividend | None = None  # paid at its end

    @property
    def unhit(self) -> Levels:
        """Where a path with no hit can end."""
        lower, upper = self.killing.levels
        return max(lower, self.date_levels[0]), min(upper, self.date_levels[1])

    def part(self, clock: Real, dt: Real) -> "GirsanovStep":
        """A step within this one, which has neither of the events at its ends."""
        return GirsanovStep(self.interval, clock, dt, self.killing, self.free)

    def cut(self, shares: Array) -> list["GirsanovStep"]:
        """The steps between these shares of it, which rise from 0 to 1."""
        parts = [
            self.part(self.clock + first * self.dt, (last - first) * self.dt)
            for first, last in pairwise(shares.tolist())
        ]
        parts[0] = replace(parts[0], entry=self.entry)
        last = parts[-1]
        parts[-1] = replace(self, clock=last.clock, dt=last.dt, entry=last.entry)
        return parts

    def entered(self, y: Array) -> Array:
        """Its starts, from the ends of the step before."""
        return self.entry.carry(y) if self.entry else y

    def phi(self, y: Array, share: Real) -> Array:
        """phi at this share of the way through the step."""
        return np.asarray(self.interval.unit.at(self.clock + share * self.dt).phi(y))

    def potential(self, y: Array, share: float) -> Real:
        """A at this share; zero for a constant drift, which `log_bridge` takes in whole."""
        unit = self.interval.unit
        return unit.at(self.clock + share * self.dt).potential(y) if unit.constant is None else 0.0

    def log_bridge(self, start: Array, end: Array, start_phi: Real, end_phi: Real) -> Array:
        """log n(end - start) less the integral of phi's chord: the potentials are left to add."""
        drift, log_scale = self.interval.unit.constant, np.log(2 * math.pi * self.dt) / 2
        if drift is not None:
            return np.asarray(-((end - start - drift * self.dt) ** 2) / (2 * self.dt) - log_scale)
        action = (end - start) ** 2 / (2 * self.dt) + self.dt / 2 * (start_phi + end_phi)
        return np.asarray(-action - log_scale)

    def poisson_excess(
        self, points: BridgePoints, y: Array, phis: tuple[Array, Array], added: Real = 0.0
    ) -> Array:
        """The Poisson product less 1, for each of `points.paths`.

        `y` has the path's values at the points, `phis` has phi at the step's two ends, and `added`
        is any further term of the integrand at the points.
        """
        unit, dt = self.interval.unit, points.at_points(self.dt)
        if unit.time_dependent:
            unit = unit.at(points.at_points(self.clock) + points.share * dt)
        first, last = map(points.at_points, phis)
        remainder = unit.phi(y) + added - (first + (last - first) * points.share)
        return points.product(1 - remainder * dt / points.mean) - 1

    def survival_given(
        self, points: BridgePoints, path: tuple[Array, Array, Array], boundaries: Boundaries
    ) -> Real:
        """The chance of keeping between the boundaries, given the start, the points and the end.

        A weight is the whole bridge's chance plus this times `poisson_excess`. Its mean is that of
        this times the Poisson product, but the points add no noise through the barrier itself.
        """
        if boundaries.levels == OPEN:
            return 1.0
        return points.product(boundaries.survival(*points.ends(*path), points.lengths(self.dt)))

    def density(self, start: Array, end: Array, points: BridgePoints) -> tuple[Array, Array]:
        """The unbiased estimate of p(start, end), as a factor and an exponent."""
        if self.interval.unit.constant is not None:
            return self.survival(start, end), self.log_bridge(start, end, 0.0, 0.0)
        end = np.clip(end, *self.killing.levels)  # on a level its weight is zero
        phis = self.phi(start, 0), self.phi(end, 1)
        exponent = self.log_bridge(start, end, *phis)
        exponent += self.potential(end, 1) - self.potential(start, 0)
        y = np.clip(points.on_bridge(start, end, self.dt), *self.killing.levels)
        factor = self.killing.survival(start, end, self.dt)
        given = self.survival_given(points, (start, y, end), self.killing)
        factor[points.paths] += self.poisson_excess(points, y, phis) * given
        return factor * self.passes_date(end), exponent

    def linearised(self, start: Array) -> tuple[Array, Array]:
        """The mean end under the drift linearised at the start, and that drift's slope × dt."""
        alpha, slope = self.interval.unit.at(self.clock + self.dt / 2).alpha_and_slope(start)
        growth = np.minimum(slope * self.dt, _MOST_GROWTH)
        return start + alpha * self.dt * exprel(growth), growth

    def remainder_variance(self, start: Array, span: Levels) -> Array:
        """Roughly, the log of the factor by which the Poisson product raises a second moment.

        That is ∫r²/Λ, for a path that follows the drift from this start within the span. r has two
        parts: phi's curvature along the way, and its slope times the noise. A typed phi may also
        have a peak between the places sampled, which its bounds show.
        """
        end = np.clip(self.linearised(start)[0], *span)
        middle, reach = (start + end) / 2, np.sqrt(self.dt) / 2
        off_chord = self.phi(middle, 0.5) - (self.phi(start, 0) + self.phi(end, 1)) / 2
        low, high = np.clip(middle - reach, *span), np.clip(middle + reach, *span)
        slope = (self.phi(high, 0.5) - self.phi(low, 0.5)) / (high - low)
        mean_square = 8 / 15 * off_chord**2 + slope**2 * self.dt / 6
        if (unit := self.interval.unit).numerical and not unit.time_dependent:
            places = np.clip(middle + reach * np.array([[-2], [-1], [0], [1], [2]]), *span)
            seen, (least, most) = unit.phi(places), unit.extent("phi", places[0], places[-1])
            peak = np.maximum(most - seen.max(axis=0), seen.min(axis=0) - least)
            mean_square += np.maximum(peak - _LOOSE_BOUNDS * np.abs(seen).max(axis=0), 0) ** 2
        return np.asarray(mean_square * self.dt**2 / POINTS_PER_STEP)

    def passes_date(self, end: Array) -> Real:
        """Whether each end is between the date's levels."""
        lower, upper = self.date_levels
        return 1.0 if self.date_levels == OPEN else (lower < end) & (end < upper)

    def survival(self, start: Array, end: Array) -> Array:
        """The chance of no hit, for a Brownian bridge."""
        return np.asarray(self.killing.survival(start, end, self.dt) * self.passes_date(end))

    def floor_survival(self, start: Array, end: Array) -> Array:
        """The chance of keeping above the floor."""
        return self.free.survival(start, end, self.dt)

    def hit_chance(self, start: Array, end: Array) -> Array:
        """The chance of keeping above the floor, but not clear of the barriers."""
        if self.free != UNBOUNDED:
            return np.asarray(
                np.maximum(self.floor_survival(start, end) - self.survival(start, end), 0)
            )
        return np.where(self.passes_date(end), self.killing.hit_chance(start, end, self.dt), 1.0)


def stretches_of(transformed: TransformedProblem, free: bool = False) -> list[GirsanovStep]:
    """One step from each event to the next. If `free`, they ignore every barrier."""
    stretches, entry = [], None
    for interval in transformed.intervals:
        unbarred = transformed.free(interval)
        killing = unbarred if free else transformed.killing(interval)
        for clock, event in zip([0.0, *interval.stops.tolist()], interval.events, strict=False):
            (lower, upper), dividend = OPEN if free else event.levels, event.dividend
            if lower > upper:  # levels that have crossed share the paths between them
                lower = upper = (lower + upper) / 2
            if dividend and free:
                dividend = dividend._replace(hit_at_zero=math.inf)
            dt, levels = event.clock - clock, (lower, upper)
            stretches.append(
                GirsanovStep(
                    interval, clock, dt, killing, unbarred, entry, levels, event.time, dividend
                )
            )
            entry = event if event.coordinates else None
    return stretches


def equal_shares(stretch: GirsanovStep, longest: float) -> Array:
    """The shares that cut it into the fewest equal steps of at most this length."""
    return np.linspace(0, 1, max(math.ceil(stretch.dt / longest - 1e-9), 1) + 1)


def steps_of(stretches: Sequence[GirsanovStep], mesh: Sequence[Array]) -> list[GirsanovStep]:
    """All the steps, given the shares at which each stretch is cut."""
    pairs = zip(stretches, mesh, strict=True)
    return [step for stretch, shares in pairs for step in stretch.cut(shares)]

"""A step that ends at its first hit of a continuously monitored barrier.

From the distance d, Brownian motion first reaches a level at time t with the density
f(t) = d exp(-d²/2t) / sqrt(2πt³), and until then its distance is a three-dimensional Bessel bridge
(Williams). The diffusion's density is f(t) times the Girsanov weight of that path.

The time is proposed by drawing z = (d - νt)/√t from the normal law, above its value at the step's
end. This is Birnbaum and Saunders' law. It is close to the inverse Gaussian of a drift ν, and
unlike that it can be inverted, so the time is smooth in the problem's numbers. Against it, f is

    P(z is in range) × 2d/(d + νt) × exp(ν²t/2 - νd).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.brownian.crossing import bessel_survival
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.points import BridgePoints

_LEAST_TRAVEL = 0.01  # ν√dt, which keeps ν smooth where the drift passes through zero
_LEAST_DISTANCE = 1e-70  # its square is still a number


def normal_above(level: Real, u: Real) -> tuple[Array, Array]:
    """A standard normal draw above a level, by inversion, and the log chance of being there."""
    log_chance = special.log_ndtr(-level)
    return np.maximum(-special.ndtri_exp(log_chance + np.log(u)), level), log_chance


@dataclass(frozen=True)
class FirstPassage:
    """Hits within a step on one `side` (1 is the upper). `rate` will discount their time."""

    step: GirsanovStep
    side: int
    rate: float
    start: Array

    @cached_property
    def _end(self) -> Array:
        return np.full(self.start.size, self.step.killing.barriers[self.side > 0])

    @cached_property
    def _distance(self) -> Array:
        return np.asarray(np.maximum(self.side * (self._end - self.start), _LEAST_DISTANCE))

    @cached_property
    def _added(self) -> Real:
        """What ν² has beyond the drift's square."""
        step, unit = self.step, self.step.interval.unit
        pace = (unit.time(step.clock + step.dt) - unit.time(step.clock)) / step.dt
        return 2 * max(self.rate, 0) * pace + _LEAST_TRAVEL**2 / step.dt

    @cached_property
    def _speed(self) -> Array:
        """ν. A path that is conditioned to hit has the drift's size, whatever its direction."""
        midway = self.step.interval.unit.at(self.step.clock + self.step.dt / 2)
        square = (midway.alpha(self.start) ** 2 + midway.alpha(self._end) ** 2) / 2
        return np.asarray(np.sqrt(square + self._added))

    @cached_property
    def deviations(self) -> Array:
        """The least z of a hit within the step: how many standard deviations away the level is."""
        return np.asarray((self._distance - self._speed * self.step.dt) / np.sqrt(self.step.dt))

    def along_chord(self, u: Real) -> tuple[GirsanovStep, tuple[Array, Array], Array]:
        """The step cut at the hit, phi at its ends, and its log weight were phi its chord."""
        distance, speed, unit = self._distance, self._speed, self.step.interval.unit
        z, exponent = normal_above(self.deviations, u)
        wide = np.abs(z) + np.sqrt(z * z + 4 * speed * distance)
        time = np.where(z > 0, 2 * distance / wide, wide / (2 * speed)) ** 2
        step = self.step.part(self.step.clock, np.minimum(time, self.step.dt))
        phis = step.phi(self.start, 0), step.phi(self._end, 1)
        if unit.constant is not None:  # the same terms, with no cancellation under a strong drift
            toward = self.side * unit.constant
            slower = self._added / (speed + toward) if toward > 0 else speed - toward
            exponent += step.dt * self._added / 2 - slower * distance
        else:
            exponent += step.potential(self._end, 1) - step.potential(self.start, 0)
            exponent += step.dt * (speed * speed - phis[0] - phis[1]) / 2 - speed * distance
        return step, phis, exponent + np.log(2 * distance / (distance + speed * step.dt))

    def draw(self, u: Array, points: BridgePoints) -> tuple[Array, Array, Array]:
        """The weight as a factor and an exponent, and the hit's time in the problem's own units.

        `points` has three dimensions.
        """
        step, phis, exponent = self.along_chord(u)
        distance, width, factor = self._distance, step.killing.width, np.ones(u.size)
        if width < math.inf:  # the other level must not come first
            factor = bessel_survival(distance, 0.0, step.dt, width)
        if points.count:
            away, given = points.on_bessel_bridge(distance, step.dt), np.ones(1)
            if width < math.inf:
                pieces = *points.ends(distance, away, 0.0), points.lengths(step.dt)
                given = points.product(bessel_survival(*pieces, width))
            y = np.clip(self._end[0] - self.side * away, *step.killing.extent)
            factor[points.paths] += step.poisson_excess(points, y, phis) * given
        return factor, exponent, np.asarray(step.interval.unit.time(step.clock + step.dt))

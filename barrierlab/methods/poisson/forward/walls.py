"""Reflection of a Brownian step at a wall, by Skorokhod's map (Lépingle, 1995).

Above a wall at 0 the path is Y = W + K, where the push K is the greatest depth below the wall that
the free path W has reached. Each piece's minimum is drawn exactly. With c(s) the drift at the wall,
Itô's formula adds a factor to the Girsanov weight:

    exp(-∫c dK) = exp(-c(end) K(end) + ∫c'(s) K(s) ds).

The last integral joins phi in the Poisson product. A step must be so short that it cannot touch
both a wall and the opposite boundary.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.brownian.extremes import overshoot
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.methods.poisson.points import BridgePoints

_DIFFERENCE = 1e-4  # of a step: a central difference in time over it has eight digits


@dataclass(frozen=True)
class Wall:
    """A wall at `level` that pushes `inward`. `exponentials` give each piece's extreme."""

    step: GirsanovStep
    level: float
    inward: int
    points: BridgePoints
    exponentials: Array

    def pushes(self, start: Array, inner: Array, end: Array) -> tuple[Array, Array]:
        """The signed push up to each point and up to the end, from the free path's values there."""
        points = self.points
        first, last = (self.inward * (y - self.level) for y in points.ends(start, inner, end))
        depth = overshoot(last - first, points.lengths(self.step.dt), self.exponentials)
        depth -= np.minimum(first, last)
        pushed = np.zeros(start.size + points.count)  # at the starts, and then at the points
        for layer in points.layers:
            pushed[start.size :][layer] = np.maximum(pushed[points.origin[layer]], depth[layer])
        closing = slice(points.count, None)
        at_end = np.maximum(pushed[points.origin[closing]], depth[closing])
        return self.inward * pushed[start.size :], self.inward * at_end

    def drift(self, clock: Real) -> Real:
        """c, at one reading of the clock or at several."""
        return self.step.interval.unit.at(clock).alpha(np.full(np.shape(clock), self.level))

    def drift_change(self) -> Real:
        """c' at each of the points."""
        if not self.step.interval.unit.time_dependent:
            return 0.0
        dt = self.points.at_points(self.step.dt)
        clock, gap = (
            self.points.at_points(self.step.clock) + self.points.share * dt,
            _DIFFERENCE * dt,
        )
        return (self.drift(clock + gap) - self.drift(clock - gap)) / (2 * gap)

    def free_end_for(self, level: float, free_end: Real, start: Array) -> Real:
        """The free path's end at which the reflected one ends on `level`, on the same noise.

        It is `free_end` if there is then no push. Otherwise some piece has its extreme as far from
        the free end as the level is from the wall. With the free move w, that piece's ends are
        p - uw and q - vw from its extreme, and their product is its duration × exponential / 2.
        """
        distance, points, dt = self.inward * (level - self.level), self.points, self.step.dt
        if not 0 < distance < math.inf:
            return math.copysign(math.inf, self.inward * (distance or -1))
        u, v = points.ends(1.0, 1 - points.share, 0.0)
        spread = self.inward * np.sqrt(points.at_pieces(dt))
        p, q = (distance + spread * noise for noise in points.ends(0.0, points.noise[0], 0.0))
        product = points.lengths(dt) * self.exponentials / 2
        root = np.sqrt((p * v - q * u) ** 2 + 4 * u * v * product)
        move = self.inward * (free_end - start)
        np.fmin.at(move, points.owner, 2 * (p * q - product) / (p * v + q * u + root))
        return start + self.inward * move

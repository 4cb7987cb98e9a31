"""The Poisson points of one step, with the noise of a Brownian bridge at each.

They are drawn before the step's ends are known, as shares of its length on a standard bridge. The
same numbers therefore serve any ends, and so any nearby problem. The points cut each path's step
into *pieces*, on each of which it is a Brownian bridge again.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Index, Real, pick


@dataclass(frozen=True)
class BridgePoints:
    """The points of all paths in flat arrays: every path's first point, then its second, and so on.

    A piece ends at each point, in the same order, and then one at the end of each of `paths`.
    """

    mean: float  # of the number of points on a path
    paths: Index  # those that have pieces
    owner: Index  # of each piece, as a place in `paths`
    origin: Index  # of each piece, as a place in the paths' starts followed by the points
    share: Array  # of the step, at each point
    noise: Array  # standard bridges at each point, with a row for each dimension
    layers: tuple[slice, ...]  # the first points, the second points, and so on

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        size: int,
        mean: float,
        dimensions: int = 1,
        every: bool = False,
    ) -> "BridgePoints":
        """Points for `size` paths. With `every`, a path with no point has its one piece too."""
        share = rng.standard_exponential(size) / mean if mean else np.full(size, math.inf)
        paths = np.arange(size) if every else np.flatnonzero(share < 1)
        everyone = owner = np.arange(paths.size)
        share, earlier, noise = share.take(paths), 0.0 * owner, np.zeros((dimensions, owner.size))
        latest, count, columns, layers = everyone.copy(), 0, [], []
        while True:
            kept = np.flatnonzero(share < 1)
            owner, share, earlier = owner.take(kept), share.take(kept), earlier.take(kept)
            shrink = (1 - share) / (1 - earlier)
            noise = noise.take(kept, axis=1) * shrink
            noise += np.sqrt((share - earlier) * shrink) * rng.standard_normal(noise.shape)
            columns.append((owner, latest.take(owner), share, noise))
            if not kept.size:
                break
            layers.append(slice(count, count := count + kept.size))
            latest[owner] = paths.size + np.arange(count - kept.size, count)
            share, earlier = share + rng.standard_exponential(kept.size) / mean, share
        owners, origins, shares, noises = zip(*columns, strict=True)
        owner, origin = np.concatenate([*owners, everyone]), np.concatenate([*origins, latest])
        share, noise = np.concatenate(shares), np.concatenate(noises, axis=1)
        return cls(mean, paths, owner, origin, share, noise, tuple(layers))

    @property
    def count(self) -> int:
        """The number of points."""
        return self.share.size

    def at_points(self, values: Real) -> Real:
        """A value of each path, repeated for each of its points."""
        return pick(pick(values, self.paths), self.owner[: self.count])

    def at_pieces(self, values: Real) -> Real:
        """A value of each path, repeated for each of its pieces."""
        return pick(pick(values, self.paths), self.owner)

    def on_bridge(self, start: Array, end: Array, dt: Real) -> Array:
        """The values at the points, of Brownian bridges with these ends and this duration."""
        first, spread = self.at_points(start), np.sqrt(self.at_points(dt))
        return np.asarray(
            first + self.share * (self.at_points(end) - first) + spread * self.noise[0]
        )

    def on_bessel_bridge(self, distance: Array, dt: Real) -> Array:
        """The same for Bessel bridges down to zero: lengths of bridges in three dimensions."""
        place = np.sqrt(self.at_points(dt)) * self.noise
        place[0] += (1 - self.share) * self.at_points(distance)
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", place, place)))

    def ends(self, start: Real, points: Array, end: Real) -> tuple[Array, Array]:
        """A quantity at both ends of each piece, from its values on the paths and at the points."""
        first, last = (np.broadcast_to(pick(y, self.paths), self.paths.size) for y in (start, end))
        return np.concatenate([first, points]).take(self.origin), np.concatenate([points, last])

    def lengths(self, dt: Real) -> Array:
        """The duration of each piece."""
        first, last = self.ends(0.0, self.share, 1.0)
        return np.asarray((last - first) * self.at_pieces(dt))

    def product(self, factors: Array) -> Array:
        """For each of `paths`, the product of a factor at each of its points, or on each piece."""
        product = np.ones(self.paths.size)
        np.multiply.at(product, self.owner[: factors.size], factors)
        return product

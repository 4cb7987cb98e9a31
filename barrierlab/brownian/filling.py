"""New points on Brownian and Bessel bridges.

Seen from its maximum, a Brownian path is two back-to-back meanders (Williams), and a meander with
a given end is the length of a three-dimensional Brownian bridge (Imhof).
"""

import numpy as np

from barrierlab.arrays import Array, Real


def bridge_point(
    start: Real, end: Array, before: Array, after: Array, rng: np.random.Generator
) -> Array:
    """A point that has `before` of the bridge's time behind it and `after` ahead."""
    share = before / (before + after)
    noise = np.sqrt(share * after) * rng.standard_normal(share.size)
    return np.asarray(start + share * (end - start) + noise)


def meander_point(radius: Array, before: Array, after: Array, rng: np.random.Generator) -> Array:
    """The same for a Bessel bridge from `radius` to zero: a meander, walked toward its extreme."""
    share = after / (before + after)
    variance = share * before
    along = share * radius + np.sqrt(variance) * rng.standard_normal(radius.size)
    return np.sqrt(along * along + 2 * variance * rng.standard_exponential(radius.size))


def brownian_fill(times: Array, values: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """One path through the known points, at the sorted times `wanted` that include them."""
    free = np.cumsum(np.sqrt(np.diff(wanted, prepend=wanted[0])) * rng.standard_normal(wanted.size))
    return np.asarray(free + np.interp(wanted, times, values - np.interp(times, wanted, free)))


def bessel_fill(start: float, end: float, wanted: Array, rng: np.random.Generator) -> Array:
    """One Bessel bridge at the sorted times `wanted`, which begin and end with its own."""
    ends = wanted[[0, -1]]
    # Given both lengths, the angle between the ends has the von Mises–Fisher law.
    pull = max(start * end / (ends[1] - ends[0]), 1e-12)
    cosine = max(1 + np.log1p(rng.random() * np.expm1(-2 * pull)) / pull, -1.0)
    corners = np.array([[start, end * cosine], [0, end * np.sqrt(1 - cosine**2)], [0, 0]])
    return np.asarray(
        np.linalg.norm([brownian_fill(ends, row, wanted, rng) for row in corners], axis=0)
    )

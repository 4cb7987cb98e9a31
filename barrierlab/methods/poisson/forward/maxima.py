"""The maximum of a Brownian bridge that stays between barriers, by inversion."""

import math

import numpy as np

from barrierlab.arrays import Array, Real

# A bridge stays within a third of its standard deviation with a chance of e^-44, and for a wider
# range this many reflections leave less than that.
_NARROWEST = 1 / 3
_REFLECTIONS = 15
_NEGLIGIBLE = 45.0  # an exponent


def maximum(
    start: Array, end: Array, time: Real, boundaries: tuple[float, float], u: Array
) -> tuple[Array, Array]:
    """The maximum, drawn under the upper barrier, and an unbiased weight for having no hit."""
    lower, upper = boundaries
    weight = np.ones(end.size)
    if math.isfinite(upper):
        weight = -np.expm1(-2 * np.maximum(upper - start, 0) * np.maximum(upper - end, 0) / time)
    top = (start + end + np.sqrt((end - start) ** 2 - 2 * time * np.log1p(-u * weight))) / 2
    if math.isfinite(lower):
        scale = 1 / np.sqrt(time)
        weight *= _clear_below(*((value - lower) * scale for value in (start, end, top)))
    return top, weight


def _clear_below(a: Array, b: Array, top: Array) -> Array:
    """The chance that a bridge of unit length from a to b stays above 0, given its maximum.

    It is the slope in `top` of the chance of staying between 0 and `top`, over that of staying
    under `top`.
    """
    chance = np.zeros(top.size)
    # A maximum at both ends is that of a bridge along the upper barrier, which has no weight.
    index = np.flatnonzero((np.minimum(a, b) > 0) & (top > _NARROWEST) & (2 * top > a + b))
    a, b, top = a[index], b[index], top[index]
    own, rise = 2 * (top - a) * (top - b), 2 * (2 * top - a - b)
    for count in range(1, _REFLECTIONS + 1):
        for k in (count, -count):
            shift = k * top
            across = (2 * shift + b - a) * np.exp(np.minimum(own - 2 * shift * (shift + b - a), 0))
            back = (2 * shift + a + b) * np.exp(np.minimum(own - 2 * (shift + a) * (shift + b), 0))
            chance[index] += 2 * k * (back - across) / rise
        open_ = 2 * (count * top) ** 2 - own < _NEGLIGIBLE
        index, a, b, top, own, rise = (part[open_] for part in (index, a, b, top, own, rise))
    return chance

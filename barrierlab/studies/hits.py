"""Where to draw a hit that happened between two points of a picture."""

import numpy as np

from barrierlab.arrays import Array, Real


def at_barrier(x: Real, lower: Real, upper: Real) -> Array:
    """A point that is inside moves to the nearer barrier, which the path touched on its way."""
    nearer = np.where(x - lower < upper - x, lower, upper)
    return np.where((lower < x) & (x < upper) & np.isfinite(nearer), nearer, x)

"""Polynomials on [-1, 1] held by their values at Chebyshev points, along an array's last axis."""

import numpy as np
from numpy.polynomial import chebyshev

from barrierlab.arrays import Array

SIZE = 10  # points: cells about as wide as a function's features then hold it to 1e-10
POINTS = chebyshev.chebpts2(SIZE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(POINTS, SIZE - 1))
_DERIVATIVE = chebyshev.chebval(POINTS, chebyshev.chebder(_TO_SERIES)).T
_INTEGRAL = chebyshev.chebval(POINTS, chebyshev.chebint(_TO_SERIES, lbnd=-1)).T
# Row k holds each Chebyshev polynomial's coefficient of the k-th power.
TO_POWERS = np.column_stack(
    [np.pad(chebyshev.cheb2poly(row), (0, SIZE))[:SIZE] for row in np.eye(SIZE)]
)


def _along(matrix: Array, values: Array, axis: int) -> Array:
    """The matrix applied to the values on one axis."""
    return np.moveaxis(np.moveaxis(values, axis, -1) @ matrix.T, -1, axis)


def series(values: Array, axis: int = -1) -> Array:
    """The Chebyshev coefficients."""
    return _along(_TO_SERIES, values, axis)


def derivative(values: Array, axis: int = -1) -> Array:
    """The derivative's values at the same points."""
    # Without its first value, a constant has a slope of exactly zero.
    return _along(_DERIVATIVE, values - values.take([0], axis), axis)


def integral(values: Array, axis: int = -1) -> Array:
    """From -1 to each point."""
    return _along(_INTEGRAL, values, axis)


def tail(values: Array, axis: int = -1) -> Array:
    """The size of the last two terms, which is more than the polynomial leaves out."""
    return np.asarray(np.abs(_along(_TO_SERIES[-2:], values, axis)).sum(axis))


def points_on(edges: Array) -> Array:
    """A row of points for each cell between the edges."""
    return np.asarray(edges[:-1, None] * (1 - POINTS) / 2 + edges[1:, None] * (1 + POINTS) / 2)

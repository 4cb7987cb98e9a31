"""Time steps for mass u' = generator u with constant matrices.

The matrix exponential is replaced by its (5, 6) Padé approximant, in partial fractions. Each of the
three conjugate pairs of poles then costs one complex banded solve.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from barrierlab.arrays import Array
from barrierlab.work import checkpoint

Solve = Callable[[Array], Array]
_FLOOR = 1e-100  # keeps the tails of a matrix from becoming subnormal numbers, which are slow


@cache
def _fractions() -> list[tuple[complex, complex]]:
    """exp(z) ≈ the real part of the sum of residue / (z - pole); of order 11, and L-stable."""
    top, bottom = (
        Polynomial([math.comb(n, k) / math.perm(11, k) * sign**k for k in range(n + 1)])
        for n, sign in ((5, 1), (6, -1))
    )
    slope = bottom.deriv()
    poles = [
        pole - bottom(pole) / slope(pole)
        for pole in bottom.roots().astype(complex)
        if pole.imag > 0
    ]
    return [(pole, 2 * top(pole) / slope(pole)) for pole in poles]


def _band(matrix: sparse.csr_array, width: int) -> Array:
    """The matrix in LAPACK's band storage, with room for its factors."""
    entries = matrix.tocoo()
    band = np.zeros((3 * width + 1, matrix.shape[0]), order="F")
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    return band


def _factor(band: Array, width: int, residue: complex, transposed: bool) -> Solve:
    """The solve with band / residue, by its LU factors."""
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    factors, pivots, _ = factorise(band / residue, width, width)
    return lambda right: substitute(factors, width, width, right, pivots, trans=int(transposed))[0]


def terms(
    mass: sparse.csr_array, generator: sparse.csr_array, width: int, transposed: bool = False
) -> list[Solve]:
    """Solves whose real parts sum to the solution a unit of time on, given mass × solution."""
    return terms_of_bands(_band(mass, width), _band(generator, width), width, transposed)


def terms_of_bands(mass: Array, generator: Array, width: int, transposed: bool) -> list[Solve]:
    """The same, for matrices in LAPACK's band storage."""
    return [
        _factor(generator - pole * mass, width, residue, transposed)
        for pole, residue in _fractions()
    ]


def step(terms: list[Solve], loads: Array) -> Array:
    """The solution one step on, from `loads` = mass × solution."""
    return np.asarray(sum(solve(loads).real for solve in terms))


def propagator(terms: list[Solve], mass: sparse.csr_array, steps: int, dense: bool) -> Solve:
    """The map from loads to the solution so many steps on.

    A `dense` one is a single matrix, which pays if it replaces more steps than there are unknowns.
    """
    if dense:
        one = step(terms, np.eye(mass.shape[0]) + _FLOOR)
        matrix: Array = one @ np.linalg.matrix_power(mass @ one, steps - 1)
        return matrix.dot

    def stepped(loads: Array) -> Array:
        for _ in range(steps - 1):
            checkpoint()
            loads = mass @ step(terms, loads)
        return step(terms, loads)

    return stepped

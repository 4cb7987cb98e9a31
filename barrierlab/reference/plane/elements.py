"""Continuous piecewise polynomials in one variable, held by their values at Lobatto points.

With Lobatto's rule for its integrals the mass matrix is diagonal, so each derivative is a plain
matrix, and an operator on the plane is a sum of their Kronecker products times its coefficients.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from barrierlab.arrays import Array


@cache
def _element(order: int) -> tuple[Array, Array, Array, Array]:
    """On [0, 1]: the points, their weights, the basis in Legendre's, and its slopes there."""
    points = np.concatenate([[-1], special.roots_jacobi(order - 1, 1, 1)[0], [1]])
    basis = np.linalg.inv(legendre.legvander(points, order))
    slopes = 2 * legendre.legvander(points, order - 1) @ legendre.legder(basis)
    return (points + 1) / 2, basis[0], basis, slopes


@dataclass(frozen=True)
class Axis:
    """Elements of one order between `edges`, which run from 0 to 1."""

    edges: Array
    order: int

    def _assembled(self, block: Array, power: int) -> Array:
        """The sum over the elements of `block` × width^power."""
        total = np.zeros([(self.edges.size - 1) * self.order + 1] * block.ndim)
        for element, width in enumerate(np.diff(self.edges)):
            place = slice(element * self.order, (element + 1) * self.order + 1)
            total[(place,) * block.ndim] += block * width**power
        return total

    @cached_property
    def nodes(self) -> Array:
        inner = self.edges[:-1, None] + np.diff(self.edges)[:, None] * _element(self.order)[0][:-1]
        return np.append(inner, 1.0)

    @cached_property
    def weights(self) -> Array:
        return self._assembled(_element(self.order)[1], 1)

    @cached_property
    def spacing(self) -> Array:
        """The mean distance between nodes, around each."""
        return np.asarray(self.weights / self._assembled(_element(self.order)[1], 0) / self.order)

    @cached_property
    def operators(self) -> tuple[Array, Array, Array, Array]:
        """The identity, the first and second derivative, and a damping of each top mode.

        The second derivative does not hold at the two ends, where no equation needs it.
        """
        _, weights, basis, slopes = _element(self.order)
        blocks = (
            (weights[:, None] * slopes, 0),
            (-(slopes.T * weights) @ slopes, -1),
            (-self.order * np.outer(basis[-1], basis[-1]), 0),
        )
        first, second, damping = (self._assembled(*one) / self.weights[:, None] for one in blocks)
        return np.eye(self.nodes.size), first, second, damping

    def basis(self, points: Array, derivative: int = 0) -> Array:
        """Each basis function's value, with a row for each point. One outside reads the end."""
        points = points.clip(0, 1)
        element = np.searchsorted(self.edges[1:-1], points)
        share = (points - self.edges[element]) / np.diff(self.edges)[element]
        values = np.zeros((points.size, self.nodes.size))
        columns = element[:, None] * self.order + np.arange(self.order + 1)
        series = legendre.legder(_element(self.order)[2], derivative)
        local = legendre.legvander(2 * share - 1, len(series) - 1) @ series
        local *= (2 / np.diff(self.edges)[element, None]) ** derivative
        np.put_along_axis(values, columns, local, axis=1)
        return values

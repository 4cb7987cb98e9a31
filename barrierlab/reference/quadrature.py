"""Composite Gauss–Legendre quadrature, and the panel edges that the solvers place it on."""

from functools import cache

import numpy as np

from barrierlab.arrays import Array


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights of the composite rule between sorted edges, one row a panel."""
    nodes, weights = gauss(order)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


def graded(point: float, smallest: float, largest: float, ratio: float = 2.0) -> Array:
    """Edges at geometrically growing distances on both sides of a point."""
    count = int(np.log(max(largest / smallest, 1.0)) / np.log(ratio)) + 1
    gaps = smallest * ratio ** np.arange(count)
    return np.concatenate([point - gaps, [point], point + gaps])


def within(low: float, high: float, *points: Array) -> Array:
    """Sorted edges from low to high, with every given point that lies between."""
    return np.unique(np.clip(np.concatenate([[low, high], *points]), low, high))


def subdivide(edges: Array, parts: int) -> Array:
    """The edges with each cell cut into equal parts."""
    places = np.arange((edges.size - 1) * parts + 1) / parts
    return np.asarray(np.interp(places, np.arange(edges.size), edges))

"""What each solver finds, and the quadrature that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.problem.models import Diffusion


@dataclass(frozen=True)
class Question:
    """A knock-out on one diffusion. Every contract is put together from answers to these."""

    model: Diffusion
    x0: float
    horizon: float
    lower: float
    upper: float
    dates: int | None
    rate: float  # only for the time of the hit
    payoff: Callable[[Array], Array]
    breaks: Callable[[Array], Array]
    walls: tuple[float, float] = (-np.inf, np.inf)  # with dates: further levels, always watched


@dataclass(frozen=True)
class Outcome:
    """E[payoff; no hit], P(no hit) and E[exp(-rate tau); hit], with an error for each."""

    values: Array
    errors: Array
    source: str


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
    """Edges that close in on a point from both sides."""
    count = int(np.log(max(largest / smallest, 1.0)) / np.log(ratio)) + 1
    gaps = smallest * ratio ** np.arange(count)
    return np.concatenate([point - gaps, [point], point + gaps])


def within(low: float, high: float, *points: Array) -> Array:
    """Sorted edges from low to high, with every given point that lies between."""
    return np.unique(np.clip(np.concatenate([[low, high], *points]), low, high))


def subdivide(edges: Array, parts: int) -> Array:
    places = np.arange((edges.size - 1) * parts + 1) / parts
    return np.asarray(np.interp(places, np.arange(edges.size), edges))

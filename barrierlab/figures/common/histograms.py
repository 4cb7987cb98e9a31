"""Two-panel animations: paths on the left, and the histogram of their end values on the right."""

from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.spec import FigureSpec, axis
from barrierlab.problem import Problem

RIGHT = {"xaxis": "x2"}
MILLISECONDS = 450  # for each frame
FULL_HEIGHT = 60  # paths: until then the histogram grows, and from then on it has a density's area


def two_panels(problem: Problem, seen: Any, until: float, tallest: float) -> FigureSpec:
    """The empty figure, with the barriers in its left panel."""
    figure = FigureSpec("Time", "X", height=470)
    add_barriers(figure, problem, seen, until)
    figure.layout["xaxis2"] = axis("Density<br>of ends", domain=[0.48, 1], anchor="y")
    figure.layout["xaxis2"]["range"] = [0, 1.4 * tallest]
    return figure.x(domain=[0, 0.45])


def counts_shown(one_by_one: int, total: int) -> list[int]:
    """How many paths each frame shows: one more at first, and then geometrically more."""
    later = np.geomspace(max(one_by_one, 1), total, 15).round().astype(int)
    return sorted({*range(1, one_by_one + 1), *later.tolist()})


def outline(ends: Array, edges: Array, weights: Array | None = None) -> tuple[Any, None]:
    """The x of a histogram on its side, for a trace whose y is `sides(edges)`."""
    heights = np.histogram(ends, edges, weights=weights)[0] / np.diff(edges)
    heights /= max(ends.size, FULL_HEIGHT)
    return np.pad(np.repeat(heights, 2), 1).astype(np.float32), None


def sides(edges: Array) -> Array:
    """The y of a histogram on its side: each edge twice."""
    return np.repeat(edges, 2)

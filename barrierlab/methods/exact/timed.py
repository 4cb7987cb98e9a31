"""Local bounds on a leg that changes with time: a set for each cell of its clock and its range.

They are read from a fine grid with a margin, and checked at every evaluation like any others.
"""

from typing import get_args

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm, Windows, longest_fitting
from barrierlab.methods.legs.table import Flattened
from barrierlab.problem.lamperti import Quantity
from barrierlab.problem.tabulated import Greatest

_CELLS = 256  # about, over the range: each is then narrow against a segment's window
_LEAST_PARTS = 4  # of each of the table's own cells, whose polynomials have several turns
_MOMENTS = 13  # read in each cell of the clock
_ROUNDING = 1e-7  # of a quantity's size, by which two cells' polynomials may differ where they meet


class _Extents:
    """The least and greatest of a quantity over a range, with a row for each cell of the clock."""

    def __init__(self, unit: Flattened) -> None:
        table, (low, high) = unit.table, unit.span
        widths = np.diff(table.edges)
        parts = np.clip(np.ceil(widths * _CELLS / (high - low)), _LEAST_PARTS, _CELLS // 4)
        self.edges = np.interp(
            np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), table.edges
        )
        # Just inside each cell, since phi may jump where two meet.
        shares = np.array([1e-9, 0.5, 1 - 1e-9])
        y = self.edges[:-1] + np.diff(self.edges) * shares[:, None]
        moments = np.linspace(1e-9, 1 - 1e-9, _MOMENTS)
        clocks = table.clock_edges[:-1, None] + np.diff(table.clock_edges)[:, None] * moments
        self.offsets = np.arange(len(clocks))[:, None] * (self.edges.size - 1)
        self.bounds = {}
        for quantity in get_args(Quantity):
            values = np.array([[table.read(quantity, s, y) for s in row] for row in clocks])
            bends = (np.abs(np.diff(values, 2, axis)).max(axis=(1, 2)) for axis in (1, 2))
            margin = sum(bends) + _ROUNDING * (np.abs(values).max(axis=(1, 2)) + 1 / clocks.max())
            least, most = values.min(axis=(1, 2)) - margin, values.max(axis=(1, 2)) + margin
            self.bounds[quantity] = Greatest(-least.ravel()), Greatest(most.ravel())

    def __call__(self, quantity: Quantity, low: Real, high: Real) -> tuple[Array, Array]:
        first, last = (self.offsets + np.searchsorted(self.edges[1:-1], end) for end in (low, high))
        below, above = self.bounds[quantity]
        return -below(first, last), above(first, last)


def timed(unit: Flattened, series: bool, segment: float | None) -> Algorithm:
    extents, clock_edges = _Extents(unit), unit.table.clock_edges
    edges, (low, high) = extents.edges, unit.span
    cells = edges[(low <= edges) & (edges <= high)]
    windows = Windows(extents, (edges[0], edges[-1]), series)
    longest = np.minimum(np.diff(clock_edges), segment or np.inf)[:, None] + 0 * cells[1:]
    with np.errstate(all="ignore"):
        lengths = longest_fitting(windows.fit, cells, longest)
    if not lengths.all():
        raise NotApplicable(TOO_COSTLY)
    return windows.algorithm(unit, cells, lengths, clock_edges)

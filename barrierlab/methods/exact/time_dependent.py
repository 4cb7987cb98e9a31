"""Local bounds on a time-dependent phi: a set for each epoch (a cell of time) and cell of space.

They are read from a fine grid with a margin, and checked at every evaluation like any others.
"""

from typing import get_args

import numpy as np

from barrierlab.analysis.lamperti.forms import Quantity
from barrierlab.analysis.lamperti.tabulated import RangeMaximum
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm, Windows, longest_fitting
from barrierlab.transform import chebyshev
from barrierlab.transform.table import Table, TimeChanged

_CELLS = 256  # about, over the range: each is then narrow against a segment's window
_LEAST_PARTS = 4  # of each of the table's own cells, whose polynomials have several turns
_MOMENTS = 13  # read in each epoch
_MANY_POINTS = 64  # Poisson points that a cell's change in time would cost: more repay cutting it
_MOST_EPOCHS = 128  # of a time interval: their bounds take a third of a second to find
_ROUNDING = 1e-7  # of a quantity's size, by which two cells' polynomials may differ where they meet


def _epochs(table: Table) -> Array:
    """The cells of the clock, cut further where phi changes much within one, as in a pulse.

    Cutting a cell into k leaves each part 1/k² of the change × length that its bounds must span.
    """
    edges, lengths = table.clock_edges, np.diff(table.clock_edges)
    y, clocks = np.broadcast_arrays(
        np.linspace(*table.span, 9)[3:6], chebyshev.points_on(edges)[..., None]
    )
    points = np.ptp(table.read("phi", clocks, y), axis=1).max(axis=1) * lengths
    parts = np.where(points > _MANY_POINTS, np.sqrt(points), 1)
    parts = np.ceil(parts * min(1, _MOST_EPOCHS / parts.sum()))
    return np.asarray(np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), edges))


class _Extents:
    """The least and greatest of a quantity over a range, with a row for each epoch."""

    def __init__(self, unit: TimeChanged) -> None:
        table, (low, high) = unit.table, unit.span
        widths = np.diff(table.edges)
        parts = np.clip(np.ceil(widths * _CELLS / (high - low)), _LEAST_PARTS, _CELLS // 4)
        self.edges = np.interp(
            np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), table.edges
        )
        # Just inside each cell, since phi may jump where two meet.
        shares = np.array([1e-9, 0.5, 1 - 1e-9])
        y = self.edges[:-1] + np.diff(self.edges) * shares[:, None]
        self.epochs = _epochs(table)
        moments = np.linspace(1e-9, 1 - 1e-9, _MOMENTS)
        clocks = self.epochs[:-1, None] + np.diff(self.epochs)[:, None] * moments
        self.offsets = np.arange(len(clocks))[:, None] * (self.edges.size - 1)
        self.bounds = {}
        for quantity in get_args(Quantity):
            values = table.read_grid(quantity, clocks, y)
            curvatures = (np.abs(np.diff(values, 2, axis)).max(axis=(1, 2)) for axis in (1, 2))
            margin = sum(curvatures) + _ROUNDING * (
                np.abs(values).max(axis=(1, 2)) + 1 / clocks.max()
            )
            least, most = values.min(axis=(1, 2)) - margin, values.max(axis=(1, 2)) + margin
            longest = least.shape[1]
            self.bounds[quantity] = (
                RangeMaximum(-least.ravel(), longest),
                RangeMaximum(most.ravel(), longest),
            )

    def __call__(self, quantity: Quantity, low: Real, high: Real) -> tuple[Array, Array]:
        first, last = (self.offsets + np.searchsorted(self.edges[1:-1], end) for end in (low, high))
        below, above = self.bounds[quantity]
        return -below(first, last), above(first, last)


def local_algorithm(unit: TimeChanged, series: bool, segment: float | None) -> Algorithm:
    """The variant `local` on one time-changed interval."""
    extents = _Extents(unit)
    edges, (low, high) = extents.edges, unit.span
    cells = edges[(low <= edges) & (edges <= high)]
    windows = Windows(extents, (edges[0], edges[-1]), series)
    longest = np.minimum(np.diff(extents.epochs), segment or np.inf)[:, None] + 0 * cells[1:]
    with np.errstate(all="ignore"):
        lengths = longest_fitting(windows.fit, cells, longest)
    if not lengths.all():
        raise NotApplicable(TOO_COSTLY)
    return windows.algorithm(unit, cells, lengths, extents.epochs)

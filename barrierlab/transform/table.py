"""A flattened piece as polynomials on cells of its clock and its coordinate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Index, Real
from barrierlab.transform import chebyshev
from barrierlab.work import checkpoint

_NEGLIGIBLE = 1e-12  # of a cell's largest term: higher ones are dropped, to save time
_AT_ONCE = 2048  # points, whose coefficients then stay in a core's cache
_NEWTON_STEPS = 4  # from a guess good to two digits


def _place(edges: Array, values: Array) -> tuple[Index, Array]:
    """Each value's cell, and where it lies in that, from -1 to 1. The end cells go on for ever."""
    cell = np.searchsorted(edges[1:-1], values, "right")
    left = edges.take(cell)
    return cell, 2 * (values - left) / (edges.take(cell + 1) - left) - 1


def _horner(powers: Array, cell: Index, place: Array) -> Array:
    """`powers` has the powers on its first axis and the cells on its last."""
    total = powers[-1].take(cell, axis=-1)
    for row in powers[-2::-1]:
        total *= place
        total += row.take(cell, axis=-1, mode="clip")  # the cells are in range: no check
    return np.asarray(total)


def _polynomial(rows: Array, place: Array) -> Array:
    """With a row of coefficients for each power of `place`."""
    total = rows[-1].copy()
    for row in rows[-2::-1]:
        total *= place
        total += row
    return np.asarray(total)


def _as_powers(values: Array, margin: int) -> Array:
    """Coefficients, with axes for the power of the clock, that of the coordinate, and the cell."""
    terms = chebyshev.series(chebyshev.series(values, 1), 3).transpose(3, 1, 0, 2)
    terms[2:, ..., :margin] = terms[2:, ..., -margin:] = 0  # straight lines, but for rounding
    sizes = np.abs(terms)
    terms[~(sizes > _NEGLIGIBLE * sizes.max(axis=(0, 1)) + 1e-300).any(axis=(2, 3))] = 0
    to_powers = chebyshev.TO_POWERS
    powers = np.einsum(
        "qa,pb,abc->pqc", to_powers, to_powers, terms.reshape(*terms.shape[:2], -1), optimize=True
    )
    used = powers.any(axis=2)
    in_clock, in_place = (np.flatnonzero(used.any(axis=k)).max(initial=0) + 1 for k in (1, 0))
    return np.ascontiguousarray(powers[:in_clock, :in_place])


@dataclass(frozen=True, eq=False)
class Table:
    """x, dx/dz, gamma, its slope, G and phi of `time_change.py`, as piecewise polynomials."""

    clock_edges: Array
    edges: Array
    margin: int  # cells beyond each end of the span
    times: Array  # the problem's own, at each clock cell's Chebyshev points
    powers: dict[str, Array]

    @classmethod
    def of(
        cls, clock_edges: Array, edges: Array, margin: int, times: Array, fields: dict[str, Array]
    ) -> "Table":
        powers = {name: _as_powers(values, margin) for name, values in fields.items()}
        return cls(clock_edges, edges, margin, times, powers)

    @property
    def span(self) -> tuple[float, float]:
        """The coordinate of the corridor's two curves."""
        return float(self.edges[self.margin]), float(self.edges[-self.margin - 1])

    def read(self, field: str, clock: Real, y: Real) -> Array:
        """At one reading of the clock, or at one for each y."""
        powers, cells = self.powers[field], self.edges.size - 1
        cell, place = _place(self.edges, np.ravel(y))
        row, moment = _place(self.clock_edges, np.ravel(clock))
        if not np.ndim(clock):
            now = _horner(powers, row * cells + np.arange(cells), moment)
            return _horner(now, cell, place).reshape(np.shape(y))
        cell += row * cells
        values = np.empty(cell.size)
        for first in range(0, cell.size, _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            values[part] = _polynomial(_horner(powers, cell[part], moment[part]), place[part])
        return values.reshape(np.shape(y))

    def read_grid(self, field: str, clocks: Array, y: Array) -> Array:
        """At every y for each of the clocks, whose axes come first."""
        cells = self.edges.size - 1
        cell, place = _place(self.edges, y.ravel())
        row, moment = _place(self.clock_edges, clocks.reshape(-1, 1))
        now = _horner(self.powers[field], row * cells + np.arange(cells), moment)
        return _horner(now, cell, place).reshape(*clocks.shape, *y.shape)

    @cached_property
    def _time_powers(self) -> Array:
        """The problem's time as a polynomial on each cell of the clock."""
        return np.ascontiguousarray(chebyshev.TO_POWERS @ chebyshev.series(self.times).T)

    def time(self, clock: Real) -> Array:
        found = _horner(self._time_powers, *_place(self.clock_edges, np.ravel(clock)))
        return np.clip(found, self.times[0, 0], self.times[-1, -1]).reshape(np.shape(clock))

    @cached_property
    def clock(self) -> CubicSpline:
        """The inverse of `time`, through so many points that it is as accurate."""
        shares = np.linspace(0, 1, 256, endpoint=False)
        clocks = self.clock_edges[:-1, None] + np.diff(self.clock_edges)[:, None] * shares
        clocks = np.append(clocks, self.clock_edges[-1])
        return CubicSpline(self.time(clocks), clocks)


class TimeChanged(Lamperti):
    """A table, read at a given moment of its clock. `audit` sees each reading of phi."""

    numerical = time_dependent = True

    def __init__(self, table: Table, audit: Callable[[Real], None], moment: Real = 0.0) -> None:
        self.table, self.audit, self.moment, self.span = table, audit, moment, table.span

    def at(self, clock: Real) -> "TimeChanged":
        return TimeChanged(self.table, self.audit, clock)

    def time(self, clock: Real) -> Real:
        return self.table.time(clock)

    def clock(self, time: Real) -> Real:
        times, length = self.table.times, self.table.clock_edges[-1]
        return np.clip(self.table.clock(np.clip(time, times[0, 0], times[-1, -1])), 0, length)

    def to_unit(self, x: Real) -> Real:
        """At a single moment. A value beyond the span is put on its end."""
        checkpoint()  # planning comes here once for each date
        table = self.table
        known = np.unique(chebyshev.points_on(table.edges[table.margin : -table.margin]))
        y = np.interp(x, self.from_unit(known), known)
        for _ in range(_NEWTON_STEPS):
            miss = self.from_unit(y) - x
            y = np.clip(y - miss / table.read("spread", self.moment, y), *self.span)
        return y

    def from_unit(self, y: Real) -> Real:
        return self.table.read("x", self.moment, y)

    def alpha(self, y: Real) -> Real:
        return self.table.read("alpha", self.moment, y)

    def slope(self, y: Real) -> Real:
        return self.table.read("slope", self.moment, y)

    def potential(self, y: Real) -> Real:
        return self.table.read("potential", self.moment, y)

    def phi(self, y: Real) -> Real:
        self.audit(y)
        return self.table.read("phi", self.moment, y)

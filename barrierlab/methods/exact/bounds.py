"""The variants of the Exact Algorithm: each is a way to bound phi, and to size a segment.

- ea1: phi is bounded everywhere.
- truncated: it is bounded once alpha is held constant beyond the barriers.
- ea2: it is bounded on one side, and the proposal's minimum (or maximum) bounds the other.
- local: it is bounded on a window around the segment's start, so wide that the path leaves it with
  a chance below 1e-18, which no double-precision random number can resolve.

Segment lengths affect only the cost: any length chosen from the past gives the exact law.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.effective_range import NEVER_DEVIATIONS, hitting_bounds
from barrierlab.analysis.lamperti.forms import Lamperti, Quantity
from barrierlab.arrays import Array, Index, Mask, Real, pick
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods.exact.envelopes import Periodic
from barrierlab.methods.exact.staircase import Staircase
from barrierlab.work import checkpoint

_BOUNDED = 1e18  # a bound above this stands for none
# Once a proposal's end is known, its bridge keeps to much less than the window. It passes a level
# that is d above its start and d - m above its end with the chance exp(-2 d (d - m)).
_BRIDGE_EXPONENT = 43.0  # a chance of 2e-19
_MOVES = np.arange(-3, 3.1, 0.5)  # in standard deviations: each span between has its own ceiling
_USUAL_REACH = 5.3  # such a d, for a usual m
_POINTS = 1.5  # Poisson points wanted on a segment
_STAIRCASE_POINTS = 1.2  # the same under a staircase, where the cost is flat from 1 to 1.5
_MOST_POINTS = 40  # on the rare segment that ends far out
_MOST_CELLS, _MOST_SPLITS = 3000, 5
_CELLS_UNDER_DROPS = 256  # before any are split
_CELL_SHARE = 0.06  # of its distance from zero: about a segment's standard deviation there
_UNREACHED = 1e-10  # a path that leaves the cells stops the run, so that must hardly ever happen
_RUNG, _RUNGS = 0.8, 2**10  # segment lengths are tried on a ladder, each this share of the last
_OVERLAP = (
    1e-12  # of a time interval: a segment may run this far into the next epoch, to leave no sliver
)
Fits = Callable[[Array, Array, Array], Mask]
TOO_COSTLY = (
    "phi varies so much that exact simulation would take hours. A problem with a shorter horizon, "
    "a weaker drift or more noise costs less."
)


class Bounds(NamedTuple):
    """A segment's length, and floor ≤ phi ≤ ceiling and alpha' ≤ curvature, on (low, high)."""

    length: Real
    phi_min: Real
    phi_max: Real
    curvature: Real
    low: Real = -math.inf
    high: Real = math.inf
    cell: Real = None  # of the table that these came from


@dataclass(frozen=True)
class Algorithm:
    """A variant, with its bounds for any start. `side` is 1 if EA2 draws the minimum, -1 the
    maximum.
    """

    name: str
    unit: Lamperti
    series: bool
    table: Bounds  # scalars, or one entry a cell
    cells: Array | None = None
    side: int = 0
    periodic: Periodic | None = None
    staircase: Staircase | None = None  # for a periodic drift's segments of the usual length
    epochs: Array | None = None  # edges on the clock, if the table has a row of cells for each
    ceilings: Array | None = None  # a row for each cell, by the proposal's move: see `_MOVES`

    def at(self, y: Array, clock: Real = 0.0) -> Bounds:
        """The bounds for segments that start from these points."""
        if self.cells is None:
            return self.table
        if self.name == "local" and not self.cells[0] <= y.min() <= y.max() <= self.cells[-1]:
            raise NotApplicable("A path left the range on which phi was bounded.")
        cell = np.searchsorted(self.cells[1:-1], y)
        if self.epochs is None:
            return self._in(cell)
        overlap = _OVERLAP * self.epochs[-1]
        epoch = np.searchsorted(self.epochs[1:-1], clock + overlap)
        found = self._in(epoch * (self.cells.size - 1) + cell)
        room = np.maximum(self.epochs.take(epoch + 1) - clock, 0) + overlap / 2
        return found._replace(length=np.minimum(found.length + overlap, room))

    def _in(self, cell: Index) -> Bounds:
        """The bounds of these cells of the table."""
        return Bounds(*(pick(part, cell) for part in self.table))._replace(cell=cell)

    def ceiling_for(self, cell: Index, move: Array) -> Array:
        """A bound on phi along proposals from these cells that end so far from their starts."""
        assert self.ceilings is not None
        place = (move / np.sqrt(self.table.length.take(cell)) - _MOVES[0]) / (_MOVES[1] - _MOVES[0])
        column = np.clip(place + 1, 0, _MOVES.size).astype(np.intp)
        return self.ceilings.take(cell * (_MOVES.size + 1) + column)


def _extremes(unit: Lamperti, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
    """The least and greatest phi, then the least and greatest slope of alpha."""
    with np.errstate(all="ignore"):
        ends = (*unit.extent("phi", low, high), *unit.extent("slope", low, high))
    return tuple(float(end) for end in ends)


def _equal_part(horizon: float, rate: float) -> float:
    """At most 1 / rate, but a shade long so that rounding leaves no sliver at the end."""
    return horizon / max(math.ceil(horizon * rate), 1) * (1 + 1e-12)


def fixed(
    name: str, unit: Lamperti, horizon: float, series: bool, segment: float | None
) -> Algorithm:
    """EA1: one set of bounds for the whole line."""
    if unit.constant is not None:
        level = unit.constant**2 / 2
        return Algorithm(name, unit, series, Bounds(segment or horizon, level, level, 0.0))
    phi_min, phi_max, dip, curvature = _extremes(unit)
    if math.isfinite(unit.lower) or not phi_max - phi_min < _BOUNDED:
        raise NotApplicable(f"phi is unbounded, so algorithm '{name}' cannot run: use 'auto'.")
    # The endpoint's envelope needs curvature × length < 1, and the series range × length <= 1.
    longest = 1 / max((phi_max - phi_min) * series, curvature / 0.95, 1e-300)
    if segment and segment > longest * (1 + 1e-12):
        raise ProblemError(f"segment must be at most {longest:.6g} for this problem and test.")
    periodic = staircase = None
    if unit.period:
        length = min(segment or longest, horizon)
        rate = max((phi_max - phi_min) / 1.8, curvature / 2)
        periodic = Periodic.of(unit, unit.period, rate, length if series or segment else None)
        if not (series or segment):
            length = _equal_part(horizon, (phi_max - phi_min) / _STAIRCASE_POINTS)
            staircase = Staircase.of(unit, unit.period, length)
    else:
        rate = max((phi_max - phi_min) / (1 if series else _POINTS), 1.8 * curvature, -dip / 2)
        length = segment or min(_equal_part(horizon, rate), longest)
    table = Bounds(length, phi_min, phi_max, curvature)
    return Algorithm(name, unit, series, table, periodic=periodic, staircase=staircase)


def with_extreme(
    unit: Lamperti, start: float, horizon: float, segment: float | None, lowest: float
) -> Algorithm:
    """EA2: the ceiling on phi comes from each proposal's own minimum or maximum."""
    phi_min, _, _, curvature = _extremes(unit)
    below, above = _extremes(unit, high=start)[1], _extremes(unit, low=start)[1]
    side = 1 if above - phi_min < _BOUNDED else -1
    if side < 0 and (math.isfinite(unit.lower) or not below - phi_min < _BOUNDED):
        raise NotApplicable("phi is unbounded on both sides, so 'ea2' cannot run: use 'auto'.")
    if not max(-phi_min, curvature) < _BOUNDED:
        raise NotApplicable("phi is unbounded below, so 'ea2' cannot run: use 'auto'.")
    side = -1 if math.isinf(unit.lower) and below < above else side

    def fits(left: Array, right: Array, length: Array) -> Mask:
        root = np.sqrt(length)
        near = unit.extent("phi", left - 0.7 * root, right + 0.7 * root)[1] - phi_min
        # The ceiling for a far-flung extreme, which sets the most points that a proposal needs.
        span = (left - 5 * root, math.inf) if side > 0 else (-math.inf, right + 5 * root)
        far = unit.extent("phi", *span)[1] - phi_min
        dip = unit.extent("slope", left - root, right + root)[0]
        rates = np.maximum(
            np.maximum(near / _POINTS, far / _MOST_POINTS), np.maximum(-dip / 2, 2 * curvature)
        )
        return np.asarray((rates * length <= 1) & (left - 4 * root > unit.lower))

    cells, lengths = _cells(
        unit, _range_below(unit, start, horizon, lowest), horizon, segment, fits
    )
    return Algorithm("ea2", unit, False, Bounds(lengths, phi_min, math.nan, curvature), cells, side)


@dataclass(frozen=True)
class Windows:
    """Bounds on the range that a segment from between `left` and `right` is sure to keep to."""

    extent: Callable[[Quantity, Real, Real], tuple[Real, Real]]
    known: tuple[float, float]  # where `extent` holds
    series: bool

    def __call__(self, left: Array, right: Array, length: Array) -> tuple[Bounds, Mask]:
        extent, root = self.extent, np.sqrt(length)
        noise = NEVER_DEVIATIONS * root
        # Guess how far the drift can carry the path, then check that on the range it implies.
        # Only the drift beyond an end of the cell can carry it farther from that end.
        guess = np.maximum(np.abs(extent("alpha", left, right)).max(axis=0) * length * 2, root)
        down = np.maximum(-extent("alpha", left - noise - guess, left)[0] * length, 0)
        up = np.maximum(extent("alpha", right, right + noise + guess)[1] * length, 0)
        low, high = left - noise - down, right + noise + up
        bounds = Bounds(length, *extent("phi", low, high), extent("slope", low, high)[1], low, high)
        holds = (np.maximum(down, up) <= guess) & (low > self.known[0]) & (high < self.known[1])
        return bounds, holds

    def fit(self, left: Array, right: Array, length: Array) -> Mask:
        """Whether a segment of this length from each cell has valid bounds and a modest cost."""
        bounds, holds = self(left, right, length)
        # Where the drift pulls in, the endpoint's envelope is too wide, and tries are wasted.
        dip = self.extent("slope", left - np.sqrt(length), right + np.sqrt(length))[0]
        spread = bounds.phi_max - bounds.phi_min
        if not self.series:
            unused = (NEVER_DEVIATIONS - _USUAL_REACH) * np.sqrt(length)
            usual = self.extent("phi", bounds.low + unused, bounds.high - unused)[1]
            spread = np.maximum((usual - bounds.phi_min) / _POINTS, spread / _MOST_POINTS)
        rate = np.maximum(spread, np.maximum(2 * bounds.curvature, -dip))
        return np.asarray(holds & (rate * length <= 1))

    def algorithm(
        self, unit: Lamperti, cells: Array, lengths: Array, epochs: Array | None = None
    ) -> Algorithm:
        left, right, root = cells[:-1], cells[1:], np.sqrt(lengths)
        with np.errstate(all="ignore"):
            bounds = self(left, right, lengths)[0]
            reach = (_MOVES + np.sqrt(_MOVES**2 + 2 * _BRIDGE_EXPONENT)) / 2
            lows = (np.maximum(left - d * root, bounds.low) for d in reach[:0:-1])
            highs = (np.minimum(right + d * root, bounds.high) for d in reach[1:])
            inner = [self.extent("phi", *span)[1] for span in zip(lows, highs, strict=True)]
        ceilings = np.stack([bounds.phi_max, *inner, bounds.phi_max], axis=-1)
        table = Bounds(*(np.ravel(part) for part in bounds[:-1]))
        return Algorithm("local", unit, self.series, table, cells, epochs=epochs, ceilings=ceilings)


def local(
    unit: Lamperti,
    start: float,
    horizon: float,
    series: bool,
    segment: float | None,
    lowest: float,
    near_zero: bool = False,
) -> Algorithm:
    """Bounds on a window around each cell.

    The cells go down to `lowest` at least. If that is `near_zero` they end there, and shrink with
    their distance from zero.
    """
    if near_zero:
        below = np.geomspace(start, lowest, 2 + int(math.log(start / lowest) / _CELL_SHARE))
    else:
        below = _range_below(unit, start, horizon, lowest)
    windows = Windows(unit.extent, (unit.lower, math.inf), series)
    return windows.algorithm(unit, *_cells(unit, below, horizon, segment, windows.fit))


def longest_fitting(fits: Fits, cells: Array, longest: Array) -> Array:
    """The longest segment that `fits` each cell, by bisection down from `longest`; else 0."""
    bad, good = np.full(longest.shape, -1), np.full(longest.shape, _RUNGS - 1)
    for _ in range(_RUNGS.bit_length() - 1):
        rung = (bad + good) // 2
        ok = fits(cells[:-1], cells[1:], longest * _RUNG**rung)
        bad, good = np.where(ok, bad, rung), np.where(ok, rung, good)
        checkpoint()
    return np.where(good < _RUNGS - 1, longest * _RUNG**good, 0.0)


def _range_from(unit: Lamperti, start: float, stop: float, horizon: float) -> Array:
    """Levels from the start toward `stop`, as far as a path can get by the horizon."""
    end = hitting_bounds(unit.alpha, np.ones_like, start, stop, horizon)
    if end.chance > _UNREACHED:
        raise NotApplicable(TOO_COSTLY)
    return np.asarray(end.levels)


def _range_below(unit: Lamperti, start: float, horizon: float, lowest: float) -> Array:
    """Levels from the start down, as far as the path diffuses or, to `lowest`, is dropped."""
    levels = _range_from(unit, start, unit.lower + 1e-13 * abs(start), horizon)
    if lowest < levels[-1]:
        return np.append(levels, np.linspace(levels[-1], lowest, _CELLS_UNDER_DROPS))
    return levels


def _cells(
    unit: Lamperti, below: Array, horizon: float, segment: float | None, fits: Fits
) -> tuple[Array, Array]:
    """Cells from `below` up over the path's range, and each one's longest segment that `fits`."""
    cells = np.union1d(below, _range_from(unit, below[0], math.inf, horizon))
    with np.errstate(all="ignore"):
        for splits in range(_MOST_SPLITS + 1):
            longest = np.full(cells.size - 1, min(segment or horizon, horizon))
            lengths = longest_fitting(fits, cells, longest)
            wide = np.diff(cells) > np.sqrt(lengths)
            if splits == _MOST_SPLITS or not wide.any() or cells.size > _MOST_CELLS:
                break
            cells = np.union1d(cells, (cells[:-1] + np.diff(cells) / 2)[wide])
    if not lengths.all():
        raise NotApplicable(TOO_COSTLY)
    return cells, lengths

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

from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods.exact.envelopes import Periodic
from barrierlab.problem.lamperti import Lamperti
from barrierlab.problem.reach import march

_BOUNDED = 1e18
_WINDOW = 9.0  # standard deviations
_POINTS = 1.5  # Poisson points wanted on a segment
_MOST_CELLS = 3000
Fits = Callable[[Array, Array, Array], Mask]
TOO_COSTLY = (
    "phi varies so much that exact simulation would take hours: shorten horizon, weaken the drift "
    "or raise the volatility, or use euler-bridge."
)


class Bounds(NamedTuple):
    """For a segment: its length, floor <= phi <= ceiling, alpha' <= bend, and where those hold."""

    length: Real
    floor: Real
    ceiling: Real
    bend: Real
    low: Real = -math.inf
    high: Real = math.inf


@dataclass(frozen=True)
class Algorithm:
    """`side` is 1 if proposals carry their minimum, -1 their maximum, else 0."""

    name: str
    unit: Lamperti
    series: bool
    table: Bounds  # scalars, or one entry a cell
    cells: Array | None = None
    side: int = 0
    periodic: Periodic | None = None

    def at(self, y: Array) -> Bounds:
        if self.cells is None:
            return self.table
        if self.name == "local" and not self.cells[0] <= y.min() <= y.max() <= self.cells[-1]:
            raise NotApplicable("A path left the range on which phi was bounded. Use euler-bridge.")
        cell = np.searchsorted(self.cells[1:-1], y)
        return Bounds(*(part.take(cell) if np.ndim(part) else part for part in self.table))


def _whole(unit: Lamperti, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
    """The least and greatest phi, then the least and greatest slope of alpha."""
    with np.errstate(all="ignore"):
        ends = (*unit.extent("phi", low, high), *unit.extent("slope", low, high))
    return tuple(float(end) for end in ends)


def fixed(
    name: str, unit: Lamperti, horizon: float, series: bool, segment: float | None
) -> Algorithm:
    """One set of bounds for the whole line."""
    if unit.constant is not None:
        level = unit.constant**2 / 2
        return Algorithm(name, unit, series, Bounds(segment or horizon, level, level, 0.0))
    floor, ceiling, dip, bend = _whole(unit)
    if math.isfinite(unit.lower) or not ceiling - floor < _BOUNDED:
        raise NotApplicable(f"phi is unbounded, so algorithm '{name}' cannot run: use 'auto'.")
    # The endpoint's envelope needs bend × length < 1, and the series range × length <= 1.
    longest = 1 / max((ceiling - floor) * series, bend / 0.95, 1e-300)
    if segment and segment > longest * (1 + 1e-12):
        raise ProblemError(f"segment must be at most {longest:.6g} for this problem and test.")
    periodic = None
    if unit.period:
        length = min(segment or longest, horizon)
        rate = max((ceiling - floor) / 1.8, bend / 2)
        periodic = Periodic.of(unit, unit.period, rate, length if series or segment else None)
    else:
        rate = max((ceiling - floor) / (1 if series else _POINTS), 1.8 * bend, -dip / 2)
        # Equal parts, a shade long so that rounding leaves no sliver at the end.
        length = segment or min(horizon / max(math.ceil(horizon * rate), 1) * (1 + 1e-12), longest)
    return Algorithm(name, unit, series, Bounds(length, floor, ceiling, bend), periodic=periodic)


def with_extreme(unit: Lamperti, start: float, horizon: float, segment: float | None) -> Algorithm:
    floor, _, _, bend = _whole(unit)
    below, above = _whole(unit, high=start)[1], _whole(unit, low=start)[1]
    side = 1 if above - floor < _BOUNDED else -1
    if side < 0 and (math.isfinite(unit.lower) or not below - floor < _BOUNDED):
        raise NotApplicable("phi is unbounded on both sides, so 'ea2' cannot run: use 'auto'.")
    if not max(-floor, bend) < _BOUNDED:
        raise NotApplicable("phi is unbounded below, so 'ea2' cannot run: use 'auto'.")
    side = -1 if math.isinf(unit.lower) and below < above else side

    def fits(left: Array, right: Array, length: Array) -> Mask:
        root = np.sqrt(length)
        near = unit.extent("phi", left - 0.7 * root, right + 0.7 * root)[1] - floor
        # The ceiling for a far-flung extreme, which sets the most points that a proposal needs.
        span = (left - 5 * root, math.inf) if side > 0 else (-math.inf, right + 5 * root)
        far = unit.extent("phi", *span)[1] - floor
        dip = unit.extent("slope", left - root, right + root)[0]
        rates = np.maximum(np.maximum(near / _POINTS, far / 40), np.maximum(-dip / 2, 2 * bend))
        return np.asarray((rates * length <= 1) & (left - 4 * root > unit.lower))

    cells, lengths = _cells(unit, start, horizon, segment, fits)
    return Algorithm("ea2", unit, False, Bounds(lengths, floor, math.nan, bend), cells, side)


def local(
    unit: Lamperti, start: float, horizon: float, series: bool, segment: float | None
) -> Algorithm:
    def window(left: Array, right: Array, length: Array) -> tuple[Bounds, Mask]:
        noise = _WINDOW * np.sqrt(length)
        # Guess how far the drift can carry the path, then check that on the range it implies.
        guess = np.maximum(
            np.abs(unit.extent("alpha", left, right)).max(axis=0) * length * 2, noise / 9
        )
        falls, rises = unit.extent("alpha", left - noise - guess, right + noise + guess)
        down, up = np.maximum(-falls * length, 0), np.maximum(rises * length, 0)
        low, high = left - noise - down, right + noise + up
        bounds = Bounds(
            length, *unit.extent("phi", low, high), unit.extent("slope", low, high)[1], low, high
        )
        return bounds, (np.maximum(down, up) <= guess) & (low > unit.lower)

    def fits(left: Array, right: Array, length: Array) -> Mask:
        bounds, holds = window(left, right, length)
        dip = unit.extent("slope", bounds.low, bounds.high)[0]
        spread = (bounds.ceiling - bounds.floor) / (1 if series else 2 * _POINTS)
        return np.asarray(
            holds & (np.maximum(spread, np.maximum(2 * bounds.bend, -dip)) * length <= 1)
        )

    cells, lengths = _cells(unit, start, horizon, segment, fits)
    with np.errstate(all="ignore"):
        return Algorithm("local", unit, series, window(cells[:-1], cells[1:], lengths)[0], cells)


def _cells(
    unit: Lamperti, start: float, horizon: float, segment: float | None, fits: Fits
) -> tuple[Array, Array]:
    """Cells over the path's range, and for each the longest segment that `fits`."""
    bottom = unit.lower + 1e-13 * abs(start)
    ends = [march(unit.alpha, np.ones_like, start, stop, horizon) for stop in (bottom, math.inf)]
    if any(end.chance > 1e-10 for end in ends):
        raise NotApplicable(TOO_COSTLY)
    cells = np.union1d(ends[0].levels, ends[1].levels)
    with np.errstate(all="ignore"):
        for splits in range(6):
            # Bisect on the rung of a ladder of lengths, each 1.25 times shorter than the last.
            bad, good = np.full(cells.size - 1, -1), np.full(cells.size - 1, 1023)
            longest = min(segment or horizon, horizon)
            for _ in range(10):
                rung = (bad + good) // 2
                ok = fits(cells[:-1], cells[1:], longest * 0.8**rung)
                bad, good = np.where(ok, bad, rung), np.where(ok, rung, good)
            lengths = longest * 0.8**good
            wide = np.diff(cells) > np.sqrt(lengths)
            if splits == 5 or not wide.any() or cells.size > _MOST_CELLS:
                break
            cells = np.union1d(cells, (cells[:-1] + np.diff(cells) / 2)[wide])
    if good.max() == 1023:
        raise NotApplicable(TOO_COSTLY)
    return cells, lengths

"""Drawing a point given the next one, by inversion from a table with a row for each next point."""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array

_SCORE_STEP = 0.5
_SCORES = np.arange(-9, 9.01, _SCORE_STEP)  # logits at which quantiles are kept: to 1 in 8,000
_END_PARTS = 0.6 ** np.arange(14, 0, -1)  # of an end cell, which is cut finer down to a 1,000th
_LEAST_SHARE = 1e-9  # far outside `_SCORES`, and keeps every logit within half of `_ROW_GAP`
_ROW_GAP = 100.0  # between rows' logits, so that one interpolation serves them all
_LEAST_RISE = 1e-4  # of a cell for each unit of logit, so that no density is infinite


@dataclass(frozen=True)
class Quantiles:
    """The conditional quantiles of a point, at equally spaced values of the next."""

    rows: Array  # equally spaced values of the later point
    table: Array  # flat: each row's quantiles at `_SCORES`, strictly increasing

    @classmethod
    def of(cls, rows: Array, edges: Array, mass: Array, powers: tuple[int, int]) -> "Quantiles":
        """`mass` has a column a cell. At each end it gathers like the distance to that power."""
        below = np.cumsum(mass, axis=1) / mass.sum(axis=1, keepdims=True)
        first = below[:, :1] * _END_PARTS ** powers[0]
        last = 1 - (1 - below[:, -2:-1]) * _END_PARTS[::-1] ** powers[1]
        share = np.clip(np.hstack([first, below[:, :-1], last]), _LEAST_SHARE, 1 - _LEAST_SHARE)
        width = edges[1] - edges[0]
        places = np.concatenate(
            [edges[0] + width * _END_PARTS, edges[1:-1], edges[-1] - width * _END_PARTS[::-1]]
        )
        offsets = _ROW_GAP * np.arange(rows.size)[:, None]
        scores = np.log(share / (1 - share)) + offsets
        # A row whose mass is all in an end cell must not borrow its neighbour's places.
        wanted = np.clip(_SCORES + offsets, scores[:, :1], scores[:, -1:])
        table = np.interp(wanted, scores.ravel(), np.tile(places, rows.size))
        return cls(rows, (table + _LEAST_RISE * width * _SCORES).ravel())

    def draw(self, later: Array, u: Array) -> tuple[Array, Array]:
        """The points, and one over their density.

        The map from u is piecewise linear in its logit and goes on so past the table, which gives
        it full support and tails heavier than the target's.
        """
        table, width, rest = self.table, _SCORES.size, 1 - u
        score = (np.log(u / rest) - _SCORES[0]) / _SCORE_STEP
        column = np.clip(score, 0, width - 2).astype(np.intp)
        place = (later - self.rows[0]) / (self.rows[1] - self.rows[0])
        place = np.clip(place, 0, self.rows.size - 1.000001)
        row = place.astype(np.intp)
        place -= row
        corner = row * width + column
        base, top = table.take(corner), table[1:].take(corner)
        base += place * (table[width:].take(corner) - base)
        top += place * (table[width + 1 :].take(corner) - top)
        top -= base
        return base + (score - column) * top, top / (_SCORE_STEP * u * rest)

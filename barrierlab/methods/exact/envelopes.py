"""Parabolas above the potential A, under which a segment's endpoint is drawn by rejection."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Real

_CELLS = 128


class Parabola(NamedTuple):
    """A(y + d) <= height + slope d + curvature d²/2 for every d, around each start y."""

    height: Real
    slope: Real
    curvature: Real


def tangent(unit: Lamperti, y: Array, curvature: Real) -> Parabola:
    """The parabola that touches at the start; `curvature` bounds alpha's slope."""
    return Parabola(unit.potential(y), unit.alpha(y), curvature)


@dataclass(frozen=True)
class Periodic:
    """For a periodic drift: a segment length and the least wasteful parabola for each phase.

    The table only chooses. Each of its parabolas lies above A everywhere, so nothing is
    approximate.
    """

    period: float
    lengths: Array
    parabolas: Parabola  # around each cell's left edge

    @classmethod
    def of(cls, unit: Lamperti, period: float, rate: float, length: float | None) -> "Periodic":
        """Unless `length` is given it is 1 / (rate + the local curvature)."""
        edges = np.arange(_CELLS) * period / _CELLS
        lengths = np.full(_CELLS, length) if length else 1 / (rate + unit.majorant_curvature(edges))
        shifts = np.linspace(-1.5, 1.5, 31)[:, None] * np.sqrt(lengths)
        height, slope, curvature = tangent(
            unit, edges + shifts, unit.majorant_curvature(edges + shifts)
        )
        height = height - shifts * (slope - curvature * shifts / 2)
        slope = slope - curvature * shifts
        room = np.maximum(1 - curvature * lengths, 1e-9)
        log_mass = height + slope**2 * lengths / room / 2 - np.log(room) / 2
        best = np.where(room > 0.01, log_mass, np.inf).argmin(axis=0), np.arange(_CELLS)
        return cls(period, lengths, Parabola(height[best], slope[best], curvature[best]))

    def at(self, y: Array) -> tuple[Array, Parabola]:
        place = y * (_CELLS / self.period)
        edge = np.floor(place)
        cell, past = edge.astype(np.intp) & (_CELLS - 1), (place - edge) * (self.period / _CELLS)
        height, slope, curvature = (part.take(cell) for part in self.parabolas)
        turn = curvature * past
        shifted = Parabola(height + past * (slope + turn / 2), slope + turn, curvature)
        return self.lengths.take(cell), shifted

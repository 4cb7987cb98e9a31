"""The check at run time of a table against the user's own formulas.

A table that is checked against bounds taken from itself cannot fail. So at a sample of the places
that paths visit, the drift, the diffusion and the levels that the table stands for are worked back
by the equations of `flatten`, and compared with what was typed:

    dx/dz = sigma w,    gamma = (w² mu − dx/ds) / (sigma w) − w sigma_x / 2,    w² = dt/ds.

The check draws no random number, so it never changes a result.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.transform.corridor import Corridor
from barrierlab.transform.table import Table

_FIRST, _EVERY = 2**12, 2**19  # readings before the first check, and between two: 2% of the time
_POINTS = 1024  # in a check, evenly spaced on the clock
_GOLDEN = (math.sqrt(5) - 1) / 2  # of that spacing: each check falls between the earlier ones
_STEP = 1e-4  # of a cell of the clock, for central differences good to about 1e-6
_TOLERANCE = 1e-4  # well above that, and far below any feature that could show in an answer
_ROUNDING = 1e-13  # of a polynomial's value, which a difference divides by its step


@dataclass(eq=False)
class Audit:
    """Counts the readings of phi, and now and then checks the table where the paths are."""

    table: Table
    corridor: Corridor
    due: int = _FIRST  # readings until the next check
    checks: int = 0

    def __call__(self, y: Real) -> None:
        self.due -= np.size(y)
        if self.due < 0 and np.size(y) > 1:
            self.due = _EVERY
            # Paths are at about one moment now, so their places are tried all over the interval.
            shares = (np.arange(_POINTS) + self.checks * _GOLDEN % 1) / _POINTS
            self.checks += 1
            y = np.resize(np.ravel(y)[:: math.ceil(np.size(y) / _POINTS)], _POINTS)
            self.check(shares * self.table.clock_edges[-1], np.clip(y, *self.table.span))

    def check(self, clock: Array, y: Array) -> None:
        edges = self.table.clock_edges
        cell = np.searchsorted(edges[1:-1], clock, "right")
        step = _STEP * np.diff(edges)[cell]
        clock = np.clip(clock, edges[cell] + 2 * step, edges[cell + 1] - 2 * step)
        with np.errstate(all="ignore"):
            wrong = self._differs(clock, y, step)
        if wrong.any():
            t, x = self.table.time(clock[wrong])[0], self.table.read("x", clock, y)[wrong][0]
            raise NotApplicable(
                f"Its table differs from the formulas at t = {t:.6g}, x = {x:.6g}, so the result "
                "would not be exact."
            )

    def _differs(self, clock: Array, y: Array, step: Array) -> Mask:
        """Where the table, differenced in time by `step`, does not give back the formulas."""
        table, piece = self.table, self.corridor.piece
        t, root = table.time(clock), math.sqrt(table.clock_edges[-1])
        x, spread, gamma = (table.read(field, clock, y) for field in ("x", "spread", "alpha"))
        speed = (table.read("x", clock + step, y) - table.read("x", clock - step, y)) / (2 * step)
        w = np.sqrt((table.time(clock + step) - table.time(clock - step)) / (2 * step))
        terms = np.array([w * w * piece.drift(t, x), -speed]) / spread
        terms = np.vstack([terms, -w * piece.diffusion_slope(t, x) / 2])
        tolerance = _TOLERANCE + _ROUNDING * t / (w * w * step)
        allowed = tolerance * (1 / root + np.abs(terms).sum(axis=0))
        allowed += _ROUNDING * (np.abs(x) / spread + table.span[1]) / step
        wrong = np.abs(terms.sum(axis=0) - gamma) > allowed
        wrong |= np.abs(piece.diffusion(t, x) * w - spread) > tolerance * spread
        corridor = self.corridor
        for level, end, absorbing in zip(
            corridor.curves(t), table.span, corridor.absorbing, strict=True
        ):
            if absorbing:
                there = np.full(y.size, end)
                noise = table.read("spread", clock, there) * root
                gap = np.abs(table.read("x", clock, there) - level)
                wrong |= gap > _TOLERANCE * noise + _ROUNDING * np.abs(level)
        return np.asarray(wrong)

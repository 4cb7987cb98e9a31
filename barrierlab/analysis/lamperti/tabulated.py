"""The Lamperti transform of a typed model, found by quadrature.

Cells are halved until cubic interpolation of x and of the potential is good to about 1e-10. alpha
and phi themselves come from the formulas; only their bounds are read from the table, with a margin.
"""

from typing import get_args

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from barrierlab.analysis.lamperti.forms import Lamperti, Quantity
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.resolution import Cells

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TOLERANCE = 1e-10  # of the interpolation: far below any run's standard error
_POINTS_PER_CELL = 16  # first nodes in each of the formulas' cells, so that halving sees features
_MOST_NODES = 60_000  # past this a model is refused, rather than waited for


class RangeMaximum:
    """The maximum over any run of cells, by a sparse table. No run is over `longest`."""

    def __init__(self, values: Array, longest: float = np.inf) -> None:
        rows, span = [values], 1
        while 2 * span <= min(values.size, longest):
            rows.append(np.maximum(rows[-1], np.roll(rows[-1], -span)))
            span *= 2
        self.rows = np.array(rows)

    def __call__(self, first: Real, last: Real) -> Real:
        row = np.log2(last - first + 1).astype(np.intp)
        return np.maximum(self.rows[row, first], self.rows[row, last + 1 - (1 << row)])


class Tabulated(Lamperti):
    """Valid on [`low`, `high`]; wrap it in `Truncated` to go beyond."""

    numerical = True

    def __init__(self, drift: Formula, diffusion: Formula, nodes: Array, start: float) -> None:
        self.drift, self.diffusion = drift, diffusion
        span = (float(nodes[0]), float(nodes[-1]))
        cells = Cells.of([drift.x_cells(span), diffusion.x_cells(span)]).required("x")
        nodes = cells.refine(nodes, _POINTS_PER_CELL)
        with np.errstate(all="ignore"):
            x, lengths, gains = self._refine(nodes)
        origin = int(np.searchsorted(x, start))
        y, potential = (
            np.concatenate([-np.cumsum(part[:origin][::-1])[::-1], [0], np.cumsum(part[origin:])])
            for part in (lengths, gains)
        )
        # Next to a boundary, cells can be shorter than y's last digit.
        keep = np.flatnonzero(np.diff(y, prepend=-np.inf) > 1e-13 * np.abs(y))
        x, self.nodes, potential = x[keep], y[keep], potential[keep]
        sigma, alpha, _ = self._coefficients(x)
        self.low, self.high, self._ends = self.nodes[0], self.nodes[-1], (x[0], x[-1])
        self._x = CubicHermiteSpline(self.nodes, x, sigma)
        self._y = CubicHermiteSpline(x, self.nodes, 1 / sigma)
        self._potential = CubicHermiteSpline(self.nodes, potential, alpha)
        self._bounds = {quantity: self._cell_bounds(quantity) for quantity in get_args(Quantity)}

    def _coefficients(self, x: Array) -> tuple[Array, Array, Array]:
        """sigma, alpha and alpha's slope at x."""
        mu, mu1, _ = self.drift.jet(x)
        sigma, sigma1, sigma2 = self.diffusion.jet(x)
        alpha = np.sign(sigma) * (mu / sigma - sigma1 / 2)
        return np.abs(sigma), alpha, mu1 - mu * sigma1 / sigma - sigma * sigma2 / 2

    def _integrals(self, left: Array, right: Array) -> Array:
        """The gain of y, of the potential, of alpha and of log sigma across each cell."""
        half = (right - left) / 2
        x = left[:, None] + half[:, None] * (1 + _NODES)
        (sigma, alpha, slope), (signed, rise, _) = self._coefficients(x), self.diffusion.jet(x)
        rates = np.array([1 / sigma, alpha / sigma, slope / sigma, rise / signed])
        return np.asarray(rates @ _WEIGHTS * half)

    def _refine(self, x: Array) -> tuple[Array, Array, Array]:
        """Halve cells to the tolerance. Returns their edges, and each one's gain in y and in A."""
        left, right = x[:-1], x[1:]
        done: list[Array] = []
        for depth in range(31):
            middle = (left + right) / 2
            first = self._integrals(left, middle)
            length, gain, rise, growth = first + self._integrals(middle, right)
            (s0, a0, _), (s1, a1, _) = self._coefficients(left), self._coefficients(right)
            share, width = first[0] / length, right - left
            x_error = _hermite(share, width, s0 * length, s1 * length) - width / 2
            gain_error = _hermite(share, gain, a0 * length, a1 * length) - first[1]
            # A jump in alpha or sigma shows as a rise that its slope does not account for.
            jump = np.abs(rise - (a1 - a0)) / (1 + np.abs(a0) + np.abs(a1))
            jump += np.abs(growth - np.log(s1 / s0))
            rounding = 1e-15 * np.abs(middle)
            good = (
                (np.abs(x_error) <= _TOLERANCE * s0 * np.minimum(1, 1e3 * length) + rounding)
                & (np.abs(gain_error) <= (_TOLERANCE + rounding / width) * (1 + np.abs(gain)))
                & (jump <= 1e-7 + rounding / width)
            )
            final = good | (width <= 1e3 * rounding) | (depth == 30)
            if np.any(rough := final & ~good & ~(jump < 1e-5)):
                self.rough_at = float(middle[rough][0])
            done.append(np.array([left, length, gain])[:, final])
            left = np.concatenate([left[~final], middle[~final]])
            right = np.concatenate([middle[~final], right[~final]])
            if not left.size:
                break
            if left.size + sum(part.shape[1] for part in done) > _MOST_NODES:
                raise NotApplicable(
                    "model.drift or model.diffusion varies too fast to tabulate.",
                    place="model",
                )
        cells = np.concatenate(done, axis=1)
        cells = cells[:, np.argsort(cells[0])]
        if not np.isfinite(cells).all() or not np.isfinite(self._coefficients(cells[0])[1]).all():
            raise NotApplicable(
                "model.drift or model.diffusion has no finite slope somewhere on the path's range."
            )
        return np.append(cells[0], x[-1]), cells[1], cells[2]

    def _cell_bounds(self, quantity: Quantity) -> tuple[RangeMaximum, RangeMaximum]:
        """Bounds on minus the quantity and on the quantity, over any run of cells."""
        points = self.nodes[:-1] + np.diff(self.nodes) * np.linspace(0, 1, 5)[:, None]
        with np.errstate(all="ignore"):
            values = getattr(self, quantity)(points)
            if not np.isfinite(values).all():
                self.rough_at = float(self.from_unit(points[~np.isfinite(values)][0]))
            margin = np.abs(np.diff(values, 2, axis=0)).max(axis=0) + 1e-9 * np.abs(values[2])
            least, most = values.min(axis=0) - margin, values.max(axis=0) + margin
            return RangeMaximum(-least), RangeMaximum(most)

    def to_unit(self, x: Real) -> Real:
        clipped = np.clip(x, *self._ends)
        return self._y(clipped) + (x - clipped) * self._y(clipped, 1)

    def from_unit(self, y: Real) -> Real:
        clipped = np.clip(y, self.low, self.high)
        x = self._x(clipped)
        return x if np.all(clipped == y) else x + (y - clipped) * self._x(clipped, 1)

    def alpha(self, y: Real) -> Real:
        return self._coefficients(self._x(y))[1]

    def slope(self, y: Real) -> Real:
        return self._coefficients(self._x(y))[2]

    def alpha_and_slope(self, y: Real) -> tuple[Real, Real]:
        return self._coefficients(self._x(y))[1:]

    def phi(self, y: Real) -> Real:
        alpha, slope = self.alpha_and_slope(y)
        return (alpha * alpha + slope) / 2

    def potential(self, y: Real) -> Real:
        return self._potential(y)

    def extent(self, quantity: Quantity, low: Real, high: Real) -> tuple[Real, Real]:
        first, last = (np.searchsorted(self.nodes[1:-1], end) for end in (low, high))
        below, above = self._bounds[quantity]
        return -below(first, last), above(first, last)


def _hermite(share: Array, gain: Array, first: Array, last: Array) -> Array:
    """The cubic from 0 to `gain` with these end slopes, at `share` of the way."""
    rest = 1 - share
    return share * (share * (3 - 2 * share) * gain + rest * (rest * first - share * last))

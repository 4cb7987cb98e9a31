"""One change of variables that turns a piece into unit noise between fixed barriers.

Let z run from the corridor's lower curve in units of the noise, rescaled so that the upper curve
stays put. With w the corridor's width against its first, dx/dz = sigma w, and z has unit noise on
the clock ds = dt/w². Itô's formula then gives its drift gamma. With G = ∫gamma dz,

    gamma = (w² mu - x_s) / (sigma w) - w sigma_x / 2,
    phi = (gamma² + gamma_z)/2 + G_s.

All are tabulated as polynomials on cells of s and z, which are halved until they are good to 1e-9.
Nothing is replaced by a chord.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebval

from barrierlab.arrays import Array, Mask
from barrierlab.errors import NotApplicable
from barrierlab.transform import chebyshev
from barrierlab.transform.corridor import ROUGH, Corridor
from barrierlab.transform.table import Table
from barrierlab.work import checkpoint

_TOLERANCE = 1e-9  # of a cell's last terms, in their effect on a path's log likelihood
_ROUNDING = 2e-15
_SLOPE_ROUNDING = 1e-11  # of phi, which holds a derivative: no narrower cell would do better
_MOST_TIME_CELLS, _MOST_CELLS = 256, 8000
_SHORTEST = 1e-7  # of a piece, or of its width: a cell that is still too wide has a singularity
_CELLS_IN_SIGHT = 2  # of the formulas' own, that one cell's Chebyshev points may span and still see
_NEWTON_STEPS, _MOST_PICARD_STEPS = 8, 40
# Beyond each end the drift is held as it is there, which changes no path before its hit. These
# cells, as shares of the margin, carry that far enough for any proposal.
_MARGIN_CELLS = np.array([1 / 16, 1 / 4, 1.0])
_MARGIN_DEVIATIONS = 12
_ROUGH_IN_X = (
    "It needs phi wherever the path can get, and near x = {x:.6g} the drift or diffusion jumps, "
    "vanishes or blows up."
)


@dataclass(frozen=True)
class _Clock:
    """Rows are cells, and columns their Chebyshev points in s."""

    edges: Array
    t: Array
    w: Array
    top: float  # z on the upper curve

    @property
    def halves(self) -> Array:
        """Half of each cell's length."""
        return np.diff(self.edges) / 2

    def slope(self, values: Array) -> Array:
        """In s, of values whose first two axes are the clock's."""
        halves = self.halves.reshape(-1, *(1,) * (values.ndim - 1))
        return np.asarray(chebyshev.derivative(values, 1) / halves)


def _clock(corridor: Corridor, cuts: Array) -> _Clock:
    """The clock s = ∫dt/w² on these cells of time, inverted at Chebyshev points in s."""
    top = float(corridor.width(cuts[:1])[0])
    halves = np.diff(cuts)[:, None] / 2
    rate = (top / corridor.width(chebyshev.points_on(cuts))) ** 2 * halves
    lengths = chebyshev.integral(rate)[:, -1:]
    rates = chebyshev.series(rate).T[:, :, None]
    clocks = np.polynomial.chebyshev.chebint(rates, lbnd=-1)
    place = np.tile(chebyshev.POINTS, (cuts.size - 1, 1))
    for _ in range(_NEWTON_STEPS):
        miss = chebval(place, clocks, tensor=False) - lengths * (1 + chebyshev.POINTS) / 2
        place = np.clip(place - miss / chebval(place, rates, tensor=False), -1, 1)
    t = np.minimum(cuts[:-1, None] + halves * (1 + place), cuts[1:, None])
    return _Clock(np.append(0, np.cumsum(lengths)), t, corridor.width(t) / top, top)


def _unresolved_curves(corridor: Corridor, cuts: Array) -> Mask:
    """Which cells of time are too long for polynomials to hold the curves and the width."""
    t = chebyshev.points_on(cuts)
    rate = corridor.width(t) ** -2.0
    rough = ~(chebyshev.tail(rate) <= _TOLERANCE / 10 * rate.max(axis=1))
    for curve in corridor.curves(t):
        noise = corridor.piece.diffusion(t, curve).min(axis=1) * math.sqrt(cuts[-1] - cuts[0])
        rough |= ~(chebyshev.tail(curve) <= _TOLERANCE * noise + _ROUNDING * np.abs(curve[:, 0]))
    return rough


def _halved(cuts: Array, rough: Mask) -> Array:
    """The cuts with each `rough` cell halved; a refusal if they are too short or too many."""
    lengths = np.diff(cuts)
    if lengths[rough].min() < _SHORTEST * lengths.sum() or cuts.size > _MOST_TIME_CELLS:
        where = cuts[:-1][rough][lengths[rough].argmin()]
        raise NotApplicable(ROUGH.format(where=f" near t = {round(where, 6) + 0.0:.6g}"))
    return np.union1d(cuts, (cuts[:-1] + lengths / 2)[rough])


def _column(corridor: Corridor, clock: _Clock, first: Array, width: float) -> Array | None:
    """x, its slope in z and gamma on the cell of z that begins at `first`; None if too wide."""
    piece, t, w = corridor.piece, clock.t[..., None], clock.w[..., None]
    x = np.repeat(first[..., None], chebyshev.SIZE, axis=-1)
    for _ in range(_MOST_PICARD_STEPS):
        spread = piece.diffusion(t, x) * w
        x, before = first[..., None] + chebyshev.integral(spread) * width / 2, x
        if not np.isfinite(x).all():
            return None
        if np.all(np.abs(x - before) <= _ROUNDING * (np.abs(x) + spread * width)):
            break
    else:
        return None
    low, high = x[..., 0].min(axis=1), x[..., -1].max(axis=1)
    widest = (x[..., -1] - x[..., 0]).max(axis=1)
    if np.any(widest > _CELLS_IN_SIGHT * corridor.x_cells.narrowest(low, high)):
        return None
    ito_term = w * piece.diffusion_slope(t, x) / 2
    gamma = (w * w * piece.drift(t, x) - clock.slope(x)) / spread - ito_term
    twice_phi = gamma**2 + chebyshev.derivative(gamma) * 2 / width
    dwell = min(clock.edges[-1], width * math.sqrt(clock.edges[-1]))  # a path's time in the cell
    size = np.abs(twice_phi).max(axis=-1)
    allowed = _TOLERANCE * (1 + size * width**2) / dwell + _SLOPE_ROUNDING * size
    is_resolved = (chebyshev.tail(spread) <= _TOLERANCE * spread.min(axis=-1)) & (
        chebyshev.tail(twice_phi) <= allowed
    )
    return np.array([x, spread, gamma]) if is_resolved.all() else None


def _columns(corridor: Corridor, clock: _Clock) -> tuple[Array, Array]:
    """The edges of the cells of z, and `_column`'s values with those cells as a further axis."""
    edges, columns, width = [0.0], [], clock.top
    first = corridor.curves(clock.t)[0]
    while edges[-1] < clock.top:
        checkpoint()
        left = clock.top - edges[-1]
        width = left if width >= left else min(width, left / 2)
        if (column := _column(corridor, clock, first, width)) is not None:
            edges.append(clock.top if width == left else edges[-1] + width)
            columns.append(column)
            first, width = column[0, ..., -1], 1.5 * width
        elif width > _SHORTEST**2 * edges[-1] + 1e-100 and len(edges) * len(clock.t) < _MOST_CELLS:
            width /= 2
        else:
            raise NotApplicable(_ROUGH_IN_X.format(x=round(float(np.median(first)), 9) + 0.0))
    return np.array(edges), np.stack(columns, axis=-2)


def _with_margins(clock: _Clock, edges: Array, values: Array) -> tuple[Array, Array]:
    """The cells of z with more beyond each end, on which the end's values are held."""
    longest, ends = 2 * clock.halves.max(), (values[..., :1, :1], values[..., -1:, -1:])
    margins = [
        (_MARGIN_DEVIATIONS * math.sqrt(longest) + 3 * longest * np.abs(end[2]).max())
        * _MARGIN_CELLS
        for end in ends
    ]
    shape = (*values.shape[:-2], _MARGIN_CELLS.size, chebyshev.SIZE)
    below, above = (np.broadcast_to(end, shape) for end in ends)
    edges = np.concatenate([-margins[0][::-1], edges, edges[-1] + margins[1]])
    return edges, np.concatenate([below, values, above], axis=-2)


def _levels_from(gains: Array, home: int) -> Array:
    """An integral at each cell's left edge, from its gains over the cells.

    It is summed outward from `home`, since near a singular point the gains would swamp its digits.
    """
    levels = np.zeros(gains.shape)
    levels[:, :, home + 1 :] = np.cumsum(gains[:, :, home:-1], axis=2)
    levels[:, :, :home] = -np.cumsum(gains[:, :, :home][:, :, ::-1], axis=2)[:, :, ::-1]
    return levels


def _tabulated(corridor: Corridor, clock: _Clock, x0: float) -> tuple[Table, Mask]:
    """The table, and which of its cells of time are too long."""
    inner_edges, inner = _columns(corridor, clock)
    edges, (x, spread, gamma) = _with_margins(clock, inner_edges, inner)
    halves, margin = np.diff(edges)[:, None] / 2, _MARGIN_CELLS.size
    # G is measured from where paths start, and takes in all of phi there: any function of time
    # may be added to it, and this one leaves phi least.
    cell, point = np.unravel_index(np.abs(inner[0, 0, 0] - x0).argmin(), inner.shape[-2:])
    home = np.s_[:, :, cell + margin, point, None, None]
    potential = chebyshev.integral(gamma) * halves
    potential += _levels_from(potential[..., -1:], int(cell) + margin)
    potential -= potential[home]
    slope = chebyshev.derivative(gamma) / halves
    phi = (gamma**2 + slope) / 2 + clock.slope(potential)
    taken = chebyshev.integral(phi[home], 1) * clock.halves[:, None, None, None]
    potential -= taken + np.cumsum(taken[:, -1:], axis=0) - taken[:, -1:]

    length, root = 2 * clock.halves[:, None, None], math.sqrt(clock.edges[-1])
    errors = [
        (chebyshev.tail(x, 1) - _ROUNDING * np.abs(x[:, 0])) / (spread[:, 0] * root),
        chebyshev.tail(gamma, 1) / (1 / np.sqrt(length) + np.abs(gamma).max(axis=1)) / 10,
        chebyshev.tail(phi, 1) / (1 / length + np.abs(phi).max(axis=1)) / 10,
    ]
    rough = ~(np.max(errors, axis=0)[:, margin:-margin] <= _TOLERANCE).all(axis=(1, 2))
    fields = {"x": x, "spread": spread, "alpha": gamma, "slope": slope, "potential": potential}
    table = Table.of(clock.edges, edges, margin, clock.t, fields | {"phi": phi - phi[home]})
    return table, rough


def tabulate_time_change(corridor: Corridor, end: float, x0: float) -> Table:
    """The corridor's piece, from its start to `end`."""
    cuts = np.array([corridor.piece.start, end])
    cuts = np.union1d(cuts, corridor.t_cells.knots(cuts, seen=1 / _CELLS_IN_SIGHT))
    if cuts.size > _MOST_TIME_CELLS:
        raise NotApplicable(ROUGH.format(where=""))
    with np.errstate(all="ignore"):
        while (rough := _unresolved_curves(corridor, cuts)).any():
            cuts = _halved(cuts, rough)
        while True:
            table, rough = _tabulated(corridor, _clock(corridor, cuts), x0)
            if not rough.any():
                return table
            cuts = _halved(cuts, rough)

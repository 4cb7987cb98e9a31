"""One step of a scheme as a matrix on piecewise polynomials.

Each row integrates the step's own law, times its chance of passing the scheme's barrier test,
against every basis function. Integrating in the step's standardised variable keeps that exact
however narrow the law is, as it is next to a vanishing diffusion.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from barrierlab.arrays import Array, Index, Real
from barrierlab.brownian.crossing import survival
from barrierlab.brownian.drifting import exponential_scales, exponential_survival
from barrierlab.errors import NotApplicable
from barrierlab.problem.stepping import Grid
from barrierlab.reference.outcome import gauss

ORDER = 10
_MOST_PIECES = 250_000


@dataclass(frozen=True)
class Scheme:
    exponential: bool = False
    tested: bool = False  # for a hit between the ends of a step
    shifted: bool = False


SCHEMES = {
    "euler": Scheme(),
    "euler-bridge": Scheme(tested=True),
    "euler-shift": Scheme(shifted=True),
    "exp-step": Scheme(exponential=True),
    "exp-step-test": Scheme(exponential=True, tested=True),
}


class Step:
    """A step from each x ends at centre + z × (`up` or `down`, by z's sign)."""

    def __init__(self, scheme: Scheme, grid: Grid, x: Array) -> None:
        self.scheme, self.x = scheme, x
        drift, diffusion = (part + 0 * x for part in grid.coefficients(x))
        if scheme.exponential:
            self.centre, (self.up, self.down) = x, exponential_scales(drift, diffusion, grid.dt)
            self.marks = np.array([-32, -20, -12, -6, -2, 0, 2, 6, 12, 20, 32.0])
        else:
            self.centre = x + drift * grid.dt
            self.up = self.down = np.abs(diffusion) * math.sqrt(grid.dt) + 1e-150
            self.marks = np.array([-8.2, -5, -2.5, 0, 2.5, 5, 8.2])

    def density(self, row: Index, z: Array) -> Array:
        if not self.scheme.exponential:
            return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        up, down = self.up[row], self.down[row]
        return np.asarray(np.where(z > 0, up, down) / (up + down) * np.exp(-np.abs(z)))

    def clear(self, row: Index, end: Array, lower: float, upper: float) -> Real:
        """The chance that the path between the ends of the step stays between the levels."""
        if self.scheme.exponential:
            rate = 1 / self.up[row] + 1 / self.down[row]
            return exponential_survival(self.x[row], end, rate, lower, upper)
        return survival(self.x[row], end, self.up[row] ** 2, lower, upper)

    def pieces(self, edges: Array) -> tuple[Index, Index, Array, Array]:
        """Quadrature points: their row, panel (-1 or past the last: outside), place and weight."""
        count = self.x.size
        row = np.repeat(np.arange(count), self.marks.size - 1)
        low, high = np.tile(self.marks[:-1], count), np.tile(self.marks[1:], count)
        scale, centre = np.where(low < 0, self.down[row], self.up[row]), self.centre[row]
        first = np.searchsorted(edges, centre + scale * low, "right") - 1
        spans = np.searchsorted(edges, centre + scale * high, "right") - first
        if spans.sum() > _MOST_PIECES:  # steps that leap across the mesh
            raise NotApplicable("The scheme is unstable at so few steps: raise steps.")
        piece = np.repeat(np.arange(row.size), spans)
        panel = first[piece] + np.arange(piece.size) - np.repeat(np.cumsum(spans) - spans, spans)
        bounds = np.concatenate([[-np.inf], edges, [np.inf]])
        row, scale, centre = row[piece], scale[piece], centre[piece]
        with np.errstate(over="ignore"):
            left = np.where(panel == first[piece], low[piece], (bounds[panel + 1] - centre) / scale)
            right = np.clip((bounds[panel + 2] - centre) / scale, left, high[piece])
        nodes, weights = gauss(12)
        z = left[:, None] + (right - left)[:, None] * nodes
        mass = (right - left)[:, None] * weights * self.density(row[:, None], z)
        return row, panel, centre[:, None] + scale[:, None] * z, mass


def transition(
    scheme: Scheme, grid: Grid, edges: Array, x: Array, levels: tuple[float, float]
) -> tuple[sparse.csr_array, Array, Array]:
    """The matrix from x to the nodes, the mass absorbed at zero, and that lost at each end."""
    step = Step(scheme, grid, x)
    row, panel, place, mass = step.pieces(edges)
    rows = np.repeat(row, place.shape[1])
    absorbed: Real = np.zeros(x.size)
    if grid.absorbs:
        kept = mass * step.clear(rows, place.ravel(), 0.0, math.inf).reshape(mass.shape)
        absorbed, mass = np.bincount(row, (mass - kept).sum(axis=1), x.size), kept
    if scheme.tested:
        mass = mass * step.clear(rows, place.ravel(), *levels).reshape(mass.shape)
        absorbed = absorbed * step.clear(np.arange(x.size), np.zeros(x.size), *levels)
    outside = (panel < 0, panel >= edges.size - 1)
    lost = np.array([np.bincount(row, mass.sum(axis=1) * side, x.size) for side in outside], float)
    inside = ~(outside[0] | outside[1])
    row, panel, place, mass = row[inside], panel[inside], place[inside], mass[inside]
    local = 2 * (place - edges[panel, None]) / np.diff(edges)[panel, None] - 1
    to_nodes = np.linalg.inv(legendre.legvander(2 * gauss(ORDER)[0] - 1, ORDER - 1))
    entries = np.einsum("pq,pqk->pk", mass, legendre.legvander(local, ORDER - 1)) @ to_nodes
    columns = panel[:, None] * ORDER + np.arange(ORDER)
    shape = (x.size, (edges.size - 1) * ORDER)
    matrix = sparse.csr_array(
        (entries.ravel(), (np.repeat(row, ORDER), columns.ravel())), shape=shape
    )
    return matrix, absorbed, lost

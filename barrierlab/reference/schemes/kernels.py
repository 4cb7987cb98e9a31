"""A scheme's transition kernel, as a matrix on piecewise polynomials (product integration).

Row i integrates the density of a step from node x_i, times the probability of passing the barrier
test, against every Lagrange basis function. The integral is taken in the step's standardised noise,
so it stays accurate however narrow the density is, as next to a vanishing diffusion.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from barrierlab.arrays import Array, Index, Real
from barrierlab.brownian.crossing import survival, upper_first
from barrierlab.brownian.drifting import (
    exponential_scales,
    exponential_survival,
    exponential_upper_first,
)
from barrierlab.errors import NotApplicable
from barrierlab.reference.quadrature import gauss
from barrierlab.stepping.grid import GridStep, Levels
from barrierlab.stepping.scheme import BUILT_IN
from barrierlab.stepping.steps import EulerRule, StepRule

ORDER = 10
_MOST_PIECES = 250_000
_TO_NODES = np.linalg.inv(legendre.legvander(2 * gauss(ORDER)[0] - 1, ORDER - 1))


@dataclass(frozen=True)
class SchemeKernel:
    rule: StepRule | None  # None for an exponential step
    barrier: str = "grid"  # as in `Scheme`

    @property
    def exponential(self) -> bool:
        return self.rule is None

    @property
    def gaussian(self) -> bool:
        """Whether the end of a step is normally distributed."""
        return self.rule == EulerRule()

    @property
    def bridged(self) -> bool:
        return self.barrier == "bridge"

    @property
    def shifted(self) -> bool:
        return self.barrier == "shift"


SCHEMES = {name: SchemeKernel(scheme.rule, scheme.barrier) for name, scheme in BUILT_IN.items()}
SCHEMES |= {"exp-step": SchemeKernel(None), "exp-step-test": SchemeKernel(None, "bridge")}


class StepLaw:
    """The law of a step from each x: it ends at centre + z × (`up` or `down`, by the sign of z).

    z is standard normal, or two-sided exponential. `marks` cut its range into quadrature intervals,
    and `tail` multiplies that range, for a payoff that grows fast.
    """

    def __init__(self, scheme: SchemeKernel, step: GridStep, x: Array, tail: float = 1.0) -> None:
        self.scheme, self.step, self.x, self.tail = scheme, step, x, tail
        self.undefined = np.zeros(x.size)  # the probability that the step gives NaN or infinity
        drift, diffusion = (part + 0 * x for part in step.coefficients(x))
        if scheme.exponential:
            self.centre, (self.up, self.down) = x, exponential_scales(drift, diffusion, step.dt)
            self.marks = np.array([-32, -20, -12, -6, -2, 0, 2, 6, 12, 20, 32.0])
        else:
            self.centre = x + drift * step.dt
            self.up = self.down = np.abs(diffusion) * math.sqrt(step.dt) + 1e-150
            self.marks = np.array([-8.2, -5, -2.5, 0, 2.5, 5, 8.2])
        last = self.marks[-1]
        farther = np.linspace(last, tail * last, math.ceil(4 * (tail - 1)) + 1)[1:]
        self.marks = np.concatenate([-farther[::-1], self.marks, farther])

    def extent(self, deviations: Array) -> tuple[Array, Array]:
        """The least and greatest end of each step whose z is within so many deviations."""
        return self.centre - self.up * deviations, self.centre + self.up * deviations

    def bridge(self, row: Index, end: Array) -> tuple[Array, Array, Real, Levels]:
        """The steps as Brownian bridges between constant levels: ends, deviation and levels."""
        return self.step.to_constant_levels(self.x[row], end, self.up[row])

    def density(self, row: Index, z: Array) -> Array:
        if not self.scheme.exponential:
            return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        up, down = self.up[row], self.down[row]
        return np.asarray(np.where(z > 0, up, down) / (up + down) * np.exp(-np.abs(z)))

    def survival(self, row: Index, end: Array, lower: float, upper: float) -> Real:
        """The chance that the path between the ends of the step stays between the levels."""
        if self.scheme.exponential:
            rate = 1 / self.up[row] + 1 / self.down[row]
            return exponential_survival(self.x[row], end, rate, lower, upper)
        return survival(self.x[row], end, self.up[row] ** 2, lower, upper)

    def upper_first(self, row: Index, end: Array, lower: float, upper: float) -> Array:
        """The chance that it hits the upper level, and that first."""
        if self.scheme.exponential:
            rate = 1 / self.up[row] + 1 / self.down[row]
            return exponential_upper_first(self.x[row], end, rate, lower, upper)
        return upper_first(self.x[row], end, self.up[row] ** 2, lower, upper)

    def pieces(self, edges: Array) -> tuple[Index, Index, Array, Array]:
        """Quadrature points: their row, panel (-1 or past the last: outside), place and weight."""
        count = self.x.size
        row = np.repeat(np.arange(count), self.marks.size - 1)
        low, high = np.tile(self.marks[:-1], count), np.tile(self.marks[1:], count)
        scale, centre = np.where(low < 0, self.down[row], self.up[row]), self.centre[row]
        first = np.searchsorted(edges, centre + scale * low, "right") - 1
        spans = np.searchsorted(edges, centre + scale * high, "right") - first
        piece, number = split(spans)
        panel = first[piece] + number
        bounds = np.concatenate([[-np.inf], edges, [np.inf]])
        row, scale, centre = row[piece], scale[piece], centre[piece]
        with np.errstate(over="ignore"):
            left = np.where(panel == first[piece], low[piece], (bounds[panel + 1] - centre) / scale)
            right = np.clip((bounds[panel + 2] - centre) / scale, left, high[piece])
        z, mass = self.quadrature(row, left, right)
        return row, panel, centre[:, None] + scale[:, None] * z, mass

    def quadrature(self, row: Index, left: Array, right: Array) -> tuple[Array, Array]:
        """Gauss nodes in z between these limits, and their probabilities."""
        nodes, weights = gauss(12)
        z = left[:, None] + (right - left)[:, None] * nodes
        return z, (right - left)[:, None] * weights * self.density(row[:, None], z)


def split(counts: Index) -> tuple[Index, Index]:
    """For intervals cut into so many pieces each: every piece's interval, and its number there."""
    if counts.sum() > _MOST_PIECES:  # steps that leap across the mesh
        raise NotApplicable("The scheme is unstable at so few steps: raise steps.")
    interval = np.repeat(np.arange(counts.size), counts)
    return interval, np.arange(interval.size) - np.repeat(np.cumsum(counts) - counts, counts)


@dataclass(frozen=True)
class StepMatrix:
    """One step from each starting point, as probabilities.

    `matrix` leads to the nodes, `absorbed` to zero, `lost` over each end of the mesh, and `upper`
    to a hit of the upper barrier.
    """

    matrix: sparse.csr_array
    absorbed: Array
    lost: Array
    upper: Array


def onto_nodes(edges: Array, panel: Index, place: Array, mass: Array) -> tuple[Index, Array]:
    """Project point masses, a row for each panel, on the Lagrange basis: columns and entries."""
    local = 2 * (place - edges[panel, None]) / np.diff(edges)[panel, None] - 1
    entries = np.einsum("pq,pqk->pk", mass, legendre.legvander(local, ORDER - 1)) @ _TO_NODES
    return panel[:, None] * ORDER + np.arange(ORDER), entries


def step_matrix(
    move: StepLaw, absorbs: bool, edges: Array, levels: tuple[float, float]
) -> StepMatrix:
    """The step's matrix. With the bridge test, paths that hit within the step are removed."""
    count, every = move.x.size, np.arange(move.x.size)
    row, panel, place, mass = move.pieces(edges)
    rows = np.repeat(row, place.shape[1])
    absorbed: Array = np.zeros(count)
    upper: Array = np.zeros(count)
    if absorbs:
        kept = mass * move.survival(rows, place.ravel(), 0.0, math.inf).reshape(mass.shape)
        absorbed, mass = np.bincount(row, (mass - kept).sum(axis=1), count), kept
    if move.scheme.bridged:
        if np.isfinite(levels).all():
            first = move.upper_first(rows, place.ravel(), *levels)
            upper = np.bincount(rows, mass.ravel() * first, count)
        mass = mass * move.survival(rows, place.ravel(), *levels).reshape(mass.shape)
        absorbed = absorbed * move.survival(every, np.zeros(count), *levels)
    outside = (panel < 0, panel >= edges.size - 1)
    lost = np.array([np.bincount(row, mass.sum(axis=1) * side, count) for side in outside], float)
    inside = ~(outside[0] | outside[1])
    row = row[inside]
    columns, entries = onto_nodes(edges, panel[inside], place[inside], mass[inside])
    shape = (count, (edges.size - 1) * ORDER)
    matrix = sparse.csr_array(
        (entries.ravel(), (np.repeat(row, ORDER), columns.ravel())), shape=shape
    )
    return StepMatrix(matrix, absorbed, lost, upper + lost[1])

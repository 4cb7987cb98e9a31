"""The backward equation on spectral elements: mass u' = generator u.

Divided by sigma²/2 it reads (2/sigma²) u_t = u'' + (2 mu/sigma²) u', whose weak form needs no
derivative of a coefficient. A payoff enters only through integrals, taken piece by piece between
its kinks, so a kink or a jump costs no accuracy.

At an end that holds the path, the unknown keeps its value. The transposed equations are then the
forward equation, in which that unknown is the chance of having got there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from barrierlab.arrays import Array, Index, Real
from barrierlab.reference.outcome import Function
from barrierlab.reference.quadrature import gauss, graded, panels, subdivide, within
from barrierlab.reference.space.mesh import Mesh

Coefficient = Callable[[Array], Real]

_STEEPEST = 1.99  # the power of the distance in sigma² up to which noise alone reaches a point


@cache
def _lagrange(order: int) -> Array:
    """Legendre coefficients of the Lagrange basis on Lobatto points."""
    points = np.concatenate([[-1], special.roots_jacobi(order - 1, 1, 1)[0], [1]])
    return np.asarray(np.linalg.inv(legendre.legvander(points, order)))


def basis_values(share: Array, order: int) -> Array:
    """An element's basis functions, at these shares of its width."""
    return np.asarray(legendre.legvander(2 * share - 1, order) @ _lagrange(order))


def _weighted_rule(count: int, power: float) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1] for x^power times a function that may have a pole at zero.

    At a zero that repels, that weight makes the flux vanish, which selects the reflected solution.
    """
    nodes, weights = special.roots_jacobi(count, 0, power - 1)
    return (nodes + 1) / 2, weights * (nodes + 1) / 2 / 2**power


@dataclass(frozen=True)
class _Products:
    """Weighted products of the basis and its slopes at the nodes of an element of width 1."""

    nodes: Array
    mass: Array
    advection: Array
    stiffness: Array


@cache
def _products(order: int, power: float = 0.0) -> _Products:
    """The tables for one order, with the weight x^power next to a zero that repels."""
    nodes, weights = _weighted_rule(order + 4, power) if power else gauss(order + 4)
    values = basis_values(nodes, order)
    slopes = 2 * legendre.legvander(2 * nodes - 1, order - 1) @ legendre.legder(_lagrange(order))
    mass, advection = (
        np.einsum("q,qi,qj->qij", weights, values, trials).reshape(nodes.size, -1)
        for trials in (values, slopes)
    )
    stiffness = (slopes.T * weights @ slopes).ravel() + (power / nodes) @ advection
    return _Products(nodes, mass, advection, stiffness)


class Space:
    """Polynomials of one order on a mesh, each of whose elements is cut into `parts`.

    The sliver between the mesh and a singular point that holds the path is an element too. There
    the solution is the scale function, a power of the distance, so it acts as one conductance.
    """

    def __init__(self, mesh: Mesh, parts: int, order: int) -> None:
        self.mesh, self.order = mesh, order
        self.slivers = [end.holds and end.at_point for end in mesh.ends]
        below, above = ([end.point] * has for end, has in zip(mesh.ends, self.slivers, strict=True))
        self.edges = np.concatenate([below, subdivide(mesh.edges, parts), above])
        count = self.edges.size - 1
        self.size = count * order + 1
        self.unknowns = np.arange(count)[:, None] * order + np.arange(order + 1)
        self.held = [side for side in (0, -1) if mesh.ends[side].holds]
        self._shares = np.tile(_products(order).nodes, (count, 1))
        self._shares[0] = _products(order, mesh.power).nodes
        for side in (0, -1):
            if self.slivers[side]:
                self._shares[side] = 1 + side  # the coefficients are read at its inner edge

    def nodes(self, edges: Array) -> Array:
        """The quadrature points of each element. Any leading axes of `edges` are kept."""
        return np.asarray(edges[..., :-1, None] + np.diff(edges)[..., None] * self._shares)

    def blocks(self, edges: Array, drift: Real, diffusion: Real) -> tuple[Array, Array]:
        """Each element's mass and generator, from the coefficients at its `nodes`."""
        widths = np.diff(edges)[..., None]
        speed = 2 / diffusion**2 * widths + 0 * self._shares
        advection = drift * speed / widths
        table = _products(self.order)
        mass, generator = speed @ table.mass, advection @ table.advection - table.stiffness / widths
        if self.mesh.power:
            table = _products(self.order, self.mesh.power)
            mass[..., 0, :] = speed[..., 0, :] @ table.mass
            generator[..., 0, :] = advection[..., 0, :] @ table.advection
            generator[..., 0, :] -= table.stiffness / widths[..., 0, :]
        shape = (*mass.shape[:-1], self.order + 1, self.order + 1)
        mass, generator = mass.reshape(shape), generator.reshape(shape)
        for side, inward in ((0, 1), (-1, -1)):
            if self.slivers[side]:
                inner = -1 - side
                conductance = np.maximum(
                    1 / widths[..., side, 0] - inward * advection[..., side, 0], 0
                )
                mass[..., side, :, :], generator[..., side, :, :] = np.eye(self.order + 1), 0
                ends = (diffusion + 0 * self._shares)[..., [side, side + inward], inner]
                share, weight = self._lump(edges, side, ends)
                mass[..., side, inner, inner] = weight * share * share
                mass[..., side, inner, side] = weight * share * (1 - share)
                generator[..., side, inner, side] = conductance
                generator[..., side, inner, inner] = -conductance
        for side in self.held:
            mass[..., side, side, :] = generator[..., side, side, :] = 0
            mass[..., side, side, side] = 1
        return mass, generator

    def _beside(self, edges: Array, side: int) -> Array:
        """The inner edge of a sliver, and the far node of the element next to it."""
        return np.asarray(self.nodes(edges)[..., [side, 3 * side + 1], -1 - side])

    def _lump(self, edges: Array, side: int, diffusions: Array) -> tuple[Array, Array]:
        """The one-point quadrature of a sliver's mass: a share of its width, and a weight."""
        gaps = np.abs(self._beside(edges, side) - edges[..., [side]])
        power = (2 * np.diff(np.log(diffusions)) / np.diff(np.log(gaps)))[..., 0]
        power = np.where(power < _STEEPEST, power, 0)  # or it is the drift that brings the path
        share = (2 - power) / (3 - power)
        return share, 2 * gaps[..., 0] / diffusions[..., 0] ** 2 / (2 - power) / share

    def matrix(self, blocks: Array) -> sparse.csr_array:
        """The sparse matrix that has these element blocks."""
        rows, columns = np.broadcast_arrays(self.unknowns[:, :, None], self.unknowns[:, None, :])
        entries = (blocks.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def bands(self, blocks: Array) -> Array:
        """The same matrix in LAPACK's band storage, with room for its factors."""
        rows, columns = self.unknowns[:, :, None], self.unknowns[:, None, :]
        height = 3 * self.order + 1
        places = columns * height + 2 * self.order + rows - columns
        return np.bincount(places.ravel(), blocks.ravel(), self.size * height).reshape(-1, height).T

    def assemble(self, local: Array) -> Array:
        """The sum of the elements' own vectors, which overlap in their end unknowns."""
        return np.bincount(self.unknowns.ravel(), local.ravel())

    def load(self, unknowns: Array, mass: Array) -> Array:
        """The row vector of these unknowns times the matrix with these blocks."""
        return self.assemble(unknowns[self.unknowns][:, None] @ mass)

    def basis(self, edges: Array, x: Array) -> tuple[Index, Array]:
        """For rows of points that each lie in one element: its unknowns, and their values."""
        element = np.searchsorted(edges[1:-1], x.mean(axis=1))
        share = np.clip((x - edges[element, None]) / np.diff(edges)[element, None], 0, 1)
        values = basis_values(share, self.order)
        for side, last in ((0, 0), (-1, edges.size - 2)):
            if self.slivers[side]:  # only its two ends carry anything
                inside = element == last
                values[inside] = 0
                values[inside, :, 0], values[inside, :, -1] = 1 - share[inside], share[inside]
        return self.unknowns[element], values

    def gather(self, edges: Array, x: Array, weights: Array) -> Array:
        """The weighted sum of each basis function over rows of points."""
        unknowns, values = self.basis(edges, x)
        sums = np.einsum("eq,eqi->ei", weights, values)
        return np.bincount(unknowns.ravel(), sums.ravel(), self.size)

    def rule(self, edges: Array, diffusion: Coefficient, cuts: Array) -> tuple[Array, Array]:
        """Rows of points that straddle no edge or cut, and their weights in the mass's measure."""
        whole, edges = edges, edges[int(self.slivers[0]) : edges.size - int(self.slivers[1])]
        power, first = self.mesh.power, edges[1]
        origin = graded(0.0, 1e-12 * first, first) if power else np.empty(0)
        pieces = within(edges[0], edges[-1], edges, origin, cuts)
        x, weights = panels(pieces, self.order + 8)
        if power:
            weights = weights * np.minimum(x / first, 1) ** power
            x[0], weights[0] = (pieces[1] * part for part in _weighted_rule(self.order + 8, power))
            weights[0] *= (pieces[1] / first) ** power
        weights = weights * 2 / diffusion(x) ** 2
        for side in (0, -1):
            if self.slivers[side]:
                beside = self._beside(whole, side)
                share, weight = self._lump(whole, side, np.abs(diffusion(beside)) + 0 * beside)
                row = np.ones(x.shape[1])
                x = np.vstack([x, row * (whole[side] + share * (beside[0] - whole[side]))])
                weights = np.vstack([weights, row * weight / row.size])
        return x, weights


@dataclass(frozen=True)
class Solution:
    """A function of x, by its values at the nodes of a space."""

    space: Space
    values: Array

    def breaks(self, _: Array) -> Array:
        """Where it is not smooth: at the elements' edges."""
        return self.space.edges

    def at(self, x: Array, order: int = 0) -> Array:
        """Its derivative of this order. Beyond the mesh it keeps its value at the end."""
        space, edges = self.space, self.space.edges
        element = np.searchsorted(edges[1:-1], x)
        width = np.diff(edges)[element]
        share = np.clip((x - edges[element]) / width, 0, 1)
        nodal = self.values[space.unknowns]
        for side in (0, -1):
            if space.slivers[side]:  # only its two ends count
                line = np.linalg.inv(_lagrange(space.order))[:, 1]
                nodal[side] = np.interp(line, [-1, 1], nodal[side, [0, -1]])
        modes = legendre.legder(_lagrange(space.order) @ nodal.T, order)
        values = legendre.legval(2 * share - 1, modes[:, element], tensor=False)
        return np.asarray(values * (2 / width) ** order)


def around_kinks(breaks: Function, edges: Array) -> Array:
    """Cuts that close in on each kink of a payoff, which may be as sharp as a square root."""
    width = edges[-1] - edges[0]
    kinks = breaks(subdivide(edges, 64))
    return np.concatenate([[], *(graded(kink, 1e-9 * width, 0.01 * width, 8) for kink in kinks)])

"""The backward equation on spectral elements.

Divided by sigma²/2 it reads (2/sigma²) u_t = u'' + (2 mu/sigma²) u', whose weak form needs no
derivative of a coefficient. The payoff enters only through integrals, taken piece by piece between
its kinks, so a kink or a jump costs no accuracy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from barrierlab.arrays import Array, Index
from barrierlab.reference.mesh import Mesh, origin_power
from barrierlab.reference.outcome import Question, graded, panels, subdivide, within


@cache
def _lagrange(order: int) -> Array:
    """Legendre coefficients of the Lagrange basis on Lobatto points."""
    points = np.concatenate([[-1], special.roots_jacobi(order - 1, 1, 1)[0], [1]])
    return np.asarray(np.linalg.inv(legendre.legvander(points, order)))


@dataclass(frozen=True)
class System:
    """mass u' = generator u. Columns of `loads` are the payoff and 1, on the live range."""

    mass: sparse.csr_array
    generator: sparse.csr_array
    live_mass: sparse.csr_array
    loads: Array
    start: Array  # u(x0) = start · u
    bandwidth: int


class _Basis:
    def __init__(self, edges: Array, order: int) -> None:
        self.edges, self.order, self.size = edges, order, (edges.size - 1) * order + 1

    def at(self, x: Array) -> tuple[Index, Array, Array]:
        """For rows of points that each lie in one element: its unknowns, values and slopes."""
        element = np.searchsorted(self.edges[1:-1], x.mean(axis=1))
        width = np.diff(self.edges)[element][:, None]
        local = 2 * (x - self.edges[element][:, None]) / width - 1
        table, modes = _lagrange(self.order), legendre.legvander(local, self.order)
        slopes = modes[..., :-1] @ legendre.legder(table) * (2 / width[..., None])
        return element[:, None] * self.order + np.arange(self.order + 1), modes @ table, slopes

    def matrix(
        self, unknowns: Index, tests: Array, weights: Array, trials: Array
    ) -> sparse.csr_array:
        blocks = np.swapaxes(tests * weights[..., None], 1, 2) @ trials
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        entries = (blocks.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, shape=(self.size, self.size))


def _rule(edges: Array, first: float, power: float, order: int) -> tuple[Array, Array]:
    """Quadrature, weighted by (x/first)^power on the element at a repelling zero.

    That weight makes the flux vanish at zero, which selects the reflected solution.
    """
    x, weights = panels(edges, order)
    if power:
        weights = weights * np.minimum(x / first, 1) ** power
        nodes, jacobi = special.roots_jacobi(order, 0, power - 1)
        x[0] = edges[1] * (nodes + 1) / 2
        weights[0] = jacobi * x[0] * (edges[1] / first / 2) ** power
    return x, weights


def assemble(question: Question, mesh: Mesh, parts: int, order: int) -> System:
    model, edges = question.model, subdivide(mesh.edges, parts)
    basis = _Basis(edges, order)
    power = origin_power(model) if mesh.ends[0] == "zero-repels" else 0.0

    def live(x: Array) -> Array:
        return ((question.lower < x) & (x < question.upper)).astype(float)

    x, weights = _rule(edges, edges[1], power, order + 4)
    unknowns, values, slopes = basis.at(x)
    speed = 2 / model.diffusion(x) ** 2 + 0 * x
    carry = model.drift(x) * speed - (power / x * (x < edges[1]) if power else 0)
    mass = basis.matrix(unknowns, values, weights * speed, values)
    live_mass = basis.matrix(unknowns, values, weights * speed * live(x), values)
    generator = basis.matrix(unknowns, values, weights * carry, slopes)
    generator -= basis.matrix(unknowns, slopes, weights, slopes)

    width = edges[-1] - edges[0]
    kinks = [
        graded(kink, 1e-9 * width, 0.01 * width, 8)
        for kink in question.breaks(subdivide(edges, 64))
    ]
    origin = graded(0.0, 1e-12 * edges[1], edges[1]) if power else np.empty(0)
    x, weights = _rule(
        within(edges[0], edges[-1], edges, origin, *kinks), edges[1], power, order + 8
    )
    unknowns, values, _ = basis.at(x)
    weights = weights * 2 / model.diffusion(x) ** 2 * live(x)
    paid = np.zeros(x.shape)
    paid[weights > 0] = question.payoff(x[weights > 0])
    loads = np.zeros((basis.size, 2))
    for column, weight in enumerate((weights * paid, weights)):
        np.add.at(loads[:, column], unknowns, np.einsum("eq,eqi->ei", weight, values))

    start = np.zeros(basis.size)
    unknowns, values, _ = basis.at(np.array([[question.x0]]))
    start[unknowns[0]] = values[0, 0]
    return _with_ends(question, mesh, System(mass, generator, live_mass, loads, start, order))


def _with_ends(question: Question, mesh: Mesh, system: System) -> System:
    mass, generator, live_mass, loads = (
        system.mass,
        system.generator,
        system.live_mass,
        system.loads,
    )
    size = system.start.size
    corner = sparse.csr_array(([1.0], ([0], [0])), shape=(size, size))
    if mesh.ends[0] == "zero-kills":
        # Between zero and the first edge the solution is the scale function, x^(1 - p).
        generator = generator - corner * ((1 - origin_power(question.model)) / mesh.edges[0])
    elif mesh.ends[0] == "zero-absorbs":
        rest, alive = sparse.eye_array(size) - corner, float(question.lower < 0)
        mass, generator = rest @ mass + corner, rest @ generator
        live_mass = rest @ live_mass + alive * corner
        loads[0] = (question.payoff(np.zeros(1))[0], 1.0) if alive else 0.0
    keep = slice(int(mesh.ends[0] == "kills"), size - int(mesh.ends[1] == "kills"))
    # Rows differ in size by many orders, which would mislead the pivoting.
    scale = sparse.diags_array(
        1 / (mass.diagonal() + question.horizon * np.abs(generator.diagonal()))
    )
    mass, generator, live_mass = (
        sparse.csr_array(scale @ matrix)[keep, keep] for matrix in (mass, generator, live_mass)
    )
    return System(
        mass, generator, live_mass, (scale @ loads)[keep], system.start[keep], system.bandwidth
    )

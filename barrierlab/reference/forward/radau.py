"""One step of the forward equation by Radau collocation, for equations that may change in time.

With s stages it has order 2s - 1 and damps every stiff mode. The stages are coupled, so each
element's inner unknowns are eliminated first, which leaves a narrow band on the elements' edges.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.linalg import lapack

from barrierlab.arrays import Array
from barrierlab.reference.space.elements import Space


@dataclass(frozen=True)
class Tableau:
    """For a step of length 1, whose last stage is its end."""

    stages: Array  # their times
    weights: Array  # of the quadrature on them
    slope: Array  # from the gains since the start to the derivative at each stage
    modes: Array  # from the values at the start and the stages to Legendre coefficients
    top: Array  # from the stages alone to their highest Legendre coefficient


@cache
def tableau(count: int) -> Tableau:
    """The Radau IIA method with this many stages (Hairer and Wanner, 1996, section IV.5)."""
    points = np.append(special.roots_jacobi(count - 1, 1, 0)[0], 1.0)
    modes = np.linalg.inv(legendre.legvander(np.append(-1.0, points), count))
    slope = 2 * legendre.legvander(points, count - 1) @ legendre.legder(modes)
    alone = np.linalg.inv(legendre.legvander(points, count - 1))
    return Tableau((points + 1) / 2, alone[0], slope[:, 1:], modes, alone[-1])


def _joined(parts: Array) -> Array:
    """Sums over elements, which share their end unknowns. The last two axes become one."""
    *leading, count, size = parts.shape
    total = np.zeros((*leading, count * (size - 1) + 1))
    total[..., :-1] = parts[..., :-1].reshape(*leading, -1)
    total[..., size - 1 :: size - 1] += parts[..., -1]
    return total


@cache
def _band_places(elements: int, stages: int) -> tuple[Array, Array]:
    """Where each element's reduced block goes in LAPACK's band storage."""
    rows, columns = np.indices((2 * stages, 2 * stages))
    columns_of_all = np.arange(elements)[:, None, None] * stages + columns
    return np.broadcast_to(4 * stages - 2 + rows - columns, columns_of_all.shape), columns_of_all


def _blocks(rule: Tableau, mass: Array, generator: Array) -> Array:
    """Each element's part of the step's matrix, by node and then stage, with its two ends first."""
    stages, (elements, size) = rule.stages.size, mass.shape[1:3]
    order = np.array([0, size - 1, *range(1, size - 1)])
    masses, generators = (
        part[:, :, order][..., order].transpose(1, 3, 2, 0) for part in (mass, generator)
    )
    blocks = masses[:, :, None] * rule.slope[:, None, :]
    for stage in range(stages):
        blocks[:, :, stage, :, stage] -= generators[..., stage]
    return np.asarray(blocks.reshape(elements, size * stages, size * stages))


def _solve(blocks: Array, loads: Array) -> Array:
    """The solution at each stage, element and node. `loads` has a row a node, a column a stage."""
    elements, stages = len(blocks), loads.shape[1]
    size, ends = blocks.shape[1] // stages, 2 * stages
    inner_loads = loads[:-1].reshape(elements, -1, 1)[:, stages:]
    rights = np.concatenate([blocks[:, ends:, :ends], inner_loads], axis=2)
    inner = np.linalg.solve(blocks[:, ends:, ends:], rights)
    through = blocks[:, :ends, ends:] @ inner
    reduced = blocks[:, :ends, :ends] - through[..., :-1]
    band = np.zeros((3 * ends - 2, (elements + 1) * stages))
    rows, columns = _band_places(elements, stages)
    for alternate in (np.s_[::2], np.s_[1::2]):  # neighbours overlap, so they are added apart
        band[rows[alternate], columns[alternate]] += reduced[alternate]
    right = loads[:: size - 1].copy()
    right[:-1] -= through[:, :stages, -1]
    right[1:] -= through[:, stages:, -1]
    at_edges = lapack.dgbsv(ends - 1, ends - 1, band, right.ravel())[2].reshape(-1, stages)
    both = np.concatenate([at_edges[:-1], at_edges[1:]], axis=1)
    within = inner[..., -1] - (inner[..., :-1] @ both[..., None])[..., 0]
    parts = [at_edges[:-1, None], within.reshape(elements, -1, stages), at_edges[1:, None]]
    return np.concatenate(parts, axis=1).transpose(2, 0, 1)


def _by_node(local: Array) -> Array:
    """From each element's nodes to the mesh's, which counts a shared end once."""
    return np.concatenate([local[..., :-1].reshape(len(local), -1), local[:, -1, -1:]], axis=1)


def step(rule: Tableau, mass: Array, generator: Array, law: Array) -> tuple[Array, Array]:
    """The density and the law (density × mass) at each stage, from the law at the start.

    The elements' blocks have the stage as their first axis, and `generator` includes the step.
    """
    local = _solve(_blocks(rule, mass, generator), law[:, None] * rule.slope.sum(axis=1))
    return _by_node(local), _joined((local[:, :, None] @ mass)[:, :, 0])


def step_back(rule: Tableau, mass: Array, generator: Array, value: Array) -> Array:
    """The transpose of `step`: the value of the starting law, from that of each stage's density."""
    local = _solve(_blocks(rule, mass, generator).swapaxes(1, 2), value.T)
    return np.asarray(rule.slope.sum(axis=1) @ _by_node(local))


@cache
def _eigen(count: int) -> tuple[Array, Array]:
    """One of each conjugate pair of the slope's eigenvalues, and its share in each stage."""
    slope = tableau(count).slope
    values, vectors = np.linalg.eig(slope)
    shares = vectors * np.linalg.solve(vectors, slope.sum(axis=1))
    kept = values.imag >= 0
    return values[kept], (shares * np.where(values.imag > 0, 2, 1))[:, kept]


class ConstantStep:
    """`step` for equations that do not change, whose stages come apart into a few narrow bands."""

    def __init__(self, rule: Tableau, space: Space, mass: Array, generator: Array) -> None:
        self._space, self._mass, self._stages = space, mass, rule.stages.size
        self._bands = space.bands(mass.swapaxes(1, 2)), space.bands(generator.swapaxes(1, 2))

    def step(self, dt: float, law: Array) -> tuple[Array, Array]:
        """The density and the law at each stage."""
        (values, shares), width = _eigen(self._stages), self._space.order
        mass, generator = self._bands[0], self._bands[1] * dt
        solved = [
            lapack.zgbsv(width, width, value * mass - generator, law, overwrite_ab=True)[2]
            for value in values
        ]
        density = (shares @ np.array(solved)).real
        local = density[:, self._space.unknowns].transpose(1, 0, 2)
        return density, _joined((local @ self._mass).transpose(1, 0, 2))

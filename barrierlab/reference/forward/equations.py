"""The forward equation on one time slab, on a mesh that moves with the barriers.

A node that moves at speed v sees the drift mu - v (an arbitrary Lagrangian–Eulerian method).
"""

import numpy as np

from barrierlab.arrays import Array
from barrierlab.reference.forward import radau
from barrierlab.reference.forward.slabs import MovingMesh, TimeSlab
from barrierlab.reference.space.elements import Space


class SlabEquations:
    """The forward equation's element matrices and Radau steps, on one slab."""

    def __init__(self, slab: TimeSlab, mesh: MovingMesh, space: Space, rule: radau.Tableau) -> None:
        self.slab, self.space, self.rule = slab, space, rule
        self._moving = np.flatnonzero(mesh.moves)
        self._shares = mesh.shares(space.edges)[self._moving]
        self._first = slab.boundaries(np.array(slab.start))[self._moving]
        self.constant = None
        if not self._moving.size and slab.piece.constant_model:
            mass, generator = self._blocks(np.array([slab.start]), space.edges[None], 0.0)
            self.constant = radau.ConstantStep(rule, space, mass[0], generator[0])

    def edges(self, t: Array) -> Array:
        """The mesh's edges at each time."""
        moved = self.slab.boundaries(t)[self._moving].T - self._first
        return np.asarray(self.space.edges + moved @ self._shares)

    def _blocks(self, t: Array, edges: Array, carried: Array | float) -> tuple[Array, Array]:
        """The mass and the generator at each time, with the mesh `carried` at this speed."""
        x, t, piece = self.space.nodes(edges), t[:, None, None], self.slab.piece
        return self.space.blocks(edges, piece.drift(t, x) - carried, piece.diffusion(t, x))

    def at_stages(self, time: float, dt: float) -> tuple[Array, Array]:
        """The blocks of the mass, and of the generator × dt, at each stage of a step."""
        t = np.minimum(time + dt * np.append(0, self.rule.stages), self.slab.end)
        edges = self.edges(t)
        # The speed is that of the polynomial through the edges, not the level's own slope: then
        # the two agree on how far the mesh has moved, even where that slope is infinite.
        speeds = self.rule.slope @ (edges[1:] - edges[0]) / dt
        mass, generator = self._blocks(t[1:], edges[1:], self.space.nodes(speeds))
        return mass, generator * dt

    def step(self, time: float, dt: float, law: Array) -> tuple[Array, Array]:
        """The density and the law at each stage."""
        if self.constant:
            return self.constant.step(dt, law)
        return radau.step(self.rule, *self.at_stages(time, dt), law)

"""A question's finite-element equations at one resolution, as sparse matrices."""

import numpy as np
from scipy import sparse

from barrierlab.arrays import Array, Mask
from barrierlab.reference.outcome import Question
from barrierlab.reference.space.elements import Space, around_kinks


class Discretisation:
    """The `mass` and `generator` matrices, and the basis functions' values at the `start`.

    A load is the product mass × solution, which is how initial conditions enter the weak form.
    """

    def __init__(self, question: Question, space: Space) -> None:
        self.question, self.space = question, space
        model, edges = question.model, space.edges
        x = space.nodes(edges)
        self._masses, generators = space.blocks(edges, model.drift(x), model.diffusion(x))
        # Rows differ in size by many orders, which would mislead the pivoting.
        sizes = np.einsum("eii->ei", self._masses + question.horizon * np.abs(generators))
        self._scale = 1 / space.assemble(sizes)
        self._masses = self._masses * self._scale[space.unknowns, None]
        self.mass = space.matrix(self._masses)
        self.generator = space.matrix(generators * self._scale[space.unknowns, None])
        self.start = space.gather(edges, np.array([[question.x0]]), np.ones((1, 1)))
        kinks = around_kinks(question.breaks, space.mesh.edges)
        self._x, self._weights = space.rule(edges, model.diffusion, kinks)
        self._basis = space.basis(edges, self._x)

    def live(self, x: Array) -> Mask:
        """Whether each point is strictly between the levels."""
        return np.asarray((self.question.lower < x) & (x < self.question.upper))

    def _columns(self, x: Array) -> Array:
        """The payoff and its size where live, 1 there, below and above, and the payoff anywhere."""
        question, live, paid = self.question, self.live(x), self.question.paid(x)
        sides = x <= question.lower, x >= question.upper
        return np.stack([paid * live, np.abs(paid) * live, live, *sides, paid, np.abs(paid)], -1)

    def loads(self) -> Array:
        """The load of each of the seven initial conditions of `_columns`."""
        unknowns, values = self._basis
        loads = np.zeros((self.space.size, 7))
        weighted = np.swapaxes(values * self._weights[..., None], 1, 2)
        np.add.at(loads, unknowns, weighted @ self._columns(self._x))
        for side in self.space.held:
            at_boundary = self.question.dates and self.space.mesh.ends[side].kind == "kills"
            loads[side] = 0 if at_boundary else self._columns(self.space.edges[[side]])[0]
        return np.asarray(loads * self._scale[:, None])

    def masses(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The mass matrix of the live range, and of the rest."""
        edges = self.space.edges
        live = np.tile(self.live((edges[1:] + edges[:-1]) / 2)[:, None], self.space.order + 1)
        for side in self.space.held:
            absorbs = self.space.mesh.ends[side].kind == "absorbs"
            live[side, side] = absorbs and self.live(edges[[side]])[0]
        inside = self._masses * live[..., None]
        return self.space.matrix(inside), self.space.matrix(self._masses - inside)

    def outside(self) -> Mask:
        """The unknowns at or past a barrier."""
        question, edges, order = self.question, self.space.edges, self.space.order
        below = np.searchsorted(edges, question.lower, "right") - 1
        above = np.searchsorted(edges, question.upper)
        places = np.arange(self.space.size)
        return np.asarray((places <= below * order) | (places >= above * order))

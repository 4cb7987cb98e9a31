"""The forward solve over many monitoring dates, on one mesh.

The mesh is fine across the band in which each level lies, so a date only has to integrate the
density between its levels. From one date to the next, constant coefficients take Padé steps.
_Mixture that use t take the commutator-free Magnus method of order 4 (Blanes and Moan, 2006):
the generator is linear in the drift and the variance, so each of its exponentials is that of a
model with constant ones.
"""

import math
from bisect import bisect
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.analysis.envelope import snapshots
from barrierlab.arrays import Array
from barrierlab.formulas.curves import SAME_TIME, spans
from barrierlab.problem.models import Custom
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.reference.forward.history import Density, SurvivorLaw
from barrierlab.reference.forward.solver import (
    RESOLUTIONS,
    ForwardProblem,
    ForwardSolve,
    Resolution,
)
from barrierlab.reference.homogeneous import pade
from barrierlab.reference.quadrature import gauss
from barrierlab.reference.space.elements import Space, basis_values
from barrierlab.reference.space.mesh import (
    ELEMENT_WIDTH,
    Layer,
    Mesh,
    coefficient_breaks,
    lay_out,
    thinned,
)
from barrierlab.work import checkpoint

_MANY_DATES = 16  # with fewer, or with a gap longer than so many would leave, each has its mesh
_MOST_ELEMENTS = 120  # with more, the dense matrix of a step costs more than a mesh for each date
_MOST_SPREAD = 10.0  # standard deviations in the range, over √dates: a drift that few steps follow
_MOST_NOISE_RATIO = 4.0  # the most by which the noise may change over time, as a factor
_GAPS_PER_FEATURE = 8  # gaps between dates that a feature in time must span
_PADE_STEPS = 4  # between two dates, at the first resolution: enough to damp a jump
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6  # the two Gauss points of a step
_MAGNUS = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3  # weights on those two times


def _gaps(forward: ForwardProblem) -> Array:
    """The time from each date, or the start, to the next date."""
    return np.diff([0.0, *(cut[0] for cut in forward.cuts)])


def has_many_dates(forward: ForwardProblem) -> bool:
    """Whether one mesh for all the dates could pay."""
    return not forward.absorbing and len(forward.cuts) >= _MANY_DATES


def one_mesh(forward: ForwardProblem) -> Mesh | None:
    """A mesh for all the dates, if they are many and the model is mild and free of features."""
    model, horizon = forward.model, forward.horizon
    if not has_many_dates(forward) or forward.surprisal or forward.starts.size:
        return None
    gaps, whole = _gaps(forward), forward.path_range(horizon)
    ends = whole.end(0, np.ones(1)), whole.end(1, np.ones(1))
    if any(end.at_point for end in ends) or forward.pieces[0].singular_start(forward.x0):
        return None
    x = np.union1d(ends[0].range.levels, ends[1].range.levels)
    span, longest = (x[0], x[-1]), max(gaps.max(), horizon - gaps.sum())
    for piece in forward.pieces:
        cells = piece.t_cells(span, False)
        brief = cells.unresolved.size or np.any(cells.widths < _GAPS_PER_FEATURE * longest)
        if brief or piece.x_cells(span).left.size:
            return None
    typed = isinstance(model, Custom) and model.time_dependent
    models = list(snapshots(model, horizon).values()) if typed else [model]
    noise = np.abs([one.diffusion(x) + 0 * x for one in models])
    if any(coefficient_breaks(one, x).size for one in models):
        return None
    crossed = any(lower >= upper for _, lower, upper in forward.cuts)
    is_mild = np.all(noise.max(axis=0) <= _MOST_NOISE_RATIO * noise.min(axis=0))
    if crossed or longest > horizon / _MANY_DATES * 1.01 or not is_mild:
        return None
    levels = np.array(forward.cuts)[:, 1:].T
    drop = max(piece.drop for piece in forward.pieces)  # moves the sharp parts of the solution
    bands = [
        np.clip([row.min() - drop, row.max() + drop], *span)
        for row in (row[np.isfinite(row) & (row > span[0])] for row in levels)
        if row.size
    ]
    layers = [Layer(level, gaps.min(), is_edge=False) for band in bands for level in set(band)]
    meshes = (lay_out(one, ends, horizon, layers, 0.0, x, whole.smooth_below) for one in models)
    mesh = max(meshes, key=lambda mesh: mesh.edges.size)
    edges = mesh.edges
    for low, high in bands:
        width = (
            ELEMENT_WIDTH
            * math.sqrt(gaps.min())
            * np.interp([low, high], x, noise.min(axis=0)).min()
        )
        count = min(math.ceil((high - low) / width), _MOST_ELEMENTS)
        edges = np.union1d(edges[(edges < low) | (edges > high)], np.linspace(low, high, count + 1))
    if edges.size > _MOST_ELEMENTS or mesh.spread > _MOST_SPREAD * math.sqrt(gaps.size):
        return None
    return replace(mesh, edges=thinned(edges, np.array(span)))


@dataclass(frozen=True)
class _Mixture:
    """The model whose generator is a weighted sum of the piece's generators at these times."""

    piece: SmoothPiece
    times: Array
    weights: Array

    def drift(self, x: Array) -> Array:
        return self.piece.drift(self.times, x[..., None]) @ self.weights

    def diffusion(self, x: Array) -> Array:
        return np.sqrt(self.piece.diffusion(self.times, x[..., None]) ** 2 @ self.weights)


class DatedSolve(ForwardSolve):
    """A forward solve on the mesh of `one_mesh`."""

    def __init__(self, forward: ForwardProblem, resolution: Resolution, mesh: Mesh) -> None:
        self.space = Space(mesh, resolution.parts, resolution.order)
        self._substeps = 2 ** RESOLUTIONS.index(resolution)
        self._constant = lru_cache(maxsize=4)(self._constant_exponential)
        super().__init__(forward, resolution)

    def _exponential(self, frozen: _Mixture, dt: float) -> tuple[list[pade.Solve], Array]:
        """The terms of a Padé step of the forward equation, and the blocks of its mass."""
        space, x = self.space, self.space.nodes(self.space.edges)
        mass, generator = space.blocks(space.edges, frozen.drift(x), frozen.diffusion(x))
        bands = space.bands(mass), space.bands(generator * dt)
        return pade.terms_of_bands(*bands, space.order, transposed=True), mass

    def _constant_exponential(self, piece: SmoothPiece, dt: float) -> tuple[pade.Solve, Array]:
        """The map from a law to the density after dt, as one matrix if many dates will use it."""
        steps, size = _PADE_STEPS * self._substeps, self.space.size
        frozen = _Mixture(piece, np.array([piece.end]), np.ones(1))
        terms, mass = self._exponential(frozen, dt / steps)
        share = (piece.end - piece.start) / self.forward.horizon if piece.coefficients else 1
        dense = np.isclose(_gaps(self.forward), dt).sum() * share * steps >= 2 * size
        return pade.propagator(terms, self.space.matrix(mass).T.tocsr(), steps, dense), mass

    def _advanced(
        self, piece: SmoothPiece, start: float, end: float, law: Array
    ) -> tuple[Array, Array, _Mixture]:
        """The density at the end, with the mass and the coefficients that it belongs to."""
        if piece.constant_model:
            alike = piece if piece.coefficients else self.forward.pieces[0]  # shares the matrix
            advance, mass = self._constant(alike, float(f"{end - start:.11g}"))
            return advance(law), mass, _Mixture(piece, np.array([end]), np.ones(1))
        dt, steps = (end - start) / self._substeps, _PADE_STEPS // 2
        for substep in range(self._substeps):
            for weights in _MAGNUS:
                frozen = _Mixture(piece, start + dt * (substep + _GAUSS), weights)
                terms, mass = self._exponential(frozen, dt / 2 / steps)
                for _ in range(steps):
                    density = pade.step(terms, law)
                    law = self.space.load(density, mass)
        return density, mass, frozen

    def _rule_past_levels(self, date: int) -> tuple[Array, Array, Array, Array]:
        """For each side: the level's element, and points, weights and its basis past the level."""
        edges, (nodes, weights) = self.space.edges, gauss(self.space.order + 4)
        levels = np.clip(self.forward.cuts[date][1:], edges[0], edges[-1])
        element = np.searchsorted(edges[1:-1], levels)
        lengths = edges[element + np.arange(2)] - levels
        x = levels[:, None] + lengths[:, None] * nodes
        shares = (x - edges[element, None]) / np.diff(edges)[element, None]
        basis = basis_values(shares, self.space.order)
        return element, x, np.abs(lengths[:, None]) * weights, basis

    def _monitor(self, density: Array, mass: Array, frozen: _Mixture, date: int) -> Array:
        """The law that passes this date. The rest is recorded as hit."""
        nodal = density[self.space.unknowns]
        element, x, weights, basis = self._rule_past_levels(date)
        local = (nodal[:, None] @ mass)[:, 0]
        masses = (basis @ nodal[element, :, None])[..., 0] * weights * 2 / frozen.diffusion(x) ** 2
        parts = (masses[:, None] @ basis)[:, 0]
        whole = local[: element[0]], local[element[1] + 1 :]
        hits = parts.sum(axis=1) + [side.sum() for side in whole]
        time, lower, upper = self.forward.cuts[date]
        self.history.jump(time, hits)
        if self.law.held_mass and not lower < 0 < upper:
            self.history.jump(time, self.law.held_mass * np.array([lower >= 0, lower < 0]))
            self.law = replace(self.law, point_mass=0.0)
        whole[0][:] = whole[1][:] = 0
        np.subtract.at(local, element, parts)
        return self.space.assemble(local)

    def _run(self) -> None:
        """Advances from date to date, and pays each dividend."""
        forward, space = self.forward, self.space
        times, passed = [cut[0] for cut in forward.cuts], 0
        for piece in forward.pieces:
            self._hold(piece)
            law = self._transferred(space)
            for start, end in spans(piece.start, piece.end, times):
                checkpoint()
                density, mass, frozen = self._advanced(piece, start, end, law)
                self.work += space.size * (1 if piece.constant_model else 2 * self._substeps)
                dates = range(passed, passed := bisect(times, end + SAME_TIME * forward.horizon))
                if end < piece.end and len(dates) == 1:
                    law = self._monitor(density, mass, frozen, dates[0])
                    continue
                # At a piece's end, where a dividend may be due, the law takes the general way.
                reached = Density(space, space.edges, density, frozen.diffusion)
                self.law = SurvivorLaw(0.0, self.law.held_mass, reached, held=True)
                if piece.drop and end >= piece.end:
                    self._drop(piece)
                for date in dates:
                    self._cut(*forward.cuts[date])
                law = self._transferred(space)
        self.moving_mass = float(law.sum())

"""Cuts time into slabs, on each of which one moving mesh serves.

A slab's mesh spans the corridor and moves with its barriers. A slab is halved until that motion is
mild, and until a polynomial in time could follow the levels and the coefficients.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from barrierlab.analysis.effective_range import hitting_bounds
from barrierlab.analysis.envelope import Snapshot, TimeEnvelope, envelope_between
from barrierlab.arrays import Array, Mask
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Custom, Diffusion
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.reference.forward.history import SurvivorLaw
from barrierlab.reference.quadrature import subdivide, within
from barrierlab.reference.space.extent import HomogeneousModel, MeshEnd, end_at_wall, end_toward
from barrierlab.reference.space.mesh import BETWEEN_STARTS, Layer, Mesh, coefficient_breaks, lay_out

_SHARES = np.linspace(0, 1, 257)  # of a slab, at which it is looked at
_FIT = legendre.legvander(2 * _SHARES - 1, 9)
_TO_MODES = np.linalg.pinv(_FIT)
_FIT_TOLERANCE = 0.02  # of a signal's range: step control copes so far from a polynomial
_FIT_FLOOR = 1e-4  # standard deviations that a level or a coefficient may move the path unnoticed
_MOST_STRAIN = 2.5  # the factor by which a moving barrier may change a width or the noise
_WIDE = 70  # standard deviations: a wider range is narrowed to where the paths are
_WIDEST = 3000  # and over this many in all, following them would take minutes
_NARROW = 16  # a formula's cell is anchored if the mesh spans this many of its width
_SHORT_SLAB = 1 / 256  # of the horizon: a slab this short is not halved for the sake of a kink


class TooLongError(NotApplicable):
    """One pass would take too long."""

    def __init__(self) -> None:
        super().__init__(
            "The levels or the coefficients change too often or too fast against the noise for "
            "the solver. Compare methods instead."
        )


@dataclass(frozen=True)
class TimeSlab:
    """A part of a smooth piece. `boundaries` has its levels if they are monitored continuously."""

    piece: SmoothPiece
    start: float
    end: float
    absorbing: bool
    singular_piece: bool = False  # whether its piece has a singular start

    @property
    def singular(self) -> bool:
        """Whether it begins at a singularity, from which its steps grow geometrically."""
        return self.singular_piece and not self.start

    @property
    def length(self) -> float:
        return self.end - self.start

    def boundaries(self, t: Array) -> Array:
        """Rows of the lower and the upper level at each time; infinite if they do not absorb."""
        if self.absorbing:
            return np.array(self.piece.levels(t))
        return np.multiply.outer([-math.inf, math.inf], np.ones(np.shape(t)))

    def halves(self) -> tuple["TimeSlab", "TimeSlab"]:
        middle = (self.start + self.end) / 2
        return replace(self, end=middle), replace(self, start=middle)


@dataclass(frozen=True)
class MovingMesh:
    """A slab's mesh at its start, and each edge's share in the motion of each barrier."""

    mesh: Mesh
    anchors: Array  # the mesh's ends, and the kinks of the model, which stay where they are
    moves: tuple[bool, bool]

    def shares(self, edges: Array) -> Array:
        """For each barrier, the share of its motion that each of these edges takes."""
        ends = np.zeros((2, self.anchors.size))
        ends[0, 0], ends[1, -1] = self.moves
        return np.array([np.interp(edges, self.anchors, row) for row in ends])


@dataclass(frozen=True)
class PathRange:
    """The path's range until `horizon`, with barriers that stay within `stops`."""

    model: Diffusion
    starts: tuple[float, float]  # the lowest and the highest
    stops: tuple[float, float]
    horizon: float
    never: float
    walls: tuple[float, float]
    smooth_below: float  # a level under which the density needs no elements for diffusion

    def end(self, side: int, boundary: Array) -> MeshEnd:
        """The mesh's end on one side, where the barrier takes the values `boundary`."""
        if math.isfinite(wall := self.walls[side]):
            return end_at_wall(self.model, self.starts[side], wall, self.horizon, self.never)
        at_zero = self.model.zero in ("absorbs", "reflects") and not side and not boundary.any()
        stop = 0.0 if at_zero else self.stops[side]
        return end_toward(self.model, self.starts[side], stop, self.horizon, self.never)


@dataclass(frozen=True)
class MeshNeeds:
    """What a mesh must resolve: diffusion for a time `age`, and for `boundary_age` at a barrier."""

    age: float
    boundary_age: float
    layers: list[Layer]
    surprisal: float
    tail: float  # the share of the paths that a mesh which follows them may leave out


def moving_mesh(
    slab: TimeSlab, whole: PathRange, ends: list[MeshEnd], law: SurvivorLaw, needs: MeshNeeds
) -> MovingMesh | None:
    """The slab's mesh, or None if the slab must be halved. `ends` has the range on each side."""
    levels = [*(end.range.levels for end in ends), np.linspace(*whole.starts, BETWEEN_STARTS)]
    wide = _mesh_between(slab, whole, ends, levels, needs)
    if wide and wide.mesh.spread < _WIDE + 3 * math.sqrt(needs.surprisal):
        return wide
    if wide and wide.mesh.spread * math.sqrt(slab.end / whole.horizon) > _WIDEST:
        raise TooLongError
    if not wide and (slab.start or slab.end > whole.horizon / 64):
        return None
    if np.ptp(whole.starts):
        if wide:
            return wide
        raise TooLongError
    # The range is wide for so short a time, so follow the paths from where they are now.
    support = _support(law, needs.tail)
    near = [_local_end(slab, whole, ends[side], side, support) for side in (0, 1)]
    moving = _mesh_between(slab, whole, near, levels + [end.range.levels for end in near], needs)
    if moving and moving.mesh.spread > _WIDE and slab.length > slab.end / 64:
        return None
    return moving


def _support(law: SurvivorLaw, tail: float) -> Array:
    """The interval that holds all but a share `tail` of the surviving paths."""
    x, masses = law.spread(np.empty(0))
    rows = np.abs(masses.sum(axis=1))
    kept = x[rows >= tail * rows.sum()]
    return np.array([kept.min(), kept.max()])


def _local_end(
    slab: TimeSlab, whole: PathRange, end: MeshEnd, side: int, support: Array
) -> MeshEnd:
    """The end of the range that the paths now in `support` have during the slab."""
    outward, model = 2 * side - 1, whole.model
    if outward * (end.range.edge - support[side]) <= 0:
        return end
    bound: Diffusion | TimeEnvelope = model
    if isinstance(model, Custom) and model.time_dependent:
        bound = envelope_between(model, slab.start, slab.end, outward)
    bounds = hitting_bounds(
        bound.drift, bound.diffusion, support[side], end.range.edge, slab.length
    )
    return end if bounds.ending != "never" else MeshEnd("cut", bounds, end.point)


def _mesh_between(
    slab: TimeSlab, whole: PathRange, ends: list[MeshEnd], levels: list[Array], needs: MeshNeeds
) -> MovingMesh | None:
    """The mesh between these ends, or None if the slab changes too much for one mesh."""
    times = slab.start + slab.length * _SHARES
    boundaries = slab.boundaries(times)
    found = [_absorbing(end, side, boundaries[side], whole.never) for side, end in enumerate(ends)]
    if found[0] is None or found[1] is None:
        return None
    below, above = found[0], found[1]
    solid = [end.kind == "kills" and not end.at_point for end in (below, above)]
    tracks = np.array(
        [boundaries[side] if solid[side] else np.full(times.size, end.range.edge)
         for side, end in enumerate((below, above))]
    )  # fmt: skip
    if not _is_mild(tracks[1] - tracks[0]):
        return None
    low, high = tracks[:, 0]
    x = within(low, high, *levels, np.linspace(low, high, 17))
    moves = bool(np.ptp(tracks[0])), bool(np.ptp(tracks[1]))
    varies = any(moves) or not slab.piece.constant_model
    if varies and not slab.singular and not _is_smooth(slab, times, tracks, x):
        return None
    models = _snapshots(whole.model, slab)
    middle = models[len(models) // 2]
    kinks = np.unique(coefficient_breaks(middle, subdivide(x, 8)))
    if any(moves):
        if not _stays_clear(kinks, tracks).all() and slab.length > _SHORT_SLAB * whole.horizon:
            return None
        # The elements around a narrow feature stay with it. A barrier passes it in short slabs.
        cells = middle.x_cells((float(tracks.min()), float(tracks.max())))
        cells = cells.where(cells.widths < (high - low) / _NARROW)
        kinks = np.union1d(kinks, cells.knots(np.array([low, high])))
        swept = ~_stays_clear(np.array([cells.left, cells.right]), tracks).all(axis=0)
        swept &= (tracks[0].min() < cells.right) & (cells.left < tracks[1].max())
        if np.any(cells.widths[swept] < 2 * np.ptp(tracks, axis=1).max()):
            return None
        kinks = kinks[_stays_clear(kinks, tracks)]
    speeds = [max(row, key=abs) for row in np.diff(tracks) / np.diff(times)]
    layers = [Layer(tracks[k, 0], needs.boundary_age, speeds[k]) for k in (0, 1) if solid[k]]
    layers += [Layer(end.range.edge, needs.boundary_age) for end in ends if end.kind == "reflects"]
    layers += needs.layers
    meshes = [
        lay_out(model, (below, above), needs.age, layers, needs.surprisal, x, whole.smooth_below)
        for model in models
    ]
    mesh = max(meshes, key=lambda mesh: mesh.edges.size)
    return MovingMesh(mesh, np.array([mesh.edges[0], *kinks, mesh.edges[-1]]), moves)


def _absorbing(end: MeshEnd, side: int, boundary: Array, never: float) -> MeshEnd | None:
    """The end at the barrier, or `end` if that is out of range; None if it moves in or out."""
    outward = 2 * side - 1
    absorbing = MeshEnd("kills", end.range, end.point)
    if end.kind == "kills" and not end.at_point:
        return absorbing
    levels = end.range.levels
    near = end.range.level(1e4 * never) if end.range.ending == "never" else end.range.edge
    near = levels[-2] if near == levels[-1] and end.range.ending == "never" else near
    if np.all(outward * (boundary - near) >= 0):
        return end
    return absorbing if np.all(outward * (boundary - end.range.edge) <= 0) else None


def _is_mild(sizes: Array) -> bool:
    """Whether these positive sizes stay within the strain that one mesh can take."""
    return bool(0 < sizes.max() <= _MOST_STRAIN * sizes.min())


def _stays_clear(points: Array, tracks: Array) -> Mask:
    """Whether each point's distance to both ends of the mesh changes only mildly."""
    gaps = np.array([points[..., None] - tracks[0], tracks[1] - points[..., None]])
    most = gaps.max(axis=-1)
    return np.asarray(((most > 0) & (most <= _MOST_STRAIN * gaps.min(axis=-1))).all(axis=0))


def _is_smooth(slab: TimeSlab, times: Array, tracks: Array, x: Array) -> bool:
    """Whether a step that spans the slab would notice everything that happens in it."""
    piece, t = slab.piece, times[:, None]
    noise = piece.diffusion(t, tracks.T)
    # Against the noise at the same time and the first place, so that only the motion counts.
    if not all(map(_is_mild, (noise / piece.diffusion(t, tracks[:, 0])).T)):
        return False
    signals = [tracks.T / (noise.mean(axis=0) * math.sqrt(slab.end))]
    if not piece.constant_model:
        places = x[np.linspace(0, x.size - 1, 7).astype(int)]
        sigma, mu = piece.diffusion(t, places), piece.drift(t, places)
        if not all(_is_mild(np.sqrt(column)) for column in sigma.T):
            return False
        signals += [sigma / sigma.mean(axis=0), mu / sigma.mean(axis=0) * math.sqrt(slab.length)]
    values = np.hstack(signals)
    values = values - values[0]
    left = np.abs(values - _FIT @ (_TO_MODES @ values)).max(axis=0)
    return bool(np.all(left <= _FIT_TOLERANCE * np.minimum(np.ptp(values, axis=0), 5) + _FIT_FLOOR))


def _snapshots(model: Diffusion, slab: TimeSlab) -> list[HomogeneousModel]:
    """The model with its clock stopped early in the slab, in its middle and late."""
    if not (isinstance(model, Custom) and model.time_dependent):
        return [model]
    shares = [0.5] if slab.piece.constant_model else [0.25 if slab.singular else 0.02, 0.5, 0.98]
    return [Snapshot.of(model, slab.start + share * slab.length) for share in shares]

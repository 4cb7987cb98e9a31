"""Solves the forward (Fokker–Planck) equation p_t = -(mu p)_x + (sigma² p)_xx / 2.

One solve gives the law of the surviving paths, and the flux through each barrier, which is the
first-passage density. It serves every time-dependent problem, and the exit law of the others. At
each jump of a level, end of a window and monitoring date, the mass beyond the barriers is counted
as hit, and the rest is projected onto a new mesh. Space is by spectral elements, and time by
adaptive Radau steps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.effective_range import NEVER
from barrierlab.arrays import Array
from barrierlab.formulas.curves import NARROWEST, SAME_TIME, spans
from barrierlab.formulas.resolution import Cells, couples
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.reference.forward import radau
from barrierlab.reference.forward.equations import SlabEquations
from barrierlab.reference.forward.history import Density, ExitHistory, SurvivorLaw
from barrierlab.reference.forward.slabs import (
    MeshNeeds,
    MovingMesh,
    PathRange,
    TimeSlab,
    TooLongError,
    moving_mesh,
)
from barrierlab.reference.space.elements import Space
from barrierlab.reference.space.extent import end_toward
from barrierlab.reference.space.mesh import Layer
from barrierlab.work import checkpoint

_AGE_RATIO = 16.0  # the ratio of times since a jump that one mesh resolves
_SHORTEST = 1e-11  # of the horizon: a slab that no mesh can follow at this length is skipped
_TAIL_SHARE = 1e-5  # of the tolerance: the paths that a mesh which follows them may leave out
_FIRST_STEP = 1 / 64  # of a slab that starts with a jump
_SINGULAR_SHARE = 1e-10  # of the drift's and the variance's integrals, in a singular first step
_MOST_WORK = 4e6  # unknowns × steps at one resolution: some ten seconds
# Each date starts afresh from a jump, however mild the problem: allow for a year of daily ones.
_DATE_WORK, _MOST_DATES = 3e4, 366
_MESH_WORK = 2000  # what making a mesh costs, in those units
_MIDPOINTS_PER_CELL = 32  # of the diffusion's own cells: its variance to a per cent
_SLAB_CELLS = 4  # of the formulas' own cells, that a slab may span and its stages see each
_MOST_ELEMENTS = 2000  # in one mesh: with more, a few steps would use up the work allowed
_MOST_JUMPS = 4  # two for each side; the meshes at hand are fine enough for any older one
_USUAL_SPREAD = 18.0  # standard deviations in the range of a path without drift


@dataclass(frozen=True)
class Resolution:
    """How fine a solve is, in space and in time."""

    parts: int  # of each element
    order: int
    stages: int
    tolerance: float  # on the highest mode of a step, whose square is about the step's error
    error: float  # the largest relative error that is usual, which a chance agreement could hide


# Each is far finer than the last, so that two seldom agree by chance.
RESOLUTIONS = (
    Resolution(1, 7, 5, 2e-3, 2e-5),
    Resolution(1, 11, 7, 1e-4, 2e-8),
    Resolution(2, 10, 8, 3e-6, 1e-9),
    Resolution(4, 11, 9, 1e-7, 1e-9),
)
# Tried first, for three digits. These are close together, so their `error` counts for more.
ROUGH = (Resolution(1, 5, 5, 5e-2, 1e-4), Resolution(1, 6, 6, 4e-2, 5e-5))


class Stretch(NamedTuple):
    """The part of a solve on one mesh, with the start and the length of each step."""

    equations: SlabEquations
    steps: list[tuple[float, float]]
    holds_zero: bool


class Cut(NamedTuple):
    """A test of the levels at one instant."""

    time: float
    lower: float
    upper: float


class Drop(NamedTuple):
    """A dividend, which takes no path under `floor`."""

    amount: float
    floor: float


@dataclass(frozen=True)
class ForwardProblem:
    """What a forward solve needs to know of a problem.

    `cuts` has the time and both levels of each monitoring date, or of the barriers' meeting. The
    exit law is resolved at the sorted `times`. The solve stops once the surviving mass is below
    `floor`, and its range ends at levels that are reached with the chance `never`. `surprisal` is
    minus the log probability of the paths that matter.
    """

    model: Diffusion
    x0: float
    stops: tuple[float, float]
    horizon: float
    pieces: tuple[SmoothPiece, ...]
    absorbing: bool
    cuts: tuple[tuple[float, float, float], ...]
    times: Array = field(default_factory=lambda: np.empty(0))
    floor: float = 1e-13
    surprisal: float = 0.0
    never: float = NEVER
    enough: float = 2.0  # the chance of a hit at which none is left to come
    walls: tuple[float, float] = (-math.inf, math.inf)
    marks: Array = field(default_factory=lambda: np.empty(0))  # further times that end a step
    starts: Array = field(default_factory=lambda: np.empty(0))  # sorted, if they replace x0

    @classmethod
    def of(cls, problem: Problem) -> "ForwardProblem":
        """Until the first hit, as if the problem were a knock-out."""
        dates, cuts = problem.date_times, []
        if dates:
            lower, upper = problem.levels_at(dates)
            cuts = list(zip(dates, lower.tolist(), upper.tolist(), strict=True))
        elif problem.time_dependent and (meeting := problem.timeline.meeting):
            cuts = [(meeting.time, meeting.level, meeting.level)]
        stops = (-math.inf, math.inf) if dates else problem.timeline.outermost
        model, pieces, walls = problem.diffusion, problem.pieces, problem.barrier.walls
        stops = max(stops[0], walls[0]), min(stops[1], walls[1])
        end = pieces[-1].end
        return cls(model, problem.x0, stops, end, pieces, not dates, tuple(cuts), walls=walls)

    def path_range(self, horizon: float) -> PathRange:
        """Where the paths from all the starts can get by this time."""
        span = (self.starts[0], self.starts[-1]) if self.starts.size else (self.x0, self.x0)
        smooth = self._smooth_below(span[0], horizon)
        return PathRange(self.model, span, self.stops, horizon, self.never, self.walls, smooth)

    def _smooth_below(self, start: float, horizon: float) -> float:
        """The level under which only a dividend that all but empties a path can put it.

        The density there is flat against x: as it drops it is no narrower than the path's standard
        deviation, and it then contracts toward zero by no more than the path itself could. An atom
        that the drift lifts from zero is not flat, but the value that it meets on its way is.
        """
        drops = self.model.drops
        if not (drops and self.model.can_be_emptied):
            return -math.inf
        undropped, stop = replace(self.model, drops=None), max(self.stops[0], 0.0)
        lowest = end_toward(undropped, start, stop, horizon).range.edge
        variance = np.interp(drops.times[0], *self._variance)
        return float(lowest * min(math.sqrt(variance) / start, 1))

    @cached_property
    def _variance(self) -> tuple[Array, Array]:
        """Times, and the variance that the noise at x0 has built up by each."""
        times, gains = [np.zeros(1)], [np.zeros(1)]
        for piece in self.pieces:
            cells = piece.t_cells((self.x0, self.x0), False)
            t = cells.refine(np.linspace(piece.start, piece.end, 1025), _MIDPOINTS_PER_CELL)
            times.append(t[1:])
            gains.append(piece.diffusion((t[1:] + t[:-1]) / 2, self.x0) ** 2 * np.diff(t))
        return np.concatenate(times), np.cumsum(np.concatenate(gains))

    def age(self, slab: TimeSlab, since: float) -> float:
        """How long the slab's noise would take to smooth as much as all noise has by its end."""
        if not self.model.time_dependent:
            return slab.end - since
        first, last = np.interp([since, slab.end], *self._variance)
        noise = float(slab.piece.diffusion((slab.start + slab.end) / 2, self.x0))
        return max(float(last - first) / noise**2, slab.length / 8)


class ForwardSolve:
    """One solve at one resolution. Afterwards `law` and `history` are those at the horizon."""

    def __init__(self, forward: ForwardProblem, resolution: Resolution) -> None:
        self.forward, self.resolution = forward, resolution
        self.rule = radau.tableau(resolution.stages)
        self.law, self.history = SurvivorLaw(forward.x0, 1.0), ExitHistory(self.rule)
        self.moving_mass, self.work, self.skipped, self._dt = 1.0, 0, 0.0, math.inf
        self.rounding = 0.0  # the largest of any of its meshes
        self._most_work = _MOST_WORK + _DATE_WORK * min(len(forward.cuts), _MOST_DATES)
        self.record: list[Stretch | Cut | Drop] = []  # kept only if there are several starts
        self._jumps: dict[float, float] = {}  # the time of each jump in the density, by its level
        with np.errstate(all="ignore"):
            self._run()

    @property
    def _is_finished(self) -> bool:
        forward = self.forward
        return self.moving_mass < forward.floor or self.history.total.sum() >= forward.enough

    def _run(self) -> None:
        """Advances over each smooth piece, and applies the events between two."""
        forward, cuts = self.forward, list(self.forward.cuts)
        for piece in forward.pieces:
            # A pulse leaves the law as sharp as a step does, so its edges count as jumps.
            cells, singular = self._cells(piece), piece.singular_start(forward.x0)
            jumps = [*(cut[0] for cut in cuts), *cells.groups(piece.start, piece.end)]
            for start, end in spans(piece.start, piece.end, jumps):
                whole = TimeSlab(piece, start, end, forward.absorbing, singular)
                self._dt = 0.0
                self._hold(piece)
                if forward.absorbing:
                    lower, upper = whole.boundaries(np.array([start, (start + end) / 2]))
                    # A level that rises through zero meets the atom there, whatever the rounding.
                    passes_atom = self.law.held_mass and lower[1] >= 0
                    self._cut(start, max(lower[0], 0.0) if passes_atom else lower[0], upper[0])
                for slab in self._by_age(whole):
                    knots = cells.knots(np.array([slab.start, slab.end]), seen=1 / _SLAB_CELLS)
                    for first, last in spans(slab.start, slab.end, [*knots, *forward.marks]):
                        self._cover(replace(slab, start=first, end=last), start)
                self._mark_jumps(end, *whole.boundaries(np.array(end)))
                if piece.drop and end >= piece.end:
                    self._drop(piece)
                while cuts and cuts[0][0] <= end + SAME_TIME * forward.horizon:
                    self._cut(*cuts.pop(0))

    def _record(self, event: Stretch | Cut | Drop) -> None:
        """Keeps the event for the adjoint solve, if there is to be one."""
        if self.forward.starts.size:
            self.record.append(event)

    def _hold(self, piece: SmoothPiece) -> None:
        """Keeps an atom at zero where it is during this piece, unless the drift lifts it."""
        if self.law.density and self.law.point_mass:
            self.law = replace(self.law, held=piece.holds_zero)
            self._count_moving()

    def _count_moving(self) -> None:
        self.moving_mass = float(self.law.spread(np.empty(0))[1].sum())

    def _mark_jumps(self, time: float, *levels: float) -> None:
        """Remembers the newest jumps of the density, around which the next meshes are finer."""
        new = {float(level): time for level in levels}
        older = [(level, when) for level, when in self._jumps.items() if level not in new]
        low, high = self.law.lower, self.law.upper
        kept = [(x, t) for x, t in [*older, *new.items()] if math.isfinite(x) and low <= x <= high]
        self._jumps = dict(kept[-_MOST_JUMPS:])

    def _drop(self, piece: SmoothPiece) -> None:
        """Pays the dividend at the piece's end, and tests the level that was in force before it."""
        drops = self.forward.model.drops
        assert drops
        self.law = self.law.dropped(piece.drop, drops.floor)
        self._hold(piece)
        self._record(Drop(piece.drop, drops.floor))
        self._jumps = {level - piece.drop: time for level, time in self._jumps.items()}
        if self.forward.absorbing:
            self._cut(piece.end, float(piece.levels(piece.end)[0]), math.inf)

    def _cells(self, piece: SmoothPiece) -> Cells:
        """The time scales of the piece's formulas, wherever the path can be."""
        forward, x = self.forward, (0.0, 0.0)
        if any(couples(curve.formula.tree) for curve in piece.coefficients or ()):
            horizon = max(forward.horizon, piece.end)
            low, high = (
                end_toward(forward.model, forward.x0, stop, horizon, forward.never).range.edge
                for stop in forward.stops
            )
            x = (low, high)
        return piece.t_cells(x, forward.absorbing).required("t", NARROWEST * piece.end)

    def _by_age(self, whole: TimeSlab) -> Iterator[TimeSlab]:
        """Times soon after a jump need a finer mesh, and those past the horizon a wider one."""
        times, horizon = self.forward.times, self.forward.horizon
        times = times[:0] if self.resolution in ROUGH else times
        asked = times[(times > whole.start + _SHORTEST * horizon) & (times <= whole.end)]
        marks = [whole.end]
        while marks[0] > _AGE_RATIO * horizon or (
            asked.size and (marks[0] - whole.start) / _AGE_RATIO > asked[0] - whole.start
        ):
            marks.insert(0, whole.start + (marks[0] - whole.start) / _AGE_RATIO)
        for start, end in pairwise([whole.start, *marks]):
            yield replace(whole, start=start, end=end)

    def _cut(self, time: float, lower: float, upper: float) -> None:
        """Counts the mass on or past the levels as hit at this instant."""
        if math.isfinite(lower) or math.isfinite(upper):
            self.law, hits = self.law.cut(float(lower), float(upper))
            self.history.jump(time, hits)
            self._record(Cut(time, float(lower), float(upper)))
            self._count_moving()
            self._mark_jumps(time, lower, upper)

    def _cover(self, first: TimeSlab, jumped: float) -> None:
        """Advances over `first`, halved as often as its mesh needs. `jumped` is the last jump."""
        forward, waiting = self.forward, [first]
        horizon = max(forward.horizon, first.end)
        whole = forward.path_range(horizon)
        while waiting and not self._is_finished:
            checkpoint()
            slab, self.work = waiting.pop(), self.work + _MESH_WORK
            boundaries = slab.boundaries(np.array([slab.start, slab.end]))
            ends = [whole.end(side, boundaries[side]) for side in (0, 1)]
            sharp = forward.times.size and forward.absorbing and self.resolution not in ROUGH
            finer = _AGE_RATIO if sharp else 1
            age = partial(forward.age, slab)
            layers = [Layer(x, age(time), is_edge=False) for x, time in self._jumps.items()]
            tail = _TAIL_SHARE * self.resolution.tolerance
            needs = MeshNeeds(age(0.0), age(jumped) / finer, layers, forward.surprisal, tail)
            if moving := moving_mesh(slab, whole, ends, self.law, needs):
                self._advance(slab, moving)
            elif slab.length > _SHORTEST * horizon:
                waiting += slab.halves()[::-1]
            else:
                self.skipped += slab.length / horizon * self.moving_mass
                self._cut(slab.end, *boundaries[:, 1])
            if self.work > self._most_work:
                raise TooLongError

    def _transferred(self, space: Space) -> Array:
        """The law projected onto a new mesh: the mean of each basis function."""
        starts = self.forward.starts[:, None]
        if starts.size and self.law.density is None:
            return space.gather(space.edges, starts, np.ones(starts.shape) / starts.size)
        return space.gather(space.edges, *self.law.spread(space.edges))

    def _first_step(self, slab: TimeSlab, moving: MovingMesh) -> float:
        """The step after a jump. Its error is not controlled, since it only damps the jump."""
        if slab.singular:
            return float(slab.length * _SINGULAR_SHARE ** (1 / (1 - slab.piece.growth)))
        spread = moving.mesh.spread
        step = slab.length * _FIRST_STEP * min(1, (_USUAL_SPREAD / spread) ** 2, spread**2)
        sharper = math.sqrt(self.resolution.tolerance / RESOLUTIONS[0].tolerance)
        return step * sharper if any(moving.moves) else step

    def _advance(self, slab: TimeSlab, moving: MovingMesh) -> None:
        """Takes adaptive Radau steps over the slab, and records the flux through its ends."""
        if moving.mesh.edges.size > _MOST_ELEMENTS:
            raise TooLongError
        space = Space(moving.mesh, self.resolution.parts, self.resolution.order)
        rounding = moving.mesh.rounding(self.resolution.parts, self.resolution.order)
        self.rounding = max(self.rounding, rounding)
        equations = SlabEquations(slab, moving, space, self.rule)
        law, time = self._transferred(space), slab.start
        self._record(stretch := Stretch(equations, [], slab.piece.holds_zero))
        kills = np.array([end.kind == "kills" for end in moving.mesh.ends])
        absorbed = self.law.held_mass
        longest = slab.length / max(2, self.forward.surprisal / 2)
        shortest = self._first_step(slab, moving)
        self._dt = max(min(self._dt, longest), shortest)
        while time < slab.end and not self._is_finished:
            checkpoint()
            count = math.ceil((slab.end - time) / self._dt - 1e-9)
            dt = (slab.end - time) / count if count < 4 else self._dt
            density, laws = equations.step(time, dt, law)
            self.work += space.size * (1 if equations.constant else self.rule.stages.size)
            gains = density[:, [0, -1]] * kills
            excess = self._error_ratio(time, dt, laws, gains)
            if not math.isfinite(excess) or self.work > self._most_work:
                raise TooLongError
            change = 0.9 * max(excess, 1e-9) ** (-1 / (self.rule.stages.size - 1))
            unchecked = self._dt <= shortest
            self._dt = max(min(dt * np.clip(change, 0.2, 4), longest), shortest)
            if excess > 3 and not unchecked:
                continue
            shortest = min(shortest, slab.length * 1e-6) if time > slab.start + 4 * dt else shortest
            self.history.step(time, dt, gains)
            stretch.steps.append((time, dt))
            # Emptying the ends keeps a small remainder from drowning in their rounding.
            law, time = laws[-1], slab.end if count == 1 else time + dt
            law[space.held] -= density[-1, space.held]
            absorbed += density[-1, 0] * (moving.mesh.ends[0].kind == "absorbs")
            self.moving_mass = float(law.sum())
        unknowns = density[-1].copy()
        unknowns[space.held] = 0
        noise = partial(slab.piece.diffusion, time)
        reached = Density(space, equations.edges(np.array(time)), unknowns, noise)
        self.law = SurvivorLaw(0.0, absorbed, reached, held=True)

    def _error_ratio(self, time: float, dt: float, laws: Array, gains: Array) -> float:
        """The step's error estimate (its highest Legendre mode in time) over the tolerance."""
        tolerance, times = self.resolution.tolerance, self.forward.times
        top = np.abs(self.rule.top @ laws).sum() / max(self.moving_mass, self.forward.floor)
        first, last = np.searchsorted(times, [time, time + dt], "right")
        if first == last or self.resolution in ROUGH:
            return float(top / tolerance)
        # Within a step the exit law has only the stages' order, and its density loses more.
        rough = np.abs(self.rule.modes[-1, 1:] @ gains).max() / max(dt, np.abs(gains).max())
        return float(max(top / tolerance, rough / (1e-3 * tolerance)))

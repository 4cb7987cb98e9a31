"""The forward equation through time: the law of the path and of its exits, in one pass.

It serves everything that changes with t, and the exit law of problems that do not. At each step of
a level, end of a window and date, the law is cut at the barriers and handed to a new mesh.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.problem.reach import NEVER
from barrierlab.problem.time.curves import SAME_TIME, spans
from barrierlab.problem.time.stretch import Stretch
from barrierlab.reference import radau
from barrierlab.reference.elements import Space
from barrierlab.reference.history import Density, History, Law
from barrierlab.reference.legs import Frame, Leg, Range, frame_of
from barrierlab.reference.mesh import Layer
from barrierlab.work import checkpoint

_AGES = 16.0  # the ratio of times since a jump that one mesh resolves
_SHORTEST = 1e-11  # of the horizon: a leg that is still too wild at this length is skipped
_FIRST_STEP = 1 / 64  # of a leg that starts with a jump
_MOST_WORK = 4e5  # elements × steps at one resolution: some twenty seconds
_MOST_ELEMENTS = 2000


class TooLongError(NotApplicable):
    """One resolution would take more than `_MOST_WORK`."""

    def __init__(self) -> None:
        super().__init__(
            "The levels or the coefficients change too often or too fast against the noise for "
            "the solver: smooth them, shorten horizon, or compare methods instead."
        )


@dataclass(frozen=True)
class Resolution:
    parts: int  # of each element
    order: int
    stages: int
    tolerance: float  # on the highest mode of a step, whose square is about the step's error


# Each is far finer than the last, so that two seldom agree by chance.
RESOLUTIONS = (
    Resolution(1, 7, 5, 2e-3),
    Resolution(1, 11, 7, 1e-4),
    Resolution(2, 10, 8, 3e-6),
    Resolution(4, 11, 9, 1e-7),
)


@dataclass(frozen=True)
class Journey:
    """One path's way through time.

    `cuts` has the time and both levels of each date, or of the barriers' meeting. The exit law is
    resolved at the sorted `times`, and the paths are followed until only `floor` of them are left.
    """

    model: Diffusion
    x0: float
    stops: tuple[float, float]
    horizon: float
    stretches: tuple[Stretch, ...]
    walled: bool
    cuts: tuple[tuple[float, float, float], ...]
    times: Array = field(default_factory=lambda: np.empty(0))
    floor: float = 1e-13
    rarity: float = 0.0
    never: float = NEVER
    enough: float = 2.0  # the chance of a hit at which none is left to come

    @classmethod
    def of(cls, problem: Problem) -> "Journey":
        """Until the first hit, as if the problem were a knock-out."""
        dates, cuts = problem.date_times, []
        if dates:
            cuts = list(
                zip(dates, *(side.tolist() for side in problem.levels_at(dates)), strict=True)
            )
        elif problem.moving and (meeting := problem.timeline.meeting):
            cuts = [(meeting.time, meeting.level, meeting.level)]
        stops = (-math.inf, math.inf) if dates else problem.timeline.outermost
        stretches = problem.stretches
        model, end = problem.diffusion, stretches[-1].end
        return cls(model, problem.x0, stops, end, stretches, not dates, tuple(cuts))


class Solve:
    """One pass at one resolution. Afterwards `law` and `history` are those at the journey's end."""

    def __init__(self, journey: Journey, resolution: Resolution) -> None:
        self.journey, self.resolution = journey, resolution
        self.rule = radau.tableau(resolution.stages)
        self.law, self.history = Law(journey.x0, 1.0), History(self.rule)
        self.moving_mass, self.work, self.skipped, self._dt = 1.0, 0, 0.0, math.inf
        self._scars: list[tuple[float, float]] = []  # where and when the density last broke
        with np.errstate(all="ignore"):
            self._run()

    @property
    def _over(self) -> bool:
        journey = self.journey
        return self.moving_mass < journey.floor or self.history.total.sum() >= journey.enough

    def _run(self) -> None:
        journey, cuts = self.journey, list(self.journey.cuts)
        for stretch in journey.stretches:
            for start, end in spans(stretch.start, stretch.end, [cut[0] for cut in cuts]):
                whole = Leg(stretch, start, end, journey.walled)
                self._dt = 0.0
                if journey.walled:
                    self._cut(start, *whole.walls(np.array(start)))
                for leg in self._by_age(whole):
                    self._cover(leg, start)
                self._scars += [(level, end) for level in whole.walls(np.array(end))]
                while cuts and cuts[0][0] <= end + SAME_TIME * journey.horizon:
                    self._cut(*cuts.pop(0))

    def _by_age(self, whole: Leg) -> Iterator[Leg]:
        """Times soon after a jump need a finer mesh, and those past the horizon a wider one."""
        times, horizon = self.journey.times, self.journey.horizon
        asked = times[(times > whole.start + _SHORTEST * horizon) & (times <= whole.end)]
        marks = [whole.end]
        while marks[0] > _AGES * horizon or (
            asked.size and (marks[0] - whole.start) / _AGES > asked[0] - whole.start
        ):
            marks.insert(0, whole.start + (marks[0] - whole.start) / _AGES)
        for start, end in pairwise([whole.start, *marks]):
            yield replace(whole, start=start, end=end)

    def _cut(self, time: float, lower: float, upper: float) -> None:
        if math.isfinite(lower) or math.isfinite(upper):
            self.law, hits = self.law.cut(float(lower), float(upper))
            self.history.jump(time, hits)
            self.moving_mass = float(self.law.spread(np.empty(0))[1].sum())
            self.moving_mass += self.law.point_mass * (self.law.density is None)
            self._scars += [(float(lower), time), (float(upper), time)]

    def _cover(self, first: Leg, jumped: float) -> None:
        journey, waiting = self.journey, [first]
        horizon = max(journey.horizon, first.end)
        whole = Range(journey.model, journey.x0, journey.stops, horizon, journey.never)
        self._scars = [scar for scar in self._scars if math.isfinite(scar[0])][-4:]
        while waiting and not self._over:
            checkpoint()
            leg, self.work = waiting.pop(), self.work + 20
            walls = leg.walls(np.array([leg.start, leg.end]))
            ends = [whole.end(side, walls[side]) for side in (0, 1)]
            finer = _AGES if journey.times.size and journey.walled else 1
            layers = [Layer(level, leg.end - time, is_edge=False) for level, time in self._scars]
            layers.append(Layer(math.nan, (leg.end - jumped) / finer))
            if frame := frame_of(leg, whole, ends, self.law, layers, journey.rarity):
                self._advance(leg, frame)
            elif leg.length > _SHORTEST * horizon:
                waiting += leg.halves()[::-1]
            else:
                self.skipped += leg.length / horizon * self.moving_mass
                self._cut(leg.end, *walls[:, 1])
            if self.work > _MOST_WORK:
                raise TooLongError

    def _transferred(self, space: Space) -> Array:
        """The law as the mean of each basis function."""
        law = self.law
        if law.density is None:
            return space.gather(space.edges, np.array([[law.point]]), np.ones((1, 1)))
        return space.gather(space.edges, *law.spread(space.edges))

    def _advance(self, leg: Leg, frame: Frame) -> None:
        if frame.mesh.edges.size > _MOST_ELEMENTS:
            raise TooLongError
        space = Space(frame.mesh, self.resolution.parts, self.resolution.order)
        equations = _Equations(leg, frame, space, self.rule)
        law, time = self._transferred(space), leg.start
        kills = np.array([end.kind == "kills" for end in frame.mesh.ends])
        absorbed, spread = self.law.point_mass if self.law.density else 0.0, frame.mesh.spread
        longest = leg.length / max(2, self.journey.rarity / 2)
        # The first steps are not checked: they only damp what the mesh cannot hold of a jump.
        shortest = leg.length * _FIRST_STEP * min(1, (18 / spread) ** 2, spread**2)
        self._dt = max(min(self._dt, longest), shortest)
        while time < leg.end and not self._over:
            checkpoint()
            count = math.ceil((leg.end - time) / self._dt - 1e-9)
            dt = (leg.end - time) / count if count < 4 else self._dt
            density, laws = radau.step(self.rule, *equations.blocks(time, dt), law)
            self.work += space.edges.size
            gains = density[:, [0, -1]] * kills
            excess = self._excess(time, dt, laws, gains)
            if not math.isfinite(excess) or self.work > _MOST_WORK:
                raise TooLongError
            change = 0.9 * max(excess, 1e-9) ** (-1 / (self.rule.stages.size - 1))
            unchecked = self._dt <= shortest
            self._dt = max(min(dt * np.clip(change, 0.2, 4), longest), shortest)
            if excess > 3 and not unchecked:
                continue
            shortest = min(shortest, leg.length * 1e-6) if time > leg.start + 4 * dt else shortest
            self.history.step(time, dt, gains)
            # Emptying the ends keeps a small remainder from drowning in their rounding.
            law, time = laws[-1], leg.end if count == 1 else time + dt
            law[space.held] -= density[-1, space.held]
            absorbed += density[-1, 0] * (frame.mesh.ends[0].kind == "absorbs")
            self.moving_mass = float(law.sum())
        unknowns = density[-1].copy()
        unknowns[space.held] = 0
        noise = partial(leg.stretch.diffusion, time)
        reached = Density(space, equations.edges(np.array(time)), unknowns, noise)
        self.law = Law(0.0, absorbed, reached)

    def _excess(self, time: float, dt: float, laws: Array, gains: Array) -> float:
        """The highest mode of the step, over what is allowed."""
        tolerance, times = self.resolution.tolerance, self.journey.times
        top = np.abs(self.rule.top @ laws).sum() / max(self.moving_mass, self.journey.floor)
        first, last = np.searchsorted(times, [time, time + dt], "right")
        if first == last:
            return float(top / tolerance)
        # Within a step the exit law has only the stages' order, and its density loses more.
        rough = np.abs(self.rule.modes[-1, 1:] @ gains).max() / max(dt, np.abs(gains).max())
        return float(max(top / tolerance, rough / (1e-3 * tolerance)))


class _Equations:
    """A leg's equations, in the frame that moves with its mesh."""

    def __init__(self, leg: Leg, frame: Frame, space: Space, rule: radau.Tableau) -> None:
        self.leg, self.space, self.rule = leg, space, rule
        self._moving = np.flatnonzero(frame.moves)
        self._shares = frame.shares(space.edges)[self._moving]
        self._first = leg.walls(np.array(leg.start))[self._moving]
        self._still = None
        if not self._moving.size and leg.stretch.still_model:
            self._still = self._at(np.array([leg.start]), space.edges[None], 0.0)

    def edges(self, t: Array) -> Array:
        moved = self.leg.walls(t)[self._moving].T - self._first
        return np.asarray(self.space.edges + moved @ self._shares)

    def _at(self, t: Array, edges: Array, carried: Array | float) -> tuple[Array, Array]:
        x, t, stretch = self.space.nodes(edges), t[:, None, None], self.leg.stretch
        return self.space.blocks(edges, stretch.drift(t, x) - carried, stretch.diffusion(t, x))

    def blocks(self, time: float, dt: float) -> tuple[Array, Array]:
        if self._still:
            return self._still[0], self._still[1] * dt
        t = np.minimum(time + dt * np.append(0, self.rule.stages), self.leg.end)
        edges = self.edges(t)
        # The speed is that of the polynomial through the edges, not the level's own slope: then
        # the two agree on how far the mesh has moved, even where that slope is infinite.
        speeds = self.rule.slope @ (edges[1:] - edges[0]) / dt
        mass, generator = self._at(t[1:], edges[1:], self.space.nodes(speeds))
        return mass, generator * dt

"""The time grid and frozen coefficients that define the stepping schemes.

The schemes and their exact means (`scheme_mean`) both read them here, so they cannot drift apart.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from barrierlab import limits
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem.fields import Number
from barrierlab.problem.models import Diffusion, Setting
from barrierlab.problem.problem import Problem, lamperti_of
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.stepping.schedule import (
    OPEN,
    Levels,
    MonitoringSchedule,
    forced_times,
    levels_at_end,
)

__all__ = ["OPEN", "SHIFT", "STEPS", "Grid", "GridStep", "Levels", "count_steps", "stiffness"]

STEPS = Number("Time steps", 1, limits.STEPS, whole=True)
SHIFT = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi): Broadie, Glasserman and Kou's correction
_DEFAULT_STEPS, _MOST_DEFAULT_STEPS = 128, 16_384
_STEPS_PER_RELAXATION = 8  # by default, in the time that the drift takes to change
_DIFFERENCE = 1e-4  # a central difference over this share of a scale has about nine digits
_SECOND_DIFFERENCE = 2e-3  # and a second difference over this share, about seven
_PROBES = 33  # times and states at which a system's stiffness is sampled
_NARROWEST = 1e-9  # of its width before: a corridor that closes is taken to this, and then shut


def _system_stiffness(problem: Problem) -> float:
    """The largest modulus of an eigenvalue of the drift's Jacobian, near the start."""
    form, rng = problem.vector, np.random.default_rng(0)
    t = np.linspace(0, problem.horizon, _PROBES)
    with np.errstate(all="ignore"):
        x = form.start(rng.uniform(-1, 1, (len(form.random), _PROBES)))
        for row, own in zip(x, form.coefficients(t, form.truncated(x.copy()))[1], strict=True):
            spread = sum(map(np.abs, own.values())) * math.sqrt(min(problem.horizon, 1.0))
            row += np.nan_to_num(spread, posinf=0) * rng.uniform(-1, 1, _PROBES)
        # Differences over a tenth of the spread: at a jump, the slope of a formula is no guide.
        gaps = np.maximum(np.ptp(x, axis=1) / 10, _DIFFERENCE * (np.abs(x).max(axis=1) + 1e-3))

        def drift(shift: Array) -> Array:
            rows = form.coefficients(t, form.truncated(x + shift[:, None]))[0]
            return np.array([row + 0 * t for row in rows])

        columns = [(drift(shift) - drift(-shift)) / (2 * shift.max()) for shift in np.diag(gaps)]
    jacobians = np.nan_to_num(np.transpose(columns), posinf=0, neginf=0)
    return float(np.abs(np.linalg.eigvals(jacobians)).max())


def stiffness(problem: Problem) -> float:
    """The rate at which the drift changes near the start; a step must be short against it."""
    if not isinstance(problem.model, Diffusion):
        return _system_stiffness(problem)
    model, x0, found = problem.diffusion, problem.x0, 0.0
    low, high = model.step_domain(problem.setting, problem.horizon / _DEFAULT_STEPS)
    for piece in problem.timeline.pieces:
        t = np.linspace(piece.start, piece.end, 9 if model.time_dependent else 1)[:, None]
        t = t[1:] if piece.singular_start(x0) else t
        spread = min(float(piece.diffusion(t, np.float64(x0)).max()), 1e6)
        spread = max(spread * math.sqrt(min(problem.horizon, 1.0)), 1e-6 * abs(x0))
        x = np.unique(np.clip(x0 + spread * np.linspace(-1, 1, 17), low, high))
        found = max(found, float(np.abs(np.diff(piece.drift(t, x)) / np.diff(x)).max(initial=0)))
    return found


def count_steps(problem: Problem, steps: object = None) -> int:
    """The steps asked for, or a sound default, raised so that each date or change ends a step."""
    if steps is None:
        needed = math.ceil(_STEPS_PER_RELAXATION * stiffness(problem) * problem.horizon)
        steps = min(max(_DEFAULT_STEPS, needed), _MOST_DEFAULT_STEPS)
    count = max(int(STEPS.read("steps", steps)), forced_times(problem, False).size - 1)
    dates = 1 if problem.barrier.listed else problem.dates or 1
    return math.ceil(count / dates) * dates


@dataclass(frozen=True)
class GridStep:
    """One step of a grid, and the barriers as that step meets them.

    At its end the path meets `closing`, then takes the dividend, and then meets `date_levels`.
    Where the step sizes adapt, its times and levels may be arrays with an entry for each path.
    """

    grid: "Grid"
    start: float
    end: float
    dt: float
    opening: Levels  # those monitored between its ends, at its start
    closing: Levels  # and at its end
    date_levels: Levels  # those of a date; or `closing`, tightened by the levels that come next
    piece: SmoothPiece | None = None  # for a model that uses t
    drop: float = 0.0  # the dividend at its end
    walls: Levels = OPEN  # at which it is reflected

    @property
    def monitored(self) -> bool:
        """Whether a barrier counts between its ends."""
        return self.closing != OPEN

    @property
    def time(self) -> Real:
        """When its coefficients are read: at its start, or at its middle if that is singular."""
        if self.grid.problem.singular_start:
            return self.start + (self.start == 0) * self.end / 2
        return self.start

    @property
    def mean_levels(self) -> Levels:
        return (self.opening[0] + self.closing[0]) / 2, (self.opening[1] + self.closing[1]) / 2

    @property
    def drift_at_zero(self) -> Real:
        """Zero too where a formula such as x*log(x) is undefined."""
        zero, model = np.float64(0), self.grid.problem.diffusion
        with np.errstate(all="ignore"):
            drift = self.piece.drift(self.time, zero) if self.piece else model.drift(zero)
        return np.where((drift > 0) & (drift < math.inf), drift, 0.0)

    @property
    def holds_zero(self) -> Real:
        """Whether a path that a dividend has emptied stays at zero throughout this step."""
        return self.grid.problem.model.can_be_emptied and self.drift_at_zero == 0

    def coefficients(self, x: Array) -> tuple[Real, Real]:
        """Drift and signed diffusion for this step from x. Either may be a float."""
        x = self.grid.clipped(x)
        if self.piece:
            return self.piece.drift(self.time, x), self.piece.diffusion(self.time, x)
        return self.grid.problem.diffusion.frozen(x, self.dt)

    def diffusion_slope(self, x: Array) -> Real:
        x = self.grid.clipped(x)
        if self.piece:
            return self.piece.diffusion_slope(self.time, x)
        return self.grid.problem.diffusion.diffusion_slope(x)

    def stencil(self, x: Array, share: float = _DIFFERENCE) -> tuple[Array, Array]:
        """The centre and gap of a difference: a share of the step's spread, within the domain."""
        gap = share * (np.abs(self.coefficients(x)[1]) * math.sqrt(self.dt) + np.abs(x) / 10)
        gap, (low, high) = np.maximum(gap, limits.SMALLEST_SCALE), self.grid.domain
        return np.where((low < x) & (x < high), np.clip(x, low + gap, high - gap), x), gap

    def drift_slope(self, x: Array) -> Real:
        x, gap = self.stencil(x)
        return (self.coefficients(x + gap)[0] - self.coefficients(x - gap)[0]) / (2 * gap)

    def drift_curvature(self, x: Array) -> Real:
        x, gap = self.stencil(x, _SECOND_DIFFERENCE)
        below, here, above = (self.coefficients(x + side * gap)[0] for side in (-1, 0, 1))
        return (above - 2 * here + below) / gap / gap

    def diffusion_curvature(self, x: Array) -> Real:
        x, gap = self.stencil(x)
        return (self.diffusion_slope(x + gap) - self.diffusion_slope(x - gap)) / (2 * gap)

    def split(self, parts: int) -> list["GridStep"]:
        """The step, or the two halves of its chords."""
        if parts == 1 or not self.monitored or self.opening == self.closing:
            return [self] * parts
        return [replace(self, closing=self.mean_levels), replace(self, opening=self.mean_levels)]

    def on_sides(self, sides: list[int]) -> "GridStep":
        """The step with only these of its levels between its ends: 0 is the lower, 1 the upper."""
        if len(sides) == 2 or math.isinf(self.closing[1 - sides[0]]):
            return self
        if sides == [0]:
            return replace(
                self, opening=(self.opening[0], math.inf), closing=(self.closing[0], math.inf)
            )
        return replace(
            self, opening=(-math.inf, self.opening[1]), closing=(-math.inf, self.closing[1])
        )

    def with_levels_in(self, level: Callable[[float], float]) -> "GridStep":
        """The step with the levels between its ends carried to another coordinate."""
        (low, high), (last_low, last_high) = map(level, self.opening), map(level, self.closing)
        return replace(self, opening=(low, high), closing=(last_low, last_high))

    def to_constant_levels(
        self, start: Array, end: Array, spread: Real
    ) -> tuple[Array, Array, Real, Levels]:
        """A bridge against this step's chords, as one between levels that are constant.

        Measured from a straight line, or as a share of the way between two, a Brownian bridge is
        again a Brownian bridge.
        """
        (low, high), (last_low, last_high) = self.opening, self.closing
        if self.opening == self.closing:
            return start, end, spread, self.closing
        if math.isinf(high):
            return start - low, end - last_low, spread, (0.0, math.inf)
        if math.isinf(low):
            return start - high, end - last_high, spread, (-math.inf, 0.0)
        width = high - low
        last_width = max(last_high - last_low, _NARROWEST * width)
        spread = spread / math.sqrt(width * last_width)
        return (start - low) / width, (end - last_low) / last_width, spread, (0.0, 1.0)

    def shifted(self) -> "GridStep":
        """The step with its end's levels and its walls moved inward by SHIFT deviations.

        The test after a dividend is not moved, since a drop has no crossings to miss.
        """
        last = self.date_levels if self.drop else self._inward(self.date_levels)
        closing, walls = self._inward(self.closing), self._inward(self.walls)
        return replace(self, closing=closing, date_levels=last, walls=walls)

    def _inward(self, levels: Levels) -> Levels:
        at_end, moved = replace(self, start=self.end), []
        for level, inward in zip(levels, (1, -1), strict=True):
            if abs(level) < 1e100:
                sigma = np.abs(at_end.coefficients(np.array([level]))[1]).item()
                level += inward * SHIFT * sigma * math.sqrt(self.dt)
            moved.append(level)
        lower, upper = moved if moved[0] <= moved[1] else [sum(moved) / 2] * 2
        return lower, upper

    def after_drop(self, x: Array) -> Array:
        drops = self.grid.problem.model.drops
        return np.maximum(x - self.drop, drops.floor) if drops and self.drop else x

    def hits_at_end(self, x: Array) -> tuple[Mask, Mask]:
        """Which of the paths that reach x hit the lower level at this instant, and the upper."""
        after, (lower, upper) = self.after_drop(x), self.date_levels
        above = (x >= self.closing[1]) | ((x > self.closing[0]) & (after >= upper))
        return ~above & (after <= lower), above


@dataclass(frozen=True)
class Grid:
    """Steps to the horizon, each of which holds the drift and diffusion of its start."""

    schedule: MonitoringSchedule
    domain: tuple[float, float]
    states: tuple[float, float]  # the values that the true path can take
    absorbs: bool  # whether a step whose bridge touches zero ends there, which keeps the mean
    setting: Setting

    @classmethod
    def of(cls, problem: Problem, steps: object = None, whole_path: bool = False) -> "Grid":
        """`whole_path` if a knock-out's path is followed past its hit all the same."""
        setting = (problem.past_barrier() if whole_path else problem).setting
        if not isinstance(problem.model, Diffusion):  # its `vector` truncates the states itself
            problem.vector  # noqa: B018 (it refuses a model that is no system)
            schedule = MonitoringSchedule.of(problem, count_steps(problem, steps), whole_path)
            return cls(schedule, OPEN, OPEN, False, setting)
        absorbs = problem.model.zero == "absorbs" and setting.lower < 0
        model, count = problem.diffusion, count_steps(problem, steps)
        domain = model.step_domain(setting, problem.horizon / count)
        schedule = MonitoringSchedule.of(problem, count, whole_path)
        low, high = model.state_space(setting)
        states = min(low, 0.0) if model.can_be_emptied else low, high
        return cls(schedule, domain, states, absorbs, setting)

    @property
    def problem(self) -> Problem:
        return self.schedule.problem

    @cached_property
    def unit(self) -> Lamperti:
        """The model's Lamperti transform, wherever the grid's paths go."""
        return lamperti_of(self.problem.diffusion, self.setting)

    @property
    def steps(self) -> int:
        return self.schedule.steps

    @property
    def times(self) -> Array:
        return self.schedule.times

    @property
    def dt(self) -> float:
        """The length of a step; the mean one, if they differ."""
        return self.schedule.marks[-1] / self.steps

    def refined(self, halvings: int) -> "Grid":
        """The grid with each step halved so many times."""
        schedule = replace(self.schedule, counts=tuple(n << halvings for n in self.schedule.counts))
        model, time, domain = self.problem.model, self.problem.horizon / schedule.steps, self.domain
        if isinstance(model, Diffusion):
            domain = model.step_domain(self.setting, time)
        return replace(self, schedule=schedule, domain=domain)

    def through(self, times: Array) -> "Grid":
        """The grid with its steps cut at these times too."""
        own, near = self.times, SAME_TIME * self.problem.horizon
        more = np.unique(times[times < own[-1]])
        more = more[np.diff(more, prepend=0) > near]
        after = np.searchsorted(own, more)
        marks = np.union1d(own, more[np.minimum(own[after] - more, more - own[after - 1]) > near])
        cut = MonitoringSchedule(self.problem, tuple(marks.tolist()), (1,) * (marks.size - 1))
        return replace(self, schedule=cut)

    def each_step(self, shifted: bool = False) -> Iterator[GridStep]:
        problem, schedule = self.problem, self.schedule
        times, lengths = schedule.times.tolist(), schedule.lengths.tolist()
        walls, drops, moved = problem.barrier.walls, problem.model.drops, None
        for number, (opening, closing, date_levels, piece) in enumerate(self._levels_by_step()):
            start, end, dt = times[number], times[number + 1], lengths[number]
            drop = drops.at(end, problem.horizon) if drops else 0.0
            step = GridStep(self, start, end, dt, opening, closing, date_levels, piece, drop, walls)
            if shifted and (not moved or problem.time_dependent or drops or dt != moved.dt):
                moved = step.shifted()  # found only once, if nothing changes
            yield replace(moved, start=start, end=end, dt=dt) if moved else step

    def _levels_by_step(self) -> Iterator[tuple[Levels, Levels, Levels, SmoothPiece | None]]:
        """For each step: its opening, closing and end levels, and its piece if the model uses t."""
        problem, schedule, first = self.problem, self.schedule, 0
        pieces = problem.timeline.pieces
        if problem.meets_at is not None and problem.meets_at < schedule.marks[-1]:
            free = problem.without_barrier().timeline.pieces
            pieces += tuple(part for part in free if part.end > problem.meets_at)
        if problem.date_times and not problem.model.time_dependent:
            pieces = pieces[-1:]  # nothing changes between the dates
        for number, piece in enumerate(pieces):
            last, own = int(schedule.step_ending_at(piece.end)), piece
            needed = own if problem.model.time_dependent else None
            if problem.date_times or number >= len(problem.timeline.pieces):
                for step in range(first, last + 1):
                    yield OPEN, OPEN, schedule.date_levels.get(step, OPEN), needed
            else:
                lower, upper = (
                    part.tolist() for part in own.levels(schedule.times[first : last + 2])
                )
                levels = list(zip(lower, upper, strict=True))
                levels_by_date = [*levels[1:-1], levels_at_end(problem, number)]
                yield from zip(
                    levels, levels[1:], levels_by_date, [needed] * len(levels_by_date), strict=False
                )
            first = last + 1

    def notes(self, asked: int | None) -> tuple[str, ...]:
        return raised_steps(asked, self.steps)

    def shifted_levels(self) -> Levels:
        """For barriers that are constant."""
        return next(self.each_step(shifted=True)).date_levels

    def require_continuous(self) -> None:
        if self.problem.date_times:
            raise NotApplicable(
                "It corrects for hits between steps, but a barrier watched on dates has none.",
                place="barrier.dates",
            )

    def monitored(self, step: int) -> bool:
        """Whether a barrier that is constant counts at the end of this step, the first being 1."""
        if self.problem.date_times:
            return step - 1 in self.schedule.date_levels
        return self.problem.has_barrier

    def clipped(self, x: Array) -> Array:
        low, high = self.domain
        return x if math.isinf(low) and math.isinf(high) else np.clip(x, low, high)

    def observed(self, x: Array) -> Array:
        """The value that a payoff reads: not past zero, or another end of the states."""
        low, high = self.states
        return x if math.isinf(low) and math.isinf(high) else np.clip(x, low, high)

    def coefficients(self, x: Array) -> tuple[Real, Real]:
        """Drift and signed diffusion for one of equal steps from x. Either may be a float."""
        return self.problem.diffusion.frozen(self.clipped(x), self.dt)


def raised_steps(asked: int | None, steps: int) -> tuple[str, ...]:
    if asked in (None, steps):
        return ()
    return (f"steps was raised to {steps}, so that each date or sudden change ends a step.",)

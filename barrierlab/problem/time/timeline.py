"""A problem's levels and monitoring over time, cut into pieces on which all is smooth.

Under continuous monitoring a single instant does not matter: at a step the barrier takes the level
of one side or the other, and at either end of the window the level from within.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import SAME_TIME, Curve, curve_at, curves_of, spans
from barrierlab.formulas.formula import Formula, parts_in_time
from barrierlab.formulas.resolution import Cells
from barrierlab.formulas.roots import roots
from barrierlab.formulas.tree import constant
from barrierlab.problem.barrier import SIDES, Barrier
from barrierlab.problem.models import Custom, Model, Setting, System
from barrierlab.problem.time import checks
from barrierlab.problem.time.piece import SmoothPiece

_ABSENT = {"lower": -math.inf, "upper": math.inf}


@dataclass(frozen=True)
class Meeting:
    """The barriers close at `level`: a path below it leaves by the lower, the rest by the upper."""

    time: float
    level: float


@dataclass(frozen=True)
class Timeline:
    model: Model
    barrier: Barrier
    x0: float  # of what the barrier applies to; NaN if that is random
    horizon: float

    @cached_property
    def window(self) -> tuple[float, float]:
        return self.barrier.window(self.horizon)

    @cached_property
    def dates(self) -> tuple[float, ...] | None:
        return self.barrier.date_times(self.horizon)

    @property
    def pieces(self) -> tuple[SmoothPiece, ...]:
        return self._pieces_and_meeting[0]

    @property
    def meeting(self) -> Meeting | None:
        return self._pieces_and_meeting[1]

    @cached_property
    def has_barrier(self) -> bool:
        if self.dates:
            return bool(np.isfinite(self.levels_at(self.dates)).any())
        return bool(self.meeting) or any(part.lower or part.upper for part in self.pieces)

    def check(self) -> None:
        """Raise a ProblemError that names the time of the first fault."""
        if self.dates:
            times = np.array(self.dates)
            for side in SIDES:
                if self.barrier.moves(side) or self.barrier.by_date(side):
                    levels = self._evaluated(side, times)
                    checks.require_level(self.barrier, self.model, side, times, levels)
            self._require_order(*self.levels_at(times[0]), times[0])
        if self.dates or self.barrier.knock == "in" or not self.hit_at_start:
            for piece in self.pieces:
                checks.require_coefficients(piece, self.x0)

    @cached_property
    def hit_at_start(self) -> bool:
        lower, upper = self.levels_at(0.0)
        return self.dates is None and bool(self.x0 <= lower or self.x0 >= upper)

    @cached_property
    def outermost(self) -> tuple[float, float]:
        """The least that the lower level ever is, and the greatest that the upper is."""
        lower, upper = math.inf, -math.inf
        for part in self.pieces:
            span = part.start, part.end
            lower = min(lower, part.lower.sample(*span)[1].min() if part.lower else -math.inf)
            upper = max(upper, part.upper.sample(*span)[1].max() if part.upper else math.inf)
        return float(lower), float(upper)

    def levels_at(self, t: Real) -> tuple[Array, Array]:
        """Infinite where absent or not monitored, and both at their meeting from then on."""
        t, (opens, closes) = self._snapped(t), self.window
        monitored = (opens <= t) & ((t <= closes) | (self.barrier.watch_to is None))
        levels = []
        for side in SIDES:
            level = np.where(
                monitored, self._attainable(side, self._evaluated(side, t)), _ABSENT[side]
            )
            if meeting := self.meeting:
                level = np.where(t >= meeting.time, meeting.level, level)
            levels.append(level)
        return levels[0], levels[1]

    def _snapped(self, t: Real) -> Array:
        """A time that rounding has moved off a step is put back on it."""
        t, cuts = np.asarray(t, dtype=float), self._cuts
        nearest = cuts[np.searchsorted((cuts[:-1] + cuts[1:]) / 2, t)]
        return np.where(np.abs(t - nearest) <= SAME_TIME * self.horizon, nearest, t)

    @cached_property
    def _cuts(self) -> Array:
        ends = [curve.end for curves in self._levels.values() for curve in curves]
        return np.unique([0.0, *self.window, self.horizon, *ends, self.pieces[-1].end])

    def _evaluated(self, side: str, t: Array) -> Array:
        """The level by its formula, or by its curve at a time when that gives no single value."""
        curves = self._levels[side]
        if self.barrier.by_date(side):  # that of the nearest date
            dates = np.array(self.barrier.every_date(self.horizon))
            nearest = np.searchsorted((dates[:-1] + dates[1:]) / 2, t)
            return np.asarray(np.array(self.barrier.level(side))[nearest])
        if not self.barrier.moves(side):
            return np.full(t.shape, curves[0].formula.tree.value if curves else _ABSENT[side])
        t = self._snapped(t)
        levels = self.barrier.formula_of(side)(0.0, t=t)
        for time in np.intersect1d(t, self._cuts):
            limits = [float(curve(time)) for curve in curves if curve.start <= time <= curve.end]
            typed = float(levels[t == time][0])
            is_valid = (
                math.isfinite(typed) if self.dates else np.isclose(typed, limits, 1e-9, 0).any()
            )
            if limits and not is_valid:
                levels[t == time] = limits[0]
        return levels

    def _attainable(self, side: str, levels: Array) -> Array:
        if not (self.barrier.moves(side) or self.barrier.by_date(side)):
            fixed = self._levels[side]
            reached = fixed and self._reaches(side, fixed[0])
            return levels if reached else np.full(levels.shape, _ABSENT[side])
        if side == "upper" or self.model.zero == "ordinary":
            return levels
        unreachable = self.model.zero == "unreachable" and not self.model.can_be_emptied
        return np.where(levels <= 0 if unreachable else levels < 0, -np.inf, levels)

    def _reaches(self, side: str, curve: Curve, time: float = 0.0) -> bool:
        """Whether the path could touch the curve around this time."""
        level = float(curve(time))
        if not curve.is_constant or not math.isfinite(level):
            return side == "upper" or self.model.zero == "ordinary" or not level < 0
        levels = self.model.reachable_levels(Setting(self.x0, self.horizon, **{side: level}))
        return math.isfinite(levels[SIDES.index(side)])

    @cached_property
    def _levels(self) -> dict[str, tuple[Curve, ...]]:
        found: dict[str, tuple[Curve, ...]] = {}
        for side in SIDES:
            if (level := self.barrier.level(side)) is None:
                found[side] = ()
            elif self.barrier.moves(side):
                formula = self.barrier.formula_of(side)
                found[side] = curves_of(f"barrier.{side}", formula, *self.window)
            else:  # of a list, the level that is likeliest to be touched
                level = float(np.max(level) if side == "lower" else np.min(level))
                found[side] = (Curve(*self.window, Formula(constant(level), constant(level))),)
        return found

    def _smooth_parts(self) -> Iterator[SmoothPiece]:
        coefficients = []
        if isinstance(self.model, Custom) and self.model.time_dependent:
            for key, formula in zip(("drift", "diffusion"), self.model.formulas, strict=True):
                coefficients.append(curves_of(f"model.{key}", formula, 0.0, self.horizon))
        curves = [curve for group in (*self._levels.values(), *coefficients) for curve in group]
        parts = [*self.model.parts_in_time] if isinstance(self.model, System) else []
        parts += parts_in_time(self.barrier.formula_of("on")) if self.barrier.on else []
        for part in parts:
            curves += curves_of("model.equations", part, 0.0, self.horizon)
        cuts = [*self.window, *(curve.end for curve in curves)]
        cuts += self.model.drops.times if self.model.drops else ()
        if (
            self.model.zero != "ordinary" or self.model.can_be_emptied
        ):  # under zero, a lower level is none
            moving = (curve for curve in self._levels["lower"] if not curve.is_constant)
            cuts += [time for curve in moving for time in curve.roots(curve.start, curve.end)]
        for start, end in spans(0.0, self.horizon, cuts):
            middle = (start + end) / 2
            lower, upper = (
                curve
                if (curve := curve_at(self._levels[side], middle))
                and self._reaches(side, curve, middle)
                else None
                for side in SIDES
            )
            drift, diffusion = [curve_at(group, middle) for group in coefficients] or (None, None)
            typed = (drift, diffusion) if drift and diffusion else None
            monitored = self.window[0] < middle < self.window[1]
            drop = self.model.drops.at(end, self.horizon) if self.model.drops else 0.0
            yield SmoothPiece(start, end, monitored, lower, upper, self.model, typed, drop)

    @cached_property
    def _pieces_and_meeting(self) -> tuple[tuple[SmoothPiece, ...], Meeting | None]:
        if self.dates or not any(map(self.barrier.moves, SIDES)):
            return tuple(self._smooth_parts()), None
        parts: list[SmoothPiece] = []
        for part in self._smooth_parts():
            if part.monitored and not any(earlier.monitored for earlier in parts):
                self._require_order(*part.levels(part.start), part.start)
            meeting = _meeting(part)
            if not meeting or meeting.time - part.start > SAME_TIME * self.horizon or not parts:
                parts.append(part := replace(part, end=meeting.time, drop=0.0) if meeting else part)
                for side, curve in zip(SIDES, (part.lower, part.upper), strict=True):
                    if curve:
                        sample = curve.sample(part.start, part.end)
                        checks.require_level(self.barrier, self.model, side, *sample)
            if meeting:
                return tuple(parts), replace(meeting, time=parts[-1].end)
        return tuple(parts), None

    def _require_order(self, lower: Real, upper: Real, time: float) -> None:
        """Barriers that were in order at time zero have merely met before the monitoring begins."""
        if not (np.isfinite([lower, upper]).all() and lower >= upper):
            return
        first = [
            self.barrier.formula_of(side)(0.0, t=0.0) if self.barrier.moves(side) else level
            for side, level in zip(SIDES, (lower, upper), strict=True)
        ]
        if not time or not first[0] < first[1]:
            checks.refuse_crossed(float(lower), float(upper), time)


def _meeting(part: SmoothPiece) -> Meeting | None:
    lower, upper = part.lower, part.upper
    if not lower or not upper:
        return None
    times = np.array([part.start])
    if lower(part.start) < upper(part.start) or not np.isfinite(part.levels(part.start)).all():
        times = roots(
            lambda t: upper(t) - lower(t),
            lambda t: upper.slope(t) - lower.slope(t),
            part.start,
            part.end,
            Cells.of([lower.cells(), upper.cells()]),
        )
    if not times.size:
        return None
    time = part.end if part.end - times[0] <= SAME_TIME * part.end else float(times[0])
    return Meeting(time, float(lower(time) + upper(time)) / 2)

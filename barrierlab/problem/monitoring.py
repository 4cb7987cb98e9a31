"""What follows from a problem's barrier: where it stands, when it counts, and what it stops."""

import math
from functools import cached_property

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.problem.barrier import SIDES, Barrier
from barrierlab.problem.models import Diffusion, Model, Setting
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.problem.time.timeline import Timeline


class Monitoring:
    """A base of `Problem`. What assumes that nothing moves is refused when something does."""

    model: Model
    barrier: Barrier
    x0: float
    horizon: float

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.model, self.barrier, self.x0, self.horizon)

    @cached_property
    def _levels_move(self) -> bool:
        windowed = self.barrier.window(self.horizon) != (0, self.horizon)
        return windowed or any(map(self.barrier.moves, SIDES))

    @property
    def time_dependent(self) -> bool:
        """Whether a level or a coefficient uses t, or the barrier is watched only in a window."""
        return self._levels_move or self.model.time_dependent

    @cached_property
    def levels(self) -> tuple[float, float]:
        """The lower and upper barrier; infinite where there is none that the path could touch."""
        if self._levels_move:
            raise NotApplicable(
                "It needs barriers that stand still and are watched from start to end. Use "
                "euler or exact-rb."
            )
        lower = -math.inf if self.barrier.lower is None else self.barrier.lower
        upper = math.inf if self.barrier.upper is None else self.barrier.upper
        return self.model.reachable_levels(Setting(self.x0, self.horizon, lower, upper))

    def levels_at(self, t: Real) -> tuple[Array, Array]:
        """The levels at these times: infinite outside the window, and equal once they have met."""
        if self._levels_move:
            return self.timeline.levels_at(t)
        return np.full(np.shape(t), self.levels[0]), np.full(np.shape(t), self.levels[1])

    @property
    def pieces(self) -> tuple[SmoothPiece, ...]:
        """The horizon cut at every step, kink and window's end, up to `meets_at` at most."""
        self.diffusion  # noqa: B018 (it refuses a model of several dimensions)
        return self.timeline.pieces

    @property
    def meets_at(self) -> float | None:
        """When continuously watched barriers meet, which ends every path."""
        meeting = self.timeline.meeting if self._levels_move else None
        return meeting.time if meeting else None

    @cached_property
    def has_barrier(self) -> bool:
        if self._levels_move:
            return self.timeline.has_barrier
        return any(math.isfinite(level) for level in self.levels)

    @property
    def dates(self) -> int | None:
        """How many equally spaced dates there are; None if a barrier is always or never watched."""
        if self.barrier.listed and self.has_barrier:
            raise NotApplicable("It needs equally spaced dates. Use euler, survival or exact-rb.")
        count: int | None = self.barrier.dates if self.has_barrier else None
        return count

    @property
    def date_times(self) -> tuple[float, ...] | None:
        """The times of the watched dates, counted or listed."""
        return self.timeline.dates if self._on_dates else None

    @property
    def _on_dates(self) -> bool:
        return self.barrier.dates is not None and self.has_barrier

    @property
    def hit_at_start(self) -> bool:
        if self._levels_move:
            return self.timeline.hit_at_start
        lower, upper = self.levels
        return not self._on_dates and not lower < self.x0 < upper

    @property
    def stops_at_hit(self) -> bool:
        """Whether nothing past the barrier matters: a continuously watched knock-out."""
        return not self._on_dates and self.barrier.knock == "out"

    @property
    def setting(self) -> Setting:
        """With levels that move, the outermost values that they take, until they meet."""
        if not self.stops_at_hit:
            return Setting(self.x0, self.horizon)
        if not self._levels_move:
            return Setting(self.x0, self.horizon, *self.levels)
        if self.hit_at_start:
            return Setting(self.x0, self.horizon, *map(float, self.levels_at(0.0)))
        return Setting(self.x0, self.meets_at or self.horizon, *self.timeline.outermost)

    @property
    def diffusion(self) -> Diffusion:
        """The model, for code that works in one dimension."""
        if not isinstance(self.model, Diffusion):
            raise NotApplicable(
                f"It needs a one-dimensional model, and {self.model.name} has several state "
                "variables. Use standard or a survival method."
            )
        return self.model

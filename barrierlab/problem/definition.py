"""A problem's fields, and what follows from them: the boundaries, their monitoring, and time.

`Problem` adds validation, files and display, which are modules that read this class.

Four tests say how a problem depends on time. Each selects different code:

    model.time_dependent     A coefficient uses t.
    barrier_time_dependent   A level uses t, or the barrier is monitored only in a window.
    has_moving_boundary      The same, under continuous monitoring. On dates a level is read at
                             the dates alone, so nothing moves between them.
    time_dependent           The model or the barrier is time-dependent.

Monitoring dates alone make none of them true. Two more are built from these, where they are used.
`transform.needs_no_time_change` is neither `model.time_dependent` nor `has_moving_boundary`, and
`reference`'s `needs_forward_solver` is `time_dependent` or a list of dates in place of a count.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.names import canonical
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import positive, real
from barrierlab.problem.models import Diffusion, Model, Setting
from barrierlab.problem.parameters import Parameters
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Payoff
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.problem.time.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class ProblemDefinition(Parametrised):
    """The base of `Problem`. A property that assumes fixed levels refuses time-dependent ones."""

    model: Model
    x0: float = real("Start x₀")
    horizon: float = positive("Horizon T")
    payoff: Payoff
    barrier: Barrier = field(default_factory=Barrier)
    rate: float = real("Discount rate r", 0.0)
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def parameter_table(self) -> Parameters:
        """`parameters`, with the formulas typed for them."""
        assert isinstance(self.parameters, Parameters)
        return self.parameters

    @property
    def unused_parameters(self) -> list[str]:
        return self.parameter_table.unused(
            self.names | self.model.names | self.barrier.names | self.payoff.names
        )

    @property
    def implied_in_model(self) -> frozenset[str]:
        """Of T and x0, those that the model uses as the horizon and the start, at any remove."""
        return self.parameter_table.needed_by(self.model.names) - set(
            map(canonical, self.parameters)
        )

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.model, self.barrier, self.x0, self.horizon)

    @cached_property
    def barrier_time_dependent(self) -> bool:
        """Whether a level uses t, or the barrier is monitored only in a window."""
        return self.barrier.varies_within(self.horizon)

    @property
    def has_moving_boundary(self) -> bool:
        """Whether the barrier is time-dependent and also monitored continuously."""
        return self.barrier_time_dependent and not self.date_times

    @property
    def time_dependent(self) -> bool:
        """Whether a level or a coefficient uses t, or the barrier is monitored only in a window."""
        return self.barrier_time_dependent or self.model.time_dependent

    @cached_property
    def levels(self) -> tuple[float, float]:
        """The lower and upper barrier; infinite where there is none that the path could touch."""
        if self.barrier_time_dependent:
            raise NotApplicable(
                "It needs barriers that stand still and are watched from start to end. Use "
                "euler or exact-rb."
            )
        lower = -math.inf if self.barrier.lower is None else self.barrier.lower
        upper = math.inf if self.barrier.upper is None else self.barrier.upper
        return self.model.reachable_levels(Setting(self.x0, self.horizon, lower, upper))

    def levels_at(self, t: Real) -> tuple[Array, Array]:
        """The levels at these times: infinite outside the window, and equal once they have met."""
        if self.barrier_time_dependent:
            return self.timeline.levels_at(t)
        return np.full(np.shape(t), self.levels[0]), np.full(np.shape(t), self.levels[1])

    @property
    def pieces(self) -> tuple[SmoothPiece, ...]:
        """The horizon cut at every step, kink and window's end, up to `meets_at` at most."""
        self.diffusion  # noqa: B018 (it refuses a model of several dimensions)
        return self.timeline.pieces

    @property
    def meets_at(self) -> float | None:
        """When continuously monitored barriers meet, which ends every path."""
        meeting = self.timeline.meeting if self.barrier_time_dependent else None
        return meeting.time if meeting else None

    @cached_property
    def has_barrier(self) -> bool:
        if self.barrier_time_dependent:
            return self.timeline.has_barrier
        return any(math.isfinite(level) for level in self.levels)

    @property
    def dates(self) -> int | None:
        """How many equally spaced dates there are; None if the monitoring is not on dates."""
        if self.barrier.listed and self.has_barrier:
            raise NotApplicable("It needs equally spaced dates. Use euler, survival or exact-rb.")
        count: int | None = self.barrier.dates if self.has_barrier else None
        return count

    @property
    def date_times(self) -> tuple[float, ...] | None:
        """The times of the monitoring dates, counted or listed."""
        return self.timeline.dates if self._on_dates else None

    @property
    def _on_dates(self) -> bool:
        return self.barrier.dates is not None and self.has_barrier

    @property
    def hit_at_start(self) -> bool:
        if self.barrier_time_dependent:
            return self.timeline.hit_at_start
        lower, upper = self.levels
        return not self._on_dates and not lower < self.x0 < upper

    @property
    def stops_at_hit(self) -> bool:
        """Whether nothing past the barrier matters: a continuously monitored knock-out."""
        return not self._on_dates and self.barrier.knock == "out"

    @property
    def setting(self) -> Setting:
        """With levels that move, the outermost values that they take, until they meet."""
        if not self.stops_at_hit:
            return Setting(self.x0, self.horizon)
        if not self.barrier_time_dependent:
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

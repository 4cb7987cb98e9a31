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
`reference`'s `needs_forward_solver` is `time_dependent`, or a term that the backward solver lacks.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.names import canonical
from barrierlab.formulas.tree import moving_switches, state_kinds
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.fields import NumberInTime, declare, positive
from barrierlab.problem.models import Custom, Diffusion, Model, Setting, System
from barrierlab.problem.parameters import Parameters
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Payoff, Touch
from barrierlab.problem.starts import Start, Starts, by_variable
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.problem.time.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class ProblemDefinition(Parametrised):
    """The base of `Problem`. A property that assumes fixed levels refuses time-dependent ones."""

    model: Model
    x0: float = declare(Start("Start x₀"))  # or, for a system without one fixed start, `Starts`
    horizon: float = positive("Horizon T")
    payoff: Payoff
    barrier: Barrier = field(default_factory=Barrier)
    rate: Any = declare(NumberInTime("Discount rate r"), 0.0)  # noqa: RUF009
    dividends: Dividends = field(default_factory=Dividends)
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def parts(self) -> dict[str, Parametrised]:
        """Itself and its parts as they were written, by the prefix of their keys."""
        return {
            "": self,
            "model.": self.model.as_written,
            "barrier.": self.barrier,
            "payoff.": self.payoff.as_written,
            "dividends.": self.dividends,
        }

    @property
    def parameter_table(self) -> Parameters:
        """`parameters`, with the formulas typed for them."""
        assert isinstance(self.parameters, Parameters)
        return self.parameters

    @property
    def unused_parameters(self) -> list[str]:
        """Those that no formula depends on."""
        parts = (self, self.model.as_written, self.barrier, self.payoff.as_written, self.dividends)
        return self.parameter_table.unused(frozenset().union(*(part.names for part in parts)))

    @property
    def implied_in_model(self) -> frozenset[str]:
        """Of T and x0, those that the model uses as the horizon and the start, at any remove."""
        return self.parameter_table.needed_by(self.model.names) - set(
            map(canonical, self.parameters)
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of a system's variables, also if it has only one; else empty."""
        return self.model.as_written.variables

    @property
    def is_system(self) -> bool:
        """Whether it is a system that is no problem of one diffusion with a fixed start."""
        return isinstance(self.model, System)

    @property
    def start_key(self) -> str:
        """The key of the start, or for a system of its first variable's."""
        return f"x0.{self.variables[0]}" if self.variables else "x0"

    @property
    def starts(self) -> Starts:
        """A system's starts by variable: each a float or a `RandomStart`."""
        return Starts(by_variable(self.x0, self.variables))

    @cached_property
    def monitored_start(self) -> float:
        """What the barrier applies to, at time zero. It is NaN if that is random."""
        if not self.is_system:
            return self.x0
        state = np.array([x if isinstance(x, float) else math.nan for x in self.starts.values()])
        if not self.barrier.on:
            return float(state[0])
        on, kinds = self.barrier.formula_of("on"), state_kinds(state.size)
        if any(on.uses(kind) and np.isnan(x) for kind, x in zip(kinds, state, strict=True)):
            return math.nan
        with np.errstate(all="ignore"):
            return float(on.of_state(state, np.float64(0)))

    @cached_property
    def timeline(self) -> Timeline:
        """Its levels and coefficients over time, in smooth pieces."""
        return Timeline(self.model, self.barrier, self.monitored_start, self.horizon)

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
                "It needs barriers that stand still and are watched from start to end.",
                place="barrier",
            )
        lower = self.barrier.lower if self.barrier.absorbs("lower") else -math.inf
        upper = self.barrier.upper if self.barrier.absorbs("upper") else math.inf
        return self.model.reachable_levels(
            Setting(self.monitored_start, self.horizon, lower, upper)
        )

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
        """Whether there is a level that the path could touch."""
        if self.barrier_time_dependent:
            return self.timeline.has_barrier
        return any(math.isfinite(level) for level in self.levels)

    @property
    def dates(self) -> int | None:
        """How many equally spaced dates there are; None if the monitoring is not on dates."""
        if self.barrier.listed and self.has_barrier:
            raise NotApplicable("It needs equally spaced dates.", place="barrier.dates")
        count: int | None = self.barrier.dates if self.has_barrier else None
        return count

    @property
    def date_times(self) -> tuple[float, ...] | None:
        """The times of the monitoring dates, counted or listed."""
        return self.timeline.dates if self._on_dates else None

    @property
    def _on_dates(self) -> bool:
        """Whether there is a barrier, and it is monitored on dates."""
        return self.barrier.dates is not None and self.has_barrier

    @property
    def hit_at_start(self) -> bool:
        """Whether x0 is on or past a barrier that is monitored at time zero."""
        if self.barrier_time_dependent:
            return self.timeline.hit_at_start
        lower, upper = self.levels
        return not self._on_dates and (
            self.monitored_start <= lower or self.monitored_start >= upper
        )

    @property
    def stops_at_hit(self) -> bool:
        """Whether nothing past the barrier matters: a continuously monitored knock-out."""
        return not self._on_dates and self.barrier.knock == "out"

    @cached_property
    def singular_start(self) -> bool:
        """Whether at t = 0 the noise vanishes, or a coefficient is infinite."""
        return (
            not self.is_system
            and self.model.time_dependent
            and self.pieces[0].singular_start(self.x0)
        )

    @property
    def typical_noise(self) -> float:
        """The diffusion at the start, or a little later if the start is singular."""
        first = self.pieces[0]
        return float(first.diffusion(first.end / 2 * self.singular_start, np.float64(self.x0)))

    @property
    def has_moving_kink(self) -> bool:
        """Whether a coefficient has a max, min or abs of x and t together."""
        model = self.model
        return isinstance(model, Custom) and any(
            moving_switches(one.tree) for one in model.formulas
        )

    @property
    def has_wall(self) -> bool:
        """Whether either level reflects."""
        return self.barrier.reflect != "none"

    @property
    def amount_reads_state(self) -> bool:
        """Whether the rebate, or the cash of a touch, is a formula of a system's variables."""
        return self.barrier.uses_state("rebate") or self.payoff.uses_state("cash")

    @property
    def hit_value_varies(self) -> bool:
        """Whether what a hit is worth depends on its time in any way but by a constant rate."""
        barrier, payoff = self.barrier, self.payoff
        at_hit = barrier.pays_at_hit or (isinstance(payoff, Touch) and payoff.paid == "hit")
        in_time = barrier.uses_time("rebate") or payoff.uses_time("cash")
        return (in_time or (at_hit and self.uses_time("rate"))) and self.has_barrier

    @property
    def setting(self) -> Setting:
        """The path's limits: the walls, and the barriers if it stops at them."""
        stopped = self._setting_without_walls
        if not self.has_wall:
            return stopped
        lower, upper = self.barrier.walls
        return replace(stopped, lower=max(lower, stopped.lower), upper=min(upper, stopped.upper))

    @property
    def _setting_without_walls(self) -> Setting:
        """With levels that move, the outermost values that they take, until they meet."""
        start = self.monitored_start
        if not self.stops_at_hit:
            return Setting(start, self.horizon)
        if not self.barrier_time_dependent:
            return Setting(start, self.horizon, *self.levels)
        if self.hit_at_start:
            return Setting(start, self.horizon, *map(float, self.levels_at(0.0)))
        return Setting(start, self.meets_at or self.horizon, *self.timeline.outermost)

    @property
    def diffusion(self) -> Diffusion:
        """The model, for code that works in one dimension."""
        if not isinstance(self.model, Diffusion):
            raise NotApplicable(
                "It needs a fixed start, a barrier on the variable itself, and payments for a hit "
                "that do not read the state."
                if len(self.variables) == 1
                else "It needs one variable, and this system has several."
                if self.variables
                else f"It needs a one-dimensional model, and {self.model.name} has several state "
                "variables.",
                place="model",
            )
        return self.model

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        if self.variables:
            starts = by_variable(table["x0"], self.variables).items()
            table["x0"] = {k: v if isinstance(v, float) else str(v) for k, v in starts}
        return table

"""The problem: a model, a barrier and a payoff, whose discounted mean is wanted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.problem import display, tables
from barrierlab.problem.barrier import SIDES, Barrier
from barrierlab.problem.bound import Bound, each
from barrierlab.problem.fields import positive, real
from barrierlab.problem.lamperti import Lamperti
from barrierlab.problem.models import Diffusion, Model, Setting
from barrierlab.problem.models.survey import UnsoundError
from barrierlab.problem.notes import notes_on
from barrierlab.problem.parameters import Parameters, work_out
from barrierlab.problem.payoffs import Payoff, Survival, Touch
from barrierlab.problem.time.stretch import Stretch
from barrierlab.problem.time.timeline import Timeline

_PARTS = (
    ("model", Model, "GBM(mu=0.05, sigma=0.2)"),
    ("barrier", Barrier, "Barrier(upper=130)"),
    ("payoff", Payoff, "Call(strike=100)"),
)


@dataclass(frozen=True, kw_only=True)
class Problem(Bound):
    """Frozen, hashable and picklable. `rate` only discounts: the drift belongs to the model.

    Any number in it may be given as a formula of `parameters`, which maps names to numbers.
    """

    model: Model
    x0: float = real("Start x₀")
    horizon: float = positive("Horizon T")
    payoff: Payoff
    barrier: Barrier = field(default_factory=Barrier)
    rate: float = real("Discount rate r", 0.0)
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)
        if self.barrier is None:
            put("barrier", Barrier())
        for key, kind, sample in _PARTS:
            if not isinstance(part := getattr(self, key), kind):
                raise ProblemError(f"{key} must be built like {sample}, not {quote(part)}.")
        parameters, scope = work_out(self.parameters, self.given("horizon"), self.given("x0"))
        put("parameters", parameters)
        put("scope", scope)

        def bind(key: str) -> None:
            put(key, getattr(self, key).bound(scope))

        steps: list[Callable[[], None]] = [partial(bind, key) for key, _, _ in _PARTS]
        each([*steps, super().__post_init__])
        self._check_parts()
        put("model", self.model.starting_at(self.x0))
        if self.moving:
            self.timeline.check()
        self.model.check(self.setting, self.barrier, self.rate)

    def _check_parts(self) -> None:
        if self.model.zero != "ordinary":
            for key, value in (("x0", self.x0), ("barrier.upper", self.barrier.upper)):
                if isinstance(value, float) and value < limits.SMALLEST_SCALE:
                    raise ProblemError(
                        f"{key} must be positive for the model {self.model.name}, not {value:g}."
                    )
        if abs(self.rate * self.horizon) > limits.EXPONENT:
            raise ProblemError(f"rate × horizon must be within ±{limits.EXPONENT:g}: lower rate.")
        if self.payoff.uses_extremes and not isinstance(self.model, Diffusion):
            raise ProblemError(
                f"payoff needs a maximum or minimum, which the model {self.model.name} does not "
                "follow: choose a payoff of the end value."
            )
        self.barrier.check(self.horizon)
        self.payoff.check(self.barrier)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Problem":
        """Read the file format. Case, stray spaces and numbers in quotes do not matter."""
        return cls.from_table(tables.read_parts(data))

    def to_dict(self) -> dict[str, Any]:
        """The file format, with formulas as they were typed."""
        return tables.as_table(self)

    def changed(
        self, key: str, value: object, more: Mapping[str, object] | None = None
    ) -> "Problem":
        """A copy with one field of the file format set, as in `changed("model.sigma", 0.3)`."""
        return Problem.from_dict(tables.changed(self.to_dict(), key, value, more))

    def numbers(self) -> dict[str, str]:
        """The label of each number that can vary, by its key in `changed`."""
        return {key: label for key, (label, _) in tables.numbers_of(self).items()}

    def number(self, key: str) -> float:
        """The worked-out value of one of `numbers`."""
        return tables.number_of(self, key)

    @property
    def named(self) -> Parameters:
        """`parameters`, with the formulas typed for them."""
        assert isinstance(self.parameters, Parameters)
        return self.parameters

    @property
    def unused_parameters(self) -> list[str]:
        return self.named.unused(
            self.names | self.model.names | self.barrier.names | self.payoff.names
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """A sentence on each key that has no effect."""
        return notes_on(self)

    def arguments(self) -> dict[str, Any]:
        shown = super().arguments()
        return {key: value for key, value in shown.items() if key != "scope" and value != {}}

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_latex_(self) -> str:
        return f"$${display.as_latex(self)}$$"

    def without_barrier(self) -> "Problem":
        """The same payoff on the free path."""
        return self._unstopped(Barrier())

    def past_barrier(self) -> "Problem":
        """A knock-in on the same levels, whose `unit` and `domain` hold beyond them."""
        return self._unstopped(replace(self.barrier, knock="in")) if self.barrier.present else self

    def _unstopped(self, barrier: Barrier) -> "Problem":
        # A touch pays nothing at the horizon, which is all that is left of it here.
        payoff = Survival(0.0) if isinstance(self.payoff, Touch) else self.payoff
        try:
            return replace(self, barrier=barrier, payoff=payoff)
        except UnsoundError as error:  # a typed model may fail out there
            raise NotApplicable(
                f"This needs the path past the barrier, where {error.fault}."
            ) from None
        except ProblemError as error:
            raise NotApplicable(f"This needs the path past the barrier, where {error}") from None

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.model, self.barrier, self.x0, self.horizon)

    @cached_property
    def _levels_move(self) -> bool:
        windowed = self.barrier.window(self.horizon) != (0, self.horizon)
        return windowed or any(map(self.barrier.moves, SIDES))

    @property
    def moving(self) -> bool:
        """Whether a level or a coefficient uses t, or the barrier is watched only in a window."""
        return self._levels_move or self.model.timed

    @property
    def timed(self) -> bool:
        """Whether it is `moving`, or has listed dates."""
        return self.moving or (self.barrier.listed and self.has_barrier)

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
    def stretches(self) -> tuple[Stretch, ...]:
        """The horizon cut at every step, kink and window's end, up to `meets_at` at most."""
        self.diffusion  # noqa: B018 (it refuses a model of several dimensions)
        return self.timeline.stretches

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
    def discount(self) -> float:
        return math.exp(-self.rate * self.horizon)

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

    @property
    def unit(self) -> Lamperti:
        """The model in the coordinate where its diffusion is 1."""
        return _lamperti(self.diffusion, self.setting)

    @property
    def domain(self) -> tuple[float, float]:
        return self.diffusion.domain(self.setting)

    def pay(self, weight: Array, x: Array, high: Real = None, low: Real = None) -> Array:
        """weight × the discounted payoff, which is not evaluated where the weight is zero."""
        live = np.flatnonzero(weight)
        if live.size == weight.size:
            return self.discount * weight * self.payoff(x, high, low)
        parts = (None if part is None else part.take(live) for part in (high, low))
        values = np.zeros(weight.size)
        values[live] = self.discount * weight.take(live) * self.payoff(x.take(live), *parts)
        return values


def require_problem(problem: object) -> Problem:
    """The argument of a public function, if it is a Problem."""
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem must be a Problem, not {quote(problem)}: use Problem.from_dict, "
            "load_problem or preset."
        )
    return problem


@lru_cache(maxsize=32)
def _lamperti(model: Diffusion, setting: Setting) -> Lamperti:
    return model.lamperti(setting)

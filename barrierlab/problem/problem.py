"""The problem: a model, a barrier and a payoff, whose discounted mean is wanted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Number, Part, lookup, positive, read_table, real, tidy
from barrierlab.problem.lamperti import Lamperti
from barrierlab.problem.models import MODELS, Diffusion, Model, Setting
from barrierlab.problem.models.survey import UnsoundError
from barrierlab.problem.payoffs import PAYOFFS, Payoff, Survival, Touch

FORMAT = 1
_KEYS = ["format", "x0", "horizon", "rate", "model", "barrier", "payoff"]


@dataclass(frozen=True, kw_only=True)
class Problem(Part):
    """Frozen, hashable and picklable. `rate` only discounts: the drift belongs to the model."""

    model: Model
    x0: float = real("Start x₀")
    horizon: float = positive("Horizon T")
    payoff: Payoff
    barrier: Barrier = field(default_factory=Barrier)
    rate: float = real("Discount rate r", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.barrier is None:
            object.__setattr__(self, "barrier", Barrier())
        for key, kind, sample in (
            ("model", Model, "GBM(mu=0.05, sigma=0.2)"),
            ("payoff", Payoff, "Call(strike=100)"),
            ("barrier", Barrier, "Barrier(upper=130)"),
        ):
            if not isinstance(part := getattr(self, key), kind):
                raise ProblemError(f"{key} must be built like {sample}, not {quote(part)}.")
        if self.model.zero != "ordinary":
            for key, value in (("x0", self.x0), ("barrier.upper", self.barrier.upper)):
                if value is not None and value < limits.SMALLEST_SCALE:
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
        self.payoff.check(self.barrier)
        object.__setattr__(self, "model", self.model.starting_at(self.x0))
        self.model.check(self.setting, self.barrier, self.rate)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Problem":
        """Read the file format. Case, stray spaces and numbers in quotes do not matter."""
        table = read_table("problem", data, _KEYS)
        version = Number("Format", low=1, whole=True).read("format", table.pop("format", FORMAT))
        if version > FORMAT:
            raise ProblemError(f"format {version} is newer than this release reads: upgrade it.")
        for key, registry in (("model", MODELS), ("payoff", PAYOFFS)):
            if key in table:
                table[key] = _named_part(key, table[key], registry)
        if table.get("barrier") is not None:
            table["barrier"] = Barrier.from_table(table["barrier"])
        return cls.from_table(table)

    def to_dict(self) -> dict[str, Any]:
        plain = Barrier().to_table()
        barrier = {k: v for k, v in self.barrier.to_table().items() if v != plain.get(k)}
        return {
            "format": FORMAT,
            **self.to_table(),
            "model": {"name": self.model.name, **self.model.to_table()},
            **({"barrier": barrier} if barrier else {}),
            "payoff": {"name": self.payoff.name, **self.payoff.to_table()},
        }

    def changed(
        self, key: str, value: object, more: Mapping[str, object] | None = None
    ) -> "Problem":
        """A copy with one field of the file format set, as in `changed("model.sigma", 0.3)`."""
        data = self.to_dict()
        for field_key, entry in {key: value, **(more or {})}.items():
            section, _, name = field_key.rpartition(".")
            (data.setdefault(section, {}) if section else data)[name] = entry
        return Problem.from_dict(data)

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

    @property
    def levels(self) -> tuple[float, float]:
        """The lower and upper barrier; infinite where there is none that the path could touch."""
        lower = -math.inf if self.barrier.lower is None else self.barrier.lower
        upper = math.inf if self.barrier.upper is None else self.barrier.upper
        return self.model.reachable_levels(Setting(self.x0, self.horizon, lower, upper))

    @property
    def has_barrier(self) -> bool:
        return any(math.isfinite(level) for level in self.levels)

    @property
    def dates(self) -> int | None:
        """How many dates a barrier is watched on; None if always, or if there is no barrier."""
        return self.barrier.dates if self.has_barrier else None

    @property
    def hit_at_start(self) -> bool:
        lower, upper = self.levels
        return self.dates is None and not lower < self.x0 < upper

    @property
    def stops_at_hit(self) -> bool:
        """Whether nothing past the barrier matters: a continuously watched knock-out."""
        return self.dates is None and self.barrier.knock == "out"

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.horizon)

    @property
    def setting(self) -> Setting:
        return Setting(self.x0, self.horizon, *(self.levels if self.stops_at_hit else ()))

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


def _named_part(section: str, table: object, registry: Mapping[str, type[Part]]) -> Part:
    if not isinstance(table, Mapping):
        raise ProblemError(f"{section} must be a table with a name, not {quote(table)}.")
    names = [value for key, value in table.items() if tidy(key) == "name"]
    if len(names) != 1:
        every = {"name": None} | {key: None for part in registry.values() for key in part.rules()}
        read_table(section, table, list(every))  # a misspelt or doubled `name` is named there
        raise ProblemError(f"{section} lacks the key 'name': choose from {', '.join(registry)}.")
    part: type[Part] = lookup(f"{section} name", names[0], registry)
    return part.from_table({key: value for key, value in table.items() if tidy(key) != "name"})

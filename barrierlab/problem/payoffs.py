"""What a path pays at the horizon, from its end value, maximum (`high`) and minimum (`low`)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.bound import Bound
from barrierlab.problem.fields import Choice, Text, declare, real
from barrierlab.problem.formula import Formula
from barrierlab.problem.typeset import FACTOR, typeset


@dataclass(frozen=True)
class Payoff(Bound, ABC):
    section = "payoff"
    name: ClassVar[str]
    title: ClassVar[str]

    @abstractmethod
    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array: ...

    @abstractmethod
    def latex(self) -> str: ...

    @property
    def uses_high(self) -> bool:
        return False

    @property
    def uses_low(self) -> bool:
        return False

    @property
    def uses_extremes(self) -> bool:
        return self.uses_high or self.uses_low

    def breaks(self, grid: Array) -> Array:
        """Its kinks and jumps in x, within the span of the sorted `grid`."""
        return np.empty(0)

    def check(self, barrier: Barrier) -> None:
        """Raise a ProblemError if the barrier does not suit the payoff."""


@dataclass(frozen=True)
class Survival(Payoff):
    """Pays `cash`, so that by default the value is the chance of surviving."""

    cash: float = real("Cash", 1.0)

    name = "survival"
    title = "Survival (fixed cash)"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.full(np.shape(x), self.cash)

    def latex(self) -> str:
        return self.shown("cash")


@dataclass(frozen=True)
class Terminal(Payoff):
    """Pays the end value."""

    name = "terminal"
    title = "End value"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.array(x, dtype=float)

    def latex(self) -> str:
        return "X_T"


@dataclass(frozen=True)
class Struck(Payoff):
    """A payoff that changes form at a strike, and pays on one `side` of it (1: above)."""

    strike: float = real("Strike")

    side: ClassVar[int]

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.maximum(x - self.strike if self.side > 0 else self.strike - x, 0.0)

    def breaks(self, grid: Array) -> Array:
        return np.array([self.strike] if grid[0] <= self.strike <= grid[-1] else [])

    def latex(self) -> str:
        strike = self.shown("strike", FACTOR)
        return f"(X_T - {strike})^+" if self.side > 0 else f"({strike} - X_T)^+"


@dataclass(frozen=True)
class Call(Struck):
    """Pays max(X_T - strike, 0)."""

    name = "call"
    title = "Call"
    side = 1


@dataclass(frozen=True)
class Put(Struck):
    """Pays max(strike - X_T, 0)."""

    name = "put"
    title = "Put"
    side = -1


@dataclass(frozen=True)
class Digital(Struck):
    cash: float = real("Cash", 1.0)

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.where(x > self.strike if self.side > 0 else x <= self.strike, self.cash, 0.0)

    def latex(self) -> str:
        cash = "" if self.given("cash") == 1 else rf"{self.factor('cash')} \cdot "
        relation = ">" if self.side > 0 else r"\le"
        return rf"{cash}\mathbf{{1}}\{{X_T {relation} {self.shown('strike')}\}}"


@dataclass(frozen=True)
class DigitalCall(Digital):
    """Pays `cash` if X_T is above the strike."""

    name = "digital-call"
    title = "Digital call"
    side = 1


@dataclass(frozen=True)
class DigitalPut(Digital):
    """Pays `cash` if X_T is at or below the strike."""

    name = "digital-put"
    title = "Digital put"
    side = -1


@dataclass(frozen=True)
class Lookback(Payoff):
    """A payoff of one extreme. `so_far` is that extreme as already seen, before the start."""

    strike: float | None = real("Fixed strike", None)
    so_far: float | None = real("Extreme so far", None)

    side: ClassVar[int]  # 1 for a call, -1 for a put

    @property
    def uses_high(self) -> bool:
        return (self.side > 0) == (self.strike is not None)

    @property
    def uses_low(self) -> bool:
        return not self.uses_high

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        extreme, further = (high, np.maximum) if self.uses_high else (low, np.minimum)
        if self.so_far is not None:
            extreme = further(extreme, self.so_far)
        if self.strike is None:
            return np.asarray(x - extreme if self.side > 0 else extreme - x)
        return np.asarray(np.maximum(self.side * (extreme - self.strike), 0.0))

    def latex(self) -> str:
        further = r"\max" if self.uses_high else r"\min"
        extreme = f"{further} X"
        if self.so_far is not None:
            extreme = f"{further}({self.shown('so_far')}, {extreme})"
        if self.strike is None:
            return f"X_T - {extreme}" if self.side > 0 else f"{extreme} - X_T"
        strike = self.shown("strike", FACTOR)
        return f"({extreme} - {strike})^+" if self.side > 0 else f"({strike} - {extreme})^+"


@dataclass(frozen=True)
class LookbackCall(Lookback):
    """Pays X_T less the path's minimum; with a `strike`, max(maximum - strike, 0)."""

    name = "lookback-call"
    title = "Lookback call"
    side = 1


@dataclass(frozen=True)
class LookbackPut(Lookback):
    """Pays the path's maximum less X_T; with a `strike`, max(strike - minimum, 0)."""

    name = "lookback-put"
    title = "Lookback put"
    side = -1


@dataclass(frozen=True)
class Touch(Payoff):
    """Pays `cash` if the first hit is on this `side` and by the horizon. A rebate adds to it."""

    side: str = declare(Choice("Side", ("lower", "upper", "either")), "either")
    cash: float = real("Cash", 1.0)
    paid: str = declare(Choice("Paid at", ("hit", "expiry")), "hit")

    name = "touch"
    title = "Touch (cash for a hit)"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        """A path that lasts to the horizon has touched nothing."""
        return np.zeros(np.shape(x))

    def check(self, barrier: Barrier) -> None:
        sides = ("lower", "upper") if self.side == "either" else (self.side,)
        if all(getattr(barrier, side) is None for side in sides):
            keys = " or ".join(f"barrier.{side}" for side in sides)
            other = ", or change payoff.side" if barrier.present else ""
            raise ProblemError(f"The payoff touch needs a level to touch: add {keys}{other}.")
        if barrier.knock == "in":
            raise ProblemError(
                'The payoff touch ends at the first hit, so barrier.knock = "in" has no meaning '
                'for it: set it to "out".'
            )

    def latex(self) -> str:
        event = "a barrier is hit" if self.side == "either" else f"the {self.side} is hit first"
        when = "at the hit" if self.paid == "hit" else "at expiry"
        return rf"{self.shown('cash')} \text{{ {when}, if {event}}}"


@dataclass(frozen=True)
class CustomPayoff(Payoff):
    """Pays a formula in `x`, `high` and `low`."""

    formula: str = declare(Text("Formula in x, high, low", ("x", "high", "low")))

    name = "custom"
    title = "Your own formula"

    @property
    def parsed(self) -> Formula:
        return self.formula_of("formula")

    @property
    def uses_high(self) -> bool:
        return self.parsed.uses("high")

    @property
    def uses_low(self) -> bool:
        return self.parsed.uses("low")

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        values = self.parsed(x, high, low)
        if not np.all(sound := np.abs(values) < 1e70):
            raise ProblemError(
                f"payoff.formula {quote(self.formula)} is undefined or too large at "
                f"x = {np.asarray(x)[~sound].flat[0]:.6g}: change it, or add a barrier "
                "before there."
            )
        return values

    def breaks(self, grid: Array) -> Array:
        return np.empty(0) if self.uses_extremes else self.parsed.breaks(grid)

    def latex(self) -> str:
        return typeset(self.parsed.typed, "X_T")


_ALL: tuple[type[Payoff], ...] = (
    Survival,
    Terminal,
    Call,
    Put,
    DigitalCall,
    DigitalPut,
    LookbackCall,
    LookbackPut,
    Touch,
    CustomPayoff,
)
PAYOFFS = {payoff.name: payoff for payoff in _ALL}

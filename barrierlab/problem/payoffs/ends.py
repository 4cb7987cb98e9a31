"""Payoffs of the end value alone."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.typeset import FACTOR
from barrierlab.problem.fields import real
from barrierlab.problem.payoffs.base import Payoff


@dataclass(frozen=True)
class Survival(Payoff):
    """Pays `cash`, so that by default the value is the chance of surviving."""

    cash: float = real("Cash", 1.0)

    name = "survival"
    title = "Survival (fixed cash)"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.full(np.shape(x), self.cash)

    def latex(self) -> str:
        return self.latex_of("cash")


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
class StrikePayoff(Payoff):
    """A payoff that changes form at a strike, and pays on one `side` of it (1: above)."""

    strike: float = real("Strike")

    side: ClassVar[int]

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.maximum(x - self.strike if self.side > 0 else self.strike - x, 0.0)

    def breaks(self, grid: Array) -> Array:
        return np.array([self.strike] if grid[0] <= self.strike <= grid[-1] else [])

    def latex(self) -> str:
        strike = self.latex_of("strike", FACTOR)
        return f"(X_T - {strike})^+" if self.side > 0 else f"({strike} - X_T)^+"


@dataclass(frozen=True)
class Call(StrikePayoff):
    """Pays max(X_T - strike, 0)."""

    name = "call"
    title = "Call"
    side = 1


@dataclass(frozen=True)
class Put(StrikePayoff):
    """Pays max(strike - X_T, 0)."""

    name = "put"
    title = "Put"
    side = -1


@dataclass(frozen=True)
class Digital(StrikePayoff):
    cash: float = real("Cash", 1.0)

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.where(x > self.strike if self.side > 0 else x <= self.strike, self.cash, 0.0)

    def latex(self) -> str:
        cash = "" if self.given("cash") == 1 else rf"{self.factor('cash')} \cdot "
        relation = ">" if self.side > 0 else r"\le"
        return rf"{cash}\mathbf{{1}}\{{X_T {relation} {self.latex_of('strike')}\}}"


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

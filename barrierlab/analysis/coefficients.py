"""What the analysis reads of a model: its coefficients, its drops, and the setting of its path.

The models in `problem/` satisfy these protocols without naming them.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from barrierlab.arrays import Real
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.formulas.formula import Formula

Zero = Literal["ordinary", "unreachable", "reflects", "absorbs"]
NEAR_ZERO = 1e-9  # of the start: stands for zero where the coordinate is a logarithm


class Drops(NamedTuple):
    """The dividends as part of the dynamics. No drop takes x below `floor`: zero, or a wall."""

    times: tuple[float, ...]
    amounts: tuple[float, ...]
    floor: float
    at_wall: bool = False  # whether the floor is a wall

    def at(self, time: float, horizon: float) -> float:
        """The amount that is paid at this time; 0 if none is."""
        paid = zip(self.times, self.amounts, strict=True)
        return sum(amount for when, amount in paid if abs(when - time) <= SAME_TIME * horizon)


@dataclass(frozen=True)
class Setting:
    """Where a path starts, how long it runs, and the levels that it never passes."""

    x0: float
    horizon: float
    lower: float = -math.inf
    upper: float = math.inf


class Coefficients(Hashable, Protocol):
    """dX = drift(X) dt + diffusion(X) dW. If it is `time_dependent`, it is a `TypedDiffusion`."""

    @property
    def drops(self) -> Drops | None:
        """Its dividends."""

    @property
    def can_be_emptied(self) -> bool:
        """Whether a dividend can take the path to zero."""

    @property
    def zero(self) -> Zero:
        """What zero is to the path."""

    @property
    def time_dependent(self) -> bool:
        """Whether a coefficient uses t."""

    def drift(self, x: Real) -> Real:
        """The coefficient of dt."""

    def diffusion(self, x: Real) -> Real:
        """The coefficient of dW."""


class TypedDiffusion(Coefficients, Protocol):
    """A diffusion that is given by two formulas in x and t."""

    @property
    def formulas(self) -> tuple[Formula, Formula]:
        """The parsed drift and diffusion."""

    @property
    def formula_texts(self) -> tuple[str, str]:
        """The same as they were typed."""

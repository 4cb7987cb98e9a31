"""What every payoff offers: its amount from the end value, maximum (`high`) and minimum (`low`)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.parametrised import Parametrised


@dataclass(frozen=True)
class Payoff(Parametrised, ABC):
    """What is paid at the horizon. Called with the paths' values, it gives the amounts."""

    section = "payoff"
    name: ClassVar[str]
    title: ClassVar[str]

    @abstractmethod
    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array: ...

    @abstractmethod
    def latex(self) -> str:
        """The amount, in LaTeX."""

    @property
    def uses_high(self) -> bool:
        """Whether it reads the path's maximum."""
        return False

    @property
    def uses_low(self) -> bool:
        """Whether it reads the path's minimum."""
        return False

    @property
    def uses_extremes(self) -> bool:
        """Whether it reads either."""
        return self.uses_high or self.uses_low

    def breaks(self, grid: Array) -> Array:
        """Its kinks and jumps in x, within the span of the sorted `grid`."""
        return np.empty(0)

    def check(self, barrier: Barrier) -> None:
        """Raise a ProblemError if the barrier does not suit the payoff."""

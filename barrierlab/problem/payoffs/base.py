"""What every payoff offers: its amount from the end value, maximum (`high`) and minimum (`low`)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.tree import Node
from barrierlab.formulas.typeset import FACTOR, typeset
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Text
from barrierlab.problem.parametrised import Parametrised


@dataclass(frozen=True)
class Payoff(Parametrised, ABC):
    """What is paid at the horizon. Called with the paths' values, it gives the amounts."""

    """`on` is the formula of the state that it reads as its end value."""

    on: str | None = field(
        default=None, kw_only=True, metadata={"rule": Text("Payoff is on", ("x",))}
    )

    section = "payoff"
    name: ClassVar[str]
    title: ClassVar[str]

    @abstractmethod
    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array: ...

    @abstractmethod
    def latex(self) -> str:
        """The amount, in LaTeX."""

    def latex_on(self, state: str = "X") -> str:
        """With `on`, or else with this letter, for its end value."""
        end = typeset(self.formula_of("on").typed, binding=FACTOR) if self.on else f"{state}_T"
        return (
            self.latex()
            .replace("X_T", end)
            .replace(r"\max X", rf"\max {state}")
            .replace(r"\min X", rf"\min {state}")
        )

    @property
    def as_written(self) -> "Payoff":
        """The payoff that its file names."""
        return self

    @property
    def tree(self) -> Node:
        """What it pays at the horizon, as a formula in its end value x."""
        raise NotApplicable(
            f"The payoff {self.name} is no formula of the end value.", place="payoff"
        )

    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in super().arguments().items() if key != "on" or value}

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

"""What every model offers. A new one is a file beside this one and a line in `MODELS`."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from barrierlab.analysis.coefficients import Drops, Setting, Zero
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array, Real
from barrierlab.formulas.resolution import NO_CELLS, Cells, Span
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Number, NumberInTime, Text
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Payoff


@dataclass(frozen=True)
class Model(Parametrised, ABC):
    """Any dynamics. `example` is a sound problem around it, in the file format."""

    drops: Drops | None = field(default=None, kw_only=True, repr=False)  # set by its problem

    section = "model"
    name: ClassVar[str]
    title: ClassVar[str]
    example: ClassVar[dict[str, Any]]

    @property
    def as_written(self) -> "Model":
        """The model that its file names."""
        return self

    @property
    def variables(self) -> tuple[str, ...]:
        """The names by which formulas read its state, if they are the user's own."""
        return ()

    @property
    def zero(self) -> Zero:
        """What zero is to the path; anything but `ordinary` means that it stays positive."""
        return "ordinary"

    @property
    def can_be_emptied(self) -> bool:
        """Whether a dividend can take the path to zero, even if it cannot diffuse there."""
        return self.drops is not None and self.drops.floor == 0 and not self.drops.at_wall

    @property
    def time_dependent(self) -> bool:
        """Whether a coefficient uses t."""
        return False

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        """The keys that have no effect, each with the reason."""
        return {}

    @abstractmethod
    def latex(self) -> str:
        """The dynamics, with their numbers or the names typed for them."""

    def payoff_latex(self, payoff: Payoff) -> str:
        """What the payoff pays under this model."""
        return payoff.as_written.latex_on()

    def starting_at(self, x0: float) -> Self:
        """The model with any default that depends on the start filled in."""
        return self

    def reachable_levels(self, setting: Setting) -> tuple[float, float]:
        """The setting's levels, made infinite where the path can never touch them."""
        lower, zero = setting.lower, self.zero
        unreachable = zero == "unreachable" and not self.can_be_emptied
        if (zero != "ordinary" and lower < 0) or (unreachable and not lower):
            lower = -math.inf
        return lower, setting.upper

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        """Raise a ProblemError if the rest of the problem does not suit the model."""


@dataclass(frozen=True)
class Diffusion(Model):
    """dX = drift(X) dt + diffusion(X) dW, in one dimension."""

    # alpha, and its derivative in the unit coordinate, in terms of X and the model's keys
    alpha_latex: ClassVar[str]
    slope_latex: ClassVar[str]
    # The drift and diffusion as they would be typed, with {key} for each of its keys
    equivalent: ClassVar[tuple[str, str] | None] = None

    @property
    def formula_texts(self) -> tuple[str, str]:
        """The drift and the diffusion, as they would be typed."""
        assert self.equivalent
        values = {
            key: "x0" if (given := self.given(key)) is None else str(given) for key in self.rules()
        }
        terms = {k: v if re.fullmatch(r"[\w.]+", v) else f"({v})" for k, v in values.items()}
        drift, diffusion = (text.format(**terms) for text in self.equivalent)
        return drift, diffusion

    def rule_in_use(self, rule: Number | Text) -> Number | Text:
        """A model with a typed equivalent may have t in its numbers (see `Equivalent`)."""
        if isinstance(rule, Number) and self.equivalent:
            return NumberInTime(rule.label, rule.low, rule.high)
        return rule

    @abstractmethod
    def drift(self, x: Real) -> Real:
        """The coefficient of dt. It may be one float for all x."""

    @abstractmethod
    def diffusion(self, x: Real) -> Real:
        """May be one float for all x."""

    @abstractmethod
    def lamperti(self, setting: Setting) -> Lamperti:
        """The model in the coordinate where its diffusion is 1."""

    def unit_latex(self) -> tuple[str, str]:
        """alpha and its derivative in that coordinate, in LaTeX."""
        return self.alpha_latex, self.slope_latex

    def diffusion_slope(self, x: Real) -> Real:
        """The derivative of the diffusion in x."""
        return 0.0

    def x_cells(self, x: Span) -> Cells:
        """The scales in x of features that samples could miss. Only typed formulas have any."""
        return NO_CELLS

    def transition(self, unit: Lamperti, time: float) -> GaussianStep | RadialStep | None:
        """The exact law of a step in the coordinate `unit`, if it is known."""
        if unit.constant is None:
            return None
        return GaussianStep(1.0, unit.constant * time, math.sqrt(time))

    def domain(self, setting: Setting) -> tuple[float, float]:
        """A scheme that steps outside this range takes its coefficients from the nearest end."""
        return (-math.inf if self.zero == "ordinary" else 0.0), math.inf

    def step_domain(self, setting: Setting, time: float) -> tuple[float, float]:
        """The `domain` for steps of this length, which keeps clear of a pole."""
        return self.domain(setting)

    def state_space(self, setting: Setting) -> tuple[float, float]:
        """A payoff reads a scheme's value as the nearest one in this range."""
        truncates = self.zero != "ordinary" and self.domain(setting)[0] == 0
        return (0.0 if truncates else -math.inf), math.inf

    def frozen(self, x: Array, time: float) -> tuple[Real, Real]:
        """The drift and diffusion that a scheme holds for a step of this length."""
        return self.drift(x), self.diffusion(x)

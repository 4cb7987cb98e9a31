"""A diffusion that the user types."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from barrierlab.analysis import domain as domain_check
from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import Lamperti, Truncated
from barrierlab.analysis.lamperti.tabulated import Tabulated
from barrierlab.arrays import Real
from barrierlab.errors import NotApplicable, unknown
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.names import EMPTY
from barrierlab.formulas.resolution import Cells, Span
from barrierlab.formulas.typeset import typeset, typeset_unit
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion, Model
from barrierlab.problem.fields import Text, declare
from barrierlab.problem.parametrised import TypedFields

_TIME_DEPENDENT = "It needs a drift and a diffusion that do not change with t."


@dataclass(frozen=True, init=False)
class Custom(Diffusion):
    """A typed diffusion: dX = drift(t, X) dt + diffusion(t, X) dW.

    Parameters
    ----------
    drift, diffusion : str or float
        Formulas in x, t and the problem's parameters. They are parsed, and never executed. Only the
        absolute value of the diffusion matters.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.Custom(drift="-x + sin(t)", diffusion="0.5")
    >>> problem = bl.Problem(
    ...     model=model, x0=0, horizon=1, barrier=bl.Barrier(upper=1), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.95
    """

    drift_formula: str = declare(Text("Drift"))
    diffusion_formula: str = declare(Text("Diffusion"))

    name = "custom"
    title = "Your own formulas"
    alpha_latex = r"\mu(X)/\sigma(X) - \sigma'(X)/2"
    slope_latex = r"\sigma(X)\,d\alpha/dX"
    example = {
        "model": {"drift": "-tanh(x)", "diffusion": "1 + 0.3*cos(x)"},
        "x0": 0.2,
        "horizon": 1.5,
        "barrier": {"lower": -1.5, "upper": 2},
        "payoff": {"name": "survival"},
    }

    # The file's keys `drift` and `diffusion` are also methods, so the fields are named apart.
    # `dataclasses.replace` passes them by those names.
    def __init__(
        self, drift: str | float | None = None, diffusion: str | float | None = None, **kept: Any
    ) -> None:
        values = {
            "drift_formula": None,
            "diffusion_formula": None,
            "scope": EMPTY,
            "typed": TypedFields(),
            "drops": None,
        }
        if strange := kept.keys() - values.keys():
            raise unknown("model key", strange.pop(), self.rules())
        given = {"drift_formula": drift, "diffusion_formula": diffusion}
        for name, value in (values | kept).items():
            object.__setattr__(self, name, value if given.get(name) is None else given[name])
        self.__post_init__()

    @staticmethod
    def key(attribute: str) -> str:
        return attribute.removesuffix("_formula")

    @property
    def formula_texts(self) -> tuple[str, str]:
        return self.drift_formula, self.diffusion_formula

    @cached_property
    def formulas(self) -> tuple[Formula, Formula]:
        """The parsed drift and diffusion."""
        return self.formula_of("drift_formula"), self.formula_of("diffusion_formula")

    @cached_property
    def time_dependent(self) -> bool:
        return any(formula.uses("t") for formula in self.formulas)

    @property
    def _homogeneous(self) -> tuple[Formula, Formula]:
        """The formulas, for code that assumes that they do not use t."""
        if self.time_dependent:
            raise NotApplicable(_TIME_DEPENDENT)
        return self.formulas

    def drift(self, x: Real) -> Real:
        return self._homogeneous[0](x)

    def diffusion(self, x: Real) -> Real:
        return np.abs(self._homogeneous[1](x))

    def diffusion_slope(self, x: Real) -> Real:
        value, slope, _ = self._homogeneous[1].jet(x)
        return np.sign(value) * slope

    def x_cells(self, x: Span) -> Cells:
        return Cells.of(formula.x_cells(x) for formula in self.formulas)

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        if setting.lower < setting.x0 < setting.upper:
            has_level = (barrier.lower is not None, barrier.upper is not None)
            domain_check.sides(self, setting, has_level)

    def reachable_levels(self, setting: Setting) -> tuple[float, float]:
        return domain_check.reachable_levels(self, setting)

    def domain(self, setting: Setting) -> tuple[float, float]:
        nodes = domain_check.checked_nodes(self, setting)
        return float(nodes[0]), float(nodes[-1])

    def step_domain(self, setting: Setting, time: float) -> tuple[float, float]:
        return domain_check.step_domain(self, setting, time)

    def state_space(self, setting: Setting) -> tuple[float, float]:
        return domain_check.state_space(self, setting)

    def lamperti(self, setting: Setting) -> Lamperti:
        table = Tabulated(*self._homogeneous, domain_check.table_nodes(self, setting), setting.x0)
        return Truncated(table, table.low, table.high)

    def unit_latex(self) -> tuple[str, str]:
        return typeset_unit(*(formula.typed for formula in self.formulas)) or super().unit_latex()

    def latex(self) -> str:
        terms = [typeset(formula.typed) for formula in self.formulas]
        drift, diffusion = ("" if term == "1" else rf"\left({term}\right)" for term in terms)
        return f"dX = {drift}dt + {diffusion}dW"


@dataclass(frozen=True, init=False)
class InTime(Custom):
    """A built-in model with t in a parameter: its typed equivalent, which remembers its origin."""

    origin: Model = field(kw_only=True, repr=False)

    def __init__(self, origin: Model, **kept: Any) -> None:
        object.__setattr__(self, "origin", origin)
        super().__init__(**kept)

    @property
    def as_written(self) -> Model:
        return self.origin

    def latex(self) -> str:
        return self.origin.latex()

"""A diffusion that the user types."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from barrierlab.analysis import domain as domain_check
from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import Lamperti, Truncated
from barrierlab.analysis.lamperti.tabulated import Tabulated
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable, ProblemError, quote, unknown
from barrierlab.formulas.algebra import derivative, product, total, unparse
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.names import EMPTY
from barrierlab.formulas.resolution import Cells, Span
from barrierlab.formulas.tree import KINKS, SWITCHES, constant, moving_switches, reads_state
from barrierlab.formulas.typeset import typeset, typeset_unit
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Diffusion, Model
from barrierlab.problem.fields import Choice, Text, declare
from barrierlab.problem.parametrised import TypedFields
from barrierlab.problem.payoffs import Payoff

_TIME_DEPENDENT = "It needs a drift and a diffusion that do not change with t."
CALCULUS = Choice("Calculus (Itô's by default)", ("ito", "stratonovich"))


def ito_drift(
    subject: str,
    drift: Formula,
    own: Mapping[int, Formula],
    noise: Mapping[str, Mapping[int, Formula]],
    correlation: Array,
) -> Formula:
    """Itô's drift for a Stratonovich equation: drift + ½ Σ_j Σ_km ρ_km σ_jm ∂_j σ_k.

    `own` is the equation's noise σ_k, and `noise` has that of each variable j.
    """
    for node in (node for formula in own.values() for node in formula.tree.walk()):
        if node.kind in SWITCHES and node.kind not in KINKS and reads_state(node):
            raise ProblemError(
                f"{subject} has a noise that may jump with the state, for which Stratonovich's "
                "integral has no drift in Itô's form: write it with max, min, abs or tanh."
            )
    correction = total(
        derivative(sigma.tree, j, product(constant(float(correlation[k, m]) / 2), other.tree))
        for k, sigma in own.items()
        for j, row in noise.items()
        for m, other in row.items()
        if correlation[k, m]
    )
    if any(node.kind not in KINKS for node in moving_switches(correction)):
        raise ProblemError(
            f"{subject} has a kink that moves with t, so its drift in Itô's form would jump along "
            "a moving level: smooth the kink."
        )
    return Formula(total([drift.typed, correction]), total([drift.tree, correction]))


@dataclass(frozen=True, init=False)
class Custom(Diffusion):
    """A typed diffusion: dX = drift(t, X) dt + diffusion(t, X) dW.

    Parameters
    ----------
    drift, diffusion : str or float
        Formulas in x, t and the problem's parameters. They are parsed, and never executed. Only the
        absolute value of the diffusion matters.
    calculus : {"ito", "stratonovich"}, default "ito"
        How the noise term is integrated.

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
    calculus: str = declare(CALCULUS, "ito")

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
        self,
        drift: str | float | None = None,
        diffusion: str | float | None = None,
        calculus: str = "ito",
        **kept: Any,
    ) -> None:
        values = {
            "drift_formula": None,
            "diffusion_formula": None,
            "calculus": calculus,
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
        ito = self.drift_formula if self.calculus == "ito" else unparse(self.formulas[0].typed)
        return ito, self.diffusion_formula

    @cached_property
    def formulas(self) -> tuple[Formula, Formula]:
        """The parsed drift and diffusion. The drift is Itô's, whichever calculus was typed."""
        drift, noise = self.formula_of("drift_formula"), self.formula_of("diffusion_formula")
        if self.calculus != "ito":
            subject = f"model.diffusion {quote(self.diffusion_formula)}"
            drift = ito_drift(subject, drift, {0: noise}, {"x": {0: noise}}, np.eye(1))
        return drift, noise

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
        terms = [typeset(self.formula_of(f"{key}_formula").typed) for key in ("drift", "diffusion")]
        drift, diffusion = ("" if term == "1" else rf"\left({term}\right)" for term in terms)
        circle = r"\circ " * (self.calculus != "ito")
        return f"dX = {drift}dt + {diffusion}{circle}dW"

    def to_table(self) -> dict[str, Any]:
        return {k: v for k, v in super().to_table().items() if (k, v) != ("calculus", "ito")}

    def arguments(self) -> dict[str, Any]:
        return {k: v for k, v in super().arguments().items() if (k, v) != ("calculus", "ito")}


@dataclass(frozen=True, init=False)
class Equivalent(Custom):
    """The typed form of a built-in model with t in a parameter, or of a single equation."""

    origin: Model = field(kw_only=True, repr=False)

    def __init__(self, origin: Model, **kept: Any) -> None:
        object.__setattr__(self, "origin", origin)
        super().__init__(**kept)

    @property
    def as_written(self) -> Model:
        return self.origin

    def latex(self) -> str:
        return self.origin.latex()

    def payoff_latex(self, payoff: Payoff) -> str:
        return self.origin.payoff_latex(payoff)

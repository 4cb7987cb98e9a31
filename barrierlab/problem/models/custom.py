"""A diffusion that the user types."""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Real
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Text, declare
from barrierlab.problem.formula import Formula, read_formula
from barrierlab.problem.lamperti import Lamperti, Truncated
from barrierlab.problem.models import survey
from barrierlab.problem.models.base import Diffusion, Setting
from barrierlab.problem.tabulated import Tabulated
from barrierlab.problem.typeset import typeset, typeset_unit


@dataclass(frozen=True, init=False, repr=False)
class Custom(Diffusion):
    """Drift and diffusion as formulas in x. Only the diffusion's size matters, not its sign."""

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
    def __init__(self, drift: str | float, diffusion: str | float) -> None:
        for key, text in (("drift", drift), ("diffusion", diffusion)):
            text = Text(key).read(f"model.{key}", text)
            read_formula(f"model.{key}", text)
            object.__setattr__(self, f"{key}_formula", text)

    def __repr__(self) -> str:
        return f"Custom(drift={self.drift_formula!r}, diffusion={self.diffusion_formula!r})"

    @staticmethod
    def key(attribute: str) -> str:
        return attribute.removesuffix("_formula")

    @property
    def formulas(self) -> tuple[Formula, Formula]:
        return (
            read_formula("model.drift", self.drift_formula),
            read_formula("model.diffusion", self.diffusion_formula),
        )

    def drift(self, x: Real) -> Real:
        return self.formulas[0](x)

    def diffusion(self, x: Real) -> Real:
        return np.abs(self.formulas[1](x))

    def diffusion_slope(self, x: Real) -> Real:
        value, slope, _ = self.formulas[1].jet(x)
        return np.sign(value) * slope

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        if setting.lower < setting.x0 < setting.upper:
            survey.sides(self, setting, barrier)

    def reachable_levels(self, setting: Setting) -> tuple[float, float]:
        return survey.reachable_levels(self, setting)

    def domain(self, setting: Setting) -> tuple[float, float]:
        nodes = survey.survey(self, setting)
        return float(nodes[0]), float(nodes[-1])

    def step_domain(self, setting: Setting, time: float) -> tuple[float, float]:
        return survey.step_domain(self, setting, time)

    def state_space(self, setting: Setting) -> tuple[float, float]:
        return survey.state_space(self, setting)

    def lamperti(self, setting: Setting) -> Lamperti:
        table = Tabulated(*self.formulas, survey.table_nodes(self, setting), setting.x0)
        return Truncated(table, table.low, table.high)

    def unit_latex(self) -> tuple[str, str]:
        return typeset_unit(*(formula.tree for formula in self.formulas)) or super().unit_latex()

    def latex(self) -> str:
        drift, diffusion = (typeset(formula.typed) for formula in self.formulas)
        return rf"dX = \left({drift}\right)dt + \left({diffusion}\right)dW"

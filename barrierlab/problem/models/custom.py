"""A diffusion that the user types.

Nothing is known of it in advance, so it is surveyed once: outward from the start to each barrier,
or on an open side as far as the path can get.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Text, declare
from barrierlab.problem.formula import Formula, read_formula, zeros
from barrierlab.problem.lamperti import Lamperti, Truncated
from barrierlab.problem.models.base import Diffusion, Setting
from barrierlab.problem.reach import march
from barrierlab.problem.tabulated import Tabulated
from barrierlab.problem.typeset import typeset, typeset_unit

_NEGLIGIBLE = 1e-12  # the chance of reaching a point where the formulas fail
_REMEDY = (
    "change the formula, or keep the path from there with a continuously watched knock-out barrier"
)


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
            survey(self, setting)

    def domain(self, setting: Setting) -> tuple[float, float]:
        nodes = survey(self, setting)
        return float(nodes[0]), float(nodes[-1])

    def lamperti(self, setting: Setting) -> Lamperti:
        table = Tabulated(*self.formulas, survey(self, setting), setting.x0)
        return Truncated(table, table.low, table.high)

    def unit_latex(self) -> tuple[str, str]:
        return typeset_unit(*(formula.tree for formula in self.formulas)) or super().unit_latex()

    def latex(self) -> str:
        drift, diffusion = (typeset(formula.typed) for formula in self.formulas)
        return rf"dX = \left({drift}\right)dt + \left({diffusion}\right)dW"


def _refuse_faults(model: Custom, grid: Array, x0: float) -> None:
    drift, diffusion = model.formulas
    for key, text, points, fault in (
        ("diffusion", model.diffusion_formula, zeros(diffusion, grid), "vanishes"),
        ("diffusion", model.diffusion_formula, diffusion.poles(grid), "is not finite"),
        ("drift", model.drift_formula, drift.poles(grid), "is not finite"),
    ):
        if points.size:
            where = round(float(points[np.argmin(np.abs(points - x0))]), 9) + 0.0
            raise ProblemError(f"model.{key} {quote(text)} {fault} at x = {where:.6g}: {_REMEDY}.")


def _side(model: Custom, setting: Setting, stop: float) -> Array:
    reach = march(model.drift, model.diffusion, setting.x0, stop, setting.horizon)
    if reach.ending in ("never", "stop") or reach.chance < _NEGLIGIBLE:
        return reach.levels
    if reach.ending == "unbounded":
        raise ProblemError(
            "model.drift and model.diffusion let the path run away, or vary too fast to follow: "
            "shorten horizon, change the formulas, or add continuously watched knock-out barriers."
        )
    fading = model.diffusion(reach.edge) < 1e-2 * model.diffusion(reach.levels).max()
    fault = "model.diffusion vanishes" if fading else "model.drift or model.diffusion is not finite"
    raise ProblemError(
        f"{fault} at x = {round(reach.edge, 9) + 0.0:.6g}, which the path can reach: {_REMEDY}. "
        "The models cir and cev know what happens at zero."
    )


@lru_cache(maxsize=64)
def survey(model: Custom, setting: Setting) -> Array:
    """Sorted points that span the path's range, on which both formulas are sound."""
    x0, stops = setting.x0, (setting.lower, setting.upper)
    first, last = (stop if math.isfinite(stop) else x0 for stop in stops)
    _refuse_faults(model, np.union1d(np.linspace(first, last, 4001), [x0]), x0)
    nodes = np.union1d(*(_side(model, setting, stop) for stop in stops))
    fine = np.interp(np.arange(0, nodes.size - 0.99, 1 / 8), np.arange(nodes.size), nodes)
    _refuse_faults(model, fine, x0)
    return np.unique(fine[::2])

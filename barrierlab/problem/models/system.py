"""A system of stochastic differential equations that the user types."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.algebra import substitute, total, unparse
from barrierlab.formulas.formula import Formula, parts_in_time
from barrierlab.formulas.tree import ONE, ZERO, Node, constant, state_kinds
from barrierlab.formulas.typeset import FACTOR, number, symbol, typeset
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Model
from barrierlab.problem.equations import (
    CIRCLE,
    KEY,
    Correlation,
    Equation,
    Equations,
    bind_equation,
    parse_equations,
    variables_of,
)
from barrierlab.problem.fields import declare
from barrierlab.problem.models.custom import CALCULUS, Equivalent, ito_drift
from barrierlab.problem.payoffs import Payoff


@dataclass(frozen=True)
class System(Model):
    """Up to eight equations dX_i = drift_i(t, X) dt + Σ_k noise_ik(t, X) dW_k, as they are written.

    The problem's `x0` is then a table with a start for each variable. An integral along the path is
    a variable without noise (dA = S*dt), and a number that varies from path to path is one with a
    random start (dv = 0). One equation with a fixed start is a `Custom` model under its own letter.

    Parameters
    ----------
    equations : sequence of str
        One for each variable, such as "dS = r*S*dt + sqrt(v)*S*dW1". The noises are dW1, dW2 and
        so on, and dW is dW1. A coefficient may use the variables, t and the problem's parameters.
    correlation : float, str or matrix, default 0
        That of dW1 and dW2, or a matrix with a row for each noise.
    calculus : {"ito", "stratonovich"}, default "ito"
        How the noise terms are integrated.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the equation and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> heston = bl.System(
    ...     ["dS = 0.03*S*dt + sqrt(v)*S*dW1", "dv = 2*(0.04 - v)*dt + 0.3*sqrt(v)*dW2"], -0.7
    ... )
    >>> problem = bl.Problem(
    ...     model=heston, x0={"S": 100, "v": 0.04}, horizon=1, rate=0.03,
    ...     barrier=bl.Barrier(upper=130), payoff=bl.Call(strike=100),
    ... )
    >>> problem.changed("x0.v", 0.09).x0
    {'S': 100.0, 'v': 0.09}
    """

    equations: Any = declare(Equations("Equations, one a line"))  # noqa: RUF009
    correlation: Any = declare(Correlation("Correlation ρ"), 0.0)  # noqa: RUF009
    calculus: str = declare(CALCULUS, "ito")

    name = "system"
    title = "Your own equations"
    example = {
        "model": {"equations": ["dx = v*dt", "dv = (-x - 0.5*v)*dt + dW"]},
        "x0": {"x": 0, "v": 0},
        "horizon": 4,
        "barrier": {"upper": 1.2},
        "payoff": {"name": "survival"},
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for line in self.equations:
            if self.calculus == "ito" and CIRCLE.search(line):
                raise ProblemError(
                    f"{KEY} {quote(line)} has the mark of a Stratonovich integral, but the default "
                    'is Itô\'s: set model.calculus = "stratonovich", or write * there.'
                )
        if isinstance(self.correlation, tuple) and len(self.correlation) < self.noise_count:
            raise ProblemError(
                f"model.correlation has {len(self.correlation)} rows, but the equations use "
                f"dW{self.noise_count}: give it a row for each of dW1 to dW{self.noise_count}."
            )

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return variables_of(self.equations)

    @cached_property
    def parsed(self) -> tuple[Equation, ...]:
        return parse_equations(self.equations, self.scope.names, self.unbound)

    @cached_property
    def noise_count(self) -> int:
        """The highest k of any dW_k."""
        keys = (key for equation in self.parsed for key in equation.terms if key != "dt")
        return max((int(key.removeprefix("dW")) for key in keys), default=0)

    @cached_property
    def correlation_matrix(self) -> Array:
        size = self.noise_count
        if isinstance(self.correlation, tuple):
            return np.array(self.correlation)[:size, :size]
        matrix = np.eye(max(size, 2))
        matrix[0, 1] = matrix[1, 0] = self.correlation
        return matrix[:size, :size]

    @cached_property
    def noise(self) -> tuple[dict[int, Formula], ...]:
        """For each variable, the coefficient of dW_{k+1} by k. Those that are zero are absent."""
        return tuple(
            {
                int(key.removeprefix("dW")) - 1: formula
                for key, formula in bind_equation(equation, self.scope).items()
                if key != "dt" and formula.tree != ZERO
            }
            for equation in self.parsed
        )

    @cached_property
    def drift(self) -> tuple[Formula, ...]:
        """Itô's drift of each variable, whichever calculus it was typed in."""
        none = Formula(ZERO, ZERO)
        typed = [bind_equation(one, self.scope).get("dt", none) for one in self.parsed]
        if self.calculus == "ito":
            return tuple(typed)
        noise = dict(zip(state_kinds(len(typed)), self.noise, strict=True))
        return tuple(
            ito_drift(one.source.subject, drift, own, noise, self.correlation_matrix)
            for one, drift, own in zip(self.parsed, typed, self.noise, strict=True)
        )

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (*self.drift, *(formula for row in self.noise for formula in row.values()))

    @cached_property
    def parts_in_time(self) -> tuple[Formula, ...]:
        """The parts of its coefficients that are formulas in t alone."""
        return tuple(dict.fromkeys(part for one in self.formulas for part in parts_in_time(one)))

    @property
    def time_dependent(self) -> bool:
        return bool(self.parts_in_time)

    def as_diffusion(self) -> Equivalent:
        """The `Custom` model that a single equation is. Its noises add up to one."""
        sizes = [formula.typed for formula in self.noise[0].values()]
        if len(sizes) > 1:
            matrix, noise = self.correlation_matrix, self.noise[0]
            covariances = (
                Node("*", (Node("*", (constant(float(matrix[j, k])), a.typed)), b.typed))
                for j, a in noise.items()
                for k, b in noise.items()
                if matrix[j, k]
            )
            sizes = [Node("sqrt", (total(covariances),))]
        in_x = dict.fromkeys(state_kinds(1), Node("x"))
        typed = (self.parsed[0].terms.get("dt", ZERO), sizes[0])
        drift, diffusion = (unparse(substitute(tree, in_x)) for tree in typed)
        return Equivalent(self, drift=drift, diffusion=diffusion, calculus=self.calculus)

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        used = {k for row in self.noise for k in row}
        if isinstance(self.correlation, float) and self.correlation and not used >= {0, 1}:
            return {"correlation": "it is that of dW1 and dW2, and the equations do not use both"}
        return {}

    def payoff_latex(self, payoff: Payoff) -> str:
        return payoff.as_written.latex_on(rf"{{{symbol(self.variables[0])}}}")

    def latex(self) -> str:
        lines = [f"d{symbol(one.name)} &= {self._right_side(one)}" for one in self.parsed]
        if isinstance(self.correlation, tuple):
            rows = r" \\ ".join(" & ".join(map(number, row)) for row in self.correlation)
            lines.append(rf"\rho &= \begin{{pmatrix}} {rows} \end{{pmatrix}}")
        elif self.correlation and self.noise_count > 1:
            lines.append(rf"dW_1\,dW_2 &= {self.coefficient('correlation')}dt")
        return r"\begin{aligned} " + r" \\ ".join(lines) + r" \end{aligned}"

    def _right_side(self, equation: Equation) -> str:
        text = ""
        for key, tree in sorted(equation.terms.items(), key=lambda term: term[0] != "dt"):
            noise = r"\circ " * (self.calculus != "ito") + "dW"
            noise += f"_{{{key.removeprefix('dW')}}}" * (self.noise_count > 1)
            negative = tree.kind == "neg"
            size = tree.args[0] if negative else tree
            factor = "" if size == ONE else rf"{typeset(size, binding=FACTOR)}\,"
            text += f" {'-' if negative else '+'} {factor}{'dt' if key == 'dt' else noise}"
        return text.removeprefix(" + ").strip() or "0"

    def to_table(self) -> dict[str, Any]:
        defaults = {"correlation": 0.0, "calculus": "ito"}
        return {k: v for k, v in super().to_table().items() if v != defaults.get(k)}

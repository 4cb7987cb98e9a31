"""The step of a system of equations: Euler's, or a user's own.

    X_i' = X_i + drift_i dt + Σ_k noise_ik dW_k

The coefficients are those of the step's start, read at the truncated state (`problem/vector.py`).
Absent terms cost nothing, so with diagonal noise a step's time is linear in the variables.
"""

import math
import operator
from dataclasses import dataclass, field, fields
from functools import cached_property, reduce

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.problem.vector import State, VectorForm
from barrierlab.stepping.callbacks import called
from barrierlab.stepping.grid import Grid, GridStep
from barrierlab.stepping.steps import EulerRule, FunctionRule, StepRule, TypedRule

Loadings = dict[int, Real]  # by k, the coefficient of dW_k in one quantity's noise


def dot(loadings: Loadings, rows: State | Loadings) -> Real:
    """Σ_k loadings[k] × rows[k], which is zero if there is no term."""
    terms = (size * rows[k] for k, size in loadings.items())
    return reduce(operator.iadd, terms) if loadings else 0.0


@dataclass(frozen=True)
class SystemStepper:
    """A rule that moves a state with a row for each variable."""

    form: VectorForm
    rule: StepRule

    def check(self, grid: Grid) -> None:
        """Raise a ProblemError if the rule cannot step this system."""
        if isinstance(self.rule, TypedRule):
            step, start = next(grid.each_step()), list(self.form.mean_start)
            for i, x0 in enumerate(start):
                self.rule.check_from(_RowStep.of(step, self, start, i), x0)

    @cached_property
    def _factor(self) -> list[Loadings]:
        return [{k: size for k, size in enumerate(row) if size} for row in self.form.factor]

    def correlated(self, normals: Array, dt: float) -> list[Array]:
        """The increments dW over dt, from as many rows of independent standard normal numbers."""
        root = math.sqrt(dt)
        return [dot({k: size * root for k, size in row.items()}, normals) for row in self._factor]

    def covariance(self, first: Loadings, second: Loadings) -> Real:
        """That of two noises, per unit of time."""
        matrix = self.form.model.correlation_matrix
        pairs = ((j, k) for j in first for k in second if matrix[j, k])
        return sum(matrix[j, k] * first[j] * second[k] for j, k in pairs)

    def deviation(self, loadings: Loadings) -> Real:
        """A noise's standard deviation per unit of time. That of a single term keeps its sign."""
        if len(loadings) == 1:
            return next(iter(loadings.values()))
        return np.sqrt(np.maximum(self.covariance(loadings, loadings), 0))

    def advance(
        self, step: GridStep, x: Array, state: State, normals: Array
    ) -> tuple[Array, list[Loadings]]:
        """The next states, and each variable's noise at the start. `state` is x, truncated."""
        drift, noise = self.form.coefficients(np.float64(step.start), state)
        increments = self.correlated(normals, step.dt)
        if isinstance(self.rule, FunctionRule):
            dw = np.reshape(increments, normals.shape)
            given = (step.grid.problem, step.start, x.copy(), step.dt, dw)
            return called(self.rule.function, given, x.shape, "a row for each variable"), noise
        end = np.empty_like(x)
        for i, loadings in enumerate(noise):
            shock = dot(loadings, increments)
            if isinstance(self.rule, EulerRule):
                row = np.multiply(drift[i], step.dt, out=end[i])
                row += x[i]
                row += shock
                continue
            scale = self.deviation(loadings) * math.sqrt(step.dt) + np.zeros(x.shape[1])
            z = np.divide(shock, scale, out=np.zeros(scale.size), where=scale != 0)
            end[i] = self.rule.advance(_RowStep.of(step, self, state, i), x[i], z)[0]
        return end, noise


@dataclass(frozen=True, kw_only=True)
class _RowStep(GridStep):
    """A step as one variable meets it, with the others held: what a typed step is applied to."""

    stepper: SystemStepper
    state: State = field(compare=False)
    row: int

    @classmethod
    def of(cls, step: GridStep, stepper: SystemStepper, state: State, row: int) -> "_RowStep":
        own = {item.name: getattr(step, item.name) for item in fields(step)}
        return cls(**own, stepper=stepper, state=state, row=row)

    def coefficients(self, x: Array) -> tuple[Real, Real]:
        form, state = self.stepper.form, list(self.state)
        state[self.row] = x
        drift, noise = form.coefficients(np.float64(self.start), form.truncated(state))
        return drift[self.row], self.stepper.deviation(noise[self.row])

    def diffusion_slope(self, x: Array) -> Real:
        x, gap = self.stencil(x)
        return (self.coefficients(x + gap)[1] - self.coefficients(x - gap)[1]) / (2 * gap)

"""Chains for one-dimensional models: exact where the model has a transition law, else Euler."""

import math

import numpy as np
from scipy.optimize import elementwise

from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian.crossing import crossed
from barrierlab.methods.survival.chain import Chain, GaussianChain
from barrierlab.problem import Problem
from barrierlab.problem.stepping import Grid
from barrierlab.problem.transitions import GaussianStep, RadialStep


class _InUnits(Chain):
    """The state is the model's unit coordinate."""

    def __init__(self, problem: Problem, steps: int) -> None:
        super().__init__(problem, steps)
        self.unit = problem.unit
        self.levels = (self.unit.level(problem.levels[0]), self.unit.level(problem.levels[1]))

    def start(self, size: int) -> Array:
        return np.full(size, self.unit.level(self.problem.x0))

    def position(self, state: Array, step: int) -> Array:
        return np.asarray(self.unit.from_unit(state))


class ExactGaussian(_InUnits, GaussianChain):
    def __init__(self, problem: Problem, steps: int, transition: GaussianStep) -> None:
        super().__init__(problem, steps)
        self.transition = transition

    def law(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        return state, self.transition.decay * state + self.transition.shift, self.transition.spread

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        return end


class Euler(GaussianChain):
    exact = False
    transitions = "Euler steps"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.problem, grid.steps)
        self.grid, self.levels = grid, grid.problem.levels

    def start(self, size: int) -> Array:
        return np.full(size, self.problem.x0)

    def law(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        drift, diffusion = self.grid.coefficients(state)
        return state, state + drift * self.dt, np.abs(diffusion) * math.sqrt(self.dt)

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        if not self.grid.absorbs:
            return end
        variance = self.law(state, step)[2] ** 2
        return np.where((state <= 0) | crossed(state, end, variance, 0.0, math.inf, rng), 0.0, end)

    def position(self, state: Array, step: int) -> Array:
        return self.grid.seen(state)


class ExactRadial(_InUnits):
    """CIR and CEV, watched on dates."""

    def __init__(self, problem: Problem, steps: int, transition: RadialStep) -> None:
        super().__init__(problem, steps)
        self.transition = transition

    @property
    def conditioning_cost(self) -> int:
        """The noncentral chi-square law is a long series."""
        return 64 * (self.problem.dates or 0)

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        end = self.transition.draw(state, rng)
        return end, ((self.levels[0] < end) & (end < self.levels[1])) | (not self.watched(step))

    def _above(self, state: Array, level: float) -> Array:
        if math.isinf(level):
            return np.full(state.size, float(level < 0))
        return self.transition.above(state, np.full(state.size, level))

    def chance(self, state: Array, step: int) -> Array:
        if not self.watched(step):
            return np.ones(state.size)
        return np.maximum(
            self._above(state, self.levels[0]) - self._above(state, self.levels[1]), 0
        )

    def surviving(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        weight, end = self.chance(state, step), state.copy()
        open_ = np.flatnonzero(weight)
        for _ in range(20):  # a lucky ordinary draw is far cheaper than inverting the law
            end[open_], alive = self.step(state[open_], step, rng)
            open_ = open_[~alive]
        if open_.size:
            y, (lower, upper) = state[open_], self.levels
            target = self._above(y, upper) + rng.random(y.size) * weight[open_]
            low = np.full(y.size, max(lower, 0.0))
            high = (
                upper + 0 * low
                if math.isfinite(upper)
                else self.transition.ceiling(np.maximum(y, low))
            )
            found = elementwise.find_root(
                lambda level, y, target: self.transition.above(y, level) - target,
                (low, high),
                args=(y, target),
            )
            end[open_] = np.where(np.isfinite(found.x), found.x, low)  # no root: absorbed at zero
        return end, weight

"""One-dimensional Markov chains: exact where the transition law is known, else Euler's."""

import math

import numpy as np
from scipy.optimize import elementwise

from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian.crossing import crossed
from barrierlab.methods.survival.chain import Chain, GaussianChain
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.schedule import MonitoringSchedule


class _LampertiChain(Chain):
    """A chain whose state is the Lamperti transform of X, which has unit diffusion."""

    def __init__(self, schedule: MonitoringSchedule) -> None:
        self.unit, model = schedule.problem.unit, schedule.problem.diffusion
        super().__init__(schedule)
        self._laws = {dt: model.transition(self.unit, dt) for dt in {*schedule.lengths.tolist()}}

    def level(self, x: float) -> float:
        return self.unit.level(x)

    def start(self, size: int) -> Array:
        return np.full(size, self.unit.level(self.problem.x0))

    def position(self, state: Array, step: int) -> Array:
        return np.asarray(self.unit.from_unit(state))


class ExactGaussian(_LampertiChain, GaussianChain):
    """Models whose Lamperti transform has normal transitions: BM, GBM and OU."""

    def step_moments(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        law = self._laws[self.dt(step)]
        assert isinstance(law, GaussianStep)
        return state, law.decay * state + law.shift, law.spread


class Euler(GaussianChain):
    """The Euler–Maruyama chain, X + μ Δt + σ √Δt z. Zero absorbs it if it absorbs the model."""

    exact = False
    transitions = "Euler steps"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.schedule)
        self.grid, self._steps = grid, list(grid.each_step())

    def start(self, size: int) -> Array:
        return np.full(size, self.problem.x0)

    def step_moments(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        drift, diffusion = self._steps[step - 1].coefficients(state)
        dt = self.dt(step)
        return state, state + drift * dt, np.abs(diffusion) * math.sqrt(dt)

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        if not self.grid.absorbs:
            return end
        variance = self.step_moments(state, step)[2] ** 2
        return np.where((state <= 0) | crossed(state, end, variance, 0.0, math.inf, rng), 0.0, end)

    def position(self, state: Array, step: int) -> Array:
        return self.grid.observed(state)


class ExactRadial(_LampertiChain):
    """CIR and CEV under discrete monitoring, by their noncentral chi-square transitions."""

    def transition(self, step: int) -> RadialStep:
        """The exact law of this step."""
        law = self._laws[self.dt(step)]
        assert isinstance(law, RadialStep)
        return law

    @property
    def conditioning_cost(self) -> int:
        """High, because the noncentral chi-square distribution function is a long series."""
        return 64 * len(self.schedule.date_levels)

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        end, (lower, upper) = self.transition(step).draw(state, rng), self.levels(step)
        return end, (lower < end) & (end < upper)

    def _above(self, state: Array, step: int, level: float) -> Array:
        """The probability that the step ends above the level."""
        if math.isinf(level):
            return np.full(state.size, float(level < 0))
        return self.transition(step).above(state, np.full(state.size, level))

    def survival_probability(self, state: Array, step: int) -> Array:
        lower, upper = self.levels(step)
        return np.maximum(self._above(state, step, lower) - self._above(state, step, upper), 0)

    def draw_alive(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """By rejection, and for the paths that keep failing, by numerical inversion."""
        weight, end = self.survival_probability(state, step), state.copy()
        pending = np.flatnonzero(weight)
        for _ in range(20):  # a lucky ordinary draw is far cheaper than inverting the law
            end[pending], alive = self.step(state[pending], step, rng)
            pending = pending[~alive]
        if pending.size:
            y, (lower, upper) = state[pending], self.levels(step)
            law = self.transition(step)
            target = self._above(y, step, upper) + rng.random(y.size) * weight[pending]
            low = np.full(y.size, max(lower, 0.0))
            high = upper + 0 * low if math.isfinite(upper) else law.ceiling(np.maximum(y, low))
            found = elementwise.find_root(
                lambda level, y, target: law.above(y, level) - target, (low, high), args=(y, target)
            )
            end[pending] = np.where(np.isfinite(found.x), found.x, low)  # no root: absorbed at zero
        return end, weight

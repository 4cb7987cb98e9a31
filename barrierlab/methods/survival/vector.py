"""Markov chains of the models with several state variables in Glasserman and Staum (2001)."""

import math

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.methods.survival.chain import GaussianChain
from barrierlab.problem import Problem
from barrierlab.problem.models import Libor, TwoAsset
from barrierlab.stepping.schedule import OPEN, Levels, MonitoringSchedule


class _LogChain(GaussianChain):
    """A chain whose monitored coordinate is the logarithm of a price or a rate."""

    def level(self, x: float) -> float:
        return math.log(x) if x > 0 else -math.inf


class TwoAssets(_LogChain):
    """Two correlated geometric Brownian motions, with exact transitions.

    The rows of the state are the logarithms of the monitored asset and of the one that the payoff
    is on.
    """

    def __init__(self, schedule: MonitoringSchedule, model: TwoAsset) -> None:
        super().__init__(schedule)
        self.model = model

    def start(self, size: int) -> Array:
        return np.log([[self.problem.x0], [self.model.other_x0]]) + np.zeros(size)

    def step_moments(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        sigma, dt = self.model.sigma, self.dt(step)
        return state[0], state[0] + (self.model.mu - sigma**2 / 2) * dt, sigma * math.sqrt(dt)

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        rho, sigma, dt = self.model.correlation, self.model.other_sigma, self.dt(step)
        noise = rho * z + math.sqrt(1 - rho * rho) * rng.standard_normal(z.size)
        gain = (self.model.other_mu - sigma**2 / 2) * dt + sigma * math.sqrt(dt) * noise
        return np.array([end, state[1] + gain])

    def position(self, state: Array, step: int) -> Array:
        return np.asarray(np.exp(state[0]))

    def pay(self, weight: Array, state: Array) -> Array:
        return self.problem.pay(weight, np.exp(state[1]))


class ForwardRates(_LogChain):
    """The LIBOR market model with one factor, under the spot measure.

    Row k of the state is the forward rate for the period from reset k, and the last row is the
    discount factor so far. The paper defines the model by its log-Euler step from reset to reset,
    so the chain counts as exact.
    """

    transitions = "log-Euler steps from reset to reset, as the paper defines the model"
    random_discount = True

    def __init__(self, problem: Problem, model: Libor) -> None:
        super().__init__(
            MonitoringSchedule(problem, (0.0, problem.horizon), (model.periods(problem.horizon),))
        )
        self.model, self.period = model, self.dt(1)
        self.has_formula = model.watch == "rate" or not problem.has_barrier
        self.spread = model.sigma * math.sqrt(self.period)

    def levels(self, step: int) -> Levels:
        return super().levels(step) if self.model.monitored(step) else OPEN

    def start(self, size: int) -> Array:
        state = np.full(
            (self.steps + self.model.periods(self.model.tenor) + 1, size), self.problem.x0
        )
        state[-1] = 1.0
        return state

    def _log_drift(self, rates: Array) -> Array:
        """Under the spot measure each rate's drift sums over the unexpired rates up to its own."""
        return np.asarray(
            self.spread**2 * (np.cumsum(1 - 1 / (1 + self.period * rates), axis=0) - 0.5)
        )

    def step_moments(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        here = np.log(state[step])
        return here, here + self._log_drift(state[step : step + 1])[0], self.spread

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        moved = state.copy()
        moved[-1] = self.discount(state, step)
        moved[step:-1] *= np.exp(self._log_drift(state[step:-1]) + self.spread * z)
        return np.clip(moved, 1e-200, 1e30, out=moved)  # past these a rate changes no price

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        moved, alive = super().step(state, step, rng)
        if self.model.watch == "swap" and self.monitored(step):
            (lower, upper), rate = np.exp(self.levels(step)), self._swap(moved)[0]
            alive = (lower < rate) & (rate < upper)
        return moved, alive

    def _swap(self, state: Array) -> tuple[Array, Array]:
        """The forward swap rate, and the annuity as of the horizon."""
        bonds = np.cumprod(1 / (1 + self.period * state[self.steps : -1]), axis=0)
        annuity = self.period * bonds.sum(axis=0)
        return (1 - bonds[-1]) / annuity, annuity

    def position(self, state: Array, step: int) -> Array:
        return self._swap(state)[0] if self.model.watch == "swap" else np.asarray(state[step])

    def pay(self, weight: Array, state: Array) -> Array:
        rate, annuity = self._swap(state)
        units = annuity if self.model.pays_annuity(self.problem.payoff) else 1.0
        return self.problem.pay(weight * state[-1] * units, rate)

    def discount(self, state: Array, step: int) -> Real:
        return state[-1] / (1 + self.period * state[step - 1])

    def final_discount(self, state: Array) -> Real:
        return state[-1]

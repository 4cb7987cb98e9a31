"""A model as a Markov chain on a time grid, with the transitions that the estimators need.

For a state x and a step, a chain can draw an ordinary successor. Where a formula allows, it also
gives the one-step survival probability p(x) and draws a successor conditional on survival
(Glasserman and Staum, 2001, sections 2.2 and 2.4). Under continuous monitoring, to survive a step
is to stay between the barriers for the whole of it.

The last axis of a state runs over the paths. Steps are numbered from 1.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from barrierlab.arrays import Array, Mask, Real, pick
from barrierlab.brownian.crossing import crossed, survival
from barrierlab.brownian.drifting import drifted_survival, log_normal_mass, truncated_normal
from barrierlab.methods.schemes.loop import outside
from barrierlab.stepping.schedule import OPEN, Levels, MonitoringSchedule
from barrierlab.work import checkpoint

_LEAST_ACCEPTANCE = 0.1  # of the bridge test: a step then takes at most ten draws on average


class Chain(ABC):
    """The base class of the chains.

    `exact` says that its transitions have no discretisation error, and `transitions` names them for
    the user. `has_formula` says that p(x) is known, and `can_condition` that `draw_alive` works
    without it. With `random_discount`, the discount
    factor is part of the state.
    """

    exact = True
    transitions = "exact"
    has_formula = True
    can_condition = False
    random_discount = False
    substeps = 1.0  # transitions simulated for each step, on average

    def __init__(self, schedule: MonitoringSchedule) -> None:
        self.schedule, self.problem, self.steps = schedule, schedule.problem, schedule.steps
        self.continuous = self.problem.has_barrier and not self.problem.date_times
        if self.continuous:
            by_step = dict.fromkeys(range(self.steps), self.problem.levels)
        else:
            by_step = schedule.date_levels
        own = {
            levels: (self.level(levels[0]), self.level(levels[1])) for levels in {*by_step.values()}
        }
        self._levels = {step + 1: own[levels] for step, levels in by_step.items()}

    def level(self, x: float) -> float:
        """A barrier level, converted to the coordinate in which the chain is simulated."""
        return x

    def levels(self, step: int) -> Levels:
        """The lower and upper levels in force at this step, in the chain's coordinate."""
        return self._levels.get(step, OPEN)

    def monitored(self, step: int) -> bool:
        """Whether a barrier is in force at this step."""
        return self.levels(step) != OPEN

    def dt(self, step: int) -> float:
        """The length of this step."""
        return float(self.schedule.lengths[step - 1])

    @property
    def conditioning_cost(self) -> int:
        """Roughly the cost of one path's survival probabilities, in ordinary steps."""
        return 24 * self.steps if self.continuous else 0

    @abstractmethod
    def start(self, size: int) -> Array:
        """The initial state of `size` paths."""

    @abstractmethod
    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        """Draw an unconditional successor. Returns it, and whether it survived the step."""

    def survival_probability(self, state: Array, step: int) -> Array:
        """p(x), the probability of surviving the step. Needs `has_formula`."""
        raise NotImplementedError

    def draw_alive(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a surviving successor, with a weight of mean p(x)."""
        raise NotImplementedError

    def draw_hit(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a successor that hit the barrier, with a weight of mean 1 − p(x)."""
        successor, alive = self.step(state, step, rng)
        return successor, 1.0 - alive

    @abstractmethod
    def position(self, state: Array, step: int) -> Array:
        """The quantity that the barrier monitors after this step, in the user's units."""

    def pay(self, weight: Array, state: Array) -> Array:
        """The discounted payoff of each path at the horizon, times its weight."""
        return self.problem.pay(weight, self.position(state, self.steps))

    def discount(self, state: Array, step: int) -> Real:
        """The discount factor to the end of a step, from the state before it."""
        return math.exp(-self.problem.accrued(self.schedule.times[step]))

    def final_discount(self, state: Array) -> Real:
        """The discount factor to the horizon, from the last state."""
        return self.problem.discount


class DateToDate(Chain):
    """All the steps between two dates as one, so that a retry starts from the last date.

    Retrying only the last short step would be hopeless for a path that had strayed outside.
    """

    has_formula = False

    def __init__(self, inner: Chain) -> None:
        self.inner, self.exact, self.transitions = inner, inner.exact, inner.transitions
        # The number of the inner step that ends each of ours.
        self.ends = sorted({0, *(step + 1 for step in inner.schedule.date_levels), inner.steps})
        marks = tuple(inner.schedule.times[self.ends].tolist())
        super().__init__(MonitoringSchedule(inner.problem, marks, (1,) * (len(marks) - 1)))
        self.substeps = inner.steps / self.steps

    def start(self, size: int) -> Array:
        return self.inner.start(size)

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        for inner in range(self.ends[step - 1], self.ends[step]):
            state, alive = self.inner.step(state, inner + 1, rng)
            checkpoint()
        return state, alive

    def position(self, state: Array, step: int) -> Array:
        return self.inner.position(state, self.ends[step])

    def pay(self, weight: Array, state: Array) -> Array:
        return self.inner.pay(weight, state)


class GaussianChain(Chain):
    """A chain whose monitored coordinate takes a normal step, mean + spread × z.

    Conditioning on survival then truncates z. Any other coordinates are drawn given z.
    """

    @abstractmethod
    def step_moments(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        """The monitored coordinate now, and the mean and standard deviation of its next value."""

    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        """The next state, when the monitored coordinate moves to `end` = mean + spread × z."""
        return end

    def _bridge_survival(self, step: int, here: Array, end: Array, spread: Real) -> Array:
        """The probability that a Brownian bridge over the step stays between the barriers."""
        return survival(here, end, spread * spread, *self.levels(step))

    def _z_bounds(self, step: int, mean: Real, spread: Real) -> tuple[Real, Real]:
        """The values of z at which the step ends on the lower and on the upper barrier."""
        with np.errstate(over="ignore"):
            low, high = (
                np.clip((level - mean) / (spread + 1e-300), -1e50, 1e50)
                for level in self.levels(step)
            )
        return low, high

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        here, mean, spread = self.step_moments(state, step)
        z = rng.standard_normal(here.size)
        end = mean + spread * z
        if self.continuous:
            alive = ~crossed(here, end, spread * spread, *self.levels(step), rng)
        else:
            alive = ~(outside(end, self.levels(step)) | np.zeros(end.size, bool))
        return self.move(state, step, z, end, rng), alive

    def survival_probability(self, state: Array, step: int) -> Array:
        here, mean, spread = self.step_moments(state, step)
        if self.continuous:
            with np.errstate(over="ignore"):
                drift = np.clip((mean - here) / (spread + 1e-300), -1e7, 1e7)
            low, high = self._z_bounds(step, mean, spread)
            return drifted_survival(low + drift, high + drift, drift, 1.0)
        if not self.monitored(step):
            return np.ones(here.size)
        return np.exp(log_normal_mass(*self._z_bounds(step, mean, spread)))

    def draw_alive(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if not self.monitored(step):
            return self.step(state, step, rng)[0], np.ones(state.shape[-1])
        here, mean, spread = self.step_moments(state, step)
        low, high = self._z_bounds(step, mean, spread)
        z, weight = truncated_normal(low, high, rng.random(here.size))
        if self.continuous:
            # Section 2.4: redraw until the bridge survives too. Next to a barrier that could take
            # for ever, so there the bridge's survival probability goes into the weight instead.
            clear = self._bridge_survival(step, here, mean + spread * z, spread)
            p = self.survival_probability(state, step)
            redraws = (p > _LEAST_ACCEPTANCE * weight) & (p > 1e-6)
            weight = np.where(redraws, p, weight * clear)
            again = np.flatnonzero(redraws & (rng.random(here.size) >= clear))
            while again.size:
                u, scale = rng.random(again.size), pick(spread, again)
                z[again] = truncated_normal(pick(low, again), pick(high, again), u)[0]
                end = pick(mean, again) + scale * z[again]
                clear = self._bridge_survival(step, here[again], end, scale)
                again = again[rng.random(again.size) >= clear]
        return self.move(state, step, z, mean + spread * z, rng), weight

    def step_by_inversion(
        self, state: Array, step: int, u: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """As `draw_alive`, but by inversion of `u`, and so smooth in it.

        Nothing is redrawn: the bridge's survival probability goes wholly into the weight.
        """
        here, mean, spread = self.step_moments(state, step)
        z, weight = truncated_normal(*self._z_bounds(step, mean, spread), u)
        end = mean + spread * z
        if self.continuous:
            weight *= self._bridge_survival(step, here, end, spread)
        return self.move(state, step, z, end, rng), weight

    def draw_hit(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if not self.monitored(step):
            return state, np.zeros(state.shape[-1])
        here, mean, spread = self.step_moments(state, step)
        low, high = self._z_bounds(step, mean, spread)
        # Three ways to hit: end below, end above, or (if `continuous`) cross and come back.
        ranges = [(-1e51, low), (high, 1e51), (low, high)][: 2 + self.continuous]
        u = rng.random(here.size)
        scores, weights = np.swapaxes([truncated_normal(*ends, u) for ends in ranges], 0, 1)
        if self.continuous:
            weights[2] *= 1 - self._bridge_survival(step, here, mean + spread * scores[2], spread)
        totals = np.cumsum(weights, axis=0)
        way = (rng.random(here.size) * totals[-1] >= totals[:-1]).sum(axis=0)
        z = np.where(totals[-1] > 0, scores[way, np.arange(here.size)], 0.0)
        return self.move(state, step, z, mean + spread * z, rng), totals[-1]

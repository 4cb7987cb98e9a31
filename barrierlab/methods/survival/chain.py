"""A model seen from date to date, as the one-step survival estimators need it.

A state has one column a path. Steps are numbered from 1.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from barrierlab.arrays import Array, Mask, Real, pick
from barrierlab.brownian.crossing import crossed, survival
from barrierlab.brownian.drifting import log_normal_mass, stays, truncated_normal
from barrierlab.methods.schemes.timestepping import outside
from barrierlab.problem.time.schedule import OPEN, Levels, MonitoringSchedule
from barrierlab.work import checkpoint

_LEAST_ACCEPTANCE = 0.1


class Chain(ABC):
    exact = True
    transitions = "exact"
    knows_chance = True  # of surviving a step
    random_discount = False
    substeps = 1.0  # on average

    def __init__(self, timetable: MonitoringSchedule) -> None:
        self.timetable, self.problem, self.steps = timetable, timetable.problem, timetable.steps
        self.continuous = self.problem.has_barrier and not self.problem.date_times
        if self.continuous:
            watched = dict.fromkeys(range(self.steps), self.problem.levels)
        else:
            watched = timetable.date_levels
        own = {
            levels: (self.level(levels[0]), self.level(levels[1])) for levels in {*watched.values()}
        }
        self._levels = {step + 1: own[levels] for step, levels in watched.items()}

    def level(self, x: float) -> float:
        """A barrier in the coordinate that the chain watches."""
        return x

    def levels(self, step: int) -> Levels:
        return self._levels.get(step, OPEN)

    def watched(self, step: int) -> bool:
        return self.levels(step) != OPEN

    def dt(self, step: int) -> float:
        return float(self.timetable.lengths[step - 1])

    @property
    def conditioning_cost(self) -> int:
        """Roughly what a path's chances of survival cost, in ordinary steps."""
        return 24 * self.steps if self.continuous else 0

    @abstractmethod
    def start(self, size: int) -> Array: ...

    @abstractmethod
    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        """An ordinary successor, and whether it survived."""

    def chance(self, state: Array, step: int) -> Array:
        """The chance of surviving the step, if `knows_chance`."""
        raise NotImplementedError

    def surviving(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A successor that survives, and its weight, if `knows_chance`."""
        raise NotImplementedError

    def hitting(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A successor that stands for those that hit, and its weight."""
        successor, alive = self.step(state, step, rng)
        return successor, 1.0 - alive

    @abstractmethod
    def position(self, state: Array, step: int) -> Array:
        """What the barrier watches after this step, in the user's units."""

    def pay(self, weight: Array, state: Array) -> Array:
        return self.problem.pay(weight, self.position(state, self.steps))

    def discount(self, state: Array, step: int) -> Real:
        """The discount factor to the end of a step, from the state before it."""
        return math.exp(-self.problem.rate * self.timetable.times[step])

    def final_discount(self, state: Array) -> Real:
        return self.problem.discount


class DateToDate(Chain):
    """All the steps between two dates as one, so that a retry starts from the last date.

    Retrying only the last short step would be hopeless for a path that had strayed outside.
    """

    knows_chance = False

    def __init__(self, inner: Chain) -> None:
        self.inner, self.exact, self.transitions = inner, inner.exact, inner.transitions
        # The number of the inner step that ends each of ours.
        self.ends = sorted({0, *(step + 1 for step in inner.timetable.date_levels), inner.steps})
        marks = tuple(inner.timetable.times[self.ends].tolist())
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
    """The watched coordinate takes a normal step; anything else follows from that step's z."""

    @abstractmethod
    def law(self, state: Array, step: int) -> tuple[Array, Real, Real]:
        """The watched coordinate now, and the mean and standard deviation of its next value."""

    @abstractmethod
    def move(
        self, state: Array, step: int, z: Array, end: Array, rng: np.random.Generator
    ) -> Array:
        """The next state, when the watched coordinate moves to `end`."""

    def _scores(self, step: int, mean: Real, spread: Real) -> tuple[Real, Real]:
        with np.errstate(over="ignore"):
            low, high = (
                np.clip((level - mean) / (spread + 1e-300), -1e50, 1e50)
                for level in self.levels(step)
            )
        return low, high

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        here, mean, spread = self.law(state, step)
        z = rng.standard_normal(here.size)
        end = mean + spread * z
        if self.continuous:
            alive = ~crossed(here, end, spread * spread, *self.levels(step), rng)
        else:
            alive = ~(outside(end, self.levels(step)) | np.zeros(end.size, bool))
        return self.move(state, step, z, end, rng), alive

    def chance(self, state: Array, step: int) -> Array:
        here, mean, spread = self.law(state, step)
        if self.continuous:
            with np.errstate(over="ignore"):
                drift = np.clip((mean - here) / (spread + 1e-300), -1e7, 1e7)
            low, high = self._scores(step, mean, spread)
            return stays(low + drift, high + drift, drift, 1.0)
        if not self.watched(step):
            return np.ones(here.size)
        return np.exp(log_normal_mass(*self._scores(step, mean, spread)))

    def surviving(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if not self.watched(step):
            return self.step(state, step, rng)[0], np.ones(state.shape[-1])
        here, mean, spread = self.law(state, step)
        low, high = self._scores(step, mean, spread)
        z, weight = truncated_normal(low, high, rng.random(here.size))
        if self.continuous:
            # Section 2.4: redraw until the bridge survives too. Next to a barrier that could take
            # for ever, so there the bridge's chance goes into the weight.
            clear = survival(here, mean + spread * z, spread * spread, *self.levels(step))
            chance = self.chance(state, step)
            patient = (chance > _LEAST_ACCEPTANCE * weight) & (chance > 1e-6)
            weight = np.where(patient, chance, weight * clear)
            again = np.flatnonzero(patient & (rng.random(here.size) >= clear))
            while again.size:
                z[again] = truncated_normal(
                    pick(low, again), pick(high, again), rng.random(again.size)
                )[0]
                scale = pick(spread, again)
                end = pick(mean, again) + scale * z[again]
                again = again[
                    rng.random(again.size)
                    >= survival(here[again], end, scale * scale, *self.levels(step))
                ]
        return self.move(state, step, z, mean + spread * z, rng), weight

    def inverted(
        self, state: Array, step: int, u: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """As `surviving`, but smooth in the uniforms: a bridge's chance is all in the weight."""
        here, mean, spread = self.law(state, step)
        z, weight = truncated_normal(*self._scores(step, mean, spread), u)
        end = mean + spread * z
        if self.continuous:
            weight *= survival(here, end, spread * spread, *self.levels(step))
        return self.move(state, step, z, end, rng), weight

    def hitting(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if not self.watched(step):
            return state, np.zeros(state.shape[-1])
        here, mean, spread = self.law(state, step)
        low, high = self._scores(step, mean, spread)
        # Three ways to hit: end below, end above, or (if always watched) cross and come back.
        ranges = [(-1e51, low), (high, 1e51), (low, high)][: 2 + self.continuous]
        u = rng.random(here.size)
        scores, weights = np.swapaxes([truncated_normal(*ends, u) for ends in ranges], 0, 1)
        if self.continuous:
            weights[2] *= 1 - survival(
                here, mean + spread * scores[2], spread * spread, *self.levels(step)
            )
        totals = np.cumsum(weights, axis=0)
        way = (rng.random(here.size) * totals[-1] >= totals[:-1]).sum(axis=0)
        z = np.where(totals[-1] > 0, scores[way, np.arange(here.size)], 0.0)
        return self.move(state, step, z, mean + spread * z, rng), totals[-1]

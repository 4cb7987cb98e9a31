"""Sequential importance sampling with steps that shorten where the drift is steep.

Each step is Gaussian, from the drift linearised at its start (Shoji and Ozaki), and is weighed by
its true likelihood (see `weights`). Its length depends only on its start, so it adds no bias, and
is chosen to keep the weight's variance small. This serves a drift that explodes, as a spiking
neuron's does, which no fixed set of times can follow.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.importance.fitting import reached_span
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError
from barrierlab.methods.poisson.importance.transitions import POINTS_PER_STEP, Transition
from barrierlab.methods.poisson.importance.weights import StepwiseWeights
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.stepping.grid import OPEN
from barrierlab.work import checkpoint

_CELLS = 2048  # of the table of step lengths
_SHORTER, _LENGTHS = 0.7, 120  # each length tried, of the last; the shortest is 1e-19 of the first
# Where a step may lead, in standard deviations of its noise, and the most variance of its weight
# there. Some hundreds of steps then inflate a variance by half, and a far stray is still not wild.
_DEVIATIONS = np.array([[-4], [-2], [0], [2], [4]])
_STEP_VARIANCES = np.array([[1], [1e-3], [1e-3], [1e-3], [1]])
_MOST_BEND = 0.25  # alpha's slope × a step, within which the linearised drift is near the true one
_PILOT_PATHS = 256
_MOST_STEPS, _MOST_ROUNDS = 1500, 6000  # in the pilot: of the mean path, and of the slowest
_MOST_INFLATION = 4.0  # of the second moment, by the weights
_CERTAIN_POWER, _CERTAIN_DEVIATIONS = 42.0, 9.0  # each leaves a chance below 1e-18
_TOO_STEEP = (
    "The drift is too steep, for too long, for any weights to follow it. Shorten horizon, move the "
    "barrier to where the drift is milder, or use exact-rb or euler-bridge."
)


class AdaptiveSteps(StepwiseWeights):
    """For a time-homogeneous model whose path stops at its hit."""

    dimensions = 1  # the first step's: Sobol points gain nothing over hundreds of steps
    price = 9.0
    largest_batch = 2**14

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        transformed, interval = self.transformed, self.transformed.intervals[0]
        if (
            transformed.unit.time_dependent
            or not transformed.stops_at_hit
            or problem.payoff.uses_extremes
        ):
            raise NotApplicable(_TOO_STEEP)
        self.step = Transition(
            interval, 0.0, interval.length, transformed.killing(interval), OPEN, transformed.free
        )
        with np.errstate(all="ignore"):
            try:
                self.edges = np.linspace(*reached_span(problem, transformed), _CELLS + 1)
            except NoImportanceDensityError:
                raise NotApplicable(_TOO_STEEP) from None
            self.lengths = self._step_lengths()
            self.sure_hit_time = np.minimum(self._time_to_hit(-1), self._time_to_hit(1))
        self._check_by_pilot()

    def _step_lengths(self) -> Array:
        """For each cell, the longest step whose weight varies little."""
        y, unit, span = self.edges, self.transformed.unit, (self.edges[0], self.edges[-1])
        lengths, open_ = np.empty(y.size), np.arange(y.size)
        for dt in self.step.dt * _SHORTER ** np.arange(_LENGTHS):
            near = np.clip(y[open_] + math.sqrt(dt) * _DEVIATIONS, *span)
            variance = replace(self.step, dt=dt).remainder_variance(near.ravel(), span)
            fits = (variance.reshape(near.shape) <= _STEP_VARIANCES).all(axis=0)
            fits &= (np.abs(unit.slope(near[1:-1])) * dt <= _MOST_BEND).all(axis=0)
            lengths[open_] = dt
            checkpoint()
            if not (open_ := open_[~fits]).size:
                break
        return np.minimum(lengths[1:], lengths[:-1])

    def _time_to_hit(self, side: int) -> Array:
        """For each cell, a time within which a hit on this side is certain, to 1e-18.

        If the drift toward the level is at least m, from a depth d behind the path onward, the path
        falls back that far with a chance below exp(-2md). Otherwise it outruns m t + W.
        """
        boundary, never = self.step.killing.levels[side > 0], np.full(_CELLS, np.inf)
        if math.isinf(boundary):
            return never
        behind, unit = self.edges[:-1] if side > 0 else self.edges[1:], self.transformed.unit
        for depth in np.ptp(self.edges) * _SHORTER ** np.arange(_LENGTHS // 4):
            back, ahead = behind - side * depth, np.full(_CELLS, boundary)
            least, most = unit.extent("alpha", np.minimum(back, ahead), np.maximum(back, ahead))
            push, way = least if side > 0 else -most, side * (boundary - behind)
            root = _CERTAIN_DEVIATIONS + np.sqrt(_CERTAIN_DEVIATIONS**2 + 4 * push * way)
            time = np.where(2 * push * depth >= _CERTAIN_POWER, (root / (2 * push)) ** 2, np.inf)
            never = np.fmin(never, time)
        return never

    def _check_by_pilot(self) -> None:
        rng, horizon = pilot_generator(5), np.full(_PILOT_PATHS, self.step.dt)
        alive, _, _, work = self._simulate(rng.random(_PILOT_PATHS), horizon, rng, _MOST_ROUNDS)
        self.cost = own = work / _PILOT_PATHS
        if self._probes:  # it can take far more steps, where a hit by the horizon is certain
            until = self._probe_times(rng, _PILOT_PATHS)
            work = self._simulate(rng.random(_PILOT_PATHS), until, rng, _MOST_ROUNDS)[-1]
            self.cost += work / _PILOT_PATHS
        squares, total = float(alive @ alive), float(np.abs(alive).sum())
        if own > _MOST_STEPS * (1 + POINTS_PER_STEP) or not squares <= _MOST_INFLATION * total:
            raise NotApplicable(_TOO_STEEP)
        self.intensity = self.given_intensity or own / (1 + 1 / POINTS_PER_STEP) / self.step.dt

    def _probe_times(self, rng: np.random.Generator, size: int) -> Array:
        return np.minimum(settlement.probe_times(self.problem, rng.random(size)), self.step.dt)

    @property
    def _probes(self) -> bool:
        return settlement.needs_hit_time(self.problem) and not self.problem.date_times

    def _simulate(
        self, u: Array, until: Array, rng: np.random.Generator, most_rounds: float = math.inf
    ) -> tuple[Array, Array, Array, int]:
        """Each path's weight of no hit by `until`, its end, its discounted hit on a date; work."""
        interval, edges, size = self.step.interval, self.edges, until.size
        y = np.full(size, self.transformed.start)
        clock = np.zeros(size)
        stop = np.zeros(size, np.intp)
        weight, on_date, index = np.ones(size), np.zeros(size), np.arange(size)
        work = rounds = 0
        while index.size:
            if (rounds := rounds + 1) > most_rounds:
                raise NotApplicable(_TOO_STEEP)
            start, now = y.take(index), clock.take(index)
            place = (start - edges[0]) / (edges[1] - edges[0])
            cell = np.clip(place, 0, _CELLS - 1).astype(np.intp)
            goal = np.minimum(interval.stops.take(stop.take(index)), until.take(index))
            arrives = self.lengths.take(cell) >= goal - now
            step = replace(self.step, dt=np.where(arrives, goal - now, self.lengths.take(cell)))
            mean, variance = step.linearised(start)
            z = special.ndtri(u) if rounds == 1 else rng.standard_normal(index.size)
            end = mean + np.sqrt(variance) * z
            chance, power, done = self.step_weight(step, start, end, rng)
            power += (z * z + np.log(2 * math.pi * variance)) / 2
            doomed = (self.sure_hit_time.take(cell) < until.take(index) - now) & (
                place == place % _CELLS
            )
            chance[doomed] = 0.0
            weight[index] *= chance * np.exp(np.where(chance != 0, power, 0.0))
            y[index] = np.clip(end, *step.killing.levels)
            clock[index] = np.where(arrives, goal, now + step.dt)
            if interval.has_date_levels:
                dated = index[arrives]
                hit = dated[interval.stopped(stop[dated], y[dated])]
                on_date[hit] = weight[hit] * settlement.discount_at(self.problem, clock[hit])
                weight[hit] = 0.0
            stop[index] += arrives
            index = index[(weight.take(index) != 0) & (clock.take(index) < until.take(index))]
            work += done
            checkpoint(done)
        return weight, y, on_date, work

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, interval, size = self.problem, self.step.interval, int(u.shape[1])
        alive, end, on_date, work = self._simulate(u[0], np.full(size, interval.length), rng)
        hit_discount = on_date if settlement.needs_hit_time(problem) else None
        if self._probes:
            early, _, _, more = self._simulate(u[0], self._probe_times(rng, size), rng)
            hit_discount, work = settlement.discount_from_probe(problem, alive, early), work + more
        pay = settlement.payoff_at(problem, interval.position(interval.length, end))
        values = settlement.settle(
            problem, settlement.PathOutcomes(alive, pay, hit_discount=hit_discount)
        )
        return Sample(values, work, settlement.outcome_counts(alive) | {"negative": alive < 0})

    def effective_size(self, tally: Tally) -> float:
        return tally.paths.effective_size

    def describe(self, tally: Tally) -> dict[str, Any]:
        return super().describe(tally) | {"guided_points": 0}

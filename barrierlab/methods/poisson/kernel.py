"""Importance sampling with the Poisson kernel (Chen and Huang, sections 3 and 4).

By Girsanov's formula the unit-noise diffusion has the likelihood exp(A(W_T) - A(W_0) - ∫phi(W) dt)
against a Brownian motion W. For any constant c, and Poisson times t_i of intensity Λ on (0, T),

    exp(-∫phi(W) dt) = exp(-cT) E[ ∏ (1 - (phi(W(t_i)) - c) / Λ) | W ],

so the path is needed at those times only. Its maximum, the time of the maximum and its end value
come from three uniform numbers, and on either side of the maximum it is a Brownian meander
(Williams). Nothing is rejected and phi need not be bounded, but the weights are signed and can be
heavy-tailed. `pilot.py` chooses c and Λ.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.brownian.bridges import Meanders
from barrierlab.brownian.extremes import maximum_and_end, overshoot, time_of_maximum
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, Result, batch_within
from barrierlab.methods.monitors import BarrierMonitor
from barrierlab.methods.needs import CONTRACTS, TIME_CHANGED_EXTREMES, Need
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.checks import (
    floor_warnings,
    transform_for_weights,
    weight_diagnostics,
)
from barrierlab.methods.poisson.pilot import PATH_COST, tune
from barrierlab.methods.poisson.product import poisson_product
from barrierlab.methods.poisson.trace import IntervalTrace, PoissonTrace
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.transform import TimeInterval
from barrierlab.work import checkpoint

_MOST_INFLATION = 150.0  # of the second moment: past it, a run of 10⁵ paths rests on a few hundred
_HEAVY_INFLATION = 20.0  # past it, warn unless there are `_PATHS_FOR_HEAVY` paths for each unit
_PATHS_FOR_HEAVY = 1000
_POOR_SHARE = 0.01  # of the paying paths: an effective sample size that earns a warning
_KEPT_POINTS = 2**19  # in a batch, since every point is kept until it ends
_LARGEST_POWER = 150  # a weight above exp of it is reported as an overflow all the same
SERVES = CONTRACTS - {Need.SIDE} | {Need.DATES, Need.MOVING_BARRIER, Need.TIME_DEPENDENT_MODEL}
REASONS = {
    Need.SIDE: "It weighs the chance of no hit, and does not follow which came first.",
    Need.TIME_DEPENDENT_EXTREMES: TIME_CHANGED_EXTREMES,
}


@dataclass
class _WeightedBatch:
    """Brownian paths and their weights. `alive` is `weight` × the chance of no hit."""

    y: Array
    weight: Array
    alive: Array
    hit_time: Array  # on a date
    work: int = 0
    extremes: tuple[Real, Real] = (None, None)
    parts: list[IntervalTrace] = field(default_factory=list)


class Poisson(Plan):
    """The Poisson kernel estimator, with c and Λ tuned for one problem."""

    independent = True
    price = 14.0

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        followed = problem.past_barrier() if options.control else problem
        self.transformed = transformed = transform_for_weights(followed)
        self.tuning = tune(followed, transformed, options.intensity)
        self.cost = self.tuning.intensity * transformed.length + sum(
            PATH_COST + interval.stops.size - 1 for interval in transformed.intervals
        )
        self.unbiased, self.notes = transformed.unbiased, transformed.notes()
        if not self.tuning.least_inflation < _MOST_INFLATION:
            raise NotApplicable(
                "Brownian paths look too unlike this diffusion, so a few huge weights would decide "
                "the result."
            )
        if not self.tuning.inflation < _MOST_INFLATION**3:
            raise NotApplicable("intensity is so low that the weights would be useless: raise it.")

    @property
    def batch(self) -> int:
        return min(super().batch, batch_within(_KEPT_POINTS, self.cost))

    def uniforms(self, rng: np.random.Generator, size: int) -> Array:
        """Three for each path: the time of its extreme, the rise to it and the fall from it."""
        return rng.random((3, size))

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.evaluate(self.uniforms(rng, size), rng)

    def _side(self, interval: TimeInterval) -> int:
        """Which extreme the three uniforms give: 1 for the minimum, -1 for the maximum."""
        payoff = self.problem.payoff
        lower, upper = np.isfinite(interval.boundaries.levels) | np.isfinite(
            interval.events[0].levels
        )
        wants_low = payoff.uses_low or not self.transformed.unbiased or (lower and not upper)
        return 1 if wants_low and not payoff.uses_high else -1

    def split(self, u: Array, horizon: Real, rng: np.random.Generator) -> tuple[Meanders, Array]:
        """Brownian paths from the start as two meanders each, and their end values."""
        start = np.full(u.shape[1], self.transformed.start)
        return self._propose(start, self._side(self.transformed.intervals[0]), u, horizon, rng)

    def _propose(
        self, start: Array, side: int, u: Array, length: Real, rng: np.random.Generator
    ) -> tuple[Meanders, Array]:
        flip, span = -side, length + np.zeros(start.size)
        if tilt := flip * self.tuning.tilt:
            end = tilt * span + np.sqrt(span) * special.ndtri(np.maximum(u[0], 1e-300))
            over = overshoot(end, span, -np.log1p(-u[1]))
            top = np.maximum(end, 0) + over
            when = time_of_maximum(top, np.maximum(-end, 0) + over, span, rng)
        else:
            when, top, end = maximum_and_end(u[0], u[1], u[2], span)
        end = start + flip * end
        return Meanders(start, end, start + flip * top, when, span, side), end

    def _end_factor(self, interval: TimeInterval, start: Array, end: Array, length: Real) -> Array:
        """The part of the likelihood that the two ends fix."""
        unit, tuning = interval.unit, self.tuning
        if unit.constant is not None and tuning.tilt:  # the proposal is the diffusion itself
            return np.ones(end.size)
        end = np.clip(end, *self.transformed.support(interval).levels)
        power = unit.at(length).potential(end) - unit.at(0.0).potential(start)
        power -= tuning.tilt * (end - start) + (tuning.centre - tuning.tilt**2 / 2) * length
        return np.asarray(np.exp(np.minimum(power, _LARGEST_POWER)))

    def _survival_weights(
        self,
        interval: TimeInterval,
        meanders: Meanders,
        monitor: BarrierMonitor,
        weight: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The weight of a path that stays within the support, and of one that also has no hit."""
        if monitor.idle:
            return weight, weight
        transformed, bridges = self.transformed, meanders.bridges(weight != 0)
        monitor.see(bridges, np.arange(weight.size), None, rng)
        alive = weight * monitor.alive
        if transformed.killing(interval) == transformed.support(interval):
            return alive, alive
        if transformed.floor is None:
            return weight, alive
        if monitor.low is not None:
            return weight * (monitor.low > transformed.floor.level), alive
        within = weight.copy()
        np.multiply.at(within, bridges.path, bridges.survival(*transformed.free(interval).levels))
        return within, alive

    def _weigh(
        self, u: Array, rng: np.random.Generator, until: Array | None = None, trace: bool = False
    ) -> _WeightedBatch:
        """Propose and weight paths to the horizon, or each to its own time `until`.

        `u` drives the first time interval; later ones draw their own uniforms.
        """
        transformed, payoff, size = self.transformed, self.problem.payoff, u.shape[1]
        y, never = np.full(size, transformed.start), np.full(size, np.inf)
        paths, index = _WeightedBatch(y, np.ones(size), np.ones(size), never), np.arange(size)
        for number, interval in enumerate(transformed.intervals):
            if number:
                going = paths.weight != 0
                index = np.flatnonzero(going if until is None else going & (until > interval.start))
                y[index] = transformed.intervals[number - 1].end.carry(y[index])
                u = rng.random((3, index.size))
            length: Real = interval.length
            if until is not None:
                length = np.where(
                    until[index] < interval.end.time, interval.unit.clock(until[index]), length
                )
            start, (low, high) = y[index], transformed.support(interval).levels
            meanders, end = self._propose(start, self._side(interval), u, length, rng)
            inside = (low < np.minimum(end, meanders.extreme)) & (
                np.maximum(end, meanders.extreme) < high
            )
            end_factor = self._end_factor(interval, start, end, length)
            product = poisson_product(
                interval, (low, high), self.tuning, meanders, inside, rng, trace
            )
            extremes = (payoff.uses_high, payoff.uses_low) if until is None else (False, False)
            monitor = BarrierMonitor(start, transformed.killing(interval), True, *extremes)
            weight, alive = self._survival_weights(
                interval, meanders, monitor, inside * end_factor * product.value, rng
            )
            if interval.has_date_levels:
                last = interval.stops.size - 1
                stopped = interval.end.hits(end) & (length >= interval.length)
                stop = np.minimum(product.first_hit, np.where(stopped, last, last + 1)).astype(int)
                times = np.append(interval.times, np.inf)[stop]
                paths.hit_time[index] = np.minimum(paths.hit_time[index], times)
                alive = alive * np.isinf(times)
                weight = alive if transformed.stops_at_hit else weight
            paths.weight[index] *= weight
            paths.alive[index] *= alive
            y[index], paths.work = end, paths.work + index.size + product.count
            checkpoint(PATH_COST * index.size)
            if trace:
                part = IntervalTrace(
                    interval, (low, high), index, start, end, meanders, end_factor, product
                )
                paths.parts.append(part)
        paths.extremes = monitor.in_user_units(interval.unit)
        return paths

    def survival_at_probe(self, size: int, rng: np.random.Generator) -> tuple[Array, int]:
        """An independent estimate of surviving to a random time, for a payment at the hit."""
        until = settlement.probe_times(self.problem, rng.random(size))
        paths = self._weigh(rng.random((3, size)), rng, until)
        return paths.alive, paths.work

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        return self._settled(self._weigh(u, rng), rng)

    def _settled(self, paths: _WeightedBatch, rng: np.random.Generator) -> Sample:
        """The paths' values. A payment at the hit takes a second path, to a random time."""
        problem, last, work = self.problem, self.transformed.intervals[-1], paths.work
        # A proposal that is worth nothing after its hit says nothing of the hit: all else is one.
        hit = 1 - paths.alive if self.transformed.stops_at_hit else paths.weight - paths.alive
        hit_discount = None
        if settlement.needs_hit_time(problem) and problem.date_times:
            hit_discount = hit * settlement.discount_at(problem, paths.hit_time)
        elif settlement.needs_hit_time(problem):
            early, more = self.survival_at_probe(hit.size, rng)
            hit_discount = settlement.discount_from_probe(problem, paths.alive, early)
            work += more
        pay = settlement.payoff_at(problem, last.position(last.length, paths.y), *paths.extremes)
        outcomes = settlement.PathOutcomes(paths.alive, pay, hit, hit_discount=hit_discount)
        counts = settlement.outcome_counts(paths.alive, paths.weight) | {
            "negative": paths.weight < 0
        }
        free = pay(paths.weight) if self.options.control else None
        return Sample(settlement.settle(problem, outcomes), work, counts, free)

    def trace(self, rng: np.random.Generator, count: int) -> PoissonTrace:
        """A few paths, with every factor of their weights recorded for the pictures."""
        paths = self._weigh(self.uniforms(rng, count), rng, trace=True)
        end, end_factor, product = np.empty(count), np.ones(count), np.ones(count)
        for part in paths.parts:
            end[part.paths] = part.interval.position(part.interval.length, part.end)
            end_factor[part.paths] *= part.end_factor
            product[part.paths] *= part.product.value
        both = end_factor * product
        stay = np.divide(paths.alive, both, out=np.zeros(count), where=both != 0)
        values, tuning = self._settled(paths, rng).values, self.tuning
        weights = (end_factor, product, stay, paths.alive)
        return PoissonTrace(end, *weights, values, tuning.centre, tuning.intensity, paths.parts)

    def describe(self, tally: Tally) -> dict[str, Any]:
        drift = {"proposal_drift": self.tuning.tilt} if self.tuning.tilt else {}
        return weight_diagnostics(tally, self.tuning.intensity, self.transformed) | drift

    def summarise(self, tally: Tally) -> Result:
        result = super().summarise(tally)
        return replace(result, warnings=self.warnings(result))

    def warnings(self, result: Result) -> tuple[str, ...]:
        """Those of the floor, and one if the weights are too heavy-tailed for the run's size."""
        tally, inflation = result.tally, self.tuning.inflation
        found = floor_warnings(self.problem, self.transformed, result)
        count = tally.paths.count
        poor = tally.effective_paths < _POOR_SHARE * tally.counts["paying"]
        if not poor and (inflation <= _HEAVY_INFLATION or count >= _PATHS_FOR_HEAVY * inflation):
            return found
        return (
            f"The weights are heavy-tailed (effective sample size {tally.effective_paths:,.0f} of "
            f"{count:,}), so the interval may be too narrow. Raise paths or intensity.",
            *found,
        )


POISSON = Method(
    "poisson",
    "Poisson kernel",
    partial(or_by_parity, Poisson),
    ("intensity", "control"),
    order=None,
    idea=(
        "Simulate Brownian motion and its maximum exactly, and weight it to look like the "
        "diffusion, reading φ at a few random times."
    ),
    formula=(
        r"h\; e^{A(W_T) - A(W_0) - cT} \prod_{i=1}^{N} \Big(1 - \frac{\varphi(W_{\tau_i}) - "
        r"c}{\Lambda}\Big)"
    ),
    bias="None, but for a stated floor where zero is a boundary.",
    cost=(
        "About intensity × horizon points a path. The variance grows exponentially with the "
        "horizon."
    ),
    paper="Chen and Huang, sections 3 and 4",
    serves=SERVES,
    reasons=REASONS,
    contends=False,
)

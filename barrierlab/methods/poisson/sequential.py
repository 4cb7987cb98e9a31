"""Sequential importance sampling with Poisson weights, for walls, dividends and varying payments.

From y, a step of length h is Brownian motion with the constant drift c = alpha(y). Its hitting
time, or its push L from a reflecting wall, is drawn exactly from the step's bridge. By Girsanov's
theorem and Itô's formula, a step whose free move is w and whose end is y' has the weight

    exp( A(y') - A(y) - alpha(wall) L - ∫phi - c w + c² h/2 ).

The integral is taken as phi(y) h. To make up the rest, a step also ends at the first point of a
Poisson process of intensity Λ, and is then multiplied by 1 - (phi(y') - phi(y))/Λ. Steps depend on
the past alone, so their length changes the variance and never the mean. Beside a wall they are so
short that the farther boundary is reached with a probability below 1e-18.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from barrierlab.analysis.effective_range import UNSEEN
from barrierlab.analysis.envelope import effective_range
from barrierlab.arrays import Array, Index, Mask
from barrierlab.brownian.extremes import overshoot
from barrierlab.brownian.hitting import first_exit
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, pilot_generator
from barrierlab.methods.needs import TERMS, Need, needs_of
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.stepping.narrow import narrow_features
from barrierlab.transform import Kind, TimeInterval, transform
from barrierlab.work import checkpoint

_OUT_OF_REACH = 9.0  # standard deviations: a probability below 1e-18
_STEPS = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)  # over the horizon, tried in turn
_PILOT_PATHS, _MOST_WORK = 512, 20_000  # the second is in steps a path
_INFLATION = 1.25  # of the second moment, by the weights: small, so that their tails are light too
_MOST_BEND = 0.25  # of alpha's slope × a step, and of the change in phi over a step × that step
_USE_A_SCHEME = "Use euler-bridge, or euler with dates."


@dataclass
class _WeightedPaths:
    y: Array
    weight: Array
    hit_time: Array
    on_top: Mask
    work: int = 0

    def record_hits(self, index: Index, time: Array, on_top: Mask) -> None:
        first = np.isinf(self.hit_time[index])
        self.hit_time[index[first]], self.on_top[index[first]] = time[first], on_top[first]


class SequentialPoisson(Plan):
    independent = True
    price = 12.0
    largest_batch = 2**13

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.follows_hits = problem, settlement.needs_path_after_hit(problem)
        if not TERMS & set(needs_of(problem)):
            raise NotApplicable(
                "It is for walls, dividends and payments that vary, and this problem has none. "
                "Use exact-rb or euler."
            )
        if self.follows_hits and problem.has_barrier and not problem.date_times:
            raise NotApplicable(f"It stops a path at a continuous barrier. {_USE_A_SCHEME}")
        if any(feature.variable == "x" for feature in narrow_features(problem)):
            raise NotApplicable(
                f"Its points would seldom land in a narrow feature. {_USE_A_SCHEME}"
            )
        self.transformed = transform(problem)
        if math.isfinite(self.transformed.unit.lower) and not problem.setting.lower > 0:
            way_down = effective_range(problem.diffusion, problem.x0, 0.0, problem.horizon)
            if way_down.chance > UNSEEN:
                raise NotApplicable(
                    f"The path can get to zero, where φ is unbounded. {_USE_A_SCHEME}"
                )
        self.notes = self.transformed.notes()
        self._tune()

    def _tune(self) -> None:
        """Take the fewest steps at which the weights of a pilot run stay near 1."""
        for self.steps in _STEPS:
            paths = self._simulate(pilot_generator(8), _PILOT_PATHS, _MOST_WORK * _PILOT_PATHS)
            if 1 + np.mean((paths.weight - 1) ** 2) <= _INFLATION:
                self.cost = max(paths.work / _PILOT_PATHS, 1.0)
                return
        raise NotApplicable(f"The drift is too steep for its weights to follow. {_USE_A_SCHEME}")

    def _longest(self, interval: TimeInterval, clock: Array, y: Array, drift: Array) -> Array:
        """The longest step from each y, short of the next event."""
        unit, (lower, upper) = interval.unit, (interval.boundaries.lower, interval.boundaries.upper)
        longest = np.full(y.size, interval.length)
        if unit.constant is None:
            slope = np.abs(unit.at(clock).slope(y))
            rate = np.maximum(slope, np.abs(drift) * np.sqrt(slope)) / _MOST_BEND
            usual = max(
                self.steps / self.transformed.length, interval.least_steps / interval.length
            )
            longest = 1 / np.maximum(rate, usual)
        if Kind.REFLECTING in (lower.kind, upper.kind) and upper.level - lower.level < math.inf:
            far = np.maximum(y - lower.level, upper.level - y)
            # The root of h at which the drift and the noise together could just cover that way.
            root = 2 * far / (_OUT_OF_REACH + np.sqrt(_OUT_OF_REACH**2 + 4 * np.abs(drift) * far))
            longest = np.minimum(longest, root * root)
        return longest

    def _step(
        self,
        interval: TimeInterval,
        paths: _WeightedPaths,
        index: Index,
        times: tuple[Array, float],
        rng: np.random.Generator,
    ) -> Array:
        """Move these paths from their clocks, towards a last one. Returns their new clocks."""
        (clock, last), unit, y = times, interval.unit, paths.y[index]
        sides = interval.boundaries.lower, interval.boundaries.upper
        drift = unit.at(clock).alpha(y)
        longest = self._longest(interval, clock, y, drift)
        wait = longest * rng.standard_exponential(y.size) if unit.constant is None else np.inf
        dt = np.minimum(np.minimum(longest, wait), last - clock)
        move = drift * dt + np.sqrt(dt) * rng.standard_normal(y.size)
        end, exponent, at_point = y + move, np.zeros(y.size), dt == wait
        nearer_lower = y - sides[0].level <= sides[1].level - y
        for side, inward, near in zip(sides, (1, -1), (nearer_lower, ~nearer_lower), strict=True):
            if side.kind is Kind.REFLECTING:
                least = np.minimum(inward * (y - side.level), inward * (y + move - side.level))
                least -= overshoot(move, dt, rng.standard_exponential(y.size))
                push = inward * np.maximum(-least, 0) * near
                end, exponent = end + push, exponent - unit.alpha(np.array([side.level])) * push
        lower, upper = (
            side.level if side.kind is Kind.ABSORBING else open_end
            for side, open_end in zip(sides, (-math.inf, math.inf), strict=True)
        )
        if math.isfinite(lower) or math.isfinite(upper):
            lapse, on_top = first_exit(y, end, dt, lower, upper, rng)
            hit = np.flatnonzero(np.isfinite(lapse))
            dt[hit], end[hit], at_point[hit] = (
                lapse[hit],
                np.where(on_top[hit], upper, lower),
                False,
            )
            move[hit] = end[hit] - y[hit]
            paths.record_hits(index[hit], unit.time(clock[hit] + dt[hit]), on_top[hit])
        paths.y[index] = end = np.clip(end, *unit.span)
        if unit.constant is None:
            before, after = unit.at(clock), unit.at(clock + dt)
            phi = before.phi(y)
            exponent += after.potential(end) - before.potential(y) - phi * dt
            factor = np.where(at_point, 1 - (after.phi(end) - phi) * longest, 1.0)
            paths.weight[index] *= factor * np.exp(exponent - drift * (move - drift * dt / 2))
        return np.where(dt >= last - clock, last, clock + dt)

    def _simulate(
        self, rng: np.random.Generator, size: int, most: float = math.inf
    ) -> _WeightedPaths:
        y, never = np.full(size, self.transformed.start), np.full(size, np.inf)
        paths = _WeightedPaths(y, np.ones(size), never, np.zeros(size, bool))

        def going(index: Index) -> Mask:
            return np.asarray(np.isinf(paths.hit_time[index]) | self.follows_hits)

        for interval in self.transformed.intervals:
            paths.y = np.clip(paths.y, *interval.unit.span)
            for first, event in zip([0.0, *interval.stops], interval.events, strict=False):
                index = np.flatnonzero(going(np.arange(size)))
                clock = np.full(index.size, first)
                while index.size:
                    clock = self._step(interval, paths, index, (clock, event.clock), rng)
                    paths.work += index.size
                    checkpoint(index.size)
                    if paths.work > most:
                        raise NotApplicable(f"It would need too many steps. {_USE_A_SCHEME}")
                    more = (clock < event.clock) & going(index)
                    index, clock = index[more], clock[more]
                hit = np.flatnonzero(event.hits(paths.y))
                paths.record_hits(
                    hit, np.full(hit.size, event.time), paths.y[hit] >= event.levels[1]
                )
                index = np.flatnonzero(going(np.arange(size)))
                paths.y[index] = event.carry(paths.y[index])
        return paths

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        paths, last = self._simulate(rng, size), self.transformed.intervals[-1]
        alive = paths.weight * np.isinf(paths.hit_time)
        end = last.position(last.length, np.clip(paths.y, *last.unit.span))
        pay, hit = settlement.payoff_at(self.problem, end), paths.weight - alive
        outcomes = settlement.PathOutcomes(
            alive, pay, hit, on_top=paths.on_top, hit_time=paths.hit_time
        )
        counts = settlement.outcome_counts(alive, paths.weight)
        return Sample(settlement.settle(self.problem, outcomes), paths.work, counts)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"points_per_path": tally.work / tally.paths.count}


POISSON_STEPS = Method(
    "poisson-steps",
    "Poisson weights, step by step",
    partial(or_by_parity, SequentialPoisson),
    (),
    order=None,
    idea="Take short steps with the drift held, drawing each hit and each push from a wall "
    "exactly. A weight with Poisson points makes up for holding the drift.",
    formula=r"e^{A(Y_T) - A(Y_0) - \alpha(\text{wall})\,L_T - \int \varphi\,dt}",
    bias="None.",
    cost="Some tens of steps a path, and some hundreds between a wall and a near barrier.",
    paper="Beyond the papers; it builds on Chen and Huang, and on Lépingle (1995)",
    serves=TERMS
    | {Need.DATES, Need.KNOCK_IN, Need.HIT_PAYMENT, Need.SIDE}
    | {Need.MOVING_BARRIER, Need.TIME_DEPENDENT_MODEL},
)

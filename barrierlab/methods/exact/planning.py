"""Builds the exact sampler for a problem, and measures the cost of a path by a pilot run."""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from barrierlab.analysis.lamperti.forms import Radial
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.exact import zero
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm
from barrierlab.methods.exact.choice import MOST_WORK, choose, limited_pilot, meets_zero
from barrierlab.methods.exact.sampler import ExactSampler, Wanted
from barrierlab.methods.exact.time_dependent import local_algorithm
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.transform import (
    TimeInterval,
    needs_no_time_change,
    smooth_unit,
    transform,
    transform_homogeneous,
)
from barrierlab.transform.table import TimeChanged

_PILOT_PATHS = 128
_MOST_PILOT_PASSES, _PASSES_A_STOP = 25_000, 50  # a few seconds, and a few rounds for each stop
# Of a proposal or a point, in Euler steps: with a formula for phi, a table in x, or one in x and t.
_PRICE, _TYPED_PRICE, _TIME_DEPENDENT_PRICE = 8.0, 20.0, 40.0
_LOCAL = (
    "phi is bounded on a window around each segment, which the path leaves with a chance below "
    "1e-18: finer than a double-precision random number resolves."
)


@dataclass(frozen=True)
class SamplerPlan:
    """An exact sampler, and what the estimators and the pictures need to know of it."""

    sampler: ExactSampler
    name: str  # of the variant
    cost: float  # proposals and Poisson points a path
    price: float  # of each of those, in Euler steps
    notes: tuple[str, ...]
    truncated: bool  # whether the drift is altered past a barrier, so a path ends at its hit

    @property
    def start(self) -> float:
        return self.sampler.transformed.start

    @property
    def interval(self) -> TimeInterval:
        """The first time interval."""
        return self.sampler.transformed.intervals[0]

    @property
    def algorithm(self) -> Algorithm:
        """The variant on the first time interval."""
        return self.sampler.algorithms[0]


def _piloted_cost(sampler: ExactSampler, wanted: Wanted) -> float:
    """The work of a path in a pilot run; a refusal if that is too much."""
    stops = sum(interval.stops.size for interval in sampler.transformed.intervals)
    with limited_pilot(_MOST_PILOT_PASSES + _PASSES_A_STOP * stops):
        cost = sampler.follow(_PILOT_PATHS, wanted, pilot_generator()).work / _PILOT_PATHS
    if cost > MOST_WORK:
        raise NotApplicable(TOO_COSTLY)
    return max(cost, 1.0)


def _time_dependent(problem: Problem, options: Options) -> SamplerPlan:
    """The sampler after a time change, which takes local bounds on every interval."""
    if options.algorithm not in ("auto", "local"):
        raise NotApplicable(
            f"Algorithm '{options.algorithm}' needs barriers and coefficients that stand still: "
            "use 'auto'."
        )
    transformed = transform(problem)
    series, segment = options.test == "series", options.segment
    units = [cast(TimeChanged, interval.unit) for interval in transformed.intervals]
    sampler = ExactSampler(transformed, tuple(local_algorithm(u, series, segment) for u in units))
    cost = _piloted_cost(sampler, Wanted(whole=problem.barrier.knock == "in"))
    notes, stops = (*transformed.notes(), _LOCAL), problem.has_barrier and problem.stops_at_hit
    return SamplerPlan(sampler, "local", cost, _TIME_DEPENDENT_PRICE, notes, stops)


def _through_zero(problem: Problem, options: Options, wanted: Wanted) -> SamplerPlan:
    """The sampler for a square-root diffusion whose paths come to zero."""
    if options.algorithm not in ("auto", "local"):
        raise NotApplicable(
            f"The path can reach zero, or phi has no floor there, so algorithm "
            f"'{options.algorithm}' cannot run: use 'auto'."
        )
    transformed = transform_homogeneous(problem, problem.unit)
    near = zero.NearZero.of(
        problem, transformed.intervals[0], options.test == "series", options.segment
    )
    sampler = ExactSampler(transformed, (near.algorithm,), near)
    notes = (zero.NOTE, _LOCAL, *[zero.MINIMUM_NOTE] * wanted.low)
    return SamplerPlan(
        sampler, "radial+local", _piloted_cost(sampler, wanted), _PRICE, notes, False
    )


@lru_cache(maxsize=8)  # the exact methods share it, pilot runs and all
def plan_sampler(
    problem: Problem, options: Options, exits: bool, extreme: str | None = None
) -> SamplerPlan:
    """The sampler for a problem. With `exits`, it can draw the time and the side of a hit.

    `extreme` is "maximum" or "minimum", if one will be drawn that the payoff does not read.
    """
    if not needs_no_time_change(problem):
        return _time_dependent(problem, options)
    if isinstance(smooth_unit(problem), Radial) and meets_zero(problem):
        high = problem.payoff.uses_high or extreme == "maximum"
        low = problem.payoff.uses_low or extreme == "minimum"
        whole = problem.barrier.knock == "in"
        return _through_zero(problem, options, Wanted(whole=whole, high=high, low=low))
    choice = choose(problem, options, brownian=exits)
    algorithm, unit = choice.algorithm, choice.algorithm.unit
    sampler = ExactSampler(transform_homogeneous(problem, unit), (algorithm,))
    notes = sampler.transformed.notes() + ((_LOCAL,) if algorithm.name == "local" else ())
    price = _TYPED_PRICE if unit.numerical else _PRICE
    return SamplerPlan(sampler, choice.name, choice.cost, price, notes, choice.truncated)

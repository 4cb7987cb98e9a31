"""The route that exact paths take through a problem, and what a path will cost."""

from dataclasses import dataclass
from functools import lru_cache

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.exact import zero
from barrierlab.methods.exact.bounds import TOO_COSTLY
from barrierlab.methods.exact.choice import MOST_WORK, choose, limited_pilot, meets_zero
from barrierlab.methods.exact.sampler import ExactSampler, Wanted
from barrierlab.methods.exact.time_dependent import local_algorithm
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.problem.lamperti.forms import Radial
from barrierlab.transform import (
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
class Planned:
    route: ExactSampler
    name: str
    cost: float
    price: float
    notes: tuple[str, ...]
    probes: bool  # whether it can stop each path at a time of its own


def _piloted_cost(route: ExactSampler, wanted: Wanted) -> float:
    stops = sum(interval.stops.size for interval in route.transformed.intervals)
    with limited_pilot(_MOST_PILOT_PASSES + _PASSES_A_STOP * stops):
        cost = route.follow(_PILOT_PATHS, wanted, pilot_generator()).work / _PILOT_PATHS
    if cost > MOST_WORK:
        raise NotApplicable(TOO_COSTLY)
    return max(cost, 1.0)


def _moving(problem: Problem, options: Options) -> Planned:
    if options.algorithm not in ("auto", "local"):
        raise NotApplicable(
            f"Algorithm '{options.algorithm}' needs barriers and coefficients that stand still: "
            "use 'auto'."
        )
    transformed = transform(problem)
    units = [
        interval.unit
        for interval in transformed.intervals
        if isinstance(interval.unit, TimeChanged)
    ]
    route = ExactSampler(
        transformed,
        tuple(local_algorithm(u, options.test == "series", options.segment) for u in units),
    )
    cost = _piloted_cost(route, Wanted(whole=problem.barrier.knock == "in"))
    return Planned(
        route, "local", cost, _TIME_DEPENDENT_PRICE, (*transformed.notes(), _LOCAL), probes=False
    )


def _through_zero(problem: Problem, options: Options, wanted: Wanted) -> Planned:
    if options.algorithm not in ("auto", "local"):
        raise NotApplicable(
            f"The path can reach zero, or phi has no floor there, so algorithm "
            f"'{options.algorithm}' cannot run: use 'auto'."
        )
    transformed = transform_homogeneous(problem, problem.unit)
    near = zero.Zero.of(
        problem, transformed.intervals[0], options.test == "series", options.segment
    )
    route = ExactSampler(transformed, (near.algorithm,), near)
    notes = (zero.NOTE, _LOCAL, *[zero.MINIMUM_NOTE] * wanted.low)
    return Planned(route, "radial+local", _piloted_cost(route, wanted), _PRICE, notes, probes=True)


@lru_cache(maxsize=8)  # the exact methods share it, pilot runs and all
def plan_sampler(
    problem: Problem, options: Options, exits: bool, extreme: str | None = None
) -> Planned:
    """With `exits`, one on which a hit's time and side can be drawn.

    `extreme` is the "maximum" or "minimum", if one will be drawn that the payoff does not read.
    """
    if not needs_no_time_change(problem):
        return _moving(problem, options)
    if isinstance(smooth_unit(problem), Radial) and meets_zero(problem):
        high = problem.payoff.uses_high or extreme == "maximum"
        low = problem.payoff.uses_low or extreme == "minimum"
        whole = problem.barrier.knock == "in"
        return _through_zero(problem, options, Wanted(whole=whole, high=high, low=low))
    choice = choose(problem, options, brownian=exits)
    algorithm, unit = choice.algorithm, choice.algorithm.unit
    route = ExactSampler(transform_homogeneous(problem, unit), (algorithm,))
    notes = route.transformed.notes() + ((_LOCAL,) if algorithm.name == "local" else ())
    price = _TYPED_PRICE if unit.numerical else _PRICE
    return Planned(route, choice.name, choice.cost, price, notes, probes=True)

"""Which variant of the Exact Algorithm serves a problem, and what it will cost.

The papers' variants come first. A pilot run prices each one, and local bounds take over only where
those do not apply or are far slower, as next to a barrier where phi is huge.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from barrierlab.analysis.coefficients import NEAR_ZERO
from barrierlab.analysis.envelope import effective_range
from barrierlab.analysis.lamperti.forms import Truncated
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.exact import bounds
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.monitors import BarrierMonitor
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.transform import UNBOUNDED, Boundaries, homogeneous_interval, smooth_unit
from barrierlab.work import listening

_CHEAP = 60  # work a path below which no other variant is tried
MOST_WORK = 5e4  # a path
_PILOT_PATHS = 128
_SHORT_PILOT, _LONG_PILOT = 100, 1000  # rounds: to compare variants, and to find slow places
_PASSES_A_ROUND = 25  # on average: more means dozens of points on some proposal in every round
AT_ZERO = (
    "The path can reach zero, or phi has no floor there (CIR with 4 kappa theta < 3 sigma², CEV "
    "with beta < 0), so rejection alone cannot follow it: exact simulation crosses that region by "
    "the model's own transition. To see skeletons, add a continuously watched lower knock-out "
    "barrier above zero."
)


@dataclass(frozen=True)
class Variant:
    """A variant of the Exact Algorithm, with the work of a path as a pilot run found it."""

    algorithm: Algorithm
    start: float
    levels: tuple[float, float]  # of the barriers, in the unit coordinate
    truncated: bool
    cost: float = math.nan
    is_measured: bool = False  # whether its pilot paths all got to their end

    @property
    def name(self) -> str:
        name = self.algorithm.name
        return f"truncated+{name}" if self.truncated and name != "truncated" else name


def _lowest_after_drops(problem: Problem) -> float:
    """The least x to which dividends and the noise together take a path; x0 if there is none."""
    if not (drops := problem.model.drops):
        return problem.x0
    stop = max(problem.setting.lower, drops.floor)
    return effective_range(problem.diffusion, problem.x0, stop, problem.horizon).edge


def meets_zero(problem: Problem) -> bool:
    """Whether paths are followed down to a zero that they reach, or where phi has no floor."""
    unit = problem.unit
    lower = homogeneous_interval(problem, unit).boundaries.levels[0]
    if math.isinf(unit.lower) or (problem.stops_at_hit and lower > unit.lower):
        return False
    if _lowest_after_drops(problem) <= NEAR_ZERO * problem.x0:
        return True
    # alpha is c/y near zero: below c = 1 the path reaches zero, or phi is unbounded below.
    return bool(unit.alpha(1e-30) * 1e-30 < 1 - 1e-15)


@contextmanager
def limited_pilot(passes: int) -> Iterator[None]:
    """Refuse, if the code within makes more passes over its paths than this."""
    left = count(passes, -1)

    def listen(work: float) -> None:
        if next(left) < 0:
            raise NotApplicable(TOO_COSTLY)

    with listening(listen):
        yield


def _with_cost(choice: Variant, problem: Problem, drops: bool, rounds: int) -> Variant:
    """The variant with its cost from a pilot run, extrapolated for the paths left unfinished."""
    y = np.full(_PILOT_PATHS, choice.start)
    boundaries = Boundaries.absorbing(choice.levels) if drops else UNBOUNDED
    monitor = BarrierMonitor(y, boundaries, weighted=False)
    driver = Driver(choice.algorithm, y, monitor, drops, pilot_generator())
    with limited_pilot(_PASSES_A_ROUND * rounds):
        midway, early_work = driver.try_advance(problem.horizon, rounds // 2), driver.work
        left = driver.try_advance(problem.horizon, rounds // 2)
    work = float(max(driver.work, 1))
    if left.any():
        pace = np.maximum(midway - left, 1e-300)
        if rounds == _SHORT_PILOT:  # too short to tell a slow path from a slow moment
            pace = pace[left > 0].mean()
        work += (driver.work - early_work) / np.count_nonzero(midway) * (left / pace).sum()
    cost = work / _PILOT_PATHS + len(problem.date_times or ())
    return replace(choice, cost=cost, is_measured=not left.any())


def choose(problem: Problem, options: Options, brownian: bool = False) -> Variant:
    """The variant for a time-homogeneous problem. `brownian` rules out EA2's Bessel bridges."""
    if options.algorithm == "ea1" and problem.unit.numerical:
        problem = problem.past_barrier()  # a typed model is otherwise known only up to its barriers
    unit, horizon, series = smooth_unit(problem), problem.horizon, options.test == "series"
    start, lowest = unit.level(problem.x0), unit.level(_lowest_after_drops(problem))
    interval = homogeneous_interval(problem, unit)
    levels = interval.events[0].levels if problem.date_times else interval.boundaries.levels
    stops = problem.has_barrier and problem.stops_at_hit
    if meets_zero(problem):
        raise NotApplicable(AT_ZERO)
    truncated_unit = Truncated(unit, *levels) if stops else unit

    def truncated() -> Algorithm:
        if not stops:
            raise NotApplicable(
                "Truncation changes the path after its first hit, so it needs a continuously "
                "watched knock-out and no control variate: use algorithm 'auto'."
            )
        return bounds.fixed("truncated", truncated_unit, horizon, series, options.segment)

    def ea2() -> Algorithm:
        if series or brownian:
            why = "the series test" if series else "exit times"
            raise NotApplicable(f"Algorithm 'ea2' is not offered with {why}: use 'auto'.")
        return bounds.with_extreme(truncated_unit, start, horizon, options.segment, lowest)

    builders: dict[str, Callable[[], Algorithm]] = {
        "ea1": lambda: bounds.fixed("ea1", unit, horizon, series, options.segment),
        "truncated": truncated,
        "ea2": ea2,
        "local": lambda: bounds.local(
            truncated_unit, start, horizon, series, options.segment, lowest
        ),
    }
    names = list(builders) if options.algorithm == "auto" else [options.algorithm]
    if unit.numerical and stops and "ea1" in names:
        names.remove("ea1")
    best, refusals = None, []
    for name in names:
        try:
            choice = Variant(builders[name](), start, levels, stops and name != "ea1")
            choice = _with_cost(choice, problem, stops, _SHORT_PILOT)
        except NotApplicable as refusal:
            refusals.append(refusal)
            continue
        best = choice if best is None or choice.cost < best.cost / 2 else best
        if best.cost < _CHEAP + len(problem.date_times or ()):
            break
    if best is None:
        raise refusals[-1]
    if not best.is_measured:
        best = _with_cost(best, problem, stops, _LONG_PILOT)
    if best.cost > MOST_WORK:
        raise NotApplicable(TOO_COSTLY)
    return best

"""Where Brownian proposals may go: between the barriers, and above any floor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods.settlement import worth_by_end
from barrierlab.problem import Problem
from barrierlab.problem.domain.effective_range import UNSEEN, hitting_bounds
from barrierlab.problem.lamperti.forms import Lamperti, Truncated
from barrierlab.problem.narrow import Feature, narrow_features
from barrierlab.problem.time.grid import OPEN, Levels
from barrierlab.transform import TimeInterval, intervals_of, needs_no_time_change
from barrierlab.transform.corridor import floor_of
from barrierlab.transform.interval import notes_on

_MOST_LEFT_OUT = 1e-6  # the chance of reaching a floor; Chen and Huang's own is about this
_NEAR_THE_BOUNDARY = 1e-9  # of the start's distance: the deepest floor that is tried
_BLOWN_UP = 1e4  # phi × horizon at a table's end, which marks a boundary just beyond it
_TALLEST_SPIKE = 10  # phi × horizon: up to it, a point in a spike changes a weight by a few times
_A_CELL = 8  # points at which phi is read, in each cell of a narrow feature
_TAME = 100  # phi × horizon above the start's, up to which a deeper floor costs no variance


@dataclass(frozen=True, eq=False)
class Region:
    """`floor` is a wall that is no barrier, and so a bias.

    The true path gets there with a chance of at most `floor_chance`.
    """

    intervals: tuple[TimeInterval, ...]
    start: float  # in the first leg's coordinate
    stops_at_hit: bool
    floor: float | None = None
    floor_chance: float = 0.0

    @property
    def unit(self) -> Lamperti:
        return self.intervals[0].unit

    @property
    def boundaries(self) -> Levels:
        return self.bounds(self.intervals[0])

    @property
    def above_floor(self) -> Levels:
        return OPEN if self.floor is None else (self.floor, math.inf)

    def clear_of(self, interval: TimeInterval) -> Levels:
        """The levels that a path with no hit stays between."""
        return max(interval.boundaries[0], self.above_floor[0]), interval.boundaries[1]

    def bounds(self, interval: TimeInterval) -> Levels:
        """The levels beyond which a proposal is worth nothing."""
        return self.clear_of(interval) if self.stops_at_hit else self.above_floor

    @property
    def unbiased(self) -> bool:
        return self.floor_chance <= UNSEEN

    def notes(self) -> tuple[str, ...]:
        notes = notes_on(self.unit)
        if self.unbiased:
            return notes
        return (
            *notes,
            f"Paths below a floor at {self.diagnostics()['floor']:.3g} are left out: a bias, "
            f"though they have a chance of at most {self.floor_chance:.0e}.",
        )

    def diagnostics(self) -> dict[str, Any]:
        if self.floor is None:
            return {}
        return {"floor": float(self.unit.from_unit(self.floor)), "floor_chance": self.floor_chance}

    def warnings(self, problem: Problem, value: float, std_error: float) -> tuple[str, ...]:
        """One, if the paths below the floor might be worth more than the noise."""
        if self.unbiased or problem.payoff.uses_extremes:
            return ()
        try:
            worths = worth_by_end(problem, np.array([self.diagnostics()["floor"]]))
            most = self.floor_chance * max(abs(value), float(np.abs(worths).max()))
        except ProblemError:  # a typed payoff that blows up there
            most = math.inf
        if most <= std_error:
            return ()
        return (
            "The paths left out below the floor may be worth more than a standard error, and the "
            "interval does not allow for them. Use exact-rb.",
        )


def _floor(
    unit: Lamperti, start: float, boundary: float, horizon: float
) -> tuple[float | None, float]:
    """phi blows up at a boundary, and with it the weights (Chen–Huang 4.2): stop short of one."""
    edge = unit.lower + _NEAR_THE_BOUNDARY * abs(start)
    if isinstance(unit, Truncated) and unit.phi(np.array([unit.low]))[0] * horizon > _BLOWN_UP:
        edge = unit.low
    if math.isinf(edge) or boundary >= start:
        return None, 0.0
    reach = hitting_bounds(unit.alpha, np.ones_like, start, max(edge, boundary), horizon)
    rare = np.flatnonzero(reach.log_chance <= math.log(_MOST_LEFT_OUT))
    if not rare.size:
        if boundary < edge:
            raise NotApplicable(
                "The path can reach zero, where its law has no density against Brownian motion. "
                "Use exact-rb or euler."
            )
        return None, 0.0
    tame = (np.abs(unit.phi(reach.levels[rare])) - abs(unit.phi(start))) * horizon < _TAME
    deepest = int(rare[max(np.cumprod(tame).sum() - 1, 0)])
    if reach.levels[deepest] <= boundary:
        return None, 0.0
    return float(reach.levels[deepest]), math.exp(reach.log_chance[deepest])


def _moving_region(problem: Problem, like: Region | None) -> Region:
    if like is None:
        floor, chance = floor_of(problem, _MOST_LEFT_OUT) or (None, 0.0)
    else:
        floor, chance = like.diagnostics().get("floor"), like.floor_chance
    start, intervals = intervals_of(problem, floor)
    return Region(intervals, start, problem.stops_at_hit, None if floor is None else 0.0, chance)


def region_of(problem: Problem, like: Region | None = None) -> Region:
    """With the floor of `like`, a nearby problem's: one that moved would show in a difference."""
    region = (_still_region if needs_no_time_change(problem) else _moving_region)(problem, like)
    for feature in narrow_features(problem):
        if feature.variable == "x":
            _require_no_spike(region, feature, problem.horizon)
    return region


def _require_no_spike(region: Region, feature: Feature, horizon: float) -> None:
    """A spike of phi that the points seldom land in gives weights too rare for a pilot to see."""
    x = feature.cells.refine(np.array(feature.span), _A_CELL)
    for interval in region.intervals:
        for clock in np.linspace(
            0, interval.length, 2 * interval.least_steps + 1 if interval.unit.time_dependent else 1
        ):
            unit = interval.unit.at(clock)
            phi = unit.phi(np.clip(unit.to_unit(x), *region.bounds(interval)))
            spike = np.abs(phi - np.clip(phi, *np.sort(phi[[0, -1]]))).max()
            if not spike * horizon <= _TALLEST_SPIKE:
                raise NotApplicable(
                    "phi has a spike that Poisson points would seldom land in, so the weights "
                    "would be far wilder than a run could show. Use exact-rb, or the true value."
                )


def _still_region(problem: Problem, like: Region | None) -> Region:
    start, intervals = intervals_of(problem)
    unit, boundary = (
        intervals[0].unit,
        intervals[0].boundaries[0] if problem.stops_at_hit else -math.inf,
    )
    floor, chance = _floor(unit, start, boundary, problem.horizon)
    if like and like.floor is not None and floor is not None:
        floor = unit.level(like.diagnostics()["floor"])
    return Region(intervals, start, problem.stops_at_hit, floor, chance)

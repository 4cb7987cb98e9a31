"""Where Brownian proposals may go: between the barriers, and above any floor."""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.choice import smooth_unit
from barrierlab.problem import Problem
from barrierlab.problem.lamperti import Lamperti, Truncated
from barrierlab.problem.reach import march

_FLOOR_CHANCE = 1e-6


@dataclass(frozen=True)
class Region:
    """In the unit coordinate. A proposal that leaves `walls` is worth nothing.

    `levels` are the barriers. `floor` is a wall that is no barrier, and so a bias: the true path
    gets there with a chance of at most `floor_chance`.
    """

    unit: Lamperti
    start: float
    levels: tuple[float, float]
    walls: tuple[float, float]
    floor: float | None
    floor_chance: float


def region_of(problem: Problem) -> Region:
    unit = smooth_unit(problem)
    start = unit.level(problem.x0)
    levels = (unit.level(problem.levels[0]), unit.level(problem.levels[1]))
    low, high = levels if problem.stops_at_hit else (-math.inf, math.inf)
    floor, chance = None, 0.0
    # phi blows up at a boundary, and with it the weights (Chen–Huang 4.2).
    edge = unit.lower + 1e-9 * abs(start)
    if isinstance(unit, Truncated) and unit.phi(np.array([unit.low]))[0] * problem.horizon > 1e4:
        edge = unit.low
    if math.isfinite(edge) and low < start:
        reach = march(unit.alpha, np.ones_like, start, max(edge, low), problem.horizon)
        rare = np.flatnonzero(reach.log_chance <= math.log(_FLOOR_CHANCE))
        # A far floor costs nothing, so it goes as far out as phi stays moderate.
        tame = (
            np.abs(unit.phi(reach.levels[rare])) * problem.horizon
            < 100 + abs(unit.phi(start)) * problem.horizon
        )
        if rare.size:
            place = int(rare[max(np.cumprod(tame).sum() - 1, 0)])
            if reach.levels[place] > low:
                floor = low = float(reach.levels[place])
                chance = math.exp(reach.log_chance[place])
        elif low < edge:
            raise NotApplicable(
                "The path can reach zero, where its law has no density against Brownian motion. "
                "Add a continuously watched lower knock-out barrier above zero, or use "
                "euler-bridge or standard."
            )
    return Region(Truncated(unit, low, high), start, levels, (low, high), floor, chance)

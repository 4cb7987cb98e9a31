"""Chooses the number of time steps by a pilot run, and locates the payoff's discontinuities."""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.settlement import needs_path_after_hit
from barrierlab.methods.smooth.sampler import SmoothSampler
from barrierlab.methods.smooth.schedule import StepSchedule, around, schedule_of
from barrierlab.problem import Problem

_PILOT_PATHS, _GRID_PATHS = 1024, 16
_STEPS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 2048)  # tried in turn
_LAST_HOPE = 256  # steps: if no path has survived with so many, none is taken to
_INFLATION = 1.3  # of the second moment, by the weights: small, so that their tails are light too


@dataclass(frozen=True, eq=False)
class TunedSchedule:
    """A schedule with its step counts. `grid` has the end values searched for discontinuities."""

    schedule: StepSchedule
    steps: int
    counts: tuple[int, ...]
    grid: Array

    @classmethod
    def of(cls, problem: Problem, like: "TunedSchedule | None") -> "TunedSchedule":
        """`like` is a nearby problem's schedule, whose choices are kept."""
        schedule = schedule_of(problem, like.schedule if like else None)
        free = needs_path_after_hit(problem)
        with np.errstate(all="ignore"):
            steps = like.steps if like else _pilot(schedule, free)
            counts = schedule.counts(steps)
            # An exact route takes a single step where one that needs weights must take many.
            if (
                like
                and len(like.counts) == len(counts)
                and (schedule.exact or not like.schedule.exact)
            ):
                counts = like.counts
            grid = like.grid if like else _end_grid(schedule, schedule.sampler(counts, free))
        return cls(schedule.with_breaks(problem, grid), steps, counts, grid)

    @property
    def cost(self) -> int:
        return sum(self.counts) + len(self.schedule.breaks)

    def sampler(self, free: bool = False) -> SmoothSampler:
        return self.schedule.sampler(self.counts, free)


def _pilot(schedule: StepSchedule, free: bool) -> int:
    """The fewest steps at which the proposals follow the true paths closely."""
    if schedule.exact:
        return _STEPS[0]
    survived = False
    for steps in _STEPS:
        inflation = _inflation(schedule.sampler(schedule.counts(steps), free))
        # Steps that are far too long leave no survivor, but neither do barriers that meet.
        survived |= not math.isnan(inflation)
        if inflation <= _INFLATION:
            return steps
        if not survived and steps >= _LAST_HOPE:
            return _STEPS[0]
    raise NotApplicable(
        "The drift changes too sharply along the paths for weights to follow it. "
        "Use euler-bridge, or euler with dates."
    )


def _inflation(sampler: SmoothSampler) -> float:
    """Measured from 1, since weights that are all small mean proposals that all miss.

    It is NaN if no path survives.
    """
    (end,) = sampler(pilot_generator(7), _PILOT_PATHS)
    live = end.weight != 0
    ratio = end.ratio[live]
    chance = end.weight[live] / ratio
    return float(1 + (chance * (ratio - 1) ** 2).sum() / chance.sum()) if live.any() else math.nan


def _end_grid(schedule: StepSchedule, sampler: SmoothSampler) -> Array:
    interval, length = (
        schedule.transformed.intervals[-1],
        sum(interval.length for interval in schedule.transformed.intervals),
    )
    (end,) = sampler(pilot_generator(7), _GRID_PATHS)
    y = interval.unit.at(interval.length).to_unit(end.x)
    grid = around(y.min(), y.max(), math.sqrt(length))
    return interval.position(
        interval.length,
        np.clip(grid, *interval.unit.span) if interval.unit.time_dependent else grid,
    )

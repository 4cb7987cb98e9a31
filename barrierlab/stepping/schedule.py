"""When a stepping method stops, and which levels it checks there.

Every date, and every step, kink or window's end of a barrier or a coefficient, ends a step. Between
two such marks the steps are equal.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierlab.arrays import Array
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem.problem import Problem

Levels = tuple[float, float]
OPEN: Levels = (-math.inf, math.inf)


def dates_and_levels(problem: Problem) -> tuple[Array, Array]:
    """The monitoring dates, and a row of levels for each. Levels that have crossed meet halfway."""
    dates = np.array(problem.date_times or ())
    levels_by_date = np.column_stack(problem.levels_at(dates)) if dates.size else np.empty((0, 2))
    crossed = levels_by_date[:, 0] > levels_by_date[:, 1]
    levels_by_date[crossed] = levels_by_date[crossed].mean(axis=1, keepdims=True)
    return dates, levels_by_date


def levels_after(problem: Problem, number: int) -> Levels:
    """Where a continuously monitored path must be as that piece ends, to begin the next."""
    pieces = problem.timeline.pieces
    if number + 1 < len(pieces):
        lower, upper = pieces[number + 1].levels(pieces[number + 1].start)
    elif problem.meets_at is not None:
        lower, upper = problem.levels_at(problem.meets_at)
    else:
        return OPEN
    return float(lower), float(upper)


def levels_at_end(problem: Problem, number: int) -> Levels:
    """Where such a path must be after any dividend: inside this piece's levels and the next one's.

    A path that fails both has the side of this piece's level.
    """
    piece = problem.timeline.pieces[number]
    low, high = map(float, piece.levels(piece.end))
    lower, upper = (min(max(level, low), high) for level in levels_after(problem, number))
    return lower, upper


def forced_times(problem: Problem, whole_path: bool) -> Array:
    """The times that must end a step. With only equally spaced dates, their count sees to that."""
    horizon, dates = problem.horizon, problem.date_times
    listed = dates and problem.barrier.listed
    changes = problem.model.time_dependent or problem.model.drops
    if not (changes or problem.has_moving_boundary or listed):
        return np.array([0.0, horizon])
    marks = [0.0, *(dates or ())]
    if changes or not dates:
        marks += [piece.end for piece in problem.timeline.pieces]
    if problem.meets_at is None:
        marks.append(horizon)
    elif whole_path:
        marks += [part.end for part in problem.without_barrier().timeline.pieces]
    times = np.unique(marks)
    return times[np.append(np.diff(times) > SAME_TIME * horizon, True)]


def _apportion(steps: int, lengths: Array) -> tuple[int, ...]:
    """So many steps in all, at least one in each span, with the longest as short as can be."""
    counts = np.maximum(np.floor((steps - lengths.size) * lengths / lengths.sum()), 1).astype(int)
    for _ in range(steps - counts.sum()):
        counts[np.argmax(np.round(lengths / counts / lengths.sum(), 12))] += 1
    return tuple(counts.tolist())


@dataclass(frozen=True)
class MonitoringSchedule:
    problem: Problem
    marks: tuple[float, ...]
    counts: tuple[int, ...]  # of the steps between each two

    @classmethod
    def of(cls, problem: Problem, steps: int, whole_path: bool = False) -> "MonitoringSchedule":
        """At least `steps` steps. The grid ends where barriers meet, unless for the whole path."""
        marks = forced_times(problem, whole_path or problem.barrier.knock == "in")
        return cls(problem, tuple(marks.tolist()), _apportion(steps, np.diff(marks)))

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @cached_property
    def lengths(self) -> Array:
        return np.repeat(np.diff(self.marks) / self.counts, self.counts)

    @cached_property
    def times(self) -> Array:
        places = np.cumsum([0, *self.counts])
        return np.asarray(np.interp(np.arange(self.steps + 1), places, self.marks))

    def step_ending_at(self, time: Array | float) -> Array:
        """Counted from zero."""
        return np.asarray(np.searchsorted((self.times[1:-1] + self.times[2:]) / 2, time))

    @cached_property
    def date_levels(self) -> dict[int, Levels]:
        """By the step, counted from zero, that each date ends."""
        dates, levels_by_date = dates_and_levels(self.problem)
        steps = self.step_ending_at(dates).tolist()
        return {
            step: (low, high)
            for step, (low, high) in zip(steps, levels_by_date.tolist(), strict=True)
        }

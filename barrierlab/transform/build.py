"""Cutting the horizon into time intervals on each of which the problem is smooth in time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.curves import SAME_TIME, spans
from barrierlab.problem import Problem
from barrierlab.stepping.schedule import OPEN, Levels, dates_and_levels, levels_after, levels_at_end
from barrierlab.transform.audit import Audit
from barrierlab.transform.boundary import Boundaries
from barrierlab.transform.corridor import Corridor, edges_of
from barrierlab.transform.dividends import dividend_event
from barrierlab.transform.floor import (
    floor_under_dividends,
    homogeneous_floor,
    time_dependent_floor,
)
from barrierlab.transform.interval import Event, TimeInterval
from barrierlab.transform.table import TimeChanged
from barrierlab.transform.time_change import tabulate_time_change
from barrierlab.transform.transformed import TransformedProblem

_MOST_PIECES = 200  # each needs a table of its own, a hundredth of a second or more
_TOO_MANY = f"It serves at most {_MOST_PIECES} steps, kinks and edges of pulses in time."
_STEPS_A_CELL = 2  # of a pilot run, in each of the formulas' own cells
# Of its first width: a corridor this narrow at the meeting closed in, and not by a step.
_SHUT = 1e-6


def needs_no_time_change(problem: Problem) -> bool:
    """Whether nothing changes between dates, so that the model's own unit form serves."""
    return not (problem.model.time_dependent or problem.has_moving_boundary)


def _ending_at(
    end: float, times: Array, levels_by_date: Array, last_levels: Levels
) -> tuple[Array, Array]:
    """The stops, with the interval's end among them."""
    if times.size and times[-1] >= end * (1 - SAME_TIME):
        return np.append(times[:-1], end), levels_by_date
    return np.append(times, end), np.vstack([levels_by_date, last_levels])


def homogeneous_interval(problem: Problem, unit: Lamperti) -> TimeInterval:
    """The whole horizon, for a problem that `needs_no_time_change`."""
    times, levels_by_date = _ending_at(problem.horizon, *dates_and_levels(problem), OPEN)
    levels, places = np.unique(levels_by_date, return_inverse=True)
    levels_by_date = np.array([unit.level(level) for level in levels])[places].reshape(-1, 2)
    events = tuple(
        Event(time, time, (low, high))
        for time, (low, high) in zip(times.tolist(), levels_by_date.tolist(), strict=True)
    )
    if problem.model.drops:
        events = _with_dividends(problem, unit, events)
    lower, upper = OPEN if problem.date_times else map(unit.level, problem.levels)
    low_wall, high_wall = map(unit.level, problem.barrier.walls)
    boundaries = Boundaries.absorbing((lower, upper)).with_walls((low_wall, high_wall))
    return TimeInterval(unit, boundaries, events)


def _with_dividends(
    problem: Problem, unit: Lamperti, dates: tuple[Event, ...]
) -> tuple[Event, ...]:
    """The events with one for each dividend, which takes the place of a date at the same time."""
    events, slack = list(dates), SAME_TIME * problem.horizon

    def in_unit(levels: Levels) -> Levels:
        return unit.level(levels[0]), unit.level(levels[1])

    for time in (piece.end for piece in problem.pieces if piece.drop):
        events = [event for event in events if abs(event.time - time) > slack]
        tested = [date for date in problem.date_times or [time] if abs(date - time) <= slack]
        lower, upper = map(float, problem.levels_at(tested[0])) if tested else OPEN
        if lower > upper:
            lower = upper = (lower + upper) / 2
        events.append(dividend_event(problem, (time, time), (lower, upper), unit, in_unit))
    return tuple(sorted(events, key=lambda event: event.time))


def transform_homogeneous(problem: Problem, unit: Lamperti) -> TransformedProblem:
    """A problem that `needs_no_time_change`, in the given Lamperti coordinate and with no floor."""
    interval = homogeneous_interval(problem, unit)
    return TransformedProblem(unit.level(problem.x0), (interval,), problem.stops_at_hit)


def smooth_unit(problem: Problem) -> Lamperti:
    """The model's Lamperti form. It is refused if the drift there jumps, since phi is undefined."""
    unit = problem.unit
    if unit.rough_at is not None:
        raise NotApplicable(
            f"It needs a continuous drift and a smooth diffusion, and the formulas break at x = "
            f"{round(unit.rough_at, 8) + 0.0:.6g}."
        )
    return unit


def _levels_in(unit: Lamperti, date_levels: Array | Levels) -> Levels:
    """The levels in a time-changed coordinate. One that no path can be past becomes infinite."""
    ends = unit.from_unit(np.array(unit.span))
    low, high = unit.to_unit(np.clip(date_levels, *ends))
    slack = 1e-11 * (np.abs(ends) + np.ptp(ends) * (np.sign(ends[0]) != np.sign(ends[1])))
    return (
        float(low) if date_levels[0] > ends[0] + slack[0] else -math.inf,
        float(high) if date_levels[1] < ends[1] - slack[1] else math.inf,
    )


def _corridors(problem: Problem, edges: Levels) -> Iterator[tuple[Corridor, Levels]]:
    """One for each piece and for each pulse within it, with the date level at its end."""
    continuous = not problem.date_times
    for number, piece in enumerate(problem.pieces):
        whole = Corridor.of(piece, edges, continuous)
        *before, last = spans(piece.start, piece.end, whole.t_cells.groups(piece.start, piece.end))
        for start, end in before:
            yield (
                Corridor.of(replace(piece, start=start, end=end, drop=0.0), edges, continuous),
                OPEN,
            )
        final = Corridor.of(replace(piece, start=last[0]), edges, continuous) if before else whole
        tested = levels_at_end if piece.drop else levels_after
        yield final, tested(problem, number) if continuous else OPEN


def _time_changed_interval(
    problem: Problem, corridor: Corridor, last_levels: Levels
) -> TimeInterval:
    """The corridor's tables, events and boundaries. `last_levels` are tested at its end."""
    piece = corridor.piece
    end = corridor.piece.end
    dates, levels_by_date = dates_and_levels(problem)
    low, high = corridor.curves(np.array([piece.start, end]))
    if high[1] - low[1] <= _SHUT * (high[0] - low[0]):
        end = corridor.last_needed()
        last_levels = (float(np.mean(corridor.curves(np.array([end])))),) * 2
    table = tabulate_time_change(corridor, end, problem.x0)
    unit = TimeChanged(table, Audit(table, corridor))
    slack = SAME_TIME * problem.horizon
    own = (piece.start + slack < dates) & (dates <= end + slack)
    times, levels_by_date = _ending_at(end, dates[own], levels_by_date[own], last_levels)
    clocks = np.append(unit.clock(times[:-1]), table.clock_edges[-1]).tolist()
    events = [
        Event(clock, time, _levels_in(unit.at(clock), levels))
        for clock, time, levels in zip(clocks, times.tolist(), levels_by_date, strict=True)
    ]
    if piece.drop and end == piece.end:
        last = unit.at(clocks[-1])
        in_unit = partial(_levels_in, last)
        events[-1] = dividend_event(problem, (clocks[-1], end), levels_by_date[-1], last, in_unit)
    lower, upper = np.where(corridor.absorbing, unit.span, OPEN).tolist()
    on_wall = np.equal(corridor.edges, problem.barrier.walls) & ~np.array(corridor.absorbing)
    low_wall, high_wall = np.where(on_wall, unit.span, OPEN).tolist()
    boundaries = Boundaries.absorbing((lower, upper)).with_walls((low_wall, high_wall))
    cells = (end - piece.start) / corridor.t_cells.narrowest(piece.start, end)
    steps = max(math.ceil(_STEPS_A_CELL * cells), 1)
    return TimeInterval(unit, boundaries, tuple(events), piece.start, steps)


def _joined(interval: TimeInterval, following: TimeInterval) -> TimeInterval:
    """The interval, with the change to the next one's coordinate in its last event."""
    coordinates = interval.unit.at(interval.length), following.unit.at(0.0)
    end = replace(interval.end, coordinates=coordinates)
    return replace(interval, events=(*interval.events[:-1], end))


@lru_cache(maxsize=8)  # a table can take some megabytes, and all methods share it
def _time_changed_intervals(
    problem: Problem, floor: float | None
) -> tuple[TimeInterval, ...] | NotApplicable:
    """The intervals up to the horizon, or the refusal, which is as slow to find."""
    try:
        if not problem.stops_at_hit and problem.has_barrier and not problem.date_times:
            raise NotApplicable(
                "Between barriers that move it follows a path only up to its hit, so it has no "
                "barrier-free payoff to use as a control."
            )
        if len(problem.pieces) > _MOST_PIECES:
            raise NotApplicable(_TOO_MANY)
        with np.errstate(all="ignore"):
            corridors = list(_corridors(problem, edges_of(problem, floor)))
            if len(corridors) > _MOST_PIECES:
                raise NotApplicable(_TOO_MANY)
            apart = [_time_changed_interval(problem, *corridor) for corridor in corridors]
        return (*(_joined(*pair) for pair in pairwise(apart)), apart[-1])
    except NotApplicable as refusal:  # remembered too
        return refusal.replace()


def transform(
    problem: Problem, floored: bool = False, like: TransformedProblem | None = None
) -> TransformedProblem:
    """The problem as unit-noise diffusions between fixed boundaries.

    With `floored`, the state space is truncated above a singular point (see `floor.py`). `like` is
    the transform of a nearby problem, whose floor is kept: a floor that moved with a parameter
    would add an error to a finite difference.
    """
    if needs_no_time_change(problem):
        found = transform_homogeneous(problem, unit := smooth_unit(problem))
        if not floored:
            return found
        if problem.model.drops:
            floor = floor_under_dividends(problem)
        else:
            stop = found.support(found.intervals[0]).extent[0]
            floor = homogeneous_floor(unit, found.start, stop, problem.horizon)
        if floor:
            x = like.floor.x if like and like.floor else floor.x
            floor = floor._replace(x=x, level=unit.level(x))
        return replace(found, floor=floor)
    if problem.singular_start or problem.has_moving_kink:
        raise NotApplicable("It needs a drift and a diffusion that are smooth in t from the start.")
    find_floor = floor_under_dividends if problem.model.drops else time_dependent_floor
    floor = like.floor if like else find_floor(problem) if floored else None
    intervals = _time_changed_intervals(problem, floor.x if floor else None)
    if isinstance(intervals, NotApplicable):
        raise intervals.replace()
    start = float(intervals[0].unit.at(0.0).to_unit(problem.x0))
    floor = floor._replace(level=0.0) if floor else None  # `like` may have had no time change
    return TransformedProblem(start, intervals, problem.stops_at_hit, floor)


def forget_intervals() -> None:
    """Clears the cached tables, so that their making can be timed."""
    _time_changed_intervals.cache_clear()

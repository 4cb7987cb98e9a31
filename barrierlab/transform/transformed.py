"""Cutting a problem into legs: one if it stands still, and else one for each smooth stretch."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.curves import SAME_TIME, spans
from barrierlab.problem import Problem
from barrierlab.problem.lamperti.forms import Lamperti
from barrierlab.problem.time.schedule import OPEN, Levels, date_gates, gate_after
from barrierlab.transform.audit import Audit
from barrierlab.transform.corridor import Corridor, edges_of
from barrierlab.transform.interval import Leg, smooth_unit
from barrierlab.transform.table import Flattened
from barrierlab.transform.time_change import flatten

_MOST_STRETCHES = 200  # each needs a table of its own, a hundredth of a second or more
_TOO_MANY = (
    f"It serves at most {_MOST_STRETCHES} steps, kinks and edges of pulses in time. Use "
    "euler-bridge, or euler with dates."
)
_STEPS_A_CELL = 2  # of a pilot run, in each of the formulas' own cells
_SHUT = (
    1e-6  # of its first width: a corridor this narrow at the meeting closed in, and not by a step
)


def stands_still(problem: Problem) -> bool:
    """Whether nothing changes between dates, so that the model's own unit form serves."""
    return not (problem.model.timed if problem.date_times else problem.moving)


def _ending_at(end: float, times: Array, gates: Array, last_gate: Levels) -> tuple[Array, Array]:
    """The stops, with the leg's end among them."""
    if times.size and times[-1] >= end * (1 - SAME_TIME):
        return np.append(times[:-1], end), gates
    return np.append(times, end), np.vstack([gates, last_gate])


def still_leg(problem: Problem, unit: Lamperti) -> Leg:
    """The whole horizon, for a problem that `stands_still`."""
    times, gates = _ending_at(problem.horizon, *date_gates(problem), OPEN)
    levels, places = np.unique(gates, return_inverse=True)
    gates = np.array([unit.level(level) for level in levels])[places].reshape(-1, 2)
    if problem.date_times:
        return Leg(unit, OPEN, times, gates, times)
    walls = (unit.level(problem.levels[0]), unit.level(problem.levels[1]))
    return Leg(unit, walls, times, gates, times)


def _gate_in(unit: Lamperti, gate: Array) -> Levels:
    """A level that no path can be past is none."""
    ends = unit.from_unit(np.array(unit.span))
    low, high = unit.to_unit(np.clip(gate, *ends))
    slack = 1e-11 * (np.abs(ends) + np.ptp(ends) * (np.sign(ends[0]) != np.sign(ends[1])))
    return (
        float(low) if gate[0] > ends[0] + slack[0] else -math.inf,
        float(high) if gate[1] < ends[1] - slack[1] else math.inf,
    )


def _corridors(problem: Problem, edges: Levels) -> Iterator[tuple[Corridor, Levels]]:
    """One for each stretch and for each pulse within it, with the gate at its end."""
    continuous = not problem.date_times
    for number, stretch in enumerate(problem.stretches):
        whole = Corridor.of(stretch, edges, continuous)
        *before, last = spans(
            stretch.start, stretch.end, whole.t_cells.groups(stretch.start, stretch.end)
        )
        for start, end in before:
            yield Corridor.of(replace(stretch, start=start, end=end), edges, continuous), OPEN
        final = Corridor.of(replace(stretch, start=last[0]), edges, continuous) if before else whole
        yield final, gate_after(problem, number) if continuous else OPEN


def _moving_leg(problem: Problem, corridor: Corridor, last_gate: Levels) -> Leg:
    stretch, end, (dates, gates) = corridor.stretch, corridor.stretch.end, date_gates(problem)
    low, high = corridor.curves(np.array([stretch.start, end]))
    if high[1] - low[1] <= _SHUT * (high[0] - low[0]):
        end = corridor.last_needed()
        last_gate = (float(np.mean(corridor.curves(np.array([end])))),) * 2
    table = flatten(corridor, end, problem.x0)
    unit = Flattened(table, Audit(table, corridor))
    slack = SAME_TIME * problem.horizon
    own = (stretch.start + slack < dates) & (dates <= end + slack)
    times, gates = _ending_at(end, dates[own], gates[own], last_gate)
    stops = np.append(unit.clock(times[:-1]), unit.table.clock_edges[-1])
    gates = np.array([_gate_in(unit.at(s), gate) for s, gate in zip(stops, gates, strict=True)])
    lower, upper = np.where(corridor.walled, unit.span, OPEN).tolist()
    cells = (end - stretch.start) / corridor.t_cells.narrowest(stretch.start, end)
    steps = max(math.ceil(_STEPS_A_CELL * cells), 1)
    return Leg(unit, (lower, upper), stops, gates, times, stretch.start, steps)


@lru_cache(maxsize=8)  # a table can take some megabytes, and all methods share it
def _moving_legs(problem: Problem, floor: float | None) -> tuple[Leg, ...] | str:
    try:
        if not problem.stops_at_hit and problem.has_barrier and not problem.date_times:
            raise NotApplicable(
                "Between barriers that move it follows a path only up to its hit, so it has no "
                "barrier-free payoff to use as a control. Use euler-bridge."
            )
        if len(problem.stretches) > _MOST_STRETCHES:
            raise NotApplicable(_TOO_MANY)
        with np.errstate(all="ignore"):
            corridors = list(_corridors(problem, edges_of(problem, floor)))
            if len(corridors) > _MOST_STRETCHES:
                raise NotApplicable(_TOO_MANY)
            return tuple(_moving_leg(problem, *corridor) for corridor in corridors)
    except NotApplicable as refusal:  # remembered too
        return str(refusal)


def legs_of(problem: Problem, floor: float | None = None) -> tuple[float, tuple[Leg, ...]]:
    """The start, in the first leg's coordinate, and the legs.

    Tables in time begin at `floor`, if one is given, which is then at zero in every leg.
    """
    if stands_still(problem):
        unit = smooth_unit(problem)
        return unit.level(problem.x0), (still_leg(problem, unit),)
    legs = _moving_legs(problem, floor)
    if isinstance(legs, str):
        raise NotApplicable(legs)
    return float(legs[0].unit.at(0.0).to_unit(problem.x0)), legs


def forget_legs() -> None:
    _moving_legs.cache_clear()

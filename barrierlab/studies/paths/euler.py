"""Euler's own paths, with Brownian bridges between the grid points to show missed hits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Mask
from barrierlab.brownian.crossing import touches
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.schemes.timestepping import SchemeTrace, Timestepping
from barrierlab.problem import Problem
from barrierlab.runner import generator
from barrierlab.studies.common.inputs import takes_steps
from barrierlab.studies.paths.crossings import POINTS_DRAWN, at_barrier
from barrierlab.studies.variance import weighted_paths

COUNT = 300  # paths whose outcomes are counted
_MOST_STEPS = 256  # more grid points than this would merge on a screen
# The paths picked, as far as they occur: an outcome, and when it hits, in horizons.
_SHOWN = (("missed", 0.2), ("seen", 0.45), ("clear", 0), ("missed", 0.7))


@dataclass(frozen=True)
class GridPaths:
    """Of `COUNT` paths, the number that the scheme has `seen` to hit, and has `missed` altogether.

    `table` holds a few of the paths, one row a point. An `event` is a hit that is "seen" or
    "missed", and is otherwise empty. `x` is what the barrier applies to, and a system of two
    variables also has those, as `first` and `second`.
    """

    table: pd.DataFrame  # path, outcome, time, x, on_grid, event
    steps: int
    seen: int
    missed: int


def _trace(problem: Problem, steps: int, seed: int) -> SchemeTrace:
    """Its `scales` are empty if there is no room, or no way, to fill the steps in."""
    if not takes_steps(problem):
        times, values, weights = weighted_paths(problem, "standard", COUNT, seed)
        hit_times = np.append(times, np.inf)[np.count_nonzero(weights, axis=0)]
        return SchemeTrace(times, values, values, np.empty(0), hit_times)
    plan = plan_for(problem, "euler", {"steps": min(steps, _MOST_STEPS)})
    if not isinstance(plan, Timestepping):
        raise NotApplicable("The start is on or past the barrier, so no path is drawn: move x0.")
    trace = plan.trace(generator(seed, 3), COUNT)
    return trace if trace.times.size <= POINTS_DRAWN else replace(trace, scales=np.empty(0))


def _bridged_states(
    problem: Problem, trace: SchemeTrace, parts: int, rng: np.random.Generator
) -> Array:
    """As `_bridged`, for a system: each noise has a bridge of its own. A row a variable."""
    form, states = problem.vector, trace.states.swapaxes(0, 1)
    noise = form.coefficients(trace.times[:-1, None], states[:, :-1])[1]
    still, root = np.zeros(trace.values.shape), np.sqrt(np.diff(trace.times))[:, None]
    fine = np.array([_bridged(row, still[1:, 0], still[1:], parts, rng) for row in states])
    for column in form.factor.T:
        bridge = _bridged(still, still[1:, 0], root + still[1:], parts, rng)[1:]
        for i, row in enumerate(noise):
            size = sum((one * column[k] for k, one in row.items()), still[1:])
            fine[i, 1:] += np.repeat(size, parts, axis=0) * bridge
    return np.array(form.truncated(fine))


def _onto_level(problem: Problem, state: Array, t: float, level: float) -> Array:
    """The nearby state at which the monitored formula has this value, by Newton's step."""
    branches = problem.vector.branches.values()
    branch = min(
        (one for side in branches for one in side), key=lambda one: abs(one(t, state) - level)
    )
    slopes = np.array([branch.gradient(t, state).get(i, 0.0) for i in range(state.size)])
    return np.asarray(
        state + np.nan_to_num((level - branch(t, state)) * slopes / (slopes @ slopes))
    )


def _bridged(
    values: Array, drops: Array, scales: Array, parts: int, rng: np.random.Generator
) -> Array:
    """Within a step the drift and diffusion are held, so the path there is a Brownian bridge."""
    motion = rng.standard_normal((len(scales), parts, COUNT)).cumsum(axis=1) / np.sqrt(parts)
    share = np.arange(1, parts + 1)[:, None] / parts
    line = values[:-1, None] + share * (np.diff(values, axis=0) + drops[:, None])[:, None]
    fine = line + scales[:, None] * (motion - share * motion[:, -1:])
    fine[:, -1] = values[1:]  # past any dividend
    return np.concatenate([values[:1], fine.reshape(-1, COUNT)])


def _touched(x: Array, levels: list[Array], variance: Array, rng: np.random.Generator) -> Mask:
    """Whether each short piece, which ends at that point, reaches a barrier on its way."""
    chance = np.zeros(variance.shape)
    for level, inward in zip(levels, (1, -1), strict=True):
        if np.isfinite(level).any():
            room = np.maximum(inward * (x - level), 0)
            chance += np.nan_to_num(touches(room[:-1], room[1:], variance))
    return np.concatenate([np.zeros((1, COUNT), bool), rng.random(chance.shape) < chance])


def _picked(outcomes: Array, first_hits: Array) -> list[int]:
    """The paths that come nearest to those described in `_SHOWN`."""
    picked: list[int] = []
    for outcome, when in _SHOWN:
        misfit = (outcomes != outcome) + np.abs(first_hits - when) / 2
        misfit[picked] = np.inf
        picked.append(int(misfit.argmin()))
    return picked


def grid_paths(problem: Problem, steps: int, seed: int) -> GridPaths:
    """Euler's paths with their bridges filled in, and the count of hits seen and missed."""
    trace = _trace(problem, steps, seed)
    grid, x, hit_times = trace.times, trace.values, trace.hit_time
    scales, states = trace.scales if trace.scales.size else None, trace.states.swapaxes(0, 1)
    rng, parts = generator(seed, 4), 1 if scales is None else max(POINTS_DRAWN // len(scales), 2)
    times = np.interp(np.arange((grid.size - 1) * parts + 1) / parts, np.arange(grid.size), grid)
    on_grid = np.arange(times.size) % parts == 0
    lower, upper = (np.reshape(level + 0 * times, (-1, 1)) for level in problem.levels_at(times))
    touched = np.zeros((times.size, COUNT), bool)
    with np.errstate(all="ignore"):  # a path may blow up past its hit, where it is not drawn
        if scales is not None and problem.is_system:
            states = _bridged_states(problem, trace, parts, rng)
            x = problem.vector.monitored.of_state(states, times[:, None])
        elif scales is not None:
            drops, (floor, ceiling) = problem.model.drops, problem.barrier.walls
            paid = [drops.at(time, problem.horizon) if drops else 0.0 for time in grid[1:]]
            x = _bridged(x, np.array(paid), scales, parts, rng)
            x = np.clip(x, 2 * floor - x, 2 * ceiling - x) if problem.has_wall else x  # mirrored
        if scales is not None and not problem.date_times:
            touched = _touched(x, [lower, upper], np.repeat(scales**2 / parts, parts, axis=0), rng)
    caught = np.isclose(times[:, None], hit_times, rtol=1e-9, atol=0)
    seen = np.asarray(caught.any(axis=0))
    outcomes = np.where(seen, "seen", np.where(touched.any(axis=0), "missed", "clear"))
    frames = []
    for number, path in enumerate(
        _picked(outcomes, (touched | caught).argmax(axis=0) / times.size), 1
    ):
        last = int(caught[:, path].argmax()) if seen[path] else times.size
        own, event = x[:, path].copy(), np.full(times.size, "", object)
        hits = np.flatnonzero(touched[:, path])
        plane = states[:, :, path].copy() if len(problem.variables) == 2 else np.empty((0, 0))
        # One mark for each step that hides a hit, on the barrier that was touched.
        for hit in hits[np.unique((hits - 1) // parts, return_index=True)[1]]:
            place = hit - on_grid[hit]  # a grid point stays, and the point before it moves
            if hit <= last - parts or not seen[path]:
                event[place] = "missed"
                own[place] = at_barrier(own[place], lower[place, 0], upper[place, 0])
                if plane.size:
                    plane[:, place] = _onto_level(
                        problem, plane[:, place], times[place], own[place]
                    )
        event[last : last + 1] = "seen"
        columns = {"time": times, "x": own, "on_grid": on_grid, "event": event}
        columns |= dict(zip(("first", "second"), plane, strict=False))
        frame = pd.DataFrame({"path": number, "outcome": outcomes[path]} | columns)
        frames.append(frame[: last + 1] if problem.barrier.knock == "out" else frame)
    table = pd.concat(frames, ignore_index=True)
    if not np.isfinite(table.x).all():
        raise NotApplicable(f"The scheme is unstable at {grid.size - 1} steps: raise steps.")
    return GridPaths(table, grid.size - 1, int(seen.sum()), int((outcomes == "missed").sum()))

"""Where a system's paths go, from a rough Euler run with a fixed seed.

It only sets scales: the solver's mesh, and the step of a derivative. No value is taken from it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.analysis.discounting import smooth_edges
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem.problem import Problem
from barrierlab.problem.vector import BLOWN_UP
from barrierlab.work import checkpoint

_PATHS = 1000
_STEPS = (128, 1024, 8192)  # more are tried if the drift is too stiff for fewer
_KEPT = 32  # times at which the paths are recorded
_STIFFEST = 0.5  # the most that a step may change the drift by, relative to the drift


@dataclass(frozen=True)
class Pilot:
    """States of paths that are still alive, pooled over time, with a row for each variable."""

    times: Array
    states: Array
    mean_drift: Array
    speed: Array  # the mean size of each variable's drift
    variance: Array  # the mean variance of its noise, per unit of time

    @property
    def spread(self) -> Array:
        return np.array([spread_of(row) for row in self.states])


def spread_of(samples: Array) -> float:
    """Their standard deviation, or a token one if they differ by rounding alone."""
    spread, size = float(samples.std()), float(np.abs(samples).max())
    return spread if spread > 1e-10 * size else (size or 1.0) / 10


def _run(problem: Problem, steps: int, stops: bool) -> Pilot | None:
    """None if the steps are too long for the drift."""
    form, horizon, rng = problem.vector, problem.horizon, np.random.default_rng(0)
    edges = [smooth_edges("model.equations", one, horizon) for one in form.model.parts_in_time]
    times = np.unique(np.concatenate([np.linspace(0, horizon, steps + 1), *edges]))
    lowers, uppers = problem.levels_at(times)
    x = form.start(rng.standard_normal((len(form.random), _PATHS)))
    alive, earlier = np.ones(_PATHS, bool), np.zeros(x.shape)
    kept, sums, turns = [(0.0, x)], np.zeros((4, len(x))), np.zeros((2, len(x)))
    for step, (t, dt) in enumerate(zip(times, np.diff(times), strict=False)):
        drifts, noise = form.coefficients(t + dt / 2, form.truncated(x))
        dw = form.factor @ rng.standard_normal((len(form.factor), _PATHS)) * math.sqrt(dt)
        drift = np.array([one + np.zeros(_PATHS) for one in drifts])
        shock = np.array([sum((one * dw[k] for k, one in row.items()), 0 * x[0]) for row in noise])
        moved = np.where(alive, x + drift * dt + shock, x)
        sizes = (drift * dt, np.abs(drift) * dt, shock**2, np.full(x.shape, dt))
        sums += [size[:, alive].sum(axis=1) for size in sizes]
        turns += [np.abs(one[:, alive]).sum(axis=1) for one in (drift - earlier, drift)]
        try:
            form.require_finite(x, moved, t)
        except NotApplicable:
            if steps == _STEPS[-1]:
                raise
            return None
        x, earlier, before = moved, drift, alive
        if stops:
            level = form.monitored.of_state(form.truncated(x), t + dt)
            alive = alive & (lowers[step + 1] < level) & (level < uppers[step + 1])
        if not (step + 1) % (steps // _KEPT) or alive.sum() < before.sum() / 2:
            kept.append((t + dt, x[:, alive if alive.any() else before]))
        if not alive.any():
            break
        checkpoint()
    if np.any(turns[0] > _STIFFEST * turns[1]) and steps < _STEPS[-1]:
        return None
    states = np.array(form.truncated(np.hstack([x for _, x in kept]))).clip(-BLOWN_UP, BLOWN_UP)
    return Pilot(
        np.concatenate([np.full(x.shape[1], t) for t, x in kept]), states, *sums[:3] / sums[3]
    )


@lru_cache(maxsize=16)
def pilot_of(problem: Problem) -> Pilot:
    """Paths stop at a continuously monitored knock-out, past which the equations may fail."""
    stops = problem.has_barrier and problem.stops_at_hit and not problem.hit_at_start
    with np.errstate(all="ignore"):
        return next(filter(None, (_run(problem, steps, stops) for steps in _STEPS)))

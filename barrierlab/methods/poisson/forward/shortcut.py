"""Exact Gaussian steps, for the paths that a moving barrier cannot reach within a step.

If the model's drift in its own Lamperti coordinate is a + bY, as for Brownian motion, Black–Scholes
and Ornstein–Uhlenbeck, the time-changed coordinate is an affine function of Y at each moment. A
step that ignores the barriers is then Gaussian, and needs neither a weight nor a table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from barrierlab.analysis.effective_range import NEVER_DEVIATIONS
from barrierlab.analysis.lamperti.transitions import GaussianStep
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.problem import Problem
from barrierlab.stepping.schedule import OPEN, Levels
from barrierlab.transform.table import TimeChanged

_SAMPLES = 9  # of the barriers in a step, which is no longer than a cell of their table


class Shortcut(NamedTuple):
    """The law of a step, and the starts from which it cannot reach a boundary, to 1e-18."""

    law: GaussianStep
    starts: Levels


def shortcuts(problem: Problem, steps: Sequence[GirsanovStep]) -> dict[int, Shortcut]:
    """By the number of each step that has one. The step at an event has none."""
    model = problem.diffusion
    if model.time_dependent or not isinstance(model.transition(problem.unit, 1.0), GaussianStep):
        return {}
    found: dict[int, Shortcut] = {}
    for interval in {step.interval for step in steps}:
        if not isinstance(interval.unit, TimeChanged):
            continue
        edges = interval.unit.table.clock_edges
        own = {
            number: step
            for number, step in enumerate(steps)
            if step.interval is interval
            and np.isnan(step.date)
            and np.ptp(np.searchsorted(edges, [step.clock, step.clock + step.dt])) <= 1
        }
        found.update(zip(own, _on_interval(problem, list(own.values())), strict=True))
    return found


def _on_interval(problem: Problem, steps: list[GirsanovStep]) -> list[Shortcut]:
    """For steps of one time interval. Arrays have a row for each, and a column for each sample."""
    if not steps:
        return []
    unit, interval, (bottom, top) = problem.unit, steps[0].interval, steps[0].interval.unit.span
    clocks = np.array([np.linspace(step.clock, step.clock + step.dt, _SAMPLES) for step in steps])
    low, high = (unit.to_unit(interval.position(clocks, z + 0 * clocks)) for z in (bottom, top))
    scale = (high - low) / (top - bottom)  # Y = low + scale (z - bottom)
    time = interval.unit.time(clocks) - interval.unit.time(clocks[:, :1])
    a, b = float(unit.alpha(np.float64(0))), float(unit.slope(np.float64(0)))
    decay, shift = np.exp(b * time), a * time * exprel(b * time)
    spread = np.sqrt(time[:, -1] * exprel(2 * b * time[:, -1]))
    # The noise is a Brownian motion on another clock, times the decay.
    reach = NEVER_DEVIATIONS * spread * np.maximum(decay[:, -1], 1 / decay[:, -1])
    starts = []
    for level, inward, boundary in zip((low, high), (1, -1), steps[0].killing.extent, strict=True):
        touching = inward * ((level + inward * reach[:, None] - shift) / decay)
        # Between two samples it changes by no more than it does from any one to the next.
        nearest = inward * (touching.max(axis=1) + np.abs(np.diff(touching)).max(axis=1))
        z = bottom + (nearest - low[:, 0]) / scale[:, 0]
        starts.append(np.full(z.size, boundary) if boundary in OPEN else z)
    slope = decay[:, -1] * scale[:, 0] / scale[:, -1]
    offset = (decay[:, -1] * low[:, 0] + shift[:, -1] - low[:, -1]) / scale[:, -1]
    laws = map(GaussianStep, slope, bottom + offset - slope * bottom, spread / scale[:, -1])
    return [Shortcut(law, (first, last)) for law, first, last in zip(laws, *starts, strict=True)]

"""Step lengths by position, for a time-homogeneous drift that is steeper in some places.

A step's length depends only on its start, so it adds no bias. It is chosen to keep the variance of
the step's weight small. This serves a drift that explodes, as a spiking neuron's does, which no
fixed set of times can follow.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.effective_range import NEVER, NEVER_DEVIATIONS
from barrierlab.arrays import Array, Mask
from barrierlab.methods.poisson.forward.proposals import STEEPEST
from barrierlab.methods.poisson.girsanov import GirsanovStep
from barrierlab.stepping.schedule import Levels
from barrierlab.work import checkpoint

_CELLS = 1024
_SHORTER, _LENGTHS = 0.7, 120  # each length tried, of the last; the shortest is 1e-19 of the first
# Where a step may lead, in standard deviations of its noise, and the most variance of its weight
# there. Some hundreds of steps then inflate a variance by half, and a far stray is still moderate.
_DEVIATIONS = np.array([[-4], [-2], [0], [2], [4]])
_STEP_VARIANCES = np.array([[1], [1e-3], [1e-3], [1e-3], [1]])


@dataclass(frozen=True)
class StepLengths:
    """For each of equal cells: the longest step, and a time within which a hit is certain."""

    edges: Array
    longest: Array
    certain_by: Array  # a row for each side

    @classmethod
    def of(cls, step: GirsanovStep, span: Levels, timed_hits: bool) -> "StepLengths":
        """For steps no longer than this one. With `timed_hits`, no hit is taken as certain."""
        edges = np.linspace(*span, _CELLS + 1)
        certain_by = np.full((2, _CELLS), np.inf)
        for side in (-1, 1):
            if math.isfinite(step.killing.barriers[side > 0]) and not timed_hits:
                certain_by[int(side > 0)] = _certain_by(step, edges, side)
        return cls(edges, _longest(step, edges), certain_by)

    def at(self, y: Array, left: Array) -> tuple[Array, Mask]:
        """The longest step from each y, and for each side whether it is hit in the time left."""
        place = (y - self.edges[0]) / (self.edges[1] - self.edges[0])
        cell = np.clip(place, 0, _CELLS - 1).astype(np.intp)
        inside = (place >= 0) & (place <= _CELLS)
        return self.longest.take(cell), (self.certain_by.take(cell, axis=1) < left) & inside


def _longest(step: GirsanovStep, edges: Array) -> Array:
    """For each cell, the longest step whose weight varies little."""
    span, lengths, open_ = (edges[0], edges[-1]), np.empty(edges.size), np.arange(edges.size)
    for dt in step.dt * _SHORTER ** np.arange(_LENGTHS):
        near = np.clip(edges[open_] + math.sqrt(dt) * _DEVIATIONS, *span)
        variance = step.part(0.0, dt).remainder_variance(near.ravel(), span)
        fits = (variance.reshape(near.shape) <= _STEP_VARIANCES).all(axis=0)
        fits &= (np.abs(step.interval.unit.slope(near[1:-1])) * dt <= STEEPEST).all(axis=0)
        lengths[open_] = dt
        checkpoint()
        if not (open_ := open_[~fits]).size:
            break
    return np.minimum(lengths[1:], lengths[:-1])


def _certain_by(step: GirsanovStep, edges: Array, side: int) -> Array:
    """For each cell, a time within which a hit on this side is certain, to 1e-18.

    If the drift toward the level is at least m, from a depth d behind the path onward, the path
    falls back that far with a chance below exp(-2md). Otherwise it outruns m t + W.
    """
    level, (low, high) = step.killing.barriers[side > 0], step.killing.extent
    behind, soonest = edges[:-1] if side > 0 else edges[1:], np.full(_CELLS, np.inf)
    for depth in np.ptp(edges) * _SHORTER ** np.arange(_LENGTHS // 4):
        back = behind - side * depth
        ends = np.minimum(back, level), np.maximum(back, level)
        least, most = step.interval.unit.extent("alpha", *ends)
        drift = least if side > 0 else -most
        holds = (2 * drift * depth >= -math.log(NEVER)) & (low < back) & (back < high)
        root = NEVER_DEVIATIONS + np.sqrt(NEVER_DEVIATIONS**2 + 4 * drift * side * (level - behind))
        soonest = np.fmin(soonest, np.where(holds, (root / (2 * drift)) ** 2, np.inf))
    return soonest

"""When a Brownian bridge first hits a barrier (Beskos–Roberts, section 6)."""

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian.crossing import bessel_survival, survival, touches


def passage_time(first: Array, last: Array, time: Real, rng: np.random.Generator) -> Array:
    """The first hit of a level by bridges known to hit it, given each end's distance to it.

    A change of time makes it inverse Gaussian. The draw is Michael, Schucany and Haas's, written
    for the reciprocal so that an end on the level is no special case.
    """
    first = np.maximum(first, 1e-70)
    ratio = np.abs(last) / first
    q = rng.standard_normal(first.size) ** 2 * time / (2 * first * first)
    root = ratio + q + np.sqrt(q) * np.sqrt(q + 2 * ratio) + 1e-300
    inverse = np.where(rng.random(first.size) * (root + ratio) < root, root, ratio * ratio / root)
    return np.asarray(time / (1 + inverse))


def first_exit(
    start: Array, end: Array, time: Array, lower: float, upper: float, rng: np.random.Generator
) -> tuple[Array, Mask]:
    """When each bridge first leaves the corridor (infinite if never), and whether by the top.

    A side is proposed in proportion to its own chance of being hit, with its hitting time, and kept
    if the other side was not hit first. At least half of all proposals are kept.
    """
    when = np.where((start <= lower) | (start >= upper), 0.0, np.inf)
    on_top = start >= upper
    leaves = rng.random(start.size) >= survival(start, end, time, lower, upper)
    open_ = np.flatnonzero(leaves & (when > 0))
    while open_.size:
        x, y, t = start[open_], end[open_], time[open_]
        up, down = touches(upper - x, upper - y, t), touches(x - lower, y - lower, t)
        on_top[open_] = rng.random(x.size) * (up + down) < up
        level = np.where(on_top[open_], upper, lower)
        first = np.abs(level - x)
        when[open_] = passage_time(first, level - y, t, rng)
        clear = bessel_survival(0.0, first, when[open_], upper - lower)
        open_ = open_[rng.random(x.size) >= clear]
    return when, on_top

"""With no horizon: the probability of leaving by each side, and the mean first-passage time.

The odds of the two sides are a ratio of scale functions, and the mean solves L m = -1, a double
integral of the scale and speed densities (Feller's integrals, in `analysis/feller.py`). All
are kept as logarithms, so that an exponentially long escape time keeps its digits.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import expit

from barrierlab import limits
from barrierlab.analysis import feller
from barrierlab.analysis.domain import singular_before
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Custom, Diffusion

_TOLERANCE = 1e-10  # of the integrals: what `exit_law` asks for


class DriftAndDiffusion(Protocol):
    """Coefficients in x alone."""

    def drift(self, x: Real) -> Real: ...

    def diffusion(self, x: Real) -> Real: ...


@dataclass(frozen=True)
class EventualExit:
    """How a path leaves, given unlimited time."""

    chances: Array  # of leaving below and above
    log_mean: float  # of the time


def toward(
    model: Diffusion,
    starts: Array,
    level: float,
    coefficients: DriftAndDiffusion | None = None,
    horizon: float = 1.0,
    tolerance: float = _TOLERANCE,
) -> feller.Integrals:
    """Feller's integrals from each start to `level`, or to the end of the path's range.

    The starts are ordered outward. The range is the model's until `horizon`. Other `coefficients`
    may be given in place of the model's.
    """
    x0, end, singular, reflects = float(starts[-1]), level, False, False
    if isinstance(model, Custom):
        far = level if math.isfinite(level) else x0 + math.copysign(limits.MAGNITUDE, level)
        if found := singular_before(model, x0, far, horizon):
            end, singular = found.point, True
            if found.reachable and end != level:
                raise NotApplicable(
                    f"In the end the path can reach x = {end:.6g}, where model.{found.key} "
                    f"{found.fault}, and the problem does not say what happens there. Ask for a "
                    "finite time, or stop the path by then."
                )
    elif model.zero != "ordinary" and level <= 0:
        end, singular, reflects = 0.0, True, model.zero == "reflects" and level < 0
    drift, diffusion = (coefficients or model).drift, (coefficients or model).diffusion
    last = feller.integrals(drift, diffusion, x0, end, singular, tolerance, model.x_cells)
    if reflects:  # it sends every path back, as an infinite scale does
        last = feller.Integrals(math.inf, last.speed, math.inf)
    sums = feller.integrals_from_each(drift, diffusion, starts, last, tolerance, model.x_cells)
    if np.isnan([sums.scale, sums.speed, sums.time]).any():
        raise NotApplicable(
            "The formulas vary too fast to follow for all time. Ask for a finite time."
        )
    return sums


def log_mean_to(boundary: feller.Integrals, open_: feller.Integrals) -> Array:
    """The logarithm of the mean time to a single barrier, with the other side open."""
    returns = np.isinf(open_.scale) & (open_.speed < math.inf)
    time = np.logaddexp(boundary.time, boundary.scale + np.where(returns, open_.speed, 0))
    return np.where(returns, time, math.inf)


def log_mean_between(odds: Real, below: Real, above: Real) -> Array:
    """The logarithm of the mean time to either barrier, given the log-odds of the upper one."""
    return np.asarray(np.logaddexp(above - np.logaddexp(0, -odds), below - np.logaddexp(0, odds)))


@lru_cache(maxsize=64)
def eventual_exit(
    model: Diffusion,
    x0: float,
    levels: tuple[float, float],
    tolerance: float = _TOLERANCE,
    walls: tuple[float, float] = (-math.inf, math.inf),
) -> EventualExit:
    """The exit of a path from x0, between constant levels that are monitored for ever."""
    absorbing = np.isfinite(levels)
    if not absorbing.any():
        return EventualExit(np.zeros(2), math.inf)

    def side(level: float, wall: float) -> feller.Integrals:
        if math.isinf(wall):
            return toward(model, np.array([x0]), level, tolerance=tolerance)
        speed = np.full(1, -math.inf)
        if wall != x0:
            speed = toward(model, np.array([x0]), wall, tolerance=tolerance).speed
        # A wall sends every path back, as an infinite scale does.
        return feller.Integrals(np.full(1, math.inf), speed, np.full(1, math.inf))

    below, above = map(side, levels, walls)
    odds = below.scale - above.scale
    if absorbing.all():
        time = log_mean_between(odds, below.time, above.time)
    else:
        time = log_mean_to(below, above) if absorbing[0] else log_mean_to(above, below)
    return EventualExit(expit(np.append(-odds, odds)) * absorbing, time.item())

"""With no horizon: by which side the path leaves in the end, and how long that takes on average.

Both come from Feller's integrals, in logarithms, so an escape that takes an age keeps its digits.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit

from barrierlab import limits
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import feller
from barrierlab.problem.models import Custom, Diffusion
from barrierlab.problem.models.survey import singular_before


@dataclass(frozen=True)
class Ultimate:
    chances: Array  # of leaving below and above
    log_mean: float  # of the time


def _side(model: Diffusion, x0: float, level: float, tolerance: float) -> feller.Integrals:
    """Up to the barrier, or on an open side to the end of the path's range."""
    end, singular, reflects = level, False, False
    if isinstance(model, Custom):
        far = level if math.isfinite(level) else x0 + math.copysign(limits.MAGNITUDE, level)
        if found := singular_before(model, x0, far, 1.0):
            end, singular = found.point, True
            if found.reachable and end != level:
                raise NotApplicable(
                    f"In the end the path can reach x = {end:.6g}, where model.{found.key} "
                    f"{found.fault}, and the problem does not say what happens there. Ask for a "
                    "finite time, or stop the path by then."
                )
    elif model.zero != "ordinary" and level <= 0:
        end, singular, reflects = 0.0, True, model.zero == "reflects" and level < 0
    sums = feller.integrals(model.drift, model.diffusion, x0, end, singular, tolerance)
    if math.isnan(sums.scale + sums.speed + sums.time):
        raise NotApplicable(
            "The formulas vary too fast to follow for all time. Ask for a finite time."
        )
    # A zero that reflects sends every path back, as an infinite scale does.
    return feller.Integrals(math.inf, sums.speed, math.inf) if reflects else sums


@lru_cache(maxsize=64)
def ultimate(
    model: Diffusion, x0: float, levels: tuple[float, float], tolerance: float = 1e-10
) -> Ultimate:
    """For a start between constant levels that are watched for ever."""
    walled = np.isfinite(levels)
    if not walled.any():
        return Ultimate(np.zeros(2), math.inf)
    below, above = (_side(model, x0, level, tolerance) for level in levels)
    odds = below.scale - above.scale  # in logarithms, of ending above
    chances = expit(np.array([-odds, odds])) * walled
    if walled.all():
        time = np.logaddexp(above.time - np.logaddexp(0, -odds), below.time - np.logaddexp(0, odds))
    else:
        wall, open_ = (below, above) if walled[0] else (above, below)
        if math.isfinite(open_.scale) or math.isinf(open_.speed):
            return Ultimate(chances, math.inf)
        time = np.logaddexp(wall.time, wall.scale + open_.speed)
    return Ultimate(chances, float(time))

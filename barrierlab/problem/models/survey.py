"""Where a typed diffusion is sound.

Nothing is known of it in advance, so it is surveyed once: outward from the start to each barrier,
or on an open side as far as the path can get.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.formula import zeros
from barrierlab.problem.models.base import Setting
from barrierlab.problem.reach import march

if TYPE_CHECKING:
    from barrierlab.problem.models.custom import Custom

_NEGLIGIBLE = 1e-12  # the chance of reaching a point where the formulas fail
_REMEDY = (
    "change the formula, or keep the path from there with a continuously watched knock-out barrier"
)


def _refuse_faults(model: Custom, grid: Array, x0: float) -> None:
    drift, diffusion = model.formulas
    for key, text, points, fault in (
        ("diffusion", model.diffusion_formula, zeros(diffusion, grid), "vanishes"),
        ("diffusion", model.diffusion_formula, diffusion.poles(grid), "is not finite"),
        ("drift", model.drift_formula, drift.poles(grid), "is not finite"),
    ):
        if points.size:
            where = round(float(points[np.argmin(np.abs(points - x0))]), 9) + 0.0
            raise ProblemError(f"model.{key} {quote(text)} {fault} at x = {where:.6g}: {_REMEDY}.")


def _side(model: Custom, setting: Setting, stop: float) -> Array:
    reach = march(model.drift, model.diffusion, setting.x0, stop, setting.horizon)
    if reach.ending in ("never", "stop") or reach.chance < _NEGLIGIBLE:
        return reach.levels
    if reach.ending == "unbounded":
        raise ProblemError(
            "model.drift and model.diffusion let the path run away, or vary too fast to follow: "
            "shorten horizon, change the formulas, or add continuously watched knock-out barriers."
        )
    fading = model.diffusion(reach.edge) < 1e-2 * model.diffusion(reach.levels).max()
    fault = "model.diffusion vanishes" if fading else "model.drift or model.diffusion is not finite"
    raise ProblemError(
        f"{fault} at x = {round(reach.edge, 9) + 0.0:.6g}, which the path can reach: {_REMEDY}. "
        "The models cir and cev know what happens at zero."
    )


@lru_cache(maxsize=64)
def survey(model: Custom, setting: Setting) -> Array:
    """Sorted points that span the path's range, on which both formulas are sound."""
    x0, stops = setting.x0, (setting.lower, setting.upper)
    first, last = (stop if math.isfinite(stop) else x0 for stop in stops)
    _refuse_faults(model, np.union1d(np.linspace(first, last, 4001), [x0]), x0)
    nodes = np.union1d(*(_side(model, setting, stop) for stop in stops))
    fine = np.interp(np.arange(0, nodes.size - 0.99, 1 / 8), np.arange(nodes.size), nodes)
    _refuse_faults(model, fine, x0)
    return np.unique(fine[::2])

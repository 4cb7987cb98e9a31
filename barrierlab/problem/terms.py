"""Checks that tie a problem's walls and its payments to the rest of it."""

import math

import numpy as np

from barrierlab import limits
from barrierlab.analysis.envelope import snapshots
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.curves import curves_of
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.models import Custom, Model


def stays_positive(model: Model, x0: float, horizon: float) -> bool:
    """Whether zero bounds the path: a typed model shows it by a diffusion that vanishes there."""
    if not isinstance(model, Custom):
        return model.zero != "ordinary"
    with np.errstate(all="ignore"):
        at_zero = [one.diffusion(np.zeros(1))[0] for one in snapshots(model, horizon).values()]
    return x0 > 0 and not any(0 < size < math.inf for size in at_zero)


def _innermost(problem: ProblemDefinition, side: str) -> float:
    """The nearest that the barrier on this side ever comes to a wall on the other."""
    place = SIDES.index(side)
    if dates := problem.date_times:
        levels = [problem.levels_at(dates)[place]]
    else:
        curves = [(getattr(part, side), part) for part in problem.pieces]
        levels = [curve.sample(part.start, part.end)[1] for curve, part in curves if curve]
    outward = 2 * place - 1
    return outward * min((float(np.min(outward * part)) for part in levels), default=math.inf)


def check_walls(problem: ProblemDefinition) -> None:
    """Raise a ProblemError if a wall is behind the start, has no noise, or meets a barrier."""
    for side, other, wall, outward in zip(
        SIDES, SIDES[::-1], problem.barrier.walls, (-1, 1), strict=True
    ):
        if math.isinf(wall):
            continue
        if outward * (problem.x0 - wall) > 0:
            raise ProblemError(
                f"x0 ({problem.x0:g}) is behind barrier.{side} ({wall:g}), a reflecting wall: "
                f"start on the wall or {'below' if outward > 0 else 'above'} it, or move the wall."
            )
        if wall <= 0 and stays_positive(problem.model, problem.x0, problem.horizon):
            raise ProblemError(
                f"barrier.{side} ({wall:g}) is a reflecting wall where the noise has vanished: put "
                "it above zero, or remove it. The model cir reflects at zero by itself."
            )
        if outward * (wall - _innermost(problem, other)) <= 0:
            raise ProblemError(
                f"barrier.{other} reaches the reflecting wall at {wall:g}: keep it clear of the "
                "wall, or end horizon before they meet."
            )


def check_amounts(problem: ProblemDefinition) -> None:
    """A payment that is a formula in t must be a number whenever a hit can come."""
    for part, name in ((problem.barrier, "rebate"), (problem.payoff, "cash")):
        if not part.uses_time(name) or part.uses_state(name):
            continue
        key, formula = part.full_key(name), part.formula_of(name)
        if dates := problem.date_times:
            samples = [(np.array(dates), formula(0.0, t=np.array(dates)))]
        else:
            curves = curves_of(key, formula, *problem.timeline.window)
            samples = [curve.sample(curve.start, curve.end) for curve in curves]
        for times, values in samples:
            if (faulty := ~(np.abs(values) <= limits.MAGNITUDE)).any():
                raise ProblemError(
                    f"{key} {quote(part.given(name))} is not finite at t = {times[faulty][0]:.6g}, "
                    "when a hit can come: change the formula."
                )

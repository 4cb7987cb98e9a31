"""The faults of a formula in t, each refused with the time at which it occurs."""

from typing import NoReturn

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.growth import STEEPEST_GROWTH
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.models import Model
from barrierlab.problem.time.piece import SmoothPiece

_EARLY = 1e-4  # of a piece with a singular start: from then on it is checked like any other
_LEAST_DIFFUSION = (
    1e-30  # a diffusion that is less by then would underflow in the solver's first step
)


class CoefficientError(ProblemError):
    """A drift or diffusion fails at `time`. The remedy depends on whether it uses the horizon."""

    def __init__(self, fault: str, time: float = 0.0) -> None:
        super().__init__(fault)
        self.time = time

    def with_remedy(self, uses_horizon: bool) -> ProblemError:
        """The error as the user sees it. `uses_horizon`: the model's formulas use T."""
        if not self.time:
            remedy = (
                "change the formula, since every path starts then. To start its clock later, at "
                "t0, write (t + t0) for t"
            )
        else:
            first = "put a number in place of T, which moves with the horizon, and " * uses_horizon
            remedy = f"change the formula. To ask only about the time before, {first}end horizon "
            remedy += "before then"
        return ProblemError(f"{self}: {remedy}.")


def _describe(key: str, text: object, fault: str, time: float) -> str:
    """A fault of one field at a time, as a message words it."""
    return f"{key} {quote(text)} {fault} at t = {round(float(time), 9):.6g}"


def _refuse(key: str, text: object, fault: str, time: float, remedy: str) -> NoReturn:
    """Raise the error for such a fault."""
    raise ProblemError(f"{_describe(key, text, fault, time)}: {remedy}.")


def require_level(barrier: Barrier, model: Model, side: str, times: Array, levels: Array) -> None:
    """`levels` are those of one side, at times when it is monitored."""
    key, text = f"barrier.{side}", barrier.given(side)
    remedy = (
        "change the formula. If no barrier is to be watched then, leave that time out with "
        "barrier.watch_from or watch_to"
    )
    if not np.all(finite := np.isfinite(levels)):
        _refuse(key, text, "is not finite", times[~finite][0], remedy)
    if (
        side == "upper"
        and model.zero != "ordinary"
        and np.any(low := levels < limits.SMALLEST_SCALE)
    ):
        _refuse(
            key, text, f"is not positive, as the model {model.name} needs,", times[low][0], remedy
        )


def require_coefficients(piece: SmoothPiece, x0: float) -> None:
    """Along x = x0, where no time can be missed. The model's survey looks elsewhere."""
    texts, start = piece.model.to_table(), piece.start
    if piece.singular_start(x0) and piece.growth <= STEEPEST_GROWTH:
        early = _EARLY * piece.end
        if _LEAST_DIFFUSION < piece.diffusion(early, x0) < np.inf:  # as a power of t does
            start = early
    for name, curve in zip(("drift", "diffusion"), piece.coefficients or (), strict=False):
        times, values = curve.sample(start, piece.end, x0)
        faults = [(time, "is not finite") for time in times[~np.isfinite(values)][:1]]
        if name == "diffusion":
            faults += [(time, "vanishes") for time in curve.roots(start, piece.end, x0)]
        if faults:
            time, fault = min(faults)
            where = f" for x = {x0:.6g}" if curve.formula.uses("x") else ""
            said = _describe(f"model.{name}", texts[name], fault + where, time)
            raise CoefficientError(said, round(float(time), 9))


def refuse_crossed(lower: float, upper: float, time: float) -> NoReturn:
    """Raise the error for levels that are in the wrong order when the monitoring begins."""
    raise ProblemError(
        f"barrier.lower ({lower:.6g}) must be below barrier.upper ({upper:.6g}) at t = {time:.6g}, "
        "when the watch begins: swap them or move one."
    )

"""Checking an unbiased estimate against the true value, for faults that no sample can show.

The check adds a warning. It never changes a number, nor auto's choice of method, so a run remains
independent of the solver.
"""

from functools import lru_cache

from barrierlab import text
from barrierlab.analysis.effective_range import UNSEEN
from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.models import Custom
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.reference import Reference, reference
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.tolerance import half_width
from barrierlab.work import heartbeat

_CONFIDENCE = (
    1 - 6e-5
)  # four standard errors of a normal law: a correct run is outside once in 16,000
_TABLE_ERROR = 1e-7  # relative: ten times what the tables of a typed problem are good to
_SOLVER_SECONDS = 2.0  # processor seconds that auto gives the solver, once for each problem


class _TooSlowError(Exception):
    """Not a `NotApplicable`, which the solver would catch in order to try another method."""


@lru_cache(maxsize=128)
def quick_reference(problem: Problem) -> Reference | None:
    """The true value of a problem with a typed formula, unless the solver refuses or is slow."""
    typed = isinstance(problem.model, Custom) or isinstance(problem.payoff, CustomPayoff)
    if not typed and not problem.time_dependent:
        return None
    stopwatch = Stopwatch()

    def give_up_if_slow() -> None:
        if stopwatch.seconds > _SOLVER_SECONDS:
            raise _TooSlowError

    try:
        with heartbeat(give_up_if_slow):
            return reference(problem)
    except (ProblemError, _TooSlowError):
        return None


def discrepancy(value: float, std_error: float, freedom: float, truth: Reference) -> str | None:
    """A warning if an unbiased estimate is too far from the true value for chance, else None."""
    gap = value - truth.value
    noise = half_width(std_error, freedom, _CONFIDENCE) if std_error else UNSEEN
    if not abs(gap) > noise + truth.error + _TABLE_ERROR * abs(truth.value):
        return None
    distance = f"{text.times(abs(gap) / std_error)} standard errors " if std_error else ""
    return (
        f"This run is {distance}{'above' if gap > 0 else 'below'} the true value, "
        f"{text.true_value(truth.value, truth.error)}, which is too far for chance. Do not rely on "
        "it: either it or the solver has missed something. Compare other methods."
    )

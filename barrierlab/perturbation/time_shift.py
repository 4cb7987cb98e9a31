"""A problem as it stands once a time s has passed, with the path still at its start.

Its value is V(s, x0), where V solves the backward equation, so the derivative in s is theta. The
horizon, the dates, the window and the dividends come nearer by s, and every formula reads t + s.
The name T keeps the original horizon, so that a strike or a level that uses it does not change.
"""

from itertools import count

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.formulas.tokens import replace_time
from barrierlab.problem.formats.links import flatten, from_flat
from barrierlab.problem.models import Libor
from barrierlab.problem.problem import Problem


def with_time_shift(problem: Problem) -> tuple[Problem, str]:
    """The same problem with s as a parameter that is zero, and that parameter's key."""
    if isinstance(problem.model, Libor):
        raise NotApplicable(
            "The LIBOR model steps from one reset to the next, so it has no value a moment later "
            "and no derivative in t: choose another number."
        )
    barrier, horizon, names = problem.barrier, problem.horizon, problem.scope.names
    shift = next(name for index in count() if (name := f"t{index}") not in names)

    def nearer(time: float) -> str:
        return f"{time!r} - {shift}"

    values = {"parameters.T": horizon, f"parameters.{shift}": 0.0} | {
        key: replace_time(value, f"(t+{shift})", names) if isinstance(value, str) else value
        for key, value in flatten(problem.to_dict()).items()
    }
    opens, closes = barrier.window(horizon)
    values["horizon"] = nearer(horizon)
    values["barrier.watch_from"] = nearer(opens) if opens else None
    values["barrier.watch_to"] = nearer(closes) if closes < horizon else None
    if times := problem.dividends.times:
        values["dividends.times"] = list(map(nearer, times))
    if barrier.dates is not None:
        values["barrier.dates"] = list(map(nearer, barrier.every_date(horizon)))
    try:
        return from_flat(values), f"parameters.{shift}"
    except ProblemError as error:  # a formula or the parameters were at their limit of size
        raise NotApplicable(f"The problem cannot be written for a later time: {error}") from None

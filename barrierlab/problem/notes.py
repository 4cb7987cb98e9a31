"""Keys that have no effect, and names that may be misread.

Such a problem is sound, but it is seldom the one that was meant.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from barrierlab.errors import quote
from barrierlab.formulas.names import canonical
from barrierlab.formulas.tokens import STATE
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.payoffs import Lookback

_WORD = r"(?:[\d.]+[eE][-+]?\d+)|([^\W\d]\w*)"  # the e of 1e-3 is none
_TIME_LEFT = re.compile(r"\(\s*T\s*[-−]\s*t\b")  # where T can only be the horizon
_EXPONENTIAL = re.compile(r"[eE]\s*(\^|\*\*)|[a-z]\.[eE]\b")  # e^x, np.e
_OF_TIME = re.compile(r"([^\W\d]\w*)\(t\)")


def _without_level(problem: ProblemDefinition) -> Iterator[str]:
    """Monitoring keys that are set though there is no level."""
    for key in ("on", "dates", "watch_from", "watch_to"):
        if getattr(problem.barrier, key) is not None:
            yield f"barrier.{key} has no effect, as there is no barrier.lower or barrier.upper."


def _levels(problem: ProblemDefinition) -> Iterator[str]:
    """Levels that are never touched, and a step at the very end of the monitoring."""
    barrier, timeline = problem.barrier, problem.timeline
    pieces = timeline.pieces if problem.time_dependent else ()
    for place, side in enumerate(SIDES):
        if (given := barrier.given(side)) is None or barrier.reflects(side):
            continue
        touched = any(getattr(part, side) for part in pieces) or problem.meets_at is not None
        if not (touched if problem.time_dependent else math.isfinite(problem.levels[place])):
            yield f"barrier.{side} = {quote(given)} has no effect: the path can never touch it."
        elif barrier.moves(side) and not timeline.dates and problem.meets_at is None:
            end = timeline.window[1]
            typed, taken = barrier.formula_of(side)(0.0, t=end), timeline.levels_at(end)[place]
            if np.isfinite([typed, taken]).all() and typed != taken:
                yield (
                    f"The step of barrier.{side} at t = {end:g} has no effect, because the watch "
                    "ends there: make it earlier."
                )


def _times(problem: ProblemDefinition) -> Iterator[str]:
    """A window that outlasts the horizon, and dates outside the window."""
    barrier, times = problem.barrier, problem.date_times
    if barrier.watch_to and barrier.watch_to > problem.horizon:
        yield f"barrier.watch_to has no effect: the horizon ({problem.horizon:g}) comes first."
    if barrier.listed and times and len(times) < len(barrier.dates):
        yield (
            f"{len(barrier.dates) - len(times)} of the times in barrier.dates have no effect, "
            "because they are outside barrier.watch_from to barrier.watch_to."
        )


def _rebate(problem: ProblemDefinition) -> Iterator[str]:
    """A time of payment that does not apply."""
    barrier = problem.barrier
    if not barrier.rebate_at_given:
        return
    if barrier.knock == "in" and barrier.rebate_at == "hit":
        yield (
            'barrier.rebate_at = "hit" has no effect: a knock-in pays its rebate at expiry, if it '
            "was never hit."
        )
    elif not barrier.rebate:
        yield "barrier.rebate_at has no effect, because there is no barrier.rebate."


def _lookback(problem: ProblemDefinition) -> Iterator[str]:
    """Keys that seem to bear on the path's extremes, and do not."""
    payoff = problem.payoff
    barrier, whole = problem.barrier, "The payoff reads the extremes of the whole path"
    if payoff.uses_extremes and barrier.dates is not None:
        only = "says only when the barrier is watched, and " * problem.has_barrier
        yield f"{whole}: barrier.dates {only}sets no fixings."
    if payoff.uses_extremes and barrier.window(problem.horizon) != (0, problem.horizon):
        yield f"{whole}: barrier.watch_from and watch_to say only when the barrier is watched."
    if isinstance(payoff, Lookback) and payoff.so_far is not None:
        extreme, outward = ("maximum", 1) if payoff.uses_high else ("minimum", -1)
        if outward * (payoff.so_far - problem.x0) < 0:
            yield (
                f"payoff.so_far has no effect: this payoff reads the {extreme}, and x0 "
                f"({problem.x0:g}) is already past {payoff.so_far:g}."
            )


def _unused(problem: ProblemDefinition) -> Iterator[str]:
    payoff = problem.payoff.as_written
    if payoff.on and not payoff.uses_extremes and "x" not in payoff.tree.leaves:
        yield "payoff.on has no effect, because the payoff does not read it."
    """Parameters that no formula uses."""
    for name in problem.unused_parameters:
        yield f"parameters.{name} has no effect, because no formula uses it."


def _model_names(problem: ProblemDefinition) -> Iterator[str]:
    """Names with a meaning of their own here, which other fields give to other things."""
    needed = problem.parameter_table.needed_by(problem.model.names)
    typed = problem.parameter_table.typed
    table = (problem.model.as_written if problem.variables else problem.model).to_table()
    given = [
        *table.pop("equations", ()),
        *table.values(),
        *(typed[n] for n in typed if canonical(n) in needed),
    ]
    text = " ; ".join(one for one in given if isinstance(one, str))
    words = set(re.findall(_WORD, text)) - {*problem.parameters, *problem.variables}
    for name in sorted(words & {"s", "S"}) if "x" in words else ():
        yield f"In the model, {name} is the state, as x is. If it is a parameter, give it a value."
    if "T" in problem.implied_in_model and "T" in re.findall(_WORD, _TIME_LEFT.sub("", text)):
        yield (
            f"In the model, T is the horizon ({problem.horizon:g}). If it is a temperature, a "
            "period or any other number, give it another name, such as T1, and a value."
        )
    if "x0" in problem.implied_in_model:
        yield (
            f"In the model, x0 is the start ({problem.x0:g}). If it is a centre or any other "
            "number, give it another name, such as x1, and a value."
        )
    for name in sorted(set(re.findall(_WORD, _EXPONENTIAL.sub("", text))) & words & {"e", "E"}):
        yield (
            f"In the model, {name} is 2.718…. If it is a charge, a field or any other number, give "
            f"it another name, such as {name}1, and a value."
        )
    for name in dict.fromkeys(_OF_TIME.findall(text)):
        if (name.lower() in STATE and not problem.variables) or canonical(name) in needed:
            yield f"In the model, {name}(t) is {name} times t. If it is only {name}, leave out (t)."


def notes_on(problem: ProblemDefinition) -> tuple[str, ...]:
    """Every note on the problem, each a sentence or two."""
    barrier = problem.barrier
    monitoring = (
        [*_levels(problem), *_times(problem)] if barrier.present else _without_level(problem)
    )
    ineffective = (
        f"model.{key} has no effect, because {reason}."
        for key, reason in problem.model.ineffective_keys(problem.x0, barrier).items()
    )
    names = (*_unused(problem), *_model_names(problem))
    return (*monitoring, *_rebate(problem), *_lookback(problem), *ineffective, *names)

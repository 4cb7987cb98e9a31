"""Changes to a problem under which causes that give the same number come apart.

Each keeps the problem's fields and the kind of its payoff, because a user's code reads them.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.models import CEV, GBM, Diffusion
from barrierlab.problem.payoffs import StrikePayoff, Touch
from barrierlab.problem.terms import stays_positive
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.common.inputs import takes_steps
from barrierlab.studies.diagnosis.causes import EXIT_TIME, Simulation
from barrierlab.studies.diagnosis.predictions import Hypothesis, is_costly, misses_hits
from barrierlab.text import counted, listed

_FAR = 7  # standard deviations of the free path, which hardly one path in 10^11 reaches
_MORE = 4  # times the steps: missed hits then halve, and a miscounted step quarters
_SAME = 2e-3  # relative: telling predictions this near apart would take millions of paths
_GAP = 6  # standard errors between two predictions, at which no result fits both
_MOST_COSTLY_CANDIDATES = 3


class Experiment(NamedTuple):
    change: str  # in words that follow "with"
    run: Simulation


def _moved(problem: Problem, deviations: float) -> float:
    """A round level, about so many standard deviations above the start."""
    shift = deviations * abs(problem.typical_noise) * math.sqrt(problem.horizon)
    if stays_positive(problem.model, problem.x0, problem.horizon):
        return float(f"{problem.x0 * math.exp(max(min(shift / problem.x0, 9), -9)):.3g}")
    return round(problem.x0 + shift, 1 - math.floor(math.log10(abs(shift) or 1)))


def _barrier_away(run: Simulation) -> Experiment:
    """A knock-out's barrier is out of reach. A knock-in's is passed at once."""
    problem, levels = run.problem, {}
    sides = list(filter(problem.barrier.absorbs, SIDES))
    for place, side in enumerate(sides):
        outward = 1 if side == "upper" else -1
        if problem.barrier.knock == "in":
            outward = -outward if len(sides) == 1 else 1 + place
        levels[side] = _moved(problem, _FAR * outward)
    words = listed(f"the {side} barrier at {level:g}" for side, level in levels.items())
    return Experiment(words, run.changed({f"barrier.{k}": level for k, level in levels.items()}))


def _deep_in_the_money(away: Experiment) -> Experiment:
    """Its payoff is nearly linear, and so shows the drift alone."""
    problem = away.run.problem
    assert isinstance(problem.payoff, StrikePayoff)
    strike = _moved(problem, -2 * problem.payoff.side)
    words = listed([*filter(None, [away.change]), f"the strike at {strike:g}"])
    return Experiment(words, away.run.changed({"payoff.strike": strike}))


def _no_interest(run: Simulation) -> Experiment:
    """A stock's drift falls with the rate, because code may take both from one variable."""
    model = run.problem.model
    if isinstance(model, GBM | CEV) and not run.problem.uses_time("rate"):
        drift = round(model.mu - run.problem.rate, 12)
        changes: dict[str, object] = {"rate": 0, "model.mu": drift}
        return Experiment(f"a rate of 0 and a drift of {drift:g}", run.changed(changes))
    return Experiment("a rate of 0", run.changed({"rate": 0}))


def with_steps(run: Simulation, steps: int) -> Experiment:
    if takes_steps(run.problem):
        steps = count_steps(run.problem, steps)
    return Experiment(counted(steps, "step"), replace(run, steps=steps))


def experiments_on(run: Simulation) -> Iterator[Experiment]:
    """Those that the problem allows, with the steps of `run` unless they are what changes."""
    problem, steps = run.problem, run.steps or 1
    if run.quantity != EXIT_TIME and isinstance(problem.model, Diffusion):
        with suppress(ProblemError):
            away = Experiment("", run)
            if problem.has_barrier and not isinstance(problem.payoff, Touch):
                yield (away := _barrier_away(run))
            if isinstance(problem.payoff, StrikePayoff):
                yield _deep_in_the_money(away)
    if run.quantity != EXIT_TIME and problem.rate:
        with suppress(ProblemError):
            yield _no_interest(run)
    with suppress(ProblemError):
        yield with_steps(run, _MORE * steps)
    with suppress(ProblemError):
        horizon = problem.horizon / _MORE
        yield Experiment(f"a horizon of {horizon:g}", run.changed({"horizon": horizon}))


def second_run(
    run: Simulation, candidates: Sequence[tuple[str, Hypothesis]], steps_known: bool
) -> dict[str, Any]:
    """The experiment that separates most pairs of the candidates, and then the nearest pair most.

    The first candidate is correct code, and pairs with it come before all others. The result has
    the `change`, each cause's prediction, the `std_error` that the run needs, and the causes
    whose prediction is for `bridged` code.
    """
    if is_costly(run.problem):
        candidates = candidates[: _MOST_COSTLY_CANDIDATES + 1]
    steps = counted(run.steps or 0, "step")
    options = [*experiments_on(run), Experiment("more paths" if steps_known else steps, run)]
    best: tuple[tuple[float, ...], dict[str, Any]] = ((-1,), {})
    for change, changed in options:
        found = {cause: hypothesis.predict(changed) for cause, hypothesis in candidates}
        values = {k: one.value for k, one in found.items() if one and math.isfinite(one.value)}
        if candidates[0][0] not in values or not (scale := abs(values[candidates[0][0]])):
            continue
        gaps = {pair: abs(values[pair[0]] - values[pair[1]]) for pair in combinations(values, 2)}
        gaps = {pair: gap for pair, gap in gaps.items() if gap > _SAME * scale}
        from_correct = [gap for pair, gap in gaps.items() if pair[0] == candidates[0][0]]
        score = (len(from_correct), len(gaps), min(gaps.values(), default=0) / scale)
        if score > best[0]:
            if not steps_known and "step" not in change:
                change = f"{change}, in {steps}"
            error = min(gaps.values(), default=_GAP * _SAME * scale) / _GAP
            between = misses_hits(changed.problem) and "barrier" not in change
            bridged = [cause for cause, way in candidates if between and way.tests_between_points]
            about = {"change": change, "predictions": values, "std_error": error}
            best = score, about | {"bridged": bridged}
    return best[1]

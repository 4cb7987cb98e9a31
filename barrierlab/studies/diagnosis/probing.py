"""Running a user's own function on several problems, to find the mistakes that explain them all."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.methods.own import ARGUMENTS, payoffs_and_work
from barrierlab.runner import estimate
from barrierlab.stepping.callbacks import as_values, call, name_of, require_arguments
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies.diagnosis.causes import EXIT_TIME, Mistake, Simulation, mistakes_on
from barrierlab.studies.diagnosis.experiments import Experiment, experiments_on, with_steps
from barrierlab.studies.diagnosis.findings import LEVEL, Test, schemes_of
from barrierlab.studies.diagnosis.predictions import (
    LIMIT,
    Hypothesis,
    Prediction,
    hypotheses,
    is_costly,
)
from barrierlab.studies.diagnosis.result import UserResult, of_payoffs
from barrierlab.work import checkpoint

Code = Callable[..., Any] | Scheme
_BATCH = 25_000  # paths a call, since a user's code may hold every step of every path
_FEW_STEPS = 8  # at which one step more or less is an eighth of the horizon, and runs are quick
_MOST_RUNS = 8  # among which the chance of rejecting correct code is shared


@dataclass(frozen=True)
class Observation:
    """What the code gave in one experiment."""

    change: str
    run: Simulation
    test: Test
    allowance: float  # for a kind of step that no hypothesis has, such as Milstein's

    def prediction(self, hypothesis: Hypothesis) -> Prediction | None:
        found = hypothesis.predict(self.run)
        if not found or math.isnan(found.value):
            return None
        return Prediction(found.value, math.hypot(found.error, self.allowance))

    def allows(self, hypothesis: Hypothesis) -> bool:
        """An experiment whose outcome cannot be predicted rules nothing out."""
        return not (found := self.prediction(hypothesis)) or self.test.fits(found)


def result_of(code: Code, run: Simulation, paths: int, seed: int) -> UserResult:
    """The code may return fewer payoffs than paths, since that is one of the mistakes."""
    if isinstance(code, Scheme):
        if run.quantity == EXIT_TIME:
            raise ProblemError("A Scheme gives no exit times: pass a function that returns them.")
        found = estimate(run.problem, code, paths, seed, steps=run.steps)
        return UserResult(found.value, found.std_error, paths)
    require_arguments(code, ARGUMENTS)
    rng, batches = np.random.default_rng(seed), []
    what = f"one {'exit time' if run.quantity == EXIT_TIME else 'discounted payoff'} for each path"
    for done in range(0, paths, _BATCH):
        checkpoint()
        size = min(_BATCH, paths - done)
        result, _ = payoffs_and_work(code, call(code, (run.problem, rng, size, run.steps)))
        batches.append(as_values(name_of(code), result, (size,), what, or_fewer=True))
    payoffs = np.concatenate(batches)
    if payoffs.size < 2 or not np.isfinite(payoffs).all():
        fault = "NaN or infinity" if payoffs.size > 1 else "almost nothing"
        raise ProblemError(f"{name_of(code)} returned {fault}: return {what}, as a finite number.")
    return of_payoffs(payoffs)


def _observation(experiment: Experiment, result: UserResult) -> Observation:
    """Other kinds of step are allowed a bias about as large as that of Euler's."""
    euler, limit = (Hypothesis(one).predict(experiment.run) for one in ("euler-bridge", LIMIT))
    allowance = abs(euler.value - limit.value) / 2 if euler and limit else 0.0
    one_path = max(abs(result.value), abs(limit.value) if limit else 0) / (result.paths or 1)
    test = Test(result, result.std_error or 3 * one_path, 1 - (1 - LEVEL) / _MOST_RUNS)
    return Observation(*experiment, test, allowance if math.isfinite(allowance) else 0.0)


def observe(
    code: Code, run: Simulation, first: UserResult, paths: int, seed: int
) -> list[Observation]:
    """The experiments that the code can run, and last the problem as it was given."""
    coarse = with_steps(run, _FEW_STEPS if run.steps != _FEW_STEPS else 2 * _FEW_STEPS)
    results: dict[Experiment, UserResult] = {}
    with suppress(ProblemError):
        if (found := result_of(code, coarse.run, paths, seed)) != first:
            results[coarse] = found
    start = coarse.run if results else run  # the code may have steps of its own
    for change, changed in experiments_on(start):
        with suppress(ProblemError):
            found = result_of(code, changed, paths, seed)
            if results.get(coarse, first) != found or "step" not in change:
                same_steps = start is run or "step" in change
                words = change if same_steps else f"{change}, in {coarse.change}"
                results[Experiment(words, changed)] = found
    results[Experiment("the problem as given", run)] = first
    return [_observation(*pair) for pair in results.items()]


def _surviving(
    groups: Iterable[Sequence[Mistake]], schemes: Sequence[str], seen: Sequence[Observation]
) -> list[Hypothesis]:
    ways = (way for group in groups for way in hypotheses(group, seen[-1].run, schemes))
    return [
        way
        for way in ways
        if all(one.allows(way) for one in seen)
        and sum(one.prediction(way) is not None for one in seen) > len(seen) / 2
    ]


def _with_one_mistake_at_most(seen: Sequence[Observation], bridge: bool | None) -> list[Hypothesis]:
    run = seen[-1].run
    grid, bridged = schemes_of(run, bridge)
    found = _surviving([[]], grid + bridged + ["euler-shift"] * bool(bridged), seen)
    schemes = [*grid[:1], *bridged[-1:]] if is_costly(run.problem) else grid + bridged
    singles = ([mistake] for mistake in mistakes_on(run.problem, run.quantity))
    return found + _surviving(singles, schemes, seen)


def _with_two_mistakes(seen: Sequence[Observation], bridge: bool | None) -> list[Hypothesis]:
    run = seen[-1].run
    grid, bridged = schemes_of(run, bridge)
    schemes = [*grid[: 1 if is_costly(run.problem) else None], *bridged[-1:]]
    pairs = combinations(mistakes_on(run.problem, run.quantity), 2)
    # An experiment without the barrier is the quickest to predict, so it goes first.
    order = sorted(seen, key=lambda one: "barrier" not in one.change)
    return _surviving((pair for pair in pairs if pair[0].part != pair[1].part), schemes, order)


def explanations(
    seen: Sequence[Observation], bridge: bool | None
) -> tuple[Sequence[Observation], list[Hypothesis]]:
    """The simplest hypotheses that fit every run, best first, and the runs as they were judged.

    The allowance for another kind of step is made only if nothing fits without it.
    """
    strict = [replace(one, allowance=0.0) for one in seen]
    for search, runs in product((_with_one_mistake_at_most, _with_two_mistakes), (strict, seen)):
        if found := search(runs, bridge):
            return runs, sorted(found, key=partial(misfit, seen=runs))
    return seen, []


def misfit(hypothesis: Hypothesis, seen: Sequence[Observation]) -> float:
    """The sum of the squared distances of the runs from its predictions, in standard errors."""
    found = ((one, one.prediction(hypothesis)) for one in seen)
    return sum(one.test.z(mean) ** 2 for one, mean in found if mean)

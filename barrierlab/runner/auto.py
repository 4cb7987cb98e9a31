"""The method "auto": the unbiased one with the least variance for its work.

Each contender makes a short pilot run on fixed random numbers, and its work is counted, not timed.
So the choice depends on the problem alone, and a seed repeats on any machine.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import METHODS, plan_for
from barrierlab.methods.contract import Plan, Result, Sampler, batch_within, pilot_generator
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup
from barrierlab.runner.diagnostics import HANDFUL, qualified
from barrierlab.runner.meter import Meter
from barrierlab.work import listening

AUTO = "auto"
# From the least bias to the most. The Poisson kernel's is that of a floor near zero.
LEAST_BIASED = ("poisson-qmc", "mlmc-bridge", "euler-bridge", "mlmc", "euler", "standard")
_PILOT_EFFORT = 2**21  # Euler steps: a few hundredths of a second
_MOST_PILOT_PATHS = 2**12  # nets of 128 points, which show what Sobol points are worth
_DOUBT = 20  # a variance that carries a warning may be this many times too small
_CHANCE = 4  # standard errors by which two sound runs may differ
_PILOT_STREAM = 7  # apart from those on which the plans were tuned


@dataclass(frozen=True)
class Pick:
    method: str
    note: str
    warnings: tuple[str, ...] = ()

    def told_in(self, result: Result) -> Result:
        notes, warnings = (self.note, *result.notes), self.warnings + result.warnings
        return replace(result, notes=notes, warnings=warnings)


@dataclass(frozen=True)
class _Candidate:
    method: str
    uses_solver: bool
    result: Result
    effort: float
    has_wild_weights: bool  # so few carry their variance that the pilot cannot vouch for their mean

    def inefficiency(self, witness: "_Candidate | None" = None) -> float:
        """A run with a warning may have missed what matters: a sound `witness` shows how much."""
        variance = self.result.std_error**2
        if self.result.warnings:
            variance *= _DOUBT
        if self.result.warnings and witness:
            gap = abs(self.result.value - witness.result.value)
            variance += max(gap - _CHANCE * witness.result.std_error, 0) ** 2
        return variance * self.effort


@dataclass(frozen=True)
class _PilotRun:
    """Executes a plan in one batch, on this thread."""

    rng: np.random.Generator

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally:
        with listening(Meter(paths, cost).spend):
            return Tally.of(sampler(self.rng, paths))

    def expect(self, work: float) -> None:
        """Nobody is told of a pilot's progress."""


def method_name(name: object) -> str:
    """A method's proper name, or "auto"."""
    found: str = lookup("method", name, {known: known for known in (AUTO, *METHODS)})
    return found


def options_for(method: str, options: Mapping[str, object]) -> dict[str, Any]:
    """Those of the options that this method takes."""
    given = Options.given(options)
    if method == AUTO:
        return {key: value for key, value in given.items() if key != "control"}
    return {key: value for key, value in given.items() if key in METHODS[method].options}


def _trial(problem: Problem, method: str, plan: Plan) -> _Candidate:
    paths = min(batch_within(_PILOT_EFFORT, plan.effort), _MOST_PILOT_PATHS)
    result = qualified(problem, plan, plan.run(paths, _PilotRun(pilot_generator(_PILOT_STREAM))))
    effort = max(result.tally.work, paths) * plan.price
    wild = (
        "effective_sample_size" in result.diagnostics
        and plan.effective_size(result.tally) < HANDFUL
    )
    return _Candidate(method, plan.uses_solver, result, effort, wild and bool(result.warnings))


def _trials(problem: Problem, options: Mapping[str, object], contenders: bool) -> list[_Candidate]:
    trials = []
    for name, method in METHODS.items():
        if method.order is None and method.contends == contenders:
            with suppress(NotApplicable):
                if (plan := plan_for(problem, name, options_for(name, options))).unbiased:
                    trials.append(_trial(problem, name, plan))
    return trials


def _least_biased(problem: Problem, options: Mapping[str, object]) -> Pick:
    refusals = {}
    for method in LEAST_BIASED:
        try:
            plan = plan_for(problem, method, options_for(method, options))
            if method == LEAST_BIASED[0] and _trial(problem, method, plan).result.warnings:
                continue  # its weights can be so wild that a scheme's bias is the lesser fault
        except NotApplicable as refusal:
            refusals[method] = refusal
            continue
        warning = (
            f"No unbiased method serves this problem, so auto took {method}, whose interval does "
            "not show its bias. Compare it with `reference`."
        )
        return Pick(method, f"auto chose {method} as the least biased.", (warning,))
    raise NotApplicable(f"No method serves this problem. For Euler: {refusals['euler']}")


@lru_cache(maxsize=128)
def _pick(problem: Problem, items: tuple[tuple[str, object], ...]) -> Pick:
    options = dict(items)
    trials = _trials(problem, options, True) or _trials(problem, options, False)
    if not trials:
        return _least_biased(problem, options)
    sound = [trial for trial in trials if not trial.result.warnings]
    witness = min(sound, key=lambda trial: trial.result.std_error, default=None)
    if witness:
        trials = [trial for trial in trials if not trial.has_wild_weights]
    # A run that leans on the solver is not the method's own, so it ranks last.
    best = min(trials, key=lambda trial: (trial.uses_solver, trial.inefficiency(witness))).method
    return Pick(best, f"auto chose {best}, which had the least variance for its work.")


def pick(problem: Problem, options: Mapping[str, object]) -> Pick:
    """Each option goes to the methods that take it."""
    given = Options.given(options)
    checked = Options.from_table(given)
    if checked.control:
        raise ProblemError(
            "auto takes no control, which would bring the solver's value into the estimate: "
            "remove it, or name a method."
        )
    return _pick(require_problem(problem), tuple((key, getattr(checked, key)) for key in given))


def resolved(problem: Problem, name: object, options: Mapping[str, object]) -> str:
    """The method that this name stands for here."""
    found = method_name(name)
    return pick(problem, options_for(AUTO, options)).method if found == AUTO else found


def forget_picks() -> None:
    _pick.cache_clear()

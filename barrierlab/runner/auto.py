"""The method "auto": an unbiased method with a small product of variance and work.

That product is the usual measure of inefficiency (Glynn and Whitt, 1992). Each candidate makes one
short pilot run, so the ranking is an estimate, and a rare event can mislead it. A variant that is
usually beaten is tried only if no other serves, and a method that uses the solver ranks last. If no
unbiased method serves, it takes the first of `LEAST_BIASED` that does, and warns.

Two rules spare pilot runs that would take longer than most runs. After a time change, where exact
simulation is slow to set up, `poisson-qmc` is taken if it serves. And if every candidate's paths
are costly, the choice is `exact-mode`, which is made for long horizons, or else the cheapest.

The pilots use fixed random numbers, and their work is counted, not timed. So the choice depends on
the problem and the options, and not on the seed or on the machine's speed.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.methods import METHODS, MethodLike, find_method, plan_for
from barrierlab.methods.contract import (
    COSTLY_PATH,
    Method,
    Plan,
    Result,
    Sampler,
    batch_within,
    pilot_generator,
)
from barrierlab.methods.options import Options
from barrierlab.methods.registry import renamed
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup
from barrierlab.problem.models import Diffusion
from barrierlab.runner.diagnostics import FEW_EVENTS, diagnosed
from barrierlab.runner.meter import Meter
from barrierlab.runner.result import Estimate
from barrierlab.stepping.scheme import Scheme
from barrierlab.transform import needs_no_time_change
from barrierlab.work import listening

AUTO = "auto"
MethodKey = str | Method  # `str` of either is the name in a table
# From the least bias to the most. The Poisson estimator's comes from a floor on the path near zero.
LEAST_BIASED = ("poisson-qmc", "mlmc-bridge", "euler-bridge", "mlmc", "euler", "standard")
_WEIGHTED, _LONG = "poisson-qmc", "exact-mode"
_FOR_A_TIME_CHANGE = "which is preferred where a barrier or a coefficient changes with time"
_PILOT_EFFORT = 2**21  # in Euler steps: a few hundredths of a second
_MOST_PILOT_PATHS = 2**12  # Sobol nets of 128 points, which are enough to show their gain
_WARNING_PENALTY = 20  # a variance that carries a warning may be this many times too small
_NOISE_ERRORS = 4  # standard errors by which two unbiased runs may differ
_PILOT_STREAM = 7  # a random stream apart from those on which the plans were tuned


@dataclass(frozen=True)
class AutoChoice:
    """The method that "auto" chose, and what the user is told about the choice."""

    method: str
    note: str
    warnings: tuple[str, ...] = ()

    def annotate(self, run: Estimate) -> Estimate:
        """The run, with the note and the warnings ahead of its own."""
        notes, warnings = run.diagnostics["notes"], run.diagnostics["warnings"]
        told = {"notes": [self.note, *notes], "warnings": [*self.warnings, *warnings]}
        return replace(run, diagnostics=run.diagnostics | told)


@dataclass(frozen=True)
class _Candidate:
    """A method's pilot run. `effort` is its work in Euler steps."""

    method: str
    uses_solver: bool
    result: Result
    effort: float
    has_degenerate_weights: bool  # the effective sample size is too small to trust the pilot

    def inefficiency(self, benchmark: "_Candidate | None" = None) -> float:
        """Variance × effort, with a penalty if the pilot run gave a warning.

        Such a run may have missed a rare event. So its variance is inflated, and its squared
        distance beyond noise from `benchmark`, the most precise run without a warning, is added.
        """
        variance = self.result.std_error**2
        if self.result.warnings:
            variance *= _WARNING_PENALTY
        if self.result.warnings and benchmark:
            gap = abs(self.result.value - benchmark.result.value)
            variance += max(gap - _NOISE_ERRORS * benchmark.result.std_error, 0) ** 2
        return variance * self.effort


@dataclass(frozen=True)
class _PilotRun:
    """Executes a plan in one batch, on this thread."""

    rng: np.random.Generator

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally:
        with listening(Meter(paths, cost).spend):
            return Tally.of(sampler(self.rng, paths))

    def expect(self, work: float) -> None:
        """A pilot run reports no progress."""


def method_key(method: object) -> MethodKey:
    """The canonical name of a registered method or "auto", or the entry of a user's own."""
    if isinstance(method, Method | Scheme) or callable(method):
        return find_method(method)
    found: str = lookup("method", method, {known: known for known in (AUTO, *METHODS)})
    return found


def method_keys(methods: object) -> list[MethodKey]:
    """The key of one method or of each of several, with names that differ if the methods do."""
    if isinstance(methods, str | Scheme) or callable(methods):
        methods = [methods]
    if not isinstance(methods, Iterable):
        raise ProblemError(
            f"methods must be a list of names, such as ['euler', 'exact-rb'], not {quote(methods)}."
        )
    keys: list[MethodKey] = []
    for key in map(method_key, methods):
        own = isinstance(key, Method) and key not in keys
        keys.append(renamed(find_method(key), map(str, keys)) if own else key)
    return keys


def options_for(method: MethodLike, options: Mapping[str, object]) -> dict[str, Any]:
    """Those of the options that this method takes."""
    given = Options.given(options)
    if method == AUTO:
        return {key: value for key, value in given.items() if key != "control"}
    return {key: value for key, value in given.items() if key in find_method(method).options}


def _pilot(problem: Problem, method: str, plan: Plan) -> _Candidate:
    """One short run of a candidate, on the pilots' own random numbers."""
    paths = min(batch_within(_PILOT_EFFORT, plan.effort), _MOST_PILOT_PATHS)
    result = diagnosed(problem, plan, plan.run(paths, _PilotRun(pilot_generator(_PILOT_STREAM))))
    effort = max(result.tally.work, paths) * plan.price
    suspect = "effective_sample_size" in result.diagnostics and bool(result.warnings)
    degenerate = suspect and plan.effective_size(result.tally) < FEW_EVENTS
    return _Candidate(method, plan.uses_solver, result, effort, degenerate)


def _unbiased(problem: Problem, options: Mapping[str, object], contenders: bool) -> dict[str, Plan]:
    """The plans of the unbiased methods that apply: the usual contenders, or else the others."""
    plans = {}
    for name, method in METHODS.items():
        if method.order is None and method.contends == contenders:
            with suppress(NotApplicable):
                if (plan := plan_for(problem, name, options_for(name, options))).unbiased:
                    plans[name] = plan
    return plans


def _pilots(problem: Problem, plans: Mapping[str, Plan]) -> list[_Candidate]:
    """The pilot runs of those plans that do not refuse as they run."""
    pilots = []
    for name, plan in plans.items():
        with suppress(NotApplicable):
            pilots.append(_pilot(problem, name, plan))
    return pilots


def _least_biased(problem: Problem, options: Mapping[str, object]) -> AutoChoice:
    """The choice for a problem that no unbiased method serves."""
    refusals: dict[str, NotApplicable] = {}
    for method in LEAST_BIASED:
        try:
            plan = plan_for(problem, method, options_for(method, options))
            if method == LEAST_BIASED[0] and _pilot(problem, method, plan).result.warnings:
                continue  # heavy-tailed weights are a worse fault than a scheme's bias
        except NotApplicable as refusal:
            refusals[method] = refusal
            continue
        if plan.bounds_bias:
            return AutoChoice(method, f"No method is unbiased here, so auto chose {method}.")
        warning = (
            "No unbiased method serves this problem, so auto took a biased one, whose interval "
            "does not show its bias. Compare it with `reference`."
        )
        return AutoChoice(method, f"auto chose {method} as the least biased.", (warning,))
    reason = f"No method serves this problem. For Euler: {refusals['euler'].reason}"
    raise refusals["euler"].replace(reason=reason)


@lru_cache(maxsize=128)
def _pick(problem: Problem, items: tuple[tuple[str, object], ...]) -> AutoChoice:
    """The choice for a problem and validated options, which are pairs so as to be hashable."""
    options = dict(items)
    if isinstance(problem.model, Diffusion) and not needs_no_time_change(problem):
        with suppress(NotApplicable):
            if plan_for(problem, _WEIGHTED, options_for(_WEIGHTED, options)).unbiased:
                return AutoChoice(_WEIGHTED, f"auto chose {_WEIGHTED}, {_FOR_A_TIME_CHANGE}.")
    plans = _unbiased(problem, options, True)
    if list(plans) == ["exact-rb"]:  # it has no weights to vouch for, and has had a pilot run
        return AutoChoice("exact-rb", "auto chose exact-rb, the one unbiased contender here.")
    dates = len(problem.date_times or ())
    if plans and all(plan.cost - dates > COSTLY_PATH for plan in plans.values()):
        best = _LONG if _LONG in plans else min(plans, key=lambda name: plans[name].effort)
        return AutoChoice(best, f"auto chose {best} with no pilot runs, as each path is costly.")
    pilots = _pilots(problem, plans) or _pilots(problem, _unbiased(problem, options, False))
    if not pilots:
        return _least_biased(problem, options)
    unwarned = [pilot for pilot in pilots if not pilot.result.warnings]
    benchmark = min(unwarned, key=lambda pilot: pilot.result.std_error, default=None)
    if benchmark:
        pilots = [pilot for pilot in pilots if not pilot.has_degenerate_weights]
    # A run that uses the solver is no independent estimate, so it ranks last.
    best = min(pilots, key=lambda pilot: (pilot.uses_solver, pilot.inefficiency(benchmark))).method
    return AutoChoice(best, f"auto chose {best}, which had the least variance for its work.")


def pick(problem: Problem, options: Mapping[str, object]) -> AutoChoice:
    """Choose the method for "auto". Each option is passed to the candidates that take it."""
    given = Options.given(options)
    checked = Options.from_table(given)
    if checked.control:
        raise ProblemError(
            "auto takes no control, which would bring the solver's value into the estimate: "
            "remove it, or name a method."
        )
    return _pick(require_problem(problem), tuple((key, getattr(checked, key)) for key in given))


def resolved(problem: Problem, name: object, options: Mapping[str, object]) -> MethodKey:
    """The key of a method, with "auto" replaced by its choice for this problem."""
    found = method_key(name)
    return pick(problem, options_for(AUTO, options)).method if found == AUTO else found


def forget_picks() -> None:
    """Clear the cache of choices, so that the pilot runs can be timed."""
    _pick.cache_clear()

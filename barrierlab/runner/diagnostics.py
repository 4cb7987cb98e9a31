"""Diagnostics for a sample whose standard error may be too small, as when an event is rare.

The checks are independent. Each that fails gives a warning, and may give a larger standard error
and fewer degrees of freedom. The result takes every warning, the largest standard error and the
fewest degrees of freedom.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from barrierlab.analysis.effective_range import hitting_bounds
from barrierlab.arrays import ROUNDING
from barrierlab.errors import ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import Plan, Result, pilot_generator
from barrierlab.methods.parity import InOutParity
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.problem.payoffs import Digital, StrikePayoff, Survival, Touch
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.steps import EulerRule
from barrierlab.stepping.system import SystemStepper

FEW_EVENTS = 10  # a count below this is too small for the normal approximation
FEW_PATHS = 30  # the textbook's least for a mean to be near normal
_MANY_PATHS = 100  # in a smaller sample a small count is no sign of a rare event
_LAST_DIGIT = 2e-15  # no sum of doubles is better than this
_REMEDY = "Raise paths, or try a method that steers its paths to those that pay."


@dataclass(frozen=True)
class _Finding:
    """What a failed check reports."""

    warning: str
    std_error: float = 0.0  # the least that allows for it
    freedom: float = math.inf


@dataclass(frozen=True)
class _CheckedRun:
    """A finished run, as the checks read it."""

    problem: Problem
    plan: Plan
    result: Result

    @property
    def count(self) -> int:
        """The number of paths."""
        return self.result.tally.paths.count

    @property
    def paying(self) -> int:
        """The number with a nonzero payoff."""
        return int(self.result.tally.counts["paying"])

    @property
    def is_constant(self) -> bool:
        """Whether every path gave the same value."""
        tally = self.result.tally
        rounding = ROUNDING * abs(tally.paths.mean)
        return not self.result.std_error or self.plan.spread(tally) <= rounding

    @property
    def rarely_pays(self) -> bool:
        """Whether some paths paid, but hardly any."""
        return not self.is_constant and self.paying < FEW_EVENTS < self.count / 2


def _has_certain_payoff(problem: Problem) -> bool:
    """Whether the contract pays the same on every path, by its terms alone."""
    payoff, knocks_in = problem.payoff, settlement.needs_path_after_hit(problem)
    if not isinstance(problem.model, Diffusion):
        return False
    if not problem.has_barrier:
        return knocks_in or isinstance(payoff, Survival | Touch)
    if settlement.largest_hit_payment(problem):
        return False
    if problem.meets_at is not None and not knocks_in:
        return True
    pays_no_cash = isinstance(payoff, Survival | Digital | Touch) and not payoff.cash
    return pays_no_cash or _cannot_end_in_the_money(problem)


def _cannot_end_in_the_money(problem: Problem) -> bool:
    """Whether the strike lies where no surviving path can end."""
    payoff = problem.payoff
    if not isinstance(payoff, StrikePayoff) or settlement.needs_path_after_hit(problem):
        return False
    if problem.date_times and problem.date_times[-1] < problem.horizon:
        return False
    lower, upper = map(float, problem.levels_at(problem.horizon))
    return payoff.strike >= upper if payoff.side > 0 else payoff.strike <= lower


def _typical_system_payoff(problem: Problem) -> float:
    """The mean payoff, or its underlying's spread, after one Euler step to the horizon."""
    form, rng, horizon = problem.vector, pilot_generator(), problem.horizon
    x = form.start(rng.standard_normal((len(form.random), FEW_PATHS)))
    normals = rng.standard_normal((form.model.noise_count, FEW_PATHS))
    step = replace(next(Grid.of(problem, 1).each_step()), dt=horizon)
    with suppress(ProblemError), np.errstate(all="ignore"):
        end = SystemStepper(form, EulerRule()).advance(step, x, form.truncated(x), normals)[0]
        end = np.asarray(form.truncated(end))
        spread = np.std(form.underlying.of_state(end, np.float64(horizon)))
        return float(max(np.abs(form.paid(end)).mean(), spread)) or 1.0
    return 1.0


def typical_payment(problem: Problem) -> float:
    """The order of magnitude of one discounted payment, for sizing an outcome that was not seen."""
    model, payoff, x0 = problem.model, problem.payoff, problem.x0
    if isinstance(payoff, Touch):
        size = settlement.largest_hit_payment(problem)
    elif isinstance(payoff, Survival | Digital):
        size = abs(payoff.cash)
    elif isinstance(model, Diffusion):
        size = problem.typical_noise * math.sqrt(problem.horizon)
        try:
            size += float(np.abs(payoff(*np.full((3, 1), x0)))[0])
        except ProblemError:  # a typed payoff need not be defined at the start
            size += 1.0
    elif problem.is_system:
        size = _typical_system_payoff(problem)
    else:
        size = float(getattr(model, "other_x0", x0))
    return max(size * problem.discount, settlement.largest_hit_payment(problem))


def _hit_probability_bound(problem: Problem) -> float:
    """An upper bound on P(hit by the horizon). If it is tiny, seeing no hit is no surprise."""
    model, x0 = problem.model, problem.x0
    if not isinstance(model, Diffusion) or problem.time_dependent:
        return 1.0
    levels = [level for level in problem.levels if math.isfinite(level) and level != x0]
    toward = partial(hitting_bounds, model.drift, model.diffusion, x0)
    return sum(toward(level, problem.horizon).chance for level in levels) or 1.0


def _no_spread(run: _CheckedRun) -> _Finding | None:
    """A constant sample shows only that other outcomes are rare: allow for one typical payment."""
    if not run.is_constant:
        return None
    seen = "Every path gave the same value" if run.paying else "No path paid anything"
    if run.plan.noiseless:
        warning = (
            f"{seen}, because the scheme has no noise here. It has its bias all the same, which "
            "no interval shows. Raise steps."
        )
    else:
        warning = (
            f"{seen}, so the sample shows no error, yet rarer outcomes than 1 in {run.count:,} "
            f"may exist. The interval allows for a few. {_REMEDY}"
        )
    return _Finding(warning, typical_payment(run.problem) / run.count, freedom=2)


def _few_payments(run: _CheckedRun) -> _Finding | None:
    """Warn if hardly any path paid."""
    if not run.rarely_pays:
        return None
    return _Finding(
        f"Only {run.paying} of {run.count:,} paths paid anything, so the estimate and its "
        f"interval are rough. {_REMEDY}"
    )


def _few_hits_or_survivors(run: _CheckedRun) -> _Finding | None:
    """If hits or survivors are few, allow for one more such path where that would matter."""
    problem, counts = run.problem, run.result.tally.counts
    if run.is_constant or run.rarely_pays or run.count < _MANY_PATHS:
        return None
    if not problem.has_barrier or problem.hit_at_start:
        return None
    if counts.get("survivors", FEW_EVENTS) < FEW_EVENTS:
        chance = 1 / run.count
    elif counts.get("hits", FEW_EVENTS) < FEW_EVENTS:
        chance = min(1 / run.count, _hit_probability_bound(problem))
    else:
        return None
    one_more, error = typical_payment(problem) * chance, run.result.std_error
    if one_more <= error / 2:
        return None
    warning = (
        "Hardly any path hit the barrier, or hardly any survived, and the estimate turns on those "
        f"few. The interval allows for some more. {_REMEDY}"
    )
    return _Finding(warning, math.hypot(error, one_more), freedom=4)


def _small_effective_size(run: _CheckedRun) -> _Finding | None:
    """Warn if a few paths carry the variance, by the sample's kurtosis."""
    if run.is_constant or run.rarely_pays or run.result.warnings:  # it has been warned of already
        return None
    if run.count <= _MANY_PATHS or run.plan.effective_size(run.result.tally) >= FEW_EVENTS:
        return None
    return _Finding(
        "A handful of paths carry nearly all the variance (rare events or heavy-tailed weights), "
        "so the interval may be too narrow. Raise paths."
    )


def _few_paths(run: _CheckedRun) -> _Finding | None:
    """Warn if the sample is too small for the central limit theorem."""
    if run.count >= FEW_PATHS:
        return None
    return _Finding(f"{run.count} paths are too few for a trustworthy interval. Raise paths.")


_CHECKS = (_no_spread, _few_payments, _few_hits_or_survivors, _small_effective_size, _few_paths)


def diagnosed(problem: Problem, plan: Plan, result: Result) -> Result:
    """The result with any warning that it needs, and a standard error that is not falsely small."""
    if isinstance(plan, InOutParity):  # its paths are the knock-out's
        problem = plan.knock_out
    run = _CheckedRun(problem, plan, result)
    is_certain = plan.certain or _has_certain_payoff(problem)
    findings = [] if is_certain else [finding for check in _CHECKS if (finding := check(run))]
    error = max([result.std_error, *(finding.std_error for finding in findings)])
    return replace(
        result,
        std_error=max(error, _LAST_DIGIT * abs(result.value)) if error else 0.0,
        freedom=min([result.freedom, *(finding.freedom for finding in findings)]),
        warnings=result.warnings + tuple(finding.warning for finding in findings),
    )

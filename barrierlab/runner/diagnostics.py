"""When a standard error cannot be taken at its word.

Each check looks for one kind of doubt, whatever the others find, and says how large a standard
error would allow for it. The result takes the largest of those, and every warning that says
something new.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import Plan, Result
from barrierlab.methods.parity import InOutParity
from barrierlab.problem import Problem
from barrierlab.problem.domain.effective_range import hitting_bounds
from barrierlab.problem.models import Diffusion
from barrierlab.problem.payoffs import Digital, StrikePayoff, Survival, Touch

HANDFUL = 10  # fewer events than this have no normal law
FEW_PATHS = 30  # the textbook's least for a mean to be near normal
_MANY_PATHS = 100  # in a smaller sample a handful is no sign of a rare event
_ROUNDING = 1e-14  # a relative spread this small is that of arithmetic, not of chance
_LAST_DIGIT = 2e-15  # no sum of doubles is better than this
_REMEDY = "Raise paths, or try poisson-qmc or survival."


@dataclass(frozen=True)
class _Doubt:
    warning: str
    std_error: float = 0.0  # the least that would be honest
    freedom: float = math.inf


@dataclass(frozen=True)
class _CheckedRun:
    problem: Problem
    plan: Plan
    result: Result

    @property
    def count(self) -> int:
        return self.result.tally.paths.count

    @property
    def paying(self) -> int:
        return int(self.result.tally.counts["paying"])

    @property
    def is_flat(self) -> bool:
        """Whether every path gave the same value."""
        return not self.result.std_error or self.plan.spread(self.result.tally) <= _ROUNDING * abs(
            self.result.tally.paths.mean
        )

    @property
    def is_thin(self) -> bool:
        """Whether some paths paid, but hardly any."""
        return not self.is_flat and self.paying < HANDFUL < self.count / 2


def _is_constant(problem: Problem) -> bool:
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
    if isinstance(payoff, Survival | Digital | Touch):
        return not payoff.cash or _is_out_of_reach(problem)
    return _is_out_of_reach(problem)


def _is_out_of_reach(problem: Problem) -> bool:
    """Whether the strike lies where no surviving path can end."""
    payoff = problem.payoff
    if not isinstance(payoff, StrikePayoff) or settlement.needs_path_after_hit(problem):
        return False
    if problem.date_times and problem.date_times[-1] < problem.horizon:
        return False
    lower, upper = map(float, problem.levels_at(problem.horizon))
    return payoff.strike >= upper if payoff.side > 0 else payoff.strike <= lower


def typical_payment(problem: Problem) -> float:
    model, payoff, x0 = problem.model, problem.payoff, problem.x0
    if isinstance(payoff, Survival | Digital | Touch):
        size = abs(payoff.cash)
    elif isinstance(model, Diffusion):
        size = float(problem.pieces[0].diffusion(0.0, np.float64(x0))) * math.sqrt(problem.horizon)
        try:
            size += float(np.abs(payoff(*np.full((3, 1), x0)))[0])
        except ProblemError:  # a typed payoff need not be defined at the start
            size += 1.0
    else:
        size = float(getattr(model, "other_x0", x0))
    return max(size * problem.discount, settlement.largest_hit_payment(problem))


def _most_chance_of_a_hit(problem: Problem) -> float:
    """A barrier may be out of reach altogether, and then it is no surprise to see no hit."""
    model, x0 = problem.model, problem.x0
    if not isinstance(model, Diffusion) or problem.time_dependent:
        return 1.0
    levels = [level for level in problem.levels if math.isfinite(level) and level != x0]
    reaches = (
        hitting_bounds(model.drift, model.diffusion, x0, level, problem.horizon) for level in levels
    )
    return sum(reach.chance for reach in reaches) or 1.0


def _no_spread(run: _CheckedRun) -> _Doubt | None:
    """Such a sample says only that other outcomes are rare: allow for one typical payment."""
    if not run.is_flat:
        return None
    seen = "Every path gave the same value" if run.paying else "No path paid anything"
    if run.plan.noiseless:
        warning = (
            f"{seen}, because the scheme has no noise here. It has its bias all the same, which "
            "no interval shows. Raise steps, or use exact-rb."
        )
    else:
        warning = (
            f"{seen}, so the sample shows no error, yet rarer outcomes than 1 in {run.count:,} "
            f"may exist. The interval allows for a few. {_REMEDY}"
        )
    return _Doubt(warning, typical_payment(run.problem) / run.count, freedom=2)


def _few_payments(run: _CheckedRun) -> _Doubt | None:
    if not run.is_thin:
        return None
    return _Doubt(
        f"Only {run.paying} of {run.count:,} paths paid anything, so the estimate and its "
        f"interval are rough. {_REMEDY}"
    )


def _few_hits_or_survivors(run: _CheckedRun) -> _Doubt | None:
    """Allow for one more path of the rare kind, if that would matter."""
    problem, counts = run.problem, run.result.tally.counts
    if run.is_flat or run.is_thin or run.count < _MANY_PATHS:
        return None
    if not problem.has_barrier or problem.hit_at_start:
        return None
    if counts.get("survivors", HANDFUL) < HANDFUL:
        chance = 1 / run.count
    elif counts.get("hits", HANDFUL) < HANDFUL:
        chance = min(1 / run.count, _most_chance_of_a_hit(problem))
    else:
        return None
    one_more, error = typical_payment(problem) * chance, run.result.std_error
    if one_more <= error / 2:
        return None
    warning = (
        "Hardly any path hit the barrier, or hardly any survived, and the estimate turns on those "
        f"few. The interval allows for some more. {_REMEDY}"
    )
    return _Doubt(warning, math.hypot(error, one_more), freedom=4)


def _small_effective_size(run: _CheckedRun) -> _Doubt | None:
    said = run.is_flat or run.is_thin or run.result.warnings
    if said or run.count <= _MANY_PATHS or run.plan.effective_size(run.result.tally) >= HANDFUL:
        return None
    return _Doubt(
        "A handful of paths carry nearly all the variance (rare events or heavy-tailed weights), "
        "so the interval may be too narrow. Raise paths."
    )


def _few_paths(run: _CheckedRun) -> _Doubt | None:
    if run.count >= FEW_PATHS:
        return None
    return _Doubt(f"{run.count} paths are too few for a trustworthy interval. Raise paths.")


_CHECKS: tuple[Callable[[_CheckedRun], _Doubt | None], ...] = (
    _no_spread,
    _few_payments,
    _few_hits_or_survivors,
    _small_effective_size,
    _few_paths,
)


def qualified(problem: Problem, plan: Plan, result: Result) -> Result:
    """The result with any warning that it needs, and a standard error that is not falsely small."""
    if isinstance(plan, InOutParity):  # its paths are the knock-out's
        problem = plan.knock_out
    run, is_certain = _CheckedRun(problem, plan, result), plan.certain or _is_constant(problem)
    doubts = [] if is_certain else [doubt for check in _CHECKS if (doubt := check(run))]
    error = max([result.std_error, *(doubt.std_error for doubt in doubts)])
    return replace(
        result,
        std_error=max(error, _LAST_DIGIT * abs(result.value)) if error else 0.0,
        freedom=min([result.freedom, *(doubt.freedom for doubt in doubts)]),
        warnings=result.warnings + tuple(doubt.warning for doubt in doubts),
    )

"""When a standard error cannot be taken at its word.

A sample in which nothing happened says only that the event is rare. It gets the standard error that
one typical payment would have made, and a warning, in place of 0 ± 0.
"""

import math
from dataclasses import replace

import numpy as np

from barrierlab.errors import ProblemError
from barrierlab.methods.contract import Plan, Result
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.problem.payoffs import Digital, Struck, Survival
from barrierlab.problem.reach import march

_HANDFUL = 10


def _is_constant(problem: Problem) -> bool:
    """Whether the contract pays the same on every path, by its terms alone."""
    payoff, barrier, (lower, upper) = problem.payoff, problem.barrier, problem.levels
    if not isinstance(problem.model, Diffusion):
        return False
    if not problem.has_barrier:
        return barrier.knock == "in" or isinstance(payoff, Survival)
    if barrier.rebate:
        return False
    if isinstance(payoff, Survival | Digital) and not payoff.cash:
        return True
    beyond = isinstance(payoff, Struck) and (
        payoff.strike >= upper if payoff.side > 0 else payoff.strike <= lower
    )
    return beyond and barrier.knock == "out"


def _typical_payment(problem: Problem) -> float:
    model, payoff, x0 = problem.model, problem.payoff, problem.x0
    if isinstance(payoff, Survival | Digital):
        size = abs(payoff.cash)
    elif isinstance(model, Diffusion):
        size = abs(float(model.diffusion(np.float64(x0)))) * math.sqrt(problem.horizon)
        try:
            size += float(np.abs(payoff(*np.full((3, 1), x0)))[0])
        except ProblemError:  # a typed payoff need not be defined at the start
            size += 1.0
    else:
        size = float(getattr(model, "other_x0", x0))
    return max(size * problem.discount, abs(problem.barrier.rebate))


def _unseen(problem: Problem, result: Result) -> float:
    """What one more hit or survivor would change, if the sample has almost none of that kind."""
    counts, chance = result.tally.counts, 1 / result.tally.paths.count
    if not problem.has_barrier or problem.hit_at_start or 2 * _HANDFUL * chance > 1 / 5:
        return 0.0
    if counts.get("survivors", _HANDFUL) >= _HANDFUL:
        if counts.get("hits", _HANDFUL) >= _HANDFUL:
            return 0.0
        if isinstance(problem.model, Diffusion):  # a barrier may be out of reach altogether
            model, x0, horizon = problem.model, problem.x0, problem.horizon
            near = (level for level in problem.levels if math.isfinite(level))
            chance = min(
                chance,
                sum(
                    march(model.drift, model.diffusion, x0, level, horizon).chance
                    for level in near
                    if level != x0
                )
                or 1,
            )
    return _typical_payment(problem) * chance


def qualified(problem: Problem, plan: Plan, result: Result) -> Result:
    """The result with any warning that it needs, and a standard error that is not falsely small."""
    moments, paying = result.tally.paths, int(result.tally.counts["paying"])
    count, error, freedom, warning = moments.count, result.std_error, result.freedom, None
    if plan.certain or _is_constant(problem):
        pass
    elif math.sqrt(moments.variance) <= 1e-14 * abs(moments.mean) or not error:
        error, freedom = max(error, _typical_payment(problem) / count), 2
        seen = "No path paid anything" if not paying else "Every path gave the same value"
        warning = (
            f"{seen}, so the sample shows no error, yet rarer outcomes than 1 in {count:,} may "
            "exist. The interval allows for a few. Raise paths, or try poisson-qmc or survival."
        )
    elif paying < _HANDFUL < count / 2:
        warning = (
            f"Only {paying} of {count:,} paths paid anything, so the estimate and its interval "
            "are rough. Raise paths, or try poisson-qmc or survival."
        )
    elif (unseen := _unseen(problem, result)) > error / 2:
        error, freedom = math.hypot(error, unseen), min(freedom, 4)
        warning = (
            "Hardly any path hit the barrier, or hardly any survived, and the estimate turns on "
            "those few. The interval allows for some more. Raise paths, or try poisson-qmc "
            "or survival."
        )
    elif plan.carriers(result.tally) < _HANDFUL < count / 10 and not result.warnings:
        warning = (
            "A handful of paths carry nearly all the variance (rare events or heavy-tailed "
            "weights), so the interval may be too narrow. Raise paths."
        )
    elif count < 30:
        warning = f"{count} paths are too few for a trustworthy interval. Raise paths."
    if error:  # no sum of doubles is better than this
        error = max(error, 2e-15 * abs(result.value))
    warnings = result.warnings + ((warning,) if warning else ())
    return replace(result, std_error=error, freedom=freedom, warnings=warnings)

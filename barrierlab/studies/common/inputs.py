"""Validation and defaults for the arguments that the public studies share."""

import itertools

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import MethodLike, plan_for
from barrierlab.methods.needs import TERMS, needs_of
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.models import Diffusion
from barrierlab.runner.auto import MethodKey, method_keys, resolved

_nudges = itertools.count(1)


def serves(problem: Problem, method: MethodLike, **options: object) -> bool:
    """Whether the method can be set up for the problem, with these options."""
    try:
        plan_for(problem, method, options)
    except NotApplicable:
        return False
    return True


def usual_methods(problem: Problem) -> list[str]:
    """The default methods: a plain scheme, its barrier correction and an unbiased method.

    A system has no unbiased method, and gets multilevel Monte Carlo in its place.
    """
    if problem.is_system and problem.has_barrier and not problem.date_times:
        return ["euler", "euler-bridge", "mlmc-bridge"]
    if problem.is_system:
        return [
            "euler",
            *["survival"] * (problem.has_barrier and serves(problem, "survival")),
            "mlmc",
        ]
    if not isinstance(problem.model, Diffusion):
        return ["standard", "survival-binomial"] + ["survival"] * serves(problem, "survival")
    exact = next(
        (name for name in ("exact-rb", "poisson-qmc", "poisson-steps") if serves(problem, name)),
        "exact-rb",
    )
    corrected = "euler-bridge"
    if problem.date_times:
        corrected = "lamperti" if TERMS & set(needs_of(problem)) else "survival"
    return ["euler", corrected, exact]


def takes_steps(problem: Problem) -> bool:
    """False for the models whose usual methods set their own time steps."""
    return isinstance(problem.model, Diffusion) or problem.is_system


def usual_steps(problem: Problem, steps: int) -> int | None:
    return steps if takes_steps(problem) else None


def first_number(problem: Problem) -> str:
    """The key that is varied by default: the first start, unless that is random."""
    return problem.start_key if problem.start_key in problem.numbers() else "horizon"


def require_one_variable(problem: Problem) -> None:
    """Refuse a system, on behalf of a study of exact simulation."""
    if problem.is_system and len(problem.variables) > 1:
        raise NotApplicable(
            "Exact simulation needs one variable: it rescales the path until its noise has size 1 "
            "and its drift is the slope of a potential, which most systems do not allow.",
            alternatives=(),
        )
    if problem.is_system:
        raise NotApplicable(
            "Exact simulation needs one variable with noise and a fixed start, a barrier on that "
            "variable itself, and payments for a hit that do not read it.",
            alternatives=(),
        )


def chosen_methods(problem: Problem, methods: object, least: int = 1) -> list[MethodKey]:
    """Resolve one method, several or None to at least `least` distinct ones; "auto" is chosen."""
    require_problem(problem)
    keys = method_keys(usual_methods(problem) if methods is None else methods)
    if len(found := list(dict.fromkeys(resolved(problem, key, {}) for key in keys))) < least:
        raise ProblemError("methods is empty: name at least one, such as 'exact-rb'.")
    return found


def require_barrier(problem: Problem, subject: str = "This") -> None:
    """Refuse a problem with no barrier, or one that is hit at time zero."""
    if not problem.has_barrier or problem.hit_at_start:
        raise NotApplicable(
            f"{subject} needs a barrier that the start is clear of: set one in the sidebar."
        )


def uncached(problem: Problem) -> Problem:
    """The problem with its start moved in the last digits, so that timing it meets no cache."""
    start = problem.number(key := first_number(problem))
    nudge = 1e-14 * next(_nudges) * (abs(start) or 1) * (not problem.hit_at_start)
    return problem.changed(key, start + nudge)

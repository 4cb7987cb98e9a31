"""Validation and defaults for the arguments that the public studies share."""

import itertools

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import plan_for
from barrierlab.methods.needs import TERMS, needs_of
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.models import Diffusion
from barrierlab.runner.auto import MethodKey, method_keys, resolved

_nudges = itertools.count(1)


def serves(problem: Problem, method: str, **options: object) -> bool:
    """Whether the method can be set up for the problem, with these options."""
    try:
        plan_for(problem, method, options)
    except NotApplicable:
        return False
    return True


def usual_methods(problem: Problem) -> list[str]:
    """The default methods: a plain scheme, its barrier correction and an unbiased method."""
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


def usual_steps(problem: Problem, steps: int) -> int | None:
    """`steps`, or None for a model with several variables, which sets its own time steps."""
    return steps if isinstance(problem.model, Diffusion) else None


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
    nudge = 1e-14 * next(_nudges) * (abs(problem.x0) or 1) * (not problem.hit_at_start)
    return problem.changed("x0", problem.x0 + nudge)

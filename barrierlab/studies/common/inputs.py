"""Validation and defaults for the arguments that the public studies share."""

import secrets
from collections.abc import Iterable

from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.methods import plan_for
from barrierlab.methods.registry import require_problem
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.runner.auto import resolved
from barrierlab.runner.batches import SEED

_FRESH_SEED_BITS = 32  # as many as a link holds


def serves(problem: Problem, method: str) -> bool:
    try:
        plan_for(problem, method)
    except NotApplicable:
        return False
    return True


def usual_methods(problem: Problem) -> list[str]:
    """The default methods: a plain scheme, its barrier correction and an unbiased method."""
    if not isinstance(problem.model, Diffusion):
        return ["standard", "survival-binomial"] + ["survival"] * serves(problem, "survival")
    exact = next(
        (name for name in ("exact-rb", "poisson-qmc") if serves(problem, name)), "exact-rb"
    )
    return ["euler", "survival" if problem.date_times else "euler-bridge", exact]


def usual_steps(problem: Problem, steps: int) -> int | None:
    """`steps`, or None for a model with several variables, which sets its own time steps."""
    return steps if isinstance(problem.model, Diffusion) else None


def method_names(problem: Problem, methods: Iterable[str] | None, least: int = 1) -> list[str]:
    """Resolve one name, several or None to at least `least` distinct names; "auto" is chosen."""
    if methods is None:
        return usual_methods(require_problem(problem))
    require_problem(problem)
    if not isinstance(methods, Iterable):
        raise ProblemError(
            f"methods must be a list of names, such as ['euler', 'exact-rb'], not {quote(methods)}."
        )
    asked = [methods] if isinstance(methods, str) else methods
    if len(names := list(dict.fromkeys(resolved(problem, name, {}) for name in asked))) < least:
        raise ProblemError("methods is empty: name at least one, such as 'exact-rb'.")
    return names


def read_seed(seed: object) -> int:
    return secrets.randbits(_FRESH_SEED_BITS) if seed is None else int(SEED.read("seed", seed))


def require_barrier(problem: Problem) -> None:
    if not problem.has_barrier or problem.hit_at_start:
        raise NotApplicable(
            "This needs a barrier that the start is clear of: set one in the sidebar."
        )

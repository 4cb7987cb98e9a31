"""What the public studies are given: checked, and with a sound choice where it is left out."""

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
    """Euler, its repair and an unbiased method, as far as they serve the problem."""
    if not isinstance(problem.model, Diffusion):
        return ["standard", "survival-binomial"] + ["survival"] * serves(problem, "survival")
    exact = next(
        (name for name in ("exact-rb", "poisson-qmc") if serves(problem, name)), "exact-rb"
    )
    return ["euler", "survival" if problem.date_times else "euler-bridge", exact]


def usual_steps(problem: Problem, steps: int) -> int | None:
    """The models with several variables have exact steps of their own."""
    return steps if isinstance(problem.model, Diffusion) else None


def method_names(problem: Problem, methods: Iterable[str] | None, least: int = 1) -> list[str]:
    """One name, several, or by default the usual ones."""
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

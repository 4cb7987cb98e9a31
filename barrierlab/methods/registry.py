"""The table of methods, and the cached construction of their plans.

To add a method, define a `Method` and list it in its family's `METHODS`.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import exact, poisson, survival
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.control import ControlVariate
from barrierlab.methods.exact.planning import plan_sampler
from barrierlab.methods.needs import Need, needs_of
from barrierlab.methods.options import Options
from barrierlab.methods.schemes import euler, exp_step, mlmc
from barrierlab.methods.settlement import needs_path_after_hit, value_of_a_hit_at_the_start
from barrierlab.methods.tally import Sample
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup
from barrierlab.problem.narrow import naming_features, notes_on_steps
from barrierlab.transform.build import forget_intervals

_FAMILIES = (euler, exact, poisson, exp_step, survival, mlmc)
METHODS: dict[str, Method] = {one.name: one for family in _FAMILIES for one in family.METHODS}
_SUGGESTED = ("exact-rb", "euler-bridge", "euler", "standard", "survival")  # in a refusal


class _KnockedOut(Plan):
    """A start on or past the barrier is a hit at time zero, whatever the method."""

    certain = True
    notes = (
        "The start is on or past the barrier: a hit at time zero, so only what a hit earns is "
        "paid.",
    )

    def __init__(self, problem: Problem) -> None:
        self.value = value_of_a_hit_at_the_start(problem)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return Sample(np.full(size, self.value), 0)


def find_method(name: object) -> Method:
    method: Method = lookup("method", name, METHODS)
    return method


def plan_for(problem: Problem, name: str, options: Mapping[str, object] | None = None) -> Plan:
    """Set the method up for the problem, pilot runs included, or raise `NotApplicable`.

    Plans are cached, so a second call with the same arguments costs nothing.
    """
    method, given = find_method(name), Options.given(options or {})
    if unused := [key for key in given if key not in method.options]:
        kind = NotApplicable if unused == ["control"] else ProblemError
        raise kind(
            f"{method.name} has no option '{unused[0]}': it takes {', '.join(method.options)}."
        )
    found = _plan(require_problem(problem), method.name, Options.from_table(given))
    if isinstance(found, str):
        raise NotApplicable(found)
    return found


def require_served(method: Method, problem: Problem) -> None:
    """Raise `NotApplicable`, naming other methods, if the problem has a need that is unmet."""
    needs = needs_of(problem)
    unmet: list[Need] = [need for need in needs if need not in method.serves]
    if unmet:
        reason = method.reasons.get(unmet[0], f"It does not serve {unmet[0].value}.")
        others = [name for name in _SUGGESTED if METHODS[name].serves.issuperset(needs)]
        way = f"Use {' or '.join(others[:2])}." if others else "No method serves this combination."
        raise NotApplicable(f"{reason} {way}")


@lru_cache(maxsize=128)
def _plan(problem: Problem, name: str, options: Options) -> Plan | str:
    """The plan, or the reason for refusing, which is cached too: it can take a pilot run."""
    if problem.hit_at_start and not needs_path_after_hit(problem):
        return _KnockedOut(problem)
    try:
        live = problem.without_barrier() if problem.hit_at_start else problem
        require_served(METHODS[name], live)
        with naming_features(live):
            plan = METHODS[name].plan(live, options)
        plan = ControlVariate(live, plan) if options.control else plan
    except NotApplicable as refusal:
        return str(refusal)
    if not plan.unbiased and "steps" in METHODS[name].options:
        plan.notes += notes_on_steps(live, options.steps)
    if problem.hit_at_start:
        plan.notes += ("The start is on or past the barrier, so it is knocked in at time zero.",)
    return plan


def applicability(problem: Problem) -> dict[str, str | None]:
    """Say which methods can estimate a problem, and why the others cannot.

    Each method is set up with its default options, which may take a short pilot run.

    Parameters
    ----------
    problem : Problem
        The problem to estimate.

    Returns
    -------
    dict of str to str or None
        For each method's name, None if it applies, or else the reason that it does not, with a
        way forward. `estimate` would raise `NotApplicable` with the same text.

    Raises
    ------
    ProblemError
        If `problem` is not a `Problem`.

    Examples
    --------
    >>> import barrierlab as bl
    >>> barrier = bl.Barrier(lower=-1, dates=4)
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=barrier
    ... )
    >>> reasons = bl.applicability(problem)
    >>> reasons["euler"] is None
    True
    >>> "dates" in reasons["exp-step"]
    True
    """
    found = {name: _plan(require_problem(problem), name, Options()) for name in METHODS}
    return {name: plan if isinstance(plan, str) else None for name, plan in found.items()}


def forget_plans() -> None:
    """Clear the caches, so that a benchmark pays for its pilot runs every time."""
    _plan.cache_clear()
    plan_sampler.cache_clear()
    forget_intervals()

"""The table of methods, the cached construction of their plans, and which of them serve a job.

To add a method, define a `Method` and list it in its family's `METHODS`.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import lru_cache
from itertools import chain, count

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError, advising
from barrierlab.methods import exact, poisson, survival
from barrierlab.methods.contract import Drawn, Method, Plan, UnweightedPlan, pilot_generator
from barrierlab.methods.control import ControlVariate
from barrierlab.methods.exact.planning import plan_sampler
from barrierlab.methods.needs import needs_of, place_of
from barrierlab.methods.options import Options
from barrierlab.methods.own import Payoffs, methods_in, own_method
from barrierlab.methods.schemes import euler, exp_step, mlmc
from barrierlab.methods.settlement import needs_path_after_hit, value_of_a_hit_at_the_start
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup, tidy
from barrierlab.problem.known import require_known
from barrierlab.stepping.narrow import naming_features, notes_on_steps
from barrierlab.stepping.scheme import Scheme
from barrierlab.transform.build import forget_intervals

_FAMILIES = (euler, exact, poisson, exp_step, survival, mlmc)
METHODS: dict[str, Method] = {one.name: one for family in _FAMILIES for one in family.METHODS}
MethodLike = str | Scheme | Payoffs | Method
LOADED_FILES: list[str] = []  # by `load_methods`; the dashboard's workers load the same
_BUILT_IN = (*METHODS, "auto")
# A refusal tries these before the rest of the table: they serve the most, and are quick to set up.
_TRIED_FIRST = (
    "exact-rb",
    "poisson-steps",
    "poisson-qmc",
    "survival",
    "euler-bridge",
    "euler",
    "mlmc-bridge",
)
_TRIAL_PATHS = 64  # enough for an unstable scheme to overflow
_MOST_TRIAL_STEPS = 2**12  # a path's work; with more, even a few paths would delay the refusal


class _KnockedOut(Plan):
    """A start on or past the barrier is a hit at time zero, whatever the method."""

    notes = (
        "The start is on or past the barrier: a hit at time zero, so only what a hit earns is "
        "paid.",
    )

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.certain = not (problem.amount_reads_state and problem.vector.random)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, state = self.problem, None
        if problem.amount_reads_state:
            state = problem.vector.start(rng.standard_normal((len(problem.vector.random), size)))
        return Sample(np.zeros(size) + value_of_a_hit_at_the_start(problem, state), 0)


def find_method(method: object) -> Method:
    """The entry for a name, a `Scheme` or a user's function."""
    if isinstance(method, Method):
        return method
    if isinstance(method, Scheme) or callable(method):
        return renamed(own_method(method), _BUILT_IN)
    found: Method = lookup("method", method, METHODS)
    return found


def renamed(method: Method, taken: Iterable[str]) -> Method:
    """The method, under a numbered name if its own is taken: results are told apart by name."""
    taken = {tidy(name) for name in taken}
    names = chain([method.name], (f"{method.name}-{number}" for number in count(2)))
    name = next(name for name in names if tidy(name) not in taken)
    return method if name == method.name else replace(method, name=name, title=name)


def load_methods(path: str) -> list[str]:
    """Add the methods of a Python file to the registry, and return their names.

    It runs that file, so its path must come from the command line and from nowhere else.
    """
    names = []
    for found in methods_in(path):
        method = renamed(found, [*METHODS, "auto"])
        METHODS[method.name] = method
        names.append(method.name)
    LOADED_FILES.append(os.path.abspath(path))
    return names


def plan_for(
    problem: Problem, name: MethodLike, options: Mapping[str, object] | None = None
) -> Plan:
    """Set the method up for the problem, pilot runs included, or raise `NotApplicable`.

    Plans are cached, so a second call with the same arguments costs nothing. The refusal names no
    alternatives, since they depend on the job: see `advising_on_estimate`.
    """
    method, given = find_method(name), Options.given(options or {})
    if unused := [key for key in given if key not in method.options]:
        kind = NotApplicable if unused == ["control"] else ProblemError
        raise kind(
            f"{method.name} has no option '{unused[0]}': it takes {', '.join(method.options)}."
        )
    if "scheme" in given:
        given["scheme"] = _stepping_method(given["scheme"])
    found = _plan(require_problem(problem), method, Options.from_table(given))
    if isinstance(found, NotApplicable):
        raise found.replace()
    return found


def _stepping_method(scheme: object) -> Method:
    """The entry that the option `scheme` names."""
    if "extrapolate" not in (found := find_method(scheme)).options:
        names = ", ".join(name for name, one in METHODS.items() if "extrapolate" in one.options)
        raise ProblemError(f"scheme must be a Scheme, or one of {names}; {found} is neither.")
    return found


def require_served(method: Method, problem: Problem) -> None:
    """Raise `NotApplicable` if the problem has a need that the method does not declare."""
    require_known(problem)
    if need := next((need for need in needs_of(problem) if need not in method.serves), None):
        reason = method.reasons.get(need, f"It does not serve {need}.")
        raise NotApplicable(reason, need, place_of(need, problem))


@lru_cache(maxsize=128)
def _plan(problem: Problem, method: Method, options: Options) -> Plan | NotApplicable:
    """The plan, or the refusal, which is cached too: it can take a pilot run."""
    if method.is_own and not method.scheme:  # what it does with any problem is its own affair
        return method.plan(problem, options)
    try:
        require_known(problem)
        if problem.hit_at_start and not needs_path_after_hit(problem):
            return _KnockedOut(problem)
        live = problem.without_barrier() if problem.hit_at_start else problem
        require_served(options.scheme or method, live)
        with naming_features(live):
            plan = method.plan(live, options)
        plan = ControlVariate(live, plan) if options.control else plan
    except NotApplicable as refusal:
        return refusal.replace()
    if not plan.unbiased and "steps" in method.options:
        plan.notes += notes_on_steps(live, options.steps)
    if problem.hit_at_start:
        plan.notes += ("The start is on or past the barrier, so it is knocked in at time zero.",)
    return plan


def in_order_tried(refused: object) -> tuple[list[str], list[str]]:
    """The built-in methods but `refused`: those that can be unbiased, and the schemes."""
    names = [name for name in dict.fromkeys([*_TRIED_FIRST, *METHODS]) if name != str(refused)]
    names = [name for name in names if not METHODS[name].is_own]
    unbiased = [name for name in names if METHODS[name].order is None]
    return unbiased, [name for name in names if name not in unbiased]


def options_kept(name: str, options: Mapping[str, object]) -> dict[str, object]:
    """The options with which another method is tried: those that it takes, and any `control`."""
    kept = (*METHODS[name].options, "control")
    return {key: value for key, value in Options.given(options).items() if key in kept}


def advising_on_estimate(
    problem: Problem, refused: object, options: Mapping[str, object], unbiased: bool = False
) -> AbstractContextManager[None]:
    """`advising` for the job of estimating the value; with `unbiased`, to a tolerance."""

    def attempt(name: str) -> None:
        plan = plan_for(problem, name, options_kept(name, options))
        if unbiased and not (plan.unbiased or plan.bounds_bias):
            raise NotApplicable("It is biased here.")
        if plan.independent and plan.cost <= _MOST_TRIAL_STEPS:
            Tally.of(plan.sample(pilot_generator(), _TRIAL_PATHS))

    return advising(attempt, *in_order_tried(refused))


def advising_on_draws(
    problem: Problem, refused: object, quantity: Drawn, options: Mapping[str, object]
) -> AbstractContextManager[None]:
    """`advising` for the job of drawing a `quantity`, as `UnweightedPlan.drawing` takes it."""

    def attempt(name: str) -> None:
        plan = METHODS[name].draws and plan_for(problem, name, options_kept(name, options))
        if not isinstance(plan, UnweightedPlan):
            raise NotApplicable("It gives means, not draws.")
        draw = plan.drawing(quantity, _TRIAL_PATHS)
        if plan.cost <= _MOST_TRIAL_STEPS:
            draw(pilot_generator(), _TRIAL_PATHS)

    return advising(attempt, *in_order_tried(refused))


def refusal_of(problem: Problem, name: str) -> NotApplicable | None:
    """Why the method cannot be set up for the problem, with its alternatives; None if it can."""
    try:
        with advising_on_estimate(problem, name, {}):
            plan_for(problem, name)
    except NotApplicable as refusal:
        return refusal.replace()
    return None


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
        For each method's name, None if it applies, or else the reason that it does not, with
        methods that do. `estimate` would raise `NotApplicable` with the same text.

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
    refusals = {name: refusal_of(problem, name) for name in METHODS}
    return {name: str(refusal) if refusal else None for name, refusal in refusals.items()}


def forget_plans() -> None:
    """Clear the caches, so that a benchmark pays for its pilot runs every time."""
    _plan.cache_clear()
    plan_sampler.cache_clear()
    forget_intervals()

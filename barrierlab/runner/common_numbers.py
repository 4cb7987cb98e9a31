"""Common random numbers: which methods can run nearby problems on the same noise, and how.

A finite difference with bump h then has a variance that stays bounded as h falls if a path's value
is Lipschitz in the parameter, and grows like 1/h if it can jump (Glasserman, Monte Carlo Methods in
Financial Engineering, section 7.1).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from barrierlab.errors import NotApplicable, ProblemError, advising
from barrierlab.formulas.formula import SWITCHES, Formula
from barrierlab.formulas.tree import COMPARISONS
from barrierlab.methods import find_method, plan_for
from barrierlab.methods.contract import Plan, pilot_generator
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.forward.estimator import POISSON_STEPS, SmoothSampling
from barrierlab.methods.registry import in_order_tried, options_kept, require_served
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.methods.settlement import needs_path_after_hit
from barrierlab.methods.tally import Moments, Tally
from barrierlab.problem import Problem
from barrierlab.problem.known import require_known
from barrierlab.problem.models import Custom, Libor, TwoAsset
from barrierlab.problem.payoffs import CustomPayoff, Digital, StrikePayoff
from barrierlab.runner.auto import AUTO, MethodKey, method_key
from barrierlab.runner.differences import Differences

# The relative numerical error of a path's value, which does not cancel between nearby problems.
_ARITHMETIC, _TABLE_IN_X, _TABLE_IN_TIME = 1e-14, 1e-11, 1e-9


@dataclass(frozen=True)
class CommonNumbers:
    """A method set up for common random numbers, and the regularity of its paths' values.

    `plan` is for the problem itself, and `plan_for` makes the matching plan for a nearby one. With
    `jumps`, a path's value is discontinuous in the problem's numbers; with `kinks`, its slope is.
    `rough` marks the small jumps that a kink in the drift causes in a path's weight. `rounding` is
    the relative numerical error of a value.
    """

    name: str
    plan: Plan
    plan_for: Callable[[Problem], Plan]
    jumps: bool
    kinks: bool
    rounding: float = _ARITHMETIC
    rough: bool = False

    def is_smooth(self, order: int) -> bool:
        """Whether a difference of this order keeps a bounded variance as the bump shrinks."""
        return not (self.jumps or self.rough or (self.kinks and order == 2))


def _switches_on_the_path(formula: Formula, kinds: tuple[str, ...]) -> bool:
    """Whether the formula has an operation of these kinds whose argument does not involve t."""
    return any(node.kind in kinds and "t" not in node.leaves for node in formula.tree.walk())


def _payoff_jumps(problem: Problem) -> bool:
    if problem.is_system:
        return _switches_on_the_path(problem.vector.payoff, ("sign", *COMPARISONS))
    if isinstance(payoff := problem.payoff, CustomPayoff):
        return _switches_on_the_path(payoff.parsed, ("sign", *COMPARISONS))
    return isinstance(payoff, Digital)


def _payment_jumps(problem: Problem) -> bool:
    """Whether the amount paid for a hit between dates has a step in time."""
    amounts = ((problem.barrier, "rebate"), (problem.payoff, "cash"))
    return not problem.date_times and any(
        node.kind in ("sign", *COMPARISONS)
        for part, key in amounts
        if part.uses_time(key)
        for node in part.formula_of(key).tree.walk()
    )


def _barrier_has_noise(problem: Problem) -> bool:
    """Whether each branch of a system's monitored formula reads a variable that has noise."""
    form = problem.vector
    branches = (branch for side in form.branches.values() for branch in side)
    return all(any(form.model.noise[i] for i in branch.slopes) for branch in branches)


def _stepping(problem: Problem, name: MethodKey, options: Mapping[str, object]) -> CommonNumbers:
    """Set up a time-stepping method, with the same number of steps for every nearby problem."""
    if "common" not in find_method(name).options:
        raise NotApplicable(
            "It decides from the problem how many random numbers each path takes, so two problems "
            "cannot share their noise."
        )
    if options.get("control"):
        reason = "control would bring the solver's value into the estimate: remove it."
        raise NotApplicable(reason, alternatives=())
    plan = plan_for(problem, name, {**options, "common": True})
    steps = plan.describe(Tally(Moments(count=1))).get("steps")  # a default could differ nearby
    held = {**options, "common": True, "steps": options.get("steps", steps)}
    weighs = name == "survival" and not needs_path_after_hit(problem)
    if problem.is_system:  # there the bridge test weighs too, but neither can without noise
        weighs &= not problem.vector.monitored.tree.args  # a formula may switch successors
        weighs |= isinstance(plan, Timestepping) and plan.scheme.weighted
        weighs &= _barrier_has_noise(problem) and not problem.amount_reads_state
    jumps = not plan.certain and (_payoff_jumps(problem) or (problem.has_barrier and not weighs))
    kinks = isinstance(problem.payoff, StrikePayoff | CustomPayoff) or problem.payoff.uses_extremes
    nearby = partial(plan_for, name=name, options=held)
    # A system's paths need not be Lipschitz, as under a root, so it takes the larger bump.
    return CommonNumbers(
        str(name), plan, nearby, jumps, kinks, rough=problem.is_system and not jumps
    )


def _ends_at_start(problem: Problem) -> bool:
    """Whether the start is on or past a barrier, and nothing after that hit matters."""
    return problem.hit_at_start and not needs_path_after_hit(problem)


def _live(problem: Problem) -> Problem:
    """The problem to simulate: a knock-in that starts knocked in has no barrier left."""
    return problem.without_barrier() if problem.hit_at_start else problem


@lru_cache(maxsize=32)
def _smooth(problem: Problem) -> CommonNumbers:
    """Set up the unbiased smooth estimator. Nearby problems reuse its tuning."""
    try:
        if not isinstance(problem.model, TwoAsset):
            require_served(POISSON_STEPS, _live(problem))
        plan = SmoothSampling(_live(problem))
    except NotApplicable as refusal:
        reason = f"auto has no unbiased smooth estimator here. {refusal.reason}"
        raise refusal.replace(reason=reason) from None
    payoff, model = problem.payoff, problem.model
    rough = isinstance(model, Custom) and any(
        _switches_on_the_path(f, SWITCHES) for f in model.formulas
    )
    jumps = (payoff.uses_extremes and _payoff_jumps(problem)) or _payment_jumps(problem)
    unit = plan.transformed.unit
    rounding = (
        _TABLE_IN_TIME if unit.time_dependent else _TABLE_IN_X if unit.numerical else _ARITHMETIC
    )

    def nearby(other: Problem) -> Plan:
        if _ends_at_start(other):
            return plan_for(other, "survival")
        return SmoothSampling(_live(other), plan)

    return CommonNumbers(plan.name, plan, nearby, jumps, payoff.uses_extremes, rounding, rough)


def coupling_for(problem: Problem, method: object, options: Mapping[str, object]) -> CommonNumbers:
    """Set up the named method, or the best one for "auto", or raise `NotApplicable`."""
    name = method_key(method)
    unbiased, schemes = in_order_tried(name)

    def attempt(other: str) -> None:
        _tried(problem, other, {} if other == AUTO else options_kept(other, options))

    with advising(attempt, [AUTO] * (name != AUTO), [*schemes, *unbiased]):
        return _tried(problem, name, options)


def _tried(problem: Problem, name: MethodKey, options: Mapping[str, object]) -> CommonNumbers:
    """The coupling, once a path has shown that the model's transitions can share their noise."""
    common = _coupling(problem, name, options)
    if name in ("standard", "survival"):
        Differences((common.plan,), (1.0,), 1.0)(pilot_generator(), 1)
    return common


def _for_a_system(problem: Problem, options: Mapping[str, object]) -> CommonNumbers:
    """The scheme of weak order 1 whose paths' values jump least."""
    if not problem.date_times:
        return _stepping(problem, "euler-bridge", options)
    try:
        return _stepping(problem, "survival", options)
    except NotApplicable:
        return _stepping(problem, "euler", options)


def _coupling(problem: Problem, name: MethodKey, options: Mapping[str, object]) -> CommonNumbers:
    require_known(problem)
    given = Options.given(options)
    continuous = problem.has_barrier and not problem.date_times
    if name == AUTO and problem.is_system:
        return _for_a_system(problem, given)
    if name == "survival" and continuous and not (_ends_at_start(problem) or problem.is_system):
        # Its own steps are then redrawn until they survive. By inversion it is the smooth one.
        if given or not plan_for(problem, name).unbiased:
            raise NotApplicable(
                "survival redraws a step until it clears a continuous barrier, so two problems "
                "cannot share their noise."
            )
        return replace(_smooth(problem), name="survival")
    if name != "auto":
        return _stepping(problem, name, given)
    if given:
        raise ProblemError(
            f"auto has no option '{next(iter(given))}': remove it, or name a method."
        )
    if _ends_at_start(problem):
        return _stepping(problem, "survival", {})
    if isinstance(problem.model, Libor):
        conditions = problem.model.watch == "rate" or not problem.has_barrier
        return _stepping(problem, "survival" if conditions else "standard", {})
    return _smooth(problem)

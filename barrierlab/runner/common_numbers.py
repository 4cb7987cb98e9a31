"""Which methods can run nearby problems on the same noise, and how each is set up for that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.formulas.formula import SWITCHES, Formula
from barrierlab.formulas.tree import COMPARISONS
from barrierlab.methods import METHODS, plan_for
from barrierlab.methods.contract import Plan
from barrierlab.methods.options import Options
from barrierlab.methods.settlement import needs_path_after_hit
from barrierlab.methods.smooth import Smooth
from barrierlab.methods.tally import Moments, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import Custom, Libor
from barrierlab.problem.payoffs import CustomPayoff, Digital, StrikePayoff
from barrierlab.runner.auto import method_name

# The share of a value by which it may be off, and differently so for a nearby problem.
_ARITHMETIC, _TABLE_IN_X, _TABLE_IN_TIME = 1e-14, 1e-11, 1e-9


@dataclass(frozen=True)
class CommonNumbers:
    """`plan` is for the problem itself, and `plan_for` makes its like for a nearby one.

    With `jumps`, the least change in the problem can change a path's value altogether; with
    `kinks`, its slope. `rough` is for smaller jumps, that a kink in the drift gives a weight.
    """

    name: str
    plan: Plan
    plan_for: Callable[[Problem], Plan]
    jumps: bool
    kinks: bool
    rounding: float = _ARITHMETIC
    rough: bool = False

    def is_smooth(self, order: int) -> bool:
        return not (self.jumps or self.rough or (self.kinks and order == 2))


def _switches_on_the_path(formula: Formula, kinds: tuple[str, ...]) -> bool:
    return any(node.kind in kinds and "t" not in node.leaves for node in formula.tree.walk())


def _payoff_jumps(problem: Problem) -> bool:
    if isinstance(payoff := problem.payoff, CustomPayoff):
        return _switches_on_the_path(payoff.parsed, ("sign", *COMPARISONS))
    return isinstance(payoff, Digital)


def _stepping(problem: Problem, name: str, options: Mapping[str, object]) -> CommonNumbers:
    if "common" not in METHODS[name].options:
        able = [method.name for method in METHODS.values() if "common" in method.options]
        raise NotApplicable(
            f"{name} decides from the problem how many random numbers each path takes, so two "
            f"problems cannot share their noise. Use auto, or one of {', '.join(able)}."
        )
    if options.get("control"):
        raise NotApplicable("control would bring the solver's value into the estimate: remove it.")
    plan = plan_for(problem, name, {**options, "common": True})
    steps = plan.describe(Tally(Moments(count=1))).get("steps")  # a default could differ nearby
    held = {**options, "common": True, "steps": options.get("steps", steps)}
    weighs = name == "survival" and not needs_path_after_hit(problem)
    jumps = not plan.certain and (_payoff_jumps(problem) or (problem.has_barrier and not weighs))
    kinks = isinstance(problem.payoff, StrikePayoff | CustomPayoff) or problem.payoff.uses_extremes
    return CommonNumbers(name, plan, partial(plan_for, name=name, options=held), jumps, kinks)


def _is_over(problem: Problem) -> bool:
    return problem.hit_at_start and not needs_path_after_hit(problem)


def _live(problem: Problem) -> Problem:
    """A knock-in that starts knocked in has no barrier left."""
    return problem.without_barrier() if problem.hit_at_start else problem


@lru_cache(maxsize=32)
def _smooth(problem: Problem) -> CommonNumbers:
    try:
        plan = Smooth(_live(problem))
    except NotApplicable as refusal:  # its own remedy is for a value, not for a derivative
        reason = str(refusal).rpartition(". ")[0] or str(refusal)
        other = "euler" if problem.date_times else "euler-bridge"
        raise NotApplicable(
            f"auto has no unbiased smooth estimator here. {reason}. Use {other}."
        ) from None
    payoff, model = problem.payoff, problem.model
    rough = isinstance(model, Custom) and any(
        _switches_on_the_path(f, SWITCHES) for f in model.formulas
    )
    jumps = payoff.uses_extremes and _payoff_jumps(problem)
    unit = plan.course.route.transformed.unit
    rounding = (
        _TABLE_IN_TIME if unit.time_dependent else _TABLE_IN_X if unit.numerical else _ARITHMETIC
    )

    def nearby(other: Problem) -> Plan:
        return plan_for(other, "survival") if _is_over(other) else Smooth(_live(other), plan)

    return CommonNumbers(plan.name, plan, nearby, jumps, payoff.uses_extremes, rounding, rough)


def sharing(problem: Problem, method: object, options: Mapping[str, object]) -> CommonNumbers:
    name = method_name(method)
    given = Options.given(options)
    if (
        name == "survival"
        and problem.has_barrier
        and not problem.date_times
        and not _is_over(problem)
    ):
        # Its own steps are then redrawn until they survive. By inversion it is the smooth one.
        if given or not plan_for(problem, name).unbiased:
            raise NotApplicable(
                "survival redraws a step until it clears a continuous barrier, so two problems "
                "cannot share their noise. Use auto, which draws it by inversion."
            )
        return replace(_smooth(problem), name=name)
    if name != "auto":
        return _stepping(problem, name, given)
    if given:
        raise ProblemError(
            f"auto has no option '{next(iter(given))}': remove it, or name a method."
        )
    if _is_over(problem):
        return _stepping(problem, "survival", {})
    if isinstance(problem.model, Libor):
        conditions = problem.model.watch == "rate" or not problem.has_barrier
        return _stepping(problem, "survival" if conditions else "standard", {})
    return _smooth(problem)

"""The exact estimator's own plan for a problem, from which the pictures record their traces."""

from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.choice import AT_ZERO
from barrierlab.methods.exact.planning import SamplerPlan, plan_sampler
from barrierlab.methods.options import Options
from barrierlab.methods.registry import METHODS, require_served
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Survival
from barrierlab.studies.common.names import speaking_of
from barrierlab.transform import needs_no_time_change

_MOST_POINTS = 1500  # on one path: more would merge on a screen


def knocked_out(problem: Problem) -> Problem:
    """The same paths up to their first hit, with no regard to what they pay."""
    terms = ("lower", "upper", "dates", "watch_from", "watch_to", "reflect")
    tables = problem.to_dict() | {"payoff": {"name": Survival.name}}
    tables["barrier"] = {key: value for key, value in tables["barrier"].items() if key in terms}
    return Problem.from_dict(tables)


def exact_plan(problem: Problem, **options: object) -> SamplerPlan:
    """The plan of the method `exact`, with these options, if it moves by rejection alone."""
    if problem.hit_at_start and problem.stops_at_hit:
        raise NotApplicable(
            "The start is on or past the barrier, so no path is simulated: move x0."
        )
    live = problem.without_barrier() if problem.hit_at_start else problem
    if not needs_no_time_change(live) and live.has_barrier and not live.date_times:
        live = knocked_out(live)  # a time change is tabulated only between the barriers
    live = knocked_out(live) if live.hit_value_varies else live
    with speaking_of("exact"):
        if live.has_wall:
            require_served(METHODS["exact"], live)
        plan = plan_sampler(live, Options.from_table(options), False, None)
        if plan.sampler.zero:
            raise NotApplicable(AT_ZERO)
    return plan


def drawable_plan(problem: Problem) -> SamplerPlan:
    """`exact_plan`, unless a whole path has too many points to draw."""
    plan = exact_plan(problem)
    if plan.cost - len(problem.date_times or ()) > _MOST_POINTS:
        raise NotApplicable(
            f"A path needs about {plan.cost:,.0f} points, too many to draw. The Rejection page "
            "shows its first segment."
        )
    return plan

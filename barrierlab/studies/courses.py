"""The route that the exact estimators would take through a problem, for the pictures to follow."""

from dataclasses import dataclass
from functools import lru_cache

from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.choice import choose
from barrierlab.methods.exact.planning import plan_sampler
from barrierlab.methods.exact.sampler import ExactSampler
from barrierlab.methods.options import Options
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Survival
from barrierlab.studies.common.names import speaking_of
from barrierlab.transform import TimeInterval, needs_no_time_change, transform_homogeneous

_MOST_POINTS = 1500  # a path


@dataclass(frozen=True)
class Course:
    """If `held`, the drift is held constant past a barrier, so a path counts only up to its hit."""

    route: ExactSampler
    name: str
    cost: float
    held: bool

    @property
    def start(self) -> float:
        return self.route.transformed.start

    @property
    def interval(self) -> TimeInterval:
        """The first."""
        return self.route.transformed.intervals[0]

    @property
    def algorithm(self) -> Algorithm:
        """Of the first leg."""
        return self.route.algorithms[0]


def knocked_out(problem: Problem) -> Problem:
    """The same paths up to their first hit, with no regard to what they pay."""
    terms = ("lower", "upper", "dates", "watch_from", "watch_to")
    tables = problem.to_dict() | {"payoff": {"name": Survival.name}}
    tables["barrier"] = {key: value for key, value in tables["barrier"].items() if key in terms}
    return Problem.from_dict(tables)


@lru_cache(maxsize=16)
def course_of(problem: Problem, **options: object) -> Course:
    if problem.hit_at_start and problem.stops_at_hit:
        raise NotApplicable(
            "The start is on or past the barrier, so no path is simulated: move x0."
        )
    live = problem.without_barrier() if problem.hit_at_start else problem
    with speaking_of("exact"):
        if needs_no_time_change(live):
            choice = choose(live, Options.from_table(options))
            transformed = transform_homogeneous(live, choice.algorithm.unit)
            route = ExactSampler(transformed, (choice.algorithm,))
            return Course(route, choice.name, choice.cost, choice.truncated)
        held = live.has_barrier and not live.date_times
        planned = plan_sampler(
            knocked_out(live) if held else live, Options.from_table(options), False
        )
        return Course(planned.route, planned.name, planned.cost, held)


def drawable(problem: Problem) -> Course:
    course = course_of(problem)
    if course.cost - len(problem.date_times or ()) > _MOST_POINTS:
        raise NotApplicable(
            f"A path needs about {course.cost:,.0f} points, too many to draw: shorten horizon."
        )
    return course

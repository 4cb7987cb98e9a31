"""Exact Monte Carlo for killed diffusions (Casella and Roberts, 2008).

Given an exact skeleton, the path between its points is a Brownian (or Bessel) bridge, whose chance
of crossing a barrier is known. `exact` draws those crossings; `exact-rb` multiplies the chances,
which has the same mean and never more variance.
"""

from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import COSTLY_PATH, Method, UnweightedPlan, batch_within
from barrierlab.methods.exact.planning import plan_sampler
from barrierlab.methods.exact.sampler import ExactBatch, Wanted
from barrierlab.methods.needs import CONTRACTS, TERMS, TIME_CHANGED_EXTREMES, Need, needs_of
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.transform import needs_no_time_change

_BATCH_POINTS = 2**23  # a second or so
_MOST_WORK = 3e8  # points in a run of such paths: about a minute


class Exact(UnweightedPlan):
    """Exact paths and their values. If `weighted`, a chance of crossing replaces each coin."""

    independent = True
    # Its late rounds have few paths, and threads spend those waiting for the interpreter.
    largest_batch = 2**18

    def __init__(self, problem: Problem, options: Options, weighted: bool) -> None:
        self.problem, self.options, self.weighted = problem, options, weighted
        self.whole_path = options.control or settlement.needs_path_after_hit(problem)
        # A hit's time is drawn, unless one random time for each path can stand in for it.
        timed = settlement.needs_hit_time(problem) and not problem.date_times
        probes = needs_no_time_change(problem) and not TERMS.intersection(needs_of(problem))
        self.draws_exits = settlement.needs_side(problem) or (timed and not probes)
        if self.draws_exits and problem.payoff.uses_extremes:
            raise NotApplicable(
                "It draws either a path's extreme or the time of its hit, and this needs both.",
                place="payoff",
            )
        self._plan(self.draws_exits)

    def _plan(self, exits: bool, extreme: str | None = None) -> None:
        """Chooses the sampler. One for `exits` keeps to Brownian bridges, which time a hit."""
        followed = self.problem.past_barrier() if self.options.control else self.problem
        found = plan_sampler(followed, self.options, exits, extreme)
        self.sampler, self.name, self.notes = found.sampler, found.name, found.notes
        self.cost, self.price = found.cost, found.price

    @property
    def batch(self) -> int:
        return min(self.largest_batch, batch_within(_BATCH_POINTS, self.cost))

    def require_affordable(self, paths: int) -> None:
        """Many cheap paths are the user's choice; a pilot that finds each costly is a surprise."""
        cost = self.cost - len(self.problem.date_times or ())
        if cost > COSTLY_PATH and cost * paths > _MOST_WORK:
            raise NotApplicable(
                f"A pilot run needed about {cost:,.0f} points a path, so {paths:,} paths would "
                f"take too long: lower paths to {_MOST_WORK / cost:,.0f}."
            )

    @property
    def probes_for_a_hit(self) -> bool:
        """Whether survival to one random time stands in for the time of the hit."""
        problem = self.problem
        return settlement.needs_hit_time(problem) and not (problem.date_times or self.draws_exits)

    def follow(self, size: int, probe: Array | None, rng: np.random.Generator) -> ExactBatch:
        high, low = self.problem.payoff.uses_high, self.problem.payoff.uses_low
        wanted = Wanted(self.weighted, self.whole_path, high, low, self.draws_exits, probe)
        return self.sampler.follow(size, wanted, rng)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        probe = None
        if self.probes_for_a_hit:
            probe = settlement.probe_times(self.problem, rng.random(size))
        return self.settled(self.follow(size, probe, rng))

    def settled(self, paths: ExactBatch) -> Sample:
        """The paths' discounted values."""
        problem, hit_discount, hit_time = self.problem, None, None
        if self.probes_for_a_hit:
            hit_discount = settlement.discount_from_probe(
                problem, paths.alive, paths.alive_at_probe
            )
        elif settlement.needs_hit_time(problem):
            hit_time = paths.hit_time
        pay = settlement.payoff_at(problem, paths.end, paths.high, paths.low)
        outcomes = settlement.PathOutcomes(
            paths.alive, pay, hit_discount=hit_discount, on_top=paths.on_top, hit_time=hit_time
        )
        free = pay(np.ones(paths.end.size)) if self.options.control else None
        counts = dict(paths.counts) | settlement.outcome_counts(paths.alive)
        return Sample(settlement.settle(problem, outcomes), paths.work, counts, free)

    def for_draws(self, quantity: str, size: int) -> Self:
        plan = self
        if quantity == "exit" and self.sampler.algorithms[0].side:
            plan = copy(self)
            plan._plan(exits=True)
        elif quantity in ("maximum", "minimum") and self.sampler.zero:
            plan = copy(self)
            plan._plan(exits=False, extreme=quantity)
        plan.require_affordable(size)
        return plan

    def draw(self, quantity: str, rng: np.random.Generator, size: int) -> Array:
        wanted = Wanted(
            high=quantity == "maximum", low=quantity == "minimum", exits=quantity == "exit"
        )
        paths = self.sampler.follow(size, wanted, rng)
        if wanted.exits:
            return np.array([paths.hit_time, paths.on_top])
        return np.asarray(
            {"terminal": paths.end, "maximum": paths.high, "minimum": paths.low}[quantity]
        )

    def draw_paths(self, times: tuple[float, ...], rng: np.random.Generator, size: int) -> Array:
        return np.asarray(self.sampler.follow(size, Wanted(times=times), rng).values)

    def describe(self, tally: Tally) -> dict[str, Any]:
        accepted, proposed = tally.counts["accepted"], tally.counts["proposed"]
        return {
            "algorithm": self.name,
            "test": self.options.test,
            "acceptance_rate": accepted / proposed if proposed else 1.0,
            "proposals": int(proposed),
            "points_per_path": tally.work / tally.paths.count,
        }


_OPTIONS = ("algorithm", "test", "segment", "control")
_SERVES = CONTRACTS | {Need.DATES, Need.MOVING_BARRIER, Need.TIME_DEPENDENT_MODEL}
_SERVES |= {Need.DIVIDENDS, Need.VARYING_PAYMENT}
_REASONS = {Need.TIME_DEPENDENT_EXTREMES: TIME_CHANGED_EXTREMES}

EXACT = Method(
    "exact",
    "Exact simulation",
    partial(or_by_parity, partial(Exact, weighted=False)),
    _OPTIONS,
    order=None,
    idea=(
        "Draw a few exact points of the path by rejection, then toss a coin for each bridge "
        "between them: did it cross?"
    ),
    formula=r"P(\text{accept}) = \exp\!\Big(-\!\int_0^T (\varphi(Y_t) - \varphi_{\min})\,dt\Big)",
    bias="None.",
    cost="Linear in the horizon and in the range of φ.",
    paper="Beskos and Roberts (2005); Casella and Roberts (2008)",
    serves=_SERVES,
    reasons=_REASONS,
    draws=True,
    contends=False,
)
EXACT_RB = Method(
    "exact-rb",
    "Exact simulation, Rao–Blackwellised",
    partial(or_by_parity, partial(Exact, weighted=True)),
    _OPTIONS,
    order=None,
    idea=(
        "Draw the same exact points, and weight the path by the chance that no bridge between "
        "them crossed."
    ),
    formula=r"h(X_T) \prod_i \big(1 - P(\text{bridge } i \text{ crosses})\big)",
    bias="None.",
    cost="As exact simulation, with less variance.",
    paper="Casella and Roberts (2008), section 3.3",
    serves=_SERVES,
    reasons=_REASONS,
    draws=True,
)

"""Exact Monte Carlo for killed diffusions (Casella and Roberts, 2008).

Given an exact skeleton, the path between its points is a Brownian (or Bessel) bridge, whose chance
of crossing a barrier is known. `exact` draws those crossings; `exact-rb` multiplies the chances,
which has the same mean and never more variance.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Execute, Method, Plan, Result
from barrierlab.methods.exact.choice import Choice, choose
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.settlement import (
    discount_from_probe,
    needs_hit_time,
    outcomes,
    probe_times,
    settle,
)
from barrierlab.methods.tally import Sample, Tally
from barrierlab.methods.watch import Watch
from barrierlab.problem import Problem

_MOST_WORK = 3e8
NUMERICAL = "The Lamperti transform and the bounds on phi were found numerically, to about 1e-10."
_LOCAL = (
    "phi is bounded on a window around each segment, which the path leaves with a chance below "
    "1e-18: finer than a double-precision random number resolves."
)


def notes_of(choice: Choice) -> tuple[str, ...]:
    return (NUMERICAL,) * choice.algorithm.unit.numerical + (_LOCAL,) * (
        choice.algorithm.name == "local"
    )


def require_affordable(cost: float, paths: int) -> None:
    """Many cheap paths are the user's choice; a pilot that finds each one costly is a surprise."""
    if cost > 1000 and cost * paths > _MOST_WORK:
        raise NotApplicable(
            f"A pilot run needed about {cost:,.0f} points a path, so {paths:,} paths would take "
            f"too long: lower paths to {_MOST_WORK / cost:,.0f}, shorten horizon, or use "
            "euler-bridge."
        )


class Exact(Plan):
    independent = True
    # Its late rounds have few paths, and threads spend those waiting for the interpreter.
    largest_batch = 2**17

    def __init__(self, problem: Problem, options: Options, weighted: bool) -> None:
        self.problem, self.options, self.weighted = problem, options, weighted
        self.whole_path = options.control or problem.barrier.knock == "in"
        self.choice = choose(problem.past_barrier() if options.control else problem, options)
        self.cost, self.notes = self.choice.cost, notes_of(self.choice)

    @property
    def batch(self) -> int:
        return min(super().batch, 2 ** max(8, int(math.log2(2**22 / self.cost))))

    def run(self, paths: int, execute: Execute) -> Result:
        require_affordable(self.cost - (self.problem.dates or 0), paths)
        return super().run(paths, execute)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, choice, payoff = self.problem, self.choice, self.problem.payoff
        y = np.full(size, choice.start)
        levels = (-math.inf, math.inf) if problem.dates else choice.levels
        watch = Watch(y, levels, self.weighted, payoff.uses_high, payoff.uses_low)
        driver = Driver(choice.algorithm, y, watch, not self.whole_path, rng)
        hit_discount = None
        if problem.dates:
            time = driver.advance_by_dates(problem.horizon, problem.dates, choice.levels)
            hit_discount = (1 - watch.alive) * np.exp(
                -problem.rate * np.minimum(time, problem.horizon)
            )
        elif needs_hit_time(problem):
            probe = probe_times(problem, rng.random(size))
            driver.advance(probe)
            early = watch.alive.copy()
            driver.advance(problem.horizon - probe)
            hit_discount = discount_from_probe(problem, watch.alive, early)
        else:
            driver.advance(problem.horizon)
        unit = choice.algorithm.unit
        end, (high, low) = unit.from_unit(y), watch.in_user_units(unit)
        free = problem.pay(np.ones(size), end, high, low) if self.options.control else None
        values = settle(problem, watch.alive, end, high, low, hit_discount)
        return Sample(values, driver.work, driver.counts() | outcomes(watch.alive), free)

    def describe(self, tally: Tally) -> dict[str, Any]:
        counts = tally.counts
        return {
            "algorithm": self.choice.name,
            "test": self.options.test,
            "acceptance_rate": counts["accepted"] / max(counts["proposed"], 1),
            "proposals": int(counts["proposed"]),
            "points_per_path": tally.work / tally.paths.count,
        }


_OPTIONS = ("algorithm", "test", "segment", "control")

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
)

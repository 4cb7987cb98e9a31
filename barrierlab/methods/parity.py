"""In-out parity: a knock-in is worth the barrier-free value minus the matching knock-out.

It serves methods that cannot continue a path past the barrier. The barrier-free value comes from
the solver, and only the knock-out is simulated.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Execute, Plan, Result
from barrierlab.methods.options import Options
from barrierlab.methods.settlement import counterpart, needs_path_after_hit
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.reference import reference

Planner = Callable[[Problem, Options], Plan]


class InOutParity(Plan):
    """A plan for a knock-in that runs the planner's plan for the matching knock-out."""

    uses_solver = True

    def __init__(self, problem: Problem, planner: Planner, options: Options) -> None:
        self.free = reference(problem.without_barrier())
        self.knock_out, self.whole = counterpart(problem, self.free.value)
        self.inner = inner = planner(self.knock_out, options)
        self.cost, self.price = inner.cost, inner.price
        self.certain, self.unbiased = inner.certain, inner.unbiased
        self.notes = ("By in–out parity: the barrier-free value is the solver's, not simulated.",)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        drawn = self.inner.sample(rng, size)
        return replace(drawn, values=self.whole - drawn.values)

    def effective_size(self, tally: Tally) -> float:
        return self.inner.effective_size(tally)

    def run(self, paths: int, execute: Execute) -> Result:
        result = self.inner.run(paths, execute)
        error = math.hypot(result.std_error, self.free.error)
        notes = result.notes + self.notes
        return replace(result, value=self.whole - result.value, std_error=error, notes=notes)


def or_by_parity(planner: Planner, problem: Problem, options: Options) -> Plan:
    """Return the planner's own plan or, for a knock-in that it refuses, one by parity."""
    try:
        return planner(problem, options)
    except NotApplicable:
        if not needs_path_after_hit(problem) or problem.date_times or options.control:
            raise
    return InOutParity(problem, planner, options)

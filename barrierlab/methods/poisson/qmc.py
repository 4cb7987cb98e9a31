"""Weighted paths on scrambled Sobol points; beyond the papers.

The proposal is the first of these that applies:

1. For a payoff of the path's extremes, Chen and Huang's meanders, whose three uniform numbers give
   an extreme and the end. They know no wall, dividend or varying payment.
2. With no wall or dividend, an importance density on a lattice (`importance/`), if
   one of at most 96 steps can follow the drift.
3. Steps that follow the drift and are conditioned to survive (`forward/`).

Points of one scramble are not independent, so the standard error comes from the spread between
independent scrambles.
"""

from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.methods.contract import Method, Plan, Result
from barrierlab.methods.needs import TERMS, Need, needs_of
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.forward.estimator import POISSON_STEPS, ForwardSampling
from barrierlab.methods.poisson.importance.estimator import guided_plan
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.sobol import ScrambledSobol
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem

_MOST_DIMENSIONS = 32  # forward steps on Sobol points: later coordinates are hardly more even


class OnSobolPoints(ScrambledSobol):
    """An unguided plan whose first uniform numbers are Sobol points."""

    def __init__(self, inner: Poisson | ForwardSampling, dimensions: int) -> None:
        self.inner, self.dimensions = inner, dimensions
        self.cost, self.price, self.largest_batch = inner.cost, inner.price, inner.batch
        self.unbiased, self.certain, self.notes = inner.unbiased, inner.certain, inner.notes

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        return self.inner.evaluate(u, rng)

    def warnings(self, result: Result) -> tuple[str, ...]:
        return self.inner.warnings(result)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return self.inner.describe(tally) | super().describe(tally) | {"guided_points": 0}


def plan(problem: Problem, options: Options) -> Plan:
    """The plan that the rule at the top of this module names."""
    terms, extremes = TERMS.intersection(needs_of(problem)), problem.payoff.uses_extremes
    if extremes and not terms:
        return OnSobolPoints(Poisson(problem, options), 3)
    if (
        not extremes
        and terms <= {Need.VARYING_PAYMENT}
        and (guided := guided_plan(problem, options))
    ):
        return guided
    forward = ForwardSampling(problem, options)
    return OnSobolPoints(forward, min(int(forward.cost) + 1, _MOST_DIMENSIONS))


POISSON_QMC = Method(
    "poisson-qmc",
    "Poisson kernel, guided and on Sobol points",
    partial(or_by_parity, plan),
    ("intensity",),
    order=None,
    idea=(
        "Draw the end value and a few earlier points from a table of where paying paths go, using "
        "evenly spread Sobol numbers. Integrate φ's straight-line part exactly and leave only the "
        "rest to the Poisson kernel. The table guides; the weights keep the result unbiased."
    ),
    formula=(
        r"\frac{h\,e^{A(Y_T) - A(Y_0)}}{q(Y)} \prod_k p(Y_k, Y_{k+1})\, e^{-\int \bar\varphi} "
        r"\prod_i \Big(1 - \frac{\varphi - \bar\varphi}{\Lambda}\Big)"
    ),
    bias="None, but for a stated floor where zero is a boundary.",
    cost="A short set-up, then about as exact simulation, with far less variance.",
    paper="Beyond the papers; it builds on Chen and Huang",
    serves=POISSON_STEPS.serves,
    reasons=POISSON_STEPS.reasons,
)

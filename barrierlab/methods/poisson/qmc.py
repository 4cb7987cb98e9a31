"""The Poisson kernel with an importance density and scrambled Sobol points; beyond the papers.

Sobol coordinates pick the end value and then a few earlier points, from the densities in
`importance/`. Between those points the linear interpolant of phi is integrated exactly, and only
the small remainder is left to the Poisson product. Points of one scramble are not independent, so
the standard error comes from the spread between independent scrambles.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, Result
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.importance.adaptive import AdaptiveSteps
from barrierlab.methods.poisson.importance.estimator import EndSampling, HitSampling
from barrierlab.methods.poisson.importance.fitting import UnresolvedError
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError
from barrierlab.methods.poisson.kernel import REASONS, SERVES, Poisson, WildWeightsError
from barrierlab.methods.sobol import ScrambledSobol
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem


class SobolKernel(ScrambledSobol):
    """The plain kernel with its three uniforms on Sobol points, where no density can be fitted."""

    dimensions = 3

    def __init__(self, problem: Problem, options: Options) -> None:
        self.kernel = kernel = Poisson(problem, options)
        self.cost, self.price, self.largest_batch = kernel.cost, kernel.price, kernel.batch
        self.unbiased, self.notes = kernel.unbiased, kernel.notes

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        return self.kernel.evaluate(u, rng)

    def warnings(self, result: Result) -> tuple[str, ...]:
        return self.kernel.warnings(result)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return self.kernel.describe(tally) | super().describe(tally) | {"guided_points": 0}


def plan(problem: Problem, options: Options) -> Plan:
    """The first of the samplers that can serve the problem, in order of falling efficiency."""
    with suppress(NoImportanceDensityError):
        return HitSampling(problem, options)
    if settlement.needs_side(problem):
        raise NotApplicable(
            "It tells which barrier is hit first only from tables of where such paths go, and "
            "these would be too large here. Use exact-rb or euler-bridge."
        )
    try:
        return EndSampling(problem, options)
    except (UnresolvedError, WildWeightsError):
        return AdaptiveSteps(problem, options)
    except NoImportanceDensityError:
        pass
    try:
        return SobolKernel(problem, options)
    except WildWeightsError:
        with suppress(NotApplicable):
            return AdaptiveSteps(problem, options)
        raise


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
    serves=SERVES | {Need.SIDE},
    reasons=REASONS,
)

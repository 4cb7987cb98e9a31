"""One-step survival on scrambled Sobol points: randomised quasi-Monte Carlo.

A surviving step is drawn by inversion, X_{k+1} = F⁻¹(U_{k+1}), where F is the distribution function
of the step conditional on survival. The path's value h(X_m) ∏ p(X_k) is then a smooth function of
one uniform number for each step, which is where Sobol points do best. An indicator of survival
would be discontinuous, and lose most of that gain.

This extends Glasserman and Staum (2001), who use pseudo-random numbers.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Method
from barrierlab.methods.options import Options
from barrierlab.methods.sobol import ScrambledSobol
from barrierlab.methods.survival import moves
from barrierlab.methods.survival.chain import Chain, GaussianChain
from barrierlab.methods.survival.estimator import BIAS, CONDITIONED_PRICE, REASONS, SERVES, OneStep
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem

_MOST_DIMENSIONS = 64  # in later ones, a Sobol net of the usual size is no better than random


def _inverted(
    u: Array,
    chain: Chain,
    state: Array,
    step: int,
    trials: int,
    with_hit: bool,
    rng: np.random.Generator,
) -> moves.SurvivalStep:
    """A `StepRule`, once `u` is bound: one row of uniforms for each of the first steps."""
    assert isinstance(chain, GaussianChain)
    row = u[step - 1] if step <= len(u) else rng.random(state.shape[-1:])
    survivor, weight = chain.step_by_inversion(state, step, row, rng)
    hit = chain.draw_hit(state, step, rng) if with_hit else (None, None)
    return moves.SurvivalStep(survivor, weight, (1 + with_hit) * weight.size, *hit)


class SurvivalQMC(ScrambledSobol):
    """One-step survival with one Sobol coordinate for each of the first steps."""

    price = CONDITIONED_PRICE

    def __init__(self, problem: Problem, options: Options) -> None:
        self.inner = inner = OneStep(problem, replace(options, common=True), moves.conditional)
        if not isinstance(inner.chain, GaussianChain):
            raise NotApplicable("It inverts a normal step, and this model's steps are not normal.")
        self.dimensions = min(inner.steps, _MOST_DIMENSIONS)
        self.unbiased, self.notes = inner.unbiased, inner.notes
        self.noiseless = inner.noiseless and not inner.chain.continuous
        self.certain = self.noiseless and inner.certain
        self.cost = inner.cost - inner.conditioning

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        return self.inner.sample(rng, u.shape[1], rule=partial(_inverted, u))

    def describe(self, tally: Tally) -> dict[str, Any]:
        return self.inner.describe(tally) | super().describe(tally)


SURVIVAL_QMC = Method(
    "survival-qmc",
    "Sobol one-step survival",
    SurvivalQMC,
    ("steps",),
    order=None,
    idea=(
        "Force every step to survive, as one-step survival does, and drive the steps by evenly "
        "spread Sobol numbers. Nothing jumps any more, so the errors largely cancel."
    ),
    formula=r"h(X_m) \prod_{k} p(X_k), \quad X_{k+1} = F_{X_k}^{-1}(U_{k+1})",
    bias=BIAS,
    cost="As one-step survival. With few dates its error falls far faster than 1/√paths.",
    paper="Beyond the papers; it builds on Glasserman and Staum (2001)",
    serves=SERVES,
    reasons=REASONS,
)

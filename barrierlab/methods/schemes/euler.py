"""The Euler scheme: hold the drift and diffusion for a step, and draw a normal number.

A barrier checked only on the grid misses the hits between steps, so too many paths survive and the
bias falls only like the square root of the step (Gobet, 2000). Two repairs restore order 1: test
each step's Brownian bridge, or move the barrier inward by the mean overshoot.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian import crossing, extremes
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import CONTRACTS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.problem import Problem
from barrierlab.problem.time.grid import SHIFT, GridStep, Levels

_BRIDGE_PRICE = 1.5  # a second random number a step
BETWEEN_DATES = {
    Need.DATES: "It corrects for hits between steps, but a barrier watched on dates has none."
}


@dataclass(frozen=True)
class EulerStep:
    """Its `scale` is the step's standard deviation."""

    shifted: bool = False

    def advance(self, step: GridStep, x: Array, rng: np.random.Generator) -> tuple[Array, Real]:
        drift, diffusion = step.coefficients(x)
        scale = diffusion * math.sqrt(step.dt)
        end = rng.standard_normal(x.size)
        end *= scale
        end += x
        end += drift * step.dt
        return end, scale

    def crossed(
        self, start: Array, end: Array, scale: Real, levels: Levels, rng: np.random.Generator
    ) -> Mask:
        return crossing.crossed(start, end, scale * scale, *levels, rng)

    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        hit = crossing.hit_chance(start, end, scale * scale, *levels)
        return crossing.upper_first(start, end, scale * scale, *levels) / hit

    def overshoot(self, start: Array, end: Array, scale: Real, rng: np.random.Generator) -> Real:
        if self.shifted:
            return SHIFT * np.abs(scale)
        return extremes.overshoot(end - start, scale * scale, rng.standard_exponential(end.size))


def plan(problem: Problem, options: Options, bridged: bool = False, shifted: bool = False) -> Plan:
    price = _BRIDGE_PRICE if bridged else 1.0
    return Timestepping(problem, options, EulerStep(shifted), bridged, shifted, price)


_OPTIONS = ("steps", "control", "common")

EULER = Method(
    "euler",
    "Euler",
    plan,
    _OPTIONS,
    order=0.5,
    idea=(
        "Take equal steps with the drift and diffusion held, and check the barrier at each "
        "step's end."
    ),
    formula=r"X_{k+1} = X_k + \mu(X_k)\,\Delta + \sigma(X_k)\sqrt{\Delta}\,Z_k",
    bias="Order ½: it misses the hits between steps. Four times the steps halve the bias.",
    cost="One normal number a step.",
    paper="Casella and Roberts (2008), section 1.1",
    serves=TIME_DEPENDENCE | CONTRACTS | {Need.DATES},
    draws=True,
)
EULER_BRIDGE = Method(
    "euler-bridge",
    "Euler with the bridge test",
    partial(plan, bridged=True),
    _OPTIONS,
    order=1.0,
    idea=(
        "After each Euler step, kill the path with the chance that a Brownian bridge between "
        "its ends hit the barrier."
    ),
    formula=(
        r"P(\text{hit}) = \exp\!\Big(-\frac{2\,(b - X_k)(b - "
        r"X_{k+1})}{\sigma(X_k)^2\,\Delta}\Big)"
    ),
    bias="Order 1: twice the steps halve the bias.",
    cost="Two random numbers a step.",
    paper="Casella and Roberts (2008), section 1.1",
    serves=TIME_DEPENDENCE | CONTRACTS,
    reasons=BETWEEN_DATES,
    draws=True,
)
EULER_SHIFT = Method(
    "euler-shift",
    "Euler with a shifted barrier",
    partial(plan, shifted=True),
    _OPTIONS,
    order=1.0,
    idea=(
        "Check on the grid, against a barrier moved inward by the amount that a grid overshoots "
        "it on average."
    ),
    formula=r"b \;\to\; b \mp 0.5826\,\sigma(b)\sqrt{\Delta}",
    bias="About order 1, unless the start is within a step or two of the barrier.",
    cost="The same as Euler.",
    paper="Broadie, Glasserman and Kou (1997)",
    serves=TIME_DEPENDENCE | CONTRACTS,
    reasons=BETWEEN_DATES,
    draws=True,
)
METHODS = (EULER, EULER_BRIDGE, EULER_SHIFT)

"""The schemes that are driven by a Brownian increment: Euler's, Milstein's, Lamperti's and a
user's.

`stepping/steps.py` has their rules. A barrier that is tested only on the grid misses the hits
between steps, so too many paths survive, and under any rule the bias falls only like the square
root of the step (Gobet, 2000). Two corrections restore order 1: test each step's Brownian bridge,
or move the barrier inward by the mean overshoot.
"""

from functools import partial

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian import crossing, extremes
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import CONTRACTS, TERMS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.problem import Problem
from barrierlab.stepping.grid import SHIFT, GridStep, Levels
from barrierlab.stepping.scheme import BUILT_IN, Scheme
from barrierlab.stepping.steps import Coordinate

_BRIDGE_PRICE = 0.5  # of a second random number, in Euler steps
BETWEEN_DATES = {
    Need.DATES: "It corrects for hits between steps, but a barrier watched on dates has none."
}


class GaussianStepper:
    """A scheme's rule on normal numbers. Its `scale` is the step's standard deviation."""

    def __init__(self, scheme: Scheme) -> None:
        self.rule, self.shifted = scheme.rule, scheme.barrier == "shift"
        self.checked = not scheme.rule.trusted

    def coordinate(self, step: GridStep) -> Coordinate:
        return self.rule.coordinate(step)

    def advance(self, step: GridStep, x: Array, rng: np.random.Generator) -> tuple[Array, Real]:
        return self.rule.advance(step, x, rng.standard_normal(x.size))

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


def _plan(scheme: Scheme, problem: Problem, options: Options) -> Plan:
    bridged, shifted = scheme.barrier == "bridge", scheme.barrier == "shift"
    price = scheme.rule.price + _BRIDGE_PRICE * bridged
    plan = Timestepping(problem, options, GaussianStepper(scheme), bridged, shifted, price)
    scheme.rule.check(plan.grid)
    return plan


def method_of(scheme: Scheme, title: str, **lesson: str) -> Method:
    """A scheme's entry for the registry. `lesson` has the texts of the Methods page."""
    on_grid = scheme.barrier == "grid"
    return Method(
        str(scheme),
        title,
        partial(_plan, scheme),
        ("steps", "control", "common"),
        order=0.5 if on_grid else 1.0,
        serves=TIME_DEPENDENCE | CONTRACTS | TERMS | ({Need.DATES} if on_grid else set()),
        reasons=BETWEEN_DATES,
        draws=True,
        scheme=scheme,
        **lesson,  # type: ignore[arg-type]
    )


_MISSES_HITS = "Order ½: it misses the hits between steps. Four times the steps halve the bias."
_ORDER_ONE = "Order 1: twice the steps halve the bias."
_BRIDGE = (
    r"P(\text{hit}) = \exp\!\Big(-\frac{2\,(b - X_k)(b - X_{k+1})}{\sigma(X_k)^2\,\Delta}\Big)"
)
_EULER = r"X_{k+1} = X_k + \mu(X_k)\,\Delta + \sigma(X_k)\sqrt{\Delta}\,Z_k"

METHODS = (
    method_of(
        BUILT_IN["euler"],
        "Euler",
        idea="Take equal steps with the drift and diffusion held, and check the barrier at each "
        "step's end.",
        formula=_EULER,
        bias=_MISSES_HITS,
        cost="One normal number a step.",
        paper="Casella and Roberts (2008), section 1.1",
    ),
    method_of(
        BUILT_IN["euler-bridge"],
        "Euler with the bridge test",
        idea="After each Euler step, kill the path with the chance that a Brownian bridge between "
        "its ends hit the barrier.",
        formula=_BRIDGE,
        bias=_ORDER_ONE,
        cost="Two random numbers a step.",
        paper="Casella and Roberts (2008), section 1.1",
    ),
    method_of(
        BUILT_IN["euler-shift"],
        "Euler with a shifted barrier",
        idea="Check on the grid, against a barrier moved inward by the amount that a grid "
        "overshoots it on average.",
        formula=r"b \;\to\; b \mp 0.5826\,\sigma(b)\sqrt{\Delta}",
        bias="About order 1, unless the start is within a step or two of the barrier.",
        cost="The same as Euler.",
        paper="Broadie, Glasserman and Kou (1997)",
    ),
    method_of(
        BUILT_IN["milstein"],
        "Milstein",
        idea="Add to Euler's step a term for the noise size changing within it. The path is "
        "followed more closely, but the barrier is still checked only on the grid.",
        formula=_EULER + r" + \tfrac12 \sigma\sigma'\,\Delta\,(Z_k^2 - 1)",
        bias=_MISSES_HITS,
        cost="A little more than Euler.",
        paper="Milstein (1974)",
    ),
    method_of(
        BUILT_IN["milstein-bridge"],
        "Milstein with the bridge test",
        idea="Follow each Milstein step with the bridge test.",
        formula=_BRIDGE,
        bias=_ORDER_ONE,
        cost="Two random numbers a step.",
        paper="Milstein (1974)",
    ),
    method_of(
        BUILT_IN["lamperti"],
        "Lamperti (log step)",
        idea="Take Euler's step in the coordinate where the noise has size 1. For Black–Scholes "
        "that is the exact step of the log price.",
        formula=r"Y_{k+1} = Y_k + \alpha(Y_k)\,\Delta + \sqrt{\Delta}\,Z_k, \quad dY = dX/\sigma",
        bias=_MISSES_HITS,
        cost="One normal number and two changes of coordinate a step.",
        paper="Lamperti (1964)",
    ),
    method_of(
        BUILT_IN["lamperti-bridge"],
        "Lamperti with the bridge test",
        idea="Follow each Lamperti step with the bridge test, in that same coordinate.",
        formula=r"P(\text{hit}) = \exp\!\big(-2\,(b - Y_k)(b - Y_{k+1})/\Delta\big)",
        bias="Order 1, and none for Black–Scholes with a constant barrier and no rebate.",
        cost="Two random numbers a step.",
        paper="Lamperti (1964)",
    ),
)

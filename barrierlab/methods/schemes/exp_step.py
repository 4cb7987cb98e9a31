"""Exponential timestepping (Jansons and Lythe; Alzubaidi, 2020).

Each step lasts an exponential time that is never drawn: only its mean is known. The move is then
two-sided exponential, and the chance of a hit within the step has a closed form. After `steps`
steps the time is the horizon only on average, which adds a bias of order 1.
"""

from functools import partial

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.brownian.drifting import (
    exponential_scales,
    exponential_survival,
    exponential_upper_first,
)
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import CONTRACTS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.problem import Problem
from barrierlab.stepping.grid import GridStep, Levels
from barrierlab.stepping.steps import IDENTITY, Coordinate

_PRICE = 3.0  # two or three random numbers, a square root and the scales


class ExponentialStep:
    """Its `scale` is the rate 2N at which the chance of a hit falls with distance."""

    checked = False

    def coordinate(self, step: GridStep) -> Coordinate:
        return IDENTITY

    def advance(self, step: GridStep, x: Array, rng: np.random.Generator) -> tuple[Array, Real]:
        up, down = exponential_scales(*step.coefficients(x), step.dt)
        # The difference of two exponentials has the two-sided law, with no sign to choose.
        move = up * rng.standard_exponential(x.size) - down * rng.standard_exponential(x.size)
        return x + move, 1 / up + 1 / down

    def crossed(
        self, start: Array, end: Array, scale: Real, levels: Levels, rng: np.random.Generator
    ) -> Mask:
        return rng.random(end.size) >= exponential_survival(start, end, scale, *levels)

    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        hit = 1 - exponential_survival(start, end, scale, *levels)
        return exponential_upper_first(start, end, scale, *levels) / hit

    def overshoot(self, start: Array, end: Array, scale: Real, rng: np.random.Generator) -> Real:
        return rng.standard_exponential(end.size) / scale


def plan(problem: Problem, options: Options, bridged: bool = False) -> Plan:
    return Timestepping(problem, options, ExponentialStep(), bridged, price=_PRICE)


_OPTIONS = ("steps", "control", "common")
_REASONS = {
    Need.DATES: "Its steps end at random times, which never fall on the barrier's dates."
} | dict.fromkeys(
    TIME_DEPENDENCE, "Its steps last times that are never drawn, so it cannot tell what time it is."
)

EXP_STEP = Method(
    "exp-step",
    "Exponential timestepping",
    plan,
    _OPTIONS,
    order=0.5,
    idea="Let each step last an exponential time, and check the barrier at its end.",
    formula=(
        r"X_{k+1} = X_k + \frac{E_k}{N - F} - \frac{E'_k}{N + F},\quad F = "
        r"\frac{\mu}{\sigma^2},\; N^2 = F^2 + \frac{2}{\sigma^2\Delta}"
    ),
    bias="Order ½: it misses the hits between steps.",
    cost="Two exponential numbers and a square root a step.",
    paper="Alzubaidi (2020), section 2.1",
    serves=CONTRACTS,
    reasons=_REASONS,
    draws=True,
)
EXP_STEP_TEST = Method(
    "exp-step-test",
    "Exponential timestepping with the boundary test",
    partial(plan, bridged=True),
    _OPTIONS,
    order=1.0,
    idea=(
        "After each exponential step, kill the path with the chance that it touched the barrier "
        "on the way."
    ),
    formula=r"P(\text{hit}) = \exp\!\big(-2N\,(b - \max(X_k, X_{k+1}))\big)",
    bias="Order 1.",
    cost="Three random numbers a step.",
    paper="Alzubaidi (2020), section 2.1",
    serves=CONTRACTS,
    reasons=_REASONS,
    draws=True,
)
METHODS = (EXP_STEP, EXP_STEP_TEST)

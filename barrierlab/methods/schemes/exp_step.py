"""Exponential timestepping (Jansons and Lythe; Alzubaidi, 2020).

Each step lasts an exponential time that is never drawn: only its mean is known. The move is then
two-sided exponential, and the chance of a hit within the step has a closed form. After `steps`
steps the time is the horizon only on average, which adds a bias of order 1.
"""

from functools import partial
from typing import Self

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real
from barrierlab.brownian.drifting import (
    exponential_scales,
    exponential_survival,
    exponential_upper_first,
)
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import CONTRACTS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.loop import Noise
from barrierlab.methods.schemes.scalar import Bridge, ScalarScheme, Stepper
from barrierlab.methods.schemes.timestepping import OPTIONS, Timestepping
from barrierlab.problem import Problem
from barrierlab.stepping.grid import Grid, GridStep, Levels

_PRICE = 3.0  # two or three random numbers, a square root and the scales


class ExponentialStep(Stepper):
    """Its `scale` is the rate 2N at which the chance of a hit falls with distance."""

    def advance(self, step: GridStep, x: Array, noise: Noise) -> tuple[Array, Real]:
        up, down = exponential_scales(*step.coefficients(x), step.dt)
        if noise.parts:  # by inversion, so that it follows the increment that other grids share
            below, above = special.log_ndtr(noise.normal), special.log_ndtr(-noise.normal)
            fall = down * (below + np.log1p(up / down))
            move = np.where(fall < 0, fall, -up * (above + np.log1p(down / up)))
        else:  # the difference of two exponentials has the two-sided law, with no sign to choose
            move = up * noise.exponential("up") - down * noise.exponential("down")
        return x + move, 1 / up + 1 / down

    def survival(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        return exponential_survival(start, end, scale, *levels)

    def upper_first(self, start: Array, end: Array, scale: Real, levels: Levels) -> Array:
        hit = 1 - exponential_survival(start, end, scale, *levels)
        return exponential_upper_first(start, end, scale, *levels) / hit

    def overshoot(self, bridge: Bridge, use: str) -> Real:
        return bridge.noise.exponential(use) / bridge.scale


class _ExponentialPlan(Timestepping):
    def for_draws(self, quantity: str, size: int) -> Self:
        if quantity == "path":
            raise NotApplicable("Its steps end at random times, so it has no value at a given one.")
        return super().for_draws(quantity, size)


def plan(problem: Problem, options: Options, treatment: str = "grid") -> Plan:
    grid = Grid.of(problem, options.steps, options.control)
    scheme = ScalarScheme(grid=grid, treatment=treatment, stepper=ExponentialStep())
    return _ExponentialPlan(scheme, options, _PRICE)


_REASONS = {
    Need.DATES: "Its steps end at random times, which never fall on the barrier's dates."
} | dict.fromkeys(
    TIME_DEPENDENCE, "Its steps last times that are never drawn, so it cannot tell what time it is."
)

EXP_STEP = Method(
    "exp-step",
    "Exponential timestepping",
    plan,
    OPTIONS,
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
    partial(plan, treatment="bridge"),
    OPTIONS,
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

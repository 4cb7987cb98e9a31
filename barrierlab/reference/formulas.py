"""Brownian and geometric Brownian motion, from the closed-form density of the killed path.

That density is a Gaussian times the bridge's chance of surviving. Nothing in it divides by the
drift or raises a barrier to a large power, which is where the textbook price formulas fail.
"""

import math

import numpy as np

from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.brownian.drifting import stays
from barrierlab.errors import NotApplicable
from barrierlab.problem.lamperti import Drifting
from barrierlab.reference.outcome import Outcome, Question, graded, panels, subdivide, within


def _means(question: Question, unit: Drifting, levels: list[float], order: int) -> Array:
    time, root = question.horizon, math.sqrt(question.horizon)
    centre = unit.push * time
    tilt = unit.sigma * root if unit.logarithmic else 0.0
    span = 10 + tilt
    while True:
        # z is the end value in standard deviations from its mean
        low, high = ((level - centre) / root for level in levels)
        first, last = max(low, -span), min(high, span)
        if first >= last:
            return np.zeros(3)
        grid = within(first, last, np.arange(-40, 40, 0.5), np.linspace(first, last, 9))
        breaks = question.breaks(unit.from_unit(centre + root * subdivide(grid, 32)))
        kinks = [graded(z, 1e-6, 0.1, 8) for z in (unit.to_unit(breaks) - centre) / root]
        layers = [
            graded(z, 0.01 / (1 + abs(centre) / root), 0.5) for z in (low, high) if abs(z) <= span
        ]
        z, weights = (
            part.ravel() for part in panels(within(first, last, grid, *kinks, *layers), order)
        )
        y = centre + root * z
        mass = (
            weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * survival(0.0, y, time, *levels)
        )
        terms = mass * question.payoff(unit.from_unit(y))
        size = np.abs(terms).sum()
        if np.abs(terms[np.abs(z) > span - 1]).sum() <= 1e-14 * max(size, 1e-6):
            return np.array([terms.sum(), mass.sum(), size])
        if span > 36:
            raise NotApplicable("The payoff grows too fast to have a mean: add a barrier or a cap.")
        span = min(span + 4, 37)


def _hit_discount(question: Question, unit: Drifting, levels: list[float], order: int) -> float:
    """By parts: E[exp(-r tau); hit] = exp(-rT) P(hit by T) + r ∫ exp(-rt) P(hit by t) dt."""
    time, rate, push = question.horizon, question.rate, unit.push
    marks = [graded(0.0, time * 1e-13, time), np.linspace(0, time, 9 + int(abs(rate) * time))]
    for level in levels:
        if 0 < (arrival := level / push if push else 0) < 2 * time:
            marks.append(graded(arrival, math.sqrt(arrival) / abs(push) / 2, time))
    t, weights = (part.ravel() for part in panels(within(0, time, *marks), order))
    t = np.append(t, time)
    hit = np.exp(-rate * t) * (1 - stays(levels[0], levels[1], push, t))
    return float(hit[-1] + rate * weights @ hit[:-1])


def solve(question: Question, unit: Drifting) -> Outcome:
    levels = [unit.level(question.lower), unit.level(question.upper)]
    found = []
    for order in (10, 16):
        paid, alive, size = _means(question, unit, levels, order)
        hit = _hit_discount(question, unit, levels, order) if question.rate else 1 - alive
        found.append(np.array([paid, alive, hit]))
    # With almost no volatility, the last digit of the end value is many digits of a z-score.
    end = (
        abs(unit.push) * question.horizon
        + (1 if unit.logarithmic else abs(unit.origin)) / unit.sigma
    )
    rounding = 1e-13 + 4e-16 * end / math.sqrt(question.horizon)
    errors = np.abs(found[1] - found[0]) + rounding * np.array([size, 1, 1])
    return Outcome(found[1], errors, "closed-form density")

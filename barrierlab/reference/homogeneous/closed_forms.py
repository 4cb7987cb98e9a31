"""Brownian and geometric Brownian motion, from closed-form densities.

The killed path's density is a Gaussian times the bridge's chance of surviving, and that of the exit
time is a short series. Nothing in them divides by the drift or raises a barrier to a large power,
which is where the textbook price formulas fail.
"""

import math
from dataclasses import replace

import numpy as np

from barrierlab.analysis.lamperti.forms import ConstantDrift
from barrierlab.arrays import Array
from barrierlab.brownian.crossing import hit_chance, survival
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Custom, Diffusion, Setting
from barrierlab.reference.outcome import (
    ALIVE,
    LOWER,
    PAID,
    PAID_IN,
    PARTS,
    UPPER,
    Outcome,
    Question,
)
from barrierlab.reference.quadrature import graded, panels, subdivide, within

_TERMS = np.arange(5)[:, None]  # enough for either series, as they switch at t = width² / 2
_WIDEST = 37  # standard deviations at which the Gaussian underflows
_SEARCHED = 17  # and within which a payoff is looked for that is zero so far


def unit_of(model: Diffusion, x0: float, horizon: float) -> ConstantDrift | None:
    """The model as a Brownian motion with a drift that starts at zero, if it is one."""
    unit = None if isinstance(model, Custom) else model.lamperti(Setting(x0, horizon))
    return replace(unit, origin=x0) if isinstance(unit, ConstantDrift) else None


def _mean(
    question: Question, unit: ConstantDrift, levels: list[float], part: int, order: int
) -> Array:
    """PAID, ALIVE or PAID_IN by quadrature over the end value, and the integral of its modulus."""
    time, root = question.horizon, math.sqrt(question.horizon)
    centre = unit.drift * time
    span = 10 + (unit.sigma * root if unit.logarithmic else 0.0)
    # z is the end value in standard deviations from its mean
    boundaries = [(level - centre) / root for level in levels]
    low, high = (-math.inf, math.inf) if part == PAID_IN else boundaries
    while True:
        first, last = np.clip([low, high], -span, span)
        grid = within(first, last, np.arange(-40, 40, 0.5), np.linspace(first, last, 9))
        terms = z = np.zeros(0)
        if first < last:
            breaks = question.breaks(unit.from_unit(centre + root * subdivide(grid, 32)))
            kinks = [graded(z, 1e-6, 0.1, 8) for z in (unit.to_unit(breaks) - centre) / root]
            finest = 0.01 / (1 + abs(centre) / root)
            layers = [graded(z, finest, 0.5) for z in boundaries if abs(z) <= span]
            edges = within(first, last, grid, *kinks, *layers)
            z, weights = (column.ravel() for column in panels(edges, order))
            y = centre + root * z
            chance = (hit_chance if part == PAID_IN else survival)(0.0, y, time, *levels)
            terms = weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * chance
            terms *= 1.0 if part == ALIVE else question.payoff(unit.from_unit(y))
        size, tail = np.abs(terms).sum(), np.abs(terms[np.abs(z) > span - 1]).sum()
        whole = -span <= low and high <= span
        if whole or (tail <= 1e-14 * size and (size or span > _SEARCHED)):
            return np.array([terms.sum(), size])
        if span >= _WIDEST:
            if size < 1e-200:
                return np.array([terms.sum(), size])
            raise NotApplicable("The payoff grows too fast to have a mean: add a barrier or a cap.")
        span = min(span + 2, _WIDEST)


def exit_density(near: float, far: float, drift: float, t: Array) -> Array:
    """The first-passage density of unit-noise Brownian motion at one of two levels.

    That level is at a distance `near`, with `drift` toward it, and the other is at `far` on the
    opposite side. Early times use the method of images, and late ones the sine series.
    """
    density = np.zeros(t.shape)
    if math.isinf(near):
        return density
    width = near + far
    early, late = (t > 0) & (t < width * width / 2), t >= width * width / 2
    s = t[early]
    with np.errstate(over="ignore"):
        series = near
        if math.isfinite(width):  # reflections, in pairs that nearly cancel if `far` is small
            out, back = near + 2 * _TERMS * width, near + 2 * _TERMS * width + 2 * far
            lag = far * (out + back) / s
            pairs = np.where(lag < 1, -back * np.expm1(-lag) - 2 * far, out - back * np.exp(-lag))
            series = (pairs * np.exp(-(out - near) * (out + near) / (2 * s))).sum(axis=0)
        power = -((near - drift * s) ** 2) / (2 * s) - 1.5 * np.log(s)
        density[early] = series * np.exp(power) / math.sqrt(2 * math.pi)
        if late.any():
            s, waves = t[late], (_TERMS + 1) * np.pi / width
            shape = np.sin(waves * near) if near < far else np.sin(waves * far) * (-1.0) ** _TERMS
            power = drift * near - (drift * drift + waves * waves) * s / 2
            density[late] = (waves * shape * np.exp(power)).sum(axis=0) / width
    return np.maximum(density, 0)


def exit_chances(
    near: float, far: float, drift: float, times: Array, rate: float = 0.0, order: int = 16
) -> Array:
    """The integral of exp(-rate t) × `exit_density` up to each of the finite `times`."""
    last = float(times.max(initial=0))
    if math.isinf(near) or not last:
        return np.zeros(times.shape)
    soonest = min(near * near / 400, near / abs(drift) / 8 if drift else last, last / 8)
    marks = [times, np.linspace(0, last, 9 + int(abs(rate) * last))]
    marks += [graded(0.0, max(soonest, 1e-200 * last), last, 1.6)]
    marks += [graded(last, last / min(1 + near * near / last, 1e4), last)]
    if drift and (arrival := near / abs(drift)) < 2 * last:
        marks.append(graded(arrival, math.sqrt(arrival) / abs(drift) / 2, last))
    edges = within(0, last, *marks)
    t, weights = panels(edges, order)
    pieces = (weights * np.exp(-rate * t) * exit_density(near, far, drift, t)).sum(axis=1)
    return np.asarray(np.append(0, np.cumsum(pieces))[np.searchsorted(edges, times)])


def solve(question: Question, unit: ConstantDrift) -> Outcome:
    """The wanted parts. Their error is the difference between two orders of quadrature."""
    levels = [unit.level(question.lower), unit.level(question.upper)]
    sides = {
        LOWER: (-levels[0], levels[1], -unit.drift),
        UPPER: (levels[1], -levels[0], unit.drift),
    }
    found, sizes = np.zeros((2, PARTS)), np.zeros(PARTS)
    horizon = np.array([question.horizon])
    for row, order in enumerate((10, 16)):
        for part in filter(question.wants, (PAID, ALIVE, PAID_IN)):
            found[row, part], sizes[part] = _mean(question, unit, levels, part, order)
        for part in filter(question.wants, sides):
            chance = exit_chances(*sides[part], horizon, question.rate, order)[0]
            found[row, part] = sizes[part] = chance
    # With almost no volatility, the last digit of the end value is many digits of a z-score.
    end = abs(unit.drift) * question.horizon
    end += (1 if unit.logarithmic else abs(unit.origin)) / unit.sigma
    rounding = 1e-12 + 2e-15 * end / math.sqrt(question.horizon)
    errors = np.abs(found[1] - found[0]) + rounding * sizes
    return Outcome(found[1], errors, "closed-form density")

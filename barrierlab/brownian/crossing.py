"""The chance that a Brownian bridge stays between barriers.

One barrier has a closed form. Two need a series: reflections while the bridge is short against the
corridor's width squared, sines once it is long. With the switch at a half, seven reflections or
four sines reach machine precision, so neither series is ever cut short.
"""

import math

import numpy as np
from scipy.special import exprel

from barrierlab.arrays import Array, Mask, Real, pick

_LAST_EXPONENT = 40.0  # exp(-40) is below the last digit of a probability
_FIRST_ORDER = 1e-8  # a chance whose square is lost in rounding
_LONGEST_SERIES = 1e4  # time, in squared widths, past which a series would need hundreds of terms
_REFLECTIONS = np.array([-4, -3, -2, -1, 1, 2, 3])


def _exponent(first: Real, last: Real, time: Real) -> Array:
    """Minus the log chance of touching a level that is this far from each end."""
    with np.errstate(over="ignore"):
        product = np.maximum(first, 0) * np.maximum(last, 0)
        return np.asarray(product * (2 / np.maximum(time, 1e-300)))


def _one_minus_exp(exponent: Array) -> Array:
    """1 - exp(-exponent). expm1 is twice as slow, so it is kept for where it is needed."""
    chance = 1 - np.exp(-np.minimum(exponent, _LAST_EXPONENT))
    small = np.flatnonzero(exponent < 0.01)
    chance[small] = -np.expm1(-exponent.take(small))
    return chance


def touches(first: Real, last: Real, time: Real) -> Array:
    """The chance of touching one level, given each end's distance to it (negative: past it)."""
    return np.exp(-_exponent(first, last, time))


def survival(start: Real, end: Array, time: Real, lower: float, upper: float) -> Array:
    """The chance that each bridge stays strictly between the levels, which may be infinite."""
    if math.isinf(lower) and math.isinf(upper):
        return np.ones(end.shape)
    if math.isinf(lower):
        return _one_minus_exp(_exponent(upper - start, upper - end, time))
    below = _exponent(start - lower, end - lower, time)
    if math.isinf(upper):
        return _one_minus_exp(below)
    above = _exponent(upper - start, upper - end, time)
    farther = np.exp(-np.minimum(np.maximum(below, above), 2 * _LAST_EXPONENT))
    chance = np.maximum(_one_minus_exp(np.minimum(below, above)) - farther, 0)
    width = min(upper - lower, 1e100)
    both = np.flatnonzero(width * (width - np.abs(end - start)) < _LAST_EXPONENT / 2 * time)
    both = both[np.minimum(below.take(both), above.take(both)) > 0]
    if both.size:
        x, y, t = pick(start, both) - lower, end.take(both) - lower, pick(time, both)
        # Mostly the next two terms, for crossing the whole corridor, complete the series.
        across = touches(width, width + x - y, t) + touches(width, width + y - x, t)
        chance[both] += across
        slow = np.flatnonzero(
            (width * width < _LAST_EXPONENT / 2 * t) | (chance.take(both) <= across + 1e-4)
        )
        if slow.size:
            ratio = bessel_survival(pick(x, slow), y.take(slow), pick(t, slow), width)
            chance[both.take(slow)] = ratio * _one_minus_exp(below.take(both.take(slow)))
    return chance


def bessel_survival(start: Real, end: Real, time: Real, ceiling: Real) -> Array:
    """The chance that a bridge conditioned to stay above 0 stays below `ceiling`.

    This is the three-dimensional Bessel bridge; either end may be 0 (Chen–Huang, Lemma A.1).
    """
    scale = 1 / np.sqrt(np.maximum(time, 1e-200))
    x, y, a = np.broadcast_arrays(
        np.minimum(start, end) * scale, np.maximum(start, end) * scale, ceiling * scale
    )
    chance = (y < a).astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        near = (y < a) & ((a - x) * (a - y) < _LAST_EXPONENT)
    for series, chosen in ((_reflections, near & (a >= 2**0.5)), (_sines, near & (a < 2**0.5))):
        if (index := np.flatnonzero(chosen)).size:
            # The floors stand in for the limits at zero, which are flat to second order.
            low, top = np.maximum(x[index], 1e-100), a[index]
            high = np.maximum(y[index], 1e-6 * np.minimum(top, 1))
            chance[index] = series(low, high, top) / -np.expm1(-2 * low * high)
    return np.clip(chance, 0, 1)


def _reflections(x: Array, y: Array, a: Array) -> Array:
    """P(a unit-time bridge from x to y stays in (0, a)), by the method of images."""
    total = -np.expm1(-2 * x * y)
    for k in _REFLECTIONS:
        shift = k * a
        gap = 2 * x * np.abs(2 * shift + y)
        power = -2 * shift * (shift + y - x)
        if k > 0:
            total -= np.exp(power) * np.expm1(-gap)
        else:
            total += np.exp(power + gap) * np.expm1(-gap)
    return total


def _sines(x: Array, y: Array, a: Array) -> Array:
    """The same by the eigenfunction expansion, which converges fast in a narrow corridor."""
    waves = np.arange(1, 5)[:, None] * np.pi / np.maximum(a, 1e-3)
    modes = np.sin(waves * x) * np.sin(waves * y) * np.exp(((x - y) ** 2 - waves**2) / 2)
    return np.asarray(modes.sum(axis=0) * (2 * math.sqrt(2 * math.pi)) / a)


def exits(start: Array, end: Array, time: Array, lower: float, upper: float, u: Array) -> Mask:
    """Whether each bridge leaves the corridor, given a uniform number each.

    Casella and Roberts' Algorithm 2: the series is summed only until its alternating upper and
    lower bounds fall on one side of u.
    """
    width = upper - lower
    if not width < 1e100:
        return u >= survival(start, end, time, lower, upper)
    # A bridge this long against the width survives with a chance below 1e-100.
    left = (np.minimum(start, end) <= lower) | (np.maximum(start, end) >= upper)
    left |= time > 50 * width * width
    open_ = np.flatnonzero(~left)
    floor, offset = np.zeros(open_.size), 0.0
    while open_.size:
        x, y, t, mark = start[open_], end[open_], time[open_], u[open_]
        ceiling = floor + touches(offset + upper - x, offset + upper - y, t)
        ceiling += touches(offset + x - lower, offset + y - lower, t)
        offset += width
        floor = ceiling - touches(offset, offset + x - y, t) - touches(offset, offset + y - x, t)
        left[open_] = mark < floor
        undecided = (floor <= mark) & (mark < ceiling)
        open_, floor = open_[undecided], floor[undecided]
    return left


def crossed(
    start: Array, end: Array, time: Real, lower: float, upper: float, rng: np.random.Generator
) -> Mask:
    """A draw of whether each bridge, which starts between the levels, leaves them."""
    if math.isfinite(lower) and math.isfinite(upper):
        return rng.random(end.size) >= survival(start, end, time, lower, upper)
    level = lower if math.isfinite(lower) else upper
    # Comparing exponents spares an exponential function on every step.
    return np.asarray(
        (level - start) * (level - end) <= time / 2 * rng.standard_exponential(end.size)
    )


def hit_chance(start: Real, end: Array, time: Real, lower: float, upper: float) -> Array:
    """1 - `survival`, with all its digits however small it is."""
    either = np.zeros(end.shape)
    if math.isfinite(lower):
        either += touches(start - lower, end - lower, time)
    if math.isfinite(upper):
        either += touches(upper - start, upper - end, time)
    # The chance of touching both is below the product of the two, so a small sum is complete.
    return np.where(either < _FIRST_ORDER, either, 1 - survival(start, end, time, lower, upper))


def upper_first(start: Real, end: Array, time: Real, lower: float, upper: float) -> Array:
    """The chance that a bridge from between the levels hits the upper one, and that first.

    It sums the reflections that reach the upper level straight, less those that come to it by way
    of the lower one.
    """
    if math.isinf(upper):
        return np.zeros(end.shape)
    width = upper - lower
    if not width < 1e100:
        return touches(upper - start, upper - end, time)
    start, end, time = np.broadcast_arrays(start, end, np.maximum(time, 1e-300))
    chance, back, direct = np.zeros(end.shape), np.abs(upper - end), np.abs(end - start)
    is_long = time > _LONGEST_SERIES * width * width
    open_, detour = np.flatnonzero(~is_long), 0.0
    while open_.size:
        x, rest, way, t = start[open_], back[open_] + detour, direct[open_], time[open_]
        with np.errstate(over="ignore"):
            straight, indirect = (
                np.exp(np.minimum((way - length) * (way + length) / (2 * t), 0))
                for length in (upper - x + rest, x - lower + width + rest)
            )
        chance[open_] += straight - indirect
        open_, detour = open_[indirect > math.exp(-_LAST_EXPONENT)], detour + 2 * width
    if is_long.any():  # it leaves at once, while it is still a Brownian motion with a drift
        slope = np.clip(2 * (end - start)[is_long] / time[is_long], -300 / width, 300 / width)
        below = start[is_long] - lower
        chance[is_long] = below / width * exprel(-slope * below) / exprel(-slope * width)
    return np.clip(chance, 0, 1)

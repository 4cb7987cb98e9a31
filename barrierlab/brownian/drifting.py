"""Brownian motion with a constant drift, to a fixed time or to an exponential one."""

import math

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Real


def log_normal_mass(low: Real, high: Real) -> Array:
    """log P(low < Z < high), taken in the tail that keeps precision."""
    flip = low > -high
    top = special.log_ndtr(np.where(flip, -low, high))
    bottom = special.log_ndtr(np.where(flip, -high, low))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(top + np.log(-np.expm1(np.fmin(bottom - top, 0))))


def truncated_normal(low: Real, high: Real, u: Array) -> tuple[Array, Array]:
    """Standard normals given low < Z < high, increasing in u, and the chance of that range."""
    flip = low > -high
    near, far = np.where(flip, -low, high), np.where(flip, -high, low)
    bottom = special.ndtr(far)
    mass = special.ndtr(near) - bottom
    z = special.ndtri(bottom + np.where(flip, 1 - u, u) * mass)
    z = np.where(np.isfinite(z), z, np.clip(near, -1e100, 40))
    return np.where(flip, -z, z), mass + np.zeros(u.shape)


def drifted_survival(lower: Real, upper: Real, drift: Real, time: Real) -> Array:
    """The chance that a path from 0 is still between the levels at `time`.

    Each reflection is taken in logs, so that a strong drift or a far level cannot overflow.
    """
    root = np.sqrt(time)
    a, b, mu = np.broadcast_arrays(lower / root, upper / root, drift * root)
    chance = np.ones(a.shape)
    nears = []
    for distance, toward in ((b, mu), (-a, -mu)):
        nears.append(distance < np.maximum(toward, 0) + 9)
        d, p = distance[nears[-1]], toward[nears[-1]]
        chance[nears[-1]] -= special.ndtr(p - d) + np.exp(
            np.minimum(2 * p * d + special.log_ndtr(-d - p), 0)
        )
    both = nears[0] & nears[1] & (b - a < np.abs(mu) + 9)
    if both.any():
        chance[both] = _corridor_survival(a[both], b[both], mu[both])
    return np.where((a < 0) & (b > 0), np.clip(chance, 0, 1), 0.0)


def _corridor_survival(a: Array, b: Array, mu: Array) -> Array:
    """The probability of no exit from (a, b) by time 1 with drift mu, by the method of images."""
    width = np.maximum(b - a, 0.3)  # in a narrower corridor the chance is below 1e-23

    def image(place: Array) -> Array:
        power = mu * place + log_normal_mass(a - place - mu, b - place - mu)
        return np.exp(np.minimum(power, 0))

    total = image(np.zeros(a.shape))
    for k in range(math.ceil(5 / width.min())):
        total -= image(2 * (b + k * width)) + image(2 * (a - k * width))
        total += image(2 * (k + 1) * width) + image(-2 * (k + 1) * width)
    return np.where(b - a > 0.3, total, 0.0)


def exponential_scales(drift: Real, diffusion: Real, mean_time: float) -> tuple[Real, Real]:
    """After an exponential time the move is two-sided exponential: its mean size up and down.

    These are 1/(N - F) and 1/(N + F) of Jansons and Lythe, in a form that allows no diffusion.
    """
    half, variance = drift * mean_time / 2, diffusion * diffusion * mean_time / 2
    large = np.sqrt(half * half + variance) + np.abs(half) + 1e-150
    small = variance / large + 1e-150
    return np.where(half > 0, large, small), np.where(half > 0, small, large)


def exponential_survival(start: Real, end: Array, rate: Real, lower: float, upper: float) -> Array:
    """The chance of no hit during an exponential step; `rate` is 1/up + 1/down, which is 2N."""

    def clear(distance: Real) -> Real:
        with np.errstate(over="ignore"):
            return -np.expm1(-rate * np.maximum(distance, 0))

    chance = np.ones(end.shape)
    if math.isfinite(lower):
        chance = clear(np.minimum(start, end) - lower)
    if math.isfinite(upper):
        chance = chance * clear(upper - np.maximum(start, end))
    return chance / clear(upper - lower) if math.isfinite(upper - lower) else chance


def exponential_upper_first(
    start: Real, end: Array, rate: Real, lower: float, upper: float
) -> Array:
    """The chance that an exponential step hits the upper level, and that first."""
    if math.isinf(upper):
        return np.zeros(end.shape)
    with np.errstate(over="ignore"):
        chance = np.exp(-rate * np.maximum(upper - np.maximum(start, end), 0))
        if math.isfinite(lower):
            chance *= np.expm1(-rate * np.maximum(start - lower, 0)) / np.expm1(
                -rate * (upper - lower)
            )
    return np.asarray(chance)

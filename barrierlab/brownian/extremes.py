"""The maximum of Brownian motion and of its bridges. For a minimum, negate the path."""

import numpy as np
from scipy.optimize import elementwise

from barrierlab.arrays import Array, Real, pick
from barrierlab.brownian.crossing import bessel_survival
from barrierlab.brownian.hitting import passage_time
from barrierlab.work import checkpoint


def overshoot(rise: Array, time: Real, exponential: Array) -> Array:
    """How far a bridge's maximum lies above its higher end, from a standard exponential."""
    energy = time * exponential
    return np.asarray(energy / (np.sqrt(rise * rise + 2 * energy) + np.abs(rise) + 1e-300))


def maximum(start: Array, end: Array, time: Real, rng: np.random.Generator) -> Array:
    """A draw of each Brownian bridge's maximum."""
    return np.maximum(start, end) + overshoot(end - start, time, rng.standard_exponential(end.size))


def time_of_maximum(first: Array, last: Array, time: Real, rng: np.random.Generator) -> Array:
    """When the maximum falls, given how far it is above each end."""
    forward = rng.random(first.size) * (first + last) < last
    lapse = passage_time(np.where(forward, first, last), np.where(forward, last, first), time, rng)
    return np.where(forward, lapse, time - lapse)


def maximum_and_end(u: Array, v: Array, w: Array, time: Real) -> tuple[Array, Array, Array]:
    """The time of the maximum, the maximum and the end of Brownian motion, from three uniforms.

    Chen–Huang 3.1: the time has the arcsine law, and the rise to the maximum and the fall from it
    are independent Rayleigh variables.
    """
    when = time * np.sin(np.pi / 2 * u) ** 2
    top = np.sqrt(-2 * when * np.log1p(-v))
    return when, top, top - np.sqrt(-2 * (time - when) * np.log1p(-w))


def _cdf_minus_u(level: Array, start: Array, end: Array, time: Real, u: Array) -> Array:
    """The distribution function of a Bessel bridge's maximum at `level`, less u."""
    checkpoint()
    return np.asarray(bessel_survival(start, end, time, level) - u)


def bessel_maximum(start: Array, end: Array, time: Real, beyond: Array, u: Array) -> Array:
    """The greater of `beyond` and each Bessel bridge's maximum, by inverting its law at u."""
    top = np.maximum(beyond, np.maximum(start, end))
    index = np.flatnonzero(bessel_survival(start, end, time, top) < u)
    if index.size:
        low, t = top[index], pick(time, index)
        found = elementwise.find_root(
            _cdf_minus_u,
            (low, low + 7 * np.sqrt(t)),
            args=(start[index], end[index], t, u[index]),
            tolerances={"xrtol": 1e-13},
        )
        top[index] = np.where(np.isfinite(found.x), found.x, low)
    return top

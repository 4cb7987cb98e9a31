"""The random numbers of one step. How many are drawn never depends on where the paths are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from barrierlab.arrays import Array, Index, Real

POINTS = 1.0  # Poisson points in a step, on average: more steps would cost more for the same noise
_FARTHEST = 38.0  # standard deviations, beyond which a normal chance underflows


def uniforms(rng: np.random.Generator, size: int) -> Array:
    """Strictly between 0 and 1, so that both tails can be inverted."""
    return np.maximum(rng.random(size), 2.0**-53)


class PointLayer(NamedTuple):
    """The next Poisson point of each path that has one, at a `share` of the step."""

    paths: Index
    share: Array
    normal: Array
    maximum: Array | None


@dataclass(frozen=True)
class Noise:
    """A `maximum` is the uniform number for the extreme of a bridge, here of the step's last."""

    end: Array
    maximum: Array | None
    rounds: tuple[PointLayer, ...]

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int, points: bool, maxima: bool) -> "Noise":
        end, maximum = uniforms(rng, size), uniforms(rng, size) if maxima else None
        paths, share, rounds = np.arange(size if points else 0), np.zeros(size), []
        while paths.size:
            share = share + rng.standard_exponential(paths.size) / POINTS
            paths, share = paths[share < 1], share[share < 1]
            if paths.size:
                normal = rng.standard_normal(paths.size)
                rounds.append(
                    PointLayer(paths, share, normal, uniforms(rng, paths.size) if maxima else None)
                )
        return cls(end, maximum, tuple(rounds))


def normal_between(low: Real, high: Real, u: Array) -> tuple[Array, Array]:
    """A normal number between the limits, rising with u, and the chance of lying between them.

    It is worked in the lower tail, which keeps its digits. u is mirrored with the limits, or the
    draw would jump as they cross the middle.
    """
    mirrored = np.greater(low, -high)
    first, last = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
    below = ndtr(first)
    chance = np.maximum(ndtr(last) - below, 0.0) + 0 * u
    z = np.clip(ndtri(below + np.where(mirrored, 1 - u, u) * chance), -_FARTHEST, _FARTHEST)
    return np.where(mirrored, -z, z), chance

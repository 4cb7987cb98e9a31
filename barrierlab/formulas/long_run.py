"""Ranges that hold a formula's values at every time after a given one, by interval arithmetic."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.formulas.enclosure import enclosure_of
from barrierlab.formulas.formula import fold
from barrierlab.formulas.tree import ZERO, Node, constant

# The ends of the blocks, as multiples of the first time. Each is 3% longer than the last.
_EDGES = np.append(np.geomspace(1, 1e30, 2048), math.inf)
_LAST_THIRD = slice(2 * _EDGES.size // 3, -1)
_ROUNDING = 1e-13  # of a value's size
_UNBOUNDED = np.array([[-math.inf], [math.inf]])


def block_edges(start: float) -> Array:
    """The last block has no end."""
    return start * _EDGES


def hull(ranges: Array) -> tuple[float, float]:
    """Of ranges given as a lower row and an upper row."""
    return float(ranges[0].min()), float(ranges[1].max())


@dataclass(frozen=True)
class TailEnclosure:
    """A formula in t on each block of `block_edges`. A range is a lower row and an upper row."""

    first: float  # its value as the first block begins
    values: Array
    slopes: Array  # unbounded where it may step


@lru_cache(maxsize=256)
def tail_enclosure(tree: Node, start: float) -> TailEnclosure:
    """The ranges of a formula in t, and of its slope, on each block after `start`."""
    edges = block_edges(start)
    boxes = np.zeros((2, 2, edges.size - 1))
    boxes[:, 0] = edges[:-1], edges[1:]
    found = enclosure_of(tree, boxes)
    samples = found.samples[0]
    # Nothing is known where the formula overflows, as exp(t)/(1 + exp(t)) does.
    sound = ~np.isnan(found.values).any(axis=0) & ~np.isnan(samples)
    values = np.where(sound, found.values, _UNBOUNDED)
    # The endless block counts as broken wherever a value grows without bound.
    continuous = np.append(found.continuous[:-1], found.continuous[-2])
    smooth = sound & continuous & ~np.isnan(found.slopes[:, 0]).any(axis=0)
    slopes = np.where(smooth, found.slopes[:, 0], _UNBOUNDED)
    # The endless block cannot bound t/(1 + t). What has not moved for ten decades is at rest.
    last = samples[_LAST_THIRD]
    if np.isfinite(last).all() and np.ptp(last) < _ROUNDING * abs(last[-1]):
        values[:, -1] = values[:, -2]
    return TailEnclosure(float(samples[0]), values, slopes)


def relax_time(tree: Node, start: float) -> Node:
    """The tree with each part in t alone replaced by its range after `start`.

    A range is written as t clipped to it, so the result is to be enclosed over every t.
    """
    if "t" not in tree.leaves:
        return tree
    if "x" in tree.leaves:
        return fold(Node(tree.kind, tuple(relax_time(arg, start) for arg in tree.args)), {})
    low, high = hull(tail_enclosure(tree, start).values)
    if low == high:
        return constant(low)
    return Node("max", (Node("min", (Node("t"), constant(high))), constant(low)))


def split_sinusoids(tree: Node, start: float) -> tuple[Node, float]:
    """A formula in t less its terms a·sin(ωt + b), and a bound on their integral after `start`."""
    match tree.kind, tree.args:
        case ("sin" | "cos", (phase,)):
            low, high = hull(tail_enclosure(phase, start).slopes)
            if low == high != 0:
                return ZERO, 2 / abs(low)
        case ("+" | "-" | "neg", args):
            rests, bounds = zip(*(split_sinusoids(arg, start) for arg in args), strict=True)
            return fold(Node(tree.kind, rests), {}), sum(bounds)
        case ("*", (Node("number") as factor, other)) | ("*", (other, Node("number") as factor)):
            rest, bound = split_sinusoids(other, start)
            return fold(Node("*", (factor, rest)), {}), abs(factor.value) * bound
        case ("/", (other, Node("number") as divisor)) if divisor.value:
            return split_sinusoids(Node("*", (constant(1 / divisor.value), other)), start)
    return tree, 0.0

"""Single exact paths and proposals, recorded by the code that makes the estimates."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.brownian.bridges import Bridges, Meanders
from barrierlab.brownian.filling import bessel_fill, brownian_fill
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.transform import TimeInterval

_NUDGE = 1e-6  # of a time interval's width, over which the slope at a boundary is taken


@dataclass(frozen=True)
class Skeleton:
    """Points of one path, in the unit coordinate, between which it is a bridge.

    With a `side` (EA2), `extremes` holds for each bridge the minimum or maximum of its segment.
    """

    times: Array
    values: Array
    side: int
    extremes: Array

    def bridges(self) -> Bridges:
        start, end, lengths = self.values[:-1], self.values[1:], np.diff(self.times)
        path, left = np.zeros(lengths.size, np.intp), self.times[-1] - self.times[1:]
        if not self.side:
            return Bridges(path, left, lengths, start, end)
        start, end = np.abs(start - self.extremes), np.abs(end - self.extremes)
        return Bridges(path, left, lengths, start, end, self.side, self.extremes)

    def fill(self, times: Array, rng: np.random.Generator) -> "Skeleton":
        """The same path, known at these times too. It is as exact as before."""
        wanted = np.union1d(self.times, np.clip(times, self.times[0], self.times[-1]))
        extremes = self.extremes[np.searchsorted(self.times, wanted[:-1], "right") - 1]
        if not self.side:
            values = brownian_fill(self.times, self.values, wanted, rng)
            return Skeleton(wanted, values, 0, extremes)
        values, bridges = np.empty(wanted.size), self.bridges()
        for k, (first, last) in enumerate(pairwise(np.searchsorted(wanted, self.times))):
            radius = bessel_fill(bridges.start[k], bridges.end[k], wanted[first : last + 1], rng)
            values[first : last + 1] = self.extremes[k] + self.side * radius
        return Skeleton(wanted, values, self.side, extremes)


@dataclass(frozen=True)
class Proposal:
    """One proposal and its test. The points of the rectangle are in the order examined."""

    skeleton: Skeleton
    phi_min: float
    phi_max: float
    point_times: Array
    point_values: Array
    point_heights: Array
    uniform: float | None
    accepted: bool


def proposal_of(proposals: Proposals, number: int) -> Proposal:
    """One of a traced round's proposals."""
    rows = [np.array(points[1:])[:, points.proposal == number] for points in proposals.points]
    times, values, heights = np.concatenate([np.empty((3, 0)), *rows], axis=1)
    known = [(0.0, proposals.start[number]), (proposals.length[number], proposals.end[number])]
    path, side, extreme = proposals.path, 0, np.nan
    if isinstance(path, Meanders):
        side, extreme = path.side, path.extreme[number]
        known.append((path.when[number], extreme))
    every = np.array([*known, *zip(times, values, strict=True)])
    every = every[np.unique(every[:, 0], return_index=True)[1]]
    skeleton = Skeleton(every[:, 0], every[:, 1], side, np.full(len(every) - 1, extreme))
    bounds = np.broadcast_arrays(proposals.phi_min, proposals.phi_max, proposals.length)
    phi_min, phi_max = float(bounds[0][number]), float(bounds[1][number])
    uniform = None if proposals.uniform is None else float(proposals.uniform[number])
    accepted = bool(proposals.accepted[number])
    return Proposal(skeleton, phi_min, phi_max, times, values, heights, uniform, accepted)


def picture_x(interval: TimeInterval, clock: Real, y: Array) -> Array:
    """y in the user's units, extended linearly past a table's ends so that it can be drawn."""
    if not interval.unit.time_dependent:
        return interval.position(clock, y)
    low, high = interval.unit.span
    inside, inward = np.clip(y, low, high), _NUDGE * (high - low) * np.where(y > high, -1, 1)
    x = interval.position(clock, inside)
    return np.asarray(x + (y - inside) * (interval.position(clock, inside + inward) - x) / inward)


def joined(segments: list[Skeleton], horizon: float) -> Skeleton:
    """One skeleton from segments that follow each other, up to this time."""
    times = np.concatenate([*(part.times[:-1] for part in segments), [horizon]])
    values = np.concatenate([*(part.values[:-1] for part in segments), segments[-1].values[-1:]])
    extremes = np.concatenate([part.extremes for part in segments])
    distinct = np.diff(times) > 0
    ends = np.append(distinct, True)
    return Skeleton(times[ends], values[ends], segments[0].side, extremes[distinct])

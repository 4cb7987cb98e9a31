"""The record of a few weighted paths, kept by the estimator itself for the Poisson page."""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Index
from barrierlab.brownian.bridges import Meanders
from barrierlab.methods.exact.skeleton import Skeleton, picture_x
from barrierlab.methods.poisson.product import Product
from barrierlab.stepping.grid import Levels
from barrierlab.transform import TimeInterval

_FINE = 240  # points on a filled-in interval: smooth enough for a figure


@dataclass(frozen=True)
class IntervalTrace:
    """The proposals on one time interval, and the factors of their weights."""

    interval: TimeInterval
    bounds: Levels
    paths: Index
    start: Array
    end: Array
    meanders: Meanders
    end_factor: Array
    product: Product


@dataclass(frozen=True)
class WeightedPath:
    """One path in the user's units. `curve` is filled in for the figure, and is in no estimate."""

    curve: dict[str, Array]  # time, x, phi; phi is NaN past a barrier
    points: dict[str, Array]  # time, x, phi, rate, factor; in the order of time


@dataclass(frozen=True)
class PoissonTrace:
    """One entry a path. `weight` is `end_factor` × `product` × `stay`."""

    end: Array
    end_factor: Array  # exp(A(end) - A(start) - centre × horizon), for a proposal with no drift
    product: Array
    stay: Array  # the chance of no hit, given the points
    weight: Array
    value: Array  # what the estimator averages
    centre: float
    intensity: float
    parts: list[IntervalTrace]

    def path(self, number: int, rng: np.random.Generator) -> WeightedPath:
        parts = [
            _weighted_path(part, int(np.searchsorted(part.paths, number)), rng)
            for part in self.parts
            if number in part.paths
        ]
        return WeightedPath(
            _joined([part.curve for part in parts]), _joined([part.points for part in parts])
        )


def _joined(tables: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def _weighted_path(part: IntervalTrace, own: int, rng: np.random.Generator) -> WeightedPath:
    interval, meanders, (low, high) = part.interval, part.meanders, part.bounds
    rows = [np.array(points[1:])[:, points.path == own] for points in part.product.points]
    points = np.concatenate([np.empty((4, 0)), *rows], axis=1)
    corners = [
        [0.0, meanders.when[own], interval.length],
        [part.start[own], meanders.extreme[own], part.end[own]],
    ]
    known = np.concatenate([corners, points[:2]], axis=1)
    clocks, values = known[:, np.unique(known[0], return_index=True)[1]]
    skeleton = Skeleton(
        clocks, values, meanders.side, np.full(clocks.size - 1, meanders.extreme[own])
    )
    fine = skeleton.fill(np.linspace(0, interval.length, _FINE), rng)

    def columns(clock: Array, y: Array) -> dict[str, Array]:
        phi = interval.unit.at(clock).phi(np.clip(y, low, high))
        inside = (low < y) & (y < high)
        time, x = interval.unit.time(clock), picture_x(interval, clock, y)
        return {"time": time, "x": x, "phi": np.where(inside, phi, np.nan)}

    points = points[:, np.argsort(points[0])]
    clock, y, rate, factor = points[:, np.isfinite(points[2])]
    return WeightedPath(
        columns(fine.times, fine.values), columns(clock, y) | {"rate": rate, "factor": factor}
    )

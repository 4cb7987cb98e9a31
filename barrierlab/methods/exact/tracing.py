"""Whole exact paths in the user's units, on any route, recorded by the code that estimates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Index, Mask
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.methods.exact.route import Route, Wanted
from barrierlab.methods.exact.skeleton import Skeleton, joined, proposal_of
from barrierlab.methods.legs import Leg


@dataclass(frozen=True)
class ExactPath:
    """The skeleton, with exact points filled in between. It goes on for a while after a hit.

    Past a continuously watched knock-out it is no longer the diffusion's: cut it at `hit_time`.
    """

    time: Array
    x: Array
    is_skeleton: Mask
    is_extreme: Mask  # a segment's own minimum or maximum, which is a point of the skeleton
    crossing: Array  # at a point of the skeleton, the chance that the bridge before it crossed
    hit_time: float  # the first point by which it had hit; infinite if it never did


def _on_leg(leg: Leg, skeleton: Skeleton, times: Array, rng: np.random.Generator) -> ExactPath:
    wanted = leg.unit.clock(times[(leg.start < times) & (times < leg.times[-1])])
    fine = skeleton.fill(np.concatenate([wanted, leg.stops]), rng)
    known, crossing = np.isin(fine.times, skeleton.times), np.full(fine.times.size, np.nan)
    crossing[np.flatnonzero(known)[1:]] = 1 - skeleton.bridges().survival(*leg.walls)
    chances = fine.bridges().survival(*leg.walls)
    hit = np.append(False, rng.random(chances.size) >= chances)
    stops = np.flatnonzero(leg.stops <= fine.times[-1])
    places = np.searchsorted(fine.times, leg.stops[stops])
    hit[places] |= leg.stopped(stops, fine.values[places])
    time = np.array(leg.unit.time(fine.times))
    time[places] = leg.times[stops]
    x, extreme = leg.position(fine.times, fine.values), np.isin(fine.values, fine.extremes)
    return ExactPath(time, x, known, extreme, crossing, float(time[hit].min(initial=np.inf)))


def exact_paths(
    route: Route, count: int, times: Array, rng: np.random.Generator, whole: bool = False
) -> list[ExactPath]:
    """Paths that are known at these times too; if `whole`, to the horizon even after a hit."""
    segments: list[list[list[Skeleton]]] = [[[] for _ in route.legs] for _ in range(count)]

    def record(leg: int, proposals: Proposals, owners: Index, began: Array) -> None:
        for number in np.flatnonzero(proposals.accepted):
            one = proposal_of(proposals, int(number)).skeleton
            segments[owners[number]][leg].append(replace(one, times=one.times + began[number]))

    # A weighted path is dropped only once a point of it is past a barrier.
    recorders = [partial(record, leg) for leg in range(len(route.legs))]
    route.follow(count, Wanted(weighted=True, whole=whole), rng, list(recorders))
    paths = []
    for own in segments:
        parts = []
        for leg, pieces in zip(route.legs, own, strict=True):
            if pieces:
                last = pieces[-1].times[-1]
                nearest = leg.stops[np.abs(leg.stops - last).argmin()]
                end = nearest if np.isclose(last, nearest, rtol=1e-9, atol=0) else last
                parts.append(_on_leg(leg, joined(pieces, float(end)), times, rng))
        columns = ("time", "x", "is_skeleton", "is_extreme", "crossing")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in columns}
        paths.append(ExactPath(**arrays, hit_time=min(part.hit_time for part in parts)))
    return paths

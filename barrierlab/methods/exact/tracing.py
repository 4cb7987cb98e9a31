"""Whole exact paths in the user's units, recorded by the code that makes the estimates."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Index, Mask
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.methods.exact.sampler import ExactBatch, ExactSampler, Wanted
from barrierlab.methods.exact.skeleton import Skeleton, joined, picture_x, proposal_of
from barrierlab.transform import TimeInterval

_SAME = 1e-9  # of a time interval's length: two readings of its clock that differ only by rounding


@dataclass(frozen=True)
class ExactPath:
    """The skeleton, with exact points filled in between. It goes on for a while after a hit.

    Past a continuously monitored knock-out it is no longer the diffusion's: cut it at `hit_time`.
    """

    time: Array
    x: Array
    is_skeleton: Mask
    is_extreme: Mask  # a segment's own minimum or maximum, which is a point of the skeleton
    crossing: Array  # at a point of the skeleton, the chance of a hit since the one before
    hit_time: float  # the first point by which it had hit; infinite if it never did


class Attempt(NamedTuple):
    """Proposal `number` of a round, made in time interval `interval` from the time `began`."""

    interval: int
    began: float
    proposals: Proposals
    number: int

    @property
    def accepted(self) -> bool:
        return bool(self.proposals.accepted[self.number])

    @property
    def skeleton(self) -> Skeleton:
        known = proposal_of(self.proposals, self.number).skeleton
        return replace(known, times=known.times + self.began)


def attempts_on(
    sampler: ExactSampler, count: int, wanted: Wanted, rng: np.random.Generator
) -> tuple[list[list[Attempt]], ExactBatch]:
    """Each path's proposals, in order."""
    made: list[list[Attempt]] = [[] for _ in range(count)]

    def record(interval: int, proposals: Proposals, owners: Index, began: Array) -> None:
        for number, owner in enumerate(owners):
            made[owner].append(Attempt(interval, began[number], proposals, number))

    return made, sampler.follow(count, wanted, rng, record)


def _nearest(known: Array, wanted: Array) -> Index:
    return np.searchsorted((known[1:] + known[:-1]) / 2, wanted)


def _on_interval(
    interval: TimeInterval, pieces: list[Skeleton], times: Array, rng: np.random.Generator
) -> ExactPath:
    skeleton = joined(pieces, pieces[-1].times[-1])
    asked = times[(interval.start < times) & (times < interval.times[-1])]
    # The stops come last, so that where one is asked for too, it keeps its own time.
    clocks = np.append(interval.unit.clock(asked), interval.stops)
    asked = np.append(asked, interval.times)
    slack = _SAME * interval.length
    is_new = np.abs(skeleton.times[_nearest(skeleton.times, clocks)] - clocks) > slack
    fine = skeleton.fill(clocks[is_new], rng)
    reached, places = clocks <= fine.times[-1] + slack, _nearest(fine.times, clocks)
    time = np.array(interval.unit.time(fine.times))
    time[places[reached]] = asked[reached]

    known, crossing = np.isin(fine.times, skeleton.times), np.full(time.size, np.nan)
    levels = interval.boundaries.levels
    crossing[np.flatnonzero(known)[1:]] = 1 - skeleton.bridges().survival(*levels)
    hit = np.append(False, rng.random(time.size - 1) >= fine.bridges().survival(*levels))
    stops = np.flatnonzero(reached[-interval.stops.size :])
    at_stops = places[-interval.stops.size :][stops]
    stopped = at_stops[interval.stopped(stops, fine.values[at_stops])]
    hit[stopped], crossing[stopped] = True, 1.0
    x, extreme = picture_x(interval, fine.times, fine.values), np.isin(fine.values, fine.extremes)
    return ExactPath(time, x, known, extreme, crossing, float(time[hit].min(initial=np.inf)))


def _whole(parts: list[ExactPath]) -> ExactPath:
    """Joins the time intervals. Each begins on the point at which the last one ended."""
    columns = {
        name: np.concatenate([getattr(part, name)[bool(k) :] for k, part in enumerate(parts)])
        for name in ("time", "x", "is_skeleton", "is_extreme", "crossing")
    }
    return ExactPath(**columns, hit_time=min(part.hit_time for part in parts))


def exact_paths(
    sampler: ExactSampler, count: int, times: Array, rng: np.random.Generator, whole: bool = False
) -> list[ExactPath]:
    """Paths that are known at these times too; if `whole`, to the horizon even after a hit."""
    paths = []
    # A weighted path is dropped only once a point of it is past a barrier.
    for made in attempts_on(sampler, count, Wanted(weighted=True, whole=whole), rng)[0]:
        kept = groupby((one for one in made if one.accepted), lambda one: one.interval)
        parts = [
            _on_interval(sampler.transformed.intervals[k], [a.skeleton for a in own], times, rng)
            for k, own in kept
        ]
        paths.append(_whole(parts))
    return paths

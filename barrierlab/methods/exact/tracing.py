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
        """Its known points, on the time interval's clock."""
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
    """The place among the sorted `known` values of the nearest to each wanted one."""
    return np.searchsorted((known[1:] + known[:-1]) / 2, wanted)


def _on_interval(
    interval: TimeInterval, pieces: list[Skeleton], times: Array, rng: np.random.Generator
) -> ExactPath:
    """The path along these segments, which no dividend interrupts."""
    skeleton, slack = joined(pieces, pieces[-1].times[-1]), _SAME * interval.length
    began, first = skeleton.times[0], np.searchsorted(interval.stops, skeleton.times[0] + slack)
    asked = times[(interval.unit.time(began) < times) & (times < interval.times[-1])]
    # The stops come last, so that where one is asked for too, it keeps its own time.
    clocks = np.append(interval.unit.clock(asked), interval.stops[first:])
    asked = np.append(asked, interval.times[first:])
    is_new = np.abs(skeleton.times[_nearest(skeleton.times, clocks)] - clocks) > slack
    fine = skeleton.fill(clocks[is_new], rng)
    reached, places = clocks <= fine.times[-1] + slack, _nearest(fine.times, clocks)
    time = np.array(interval.unit.time(fine.times))
    time[places[reached]] = asked[reached]

    known, crossing = np.isin(fine.times, skeleton.times), np.full(time.size, np.nan)
    levels = interval.boundaries.levels
    crossing[np.flatnonzero(known)[1:]] = 1 - skeleton.bridges().survival(*levels)
    hit = np.append(False, rng.random(time.size - 1) >= fine.bridges().survival(*levels))
    own = slice(clocks.size - (interval.stops.size - first), None)
    stops, at_stops = first + np.flatnonzero(reached[own]), places[own][reached[own]]
    x, extreme = picture_x(interval, fine.times, fine.values), np.isin(fine.values, fine.extremes)
    stopped = at_stops[interval.stopped(stops, fine.values[at_stops])]
    if stops.size and (event := interval.events[stops[-1]]).dividend:
        # The drop is a further point, at which the event's own test is shown.
        time[-1], stopped[stopped == x.size - 1] = np.nextafter(event.time, 0), x.size
        added = (event.time, event.after_dividend(x[-1:]), True, False, 0.0, False)
        time, x, known, extreme, crossing, hit = map(
            np.append, (time, x, known, extreme, crossing, hit), added
        )
    hit[stopped], crossing[stopped] = True, 1.0
    return ExactPath(time, x, known, extreme, crossing, float(time[hit].min(initial=np.inf)))


def _at_zero(time: float, hit_time: float, horizon: float) -> ExactPath:
    """The rest of a path that a dividend has emptied at this time."""
    times, flags = np.array([time, min(hit_time, horizon)]), np.ones(2, bool)
    return ExactPath(
        times, np.zeros(2), flags, ~flags, np.full(2, hit_time <= horizon) * 1.0, hit_time
    )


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
    paths, intervals = [], sampler.transformed.intervals

    def dividends_before(attempt: Attempt) -> tuple[int, int]:
        interval = intervals[attempt.interval]
        passed = interval.events[
            : np.searchsorted(interval.stops, attempt.began + _SAME * interval.length)
        ]
        return attempt.interval, sum(event.dividend is not None for event in passed)

    # A weighted path is dropped only once a point of it is past a barrier.
    for made in attempts_on(sampler, count, Wanted(weighted=True, whole=whole), rng)[0]:
        parts = []
        for (k, paid), own in groupby((one for one in made if one.accepted), dividends_before):
            parts.append(part := _on_interval(intervals[k], [a.skeleton for a in own], times, rng))
            dividend = [*(e.dividend for e in intervals[k].events if e.dividend), None][paid]
            if dividend and dividend.empties > -np.inf and part.x[-1] == 0:
                parts.append(_at_zero(part.time[-1], dividend.hit_at_zero, intervals[-1].end.time))
                break
        paths.append(_whole(parts))
    return paths

"""Exact paths from the start to the horizon: leg by leg, and within a leg from stop to stop."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.driver import Driver, Recorder
from barrierlab.methods.exact.zero import LeapingDriver, Zero
from barrierlab.methods.monitors import BarrierMonitor, ExitMonitor
from barrierlab.transform import TransformedProblem


@dataclass(frozen=True)
class Wanted:
    """What to find out about each path besides its end."""

    weighted: bool = False  # its chance of no hit, and not a draw
    whole: bool = False  # its end even after a hit
    high: bool = False
    low: bool = False
    exits: bool = False  # the time and side of a hit between stops
    probe: Array | None = None  # a time for each path, at which to note `alive` too


@dataclass
class ExactBatch:
    """Where the paths went, in the user's units. A hit at a stop always has its time and side."""

    end: Array
    alive: Array
    hit_time: Array
    on_top: Mask
    high: Real = None
    low: Real = None
    alive_at_probe: Real = None
    y_at_probe: Real = None  # in the unit coordinate, like `y_at_end`
    y_at_end: Real = None
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def work(self) -> int:
        return self.counts["proposed"] + self.counts["examined"] + self.counts["leaps"]


@dataclass(frozen=True, eq=False)
class ExactSampler:
    transformed: TransformedProblem
    algorithms: tuple[Algorithm, ...]  # one for each leg
    zero: Zero | None = None  # if paths leap there

    def follow(
        self,
        size: int,
        wanted: Wanted,
        rng: np.random.Generator,
        recorders: list[Recorder] | None = None,
    ) -> ExactBatch:
        """`recorders`, one for each leg, see every proposal."""
        y = np.full(size, self.transformed.start)
        journey = ExactBatch(y, np.ones(size), np.full(size, np.inf), np.zeros(size, bool))
        for number, (interval, algorithm) in enumerate(
            zip(self.transformed.intervals, self.algorithms, strict=True)
        ):
            watch = (
                ExitMonitor(y, interval.boundaries)
                if wanted.exits
                else BarrierMonitor(
                    y, interval.boundaries, wanted.weighted, wanted.high, wanted.low
                )
            )
            watch.alive *= journey.alive
            recorder = recorders[number] if recorders else None
            drive = partial(LeapingDriver, zero=self.zero) if self.zero else Driver
            driver = drive(algorithm, y, watch, not wanted.whole, rng, recorder)
            if wanted.probe is not None:
                driver.advance(wanted.probe)
                journey.alive_at_probe, journey.y_at_probe = watch.alive.copy(), y.copy()
            for event in interval.events:
                driver.advance(event.clock)
                if interval.has_date_levels:
                    hit = event.hits(y) & (watch.alive > 0)
                    journey.hit_time[hit] = event.time
                    journey.on_top[hit] = y[hit] >= event.levels[1]
                    watch.alive[hit] = 0.0
            if isinstance(watch, ExitMonitor):
                hit = np.isfinite(watch.time) & np.isinf(journey.hit_time)
                journey.hit_time[hit] = np.minimum(
                    interval.unit.time(watch.time[hit]), interval.end.time
                )
                journey.on_top[hit] = watch.on_top[hit]
            journey.alive = watch.alive
            journey.counts.update(driver.counts())
            y = interval.end.carry(y)
        journey.end, journey.y_at_end = interval.position(interval.length, y), y
        journey.high, journey.low = watch.in_user_units(interval.unit)
        return journey

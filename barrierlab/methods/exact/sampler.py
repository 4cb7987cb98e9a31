"""Exact paths from the start to the horizon: leg by leg, and within a leg from stop to stop."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.driver import Driver, Recorder
from barrierlab.methods.exact.zero import LeapingDriver, Zero
from barrierlab.methods.monitors import ExitWatch, Watch
from barrierlab.transform import Leg, carry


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
class Journey:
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
class Route:
    start: float  # in the first leg's coordinate
    legs: tuple[Leg, ...]
    algorithms: tuple[Algorithm, ...]  # one for each leg
    zero: Zero | None = None  # if paths leap there

    def follow(
        self,
        size: int,
        wanted: Wanted,
        rng: np.random.Generator,
        recorders: list[Recorder] | None = None,
    ) -> Journey:
        """`recorders`, one for each leg, see every proposal."""
        y = np.full(size, self.start)
        journey = Journey(y, np.ones(size), np.full(size, np.inf), np.zeros(size, bool))
        for number, (leg, algorithm) in enumerate(zip(self.legs, self.algorithms, strict=True)):
            y = carry(self.legs[number - 1], leg, y) if number else y
            watch = (
                ExitWatch(y, leg.walls)
                if wanted.exits
                else Watch(y, leg.walls, wanted.weighted, wanted.high, wanted.low)
            )
            watch.alive *= journey.alive
            recorder = recorders[number] if recorders else None
            drive = partial(LeapingDriver, zero=self.zero) if self.zero else Driver
            driver = drive(algorithm, y, watch, not wanted.whole, rng, recorder)
            if wanted.probe is not None:
                driver.advance(wanted.probe)
                journey.alive_at_probe, journey.y_at_probe = watch.alive.copy(), y.copy()
            for stop, clock in enumerate(leg.stops):
                driver.advance(clock)
                if leg.is_gated:
                    hit = leg.stopped(stop, y) & (watch.alive > 0)
                    journey.hit_time[hit] = leg.times[stop]
                    journey.on_top[hit] = y[hit] >= leg.gates[stop, 1]
                    watch.alive[hit] = 0.0
            if isinstance(watch, ExitWatch):
                hit = np.isfinite(watch.time) & np.isinf(journey.hit_time)
                journey.hit_time[hit] = np.minimum(leg.unit.time(watch.time[hit]), leg.times[-1])
                journey.on_top[hit] = watch.on_top[hit]
            journey.alive = watch.alive
            journey.counts.update(driver.counts())
        journey.end, journey.y_at_end = leg.position(leg.length, y), y
        journey.high, journey.low = watch.in_user_units(leg.unit)
        return journey

"""Exact paths from the start to the horizon: through each time interval, from event to event."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Index, Mask, Real
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.methods.exact.zero import NearZero, NearZeroDriver
from barrierlab.methods.monitors import BarrierMonitor, ExitMonitor
from barrierlab.transform import Boundaries, TransformedProblem


@dataclass(frozen=True)
class Wanted:
    """What to find out about each path besides its end."""

    weighted: bool = False  # its chance of no hit, and not a draw
    whole: bool = False  # its end even after a hit
    high: bool = False
    low: bool = False
    exits: bool = False  # the time and side of a hit between stops
    probe: Array | None = None  # a time for each path, at which to note `alive` too

    def monitor(self, y: Array, boundaries: Boundaries) -> BarrierMonitor:
        if self.exits:
            return ExitMonitor(y, boundaries)
        return BarrierMonitor(y, boundaries, self.weighted, self.high, self.low)


@dataclass
class ExactBatch:
    """Exact paths, in the user's units. A hit at an event always has its time and side."""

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
        return self.counts["proposed"] + self.counts["examined"] + self.counts["transitions"]


@dataclass(frozen=True, eq=False)
class ExactSampler:
    transformed: TransformedProblem
    algorithms: tuple[Algorithm, ...]  # one for each time interval
    zero: NearZero | None = None  # if the exact transition is needed near zero

    def follow(
        self,
        size: int,
        wanted: Wanted,
        rng: np.random.Generator,
        record: Callable[[int, Proposals, Index, Array], None] | None = None,
    ) -> ExactBatch:
        """Simulates `size` paths. `record` is called with every round of proposals."""
        y = np.full(size, self.transformed.start)
        batch = ExactBatch(y, np.ones(size), np.full(size, np.inf), np.zeros(size, bool))
        for number, interval in enumerate(self.transformed.intervals):
            algorithm, monitor = self.algorithms[number], wanted.monitor(y, interval.boundaries)
            monitor.alive *= batch.alive
            recorder = partial(record, number) if record else None
            drive = partial(NearZeroDriver, zero=self.zero) if self.zero else Driver
            driver = drive(algorithm, y, monitor, not wanted.whole, rng, recorder)
            if wanted.probe is not None:
                driver.advance(wanted.probe)
                batch.alive_at_probe, batch.y_at_probe = monitor.alive.copy(), y.copy()
            for event in interval.events:
                driver.advance(event.clock)
                if interval.has_date_levels:
                    hit = event.hits(y) & (monitor.alive > 0)
                    batch.hit_time[hit] = event.time
                    batch.on_top[hit] = y[hit] >= event.levels[1]
                    monitor.alive[hit] = 0.0
            if isinstance(monitor, ExitMonitor):
                hit = np.isfinite(monitor.time) & np.isinf(batch.hit_time)
                batch.hit_time[hit] = interval.unit.time(monitor.time[hit]).clip(
                    max=interval.end.time
                )
                batch.on_top[hit] = monitor.on_top[hit]
            batch.alive = monitor.alive
            batch.counts.update(driver.counts())
            y = interval.end.carry(y)
        batch.end, batch.y_at_end = interval.position(interval.length, y), y
        batch.high, batch.low = monitor.in_user_units(interval.unit)
        return batch

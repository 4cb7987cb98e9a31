"""Exact paths from the start to the horizon: through each time interval, from event to event."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Index, Mask, Real
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.methods.exact.bounds import Algorithm
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.methods.exact.zero import NearZero, NearZeroDriver
from barrierlab.methods.monitors import BarrierMonitor, ExitMonitor
from barrierlab.transform import Boundaries, TransformedProblem
from barrierlab.transform.interval import Dividend


@dataclass(frozen=True)
class Wanted:
    """What to find out about each path besides its end."""

    weighted: bool = False  # its chance of no hit, and not a draw
    whole: bool = False  # its end even after a hit
    high: bool = False
    low: bool = False
    exits: bool = False  # the time and side of a hit between stops
    probe: Array | None = None  # a time for each path, at which to note `alive` too
    times: tuple[float, ...] = ()  # sorted, at which to note x; NaN after a hit

    def monitor(self, y: Array, boundaries: Boundaries) -> BarrierMonitor:
        """What watches the accepted bridges of paths that start at y."""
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
    values: Real = None  # a row for each of `Wanted.times`
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def work(self) -> int:
        return self.counts["proposed"] + self.counts["examined"] + self.counts["transitions"]


class _Emptied:
    """The paths that a dividend leaves at zero for good. The driver takes them for dead."""

    def __init__(self, size: int) -> None:
        self.paths, self.alive, self.high = np.zeros(size, bool), np.zeros(size), np.zeros(size)

    def add(self, dividend: Dividend, y: Array, monitor: BarrierMonitor, hit_time: Array) -> None:
        """Takes out those that this dividend empties, and notes when a barrier will find them."""
        new = (y <= dividend.empties) & ~self.paths
        self.paths |= new
        self.alive[new], monitor.alive[new] = monitor.alive[new], 0.0
        hit_time[new & (self.alive > 0)] = dividend.hit_at_zero
        if monitor.high is not None:
            self.high[new] = monitor.high[new]

    def restore(self, batch: ExactBatch, monitor: BarrierMonitor) -> None:
        """Puts them back at the horizon."""
        if self.paths.any():
            batch.end = np.where(self.paths, 0.0, batch.end)
            batch.alive += self.alive * np.isinf(batch.hit_time)
            if monitor.high is not None:
                monitor.high[self.paths] = self.high[self.paths]


@dataclass(frozen=True, eq=False)
class ExactSampler:
    """Exact paths of a transformed problem."""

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
        emptied, last = _Emptied(size), self.transformed.intervals[-1].end
        times, slack, rows = np.array(wanted.times), SAME_TIME * last.time, []

        def note(time: float, x: Array) -> None:
            at_zero = (emptied.alive > 0) & (time + slack < batch.hit_time)
            rows.append(np.where(monitor.alive > 0, x, np.where(at_zero, 0.0, np.nan)))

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
                while len(rows) < times.size and (time := times[len(rows)]) < event.time - slack:
                    driver.advance(clock := float(interval.unit.clock(time)))
                    note(time, interval.position(clock, y))
                driver.advance(event.clock)
                if interval.has_date_levels:
                    hit = event.hits(y) & (monitor.alive > 0)
                    batch.hit_time[hit] = event.time
                    batch.on_top[hit] = y[hit] >= event.levels[1]
                    monitor.alive[hit] = 0.0
                if event.dividend:
                    emptied.add(event.dividend, y, monitor, batch.hit_time)
                while len(rows) < times.size and times[len(rows)] <= event.time + slack:
                    note(event.time, event.after_dividend(interval.position(event.clock, y)))
                if event.coordinates and event is not last:
                    y[:] = event.carry(y)
                    monitor.jump_to(y)
            if isinstance(monitor, ExitMonitor):
                hit = np.isfinite(monitor.time) & np.isinf(batch.hit_time) & (emptied.alive == 0)
                time_of_hit = interval.unit.time(monitor.time[hit])
                batch.hit_time[hit] = time_of_hit.clip(max=interval.end.time)
                batch.on_top[hit] = monitor.on_top[hit]
            batch.alive = monitor.alive
            batch.counts.update(driver.counts())
        batch.end, batch.y_at_end = interval.end_value(y), y
        emptied.restore(batch, monitor)
        batch.high, batch.low = monitor.in_user_units(interval.unit)
        if batch.low is not None:  # a dividend may have made the end the least value
            batch.low = np.minimum(batch.low, batch.end)
        # Barriers that meet leave no path for the later times.
        batch.values = np.array([*rows, *[np.full(size, np.nan)] * (times.size - len(rows))])
        return batch

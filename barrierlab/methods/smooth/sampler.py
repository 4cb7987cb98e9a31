"""All paths from the start to the horizon, none of them ever lost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods.smooth.exits import SideChances
from barrierlab.methods.smooth.moves import Landing, Mover, Start
from barrierlab.methods.smooth.noise import Noise, uniforms
from barrierlab.problem.time.grid import OPEN, Levels
from barrierlab.transform import UNBOUNDED
from barrierlab.work import checkpoint


class ConditionedStep(NamedTuple):
    mover: Mover
    clock: float
    dt: float
    date_levels: Levels  # what its end is checked against


class Survivors(NamedTuple):
    """Paths that last to the horizon and end in one smooth piece of the payoff, in user's units."""

    weight: Array
    x: Array
    extreme: Array | None = None
    ratio: Real = 1.0  # the part of the weight that corrects the proposals


@dataclass(frozen=True)
class SmoothSampler:
    """`counts` has the number of steps up to each stop of each leg; a `free` walk passes gates.

    `breaks` are the payoff's jumps and kinks, in the last leg's coordinate.
    """

    movers: tuple[Mover, ...]
    start: float
    counts: tuple[int, ...]
    breaks: tuple[float, ...] = ()
    free: bool = False

    def steps(self) -> Iterator[ConditionedStep]:
        counts = iter(self.counts)
        for mover in self.movers:
            for first, event in zip(
                [0.0, *mover.interval.stops], mover.interval.events, strict=False
            ):
                count = next(counts)
                dt = (event.clock - first) / count
                for number in range(count):
                    gated = number == count - 1 and not self.free
                    yield ConditionedStep(
                        mover,
                        first + number * dt,
                        dt,
                        event.levels if gated else OPEN,
                    )

    def __call__(
        self, rng: np.random.Generator, size: int, exits: SideChances | None = None
    ) -> list[Survivors]:
        """`exits` is told of the weight that leaves on the way."""
        y, weight, ratio = np.full(size, self.start), np.ones(size), np.ones(size)
        side, interval, total = self.movers[0].side, self.movers[0].interval, sum(self.counts)
        top, last = side * y, None
        for number, (mover, clock, dt, date_levels) in enumerate(self.steps(), 1):
            if mover.interval is not interval:
                y, interval, last = (
                    np.clip(interval.end.carry(y), *mover.boundaries.levels),
                    mover.interval,
                    None,
                )
            start = Start(interval.unit, clock, y, last)
            noise = Noise.draw(rng, size, not mover.exact, bool(side))
            inner = (
                [cut for cut in self.breaks if date_levels[0] < cut < date_levels[1]]
                if number == total
                else []
            )
            windows = list(pairwise([date_levels[0], *inner, date_levels[1]]))
            landings = [mover.land(start, dt, window, noise) for window in windows]
            if exits:
                whole = landings[0] if windows == [OPEN] else None
                _tell(
                    exits,
                    ConditionedStep(mover, clock, dt, date_levels),
                    start,
                    weight,
                    whole,
                    noise,
                    rng,
                )
            checkpoint(size * len(landings))
            if number < total:
                (last,) = landings
                y, weight, ratio = last.y, weight * last.weight, ratio * last.ratio
                top = np.maximum(top, np.asarray(last.peak)) if side else top
        return [
            Survivors(
                weight * landing.weight,
                interval.position(interval.length, landing.y),
                interval.position(interval.length, side * np.maximum(top, np.asarray(landing.peak)))
                if side
                else None,
                ratio * landing.ratio,
            )
            for landing in landings
        ]


def _tell(
    exits: SideChances,
    step: ConditionedStep,
    start: Start,
    weight: Array,
    whole: Landing | None,
    noise: Noise,
    rng: np.random.Generator,
) -> None:
    mover, clock, dt, (lower, upper) = step
    if mover.interval.boundaries != UNBOUNDED:
        whole = whole or mover.land(start, dt, OPEN, noise)
        exits.through_boundaries(mover, start, weight, dt, whole, uniforms(rng, weight.size), noise)
    if lower > upper:  # levels that have crossed share the paths between them
        lower = upper = (lower + upper) / 2
    for side, window in enumerate(((-math.inf, lower), (upper, math.inf))):
        if window[0] < window[1]:
            stopped = weight * mover.land(start, dt, window, noise).weight
            exits.at_date(side, stopped, mover.interval.unit.time(clock + dt))

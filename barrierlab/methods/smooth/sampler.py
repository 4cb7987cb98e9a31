"""All paths from the start to the horizon, none of them ever lost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods.smooth.exits import Exits
from barrierlab.methods.smooth.moves import Landing, Mover, Start
from barrierlab.methods.smooth.noise import Noise, uniforms
from barrierlab.problem.time.grid import OPEN, Levels
from barrierlab.transform import carry
from barrierlab.work import checkpoint


class Step(NamedTuple):
    mover: Mover
    clock: float
    dt: float
    gate: Levels  # what its end is checked against


class End(NamedTuple):
    """Paths that last to the horizon and end in one smooth piece of the payoff, in user's units."""

    weight: Array
    x: Array
    extreme: Array | None = None
    ratio: Real = 1.0  # the part of the weight that corrects the proposals


@dataclass(frozen=True)
class Walk:
    """`counts` has the number of steps up to each stop of each leg; a `free` walk passes gates.

    `breaks` are the payoff's jumps and kinks, in the last leg's coordinate.
    """

    movers: tuple[Mover, ...]
    start: float
    counts: tuple[int, ...]
    breaks: tuple[float, ...] = ()
    free: bool = False

    def steps(self) -> Iterator[Step]:
        counts = iter(self.counts)
        for mover in self.movers:
            for stop, (first, last) in enumerate(pairwise([0.0, *mover.leg.stops])):
                count = next(counts)
                dt = (last - first) / count
                for number in range(count):
                    gated = number == count - 1 and not self.free
                    yield Step(
                        mover, first + number * dt, dt, mover.leg.gate(stop) if gated else OPEN
                    )

    def __call__(
        self, rng: np.random.Generator, size: int, exits: Exits | None = None
    ) -> list[End]:
        """`exits` is told of the weight that leaves on the way."""
        y, weight, ratio = np.full(size, self.start), np.ones(size), np.ones(size)
        side, leg, total = self.movers[0].side, self.movers[0].leg, sum(self.counts)
        top, last = side * y, None
        for number, (mover, clock, dt, gate) in enumerate(self.steps(), 1):
            if mover.leg is not leg:
                y, leg, last = np.clip(carry(leg, mover.leg, y), *mover.walls), mover.leg, None
            start = Start(leg.unit, clock, y, last)
            noise = Noise.draw(rng, size, not mover.exact, bool(side))
            inner = (
                [cut for cut in self.breaks if gate[0] < cut < gate[1]] if number == total else []
            )
            windows = list(pairwise([gate[0], *inner, gate[1]]))
            landings = [mover.land(start, dt, window, noise) for window in windows]
            if exits:
                whole = landings[0] if windows == [OPEN] else None
                _tell(exits, Step(mover, clock, dt, gate), start, weight, whole, noise, rng)
            checkpoint(size * len(landings))
            if number < total:
                (last,) = landings
                y, weight, ratio = last.y, weight * last.weight, ratio * last.ratio
                top = np.maximum(top, np.asarray(last.peak)) if side else top
        return [
            End(
                weight * landing.weight,
                leg.position(leg.length, landing.y),
                leg.position(leg.length, side * np.maximum(top, np.asarray(landing.peak)))
                if side
                else None,
                ratio * landing.ratio,
            )
            for landing in landings
        ]


def _tell(
    exits: Exits,
    step: Step,
    start: Start,
    weight: Array,
    whole: Landing | None,
    noise: Noise,
    rng: np.random.Generator,
) -> None:
    mover, clock, dt, (lower, upper) = step
    if mover.leg.walls != OPEN:
        whole = whole or mover.land(start, dt, OPEN, noise)
        exits.through_walls(mover, start, weight, dt, whole, uniforms(rng, weight.size), noise)
    if lower > upper:  # levels that have crossed share the paths between them
        lower = upper = (lower + upper) / 2
    for side, window in enumerate(((-math.inf, lower), (upper, math.inf))):
        if window[0] < window[1]:
            stopped = weight * mover.land(start, dt, window, noise).weight
            exits.at_gate(side, stopped, mover.leg.unit.time(clock + dt))

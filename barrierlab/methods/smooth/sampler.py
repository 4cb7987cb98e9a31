"""Paths from the start to the horizon, conditioned at each step to survive.

A path's weight is the product of its steps' survival probabilities (Glasserman and Staum). The last
step is taken once into each smooth piece of the payoff, so that a jump of the payoff is smoothed as
the barrier is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods.smooth.exits import SideChances
from barrierlab.methods.smooth.kernels import Kernel, StepResult, StepStart
from barrierlab.methods.smooth.noise import Noise, uniforms
from barrierlab.stepping.grid import OPEN, Levels
from barrierlab.transform import UNBOUNDED
from barrierlab.work import checkpoint


class ConditionedStep(NamedTuple):
    kernel: Kernel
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
    """`counts` has the number of steps up to each event. A `free` sampler ignores the dates'
    levels.

    `breaks` are the payoff's jumps and kinks, in the last time interval's coordinate.
    """

    kernels: tuple[Kernel, ...]
    start: float
    counts: tuple[int, ...]
    breaks: tuple[float, ...] = ()
    free: bool = False

    def steps(self) -> Iterator[ConditionedStep]:
        counts = iter(self.counts)
        for kernel in self.kernels:
            for first, event in zip(
                [0.0, *kernel.interval.stops], kernel.interval.events, strict=False
            ):
                count = next(counts)
                dt = (event.clock - first) / count
                for number in range(count):
                    on_date = number == count - 1 and not self.free
                    levels = event.levels if on_date else OPEN
                    yield ConditionedStep(kernel, first + number * dt, dt, levels)

    def __call__(
        self, rng: np.random.Generator, size: int, exits: SideChances | None = None
    ) -> list[Survivors]:
        """The survivors in each piece of the payoff. The weight that leaves is added to `exits`."""
        y, weight, ratio = np.full(size, self.start), np.ones(size), np.ones(size)
        side, interval, total = self.kernels[0].side, self.kernels[0].interval, sum(self.counts)
        top, last = side * y, None
        for number, step in enumerate(self.steps(), 1):
            kernel, clock, dt, date_levels = step
            if kernel.interval is not interval:
                y = np.clip(interval.end.carry(y), *kernel.boundaries.levels)
                interval = kernel.interval
                last = None
            start = StepStart(interval.unit, clock, y, last)
            noise = Noise.draw(rng, size, not kernel.exact, bool(side))
            cuts = self.breaks if number == total else ()
            inner = [cut for cut in cuts if date_levels[0] < cut < date_levels[1]]
            windows = list(pairwise([date_levels[0], *inner, date_levels[1]]))
            results = [kernel.step_into(start, dt, window, noise) for window in windows]
            if exits:
                whole = results[0] if windows == [OPEN] else None
                _record_exits(exits, step, start, weight, whole, noise, rng)
            checkpoint(size * len(results))
            if number < total:
                (last,) = results
                y, weight, ratio = last.y, weight * last.weight, ratio * last.ratio
                top = np.maximum(top, np.asarray(last.maximum)) if side else top
        survivors, position = [], partial(interval.position, interval.length)
        for end in results:
            extreme = position(side * np.maximum(top, np.asarray(end.maximum))) if side else None
            survivors.append(
                Survivors(weight * end.weight, position(end.y), extreme, ratio * end.ratio)
            )
        return survivors


def _record_exits(
    exits: SideChances,
    step: ConditionedStep,
    start: StepStart,
    weight: Array,
    whole: StepResult | None,
    noise: Noise,
    rng: np.random.Generator,
) -> None:
    kernel, clock, dt, (lower, upper) = step
    if kernel.interval.boundaries != UNBOUNDED:
        whole = whole or kernel.step_into(start, dt, OPEN, noise)
        exits.through_boundaries(
            kernel, start, weight, dt, whole, uniforms(rng, weight.size), noise
        )
    if lower > upper:  # levels that have crossed share the paths between them
        lower = upper = (lower + upper) / 2
    for side, window in enumerate(((-math.inf, lower), (upper, math.inf))):
        if window[0] < window[1]:
            stopped = weight * kernel.step_into(start, dt, window, noise).weight
            exits.at_date(side, stopped, kernel.interval.unit.time(clock + dt))

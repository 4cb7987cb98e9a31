"""Following barriers and extremes along exact bridges, in the unit coordinate."""

import math

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Index, Real
from barrierlab.brownian.bridges import Bridges
from barrierlab.brownian.crossing import bessel_survival, exits
from barrierlab.brownian.extremes import bessel_maximum, maximum, time_of_maximum
from barrierlab.brownian.hitting import first_exit
from barrierlab.transform import Boundaries


class BarrierMonitor:
    """`alive` is each path's chance of no hit given its points if `weighted`, else a draw of it.

    An extreme that is asked for is drawn exactly, and then decides the barrier on its side.
    """

    def __init__(
        self,
        start: Array,
        boundaries: Boundaries,
        weighted: bool = True,
        high: bool = False,
        low: bool = False,
    ) -> None:
        self.lower, self.upper = boundaries.levels
        self.weighted = weighted
        self.alive = ((self.lower < start) & (start < self.upper)).astype(float)
        self.extremes = high or low
        self.high: Real = start.copy() if high else None
        self.low: Real = start.copy() if low else None

    @property
    def idle(self) -> bool:
        """Whether there is no barrier or extreme to follow."""
        return not self.extremes and math.isinf(self.lower) and math.isinf(self.upper)

    def see(self, bridges: Bridges, paths: Index, clock: Real, rng: np.random.Generator) -> None:
        """`paths` maps a bridge's `path` to ours; `clock` is when each one's segment ends."""
        owner = paths.take(bridges.path)
        if self.extremes:
            self._follow(bridges, owner, rng)
        elif self.weighted:
            np.multiply.at(self.alive, owner, bridges.survival(self.lower, self.upper))
        else:
            u = rng.random(owner.size)
            if bridges.extreme is None:
                hit = exits(bridges.start, bridges.end, bridges.length, self.lower, self.upper, u)
            else:
                hit = u >= bridges.survival(self.lower, self.upper)
            self.alive[owner[hit]] = 0.0

    def _follow(self, bridges: Bridges, owner: Index, rng: np.random.Generator) -> None:
        """Draw the bridges' extremes, and test the barriers against them."""
        start, end, length, extreme = bridges.start, bridges.end, bridges.length, bridges.extreme
        side = bridges.side or (-1 if self.high is not None else 1)
        near, far = (self.low, self.high) if side > 0 else (self.high, self.low)
        near_boundary, far_boundary = (self.lower, self.upper)[::side]
        halves = [(start, end, length)]
        if extreme is None:
            extreme = -side * maximum(-side * start, -side * end, length, rng)
            if far is not None or math.isfinite(far_boundary):
                # Given one extreme and its time, the bridge is two meanders (Williams).
                first, last = np.abs(start - extreme), np.abs(end - extreme)
                when = time_of_maximum(first, last, length, rng)
                halves = [(first, 0 * first, when), (last, 0 * last, length - when)]
        self.alive[owner[side * (extreme - near_boundary) <= 0]] = 0.0
        if near is not None:
            (np.minimum if side > 0 else np.maximum).at(near, owner, extreme)
        if far is not None:
            extend = (np.maximum if side > 0 else np.minimum).at
            for first, last, _ in halves:
                extend(far, owner, extreme + side * np.maximum(first, last))
            for first, last, span in halves:
                beyond = side * (far.take(owner) - extreme)
                reached = bessel_maximum(first, last, span, beyond, rng.random(owner.size))
                extend(far, owner, extreme + side * reached)
            self.alive[owner[side * (far.take(owner) - far_boundary) >= 0]] = 0.0
        elif math.isfinite(far_boundary):
            for half in halves:
                chance = bessel_survival(*half, side * (far_boundary - extreme))
                clear = chance if self.weighted else rng.random(owner.size) < chance
                np.multiply.at(self.alive, owner, clear)

    def jump_to(self, y: Array) -> None:
        """The paths have dropped to y."""
        if self.low is not None:
            np.minimum(self.low, y, out=self.low)

    def in_user_units(self, unit: Lamperti) -> tuple[Real, Real]:
        """The maximum and the minimum as values of x; None for one that was not followed."""
        high, low = (
            None if part is None else unit.from_unit(part) for part in (self.high, self.low)
        )
        return high, low


class ExitMonitor(BarrierMonitor):
    """Draws each path's first exit, from Brownian bridges: its time, and whether it is `on_top`."""

    def __init__(self, start: Array, boundaries: Boundaries) -> None:
        super().__init__(start, boundaries)
        self.time = np.where(self.alive > 0, np.inf, 0.0)
        self.on_top = start >= self.upper

    def see(self, bridges: Bridges, paths: Index, clock: Real, rng: np.random.Generator) -> None:
        lapse, on_top = first_exit(
            bridges.start, bridges.end, bridges.length, self.lower, self.upper, rng
        )
        hit = np.flatnonzero(np.isfinite(lapse))
        local = bridges.path.take(hit)
        began = clock.take(local) - bridges.left.take(hit) - bridges.length.take(hit)
        owner, when = paths.take(local), np.maximum(began, 0) + lapse.take(hit)
        np.minimum.at(self.time, owner, when)
        first = when == self.time.take(owner)
        self.on_top[owner[first]] = on_top.take(hit)[first]
        self.alive[owner] = 0.0

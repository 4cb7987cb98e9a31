"""The time-stepping loop, which drives one or several discretisations by one Brownian motion.

A `Discretisation` is a scheme on a grid: it advances a batch of paths over one step, and tests the
barrier. The loop draws the increments of the finest grid and hands each discretisation their sums
over its own steps, negated for an antithetic twin. Plain runs, Richardson extrapolation,
multilevel corrections and strong errors differ only in the discretisations that they ask for.

The last axis of every array runs over the paths. A state of several variables has a row for each.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.settlement import HitSite
from barrierlab.problem.vector import BLOWN_UP
from barrierlab.stepping.grid import Grid, GridStep, Levels
from barrierlab.work import checkpoint

Sites = Callable[[Index], list[HitSite]]  # where these paths hit
_DEAD_SHARE = 0.05  # dead paths are dropped only above this share: dropping copies every array


@dataclass
class SteppedPaths:
    """The state of a batch. Fields that are not needed are None."""

    x: Array
    alive: Array  # whether there has been no hit; on weighted paths, the probability of that
    high: Array | None = None
    low: Array | None = None
    hit_time: Array | None = None  # infinite until a hit
    on_top: Array | None = None  # whether the hit was on the upper barrier
    hit_value: Array | None = None  # the discounted payments for hits so far

    def _columns(self) -> dict[str, Array]:
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: column for name, column in columns.items() if column is not None}

    def take(self, index: Index) -> "SteppedPaths":
        columns = self._columns().items()
        return SteppedPaths(**{name: column.take(index, axis=-1) for name, column in columns})

    def put(self, index: Index, others: "SteppedPaths") -> None:
        for name, column in self._columns().items():
            column[..., index] = getattr(others, name)


@dataclass
class Noise:
    """The random numbers of one step. Each is drawn when it is first asked for.

    A step that shares its Brownian motion with other grids has `parts`: the one or two steps of the
    finest grid that it spans, whose exponential numbers it shares too.
    """

    rng: np.random.Generator
    shape: tuple[int, ...]
    given: Array | None = None  # the standard normal numbers, once they are known
    parts: Sequence["Noise"] = ()
    _exponentials: dict[Hashable, Array] = field(default_factory=dict)

    @property
    def normal(self) -> Array:
        """The Brownian increments over √dt."""
        if self.given is None:
            self.given = self.rng.standard_normal(self.shape)
        return self.given

    def exponential(self, use: Hashable) -> Array:
        """A standard exponential number for each path, the same for every grid that asks."""
        if use not in self._exponentials:
            self._exponentials[use] = self.rng.standard_exponential(self.shape[-1])
        return self._exponentials[use]

    @cached_property
    def antithetic(self) -> "Noise":
        return Noise(self.rng, self.shape, -self.normal)


@dataclass(frozen=True, kw_only=True)
class Discretisation(ABC):
    """A scheme on one grid. `treatment` is that of the barrier, as in `Scheme`.

    `weighted` paths carry their probability of no hit instead of a draw of it, which keeps two
    grids close even at the barrier. With `whole`, a path still matters after its hit.
    """

    grid: Grid
    treatment: str
    weighted: bool = False
    whole: bool = False
    antithetic: bool = False

    @property
    def bridged(self) -> bool:
        return self.treatment == "bridge"

    @property
    @abstractmethod
    def order(self) -> float:
        """The weak order on this problem."""

    @property
    def cost(self) -> float:
        """The expected work for one path."""
        return float(self.grid.steps)

    def refined(self, halvings: int) -> Self:
        return replace(self, grid=self.grid.refined(halvings))

    def each_step(self, alone: bool) -> Iterator[GridStep]:
        """The steps to ask of `advance`. `alone` says that no other grid shares their noise."""
        return self.grid.each_step(self.treatment == "shift")

    def origin(self, rng: np.random.Generator, size: int) -> Noise:
        """The random numbers of the paths' starts, of which one fixed start needs none."""
        return Noise(rng, (0, size))

    def initial_state(self, origin: Noise) -> Array:
        return np.full(origin.shape[-1], self.grid.problem.x0)

    def noise_shape(self, size: int) -> tuple[int, ...]:
        return (size,)

    def paths_at(self, x: Array) -> SteppedPaths:
        alive = not self.grid.problem.hit_at_start
        return SteppedPaths(x, np.full(x.shape[-1], alive, float if self.weighted else bool))

    def start(self, origin: Noise) -> SteppedPaths:
        return self.paths_at(self.initial_state(origin.antithetic if self.antithetic else origin))

    @abstractmethod
    def advance(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> int:
        """Take the step, test the barrier, and return the work. It may overwrite `noise.normal`."""

    def observed(self, x: Array) -> Array:
        """The state as a user sees it."""
        return self.grid.observed(x)

    def monitored(self, t: float, x: Array) -> Array:
        """What the barrier's levels apply to."""
        return self.observed(x)

    def spread(self, step: GridStep, x: Array) -> Real:
        """The standard deviation of its move over the step."""
        return np.abs(step.coefficients(x)[1]) * math.sqrt(step.dt)

    def pay(self, paths: SteppedPaths) -> settlement.Pay:
        seen = (None if x is None else self.observed(x) for x in (paths.x, paths.high, paths.low))
        return settlement.payoff_at(self.grid.problem, *seen)  # type: ignore[arg-type]

    def stop(self, paths: SteppedPaths, hit: Real, time: Real, sites: Sites, noise: Noise) -> None:
        """Record a hit at `time`. `hit` has a flag for each path, or if weighted a probability."""
        if paths.hit_value is not None or paths.hit_time is not None:
            index = np.flatnonzero(np.logical_and(paths.alive, hit))
            if index.size:
                self._record(paths, index, pick(hit, index), pick(time, index), sites, noise)
        if self.weighted:  # a path that has ended may have blown up since
            paths.alive = np.where(paths.alive > 0, paths.alive * (1 - hit), 0.0)
        else:
            paths.alive &= ~hit

    def _record(
        self, paths: SteppedPaths, index: Index, hit: Real, time: Real, sites: Sites, noise: Noise
    ) -> None:
        problem = self.grid.problem
        matters = paths.on_top is not None or settlement.needs_side(problem)
        found = sites(index) if matters or problem.amount_reads_state else [HitSite(1.0, None)]
        if paths.hit_value is not None:
            value = sum(settlement.value_of_hits(problem, time, site) for site in found)
            paths.hit_value[index] += paths.alive.take(index) * hit * value
        if paths.hit_time is not None:
            paths.hit_time[index] = time
        if paths.on_top is not None:
            chance = sum(site.share * site.on_top for site in found)
            paths.on_top[index] = noise.rng.random(index.size) < chance


class _Follower:
    """A discretisation that takes a step whenever the finest grid's steps add up to one."""

    def __init__(self, scheme: Discretisation, finest: Discretisation) -> None:
        self.scheme, self.steps = scheme, scheme.each_step(alone=False)
        self.stride = finest.grid.steps // scheme.grid.steps
        self.parts: list[Noise] = []
        self.total: Real = 0.0
        self.pending = 0

    def advance(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> int:
        noise = noise.antithetic if self.scheme.antithetic else noise
        self.total, self.pending = self.total + noise.normal, self.pending + 1
        self.parts = [*self.parts, noise] if self.stride <= 2 else []
        if self.pending < self.stride:
            return 0
        joined = Noise(noise.rng, noise.shape, self.total / math.sqrt(self.stride), self.parts)
        self.parts, self.total, self.pending = [], 0.0, 0
        return self.scheme.advance(paths, next(self.steps), joined)


@np.errstate(all="ignore")  # an unstable scheme is caught at the end
def simulate(
    schemes: Sequence[Discretisation],
    batches: Sequence[SteppedPaths],
    rng: np.random.Generator,
    drop: bool = False,
    observe: Callable[[GridStep, Sequence[SteppedPaths]], object] | None = None,
) -> int:
    """Advance each scheme's batch in place to the horizon, and return the work.

    The grids are nested, and the first is the finest. With `drop`, a path is no longer stepped once
    it has hit on every grid. `observe` is called after each of the finest steps.
    """
    finest, alone = schemes[0], len(schemes) == 1
    followers = [] if alone else [_Follower(scheme, finest) for scheme in schemes]
    advances = [follower.advance for follower in followers] or [finest.advance]
    index, work = np.arange(batches[0].alive.size), 0
    moving = [paths.take(index) for paths in batches]
    for step in finest.each_step(alone):
        noise = Noise(rng, finest.noise_shape(index.size))
        for advance, paths in zip(advances, moving, strict=True):
            work += advance(paths, step, noise)
        checkpoint(index.size * sum(scheme.grid.steps for scheme in schemes) / finest.grid.steps)
        if observe:
            observe(step, moving)
        if not drop or any(follower.pending for follower in followers):
            continue
        alive = moving[0].alive if alone else np.any([paths.alive for paths in moving], axis=0)
        if np.count_nonzero(alive) < (1 - _DEAD_SHARE) * index.size:
            dead, kept = np.flatnonzero(np.logical_not(alive)), np.flatnonzero(alive)
            for paths, part in zip(batches, moving, strict=True):
                paths.put(index.take(dead), part.take(dead))
            index, moving = index.take(kept), [paths.take(kept) for paths in moving]
            if not index.size:
                break
    for paths, part in zip(batches, moving, strict=True):
        paths.put(index, part)
    return work


class UnstableError(NotApplicable):
    """A path has blown up."""


def require_stable(values: Array, steps: int) -> None:
    if not np.all(np.abs(values) < BLOWN_UP):
        raise UnstableError(f"The scheme is unstable at {steps} steps: raise steps.")


def outside(x: Array, levels: Levels) -> Real:
    """Which paths are on or past a level. An absent level costs no pass over the paths."""
    lower, upper = levels
    if isinstance(lower, float) and math.isinf(lower):
        return np.False_ if isinstance(upper, float) and math.isinf(upper) else x >= upper
    if isinstance(upper, float) and math.isinf(upper):
        return x <= lower
    return (x <= lower) | (x >= upper)

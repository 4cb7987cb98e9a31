"""The loop over steps and events, which gives the ways in which each path can end.

A path branches, and the mean of the weight of each branch is the probability of that ending. The
last step is taken once into each smooth piece of the payoff, so that a jump of the payoff is
integrated out as the barrier is.
"""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.special import ndtri

from barrierlab.analysis.lamperti.transitions import RadialStep
from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.methods.poisson.forward.lengths import StepLengths
from barrierlab.methods.poisson.forward.proposals import (
    LinearisedDrift,
    Paths,
    PlainDraw,
    TransitionLaw,
)
from barrierlab.methods.poisson.forward.shortcut import Shortcut
from barrierlab.methods.poisson.girsanov import POINTS_PER_STEP, GirsanovStep
from barrierlab.methods.poisson.passage import FirstPassage
from barrierlab.methods.poisson.points import BridgePoints
from barrierlab.problem.models import Diffusion
from barrierlab.work import checkpoint

_ROULETTE = (
    0.03  # of a typical weight: a lighter path is dropped, or raised to it, keeping its mean
)
_NEGLIGIBLE_HIT = 80.0  # squared deviations beyond the nearest path's: a chance 4e-18 times its
_UNRESOLVED_RATIO = 1e-3  # of likelihoods: what it loses is made up by weights too rare to be seen
_SHORTCUTS_A_STEP = 16  # exact steps that take as long as one that reads the tables
_LEAST_UNIFORM = 2.0**-53  # so that both tails can be inverted


@dataclass(frozen=True)
class Survivors:
    """Branches that reach the horizon with no hit. Their values are in the user's units."""

    index: Index
    weight: Array
    x: Array
    extreme: Real = None


@dataclass(frozen=True)
class Hits:
    """Branches that end with a hit, at this time of the problem's own and on this side."""

    index: Index
    weight: Array
    time: Real
    on_top: bool


Ending = Survivors | Hits
Proposal = LinearisedDrift | TransitionLaw | PlainDraw


class Batch:
    """A batch's random numbers and running totals. Its first steps take the rows of `u`."""

    def __init__(self, u: Array, rng: np.random.Generator) -> None:
        self.rows, self.size, self.rng = iter(u), u.shape[1], rng
        self.work = 0
        self.unresolved = 0.0  # the weight lost in steps that were too long for their drift
        self.waiting = 0.0  # the weight of the paths that are ahead of those being advanced

    def uniforms(self, index: Index) -> Array:
        """The numbers that place the next step's end."""
        if (row := next(self.rows, None)) is not None:
            return np.asarray(row.take(index))
        return np.maximum(self.rng.random(index.size), _LEAST_UNIFORM)

    def spend(self, work: int) -> None:
        """Counts steps and Poisson points."""
        self.work += work
        checkpoint(work)

    def advanced(self, step: GirsanovStep, before: Paths, after: Paths, number: int) -> Paths:
        """Called as paths survive step `number`, or a part of it. A pilot run measures it here."""
        self.spend(after.y.size)
        if np.ndim(after.ratio) and (lost := np.abs(after.ratio) < _UNRESOLVED_RATIO).any():
            self.unresolved += float(np.abs(before.weight[lost]) @ after.chance[lost])
        return after


@dataclass(frozen=True)
class ForwardSampler:
    """Paths over these steps.

    Without `roulette` and `lengths`, how many random numbers are drawn does not depend on where the
    paths go. The typical weight for the roulette is 1, or the mean weight of the survivors.
    """

    start: float
    steps: tuple[GirsanovStep, ...]
    side: int = 0  # 1 to follow the maximum too, -1 the minimum
    model: Diffusion | None = None  # if steps are drawn from its own transition law
    smooth: bool = False  # whether every step must be drawn by inversion
    breaks: tuple[float, ...] = ()  # the payoff's jumps and kinks, in the last step's coordinate
    hit_rate: float | None = None  # that discounts a hit; None if hits are not followed
    roulette: Literal["one", "survivors"] | None = None
    lengths: StepLengths | None = None  # to cut each step further, by where its path is
    shortcuts: Mapping[int, Shortcut] = field(default_factory=dict)  # by the step's number
    mean_points: float = POINTS_PER_STEP

    def endings(self, batch: Batch) -> Iterator[Ending]:
        """Every branch of a batch of paths."""
        y = np.full(batch.size, self.start)
        paths = Paths(np.arange(y.size), y, np.ones(y.size), self.side * y if self.side else None)
        for number, step in enumerate(self.steps):
            if step.entry:
                y = np.clip(step.entered(paths.y), *step.killing.extent)
                peak = np.maximum(paths.peak, self.side * y) if self.side else None
                paths = Paths(paths.index, y, paths.weight, peak)
            if self.lengths and paths.y.size:
                step, paths = yield from self._catch_up(step, number, paths, batch)
            if not paths.y.size:
                return
            u = batch.uniforms(paths.index)
            if number in self.shortcuts:
                paths = yield from self._by_shortcut(step, number, paths, u, batch)
                continue
            proposal = yield from self._propose(step, paths, u, batch)
            lower, upper = step.date_levels
            if number == len(self.steps) - 1:
                cuts = [cut for cut in self.breaks if lower < cut < upper]
                for window in pairwise([lower, *cuts, upper]):
                    ends = batch.advanced(step, paths, proposal.into(window), number)
                    yield self._survivors(step, ends, step.interval.end_value(ends.y))
                return
            if step.dividend and step.dividend.empties > lower:
                window = lower, (lower := min(step.dividend.empties, upper))
                yield from self._emptied(step, proposal.into(window), step.dividend.hit_at_zero)
            paths = batch.advanced(step, paths, proposal.into((lower, upper)), number)
            paths = paths.take(self._roulette(paths, batch)) if self.roulette else paths

    def _propose(
        self, step: GirsanovStep, paths: Paths, u: Array, batch: Batch
    ) -> Generator[Hits, None, Proposal]:
        """Yields the hits within the step and at its end, and returns its proposal."""
        proposal: Proposal
        if self.model and (law := self.model.transition(step.interval.unit, step.dt)):
            proposal = TransitionLaw(law, paths, u)
            if (
                isinstance(law, RadialStep) and not self.smooth
            ):  # inversion is a hundred times slower
                proposal = PlainDraw(paths, law.draw(paths.y, batch.rng))
        else:
            proposal = LinearisedDrift(step, paths, u, batch.rng, self.side, self.mean_points)
        batch.spend(proposal.points)
        if self.hit_rate is None:
            return proposal
        lower, upper = step.date_levels
        for side, window in ((-1, (-math.inf, lower)), (1, (upper, math.inf))):
            if math.isfinite(step.killing.barriers[side > 0]):
                yield self._passages(
                    FirstPassage(step, side, self.hit_rate, paths.y), paths, u, batch
                )
            if window[0] < window[1]:
                batch.spend(u.size)
                yield Hits(paths.index, proposal.into(window).weight, step.date, side > 0)
        return proposal

    def _passages(self, passage: FirstPassage, paths: Paths, u: Array, batch: Batch) -> Hits:
        """The hits of one continuously monitored barrier within a step."""
        step = passage.step
        if self.roulette:
            squares = np.maximum(passage.deviations, 0) ** 2
            near = np.flatnonzero(squares < squares.min() + _NEGLIGIBLE_HIT)
            paths, u = paths.take(near), u.take(near)
            step = step.part(pick(step.clock, near), pick(step.dt, near))
            passage = replace(passage, step=step, start=paths.y)
        mean = self.mean_points * (step.interval.unit.constant is None)
        points = BridgePoints.draw(batch.rng, u.size, mean, dimensions=3)
        factor, exponent, time = passage.draw(u, points)
        batch.spend(u.size + points.count)
        weight = paths.weight * factor
        weight *= np.exp(np.where(weight != 0, exponent, 0.0))
        return Hits(paths.index, weight, time, passage.side > 0)

    def _by_shortcut(
        self, step: GirsanovStep, number: int, paths: Paths, u: Array, batch: Batch
    ) -> Generator[Hits, None, Paths]:
        """Steps every path exactly, and then those that are near a boundary again, with weights."""
        law, (lower, upper) = self.shortcuts[number]
        moved = Paths(
            paths.index, law.decay * paths.y + law.shift + law.spread * ndtri(u), paths.weight
        )
        batch.spend(u.size // _SHORTCUTS_A_STEP)
        if not (near := np.flatnonzero((paths.y <= lower) | (paths.y >= upper))).size:
            return moved
        before = paths.take(near)
        proposal = yield from self._propose(step, before, u.take(near), batch)
        after = batch.advanced(step, before, proposal.into(step.date_levels), number)
        moved.y[near], moved.weight[near] = after.y, after.weight
        return moved.take(self._roulette(moved, batch))

    def _survivors(self, step: GirsanovStep, paths: Paths, x: Array) -> Survivors:
        """Paths that end at x. A last dividend may have made that their extreme."""
        if not (side := self.side):
            return Survivors(paths.index, paths.weight, x)
        peak = side * step.interval.unit.from_unit(side * paths.peak)
        return Survivors(paths.index, paths.weight, x, side * np.maximum(peak, side * x))

    def _emptied(self, step: GirsanovStep, paths: Paths, hit_time: float) -> Iterator[Ending]:
        """Paths that the step's dividend leaves at zero, where they stay."""
        if math.isinf(hit_time):
            yield self._survivors(step, paths, np.zeros(paths.y.size))
        elif self.hit_rate is not None:
            yield Hits(paths.index, paths.weight, hit_time, False)

    def _roulette(self, paths: Paths, batch: Batch) -> Index:
        """Russian roulette: raises some of the light weights in place, and lists the paths kept."""
        size = np.abs(paths.weight)
        typical = (size.sum() + batch.waiting) / batch.size if self.roulette == "survivors" else 1.0
        light = np.flatnonzero(size < (least := _ROULETTE * typical))
        kept = least * batch.rng.random(light.size) < size.take(light)
        paths.weight[light] = np.sign(paths.weight.take(light)) * least * kept
        return np.flatnonzero(paths.weight)

    def _catch_up(
        self, step: GirsanovStep, number: int, paths: Paths, batch: Batch
    ) -> Generator[Hits, None, tuple[GirsanovStep, Paths]]:
        """Advances each path by steps of its own length, until one more would finish `step`.

        Returns those last steps, and the paths at their starts.
        """
        assert self.lengths is not None
        if paths.phi is None:
            paths = replace(paths, phi=step.phi(paths.y, 0), potential=step.potential(paths.y, 0))
        left, ready, rests = np.full(paths.y.size, step.dt), [], []
        while True:
            dt, certain = self.lengths.at(paths.y, left)
            for on_top, sure in zip((False, True), certain, strict=True):
                if self.hit_rate is not None and sure.any():  # its time does not matter
                    yield Hits(paths.index[sure], paths.weight[sure], step.date, on_top)
            undecided = ~certain.any(axis=0)
            done, going = (np.flatnonzero(undecided & part) for part in (dt >= left, dt < left))
            if done.size or not going.size:
                ready.append(paths.take(done))
                rests.append(left.take(done))
                batch.waiting += np.abs(ready[-1].weight).sum()
            if not going.size:
                break
            paths, left, dt = paths.take(going), left.take(going), dt.take(going)
            part = step.part(step.clock + step.dt - left, dt)
            proposal = yield from self._propose(part, paths, batch.uniforms(paths.index), batch)
            paths = batch.advanced(part, paths, proposal.into(part.date_levels), number)
            kept = self._roulette(paths, batch)
            paths, left = paths.take(kept), (left - dt).take(kept)
        rest, batch.waiting = np.concatenate(rests), 0.0
        return replace(step, clock=step.clock + step.dt - rest, dt=rest), Paths.joined(ready)

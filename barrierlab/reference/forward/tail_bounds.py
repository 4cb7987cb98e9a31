"""Bounds on what becomes of a path that is still alive at some time, for all time after it.

They come from the ranges that the formulas keep from then on, by the comparison theorem for
diffusions: a path that is pushed harder toward a nearer level hits it more surely, and sooner. As
the formulas settle the bounds close, and what they leave open is never guessed.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr

from barrierlab.analysis.feller import Integrals
from barrierlab.arrays import ROUNDING, Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.enclosure import enclose
from barrierlab.formulas.formula import Formula, fold
from barrierlab.formulas.long_run import (
    TailEnclosure,
    block_edges,
    hull,
    relax_time,
    split_sinusoids,
    tail_enclosure,
)
from barrierlab.formulas.tree import Node, constant
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.models import BM, GBM, Custom, Diffusion
from barrierlab.reference.homogeneous.eventual_exit import log_mean_between, log_mean_to, toward
from barrierlab.reference.outcome import NEGLIGIBLE

_OUTWARD = (-1, 1)
MEAN = 2  # its row, after the chances of a hit below and above
_NO_BOUNDS = np.array([[0, 0, 0], [1, 1, math.inf]])[..., None]
_BLOCKS_PER_TERM = 16  # of a sum over time whose every term costs an integral
_CERTAIN = 1 - 1e-6  # a bound on a chance that is any higher may be 1 but for its own error


def _proportional(tree: Node) -> bool:
    """Whether it is x times a formula in t."""
    with_x = [arg for arg in tree.args if "x" in arg.leaves]
    if tree.kind == "*" or (tree.kind == "/" and "x" not in tree.args[1].leaves):
        return len(with_x) == 1 and _proportional(with_x[0])
    if tree.kind in ("+", "-", "neg"):
        return all(map(_proportional, tree.args))
    return tree.kind == "x" or tree == constant(0.0)


def _at_one(tree: Node) -> Node:
    """The formula at x = 1."""
    if tree.kind == "x":
        return constant(1.0)
    return Node(tree.kind, tuple(map(_at_one, tree.args))) if tree.args else tree


def _logarithm(tree: Node) -> Node:
    """Of a level, written so that an exponential one is a line. A level under zero is at -inf."""
    match tree.kind, tree.args:
        case ("exp", (power,)):
            return power
        case ("^", (base, power)) if base.value > 0:
            return Node("*", (power, _logarithm(base)))
        case ("*", (a, b)) if a.value > 0 or b.value > 0:
            return Node("+", (_logarithm(a), _logarithm(b)))
    return Node("log", (Node("max", (tree, constant(0.0))),))


def _as_brownian(model: Diffusion, x0: float) -> tuple[Node, Node, bool] | None:
    """The drift and diffusion of x or of log x, if they use t alone, and whether it is the log."""
    if isinstance(model, BM | GBM):
        drift, noise, logs = constant(model.mu), constant(model.sigma), isinstance(model, GBM)
    elif isinstance(model, Custom):
        trees = [formula.tree for formula in model.formulas]
        logs = any("x" in tree.leaves for tree in trees)
        if logs and not (x0 > 0 and all(map(_proportional, trees))):
            return None
        drift, noise = map(_at_one, trees)
    else:
        return None
    if logs:
        drift = Node("-", (drift, Node("*", (constant(0.5), Node("^", (noise, constant(2.0)))))))
    return fold(drift, {}), fold(noise, {}), logs


def _to_a_line(gaps: Array, speeds: Array, variances: Array) -> tuple[Array, Array]:
    """Bounds on the chance and on the mean time that Brownian motion closes a gap.

    Each argument is a range. The chance is exp(2·speed·gap/variance) for a speed below zero, and
    the mean is gap/speed for one above, by Wald's identity.
    """
    keeps_off = speeds[1] <= 0 and np.isfinite(gaps[0]).all()
    gaps = np.maximum(gaps, 0)[::-1]
    chances = np.exp(2 * np.minimum(speeds, 0)[:, None] * gaps / variances[:, None])
    if speeds[0] > 0:
        chances = np.ones(gaps.shape)
    means = (gaps / np.maximum(speeds, 0)[:, None])[::-1]
    if variances[1] == math.inf:  # noise that grows can close the gap without any speed
        means[0] = 0
    elif keeps_off:
        means[0] = math.inf
    return chances, means


def _by_blocks(
    levels: Array, push: TailEnclosure, variances: Array, y: Array, spans: Array
) -> Array:
    """A bound on the chance of a hit: in some block, the noise must cover what the drift leaves.

    By reflection, each block adds twice a normal tail. The sum stands if its terms die out.
    """
    moves = push.values[1] * spans
    ways = (levels - np.append(0, np.cumsum(moves[:-1])) - np.maximum(moves, 0))[:-1]
    spreads, least = np.sqrt(np.cumsum(variances[1] * spans))[:-1], NEGLIGIBLE / ways.size
    found, ends = np.ones(y.size), ndtr((y - ways[-1]) / spreads[-1]) < least
    if ends.any():
        counts = ~(ndtr((y[ends].max() - ways) / spreads) < least)
        found[ends] = 2 * ndtr((y[ends, None] - ways[counts]) / spreads[counts]).sum(axis=1)
    return found


@dataclass(frozen=True)
class _ComparisonModel:
    """The coefficients in x alone that `push` most up (1) or down (-1), and are `quick` or slow.

    The push is mu/sigma², which alone decides where the path ends; the noise sets its pace.
    """

    formulas: tuple[Formula, Formula]
    push: int
    quick: bool

    def _noises(self, x: Real) -> tuple[Array, Array]:
        return _range(self.formulas[1], x)

    def diffusion(self, x: Real) -> Array:
        return self._noises(x)[self.quick]

    def drift(self, x: Real) -> Array:
        most, noises = _range(self.formulas[0], x)[self.push > 0], self._noises(x)
        return np.asarray(
            most * (noises[self.quick] / np.where(self.push * most > 0, *noises)) ** 2
        )


def _range(formula: Formula, x: Real) -> tuple[Array, Array]:
    """The least and the greatest value of the formula at each x, over the times to come."""
    return enclose(formula.tree, x=(x, x)) if formula.uses("t") else (formula(x),) * 2


class TailBounds:
    """Bounds on the exit after `time`, for a problem monitored continuously and for ever."""

    def __init__(self, problem: Problem, time: float) -> None:
        self.problem, self.model, self.time = problem, problem.diffusion, time
        barrier = problem.barrier
        self._trees = {
            side: barrier.formula_of(name).tree if barrier.moves(name) else constant(level)
            for side, name in enumerate(SIDES)
            if (level := getattr(barrier, name)) is not None
        }
        self.levels = np.array([[-math.inf] * 2, [math.inf] * 2])  # the range of each
        self.corridor = [-math.inf, math.inf]  # each level's nearest, or else its first
        for side, tree in self._trees.items():
            self.levels[side] = hull((level := tail_enclosure(tree, time)).values)
            nearest = float(self.levels[side, 1 - side])
            self.corridor[side] = nearest if math.isfinite(nearest) else level.first
        if self.model.zero != "ordinary":  # under zero, a lower level is none
            self.levels[0, self.levels[0] < 0] = -math.inf

    @property
    def absorbed(self) -> Array:
        """The `bounds` for a path that zero holds. It is hit only if a level comes to it."""
        if self.levels[0, 1] < 0 < self.levels[1, 0]:
            return np.array([[0, 0, math.inf]] * 2)[..., None]
        return _NO_BOUNDS

    def bounds(self, x: Array) -> Array:
        """Lower and upper bounds on both chances and on the mean time left: (2, 3, x.size).

        `x` is sorted, and lies between the levels.
        """
        found = np.repeat(_NO_BOUNDS, x.size, axis=2)
        with np.errstate(all="ignore"):
            if brownian := _as_brownian(self.model, self.problem.x0):
                self._by_lines(found, x, *brownian)
            if not brownian or (len(self._trees) == 2 and np.isfinite(self.levels).any()):
                self._by_extremes(found, x)
            found[1, [side for side in (0, 1) if side not in self._trees]] = 0
            found[0, MEAN, found[1, :MEAN].sum(axis=0) < _CERTAIN] = math.inf
        return found

    def _by_lines(self, found: Array, x: Array, drift: Node, noise: Node, logs: bool) -> None:
        """Narrows the bounds by comparing each level with constants and with straight lines."""
        drift, waves = split_sinusoids(drift, self.time)
        variances = tail_enclosure(Node("^", (noise, constant(2.0))), self.time).values
        spans, alone = np.diff(block_edges(self.time)), len(self._trees) == 1
        for side, tree in self._trees.items():
            # Seen with the level above the path.
            level, push = (
                tail_enclosure(one if side else Node("neg", (one,)), self.time)
                for one in (_logarithm(tree) if logs else tree, drift)
            )
            y = _OUTWARD[side] * (np.log(x) if logs else x)
            pushes = np.array(hull(push.values))
            for levels, slopes in ((hull(level.values), 0), (level.first, hull(level.slopes))):
                gaps = (np.array([-waves, waves]) + levels)[:, None] - y
                speeds = pushes - np.flip(slopes)
                speeds[np.abs(speeds) < ROUNDING * np.abs(pushes)] = 0
                chances, means = _to_a_line(gaps, speeds, np.array(hull(variances)))
                _tighten(found, side, chances[0] * alone, chances[1])
                _tighten(found, MEAN, means[0] if alone else 0, means[1])
            _tighten(found, side, 0, _by_blocks(level.values[0] - waves, push, variances, y, spans))

    @cached_property
    def _formulas(self) -> tuple[Formula, Formula] | None:
        """The drift and the noise's size with t loosened, if the model uses t."""
        if not (isinstance(self.model, Custom) and self.model.time_dependent):
            return None
        drift, noise = (relax_time(formula.tree, self.time) for formula in self.model.formulas)
        return Formula(drift, drift), Formula(noise, Node("abs", (noise,)))

    def _integrals(self, x: Array, side: int, level: float, push: int, quick: bool) -> Integrals:
        """Of an extreme model. They are NaN if it is unbounded, and empty from past the level."""
        found, outward = np.full((3, x.size), -math.inf), _OUTWARD[side]
        if (inside := np.flatnonzero(outward * (level - x) > 0)[::outward]).size:
            extreme = self._formulas and _ComparisonModel(self._formulas, push, quick)
            found[:, inside] = math.nan
            with suppress(NotApplicable):
                sums = toward(self.model, x[inside], level, extreme, self.time)
                found[:, inside] = sums.scale, sums.speed, sums.time
        return Integrals(*found)

    def _by_extremes(self, found: Array, x: Array) -> None:
        """Narrows the bounds by Feller's integrals for the most and least favourable models."""
        time_dependent = [formula.uses("t") for formula in self._formulas or ()]
        known: dict[tuple[object, ...], Integrals] = {}

        def sums(side: int, goal: int, quick: bool) -> Integrals:
            """Toward one side, when everything favours the side `goal`."""
            level = float(self.levels[side, 1 - goal])
            key = side, level, goal * any(time_dependent), quick and any(time_dependent[1:])
            if key not in known:
                known[key] = self._integrals(x, side, level, _OUTWARD[goal], quick)
            return known[key]

        def odds(goal: int, quick: bool) -> Array:
            """The logarithm of those of ending on the upper side."""
            return np.asarray(sums(0, goal, quick).scale - sums(1, goal, quick).scale)

        # The levels that stay within reach. The slow model is NaN if the noise may stop.
        boundaries = [
            side
            for side in self._trees
            if np.isfinite(self.levels[side]).all() and np.any(sums(side, side, True).time < np.inf)
        ]
        for side in self._trees:
            outward, nearest = _OUTWARD[side], self.levels[side, 1 - side]
            _tighten(found, side, 0, expit(outward * odds(side, True)))
            if side in boundaries:
                _tighten(found, side, expit(outward * odds(1 - side, False)), 1)
            elif outward * nearest == math.inf or np.all(sums(side, side, True).time == np.inf):
                _tighten(found, side, 0, 0)
            elif outward * self.levels[side, side] == math.inf:
                _tighten(found, side, 0, self._chance_of_receding_level(x, side))
        if len(boundaries) == 2:
            both = odds(0, True), odds(1, True)
            quick = [sums(side, side, True).time for side in (0, 1)]
            slow = [sums(side, 1 - side, False).time for side in (0, 1)]
            least = np.minimum(*(log_mean_between(one, *quick) for one in both))
            most = np.maximum(*(log_mean_between(one, *slow) for one in both))
            _tighten(found, MEAN, _mean(least), _mean(most))
        elif boundaries:
            boundary, open_ = boundaries[0], 1 - boundaries[0]
            for row, (goal, quick_) in enumerate(((boundary, True), (open_, False))):
                parts = sums(boundary, goal, quick_), sums(open_, goal, quick_)
                mean = _mean(log_mean_to(*parts))
                mean[np.isnan(parts[0].time + parts[1].scale)] = math.nan
                if row:
                    _tighten(found, MEAN, 0, mean)
                elif open_ not in self._trees or not found[1, open_].any():
                    _tighten(found, MEAN, mean, math.inf)

    def _chance_of_receding_level(self, x: Array, side: int) -> Array:
        """A bound on the chance of a hit on a level that recedes for ever.

        If u(b) is the mean time to b of a path that is reflected at its start, u(X) - t is a
        supermartingale, so b is reached within a time t with a chance of at most t/u(b).
        """
        outward, edges = _OUTWARD[side], block_edges(self.time)[:-1]
        levels = outward * tail_enclosure(self._trees[side], self.time).values[1 - side]
        levels = np.minimum.accumulate(levels[::-1])[::-1]  # the nearest from each block on
        total, foremost = 0.0, x[[-side]]
        for place in range(0, edges.size - _BLOCKS_PER_TERM, _BLOCKS_PER_TERM):
            level = outward * float(levels[place])
            rate = float(np.exp(-self._integrals(foremost, side, level, outward, True).time).sum())
            total += rate * (edges[place + _BLOCKS_PER_TERM] - self.time)
            if not total < 1 or rate * edges[-1] < NEGLIGIBLE:
                return np.full(x.size, total)
        return np.ones(x.size)


def _mean(logs: Array) -> Array:
    """From its logarithm. It is NaN if it would overflow, and so pass for an infinite one."""
    means = np.exp(logs)
    return np.where(np.isinf(means) & np.isfinite(logs), math.nan, means)


def _tighten(found: Array, row: int, low: Real, high: Real) -> None:
    """A bound that is NaN says nothing."""
    found[:, row] = np.fmax(found[0, row], low), np.fmin(found[1, row], high)

"""A typed model that changes with t, as seen by code that works in x alone."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, cast

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import Curve, curves_of, spans
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.resolution import Cells, Span, couples
from barrierlab.problem.domain.effective_range import NEVER, EffectiveRange, hitting_bounds
from barrierlab.problem.dynamics import Diffusion, TypedDiffusion, Zero

_SAMPLES = 64  # times at which a coefficient is read, shared among its smooth pieces
_POINTS_PER_CELL = (
    8  # and in each of the formula's own cells: a peak is then read to a few per cent
)
_DEVIATIONS = 9  # of Brownian motion, which it passes with the chance NEVER
_WORTH_CHAINING = 2  # how many times narrower a range must become, to pay for more marches
_INSIDE = 1e-9  # of a piece: its ends may belong to its neighbours, or be undefined


@dataclass(frozen=True)
class Snapshot:
    """The model with its clock stopped."""

    formulas: tuple[Formula, Formula]
    zero: ClassVar[Zero] = "ordinary"

    @classmethod
    def of(cls, model: TypedDiffusion, time: float) -> "Snapshot":
        drift, diffusion = model.formulas
        return cls((drift.at(time), diffusion.at(time)) if model.time_dependent else model.formulas)

    def drift(self, x: Real) -> Array:
        return self.formulas[0](x)

    def diffusion(self, x: Real) -> Array:
        return np.abs(self.formulas[1](x))

    def x_cells(self, x: Span) -> Cells:
        return Cells.of(formula.x_cells(x) for formula in self.formulas)


@dataclass(frozen=True)
class TimeEnvelope:
    """The most noise, and the most drift toward one `side`, at any of these times.

    A diffusion with these coefficients gets at least as far on that side as the model does.
    """

    formulas: tuple[Formula, Formula]
    times: Array
    side: float

    def _over_time(self, formula: Formula, x: Real) -> Array:
        times = self.times if formula.uses("t") else None
        return formula(np.asarray(x, dtype=float)[..., None], t=times)

    def drift(self, x: Real) -> Array:
        return np.asarray(self.side * (self.side * self._over_time(self.formulas[0], x)).max(-1))

    def diffusion(self, x: Real) -> Array:
        return np.asarray(np.abs(self._over_time(self.formulas[1], x)).max(axis=-1))


def _within(start: float, end: float, count: int) -> Array:
    # Chebyshev's points are uneven, so that a periodic coefficient cannot hide between them.
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return np.asarray(start + (end - start) * np.clip(shares, _INSIDE, 1 - _INSIDE))


def _curves(model: TypedDiffusion, horizon: float) -> list[tuple[Curve, ...]]:
    """The smooth pieces of each coefficient that uses t."""
    named = zip(("model.drift", "model.diffusion"), model.formulas, strict=True)
    return [curves_of(key, formula, 0.0, horizon) for key, formula in named if formula.uses("t")]


@lru_cache(maxsize=64)
def sample_times(model: TypedDiffusion, horizon: float, x: Span = (0.0, 0.0)) -> Array:
    """Sorted times that show every smooth piece of both coefficients, and every pulse in it.

    The range of x matters only to a formula that `couples` x and t.
    """
    times = [np.array([_INSIDE * horizon])]
    for curves in _curves(model, horizon):
        for curve in curves:
            count = 2 if curve.is_constant else max(_SAMPLES // len(curves), 5)
            times.append(
                curve.cells(x).refine(_within(curve.start, curve.end, count), _POINTS_PER_CELL)
            )
    return np.unique(np.concatenate(times))


def envelope(model: TypedDiffusion, horizon: float, side: float) -> TimeEnvelope | Snapshot:
    """Coefficients in x alone that bound the path's way on one side, up to the horizon."""
    if not model.time_dependent:
        return Snapshot(model.formulas)
    return TimeEnvelope(model.formulas, sample_times(model, horizon), float(np.sign(side)))


def effective_range(
    model: Diffusion, start: float, stop: float, horizon: float, never: float = NEVER
) -> EffectiveRange:
    """How far the path gets from `start` toward `stop`, which may be infinite, by the horizon."""
    if not model.time_dependent:
        return hitting_bounds(model.drift, model.diffusion, start, stop, horizon, never)
    typed, seen = cast(TypedDiffusion, model), (start, start)
    times = sample_times(typed, horizon, seen)
    while True:
        bounding = TimeEnvelope(typed.formulas, times, math.copysign(1.0, stop - start))
        extent = _chained_range(typed, bounding, (start, stop), horizon, never, seen)
        if not any(couples(formula.tree) for formula in typed.formulas):
            return extent
        # A pulse may act only at some x, so look for pulses wherever the path has got to.
        seen = (min(seen[0], extent.edge), max(seen[1], extent.edge))
        times = sample_times(typed, horizon, seen)
        if times.size <= bounding.times.size:
            return extent


def _chained_range(
    model: TypedDiffusion,
    bounding: TimeEnvelope,
    points: Span,
    horizon: float,
    never: float,
    x: Span,
) -> EffectiveRange:
    """The march under one outline; or under one after another, if that keeps the range narrower.

    One outline has a short pulse last for the whole horizon. By the comparison theorem, each part
    of the horizon may instead be marched from where the part before it ended.
    """
    start, stop = points
    parts = _parts(model, bounding, horizon, x)
    if parts and _distance(bounding, horizon, start) > _WORTH_CHAINING * sum(
        _distance(part, length, start) for part, length in parts
    ):
        levels = [np.array([start])]
        for part, length in parts:
            extent = hitting_bounds(part.drift, part.diffusion, levels[-1][-1], stop, length, never)
            if extent.ending != "never":
                break
            levels.append(extent.levels[1:])
        else:
            found = np.concatenate(levels)
            before = np.zeros(found.size - extent.levels.size)  # nothing is known of these chances
            return EffectiveRange(found, np.append(before, extent.log_chance), "never")
    return hitting_bounds(bounding.drift, bounding.diffusion, start, stop, horizon, never)


def _parts(
    model: TypedDiffusion, bounding: TimeEnvelope, horizon: float, x: Span
) -> list[tuple[TimeEnvelope, float]]:
    """An outline and a length for each smooth piece and each pulse; none if there is only one."""
    curves = [curve for group in _curves(model, horizon) for curve in group]
    cuts = [curve.end for curve in curves]
    cuts += [cut for curve in curves for cut in curve.cells(x).groups(curve.start, curve.end)]
    parts, times = [], bounding.times
    for first, last in spans(0.0, horizon, cuts):
        own = np.append(times[(first < times) & (times < last)], _within(first, last, 3))
        parts.append((replace(bounding, times=own), last - first))
    return parts if len(parts) > 1 else []


def _distance(bounding: TimeEnvelope, time: float, x: float) -> float:
    """Roughly, how far a path gets with the coefficients that it has at x."""
    return float(
        abs(bounding.drift(x)) * time + _DEVIATIONS * bounding.diffusion(x) * math.sqrt(time)
    )


def envelope_between(model: TypedDiffusion, start: float, end: float, side: float) -> TimeEnvelope:
    """The same for a span of time in which the model is smooth."""
    return TimeEnvelope(model.formulas, _within(start, end, _SAMPLES // 4), float(np.sign(side)))


@lru_cache(maxsize=64)
def snapshots(model: TypedDiffusion, horizon: float, most: int = 7) -> dict[float, Snapshot]:
    """A few by their times, spread over the `sample_times`; one if the model stands still."""
    if not model.time_dependent:
        return {0.0: Snapshot(model.formulas)}
    times = sample_times(model, horizon)
    chosen = times[np.unique(np.linspace(0, times.size - 1, most).round().astype(int))]
    return {time: Snapshot.of(model, time) for time in chosen.tolist()}

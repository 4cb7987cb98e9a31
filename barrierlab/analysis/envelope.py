"""A typed model that changes with t, as seen by code that works in x alone."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, cast

import numpy as np

from barrierlab.analysis.coefficients import NEAR_ZERO, Coefficients, Drops, TypedDiffusion, Zero
from barrierlab.analysis.effective_range import (
    NEVER,
    NEVER_DEVIATIONS,
    EffectiveRange,
    hitting_bounds,
)
from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import Curve, curves_of, spans
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.growth import growth_at_zero
from barrierlab.formulas.resolution import Cells, Span, couples

_SAMPLES = 64  # times at which a coefficient is read, shared among its smooth pieces
_POINTS_PER_CELL = 8  # and in each of the formula's cells: a peak is read to a few per cent
_SNAPSHOTS = 7  # times at which the search for singular points is repeated
_LEAST_NARROWING = 2  # how many times narrower a range must become, to pay for more marches
_INSIDE = 1e-9  # of a piece: its ends may belong to its neighbours, or be undefined
_CELLS_IN_A_DROP = 64  # levels across the span that a dividend jumps
_SHORTEST_SPAN = 1e-4  # of the horizon: the time allowed after a dividend at the very end


@dataclass(frozen=True)
class Snapshot:
    """The model with its clock stopped."""

    formulas: tuple[Formula, Formula]
    zero: ClassVar[Zero] = "ordinary"

    @classmethod
    def of(cls, model: TypedDiffusion, time: float) -> "Snapshot":
        """The model's coefficients at one time."""
        drift, diffusion = model.formulas
        return cls((drift.at(time), diffusion.at(time)) if model.time_dependent else model.formulas)

    def drift(self, x: Real) -> Array:
        """The drift at that time."""
        return self.formulas[0](x)

    def diffusion(self, x: Real) -> Array:
        """The absolute value of the diffusion at that time."""
        return np.abs(self.formulas[1](x))

    def x_cells(self, x: Span) -> Cells:
        """The scales of both coefficients' features in this range of x."""
        return Cells.of(formula.x_cells(x) for formula in self.formulas)


@dataclass(frozen=True)
class TimeEnvelope:
    """The most noise, and the most drift toward one `side`, at any of these times.

    A diffusion with these coefficients gets at least as far on that side as the model does.
    """

    formulas: tuple[Formula, Formula]
    times: Array
    side: float
    singular_until: float = 0.0  # the end of the span, if that begins at t = 0

    def _over_time(self, formula: Formula, x: Real, power: float) -> Array:
        """A coefficient at each x and time. `power` is 1 for a drift and ½ for a diffusion."""
        times = self.times if formula.uses("t") else None
        values = formula(np.asarray(x, dtype=float)[..., None], t=times)
        growth = growth_at_zero(self.formulas) if self.singular_until else 0.0
        if not 0 < growth < 1:
            return values
        # On a clock that runs like t^(1 - growth), and ends at the same time, they are bounded.
        return np.asarray(
            values * ((self.times / self.singular_until) ** growth / (1 - growth)) ** power
        )

    def drift(self, x: Real) -> Array:
        """The drift that leans furthest toward `side`."""
        return np.asarray(self.side * (self.side * self._over_time(self.formulas[0], x, 1)).max(-1))

    def diffusion(self, x: Real) -> Array:
        """The largest absolute diffusion."""
        return np.asarray(np.abs(self._over_time(self.formulas[1], x, 0.5)).max(axis=-1))


def _chebyshev_times(start: float, end: float, count: int) -> Array:
    """Chebyshev points strictly between two times."""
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
                curve.cells(x).refine(
                    _chebyshev_times(curve.start, curve.end, count), _POINTS_PER_CELL
                )
            )
    return np.unique(np.concatenate(times))


def envelope(model: TypedDiffusion, horizon: float, side: float) -> TimeEnvelope | Snapshot:
    """Coefficients in x alone that bound the path's way on one side, up to the horizon."""
    if not model.time_dependent:
        return Snapshot(model.formulas)
    return TimeEnvelope(model.formulas, sample_times(model, horizon), float(np.sign(side)), horizon)


@lru_cache(maxsize=128)  # the check of a model, its tables and the solver all ask for the same
def effective_range(
    model: Coefficients, start: float, stop: float, horizon: float, never: float = NEVER
) -> EffectiveRange:
    """How far the path gets from `start` toward `stop`, which may be infinite, by the horizon."""
    if model.drops and stop < start:
        return _range_with_dividends(model, model.drops, (start, stop), horizon, never)
    if not model.time_dependent:
        return hitting_bounds(model.drift, model.diffusion, start, stop, horizon, never)
    typed, seen = cast(TypedDiffusion, model), (start, start)
    times = sample_times(typed, horizon, seen)
    while True:
        bounding = TimeEnvelope(typed.formulas, times, math.copysign(1.0, stop - start), horizon)
        extent = _chained_range(typed, bounding, (start, stop), horizon, never, seen)
        if not any(couples(formula.tree) for formula in typed.formulas):
            return extent
        # A pulse may act only at some x, so look for pulses wherever the path has got to.
        seen = (min(seen[0], extent.edge), max(seen[1], extent.edge))
        times = sample_times(typed, horizon, seen)
        if times.size <= bounding.times.size:
            return extent


def _range_with_dividends(
    model: Coefficients, drops: Drops, points: Span, horizon: float, never: float
) -> EffectiveRange:
    """The range downward: between two dividends, from the lowest point that the last can leave."""
    start, stop = points
    reaches_zero = model.zero in ("absorbs", "reflects")
    floor = max(drops.floor or NEAR_ZERO * start * (not reaches_zero), stop)
    bounding = envelope(cast(TypedDiffusion, model), horizon, -1) if model.time_dependent else model
    paid = [pair for pair in zip(drops.times, drops.amounts, strict=True) if pair[0] <= horizon]
    levels, time, chances = [np.array([start])], 0.0, np.zeros(1)
    for end, amount in [*paid, (horizon, 0.0)]:
        length, time = max(end - time, _SHORTEST_SPAN * horizon), end
        part = hitting_bounds(
            bounding.drift, bounding.diffusion, levels[-1][-1], stop, length, never
        )
        levels.append(part.levels[1:])
        ending, chances = part.ending, part.log_chance[1:]
        if ending != "never":
            break
        if (dropped := max(part.edge - amount, floor)) < part.edge:
            spaced = np.geomspace if dropped > 0 else np.linspace
            levels.append(spaced(part.edge, dropped, _CELLS_IN_A_DROP + 1)[1:])
            if dropped <= stop:
                ending, chances = "stop", np.zeros(1)
                break
    found = np.concatenate(levels)
    # Nothing is known of the chances before the last part.
    return EffectiveRange(found, np.append(np.zeros(found.size - chances.size), chances), ending)


def _chained_range(
    model: TypedDiffusion,
    bounding: TimeEnvelope,
    points: Span,
    horizon: float,
    never: float,
    x: Span,
) -> EffectiveRange:
    """The march under one envelope; or under one after another, if that keeps the range narrower.

    One envelope has a short pulse last for the whole horizon. By the comparison theorem, each part
    of the horizon may instead be marched from where the part before it ended.
    """
    start, stop = points
    parts = _parts(model, bounding, horizon, x)
    if parts and _distance(bounding, horizon, start) > _LEAST_NARROWING * sum(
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
    """An envelope and a length for each smooth piece and each pulse; none if there is only one."""
    curves = [curve for group in _curves(model, horizon) for curve in group]
    cuts = [curve.end for curve in curves]
    cuts += [cut for curve in curves for cut in curve.cells(x).groups(curve.start, curve.end)]
    parts, times = [], bounding.times
    for first, last in spans(0.0, horizon, cuts):
        own = np.append(times[(first < times) & (times < last)], _chebyshev_times(first, last, 3))
        parts.append(
            (replace(bounding, times=own, singular_until=0.0 if first else last), last - first)
        )
    return parts if len(parts) > 1 else []


def _distance(bounding: TimeEnvelope, time: float, x: float) -> float:
    """Roughly, how far a path gets with the coefficients that it has at x."""
    return float(
        abs(bounding.drift(x)) * time + NEVER_DEVIATIONS * bounding.diffusion(x) * math.sqrt(time)
    )


def envelope_between(model: TypedDiffusion, start: float, end: float, side: float) -> TimeEnvelope:
    """The same for a span of time in which the model is smooth."""
    times = _chebyshev_times(start, end, _SAMPLES // 4)
    return TimeEnvelope(model.formulas, times, float(np.sign(side)), 0.0 if start else end)


@lru_cache(maxsize=64)
def snapshots(model: TypedDiffusion, horizon: float) -> dict[float, Snapshot]:
    """A few by their times, spread over the `sample_times`; one if the model does not use t."""
    if not model.time_dependent:
        return {0.0: Snapshot(model.formulas)}
    times = sample_times(model, horizon)
    chosen = times[np.unique(np.linspace(0, times.size - 1, _SNAPSHOTS).round().astype(int))]
    return {time: Snapshot.of(model, time) for time in chosen.tolist()}

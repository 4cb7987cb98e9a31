"""A typed model that changes with t, as seen by code that works in x alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.problem.formula import Formula
from barrierlab.problem.time.curves import curves_of

if TYPE_CHECKING:
    from barrierlab.problem.models.base import Zero
    from barrierlab.problem.models.custom import Custom

_SAMPLES = 64  # times at which a coefficient is read, shared among its smooth pieces
_INSIDE = 1e-9  # of a piece: its ends may belong to its neighbours, or be undefined


@dataclass(frozen=True)
class Snapshot:
    """The model with its clock stopped."""

    formulas: tuple[Formula, Formula]
    zero: ClassVar[Zero] = "ordinary"

    @classmethod
    def of(cls, model: Custom, time: float) -> Snapshot:
        drift, diffusion = model.formulas
        return cls((drift.at(time), diffusion.at(time)) if model.timed else model.formulas)

    def drift(self, x: Real) -> Array:
        return self.formulas[0](x)

    def diffusion(self, x: Real) -> Array:
        return np.abs(self.formulas[1](x))


@dataclass(frozen=True)
class Outline:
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


@lru_cache(maxsize=64)
def sample_times(model: Custom, horizon: float) -> Array:
    """Sorted times that show every smooth piece of both coefficients."""
    times = [np.array([_INSIDE * horizon])]
    for key, formula in zip(("model.drift", "model.diffusion"), model.formulas, strict=True):
        curves = curves_of(key, formula, 0.0, horizon) if formula.uses("t") else ()
        for curve in curves:
            count = 2 if curve.still else max(_SAMPLES // len(curves), 5)
            times.append(_within(curve.start, curve.end, count))
    return np.unique(np.concatenate(times))


def outline(model: Custom, horizon: float, side: float) -> Outline | Snapshot:
    """Coefficients in x alone that bound the path's way on one side, up to the horizon."""
    if not model.timed:
        return Snapshot(model.formulas)
    return Outline(model.formulas, sample_times(model, horizon), float(np.sign(side)))


def outline_between(model: Custom, start: float, end: float, side: float) -> Outline:
    """The same for a span of time in which the model is smooth."""
    return Outline(model.formulas, _within(start, end, _SAMPLES // 4), float(np.sign(side)))


@lru_cache(maxsize=64)
def snapshots(model: Custom, horizon: float, most: int = 7) -> dict[float, Snapshot]:
    """A few by their times, spread over the `sample_times`; one if the model stands still."""
    if not model.timed:
        return {0.0: Snapshot(model.formulas)}
    times = sample_times(model, horizon)
    chosen = times[np.unique(np.linspace(0, times.size - 1, most).round().astype(int))]
    return {time: Snapshot.of(model, time) for time in chosen.tolist()}

"""Points where a typed diffusion vanishes or a coefficient is not finite, and what they are."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.analysis import feller
from barrierlab.arrays import Array, Mask
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.resolution import SAME_POINT, SEARCH_POINTS, Cells

_POINTS_PER_DECADE = 80  # points of a search, in each factor of ten of the distance from the start
_EXTREME = 1e100  # past this a formula overflows or underflows, which is no singular point


@dataclass(frozen=True)
class SingularPoint:
    """`key` is the formula at fault, and `start` is on the path's side of the point."""

    point: float
    key: str
    fault: str
    start: float
    models: tuple[tuple[Formula, Formula], ...]  # the drift and diffusion, at one time or several
    time: float | None = None  # when the point is there, if that is not always

    @property
    def reachable(self) -> bool:
        """By Feller's test. A point that moves, or comes and goes, is taken to be."""
        return self.time is not None or any(
            _reachable(*formulas, self.start, self.point) for formulas in self.models
        )


def _is_regular(drift: Formula, diffusion: Formula, x: Array) -> Mask:
    """Whether both coefficients are finite at x, and the diffusion is not zero."""
    sigma = diffusion(x)
    return np.asarray(np.isfinite(drift(x)) & np.isfinite(sigma) & (sigma != 0))


def fault_at(drift: Formula, diffusion: Formula, x: float) -> tuple[str, str] | None:
    """The formula that fails at exactly this point, and how."""
    if diffusion(x) == 0:
        return "diffusion", "vanishes"
    for key, formula in (("diffusion", diffusion), ("drift", drift)):
        if not np.isfinite(formula(x)):
            return key, "is not finite"
    return None


def _first_irregular(drift: Formula, diffusion: Formula, good: float, bad: float) -> float:
    """The first point from `good` toward `bad` that is not regular, to the last digit."""
    for _ in range(10):  # 64^10 parts reach the last digit
        x = np.linspace(good, bad, 65)
        place = max(int(np.argmin(np.append(_is_regular(drift, diffusion, x[:-1]), False))), 1)
        good, bad = x[place - 1], x[place]
    return float(bad)


def nearest(drift: Formula, diffusion: Formula, points: Array) -> SingularPoint | None:
    """The first singular point along `points`, which leads outward from a sound start."""
    start, stop = float(points[0]), float(points[-1])
    low, high = sorted((start, stop))
    cells = Cells.of(formula.x_cells((low, high)) for formula in (drift, diffusion))
    points = cells.refine(np.sort(points), SEARCH_POINTS)[:: 1 if start < stop else -1]
    points = np.append(points, stop + math.copysign(SAME_POINT * abs(stop), stop - start))
    sizes = np.abs([drift(points), diffusion(points)])
    extreme = (np.isfinite(sizes) & (sizes > _EXTREME)).any(axis=0)
    extreme |= (sizes[1] > 0) & (sizes[1] < 1 / _EXTREME)
    points = points[: max(int(np.argmax(np.append(extreme, True))), 2)]
    found = []
    if not (sound := _is_regular(drift, diffusion, points)).all():
        place = int(np.argmin(sound))
        edge = _first_irregular(drift, diffusion, points[place - 1], points[place])
        fading = abs(diffusion(np.nextafter(edge, start))) < 1e-3 * sizes[1, :place].max()
        fault = ("diffusion", "vanishes") if fading else fault_at(drift, diffusion, edge)
        found.append((edge, *(fault or ("diffusion", "vanishes"))))
        points = points[:place]
    grid = np.sort(points)
    for roots, key, how in (
        (diffusion.zeros(grid), "diffusion", "vanishes"),
        (diffusion.poles(grid), "diffusion", "is not finite"),
        (drift.poles(grid), "drift", "is not finite"),
    ):
        found += [(point, key, how) for point in roots.tolist()]
    if not found:
        return None
    point, key, how = min(found, key=lambda entry: abs(entry[0] - start))
    for plain in (stop, 0.0, float(f"{point:.10g}")):
        if abs(point - plain) <= 2 * SAME_POINT * (abs(start) + abs(point)):
            point = plain
            break
    return SingularPoint(point, key, how, start, ((drift, diffusion),))


@lru_cache(maxsize=256)
def _reachable(drift: Formula, diffusion: Formula, start: float, point: float) -> bool:
    """Feller's test of whether the path can reach the point in finite time."""
    # Only the point's neighbourhood decides. A long climb before it would hide the trend.
    gap = min(abs(start - point) / 1024, max(1e-3 * abs(point), 1e-3 * abs(start)))
    gap = max(gap, min(abs(start - point), 1e3 * feller.CLOSEST * abs(point)))
    near = point + math.copysign(gap, start - point)
    return feller.integrals(drift, diffusion, near, point, singular=True).time != math.inf


def search_grid(start: float, stop: float) -> Array:
    """Points from start to a finite stop: evenly spaced, and finer near the start and at zero."""
    length = abs(stop - start)
    finest = 1e-6 * min(length, abs(start) or 1.0)
    count = int(_POINTS_PER_DECADE * (math.log10(length) - math.log10(finest)))
    gaps = np.append(np.linspace(0, length, 1501)[:-1], np.geomspace(finest, length, count)[:-1])
    x = np.append(start + math.copysign(1.0, stop - start) * gaps, stop)
    x = np.unique(np.append(x, np.clip(0.0, min(start, stop), max(start, stop))))
    return x if stop > start else x[::-1]

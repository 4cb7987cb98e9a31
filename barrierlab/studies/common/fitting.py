"""The order of convergence in a table of errors, with a 95% interval.

An error of order p has the expansion

    log |e(n)| = a - p log n + c / √n + ...

since a barrier brings in half powers of the step (Gobet and Menozzi, 2010). The order that is
reported is the slope on the finest grids, by least squares weighted by the noise. That slope still
depends on the window of grids: Euler's is 0.45 at 256 steps. So the interval also covers the p of a
fit with the term c, widened by its noise and by how far it moves with the window.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from barrierlab.arrays import Array
from barrierlab.text import Z_95, rounded

_CLEAR = 3.0  # times its noise: a smaller error is left out of the fit
_FEWEST = 3  # grids: two give a slope, but cannot show whether it has settled
_SLOPE_NOISE, _LIMIT_NOISE = 0.05, 0.08  # a window takes in coarser grids until its fit is so sharp
_USABLE = 0.2  # a slope with more noise takes in coarser grids, even if they bend it
_USABLE = 0.2  # a slope with more noise takes in coarser grids, even if they bend it
_TRUNCATION = 0.5  # of the correction by c, allowed for the terms after it
_MOST_MOVED = 2.0  # times that correction: a larger move is the fault of the coarser window
_UNSEEN = 0.6  # times p/√n, on each side: the size of a term whose effect the window hides
_STALLED = 0.25  # an interval that holds 0 and ends below this rules out any usual order
_WIDEST = 2.0  # an interval so wide cannot tell order 0 from order 2
# Of an error's limit as the steps grow: its change with the window, and its share of the error.
# An order as low as 0.15 would pass for the second case, and one of 0.07 for the first.
_STILL, _SOME = 0.05, 0.1
_NEARLY_STILL, _MOST = 0.1, 0.6


class OrderFit(NamedTuple):
    """The order and its interval. If they are NaN, or the error does not vanish, `reason` says so.

    The fitted line passes through `error` at `steps`. `limit` is the error that no steps remove.
    """

    order: float = math.nan
    low: float = math.nan
    high: float = math.nan
    steps: float = math.nan
    error: float = math.nan
    limit: float = 0.0
    reason: str = ""

    @property
    def converges(self) -> bool:
        """Whether the error is known to fall, so that its line may be extended."""
        return self.low > 0 and not self.limit

    @property
    def limiting(self) -> float:
        """The order to expect on finer grids: the middle of the interval."""
        return (self.low + self.high) / 2

    def error_at(self, steps: float) -> float:
        """The size of the error on the fitted line, which goes on at the `limiting` order."""
        order = self.limiting if steps > self.steps else self.order
        return float(self.error * (steps / self.steps) ** -order)


def _weighted_fit(columns: list[Array], values: Array, noise: Array) -> tuple[Array, Array]:
    """The coefficients of the columns by weighted least squares, and their standard errors."""
    solver = np.linalg.pinv(np.column_stack(columns) / noise[:, None])
    return solver @ (values / noise), np.linalg.norm(solver, axis=1)


def _slope(steps: Array, sizes: Array, noise: Array, corrected: bool) -> tuple[float, ...]:
    """p, its standard error, and the fitted error on the last grid; with the term c or without."""
    ratios = steps[-1] / steps
    columns = [np.ones(steps.size), np.log(ratios), *[np.sqrt(ratios)] * corrected]
    # The floor keeps the weights of exact means equal.
    found, errors = _weighted_fit(columns, np.log(sizes), np.hypot(noise / sizes, 1e-3))
    return float(found[1]), float(errors[1]), math.exp(found[0])


def _finest(points: Array, corrected: bool, sharp: float) -> tuple[float, ...]:
    """`_slope` on the fewest of the finest grids that leave it a noise of at most `sharp`.

    A usable window stops short of a grid that would move its slope by more than its noise.
    """
    (steps, sizes, noise), found = points, list[tuple[float, ...]]()
    for count in range(_FEWEST, steps.size + 1):
        wider = _slope(steps[-count:], sizes[-count:], noise[-count:], corrected)
        slope, spread = found[-1][:2] if found else (math.nan, math.inf)
        if spread <= sharp or spread < min(abs(wider[0] - slope), _USABLE):
            break
        found.append(wider)
    return found[-1]


def _limit(points: Array) -> tuple[float, float]:
    """L in e(n) = L + A/√n + B/n on the finest grids, and its standard error."""
    for count in range(_FEWEST, points.shape[1] + 1):
        steps, errors, noise = points[:, -count:]
        ratios = steps[-1] / steps
        found, spreads = _weighted_fit([np.ones(count), np.sqrt(ratios), ratios], errors, noise)
        if spreads[0] <= _STILL * abs(errors[-1]):
            break
    return float(found[0]), float(spreads[0])


def _lasting_error(points: Array) -> float:
    """The error's limit as the steps grow, if that is clearly not zero; otherwise 0."""
    last = abs(points[1, -1])
    if points.shape[1] <= _FEWEST or last < _CLEAR * points[2, -1]:
        return 0.0
    (limit, noise), (before, noise_before) = _limit(points), _limit(points[:, :-1])
    size, change, blur = abs(limit), abs(limit - before), Z_95 * math.hypot(noise, noise_before)
    if size <= _SOME * last:
        return 0.0
    still = change + blur < _STILL * size
    most = change - blur < _NEARLY_STILL * size and size - _CLEAR * noise > _MOST * last
    most &= bool(np.all(np.abs(points[1, -_FEWEST - 1 :] / limit - 1) < 1 - _MOST))
    return limit if still or most else 0.0


def _fine_end(points: Array) -> Array:
    """The last run of errors that stand clear of their noise, keep one sign and fall."""
    _, errors, noise = points
    clear = np.abs(errors) > _CLEAR * noise
    if not clear.any():
        return points[:, :0]
    first = last = int(np.flatnonzero(clear)[-1])
    while first and clear[first - 1] and errors[first - 1] / errors[first] > 1:
        first -= 1
    return np.abs(points[:, first : last + 1])


def fit_order(steps: ArrayLike, errors: ArrayLike, noise: ArrayLike) -> OrderFit:
    """Fit signed errors at increasing `steps`. `noise` is each one's standard error or accuracy."""
    points = np.array(np.broadcast_arrays(steps, errors, noise), float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] < _FEWEST:
        return OrderFit(reason=f"No order can be told from fewer than {_FEWEST} grids.")
    points[2] = np.maximum(points[2], 1e-12 * np.abs(points[1]).max() or 1.0)
    if limit := _lasting_error(points):
        told = f"It does not converge: its error tends to about {rounded(limit, abs(limit))}."
        return OrderFit(0.0, 0.0, 0.0, points[0, -1], abs(limit), limit, told)
    fine = _fine_end(points)
    if fine.shape[1] < _FEWEST:
        hidden = abs(points[1, -1]) <= _CLEAR * points[2, -1]
        why = "is too small to measure" if hidden else "is not yet falling steadily"
        return OrderFit(reason=f"No order can be told: on the finest grids its error {why}.")
    order, noise_of_order, error = _finest(fine, False, _SLOPE_NOISE)
    limiting, noise_of_limiting, _ = _finest(fine, True, _LIMIT_NOISE)
    window = _TRUNCATION * (correction := abs(limiting - order))
    if fine.shape[1] > _FEWEST:
        before, noise_before, _ = _finest(fine[:, :-1], True, _LIMIT_NOISE)
        moved = abs(limiting - before) - math.hypot(noise_of_limiting, noise_before)
        window = max(window, min(moved, _MOST_MOVED * correction))
    unseen = _UNSEEN * order / math.sqrt(fine[0, -1])
    near = math.hypot(Z_95 * noise_of_order, unseen)
    far = math.hypot(Z_95 * noise_of_limiting, window, unseen)
    low, high = min(order - near, limiting - far), max(order + near, limiting + far)
    if high - low > _WIDEST:
        return OrderFit(reason="No order can be told: the slope is too noisy, or still changing.")
    stalls = "It does not converge, as far as these grids show: its error hardly falls."
    return OrderFit(
        order, low, high, fine[0, -1], error, reason=stalls * (low <= 0 < _STALLED - high)
    )

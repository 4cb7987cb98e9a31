"""Where a smooth function of time is zero, and how far it ranges.

Its turning points join the grid first, so two roots are told apart however close they are, and a
root that only touches zero is found as exactly as one that crosses it. The grid is refined to the
function's `cells`, so no turning point lies unseen between two of its points.
"""

from collections.abc import Callable

import numpy as np

from barrierlab.arrays import ROUNDING, Array
from barrierlab.formulas.resolution import SEARCH_POINTS, Cells
from barrierlab.work import checkpoint

Function = Callable[[Array], Array]

_CELLS = 2048  # four to each of the most pieces that a problem may have
_SECTIONS, _NARROWINGS = 64, 10  # from one cell to neighbouring doubles
# Toward an end the grid closes in, since the function may be undefined on the end itself.
_NEAR_END = 10.0 ** -np.arange(12, 3, -1)
_SHARES = np.concatenate([[0], _NEAR_END, np.arange(1, _CELLS) / _CELLS, 1 - _NEAR_END[::-1], [1]])


def _crossings(function: Function, grid: Array, values: Array) -> Array:
    """The point of each change of sign between neighbours of the grid, to the last digit."""
    cells = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    left, right, sign = grid[cells], grid[cells + 1], np.sign(values[cells])
    if not cells.size:
        return left
    # By sections, because a sign may also change through a pole, where other methods fail.
    shares, rows = np.linspace(0, 1, _SECTIONS + 1), np.arange(cells.size)
    for _ in range(_NARROWINGS):
        times = left[:, None] + (right - left)[:, None] * shares
        times[:, -1] = right
        changed = (np.sign(function(times[:, 1:])) != sign[:, None]).argmax(axis=1)
        left, right = times[rows, changed], times[rows, changed + 1]
    short = np.array([float(f"{time:.12g}") for time in right])
    return np.where(np.abs(short - right) <= 4 * np.spacing(right), short, right)


def monotone_grid(slope: Function, start: float, end: float, cells: Cells) -> tuple[Array, Array]:
    """A sorted grid between whose points a function is monotone, and its turning points."""
    grid = cells.refine(np.append(start + (end - start) * _SHARES[:-1], end), SEARCH_POINTS)
    with np.errstate(all="ignore"):
        slopes = slope(grid)
        turns = np.append(_crossings(slope, grid, slopes), grid[_run_starts(slopes == 0)])
    return np.union1d(grid, turns), turns


def _run_starts(flags: Array) -> Array:
    """The first of each run of flags."""
    return flags & ~np.append(False, flags[:-1])


def roots(function: Function, slope: Function, start: float, end: float, cells: Cells) -> Array:
    """The sorted times in [start, end] at which the function crosses or touches zero."""
    checkpoint()
    grid, turns = monotone_grid(slope, start, end, cells)
    with np.errstate(all="ignore"):
        values = function(grid)
        # Rounding is judged by the neighbourhood, since a function may span many magnitudes.
        candidates = np.append(turns, end)
        around = np.clip(candidates + (end - start) / 16 * np.array([[-1], [1]]), start, end)
        size = np.nan_to_num(np.abs(function(around)), posinf=0).max(axis=0)
        touches = candidates[np.abs(function(candidates)) <= 64 * ROUNDING * size]
        found = [grid[_run_starts(values == 0)], _crossings(function, grid, values), touches]
    return np.unique(np.concatenate(found))

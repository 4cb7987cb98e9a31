"""Feller's integrals, from the start to one end of a diffusion's range.

With k = 2 mu / sigma² taken outward, the scale density is s = exp(-∫k) and the speed density is
m = 2 / (sigma² s). An end can be reached if and only if ∫ s(z) M(z) dz is finite, where M is the
speed measure between the start and z. The same integrals give the chance of leaving by each side,
and the mean time to leave.

Toward infinity or a singular point, the way is cut into blocks that double or halve. The last two
blocks say whether a sum converges, and give its tail, which is exact for a power law.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp

from barrierlab.arrays import Array, Index, Mask, Real
from barrierlab.formulas.resolution import NO_CELLS, Cells, Span
from barrierlab.work import checkpoint

Coefficient = Callable[[Real], Real]

_ORDER = 16  # Gauss–Legendre nodes in a cell
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_MODES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))  # values to Legendre coefficients
# On a cell of width 1, from values at the nodes to the slope, the running integral and both ends.
_SLOPE = 2 * legendre.legvander(_NODES, _ORDER - 2) @ legendre.legder(_MODES)
_RUNNING = legendre.legvander(_NODES, _ORDER) @ legendre.legint(_MODES, lbnd=-1) / 2
_ENDS = legendre.legvander(np.array([-1.0, 1.0]), _ORDER - 1) @ _MODES

_MOST_QUADRATURE_GAIN = (
    8.0  # the gain of ∫k over a cell up to which 16 nodes resolve its exponential
)
_STIFF = 30.0  # and the gain from which Levin's collocation is well conditioned
_MOST_CELLS = 4000  # in one pass: the blocks beyond them are left out
_MOST_STARTS = 500  # in one pass, which leaves each room for a few cells
_MOST_HALVINGS = 48  # halvings of a cell, which close in on a jump to the last digits
_BLOCKS = 44  # 2^44 is far enough for the leading power to rule
_LEAST_DECAY = 1e-6  # blocks that shrink by less than this share do not converge
CLOSEST = 1e-9  # of a singular point's size: any nearer, x has too few digits for the distance


@dataclass(frozen=True)
class Integrals:
    """The logarithms of ∫s, of ∫m and of ∫sM, with s = 1 at the start. Each may be infinite."""

    scale: Real
    speed: Real
    time: Real


def integrals(
    drift: Coefficient,
    diffusion: Coefficient,
    start: float,
    end: float,
    singular: bool = False,
    tolerance: float = 1e-10,
    cells_in: Callable[[Span], Cells] = lambda x: NO_CELLS,
) -> Integrals:
    """From `start` to `end`, which may be infinite, or a `singular` point of the coefficients.

    `cells_in` gives the scales of the coefficients' features in a range of x.
    """
    side = math.copysign(1.0, end - start)
    if math.isinf(end):
        first = max(abs(start), abs(float(diffusion(np.float64(start))))) / 16
        marks = start + side * first * (2.0 ** np.arange(_BLOCKS + 1) - 1)
    elif singular:
        gaps = abs(end - start) / 2.0 ** np.arange(_BLOCKS + 1)
        marks = end - side * gaps[(gaps >= CLOSEST * abs(end)) | (np.arange(gaps.size) < 4)]
    else:
        marks = np.linspace(start, end, 65)
    with np.errstate(all="ignore"):
        block, width, k, g = _cells(drift, diffusion, marks, tolerance, _knots(marks, cells_in))
        if not block.size or not (singular or math.isinf(end) or block[-1] == marks.size - 2):
            return Integrals(math.nan, math.nan, math.nan)
        parts = _contributions(width, k, g)
        if singular or math.isinf(end):
            return Integrals(*(_with_tail(part, block) for part in parts))
        return Integrals(*(float(logsumexp(part)) for part in parts))


def integrals_from_each(
    drift: Coefficient,
    diffusion: Coefficient,
    starts: Array,
    last: Integrals,
    tolerance: float,
    cells_in: Callable[[Span], Cells],
) -> Integrals:
    """From each of some `starts`, ordered outward, given the integrals from the `last` of them."""
    rows = [(last.scale, last.speed, last.time)]
    for stop in range(starts.size - 1, 0, -_MOST_STARTS):
        marks = starts[max(stop - _MOST_STARTS, 0) : stop + 1]
        with np.errstate(all="ignore"):
            block, width, k, g = _cells(drift, diffusion, marks, tolerance, _knots(marks, cells_in))
            if not block.size or block[-1] != marks.size - 2:
                return Integrals(math.nan, math.nan, math.nan)
            cells = np.column_stack([*_in_cells(width, k, g), np.diff(block, prepend=-1)])
            scale, speed, time = rows[-1]
            for gain, own_scale, far_end, own_time, at_mark in cells[::-1].tolist():
                time = np.logaddexp(np.logaddexp(own_time, time), far_end + scale)
                scale = np.logaddexp(own_scale, scale - gain)
                speed = np.logaddexp(far_end, speed) + gain
                if at_mark:
                    rows.append((scale, speed, time))
    return Integrals(*np.array(rows[::-1]).T)


def _knots(marks: Array, cells_in: Callable[[Span], Cells]) -> Array:
    """Around the narrow features of the blocks, outward for as long as all can be found."""
    for count in range(marks.size, 1, -_BLOCKS // 4):
        grid = np.sort(marks[:count])
        cells = cells_in((float(grid[0]), float(grid[-1])))
        if not cells.unresolved.size and cells.left.size < _MOST_CELLS:
            break
    return cells.required("x").knots(grid)


def _cells(
    drift: Coefficient, diffusion: Coefficient, marks: Array, tolerance: float, knots: Array
) -> tuple[Index, Array, Array, Array]:
    """Each cell's block and width, with k and 2/sigma² at its nodes, both times the width.

    Blocks where the formulas overflow, or that need too many cells, are left out with all beyond.
    """
    side = np.sign(marks[-1] - marks[0])
    edges = side * np.union1d(side * marks, side * knots)
    near, far = edges[:-1], edges[1:]
    block = np.searchsorted(side * marks, side * near, "right") - 1
    done: list[tuple[Array, ...]] = []
    kept = marks.size - 1
    for depth in range(_MOST_HALVINGS + 1):
        checkpoint()
        x = near[:, None] + (far - near)[:, None] * (_NODES + 1) / 2
        speed = 2 / diffusion(x) ** 2 + 0 * x
        k, g = drift(x) * speed * (far - near)[:, None], speed * np.abs(far - near)[:, None]
        sound = np.isfinite(k + g).all(axis=1) & (g > 0).all(axis=1)
        kept = int(block[~sound].min(initial=kept))
        rounding = 1e-14 * np.abs(near / (far - near))
        good = _resolved(k, g, tolerance + rounding) | (depth == _MOST_HALVINGS)
        done.append((block[good], near[good], np.abs(far - near)[good], k[good], g[good]))
        blocks = np.concatenate([*(part[0] for part in done), block[~good], block[~good]])
        kept = min(kept, int(np.searchsorted(np.cumsum(np.bincount(blocks)), _MOST_CELLS)))
        split = ~good & (block < kept)
        if not split.any():
            break
        middle = (near + far)[split] / 2
        near, far = np.append(near[split], middle), np.append(middle, far[split])
        block = np.tile(block[split], 2)
    block, near, width, k, g = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(near * side)
    order = order[block[order] < kept]
    return block[order], width[order], k[order], g[order]


def _resolved(k: Array, g: Array, tolerance: Array) -> Mask:
    """Whether each cell's Legendre series converge, and quadrature or Levin's rule suits it."""
    least, most = np.abs(k).min(axis=1), np.abs(k).max(axis=1)
    k_tail, g_tail = (np.abs(part @ _MODES[-2:].T).sum(axis=1) for part in (k, g))
    smooth = (k_tail <= tolerance * (1 + most)) & (g_tail <= tolerance * g.min(axis=1))
    return np.asarray(
        smooth & ((most <= _MOST_QUADRATURE_GAIN) | ((least >= _STIFF) & (most <= 1.5 * least)))
    )


def _in_cells(width: Array, k: Array, g: Array) -> tuple[Array, Array, Array, Array]:
    """Each cell's ∫k, and the logarithms of its own ∫s, of sM at its far end, and of ∫sM."""
    gain = k @ _WEIGHTS / 2
    # Within a cell, s is 1 at the near end, and h = sM, which solves h' = g - kh, is 0 there.
    growth = np.exp(k @ _RUNNING.T)
    scale = np.log(width * (_WEIGHTS / 2 / growth).sum(axis=1))
    far_end = np.log((g * growth) @ _WEIGHTS / 2) - gain
    own = np.log(width * (((g * growth) @ _RUNNING.T / growth) @ _WEIGHTS / 2))
    if (stiff := np.abs(k).min(axis=1) >= _STIFF).any():
        scale[stiff], far_end[stiff], own[stiff] = _levin(width[stiff], k[stiff], g[stiff])
    return gain, scale, far_end, own


def _contributions(width: Array, k: Array, g: Array) -> tuple[Array, Array, Array]:
    """The logarithm of what each cell adds to the three integrals."""
    gain, scale, far_end, own = _in_cells(width, k, g)
    carried = [-math.inf]
    for cell_gain, added in zip(gain[:-1].tolist(), far_end[:-1].tolist(), strict=True):
        carried.append(np.logaddexp(carried[-1] - cell_gain, added))
    total = np.cumsum(gain)
    before = np.append(0, total[:-1])
    # A rising M has its weight at the cell's far end, and a falling one at its near end.
    speed = np.where(gain > 0, far_end + total, (far_end + gain) + before)
    return scale - before, speed, np.logaddexp(own, np.array(carried) + scale)


def _levin(width: Array, k: Array, g: Array) -> tuple[Array, Array, Array]:
    """The same for cells too steep for quadrature, from slowly varying antiderivatives."""
    gain, diagonal = k @ _WEIGHTS / 2, k[:, :, None] * np.eye(_ORDER)
    h = np.linalg.solve(diagonal + _SLOPE, g[:, :, None])[:, :, 0]
    q = np.linalg.solve(diagonal - _SLOPE, np.ones((*k.shape, 1)))[:, :, 0]
    (h_near, h_far), (q_near, q_far) = _ENDS @ h.T, _ENDS @ q.T
    outward = gain > 0
    scale = np.log(width) + np.where(outward, np.log(q_near), np.log(-q_far) - gain)
    far_end = np.where(outward, np.log(h_far), np.log(-h_near) - gain)
    slow = np.log(width * (h @ _WEIGHTS / 2 - h_near * q_near))
    return scale, far_end, np.where(outward, slow, np.log(-h_near) + scale)


def _with_tail(parts: Array, block: Index) -> float:
    """The log of the cells' sum with its geometric tail; infinite if the blocks do not shrink."""
    if block[-1] < 2:
        return math.nan
    before, last = (float(logsumexp(parts[block == block[-1] - back])) for back in (1, 0))
    total = float(logsumexp(parts))
    if last < total - 50:  # nothing is left, even if rounding hides the trend
        return total
    if last - before > -_LEAST_DECAY:
        return math.inf
    return float(np.logaddexp(total, last - math.log(math.expm1(min(before - last, 700)))))

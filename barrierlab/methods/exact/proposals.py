"""The rejection test: one round of the Exact Algorithm (Beskos and Roberts, 2005).

For dY = alpha(Y) dt + dW, let A' = alpha and phi = (alpha² + alpha') / 2. By Girsanov's theorem and
Itô's formula, the law of a segment of length t from y has, against Brownian motion, the density

    exp(A(Y_t) - A(y) - ∫ phi(Y_s) ds).

So `propose` draws the endpoint in proportion to exp(A) × Gaussian, joins it by a Brownian bridge,
and accepts with probability exp(-∫ (phi - phi_min) ds), where phi_min ≤ phi ≤ phi_max. The integral
is never computed. `_thinning` and `_series` each produce an event of exactly that probability, from
a few random points in a rectangle that contains the graph of phi. For thinning its height is
phi_max - phi_min. For the series it is 1/t, which needs t (phi_max - phi_min) ≤ 1.

If alpha depends on time, as it does between moving barriers, phi gains the term ∂A/∂s.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Index, Mask, Real, pick
from barrierlab.brownian.bridges import Bridges, Meanders, SequentialBridges
from barrierlab.brownian.extremes import maximum, time_of_maximum
from barrierlab.brownian.filling import bridge_point
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm, Bounds
from barrierlab.methods.exact.envelopes import tangent
from barrierlab.methods.exact.staircase import Staircase
from barrierlab.work import checkpoint

_MOST_POINTS = 20_000  # on one proposal
_WHOLE = 1 - 1e-9  # of a segment's length: the last of equal parts is short by rounding


class ThinningPoints(NamedTuple):
    """Points of the rectangle, at most one for each bridge, and the path's value at their times."""

    proposal: Index
    time: Array
    value: Array
    height: Array


@dataclass
class Proposals:
    """One round's segments and verdicts. `index` lists the paths whose endpoint was kept."""

    index: Index
    start: Array
    end: Array
    length: Array
    phi_min: Real
    phi_max: Real
    accepted: Mask
    path: SequentialBridges
    examined: int = 0
    points: list[ThinningPoints] = field(default_factory=list)  # in order; kept only for a trace
    uniform: Array | None = None  # the series test's U
    clock: Array | None = None  # at each one's start, if phi changes with time

    def bridges(self) -> Bridges:
        return self.path.bridges(self.accepted)

    def height_of_phi(self, algorithm: Algorithm, index: Index, value: Array, time: Real) -> Array:
        """phi at new points. A bound that fails would bias the result silently, so it raises."""
        unit = algorithm.unit
        phi = (unit if self.clock is None else unit.at(self.clock.take(index) + time)).phi(value)
        phi_min, phi_max = pick(self.phi_min, index), pick(self.phi_max, index)
        slack = 1e-9 * (1 + abs(phi_min) + abs(phi_max))
        if not ((phi >= phi_min - slack).all() and (phi <= phi_max + slack).all()):
            raise NotApplicable(
                "phi left the bounds found for it, so the result would not be exact."
            )
        self.examined += index.size
        return np.asarray(phi)


class _Tries(NamedTuple):
    """Candidate endpoints. Each is kept with probability exp(-`shortfall`)."""

    end: Array
    length: Array
    shortfall: Array


def _under_parabola(
    algorithm: Algorithm,
    y: Array,
    left: Array,
    clock: Real,
    bounds: Bounds,
    rng: np.random.Generator,
) -> _Tries:
    """Endpoints from the Gaussian envelope that a parabola above A gives."""
    unit = algorithm.unit
    if algorithm.periodic:
        length, (here, slope, curvature) = algorithm.periodic.at(y)
        length = np.minimum(length, left)
    else:
        length = np.minimum(bounds.length, left)
        unit = unit.at(clock + length) if unit.time_dependent else unit
        here, slope, curvature = tangent(unit, y, bounds.curvature)
    variance = length / (1 - curvature * length)
    move = variance * slope + np.sqrt(variance) * rng.standard_normal(y.size)
    end = y + move
    with np.errstate(invalid="ignore", divide="ignore"):
        shortfall = here - unit.potential(end) + move * (slope + curvature / 2 * move)
    if algorithm.cells is not None:
        shortfall[(end <= np.maximum(bounds.low, unit.lower)) | (end >= bounds.high)] = np.inf
    _require_above(shortfall, here)
    return _Tries(end, length, shortfall)


def _under_staircase(
    unit: Lamperti, staircase: Staircase, y: Array, left: Array, rng: np.random.Generator
) -> _Tries:
    """Endpoints from the piecewise constant envelope of a periodic potential."""
    (end, height), length = staircase.draw(y, rng), np.minimum(staircase.length, left)
    shortfall = height - unit.potential(end) + (end - y) ** 2 / (2 * length)
    _require_above(shortfall, height)
    return _Tries(end, length, shortfall)


def _require_above(shortfall: Array, size: Real) -> None:
    """Refuses if the envelope fell below the density, which would bias the result silently."""
    if shortfall.min() < -1e-6 and np.any(shortfall < -1e-6 - 1e-13 * np.abs(size)):
        raise NotApplicable(
            "The drift's slope left the bound found for it, so the result would not be exact."
        )


def _tries(
    algorithm: Algorithm,
    y: Array,
    left: Array,
    clock: Real,
    bounds: Bounds,
    rng: np.random.Generator,
) -> _Tries:
    """Under the staircase if there is one, for the paths that have a whole segment left."""
    staircase = algorithm.staircase
    if staircase is None or left.max() < (least := _WHOLE * staircase.length):
        return _under_parabola(algorithm, y, left, clock, bounds, rng)
    if left.min() >= least:
        return _under_staircase(algorithm.unit, staircase, y, left, rng)
    tries = _Tries(*np.empty((3, y.size)))
    for part in (np.flatnonzero(left < least), np.flatnonzero(left >= least)):
        own = _tries(algorithm, y.take(part), left.take(part), clock, bounds, rng)
        for column, values in zip(tries, own, strict=True):
            column[part] = values
    return tries


def propose(
    algorithm: Algorithm,
    y: Array,
    left: Array,
    rng: np.random.Generator,
    trace: bool = False,
    clock: Real = 0.0,
) -> Proposals:
    """Proposes and tests one segment from each y, no longer than the time `left`."""
    bounds, drift = algorithm.at(y, clock), algorithm.unit.constant
    if drift is None:
        tries = _tries(algorithm, y, left, clock, bounds, rng)
        # An exponential number keeps a try. What it has to spare is exponential again, for free.
        spare = rng.standard_exponential(y.size) - tries.shortfall
        index = np.flatnonzero(spare > 0)
        end, length = tries.end.take(index), tries.length.take(index)
    else:
        index, length = np.arange(y.size), np.minimum(bounds.length, left)
        end = y + drift * length + np.sqrt(length) * rng.standard_normal(y.size)
    start = y.take(index)
    phi_min, phi_max = pick(bounds.phi_min, index), pick(bounds.phi_max, index)
    if algorithm.ceilings is not None:
        phi_max = algorithm.ceiling_for(bounds.cell.take(index), end - start)
    accepted = np.ones(index.size, bool)
    path = SequentialBridges(start, length, end)
    if side := algorithm.side:
        extreme = -side * maximum(-side * start, -side * end, length, rng)
        when = time_of_maximum(np.abs(start - extreme), np.abs(end - extreme), length, rng)
        path = Meanders(start, end, extreme, when, length, side)
        accepted = extreme > algorithm.unit.lower  # the diffusion cannot reach its boundary
        span = (np.where(accepted, extreme, start), math.inf) if side > 0 else (-math.inf, extreme)
        phi_max = algorithm.unit.extent("phi", *span)[1]
    proposals = Proposals(index, start, end, length, phi_min, phi_max, accepted, path)
    if algorithm.unit.time_dependent:
        proposals.clock = pick(clock, index) + np.zeros(index.size)
    if drift is not None or not index.size:
        return proposals
    if algorithm.series:
        _series(algorithm, proposals, rng, trace)
    else:
        _thinning(algorithm, proposals, spare.take(index), rng, trace)
    return proposals


def _thinning(
    algorithm: Algorithm, proposals: Proposals, waits: Array, rng: np.random.Generator, trace: bool
) -> None:
    """Accepts if no point of a unit-rate Poisson process falls under the graph of phi(Y_s).

    That event has probability exp(-area), the acceptance probability in Beskos and Roberts'
    equation (5). `waits` holds a standard exponential number for each proposal, which places its
    first point.
    """
    path, accepted = proposals.path, proposals.accepted
    rate = proposals.phi_max - proposals.phi_min + 1e-300
    split = path if isinstance(path, Meanders) else None
    if split:
        index = np.flatnonzero(np.tile(accepted, 2))
        gap = rng.standard_exponential(index.size) / pick(rate, split.owner(index))
        index, gap = path.due(index, gap)
    else:
        gap = waits / rate
        index = np.flatnonzero(gap < proposals.length)
        gap = gap.take(index)
    for _ in range(_MOST_POINTS):
        if not index.size:
            return
        checkpoint()
        value, owner = path.step(index, gap, rng), index
        if split:
            value, owner = split.position(index, value), split.owner(index)
        height = pick(proposals.phi_min, owner) + pick(rate, owner) * rng.random(index.size)
        time: Real = None
        if trace or proposals.clock is not None:
            time = split.time(index) if split else proposals.length[index] - path.left[index]
        under = height < proposals.height_of_phi(algorithm, owner, value, time)
        accepted[owner.take(np.flatnonzero(under))] = False
        if trace:
            proposals.points.append(ThinningPoints(owner, time, value, height))
        index = index.take(np.flatnonzero(accepted.take(owner) if split else ~under))
        owner = split.owner(index) if split else index
        index, gap = path.due(index, rng.standard_exponential(index.size) / pick(rate, owner))
    raise NotApplicable(TOO_COSTLY)


def _series(
    algorithm: Algorithm, proposals: Proposals, rng: np.random.Generator, trace: bool
) -> None:
    """Beskos and Roberts' Theorem 1, from the alternating series of exp(-x).

    Throw points into a rectangle of area 1 until the i-th lands above the phi-path or U > 1/i!,
    which ends the events Γ of their equation (7). Accept if that i is odd, by their equation (8).
    """
    count = proposals.index.size
    proposals.uniform = rng.random(count)
    index = np.arange(count)
    times, values = [np.zeros(count), proposals.length], [proposals.start, proposals.end]
    while index.size:
        number, length = len(times) - 1, proposals.length[index]
        time = length * rng.random(index.size)
        gaps = np.array([row[index] for row in times]) - time
        before, after = np.where(gaps <= 0, gaps, -np.inf), np.where(gaps > 0, gaps, np.inf)
        known, columns = np.array([row[index] for row in values]), np.arange(index.size)
        first, last = known[before.argmax(axis=0), columns], known[after.argmin(axis=0), columns]
        value = bridge_point(first, last, -before.max(axis=0), after.min(axis=0), rng)
        height = pick(proposals.phi_min, index) + rng.random(index.size) / length
        stop = height > proposals.height_of_phi(algorithm, index, value, time)
        stop |= proposals.uniform[index] > 1 / math.factorial(number)
        proposals.accepted[index[stop]] = number % 2 == 1
        for rows, new in ((times, time), (values, value)):
            rows.append(np.full(count, np.inf))
            rows[-1][index] = new
        if trace:
            proposals.points.append(ThinningPoints(index, time, value, height))
        index = index[~stop]
    order = np.argsort(times[2:], axis=0)
    in_time = (np.take_along_axis(np.array(rows[2:]), order, axis=0) for rows in (times, values))
    for time, value in zip(*in_time, strict=True):
        index = np.flatnonzero(np.isfinite(time))
        gap = time[index] - (proposals.length[index] - proposals.path.left[index])
        proposals.path.place(index, np.maximum(gap, 0), value[index])

"""The Poisson product: an unbiased estimate of exp(-∫(phi - c)) along a path's two meanders.

Each Poisson point contributes 1 - (phi - c)/intensity. Where phi is far above the intensity those
factors would multiply to enormous signed weights. So there the intensity is raised until the next
point, which keeps the mean: it may depend on anything already drawn.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from barrierlab.arrays import Array, Index, Mask
from barrierlab.brownian.bridges import Meanders
from barrierlab.methods.poisson.pilot import KernelTuning
from barrierlab.stepping.grid import Levels
from barrierlab.transform import TimeInterval
from barrierlab.work import checkpoint

_ROULETTE = 0.01  # a hurried product below this is dropped, or raised to it, keeping its mean
_MOST_RAISED = 100  # points that a path's extreme may call for
_RAISE_ABOVE = 2  # times the intensity: above it a factor is below -1, and products could grow


class PoissonPoints(NamedTuple):
    """At most one for each meander. One that is no Poisson point, but a date, has the rate NaN."""

    path: Index
    clock: Array
    y: Array
    rate: Array
    factor: Array


@dataclass
class Product:
    """Each path's Poisson product, its first hit on a date, and the points that were drawn."""

    value: Array
    first_hit: (
        Array  # the first of the interval's inner stops at which the path is past its date level
    )
    count: int = 0
    points: list[PoissonPoints] = field(default_factory=list)  # kept only for a trace


def _base_rates(
    interval: TimeInterval, tuning: KernelTuning, meanders: Meanders, live: Mask
) -> Array:
    """Each path's intensity: the pilot's, or more if phi is high at the path's extreme."""
    rates = np.full(meanders.paths, tuning.intensity or 1e-300)
    if tuning.intensity:
        peak = interval.unit.at(meanders.when[live]).phi(meanders.extreme[live]) - tuning.centre
        raised = np.minimum(peak / _RAISE_ABOVE, _MOST_RAISED / interval.length)
        rates[live] = np.maximum(raised, tuning.intensity)
    return rates


def poisson_product(
    interval: TimeInterval,
    bounds: Levels,
    tuning: KernelTuning,
    meanders: Meanders,
    live: Mask,
    rng: np.random.Generator,
    trace: bool = False,
) -> Product:
    """Draw each meander at its Poisson times and the monitoring dates, from its outer end
    inward.
    """
    paths, dates = meanders.paths, interval.stops.size - 1
    found = Product(np.ones(paths), np.full(paths, np.inf))
    if not tuning.intensity and not dates:
        return found
    index, base = np.flatnonzero(np.tile(live, 2)), _base_rates(interval, tuning, meanders, live)
    product, rate, span = np.ones(2 * paths), np.tile(base, 2), meanders.left.copy()
    passed = np.zeros(2 * paths, np.intp)
    # How far each date lies from the outer end of a first meander, and of a second one.
    reach = np.array(
        [interval.stops, np.append(interval.length - interval.stops[-2::-1], interval.length)]
    )
    while index.size:
        gap = rng.standard_exponential(index.size) / rate.take(index)
        if dates:
            walked = span[index] - meanders.left[index]
            to_date = np.maximum(reach[index // paths, passed[index]] - walked, 0)
            to_date[passed[index] == dates] = np.inf
            gap = np.minimum(gap, to_date)
            is_date = (to_date <= gap)[gap < meanders.left[index]]
        index, gap = meanders.due(index, gap)
        y, owner = meanders.position(index, meanders.step(index, gap, rng)), meanders.owner(index)
        inside, excess = (bounds[0] < y) & (y < bounds[1]), np.zeros(y.size)
        if tuning.intensity:
            unit = interval.unit
            unit = unit.at(meanders.time(index)) if unit.time_dependent else unit
            excess = unit.phi(np.clip(y, *bounds)) - tuning.centre
        factor, shown_rate = (1 - excess / rate.take(index)) * inside, rate.take(index)
        if dates:
            stop = np.where(index < paths, passed[index], dates - 1 - passed[index])
            hit = is_date & interval.stopped(stop, y)
            np.minimum.at(found.first_hit, owner[hit], stop[hit])
            passed[index] += is_date
            factor[is_date], shown_rate[is_date] = 1.0, np.nan
        if trace:
            found.points.append(PoissonPoints(owner, meanders.time(index), y, shown_rate, factor))
        now, usual = product.take(index) * factor, base.take(owner)
        raised = excess > _RAISE_ABOVE * usual
        rate[index] = np.where(raised, excess, usual)
        faint = np.flatnonzero(raised & (np.abs(now) < _ROULETTE))
        kept = _ROULETTE * rng.random(faint.size) < np.abs(now[faint])
        now[faint] = np.sign(now[faint]) * _ROULETTE * kept
        product[index] = now
        found.count += index.size
        checkpoint(index.size)
        index = index.take(np.flatnonzero(now))
    found.value = product[:paths] * product[paths:]
    return found

"""The Poisson product: an unbiased estimate of exp(-∫(phi - c)) along a path's two meanders.

Each Poisson point contributes 1 - (phi - c)/intensity. Where phi is far above the intensity those
factors would multiply to enormous signed weights. So there the intensity is raised until the next
point, which keeps the mean: it may depend on anything already drawn.
"""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Mask
from barrierlab.brownian.bridges import Meanders
from barrierlab.methods.poisson.pilot import Tuning
from barrierlab.methods.poisson.region import Region
from barrierlab.problem import Problem

_ROULETTE = 0.01  # a hurried product below this is dropped, or raised to it, keeping its mean
_MOST_RAISED = 100  # points that a path's extreme may call for


@dataclass(frozen=True)
class Product:
    value: Array
    first_hit: Array  # the number of the first date before the last that is past a barrier
    points: int


def poisson_product(
    problem: Problem,
    region: Region,
    tuning: Tuning,
    walk: Meanders,
    live: Mask,
    rng: np.random.Generator,
) -> Product:
    paths, dates, base = walk.paths, problem.dates, tuning.intensity or 1e-300
    product, first_hit, points = np.ones(2 * paths), np.full(paths, np.inf), 0
    if not tuning.intensity and not dates:
        return Product(product[:paths], first_hit, points)
    (low, high), (lower, upper), phi = region.walls, region.levels, region.unit.phi
    index = np.flatnonzero(np.tile(live, 2))
    least = np.full(paths, base)
    if tuning.intensity:
        peak = np.minimum(
            (phi(walk.extreme[live]) - tuning.centre) / 2, _MOST_RAISED / problem.horizon
        )
        least[live] = np.maximum(peak, base)
    rate, span, passed = np.tile(least, 2), walk.left.copy(), np.zeros(2 * paths)
    while index.size:
        gap = rng.standard_exponential(index.size) / rate.take(index)
        if dates:  # each meander also stops on the dates, counted from its outer end
            to_date = (passed[index] + 1) * problem.horizon / dates - (
                span[index] - walk.left[index]
            )
            gap = np.minimum(gap, np.maximum(to_date, 0))
            is_date = (to_date <= gap)[gap < walk.left[index]]
        index, gap = walk.due(index, gap)
        y, owner = walk.position(index, walk.step(index, gap, rng)), walk.owner(index)
        points += index.size
        excess = phi(y) - tuning.centre if tuning.intensity else np.zeros(y.size)
        factor = (1 - excess / rate.take(index)) * ((low < y) & (y < high))
        if dates:
            passed[index] += is_date
            hit = is_date & ((y <= lower) | (y >= upper))
            number = np.where(index < paths, passed[index], dates - passed[index])
            np.minimum.at(first_hit, owner[hit], number[hit])
            factor[is_date] = 1.0
        now, usual = product.take(index) * factor, least.take(owner)
        hurried = excess > 2 * usual
        rate[index] = np.where(hurried, excess, usual)
        faint = np.flatnonzero(hurried & (np.abs(now) < _ROULETTE))
        now[faint] = (
            np.sign(now[faint])
            * _ROULETTE
            * (_ROULETTE * rng.random(faint.size) < np.abs(now[faint]))
        )
        product[index] = now
        index = index.take(np.flatnonzero(now))
    return Product(product[:paths] * product[paths:], first_hit, points)

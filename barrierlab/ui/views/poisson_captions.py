"""The captions of the Poisson page."""

import math

import numpy as np
import pandas as pd

from barrierlab.figures.poisson import BOXES
from barrierlab.problem import Problem
from barrierlab.studies.poisson import WeightedSample, WeightFactors, box_counts
from barrierlab.text import counted, rounded
from barrierlab.ui.views.captions import bold, gain

_CLEAR_GAIN = 1.4  # in the width of an interval: half the variance
_LARGEST_LIFT = 20  # past it, the baseline's constant and the end factor only cancel each other
_NEARLY_ALL = 0.9
_GAP_BY_CHANCE = 4  # standard errors of the total weight, at the widest gap


def _short(value: float) -> str:
    """A number to three digits."""
    return rounded(value, abs(value) / 10)


def weight(problem: Problem, one: WeightFactors) -> str:
    """One path's weight, factor by factor."""
    if not one.intensity:
        return (
            "φ is constant here, so every factor would be 1: **no points are needed**, and this "
            "idea has nothing to do."
        )
    lift, rest = -one.centre * one.length, [f"{_short(one.end_factor)}, the end factor"]
    if abs(lift) < _LARGEST_LIFT:
        rest = [
            f"{_short(one.end_factor / math.exp(lift))}, the end factor",
            f"{_short(math.exp(lift))}, for the area under the baseline: exp(−baseline × time) "
            f"= exp({_short(-one.centre)} × {one.length:.3g})",
        ]
    if problem.has_barrier:
        rest.append(f"{_short(one.stay)}, the chance of no hit, given only the points drawn")
    return (
        "A factor is above 1 where φ dips under the baseline, and negative above the band. "
        "Over its "
        f"{counted(len(one.points), 'point')} this path's factors multiply to "
        f"**{_short(one.product)}**. Its *full weight* is **{_short(one.weight)}**, which is that "
        "times:\n\n" + "\n".join(f"- {part}" for part in rest)
    )


def end_histogram(found: WeightedSample) -> str:
    """How well the weighted ends fit the true density, and their effective sample size."""
    whose = " of the paths that never hit" if found.clear else " of the path with no barrier"
    weights, count = found.weights, found.weights.size
    worth = weights.sum() ** 2 / (weights**2).sum()
    price = (
        f"Unequal weights have a price: these {count:,} paths are worth about **{worth:,.0f}** "
        "equal ones."
    ) * bool(worth < _NEARLY_ALL * count)
    if found.true is None:
        return f"Counted by weight, the ends give the diffusion's density{whose}. {price}"
    noise = math.sqrt(np.mean(weights**2) / count)
    fit = (
        "to within noise"
        if found.true.distance(found.ends, weights) <= _GAP_BY_CHANCE * noise
        else "though roughly here, since a few heavy weights decide the pile"
    )
    return f"Counted by weight, the ends give the **true density**{whose}, {fit}. {price}"


def squares(table: pd.DataFrame) -> str:
    """How evenly each kind of random number fills the square."""
    plain, stratified, sobol = (part for _, part in table.groupby("method", sort=False))
    counts, fine = box_counts(plain, BOXES), round(math.sqrt(len(plain)))
    empty = [int((box_counts(part, fine) == 0).sum()) for part in (stratified, sobol)]
    return (
        f"Plain random numbers put from **{counts.min():.0f} to {counts.max():.0f}** points in a "
        f"box, and that luck is noise. Stratifying puts **{box_counts(stratified, BOXES).max():.0f}"
        f"** in each. Sobol points are even on finer scales too: of {fine} × {fine} small boxes, "
        f"stratifying leaves {empty[0]} empty, and they leave **{empty[1]}**."
    )


def gains(ran: pd.DataFrame) -> str:
    """What stratifying and Sobol points gain over the plain kernel."""
    last = ran.groupby("method", sort=False).tail(1)
    first, *others = last.itertuples()
    # One that leans on the solver cannot be set against one that does not, and one that is
    # far from the true value has gained nothing.
    others = [row for row in others if row.uses_solver == first.uses_solver and not row.far_off]
    if not others:
        return f"Only {bold(first.method)} has a run to compare here, so there is no gain to show."
    parts = [
        f"{bold(row.method)} has an interval "
        f"{gain((first.high - first.value) / (row.high - row.value), 'narrower', 'wider')}, and "
        f"by the clock it is {gain(first.variance_time / row.variance_time)}."
        for row in others
    ]
    idle = any(
        row.method == "poisson-stratified" and first.std_error < _CLEAR_GAIN * row.std_error
        for row in others
    )
    why = (
        " Stratifying does little here, since its boxes leave most of the noise within them. It "
        "shines on a short horizon, as for Chen and Huang's sine call."
    )
    return (
        f"Compare with the plain kernel at {first.paths:,.0f} paths. {' '.join(parts)}{why * idle}"
    )

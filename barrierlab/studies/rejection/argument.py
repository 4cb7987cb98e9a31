"""The steps of the argument that rejection is exact, each from the algorithm's own proposals."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Mask
from barrierlab.methods.exact.planning import SamplerPlan
from barrierlab.methods.exact.sampler import Wanted
from barrierlab.methods.exact.skeleton import picture_x, proposal_of
from barrierlab.methods.exact.tracing import attempts_on
from barrierlab.problem import Problem
from barrierlab.runner import generator
from barrierlab.studies.common.densities import TerminalLaw, end_law, proposal_law
from barrierlab.studies.common.plans import drawable_plan, exact_plan
from barrierlab.studies.rejection.proposals import NO_AREA, SHOWN, Trial, first_round, trial

_CANDIDATES = 16  # proposals from which three unlike ones are picked
_THROWS = 1000  # gives the share of empty throws to about 0.03
_LINES = 12  # proposals that are drawn as they arrive; later ones only add to the histogram
_WHOLE_PATHS = 12  # from which one is picked that shows a rejection
_LEVELS, _MOMENTS = 161, 16  # at which φ is drawn: in x, and in time if it changes with that


@dataclass(frozen=True)
class Argument:
    """What the figures of the argument draw, for the first segment of a path."""

    curves: pd.DataFrame  # x, alpha, phi at the start, over the range that the proposals visit
    phi_grid: Array  # phi, with a row for each x and a column for each equal part of the time
    trials: list[Trial]  # a likely proposal, a middling one and an unlikely one
    start_drift: float  # alpha at the start
    brownian: TerminalLaw  # of Brownian motion's end
    tilted: TerminalLaw  # of a proposal's
    flat: bool  # whether phi is constant, so that every proposal is accepted
    held: bool  # whether the curves reach past a barrier, where the drift is held constant


def _phi_grid(plan: SamplerPlan, y: Array, x: Array, end: float) -> Array:
    """phi at each x, in the middle of each equal part of the time up to `end`."""
    unit = plan.algorithm.unit
    moments = _MOMENTS if unit.time_dependent else 1
    clocks = unit.clock((np.arange(moments) + 0.5) / moments * end)
    return np.transpose(
        [np.interp(x, picture_x(plan.interval, s, y), unit.at(s).phi(y)) for s in clocks]
    )


def argument(problem: Problem, seed: int) -> Argument:
    """Three unlike proposals, with alpha and phi over the range that they visit."""
    plan, proposals = exact_plan(problem, test="poisson"), first_round(problem, "poisson", seed)
    unit, length = plan.algorithm.unit, proposals.length[0]
    trials = [trial(problem, "poisson", number + 1, seed) for number in range(_CANDIDATES)]
    # One whose minimum is past zero has no φ there.
    whole = [one for one in trials if one.accepted or len(one.points)] or trials
    whole.sort(key=lambda one: one.area)
    middle = (whole[0].area + whole[-1].area) / 2
    picked = [whole[0], min(whole, key=lambda one: abs(one.area - middle)), whole[-1]]
    visited = np.concatenate([unit.to_unit(one.curve.x.to_numpy()) for one in picked])
    seen = np.append(visited, np.quantile(proposals.end, [0.02, 0.98]))
    room, least = math.sqrt(length) / 4, seen.min()
    y = np.linspace(max(least - room, (least + unit.lower) / 2), seen.max() + room, _LEVELS)
    x = picture_x(plan.interval, 0.0, y)
    curves = pd.DataFrame({"x": x, "alpha": unit.alpha(y), "phi": unit.phi(y)})
    phi_grid, (lower, upper) = _phi_grid(plan, y, x, picked[0].end), plan.interval.boundaries.levels
    if flat := bool(np.ptp(phi_grid) * length < NO_AREA):
        curves["phi"] = (
            round(curves.phi.mean(), 6) + 0.0 if unit.time_dependent else curves.phi.mean()
        )
    held = plan.truncated and bool(y[0] < lower or y[-1] > upper)
    laws = [proposal_law(plan.interval, plan.start, length, y, tilt) for tilt in (False, True)]
    start_drift = float(unit.alpha(np.array([plan.start]))[0])
    return Argument(curves, phi_grid, picked, start_drift, laws[0], laws[1], flat, held)


def throws(one: Trial, seed: int) -> pd.DataFrame:
    """Poisson points in one proposal's rectangle, again and again: one row a point."""
    rng, height = generator(seed, 5), one.phi_max - one.phi_min
    throw = np.repeat(np.arange(1, _THROWS + 1), rng.poisson(height * one.length, _THROWS))
    times = one.length * rng.random(throw.size)
    heights = one.phi_min + height * rng.random(throw.size)
    under = heights < np.interp(times, one.curve.clock, one.curve.phi)
    table = pd.DataFrame({"throw": throw, "clock": times, "height": heights, "under": under})
    table.attrs["throws"] = _THROWS
    return table


def empty_shares(points: pd.DataFrame) -> Array:
    """After each throw, the share so far that put no point in the area."""
    numbers = np.arange(1, points.attrs["throws"] + 1)
    return np.asarray(np.cumsum(~np.isin(numbers, points.throw[points.under])) / numbers)


@dataclass(frozen=True)
class ProposalSample:
    """The ends of the first segment's proposals, in the user's units."""

    ends: Array
    accepted: Mask
    lines: list[tuple[Array, Array]]  # the known points of the first few
    end: float  # their time
    true: TerminalLaw | None
    proposed: TerminalLaw


def proposal_sample(problem: Problem, test: str, seed: int) -> ProposalSample:
    """The first segment's proposals, with the laws of their ends before and after the test."""
    plan, proposals = exact_plan(problem, test=test), first_round(problem, test, seed)
    interval, start, length = plan.interval, plan.start, float(proposals.length[0])
    ends = proposals.end[:SHOWN]
    known = [proposal_of(proposals, number).skeleton for number in range(min(_LINES, ends.size))]
    return ProposalSample(
        picture_x(interval, length, ends),
        proposals.accepted[:SHOWN],
        [
            (interval.unit.time(path.times), picture_x(interval, path.times, path.values))
            for path in known
        ],
        float(interval.unit.time(length)),
        end_law(interval, start, length, ends),
        proposal_law(interval, start, length, ends),
    )


def attempts(problem: Problem, seed: int) -> pd.DataFrame:
    """Every proposal that went into one whole path, in order: one row a known point."""
    plan, rng = drawable_plan(problem), generator(seed, 6)
    made, batch = attempts_on(plan.sampler, _WHOLE_PATHS, Wanted(whole=not plan.truncated), rng)
    hit = plan.truncated & (batch.alive == 0)
    rejected = [not all(one.accepted for one in path) for path in made]
    best = max(range(_WHOLE_PATHS), key=lambda path: (not hit[path], rejected[path]))
    rows = []
    for number, one in enumerate(made[best], 1):
        interval, known = plan.sampler.transformed.intervals[one.interval], one.skeleton
        x = picture_x(interval, known.times, known.values)
        points = zip(interval.unit.time(known.times), x, strict=True)
        rows += [(number, one.accepted, *point) for point in points]
    table = pd.DataFrame(rows, columns=["attempt", "accepted", "time", "x"])
    table.attrs["hit"] = bool(hit[best])
    return table

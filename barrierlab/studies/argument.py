"""The steps of the argument that rejection is exact, each from the algorithm's own proposals."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Index, Mask
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.driver import Driver
from barrierlab.methods.exact.proposals import Proposals
from barrierlab.methods.exact.skeleton import proposal_of
from barrierlab.methods.watch import Watch
from barrierlab.problem import Problem
from barrierlab.runner import generator
from barrierlab.studies.densities import Law, end_law, proposal_law
from barrierlab.studies.paths import drawable, exact_choice
from barrierlab.studies.rejection import SHOWN, Trial, first_round, trial

_CANDIDATES = 16  # proposals from which three unlike ones are picked
_THROWS = 1000
_LINES = 12  # proposals that are drawn as they arrive; later ones only add to the pile
_WHOLE_PATHS = 12  # from which one is picked that shows a rejection


@dataclass(frozen=True)
class Argument:
    curves: pd.DataFrame  # x, alpha, phi, over the range that the proposals visit
    trials: list[Trial]  # a likely proposal, a middling one and an unlikely one
    flat: bool  # whether phi is constant, so that every proposal is accepted
    held: bool  # whether the curves reach past a barrier, where the drift is held constant


def argument(problem: Problem, seed: int) -> Argument:
    choice, proposals = exact_choice(problem, test="poisson"), first_round(problem, "poisson", seed)
    unit, length = choice.algorithm.unit, proposals.length[0]
    trials = [trial(problem, "poisson", number + 1, seed) for number in range(_CANDIDATES)]
    # One whose minimum is past zero has no φ there.
    whole = [one for one in trials if one.accepted or len(one.points)] or trials
    whole.sort(key=lambda one: one.area)
    middle = (whole[0].area + whole[-1].area) / 2
    picked = [whole[0], min(whole, key=lambda one: abs(one.area - middle)), whole[-1]]
    visited = np.concatenate([unit.to_unit(one.curve.x.to_numpy()) for one in picked])
    seen = np.append(visited, np.quantile(proposals.end, [0.02, 0.98]))
    room = math.sqrt(length) / 4
    y = np.linspace(max(seen.min() - room, (seen.min() + unit.lower) / 2), seen.max() + room, 161)
    curves = pd.DataFrame({"x": unit.from_unit(y), "alpha": unit.alpha(y), "phi": unit.phi(y)})
    held = choice.truncated and bool(y[0] < choice.levels[0] or y[-1] > choice.levels[1])
    return Argument(curves, picked, bool(np.ptp(curves.phi) <= 1e-9 / length), held)


def throws(one: Trial, seed: int) -> pd.DataFrame:
    """Poisson points in one proposal's rectangle, again and again: one row a point."""
    rng, height = generator(seed, 5), one.ceiling - one.floor
    throw = np.repeat(np.arange(1, _THROWS + 1), rng.poisson(height * one.length, _THROWS))
    times, heights = (
        one.length * rng.random(throw.size),
        one.floor + height * rng.random(throw.size),
    )
    under = heights < np.interp(times, one.curve.time, one.curve.phi)
    table = pd.DataFrame({"throw": throw, "time": times, "height": heights, "under": under})
    table.attrs["throws"] = _THROWS
    return table


def empty_shares(points: pd.DataFrame) -> Array:
    """After each throw, the share so far that put no point in the area."""
    numbers = np.arange(1, points.attrs["throws"] + 1)
    return np.asarray(np.cumsum(~np.isin(numbers, points.throw[points.under])) / numbers)


@dataclass(frozen=True)
class Pile:
    """The ends of the first segment's proposals, in the user's units."""

    ends: Array
    accepted: Mask
    lines: list[tuple[Array, Array]]  # the known points of the first few
    length: float
    true: Law | None
    proposed: Law


def pile(problem: Problem, test: str, seed: int) -> Pile:
    choice, proposals = exact_choice(problem, test=test), first_round(problem, test, seed)
    unit, start, length = choice.algorithm.unit, choice.start, float(proposals.length[0])
    ends = proposals.end[:SHOWN]
    known = [proposal_of(proposals, number).skeleton for number in range(min(_LINES, ends.size))]
    return Pile(
        np.asarray(unit.from_unit(ends)),
        proposals.accepted[:SHOWN],
        [(path.times, np.asarray(unit.from_unit(path.values))) for path in known],
        length,
        end_law(unit, start, length, ends),
        proposal_law(unit, start, length, ends),
    )


def attempts(problem: Problem, seed: int) -> pd.DataFrame:
    """Every proposal that went into one whole path, in order: one row a known point."""
    choice, rng = drawable(problem), generator(seed, 6)
    made: list[list[tuple[Proposals, int, float]]] = [[] for _ in range(_WHOLE_PATHS)]

    def record(proposals: Proposals, owners: Index, began: Array) -> None:
        for number, owner in enumerate(owners):
            made[owner].append((proposals, number, began[number]))

    # A drift that is held past the barrier serves only until the hit.
    y, levels = np.full(_WHOLE_PATHS, choice.start), (-math.inf, math.inf)
    watch = Watch(y, choice.levels if choice.truncated else levels, weighted=False)
    Driver(choice.algorithm, y, watch, True, rng, record).advance(problem.horizon)
    rejected = [not all(part.accepted[k] for part, k, _ in path) for path in made]
    best = max(range(_WHOLE_PATHS), key=lambda path: (watch.alive[path], rejected[path]))
    if not made[best]:
        raise NotApplicable("The start is on the barrier, so no path is simulated: move x0.")
    rows = []
    for attempt, (proposals, number, began) in enumerate(made[best], 1):
        one = proposal_of(proposals, number)
        x = choice.algorithm.unit.from_unit(one.skeleton.values)
        known = zip(one.skeleton.times + began, np.asarray(x), strict=True)
        rows += [(attempt, one.accepted, *point) for point in known]
    table = pd.DataFrame(rows, columns=["attempt", "accepted", "time", "x"])
    table.attrs["hit"] = not watch.alive[best]
    return table

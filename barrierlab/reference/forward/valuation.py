"""The parts of an outcome for a problem that changes with time, by the forward equation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.reference.forward.dates import DatedSolve, one_mesh
from barrierlab.reference.forward.slabs import TooLongError
from barrierlab.reference.forward.solver import RESOLUTIONS, ROUGH, ForwardProblem, ForwardSolve
from barrierlab.reference.outcome import (
    ALIVE,
    LOWER,
    MOST_ERROR,
    NO_CONVERGENCE,
    PAID,
    PARTS,
    RARE_AIM,
    SAFETY,
    UPPER,
    Function,
    Outcome,
    only,
    paid_between,
)
from barrierlab.reference.space.extent import STEEP, ends_for

SOURCE = "spectral solver, forward in time"
LOOSER = 15.0  # than the aim without time: the gap is that of a far coarser resolution
_LONG_WORK = 8e5  # work of one resolution past which a finer one is not tried: over a second
_ROUGH_AIM = 1e-5  # from which the rough resolutions are worth a try
_LEAST_ROUGH_SIZE = 0.3  # a rough solve errs on a small part as much as on one of this size
_LARGE_PAYMENT = 1e4  # up to which the paths that a solve leaves out cannot show in the value
_RAREST = 1e-16  # the least chance whose digits are pursued


def solves(forward: ForwardProblem, aim: float = 0.0) -> Iterator[ForwardSolve]:
    """Ever finer solves, at least two, for as long as they are affordable."""
    mesh = one_mesh(forward)
    rough = ROUGH if aim >= _ROUGH_AIM and not mesh else ()
    for count, resolution in enumerate((*rough, *RESOLUTIONS)):
        try:
            solved = (
                DatedSolve(forward, resolution, mesh) if mesh else ForwardSolve(forward, resolution)
            )
        except TooLongError:
            if count < 2:
                raise
            return
        yield solved
        if count and solved.work > _LONG_WORK:
            return


@dataclass(frozen=True)
class Payments:
    """A payoff with a finder of its kinks, and a hit's value, which is smooth between `marks`."""

    payoff: Function
    breaks: Function
    hit_value: Function
    marks: Array

    def largest(self, horizon: float) -> float:
        """The most that a hit is paid, at any time."""
        times = np.append(self.marks[self.marks > 0], np.linspace(0, horizon, 65)[1:])
        values = np.abs(self.hit_value(times))
        return float(values[np.isfinite(values)].max(initial=0))


def _parts(solved: ForwardSolve, payments: Payments, paid: bool) -> Array:
    """Two rows: the parts and their sizes."""
    found = np.zeros((2, PARTS))
    if paid:
        found[:, PAID] = solved.law.mean(payments.payoff, payments.breaks)
    found[:, ALIVE] = solved.law.points(np.empty(0))[1].sum()
    found[0, [LOWER, UPPER]] = solved.history.expect(payments.hit_value)
    found[1, [LOWER, UPPER]] = solved.history.expect(lambda t: np.abs(payments.hit_value(t)))
    found[1] = np.abs(found[1])
    return found


def _refined(
    forward: ForwardProblem, payments: Payments, weights: Array, aim: float, relative: bool
) -> tuple[Outcome, float]:
    """The outcome from the first resolution that meets the aim, and the size of the answer."""
    values = np.full(PARTS, np.nan)
    for solved in solves(forward, aim):
        finer, sizes = _parts(solved, payments, bool(weights[PAID]))
        values, gaps = finer, np.abs(finer - values)
        # One part's gap can vanish by chance, but hardly those of all.
        gaps = np.maximum(gaps, np.max(gaps / np.maximum(sizes, 1e-2)) * sizes / 10)
        least_size = _LEAST_ROUGH_SIZE * (solved.resolution in (*ROUGH, RESOLUTIONS[0]))
        hidden = solved.resolution.error * np.maximum(sizes, least_size)
        gap, size = weights @ (gaps + hidden), weights @ sizes
        rare = relative and gap > LOOSER * RARE_AIM * size + _RAREST**1.5
        if gap <= solved.rounding * size:  # a finer mesh would only lose more digits
            break
        if gap <= LOOSER * aim * max(1, weights @ np.abs(values)) and not rare:
            break
    # What is out of range, skipped, or left when the pass stopped, could have gone either way.
    left = solved.moving_mass if abs(solved.moving_mass) < forward.floor else 0.0
    unknown = np.full(PARTS, 2e4 * forward.never + solved.skipped + abs(left))
    unknown[[LOWER, UPPER]] *= max(1, payments.largest(forward.horizon))
    unknown[PAID] *= max(1, min(sizes[PAID] / max(sizes[ALIVE], 1e-300), 1 / forward.floor))
    errors = SAFETY * gaps + hidden + solved.rounding * sizes + unknown
    return Outcome(values, errors, SOURCE), size


def _with_range_for(forward: ForwardProblem, problem: Problem, payoff: Function) -> ForwardProblem:
    """The forward problem, with its range widened as a steep payoff requires."""
    last = problem.date_times[-1] if problem.date_times else problem.horizon
    levels = problem.levels_at(last) if last == problem.horizon else (-math.inf, math.inf)
    paid = partial(paid_between, payoff, *levels)
    ends, surprisal = ends_for(forward.model, forward.x0, forward.stops, forward.horizon, paid)
    if surprisal < STEEP:
        return forward
    never = min(forward.never, *(1.01 * end.range.chance for end in ends))
    return replace(forward, surprisal=surprisal, never=never)


def forward_for(problem: Problem, payments: Payments, weights: tuple[float, ...]) -> ForwardProblem:
    """The forward problem that leaves out no path which could show in the value.

    It follows fewer paths still if each can be paid very much, as under a negative rate.
    """
    forward, sizes = ForwardProblem.of(problem), np.abs(weights)
    sizes[[LOWER, UPPER]] *= payments.largest(forward.horizon)
    excess = float(np.clip(sizes.max() / _LARGE_PAYMENT, 1, 1e130))
    floor, never = forward.floor / excess, forward.never / excess
    forward = replace(forward, marks=payments.marks, floor=floor, never=never)
    return _with_range_for(forward, problem, payments.payoff) if weights[PAID] else forward


def solve(
    problem: Problem,
    payments: Payments,
    weights: tuple[float, ...],
    aim: float,
    relative: bool = True,
) -> Outcome:
    """The parts of a knock-out. With `relative`, a small answer is refined to digits of its own."""
    if problem.hit_at_start:
        side = LOWER if problem.x0 <= problem.levels_at(0.0)[0] else UPPER
        values = np.array(only(side)) * payments.hit_value(np.zeros(1))
        return Outcome(values, np.zeros(PARTS), "hit at the start")
    forward, wanted = forward_for(problem, payments, weights), np.abs(weights)
    outcome, size = _refined(forward, payments, wanted, aim, relative=False)
    error, chance = outcome.total(weights).error, size / wanted.sum()
    certain = problem.meets_at is not None and not wanted[[LOWER, UPPER]].any()
    small = 0 < chance < math.exp(-STEEP) and error > SAFETY * LOOSER * RARE_AIM * size
    if relative and small and not certain:
        surprisal = -math.log(max(chance, _RAREST))
        never = min(forward.never, math.exp(-surprisal - 30))
        floor = min(forward.floor, _RAREST * 1e-7)
        deeper = replace(forward, surprisal=surprisal, never=never, floor=floor)
        try:
            finer = _refined(deeper, payments, wanted, aim, relative=True)[0]
            outcome = finer if finer.total(weights).error < error else outcome
        except TooLongError:
            pass  # the first answer stands, with its error
    if not outcome.shortfall(weights) < MOST_ERROR:
        raise NotApplicable(NO_CONVERGENCE)
    return outcome


def needs_forward_solver(problem: Problem) -> bool:
    """Whether the time-homogeneous solvers cannot serve the problem.

    They step from one equally spaced date to the next, so a list of dates rules them out even
    when `Problem.time_dependent` is false. They know nothing of walls or dividends either.
    """
    listed = problem.barrier.listed and problem.has_barrier
    return problem.time_dependent or listed or problem.has_wall or bool(problem.model.drops)

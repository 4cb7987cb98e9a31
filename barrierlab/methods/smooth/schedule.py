"""The transition kernel of each time interval, its steps, and the payoff's discontinuities."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from barrierlab.analysis.lamperti.transitions import RadialStep
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.poisson.checks import transform_for_weights
from barrierlab.methods.smooth import kernels
from barrierlab.methods.smooth.sampler import SmoothSampler
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.transform import Boundaries, TimeInterval, TransformedProblem, transform_homogeneous

_SEARCHED = 12  # standard deviations around where paths end, in which a payoff's breaks are sought
_GRID = 4001
_MOST_BREAKS = 64  # each costs a last step
_STEPS_A_CROSSING = 2  # in the time that noise takes to cross a corridor, so that some survive
_MOST_CROSSINGS = 200  # after which a path survives with a chance that underflows
_PLAIN_STEPS = 4  # least steps of an interval, up to which it holds no pulse
_STEPS_A_HORIZON = 32  # least steps of an interval, from which it counts as a whole horizon
_LARGEST_CENTRE = 1e7  # of a noncentral chi-square law that can be summed in good time


@dataclass(frozen=True)
class StepSchedule:
    """`side` is the extreme that is followed; `known` is the model, if it has exact transitions."""

    transformed: TransformedProblem
    side: int
    known: Diffusion | None
    breaks: tuple[float, ...] = ()

    def with_breaks(self, problem: Problem, grid: Array) -> "StepSchedule":
        """`grid` spans the end values that matter."""
        interval = self.transformed.intervals[-1]
        with np.errstate(all="ignore"):
            breaks = np.asarray(interval.unit.at(interval.length).to_unit(breaks_of(problem, grid)))
        if self.known and self.known.zero == "absorbs":
            breaks = np.append(breaks, 0.0)
        return replace(self, breaks=tuple(np.unique(breaks[np.isfinite(breaks)])))

    def _kernel(self, interval: TimeInterval, boundaries: Boundaries) -> kernels.Kernel:
        if self.known:
            return kernels.ExactKernel(interval, boundaries, model=self.known)
        return (
            kernels.GirsanovKernel if interval.unit.constant is None else kernels.GaussianKernel
        )(interval, boundaries, self.side)

    @property
    def exact(self) -> bool:
        return all(
            self._kernel(interval, interval.boundaries).exact
            for interval in self.transformed.intervals
        )

    def counts(self, steps: int) -> tuple[int, ...]:
        """The steps up to each event, if weighted kernels take `steps` over the whole horizon."""
        counts, horizon = [], self.transformed.intervals[-1].end.time
        for interval in self.transformed.intervals:
            exact = self._kernel(interval, interval.boundaries).exact
            width = interval.boundaries.width
            clocks, times = [0.0, *interval.stops], [interval.start, *interval.times]
            spans = zip(pairwise(clocks), pairwise(times), strict=True)
            for (first, last), (begin, end) in spans:
                crossings = min((last - first) / width / width, _MOST_CROSSINGS)
                # A pulse is short, but needs as many steps as any other part of the horizon.
                share = max((end - begin) / horizon, _share_of_pulses(interval, end - begin))
                wanted = max(_STEPS_A_CROSSING * crossings, 0 if exact else steps * share)
                counts.append(max(math.ceil(wanted - 1e-9), 1))
        return tuple(counts)

    def sampler(self, counts: tuple[int, ...], free: bool = False) -> SmoothSampler:
        transformed = self.transformed
        chosen = (
            self._kernel(interval, transformed.free if free else transformed.killing(interval))
            for interval in transformed.intervals
        )
        return SmoothSampler(tuple(chosen), transformed.start, counts, self.breaks, free)


def _share_of_pulses(interval: TimeInterval, time: float) -> float:
    if interval.least_steps <= _PLAIN_STEPS:
        return 0.0
    share = time / (interval.end.time - interval.start)
    return min(interval.least_steps / _STEPS_A_HORIZON, 1) * share


def around(low: float, high: float, spread: float) -> Array:
    return np.linspace(low - _SEARCHED * spread, high + _SEARCHED * spread, _GRID)


def breaks_of(problem: Problem, grid: Array) -> Array:
    """The payoff's jumps and kinks, in the user's units."""
    breaks = problem.payoff.breaks(np.unique(grid[np.isfinite(grid)]))
    if breaks.size > _MOST_BREAKS:
        raise NotApplicable(
            f"The payoff has over {_MOST_BREAKS} jumps and kinks, and each needs a step of its "
            "own. Use euler-bridge, or euler with dates."
        )
    return breaks


def _known(problem: Problem) -> Diffusion | None:
    """The model, if it has a law for a step and nothing between dates matters."""
    continuous = problem.has_barrier and problem.date_times is None
    if problem.model.time_dependent or continuous or problem.payoff.uses_extremes:
        return None
    unit, times = problem.unit, problem.date_times or ()
    shortest = np.diff(np.unique([0.0, *times, problem.horizon])).min()
    law = problem.diffusion.transition(unit, shortest)
    if isinstance(law, RadialStep) and law.centre(unit.level(problem.x0)) > _LARGEST_CENTRE:
        return None
    return problem.diffusion if law else None


def schedule_of(problem: Problem, like: StepSchedule | None) -> StepSchedule:
    payoff = problem.payoff
    if (payoff.uses_high and payoff.uses_low) or (payoff.uses_extremes and problem.time_dependent):
        raise NotApplicable(
            "It follows one extreme of the path, and only if nothing changes with t. Use "
            "euler-bridge, or euler with dates."
        )
    side = int(payoff.uses_high) - int(payoff.uses_low)
    if known := _known(problem):
        return StepSchedule(transform_homogeneous(problem, problem.unit), side, known)
    return StepSchedule(
        transform_for_weights(problem, like.transformed if like else None), side, None
    )

"""Setting the forward sampler up for one problem: its steps, and what it follows."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.analysis.lamperti.transitions import RadialStep
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.poisson.checks import transform_for_weights
from barrierlab.methods.poisson.forward.lengths import StepLengths
from barrierlab.methods.poisson.forward.mesh import (
    TOO_STEEP,
    Mesh,
    Pilot,
    coarsest_mesh,
    longest_step,
    refined,
)
from barrierlab.methods.poisson.forward.sampler import ForwardSampler
from barrierlab.methods.poisson.forward.shortcut import shortcuts
from barrierlab.methods.poisson.girsanov import GirsanovStep, equal_shares, steps_of, stretches_of
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.problem.payoffs import Touch
from barrierlab.transform import TransformedProblem, transform_homogeneous
from barrierlab.transform.corridor import range_on_side

_SEARCHED = 12  # standard deviations around where paths end, in which a payoff's breaks are sought
_SEARCHED_POINTS = 4001
_MOST_BREAKS = 64  # each costs a last step
_LARGEST_CENTRE = 1e7  # of a noncentral chi-square law that can be summed in good time
_FAR_SHARE = 0.8  # of the work, that a shortcut usually saves: it only sizes the batches
_MOST_ACTION = 1e9  # phi × horizon: a log weight is a difference of such terms, and keeps 7 digits
_COMMON_HIT = 0.5  # a likelier hit is better estimated as one less the weight that survives


def search_grid(low: float, high: float, spread: float) -> Array:
    """A grid around these ends, on which to look for a payoff's jumps and kinks."""
    return np.linspace(low - _SEARCHED * spread, high + _SEARCHED * spread, _SEARCHED_POINTS)


def breaks_of(problem: Problem, grid: Array, smooth: bool) -> Array:
    """The payoff's jumps and kinks, in the user's units. Only a `smooth` run needs them all."""
    breaks = problem.payoff.breaks(np.unique(grid[np.isfinite(grid)]))
    if breaks.size > _MOST_BREAKS and smooth:
        raise NotApplicable(
            f"The payoff has over {_MOST_BREAKS} jumps and kinks, and each needs a step of its "
            "own.",
            place="payoff",
        )
    return breaks if breaks.size <= _MOST_BREAKS else np.empty(0)


def _with_transition_law(problem: Problem, kept: bool) -> Diffusion | None:
    """The model, if it has a law for a step and nothing between a step's ends matters.

    The radial law is slow to invert, so it is used only for paths that come near zero, or if it is
    `kept` from a nearby problem.
    """
    continuous = problem.has_wall or (problem.has_barrier and problem.date_times is None)
    if problem.model.time_dependent or continuous or problem.payoff.uses_extremes:
        return None
    times = [*(problem.date_times or ()), *(piece.end for piece in problem.pieces)]
    law = problem.diffusion.transition(problem.unit, np.diff(np.unique([0.0, *times])).min())
    if not isinstance(law, RadialStep):
        return problem.diffusion if law else None
    if law.centre(problem.unit.level(problem.x0)) > _LARGEST_CENTRE:
        return None
    with suppress(NotApplicable):
        if not kept and transform_for_weights(problem).unbiased:
            return None
    return problem.diffusion


def _extreme_side(problem: Problem) -> int:
    """1 if the payoff reads the maximum, -1 the minimum, and 0 neither."""
    payoff = problem.payoff
    both = payoff.uses_high and payoff.uses_low
    if both or (payoff.uses_extremes and (problem.time_dependent or problem.has_wall)):
        raise NotApplicable(
            "It follows one extreme of the path, and only if there is no wall and nothing changes "
            "with t.",
            place="payoff",
        )
    return int(payoff.uses_high) - int(payoff.uses_low)


def _step_lengths(problem: Problem, stretches: list[GirsanovStep]) -> StepLengths:
    """Over all that the path of a time-homogeneous problem reaches."""
    whole, unit = max(stretches, key=lambda stretch: stretch.dt), stretches[0].interval.unit
    reach = [unit.level(range_on_side(problem, side).edge) for side in (-1, 1)]
    low, high = np.clip(reach, *whole.killing.extent).tolist()
    if not math.isfinite(high - low):
        raise NotApplicable(TOO_STEEP)
    longest = whole.part(0.0, min(whole.dt, longest_step(whole)))
    with np.errstate(all="ignore"):
        return StepLengths.of(longest, (low, high), settlement.needs_hit_time(problem))


@dataclass(frozen=True, eq=False)
class Tuned:
    """A sampler, and the choices behind it that a nearby problem must keep."""

    transformed: TransformedProblem
    sampler: ForwardSampler
    mesh: Mesh
    grid: Array  # of end values, on which the payoff's breaks were sought
    cost: float

    @property
    def weighted(self) -> bool:
        """Whether its steps need Girsanov weights."""
        return self.sampler.model is None and self.transformed.unit.constant is None

    @classmethod
    def of(cls, problem: Problem, smooth: bool, like: "Tuned | None" = None) -> "Tuned":
        """A `smooth` sampler keeps every path on one mesh. `like` is that of a nearby problem.

        A knock-in's keeps to one mesh too, since it is run twice on the same noise.
        """
        side, model = _extreme_side(problem), None
        if not like or like.sampler.model:
            model = _with_transition_law(problem, like is not None)
        if model:
            transformed = transform_homogeneous(problem, problem.unit)
        else:
            transformed = transform_for_weights(problem, like.transformed if like else None)
        stretches = stretches_of(transformed)
        sampler = ForwardSampler(transformed.start, (), side, model, smooth)
        if like:
            mesh, grid, cost = _mesh_like(like, stretches), like.grid, like.cost
            follows_hits = like.sampler.hit_rate is not None
        else:
            sampler, mesh, pilot = _piloted(problem, transformed, sampler, smooth)
            last, cost = transformed.intervals[-1], pilot.work / pilot.size
            y = search_grid(pilot.ends.min(), pilot.ends.max(), math.sqrt(transformed.length))
            with np.errstate(all="ignore"):
                grid = last.end_value(np.clip(y, *last.unit.span))
            follows_hits = pilot.survival > _COMMON_HIT
        timed = settlement.needs_hit_time(problem)
        if settlement.pays_for_a_hit(problem) and (
            follows_hits or timed or settlement.needs_side(problem)
        ):
            sampler = replace(sampler, hit_rate=settlement.mean_rate_of_hits(problem))
            cost *= 2
        breaks = _breaks_in_unit(problem, transformed, breaks_of(problem, grid, smooth), model)
        sampler = replace(sampler, steps=tuple(steps_of(stretches, mesh)), breaks=breaks)
        if sampler.roulette and (quick := shortcuts(problem, sampler.steps)):
            sampler = replace(sampler, shortcuts=quick)
            cost *= 1 - _FAR_SHARE * len(quick) / len(sampler.steps)
        return cls(transformed, sampler, mesh, grid, like.cost if like else cost + len(breaks))

    def ignoring_barriers(self) -> ForwardSampler:
        """The sampler of the barrier-free path, on the same steps."""
        steps = steps_of(stretches_of(self.transformed, free=True), self.mesh)
        return replace(self.sampler, steps=tuple(steps))


def _piloted(
    problem: Problem, transformed: TransformedProblem, sampler: ForwardSampler, smooth: bool
) -> tuple[ForwardSampler, Mesh, Pilot]:
    """The sampler with its roulette and any steps by position, its mesh, and the last pilot run."""
    knocks_in, unit = settlement.needs_path_after_hit(problem), transformed.unit
    stretches = stretches_of(transformed, free=knocks_in)
    pays_survivors = not isinstance(problem.payoff, Touch) and problem.meets_at is None
    weighted = sampler.model is None and unit.constant is None
    if (
        weighted
        and abs(stretches[0].phi(np.array([transformed.start]), 0)[0]) * transformed.length
        > _MOST_ACTION
    ):
        raise NotApplicable(TOO_STEEP)
    if not (smooth or knocks_in):
        sampler = replace(sampler, roulette="survivors" if pays_survivors else "one")
    if not (sampler.roulette and weighted) or unit.time_dependent or sampler.side:
        coarsest = coarsest_mesh(stretches_of(transformed), weighted)
        return sampler, *refined(sampler, stretches, coarsest, pays_survivors)
    sampler = replace(sampler, steps=tuple(stretches), lengths=_step_lengths(problem, stretches))
    mesh = (np.array([0.0, 1.0]),) * len(stretches)
    return sampler, mesh, Pilot(sampler, pays_survivors)


def _mesh_like(like: Tuned, stretches: list[GirsanovStep]) -> Mesh:
    """The nearby problem's mesh; or, if it has other events, about as many equal steps."""
    if len(like.mesh) == len(stretches):
        return like.mesh
    dt = sum(stretch.dt for stretch in stretches) / len(like.sampler.steps)
    return tuple(equal_shares(stretch, min(dt, longest_step(stretch))) for stretch in stretches)


def _breaks_in_unit(
    problem: Problem, transformed: TransformedProblem, breaks: Array, model: Diffusion | None
) -> tuple[float, ...]:
    """Where the last step's end makes the payoff jump or kink, atoms of the end value included."""
    last = transformed.intervals[-1]
    if dividend := last.end.dividend:
        breaks = np.append(breaks[breaks > dividend.floor], dividend.floor) + dividend.amount
    with np.errstate(all="ignore"):
        levels = np.asarray(last.unit.at(last.length).to_unit(breaks[np.isfinite(breaks)]))
    if model and model.zero == "absorbs":
        levels = np.append(levels, 0.0)
    return tuple(np.unique(levels[np.isfinite(levels)]).tolist())

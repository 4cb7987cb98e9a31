"""The estimators that sample an importance density on fixed time steps.

A path y_0, …, y_n that is drawn from the density q is worth

    payoff × ∏ p(y_k, y_{k+1}) / q(y_1, …, y_n),

where p is the unbiased estimate of the killed transition density in `girsanov.py`. `EndSampling`
draws a path backwards from its end value, and `HitSampling` from its first hit.
"""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods import settlement
from barrierlab.methods.contract import Plan, Result, batch_within
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.checks import (
    floor_warnings,
    transform_for_weights,
    unresolved_warnings,
    weight_diagnostics,
)
from barrierlab.methods.poisson.girsanov import POINTS_PER_STEP, GirsanovStep
from barrierlab.methods.poisson.importance.density import ImportanceDensity, SampledStep
from barrierlab.methods.poisson.importance.fitting import fit_end_density, fit_hit_density
from barrierlab.methods.poisson.importance.hits import HitDensity
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError
from barrierlab.methods.poisson.pilot import require_few_points
from barrierlab.methods.poisson.points import BridgePoints
from barrierlab.methods.sobol import ScrambledSobol
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Touch
from barrierlab.work import checkpoint

_BATCH_POINTS = 2**23  # these paths keep no points, and long arrays let threads run side by side
_RARE = 0.2  # a likelier hit is estimated as well by one less the chance of none
_EVEN_WEIGHTS = 0.5  # the effective share of the paths above which no tail can be heavy


def guided_plan(problem: Problem, options: Options) -> Plan | None:
    """From the first hit if its side or time matters or it is rare, and otherwise from the end.

    None if no lattice of a modest size can follow the drift.
    """
    from_hit = settlement.needs_side(problem) or settlement.needs_hit_time(problem)
    if settlement.pays_for_a_hit(problem):
        with suppress(NoImportanceDensityError):
            return HitSampling(problem, options, 1.0 if from_hit else _RARE)
    # A knock-in with no barrier in reach has no paths that count.
    if not from_hit and (problem.has_barrier or not settlement.needs_path_after_hit(problem)):
        with suppress(NoImportanceDensityError):
            return EndSampling(problem, options)
    return None


class _PointSource:
    """Draws each step's Poisson points, and counts the work of a batch."""

    def __init__(self, plan: "_Guided", rng: np.random.Generator) -> None:
        self.plan, self.rng, self.work = plan, rng, 0

    def __call__(self, step: GirsanovStep, size: int, dimensions: int = 1) -> BridgePoints:
        given = self.plan.given_intensity
        mean = (given * step.dt if given else POINTS_PER_STEP) * bool(self.plan.intensity)
        points = BridgePoints.draw(self.rng, size * bool(mean), mean, dimensions)
        self.work += size + points.count
        checkpoint(size + points.count)
        return points


class _Guided(ScrambledSobol):
    """A plan on the steps of an importance density. `intensity` is the one that it reports."""

    price = 5.0
    largest_batch = 2**17
    density: ImportanceDensity | HitDensity

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.transformed = problem, transform_for_weights(problem)
        require_few_points(self.transformed, options.intensity)
        self.given_intensity = options.intensity
        self.unbiased, self.notes = self.transformed.unbiased, self.transformed.notes()

    def count_work(self, steps: int) -> None:
        """Sets the dimensions, the intensity and the cost of a density with so many steps."""
        self.dimensions, length = steps, self.transformed.length
        rate = self.given_intensity or POINTS_PER_STEP * steps / length
        self.intensity = rate if self.transformed.unit.constant is None else 0.0
        self.cost = steps + self.intensity * length

    @property
    def batch(self) -> int:
        return min(self.largest_batch, batch_within(_BATCH_POINTS, self.cost))

    def effective_size(self, tally: Tally) -> float:
        # These weights are nearly equal, so a few that are not say nothing of heavy tails.
        even = tally.effective_paths > _EVEN_WEIGHTS * tally.paths.count
        return math.inf if even else tally.paths.effective_size

    def warnings(self, result: Result) -> tuple[str, ...]:
        found = floor_warnings(self.problem, self.transformed, result)
        return found + unresolved_warnings(self.density.unresolved, result)

    def describe(self, tally: Tally) -> dict[str, Any]:
        found = weight_diagnostics(tally, self.intensity, self.transformed)
        return found | super().describe(tally) | {"guided_points": self.dimensions}


class EndSampling(_Guided):
    """Paths drawn backwards from an end value that is weighted by the payoff."""

    density: ImportanceDensity

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.density = fit_end_density(problem, self.transformed)
        self.count_work(len(self.density.steps))

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, source = self.problem, _PointSource(self, rng)
        end, inverse = self.density.draw_end(u[0])
        weight = self._weight(end, u[1:], source) * inverse
        alive, hit = (1 - weight, weight) if self.density.follows_hits else (weight, None)
        pay = settlement.payoff_at(problem, self.transformed.intervals[-1].end_value(end))
        values = settlement.settle(problem, settlement.PathOutcomes(alive, pay, hit))
        return Sample(values, source.work, {"negative": weight < 0})

    def _weight(self, end: Array, u: Array, source: _PointSource) -> Array:
        """The likelihood of the path and of its hit or none, over the earlier points' density.

        Within a time interval each step ends on the next one's start, so phi is evaluated there
        once, and the potentials cancel but for those at the interval's two ends.
        """
        weight, exponent, ends_interval = np.ones(end.size), np.zeros(end.size), True
        phis: tuple[Real, Real] = (0.0, 0.0)
        for drawn in self.density.backwards(end, u):
            step = drawn.step
            if self.intensity:
                phis = (
                    step.phi(drawn.start, 0),
                    step.phi(drawn.end, 1) if ends_interval else phis[0],
                )
                exponent += step.potential(drawn.end, 1) if ends_interval else 0.0
                ends_interval = step.clock == 0  # true of the step before, which is drawn next
                exponent -= step.potential(drawn.start, 0) if ends_interval else 0.0
            exponent += step.log_bridge(drawn.start, drawn.end, *phis)
            weight *= drawn.inverse
            weight *= _chance_of_outcome(drawn, phis, source(step, end.size))
        return np.asarray(weight * np.exp(exponent))


class HitSampling(_Guided):
    """Cash for a hit, from paths that all hit. `rest` estimates what is paid with no hit.

    It is refused if a paid hit is likelier than `commonest`.
    """

    price = 7.0
    density: HitDensity

    def __init__(self, problem: Problem, options: Options, commonest: float) -> None:
        super().__init__(problem, options)
        self.density = fit_hit_density(problem, self.transformed, commonest)
        self.count_work(len(self.density.steps))
        self.rest = None
        if not isinstance(problem.payoff, Touch):
            self.rest = EndSampling(problem.changed("barrier.rebate", 0), options)
            self.cost += self.rest.cost
        self.dimensions = max(self.dimensions + 1, self.rest.dimensions if self.rest else 0)

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, density, size = self.problem, self.density, u.shape[1]
        order, source = np.argsort(u[0]), _PointSource(self, rng)
        last, weight, firsts = density.draw_last(u[0, order])
        exponent, time, on_top = np.zeros((3, size))
        for hit, first, stop in zip(density.hits, firsts, firsts[1:], strict=False):
            if first < stop:
                own, points = slice(first, stop), partial(source, hit.step, stop - first)
                start = hit.step.entered(last[own])
                factor, exponent[own], time[own] = hit.draw(start, u[1, order[own]], points)
                weight[own] *= factor
                on_top[own] = hit.side > 0
        for drawn in density.backwards(last, firsts, u[2:, order]):
            own, step = slice(size - drawn.end.size, size), drawn.step
            factor, more = step.density(drawn.start, drawn.end, source(step, drawn.end.size))
            weight[own] *= factor * drawn.inverse
            exponent[own] += more
        weight *= np.exp(np.where(weight != 0, exponent, 0.0))
        outcomes = settlement.PathOutcomes(
            np.zeros(size), np.zeros_like, weight, on_top=on_top, hit_time=time
        )
        values, negative = np.empty(size), np.empty(size, bool)
        values[order], negative[order] = settlement.settle(problem, outcomes), weight < 0
        if self.rest:
            rest = self.rest.evaluate(u, rng)
            values, source.work = values + rest.values, source.work + rest.work
        return Sample(values, source.work, {"negative": negative})


def _chance_of_outcome(drawn: SampledStep, phis: tuple[Real, Real], points: BridgePoints) -> Array:
    """An unbiased estimate of E[the step has a hit or none, as drawn × exp(-∫remainder)]."""
    step, ends, before, after = (
        drawn.step,
        (drawn.start, drawn.end),
        drawn.hit_before,
        drawn.hit_after,
    )
    chance = step.survival(*ends)
    if before is not None and after is not None:
        chance = np.where(
            after, np.where(before, step.floor_survival(*ends), step.hit_chance(*ends)), chance
        )
    if not points.count:
        return chance
    support = step.killing if after is None else step.free
    y, paths = np.clip(points.on_bridge(*ends, step.dt), *support.levels), points.paths
    path = drawn.start, y, drawn.end
    given = step.survival_given(points, path, step.killing) * step.passes_date(
        drawn.end.take(paths)
    )
    if before is not None and after is not None:
        above_floor = step.survival_given(points, path, step.free)
        given = np.where(after[paths], above_floor - given * ~before[paths], given)
    chance[paths] += step.poisson_excess(points, y, phis) * given
    return chance

"""The estimators that sample an importance density on fixed time steps.

A path y_0, …, y_n that is drawn from the density q is worth

    payoff × ∏ p(y_k, y_{k+1}) / q(y_1, …, y_n),

where p is the unbiased estimate of the killed transition density in `weights.py`. `EndSampling`
draws a path backwards from its end value, and `HitSampling` from its first hit.
"""

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods import settlement
from barrierlab.methods.contract import Result, batch_within
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.importance.density import ImportanceDensity, SampledStep
from barrierlab.methods.poisson.importance.fitting import fit_end_density, fit_hit_density
from barrierlab.methods.poisson.importance.hits import HitDensity
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError
from barrierlab.methods.poisson.importance.transitions import POINTS_PER_STEP
from barrierlab.methods.poisson.importance.weights import Remainder, StepwiseWeights
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.tally import Sample
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Touch
from barrierlab.work import checkpoint

_BATCH_POINTS = 2**23  # these paths keep no points, and long arrays let threads run side by side
_LOST_FOR_UNRESOLVED = 8  # the most share of the value seen lost, over that of unresolved paths
_RARE = 0.2  # a likelier hit is estimated as well by one less the chance of none


class _FixedSteps(StepwiseWeights):
    largest_batch = 2**17
    density: ImportanceDensity | HitDensity

    def count_work(self, steps: int) -> None:
        self.dimensions, length = steps, self.transformed.length
        rate = self.given_intensity or POINTS_PER_STEP * steps / length
        self.intensity = rate if self.transformed.unit.constant is None else 0.0
        self.cost = steps + self.intensity * length

    @property
    def batch(self) -> int:
        return min(self.largest_batch, batch_within(_BATCH_POINTS, self.cost))

    def warnings(self, result: Result) -> tuple[str, ...]:
        found = super().warnings(result)
        if (
            _LOST_FOR_UNRESOLVED * self.density.unresolved * abs(result.value)
            <= 2 * result.std_error
        ):
            return found
        return (
            *found,
            f"About 1 path in {1 / self.density.unresolved:,.0f} meets a drift too steep for the "
            "weights to follow, which may matter at this precision. Check it with exact-rb.",
        )


class EndSampling(_FixedSteps):
    """Paths drawn backwards from an end value that is weighted by the payoff."""

    density: ImportanceDensity

    def __init__(self, problem: Problem, options: Options) -> None:
        time_dependent = settlement.needs_hit_time(problem)
        if (
            problem.payoff.uses_extremes
            or (time_dependent and problem.date_times)
            or not _can_hit(problem)
        ):
            raise NoImportanceDensityError
        super().__init__(problem, options)
        self.density = fit_end_density(problem, self.transformed)
        self.count_work(len(self.density.steps))
        self.probe_plan = Poisson(problem, options) if time_dependent else None
        if self.probe_plan:
            self.cost += self.probe_plan.effort / self.price
            self.largest_batch = self.probe_plan.batch

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, last = self.problem, self.transformed.intervals[-1]
        end, inverse = self.density.draw_end(u[0])
        weight, work = self._weight(end, u[1:], rng)
        weight *= inverse
        alive, hit = (1 - weight, weight) if self.density.follows_hits else (weight, None)
        hit_discount = None
        if self.probe_plan:
            early, more = self.probe_plan.survival_at_probe(end.size, rng)
            hit_discount, work = settlement.discount_from_probe(problem, alive, early), work + more
        pay = settlement.payoff_at(problem, last.position(last.length, end))
        values = settlement.settle(
            problem, settlement.PathOutcomes(alive, pay, hit, None, hit_discount)
        )
        return Sample(values, work, {"negative": weight < 0})

    def _weight(self, end: Array, u: Array, rng: np.random.Generator) -> tuple[Array, int]:
        """The likelihood of the path and of its hit or none, over the earlier points' density."""
        weight, power, work = np.ones(end.size), np.zeros(end.size), 0
        start_phi: Real = 0.0
        end_phi: Real = 0.0
        opens_interval = (
            True  # going backwards; within an interval the potentials cancel step by step
        )
        for drawn in self.density.backwards(end, u):
            step, remainder = drawn.step, None
            if self.intensity:
                end_phi = step.phi(drawn.end, 1) if opens_interval else start_phi
                start_phi = step.phi(drawn.start, 0)
                power += step.potential(drawn.end, 1) if opens_interval else 0.0
                opens_interval = step.clock == 0
                power -= step.potential(drawn.start, 0) if opens_interval else 0.0
                remainder = self.remainder(
                    step, (drawn.start, drawn.end), (start_phi, end_phi), rng
                )
            power += step.log_bridge(drawn.start, drawn.end, start_phi, end_phi)
            weight *= drawn.inverse
            weight *= _event(drawn, remainder)
            done = end.size + (remainder.points if remainder else 0)
            work += done
            checkpoint(done)
        return weight * np.exp(power), work


class HitSampling(_FixedSteps):
    """Cash for a hit, from paths that all hit. `rest` estimates what is paid with no hit."""

    price = 7.0
    density: HitDensity

    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.payoff.uses_extremes or not settlement.pays_for_a_hit(problem):
            raise NoImportanceDensityError
        super().__init__(problem, options)
        # `EndSampling` knows no side, and its time of a hit comes from plain paths.
        needed = settlement.needs_side(problem) or settlement.needs_hit_time(problem)
        self.density = fit_hit_density(problem, self.transformed, 1.0 if needed else _RARE)
        self.count_work(len(self.density.steps))
        self.rest = None
        if not isinstance(problem.payoff, Touch):
            self.rest = EndSampling(problem.changed("barrier.rebate", 0), options)
            self.cost += self.rest.cost
        self.dimensions = max(self.dimensions + 1, self.rest.dimensions if self.rest else 0)

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, density, size = self.problem, self.density, u.shape[1]
        order, work = np.argsort(u[0]), 0
        last, weight, firsts = density.draw_last(u[0, order])
        power, time, on_top = np.zeros((3, size))
        for hit, first, stop in zip(density.hits, firsts, firsts[1:], strict=False):
            if first < stop:
                own = slice(first, stop)
                start = hit.step.entered(last[own])
                chance, power[own], clock, done = hit.draw(self, start, u[1, order[own]], rng)
                weight[own] *= chance
                time[own], on_top[own] = hit.step.interval.unit.time(clock), hit.side > 0
                work += done
                checkpoint(done)
        for drawn in density.backwards(last, firsts, u[2:, order]):
            own = slice(size - drawn.end.size, size)
            chance, more, done = self.step_weight(drawn.step, drawn.start, drawn.end, rng)
            weight[own] *= chance * drawn.inverse
            power[own] += more
            work += done
            checkpoint(done)
        weight *= np.exp(np.where(weight != 0, power, 0.0))
        discounted = weight * settlement.discount_at(problem, time)
        outcomes = settlement.PathOutcomes(
            np.zeros(size), np.zeros_like, weight, None, discounted, on_top
        )
        values, negative = np.empty(size), np.empty(size, bool)
        values[order], negative[order] = settlement.settle(problem, outcomes), weight < 0
        if self.rest:
            rest = self.rest.evaluate(u, rng)
            values, work = values + rest.values, work + rest.work
        return Sample(values, work, {"negative": negative})


def _can_hit(problem: Problem) -> bool:
    """A knock-in with no barrier in reach has no paths that count."""
    return problem.has_barrier or not settlement.needs_path_after_hit(problem)


def _event(drawn: SampledStep, remainder: Remainder | None) -> Array:
    """An unbiased estimate of E[the step went as drawn × exp(-∫remainder)].

    It is the bridge's exact chance of that event, plus a correction that is zero where no Poisson
    point falls. The points then add no noise through the barrier itself.
    """
    step, ends, before = drawn.step, (drawn.start, drawn.end), drawn.hit_before
    chance = step.stays(*ends)
    if before is not None and drawn.hit_after is not None:
        after_a_hit = np.where(before, step.lasts(*ends), step.hits(*ends))
        chance = np.where(drawn.hit_after, after_a_hit, chance)
    if remainder is None:
        return chance
    paths = remainder.paths
    given = remainder.stays(step.killing) * step.passes_date(drawn.end.take(paths))
    if before is not None and drawn.hit_after is not None:
        lasts = remainder.stays(step.free)
        given = np.where(drawn.hit_after[paths], lasts - given * ~before[paths], given)
    chance[paths] += remainder.excess * given
    return chance

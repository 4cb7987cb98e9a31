"""The weight of a guided path: its true likelihood over the density that it was drawn from.

`weights` has the likelihood of each link. `Guided` draws the paths by where they end, and
`GuidedHits` by their first hit.
"""

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.methods import settlement
from barrierlab.methods.contract import Result, batch_within
from barrierlab.methods.options import Options
from barrierlab.methods.poisson.importance.density import Crossed, ImportanceDensity
from barrierlab.methods.poisson.importance.fitting import fitted_guide, fitted_hit_guide
from barrierlab.methods.poisson.importance.hits import HitGuide
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError
from barrierlab.methods.poisson.importance.transitions import POINTS_A_LINK
from barrierlab.methods.poisson.importance.weights import Remainder, Stepwise
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.tally import Sample
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Touch
from barrierlab.work import checkpoint

_BATCH_POINTS = 2**23  # guided paths keep no points, and long arrays let threads run side by side
_LOST_FOR_UNRESOLVED = 8  # the most share of the value seen lost, over that of unresolved paths
_RARE = 0.2  # a likelier hit is estimated as well by one less the chance of none


class _OnLinks(Stepwise):
    largest_batch = 2**17
    guide: ImportanceDensity | HitGuide

    def count_work(self, links: int) -> None:
        self.dimensions, length = links, self.transformed.length
        rate = self.given_intensity or POINTS_A_LINK * links / length
        self.intensity = rate if self.transformed.unit.constant is None else 0.0
        self.cost = links + self.intensity * length

    @property
    def batch(self) -> int:
        return min(self.largest_batch, batch_within(_BATCH_POINTS, self.cost))

    def warnings(self, result: Result) -> tuple[str, ...]:
        found = super().warnings(result)
        if _LOST_FOR_UNRESOLVED * self.guide.unresolved * abs(result.value) <= 2 * result.std_error:
            return found
        return (
            *found,
            f"About 1 path in {1 / self.guide.unresolved:,.0f} meets a drift too steep for the "
            "weights to follow, which may matter at this precision. Check it with exact-rb.",
        )


class Guided(_OnLinks):
    guide: ImportanceDensity

    def __init__(self, problem: Problem, options: Options) -> None:
        time_dependent = settlement.needs_hit_time(problem)
        if (
            problem.payoff.uses_extremes
            or (time_dependent and problem.date_times)
            or not _can_hit(problem)
        ):
            raise NoImportanceDensityError
        super().__init__(problem, options)
        self.guide = fitted_guide(problem, self.transformed)
        self.count_work(len(self.guide.links))
        self.prober = Poisson(problem, options) if time_dependent else None
        if self.prober:
            self.cost += self.prober.effort / self.price
            self.largest_batch = self.prober.batch

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, last = self.problem, self.transformed.intervals[-1]
        end, piece = self.guide.draw_end(u[0])
        weight, work = self._weight(end, u[1:], rng)
        weight *= piece
        alive, hit = (1 - weight, weight) if self.guide.follows_hits else (weight, None)
        hit_discount = None
        if self.prober:
            early, more = self.prober.survival_at_probe(end.size, rng)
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
        opens_interval = True  # going backwards; within a leg the potentials cancel link by link
        for crossed in self.guide.backwards(end, u):
            link, remainder = crossed.link, None
            if self.intensity:
                end_phi = link.phi(crossed.end, 1) if opens_interval else start_phi
                start_phi = link.phi(crossed.start, 0)
                power += link.potential(crossed.end, 1) if opens_interval else 0.0
                opens_interval = link.clock == 0
                power -= link.potential(crossed.start, 0) if opens_interval else 0.0
                remainder = self.remainder(
                    link, (crossed.start, crossed.end), (start_phi, end_phi), rng
                )
            power += link.log_bridge(crossed.start, crossed.end, start_phi, end_phi)
            weight *= crossed.piece
            weight *= _event(crossed, remainder)
            done = end.size + (remainder.points if remainder else 0)
            work += done
            checkpoint(done)
        return weight * np.exp(power), work


class GuidedHits(_OnLinks):
    """Cash for a hit, from paths that all hit. `rest` estimates what is paid with no hit."""

    price = 7.0
    guide: HitGuide

    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.payoff.uses_extremes or not settlement.pays_for_a_hit(problem):
            raise NoImportanceDensityError
        super().__init__(problem, options)
        # `Guided` knows no side, and its time of a hit comes from plain paths.
        needed = settlement.needs_side(problem) or settlement.needs_hit_time(problem)
        self.guide = fitted_hit_guide(problem, self.transformed, 1.0 if needed else _RARE)
        self.count_work(len(self.guide.links))
        self.rest = None
        if not isinstance(problem.payoff, Touch):
            self.rest = Guided(problem.changed("barrier.rebate", 0), options)
            self.cost += self.rest.cost
        self.dimensions = max(self.dimensions + 1, self.rest.dimensions if self.rest else 0)

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, guide, size = self.problem, self.guide, u.shape[1]
        order, work = np.argsort(u[0]), 0
        last, weight, firsts = guide.draw_last(u[0, order])
        power, time, on_top = np.zeros((3, size))
        for hit, first, stop in zip(guide.hits, firsts, firsts[1:], strict=False):
            if first < stop:
                own = slice(first, stop)
                start = hit.link.entered(last[own])
                chance, power[own], clock, done = hit.draw(self, start, u[1, order[own]], rng)
                weight[own] *= chance
                time[own], on_top[own] = hit.link.interval.unit.time(clock), hit.side > 0
                work += done
                checkpoint(done)
        for crossed in guide.backwards(last, firsts, u[2:, order]):
            own = slice(size - crossed.end.size, size)
            chance, more, done = self.step_weight(crossed.link, crossed.start, crossed.end, rng)
            weight[own] *= chance * crossed.piece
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


def _event(crossed: Crossed, remainder: Remainder | None) -> Array:
    """An unbiased estimate of E[the link went as drawn × exp(-∫remainder)].

    It is the bridge's exact chance of that event, plus a correction that is zero where no Poisson
    point falls. The points then add no noise through the barrier itself.
    """
    link, ends, before = crossed.link, (crossed.start, crossed.end), crossed.hit_before
    chance = link.stays(*ends)
    if before is not None and crossed.hit_after is not None:
        after_a_hit = np.where(before, link.lasts(*ends), link.hits(*ends))
        chance = np.where(crossed.hit_after, after_a_hit, chance)
    if remainder is None:
        return chance
    paths = remainder.paths
    given = remainder.stays(link.killing) * link.passes_date(crossed.end.take(paths))
    if before is not None and crossed.hit_after is not None:
        lasts = remainder.stays(link.free)
        given = np.where(crossed.hit_after[paths], lasts - given * ~before[paths], given)
    chance[paths] += remainder.excess * given
    return chance

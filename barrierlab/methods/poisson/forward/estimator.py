"""The forward sampler as a plan: it settles the contract on each branch of each path."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from barrierlab.analysis.lamperti.forms import Radial
from barrierlab.arrays import Array, Real
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, Result
from barrierlab.methods.needs import CONTRACTS, TERMS, TIME_CHANGED_EXTREMES, Need
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.checks import (
    floor_warnings,
    unresolved_warnings,
    weight_diagnostics,
)
from barrierlab.methods.poisson.forward.proposals import normal_between
from barrierlab.methods.poisson.forward.sampler import (
    Batch,
    Ending,
    ForwardSampler,
    Hits,
    Survivors,
)
from barrierlab.methods.poisson.forward.tuning import Tuned, breaks_of, search_grid
from barrierlab.methods.poisson.girsanov import POINTS_PER_STEP
from barrierlab.methods.poisson.pilot import require_few_points
from barrierlab.methods.settlement import PathOutcomes
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import GBM, TwoAsset
from barrierlab.problem.payoffs import Digital, Survival

# Of a step or a point, in Euler steps: if it is exact, weighted, or read from a table in x and t.
_EXACT_PRICE, _WEIGHTED_PRICE, _TIME_DEPENDENT_PRICE = 8.0, 14.0, 30.0
_NEAR_HIT = 0.05  # of a path's weight: one that loses more to hits counts as having seen a hit


class ForwardSampling(Plan):
    """Forward paths on random numbers.

    If `smooth`, each path's value is a smooth function of the problem's numbers. `like` is then the
    plan for a nearby problem, whose steps are kept so that the two differ smoothly.
    """

    independent = True
    largest_batch = 2**14

    def __init__(
        self,
        problem: Problem,
        options: Options,
        smooth: bool = False,
        like: "ForwardSampling | None" = None,
    ) -> None:
        self.problem = monitored = problem
        if isinstance(model := problem.model, TwoAsset):
            monitored = replace(problem, model=GBM(model.mu, model.sigma), payoff=Survival())
        # A knock-in pays what the free path does, less what the paths with no hit would. A
        # coordinate that holds moving barriers still ends at them, so a free path needs its own.
        knocks_in = settlement.needs_path_after_hit(problem)
        apart = smooth and knocks_in and monitored.time_dependent and not monitored.date_times
        parts = [monitored]
        if apart:
            parts = [settlement.counterpart(monitored, 0.0)[0], monitored.without_barrier()]
        nearby = dict(enumerate(like.parts)) if like else {}
        self.parts: list[Tuned] = [
            Tuned.of(part, smooth, nearby.get(number)) for number, part in enumerate(parts)
        ]
        tuned = self.parts[0]
        self.transformed, self.sampler, self.free = tuned.transformed, tuned.sampler, None
        if knocks_in:
            self.free = self.parts[1].sampler if apart else tuned.ignoring_barriers()
        self.cost = tuned.cost + knocks_in * self.parts[-1].cost
        self.weighted = any(part.weighted for part in self.parts)
        self.price = _WEIGHTED_PRICE if self.weighted else _EXACT_PRICE
        if self.transformed.unit.time_dependent:
            self.price = _TIME_DEPENDENT_PRICE
        self.unbiased = all(part.transformed.unbiased for part in self.parts)
        self.notes = tuple(
            dict.fromkeys(n for part in self.parts for n in part.transformed.notes())
        )
        # One exact step into each piece of a payoff that is constant on each gives the true value.
        inverted = smooth or not isinstance(self.transformed.unit, Radial)
        one_step = len(self.sampler.steps) == 1 and inverted and not self.weighted
        continuous = problem.has_barrier and not problem.date_times
        cash = isinstance(problem.payoff, Survival | Digital) and problem is monitored
        self.certain = one_step and cash and not continuous
        self._set_intensity(tuned, options.intensity)

    def _set_intensity(self, tuned: Tuned, intensity: float | None) -> None:
        """A given intensity of the Poisson points holds on a step of the mean length."""
        require_few_points(self.transformed, intensity)
        steps = (
            tuned.cost / (1 + POINTS_PER_STEP) if self.sampler.lengths else len(self.sampler.steps)
        )
        mean_length = self.transformed.length / steps
        self.intensity = (intensity or POINTS_PER_STEP / mean_length) * self.weighted
        if intensity:
            self.cost += intensity * self.transformed.length
            self.sampler = replace(self.sampler, mean_points=intensity * mean_length)
            self.free = self.free and replace(self.free, mean_points=intensity * mean_length)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.evaluate(np.empty((0, size)), rng)

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        """The paths' values, with the first steps driven by the rows of `u`."""
        problem, batch = self.problem, Batch(u, copy.deepcopy(rng) if self.free else rng)
        (values, alive, hits), work = np.zeros((3, batch.size)), 0
        with np.errstate(all="ignore"):  # weights that overflow are refused by the tally
            for end in self._endings(self.sampler, batch):
                none = np.zeros(end.index.size)
                if isinstance(end, Hits):
                    hits[end.index] += end.weight
                    hit = {"hit_time": end.time + none, "on_top": float(end.on_top)}
                    outcomes = PathOutcomes(none, np.zeros_like, end.weight, **hit)
                else:
                    alive[end.index] += end.weight
                    hit_weight = -end.weight if self.free else none
                    outcomes = PathOutcomes(end.weight, self._pay(end), hit_weight, None, none, 0.0)
                values[end.index] += settlement.settle(problem, outcomes)
            if self.free:
                for end in self._endings(self.free, free := Batch(u, rng)):
                    assert isinstance(end, Survivors)
                    hits[end.index] += end.weight
                    outcomes = PathOutcomes(0 * end.weight, self._pay(end), end.weight)
                    values[end.index] += settlement.settle(problem, outcomes)
                work = free.work
        if self.sampler.hit_rate is None and settlement.pays_for_a_hit(problem):
            outcomes = PathOutcomes(0 * alive, np.zeros_like, 1 - alive, hit_discount=1 - alive)
            values += settlement.settle(problem, outcomes)
        counts: dict[str, Real] = {"negative": alive < 0, "unresolved": batch.unresolved}
        counts |= settlement.outcome_counts(alive)
        if self.free or self.sampler.hit_rate is not None:
            # Paths that stay far from a barrier show next to nothing of a rare hit, unless one
            # exact step gives its whole chance.
            whole = len(self.sampler.steps) == 1 and not (self.weighted or self.free)
            counts["hits"] = whole | (np.abs(hits - alive * bool(self.free)) > _NEAR_HIT)
        return Sample(values, batch.work + work, counts)

    def _pay(self, end: Survivors) -> settlement.Pay:
        return settlement.payoff_at(self.problem, end.x, end.extreme, end.extreme)

    def _endings(self, sampler: ForwardSampler, batch: Batch) -> Iterator[Ending]:
        """The sampler's endings; with two assets, those of the one that is paid."""
        for end in sampler.endings(batch):
            if isinstance(model := self.problem.model, TwoAsset) and isinstance(end, Survivors):
                yield from _paying_asset(self.problem, model, end, batch.uniforms(end.index))
            else:
                yield end

    def warnings(self, result: Result) -> tuple[str, ...]:
        share = result.tally.counts["unresolved"] / result.tally.paths.count
        found = floor_warnings(self.problem, self.transformed, result)
        return found + unresolved_warnings(share, result)

    def summarise(self, tally: Tally) -> Result:
        result = super().summarise(tally)
        return replace(result, warnings=self.warnings(result))

    def describe(self, tally: Tally) -> dict[str, Any]:
        return weight_diagnostics(tally, self.intensity, self.transformed)


class SmoothSampling(ForwardSampling):
    """The estimator of derivatives, which is named for how its steps are drawn."""

    largest_batch = 2**13  # a batch is run once for each problem of the difference

    def __init__(self, problem: Problem, like: "SmoothSampling | None" = None) -> None:
        super().__init__(problem, Options(), smooth=True, like=like)
        self.name = "smooth-poisson" if self.weighted else "smooth-survival"

    def warnings(self, result: Result) -> tuple[str, ...]:
        """None, since a difference has diagnostics of its own and lacks this plan's counts."""
        return ()

    def describe(self, tally: Tally) -> dict[str, Any]:
        kind = "Poisson product" if self.weighted else "one-step survival"
        return {"title": f"Smooth {kind}", "transitions_per_path": len(self.sampler.steps)}


def _paying_asset(
    problem: Problem, model: TwoAsset, monitored: Survivors, u: Array
) -> Iterator[Survivors]:
    """Given the monitored asset's end, the other's is lognormal: draw it in each smooth piece."""
    horizon, rho, sigma = problem.horizon, model.correlation, model.other_sigma
    gain = np.log(monitored.x / problem.x0) - (model.mu - model.sigma**2 / 2) * horizon
    centre = math.log(model.other_x0) + (model.other_mu - sigma**2 / 2) * horizon
    mean = centre + rho * sigma * gain / model.sigma
    spread = sigma * math.sqrt(max(1 - rho * rho, 1e-200) * horizon)
    grid = np.exp(search_grid(centre, centre, sigma * math.sqrt(horizon)))
    for low, high in pairwise([-math.inf, *np.log(breaks_of(problem, grid, True)), math.inf]):
        z, chance = normal_between((low - mean) / spread, (high - mean) / spread, u)
        yield Survivors(monitored.index, monitored.weight * chance, np.exp(mean + spread * z))


SERVES = CONTRACTS | TERMS | {Need.DATES, Need.MOVING_BARRIER, Need.TIME_DEPENDENT_MODEL}
POISSON_STEPS = Method(
    "poisson-steps",
    "Poisson weights, step by step",
    partial(or_by_parity, ForwardSampling),
    (),
    order=None,
    idea="Take steps that follow the drift, each drawn from among those with no hit, and draw each "
    "push from a wall exactly. A weight with Poisson points makes up for the steps' error.",
    formula=r"e^{A(Y_T) - A(Y_0) - \int \alpha(\text{wall})\,dL - \int \varphi\,dt}",
    bias="None, but for a stated floor where zero is a boundary.",
    cost="Some tens of steps a path, and some hundreds between a wall and a near barrier.",
    paper="Beyond the papers; it builds on Chen and Huang, Glasserman and Staum, and Lépingle",
    serves=SERVES,
    reasons={Need.TIME_DEPENDENT_EXTREMES: TIME_CHANGED_EXTREMES},
    contends=False,
)

"""The smooth estimator as a plan: it samples the paths and settles the contract."""

import copy
import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Plan
from barrierlab.methods.needs import TERMS, needs_of
from barrierlab.methods.smooth import schedule
from barrierlab.methods.smooth.exits import SideChances
from barrierlab.methods.smooth.noise import normal_between, uniforms
from barrierlab.methods.smooth.pilot import TunedSchedule
from barrierlab.methods.smooth.sampler import SmoothSampler, Survivors
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import GBM, TwoAsset
from barrierlab.problem.payoffs import Survival

_PRICE = 25.0  # two normal chances and an inverse a step, the bridges, and a Poisson point


class Smooth(Plan):
    """`like` is the plan for a nearby problem, whose steps are kept so that the two differ
    smoothly.
    """

    independent = True
    price = _PRICE
    largest_batch = 2**13

    def __init__(self, problem: Problem, like: "Smooth | None" = None) -> None:
        if unmet := [need for need in needs_of(problem) if need in TERMS]:
            raise NotApplicable(
                f"The smooth estimator does not serve {unmet[0].value}. Use euler-bridge, or euler "
                "with dates."
            )
        self.problem, monitored = problem, problem
        if isinstance(model := problem.model, TwoAsset):
            monitored = replace(problem, model=GBM(model.mu, model.sigma), payoff=Survival())
        knocks_in = settlement.needs_path_after_hit(problem)
        # A coordinate that holds moving barriers still ends at them, so a free path needs its own.
        apart = knocks_in and monitored.time_dependent and not monitored.date_times
        stopped = settlement.counterpart(monitored, 0.0)[0] if apart else monitored
        self.tuned: TunedSchedule = TunedSchedule.of(stopped, like.tuned if like else None)
        self.free: TunedSchedule | None = self.tuned if knocks_in else None
        if apart:
            self.free = TunedSchedule.of(monitored.without_barrier(), like.free if like else None)
        parts = [self.tuned, *filter(None, [self.free])]
        problems = [part.schedule.transformed for part in parts]
        self.cost = float(sum(part.cost for part in parts))
        self.unbiased = all(transformed.unbiased for transformed in problems)
        self.notes = tuple(
            dict.fromkeys(note for transformed in problems for note in transformed.notes())
        )
        self.exact = all(part.schedule.exact for part in parts)

    @property
    def name(self) -> str:
        return "smooth-survival" if self.exact else "smooth-poisson"

    def describe(self, tally: Tally) -> dict[str, Any]:
        kind = "one-step survival" if self.exact else "Poisson product"
        return {"title": f"Smooth {kind}", "transitions_per_path": sum(self.tuned.counts)}

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, zeros = self.problem, np.zeros(size)
        needs_exits = settlement.needs_side(problem) or settlement.needs_hit_time(problem)
        rate = problem.rate if settlement.needs_hit_time(problem) else 0.0
        exits = SideChances.none(rate, size) if needs_exits else None
        outcomes = []
        with np.errstate(all="ignore"):  # weights that overflow are refused by the tally
            if self.free:
                # It pays what the free path does, less what the paths with no hit would.
                free = self._ends(self.free.sampler(free=True), copy.deepcopy(rng), size)
                outcomes += [
                    settlement.PathOutcomes(zeros, self._pay(end), hit=end.weight) for end in free
                ]
            for end in (ends := self._ends(self.tuned.sampler(), rng, size, exits)):
                hit = -end.weight if self.free else zeros
                outcomes.append(_outcomes(end.weight, self._pay(end), hit, zeros))
        if exits:
            outcomes += [
                _outcomes(zeros, np.zeros_like, exits.chances[k], exits.worths[k], k)
                for k in (0, 1)
            ]
        elif settlement.pays_for_a_hit(problem):
            hit = 1 - sum((end.weight for end in ends), zeros)
            outcomes.append(_outcomes(zeros, np.zeros_like, hit, hit))
        values = sum((settlement.settle(problem, part) for part in outcomes), zeros)
        return Sample(values, int(size * self.cost))

    def _pay(self, end: Survivors) -> settlement.Pay:
        return settlement.payoff_at(self.problem, end.x, end.extreme, end.extreme)

    def _ends(
        self,
        sampler: SmoothSampler,
        rng: np.random.Generator,
        size: int,
        exits: SideChances | None = None,
    ) -> list[Survivors]:
        ends, model = sampler(rng, size, exits), self.problem.model
        if not isinstance(model, TwoAsset):
            return ends
        return _paying_asset(self.problem, model, ends[0], uniforms(rng, size))


def _outcomes(
    alive: Array, pay: settlement.Pay, hit: Any, worth: Any, on_top: float = 0.0
) -> settlement.PathOutcomes:
    return settlement.PathOutcomes(alive, pay, hit=hit, hit_discount=worth, on_top=on_top)


def _paying_asset(
    problem: Problem, model: TwoAsset, monitored: Survivors, u: Array
) -> list[Survivors]:
    """Given the watched asset's end, the other's is lognormal: draw it in each piece."""
    horizon, rho, sigma = problem.horizon, model.correlation, model.other_sigma
    gain = np.log(monitored.x / problem.x0) - (model.mu - model.sigma**2 / 2) * horizon
    centre = math.log(model.other_x0) + (model.other_mu - sigma**2 / 2) * horizon
    mean = centre + rho * sigma * gain / model.sigma
    spread = sigma * math.sqrt(max(1 - rho * rho, 1e-200) * horizon)
    grid = np.exp(schedule.around(centre, centre, sigma * math.sqrt(horizon)))
    ends = []
    for low, high in pairwise([-math.inf, *np.log(schedule.breaks_of(problem, grid)), math.inf]):
        z, chance = normal_between((low - mean) / spread, (high - mean) / spread, u)
        ends.append(Survivors(monitored.weight * chance, np.exp(mean + spread * z)))
    return ends

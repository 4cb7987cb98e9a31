"""The smooth estimator as a plan: its route, its pilot run, and the contract's settlement."""

import copy
import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.methods import settlement
from barrierlab.methods.contract import Plan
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
    """With `like`, it keeps that plan's choices, so that the two differ smoothly."""

    independent = True
    price = _PRICE
    largest_batch = 2**13

    def __init__(self, problem: Problem, like: "Smooth | None" = None) -> None:
        self.problem, watched = problem, problem
        if isinstance(model := problem.model, TwoAsset):
            watched = replace(problem, model=GBM(model.mu, model.sigma), payoff=Survival())
        knocks_in = settlement.needs_path_after_hit(problem)
        # A coordinate that holds moving barriers still ends at them, so a free path needs its own.
        apart = knocks_in and watched.time_dependent and not watched.date_times
        stopped = settlement.counterpart(watched, 0.0)[0] if apart else watched
        self.course: TunedSchedule = TunedSchedule.of(stopped, like.course if like else None)
        self.free: TunedSchedule | None = self.course if knocks_in else None
        if apart:
            self.free = TunedSchedule.of(watched.without_barrier(), like.free if like else None)
        courses = [self.course, *filter(None, [self.free])]
        problems = [course.route.transformed for course in courses]
        self.cost = float(sum(course.cost for course in courses))
        self.unbiased = all(transformed.unbiased for transformed in problems)
        self.notes = tuple(
            dict.fromkeys(note for transformed in problems for note in transformed.notes())
        )
        self.exact = all(course.route.exact for course in courses)

    @property
    def name(self) -> str:
        return "smooth-survival" if self.exact else "smooth-poisson"

    def describe(self, tally: Tally) -> dict[str, Any]:
        kind = "one-step survival" if self.exact else "Poisson product"
        return {"title": f"Smooth {kind}", "transitions_per_path": sum(self.course.counts)}

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, zeros = self.problem, np.zeros(size)
        told = settlement.needs_side(problem) or settlement.needs_hit_time(problem)
        exits = SideChances.none(problem.rate, size) if told else None
        fates = []
        with np.errstate(all="ignore"):  # weights that overflow are refused by the tally
            if self.free:
                # It pays what the free path does, less what the paths with no hit would.
                free = self._ends(self.free.walk(free=True), copy.deepcopy(rng), size)
                fates += [
                    settlement.PathOutcomes(zeros, self._pay(end), hit=end.weight) for end in free
                ]
            for end in (ends := self._ends(self.course.walk(), rng, size, exits)):
                hit = -end.weight if self.free else zeros
                fates.append(_outcomes(end.weight, self._pay(end), hit, zeros))
        if exits:
            fates += [
                _outcomes(zeros, np.zeros_like, exits.chances[k], exits.worths[k], k)
                for k in (0, 1)
            ]
        elif settlement.pays_for_a_hit(problem):
            hit = 1 - sum((end.weight for end in ends), zeros)
            fates.append(_outcomes(zeros, np.zeros_like, hit, hit))
        values = sum((settlement.settle(problem, outcomes) for outcomes in fates), zeros)
        return Sample(values, int(size * self.cost))

    def _pay(self, end: Survivors) -> settlement.Pay:
        return settlement.payoff_at(self.problem, end.x, end.extreme, end.extreme)

    def _ends(
        self,
        walk: SmoothSampler,
        rng: np.random.Generator,
        size: int,
        exits: SideChances | None = None,
    ) -> list[Survivors]:
        ends, model = walk(rng, size, exits), self.problem.model
        if not isinstance(model, TwoAsset):
            return ends
        return _paying_asset(self.problem, model, ends[0], uniforms(rng, size))


def _outcomes(
    alive: Array, pay: settlement.Pay, hit: Any, worth: Any, on_top: float = 0.0
) -> settlement.PathOutcomes:
    return settlement.PathOutcomes(alive, pay, hit=hit, hit_discount=worth, on_top=on_top)


def _paying_asset(
    problem: Problem, model: TwoAsset, watched: Survivors, u: Array
) -> list[Survivors]:
    """Given the watched asset's end, the other's is lognormal: draw it in each piece."""
    horizon, rho, sigma = problem.horizon, model.correlation, model.other_sigma
    gain = np.log(watched.x / problem.x0) - (model.mu - model.sigma**2 / 2) * horizon
    centre = math.log(model.other_x0) + (model.other_mu - sigma**2 / 2) * horizon
    mean = centre + rho * sigma * gain / model.sigma
    spread = sigma * math.sqrt(max(1 - rho * rho, 1e-200) * horizon)
    grid = np.exp(schedule.around(centre, centre, sigma * math.sqrt(horizon)))
    ends = []
    for low, high in pairwise([-math.inf, *np.log(schedule.breaks_of(problem, grid)), math.inf]):
        z, chance = normal_between((low - mean) / spread, (high - mean) / spread, u)
        ends.append(Survivors(watched.weight * chance, np.exp(mean + spread * z)))
    return ends

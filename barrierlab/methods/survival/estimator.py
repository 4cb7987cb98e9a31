"""Conditioning on one-step survival (Glasserman and Staum, 2001).

A knocked-out path is wasted. Draw each step given that it survives, and carry the product of the
chances as a weight: the variance that came from knock-outs goes. The gain is large when survival
is rare and dates are few, and turns into a loss with many dates.

For a knock-in, one of the steps' hitting successors is kept, in proportion to its weight, and run
on to the horizon. That needs no formula for the value after the hit.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, pilot_generator
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.timestepping import require_stable
from barrierlab.methods.survival import moves
from barrierlab.methods.survival.chain import Chain, DateToDate, GaussianChain
from barrierlab.methods.survival.scalar import Euler, ExactGaussian, ExactRadial
from barrierlab.methods.survival.vector import ForwardRates, TwoAssets
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.problem.models import Custom, Libor, TwoAsset
from barrierlab.problem.payoffs import Survival, Touch
from barrierlab.problem.time.grid import Grid, count_steps, raised_steps
from barrierlab.problem.time.schedule import MonitoringSchedule
from barrierlab.work import checkpoint

_CONTINUOUS_STEPS = 4  # exact at any number; a few let the conditioning steer
CONDITIONED_PRICE = 4.5  # a step takes the normal distribution function twice, and its inverse
SERVES = frozenset(
    {Need.VARIABLES, Need.DATES, Need.TIME_DEPENDENT_MODEL, Need.KNOCK_IN, Need.HIT_PAYMENT}
)
REASONS = {
    Need.MOVING_BARRIER: "It knows a step's chance of survival only between still barriers.",
    Need.EXTREMES: "It moves from date to date and never sees the path's maximum or minimum.",
    Need.SIDE: "It weighs the chance of any hit, and does not follow which barrier came first.",
}


def chain_of(problem: Problem, options: Options) -> Chain:
    model, continuous = problem.model, problem.has_barrier and not problem.date_times
    if isinstance(model, Libor):
        if options.steps not in (None, resets := model.periods(problem.horizon)):
            raise NotApplicable(f"The LIBOR model steps from reset to reset: set steps = {resets}.")
        return ForwardRates(problem, model)
    steps = count_steps(problem, options.steps or (_CONTINUOUS_STEPS if continuous else 1))
    timetable = MonitoringSchedule.of(problem, steps)
    if isinstance(model, TwoAsset):
        return TwoAssets(timetable, model)
    # Between steps only a Brownian bridge has a known chance of crossing.
    if not isinstance(model, Custom) and not (continuous and problem.unit.constant is None):
        law = problem.diffusion.transition(problem.unit, float(timetable.lengths.min()))
        if isinstance(law, GaussianStep):
            return ExactGaussian(timetable)
        if isinstance(law, RadialStep):
            chain = ExactRadial(timetable)
            chain.knows_chance = law.centre(chain.start(1)[0]) < 1e7 or not problem.has_barrier
            return chain
    return Euler(Grid.of(problem, options.steps, options.control))


class OneStep(Plan):
    independent = True
    price = 3.0  # each step gathers its live paths anew

    def __init__(self, problem: Problem, options: Options, mover: moves.Mover) -> None:
        self.problem, self.options, self.mover = problem, options, mover
        self.chain = chain = chain_of(problem, options)
        self.steps, dates = chain.steps, len(problem.date_times or ())
        retries = mover in (moves.binomial, moves.negative_binomial)
        if retries and 0 < dates < chain.steps and not chain.random_discount:
            self.chain = chain = DateToDate(chain)
        if mover in (moves.conditional, moves.partial) and not chain.knows_chance:
            raise NotApplicable(
                "The chance of surviving a step has no usable formula here. Use survival-binomial."
            )
        if mover is moves.negative_binomial and options.trials < 2:
            raise ProblemError("trials must be at least 2 for survival-negbinomial.")
        late_prize = settlement.pays_late_for_a_hit(problem) and chain.random_discount
        self.follows_hits = (
            options.control or settlement.needs_path_after_hit(problem) or late_prize
        )
        self.unbiased = chain.exact
        self.notes = (
            "Transitions are "
            f"{chain.transitions}{'' if chain.exact else ', so the result has their bias'}.",
        )
        self.notes += raised_steps(options.steps, self.steps)
        single = chain.steps == 1 and isinstance(problem.payoff, Survival | Touch)
        probed = chain.continuous and chain.exact and settlement.needs_hit_time(problem)
        self.noiseless = single and mover is moves.conditional and not probed
        self.certain = self.noiseless and chain.exact
        tries = 1 if mover in (moves.standard, moves.conditional) else options.trials
        self.cost = float(self.steps * tries * chain.start(1).size)
        self.conditioning = chain.conditioning_cost * (mover in (moves.conditional, moves.partial))
        self.cost += self.conditioning
        if mover is moves.conditional:
            self.price = CONDITIONED_PRICE
        if mover is moves.negative_binomial:
            self._pilot()

    @property
    def batch(self) -> int:
        """Conditioning makes many small calls a step, which a small batch would not repay."""
        return min(super().batch * (4 if self.conditioning else 1), self.largest_batch)

    def _pilot(self) -> None:
        """Meet an endless wait now, on a few paths, and not in the run."""
        rng, chain, steps = pilot_generator(3), self.chain, min(self.chain.steps, 128)
        if self.problem.hit_at_start:
            return
        size = 512 if steps <= 16 else 64
        state, work = chain.start(size), 0
        for step in range(1, steps + 1):
            if (
                chain.knows_chance
                and not chain.continuous
                and chain.chance(state, step).min() < 1e-4
            ):
                raise NotApplicable(moves.ENDLESS)
            move = self.mover(chain, state, step, self.options.trials, False, rng)
            state, work = move.survivor, work + move.work
            checkpoint()
            if move.work > size * moves.MOST_WAIT * self.options.trials:
                raise NotApplicable(moves.ENDLESS)
        self.cost *= work / (size * steps * self.options.trials)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {
            "transitions": self.chain.transitions,
            "steps": self.steps,
            "transitions_per_path": tally.work / tally.paths.count,
        }

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        with np.errstate(all="ignore"):  # an unstable Euler chain shows in the values
            return self.walk(rng, size)

    def walk(
        self,
        rng: np.random.Generator,
        size: int,
        history: list[tuple[Array, Array]] | None = None,
        mover: moves.Mover | None = None,
    ) -> Sample:
        """`history` receives every path's position and weight after each step.

        `mover` stands in for the plan's own.
        """
        mover = mover or self.mover
        problem, chain, time_dependent = (
            self.problem,
            self.chain,
            settlement.pays_at_hit(self.problem),
        )
        state, weight = chain.start(size), np.full(size, float(not problem.hit_at_start))
        knocked, hit_weight, hit_discount, work = state.copy(), 1 - weight, np.zeros(size), 0
        for step in range(1, chain.steps + 1):
            if self.follows_hits and (index := np.flatnonzero(hit_weight)).size:
                knocked[..., index] = chain.step(knocked[..., index], step, rng)[0]
                work += index.size
            index = np.arange(size) if self.options.common else np.flatnonzero(weight)
            if index.size:
                now, before = state.take(index, axis=-1), weight.take(index)
                move = mover(chain, now, step, self.options.trials, self.follows_hits, rng)
                state[..., index], weight[index], work = (
                    move.survivor,
                    before * move.weight,
                    work + move.work,
                )
                if time_dependent:
                    hit_discount[index] += before * (1 - move.weight) * chain.discount(now, step)
                if self.follows_hits:
                    share = before * np.asarray(move.hit_weight)
                    hit_weight[index] += share
                    chosen = rng.random(index.size) * hit_weight[index] < share
                    knocked[..., index[chosen]] = np.asarray(move.hitter)[..., chosen]
            checkpoint(index.size * self.cost / chain.steps)
            if history is not None:
                history.append((chain.position(state, step).copy(), weight.copy()))
        for values in (state[..., weight > 0], knocked):
            require_stable(values, chain.steps)
        if chain.continuous and chain.exact and settlement.needs_hit_time(problem):
            assert isinstance(chain, GaussianChain)
            early = _survival_at_probe(chain, size, rng)
            hit_discount = settlement.discount_from_probe(problem, weight, early)
        outcomes = settlement.PathOutcomes(
            weight,
            partial(chain.pay, state=state),
            hit_weight if self.follows_hits else None,
            partial(chain.pay, state=knocked),
            hit_discount if time_dependent else None,
            discounts=(chain.final_discount(state), chain.final_discount(knocked)),
        )
        free = None
        if self.options.control:
            free = chain.pay(weight, state) + chain.pay(hit_weight, knocked)
        counts = settlement.outcome_counts(weight)
        if self.mover is moves.conditional:
            counts = {"hits": _sharers(hit_weight if self.follows_hits else 1 - weight)}
        return Sample(
            settlement.settle(problem, outcomes), round(work * chain.substeps), counts, free
        )


def _sharers(hits: Array) -> float:
    """Conditioning gives every path a chance of a hit. This many of them carry the sum (Kish)."""
    shares = hits / max(hits.max(), 1e-300)
    return float(shares.sum() ** 2 / max(shares @ shares, 1))


def _survival_at_probe(chain: GaussianChain, size: int, rng: np.random.Generator) -> Array:
    """One exact step of random length, so that a rebate is discounted from the true hit."""
    here, mean, spread = chain.law(chain.start(size), 1)
    steps = settlement.probe_times(chain.problem, rng.random(size)) / chain.dt(1)
    end = here + (mean - here) * steps + spread * np.sqrt(steps) * rng.standard_normal(size)
    return survival(here, end, spread * spread * steps, *chain.levels(1))


def _method(
    name: str, title: str, mover: moves.Mover, idea: str, formula: str, cost: str, section: str
) -> Method:
    own = ("common",) if mover in (moves.standard, moves.conditional) else ("trials",)
    bias = "None with exact transitions; with Euler steps, that of Euler with the bridge test."
    paper = f"Glasserman and Staum (2001), section {section}"
    plan = partial(OneStep, mover=mover)
    options = ("steps", *own, "control")
    method = Method(
        name, title, plan, options, None, idea, formula, bias, cost, paper, SERVES, REASONS
    )
    return replace(method, contends=mover not in (moves.partial, moves.negative_binomial))


STANDARD = _method(
    "standard",
    "Standard, date to date",
    moves.standard,
    "Step from date to date by the model's own law, and stop a path when it is knocked out.",
    r"h(X_m)\,\mathbf{1}\{\text{no hit}\}",
    "At most one transition a date.",
    "2.1",
)
SURVIVAL = _method(
    "survival",
    "One-step survival",
    moves.conditional,
    "Force every step to survive, and weight the path by the chances that it would have.",
    r"h(X_m) \prod_{k} p(X_k)",
    "One transition a date, each with a normal distribution function and its inverse.",
    "2.2",
)
SURVIVAL_PARTIAL = _method(
    "survival-partial",
    "Partial one-step survival",
    moves.partial,
    "Give each step a few tries to survive, and weight the path for that help.",
    r"h(X_m) \prod_{k} \frac{p(X_k)}{1 - (1 - p(X_k))^n}",
    "Up to `trials` transitions a date.",
    "2.3",
)
SURVIVAL_BINOMIAL = _method(
    "survival-binomial",
    "Binomial one-step survival",
    moves.binomial,
    "Try each step a fixed number of times, go on from a survivor, and use the share that "
    "survived as the weight.",
    r"h(X_m) \prod_{k} \frac{N_k}{n}",
    "`trials` transitions a date. It needs no formula for the chance of surviving.",
    "2.3",
)
SURVIVAL_NEGBINOMIAL = _method(
    "survival-negbinomial",
    "Negative binomial one-step survival",
    moves.negative_binomial,
    "Try each step until a fixed number survive, and estimate the chance from the wait.",
    r"h(X_m) \prod_{k} \frac{r - 1}{Y_k - 1}",
    "`trials` over the chance of surviving, each date: unbounded.",
    "2.3",
)

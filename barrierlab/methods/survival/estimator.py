"""Conditioning on one-step survival (Glasserman and Staum, 2001).

Let p(x) be the probability of surviving the next step from the state x, and h the discounted
payoff. If each step is drawn conditional on survival, then

    E[h(X_m); no hit] = E[h(X_m) p(X_0) p(X_1) ⋯ p(X_{m−1})],

so no path is knocked out, and the product is its likelihood ratio. The variance falls greatly when
survival is rare and dates are few; with many dates the cost outweighs the gain. `moves` has the
variants that replace p by an unbiased estimate.

For a knock-in, each step also draws a successor that hit. One of these is kept for each path, with
probability proportional to its weight (reservoir sampling), and simulated to the horizon. So no
formula for the value after the hit is needed.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, Plan, pilot_generator
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.loop import require_stable
from barrierlab.methods.survival import moves
from barrierlab.methods.survival.chain import Chain, DateToDate, GaussianChain
from barrierlab.methods.survival.scalar import Euler, ExactGaussian, ExactRadial
from barrierlab.methods.survival.system import SystemEuler
from barrierlab.methods.survival.vector import ForwardRates, TwoAssets
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import Custom, Libor, TwoAsset
from barrierlab.problem.payoffs import Survival, Touch
from barrierlab.stepping.grid import Grid, count_steps, raised_steps
from barrierlab.stepping.schedule import MonitoringSchedule
from barrierlab.work import checkpoint

_CONTINUOUS_STEPS = 4  # any number is exact; with a few, the conditioning reduces the variance
_LEAST_SURVIVAL = 1e-4  # a step that is less likely to survive takes too long to wait for
CONDITIONED_PRICE = 4.5  # a step takes the normal distribution function twice, and its inverse
BIAS = "None with exact transitions; with Euler steps, that of Euler with the bridge test."
SERVES = frozenset(
    {Need.VARIABLES, Need.DATES, Need.TIME_DEPENDENT_MODEL, Need.KNOCK_IN, Need.HIT_PAYMENT}
)
REASONS = {
    Need.MOVING_BARRIER: "It knows a step's chance of survival only between still barriers.",
    Need.EXTREMES: "It moves from date to date and never sees the path's maximum or minimum.",
    Need.SIDE: "It weighs the chance of any hit, and does not follow which barrier came first.",
}


def chain_of(problem: Problem, options: Options) -> Chain:
    """The problem's Markov chain: with exact transitions where they are known, else Euler's."""
    model, continuous = problem.model, problem.has_barrier and not problem.date_times
    if isinstance(model, Libor):
        if options.steps not in (None, resets := model.periods(problem.horizon)):
            raise NotApplicable(f"The LIBOR model steps from reset to reset: set steps = {resets}.")
        return ForwardRates(problem, model)
    if problem.is_system:
        return SystemEuler(Grid.of(problem, options.steps, options.control))
    steps = count_steps(problem, options.steps or (_CONTINUOUS_STEPS if continuous else 1))
    schedule = MonitoringSchedule.of(problem, steps)
    if isinstance(model, TwoAsset):
        return TwoAssets(schedule, model)
    # Between steps only a Brownian bridge has a known crossing probability.
    if not isinstance(model, Custom) and not (continuous and problem.unit.constant is None):
        law = problem.diffusion.transition(problem.unit, float(schedule.lengths.min()))
        if isinstance(law, GaussianStep):
            return ExactGaussian(schedule)
        if isinstance(law, RadialStep):
            chain = ExactRadial(schedule)
            chain.has_formula = law.centre(chain.start(1)[0]) < 1e7 or not problem.has_barrier
            return chain
    return Euler(Grid.of(problem, options.steps, options.control))


class OneStep(Plan):
    """The plan of "standard" and of the survival methods, which differ only in their step rule."""

    independent = True
    price = 3.0  # each step gathers its live paths anew

    def __init__(self, problem: Problem, options: Options, rule: moves.StepRule) -> None:
        self.problem, self.options, self.rule = problem, options, rule
        self.chain = chain = chain_of(problem, options)
        self.steps, dates = chain.steps, len(problem.date_times or ())
        retries = rule in (moves.binomial, moves.negative_binomial)
        if retries and 0 < dates < chain.steps and not chain.random_discount:
            self.chain = chain = DateToDate(chain)
        conditions = rule is moves.conditional and not chain.can_condition
        if (conditions or rule is moves.partial) and not chain.has_formula:
            raise NotApplicable("The chance of surviving a step has no usable formula here.")
        if rule is moves.negative_binomial and options.trials < 2:
            raise ProblemError("trials must be at least 2 for survival-negbinomial.")
        discounts_after_hit = settlement.pays_late_for_a_hit(problem) and chain.random_discount
        self.follows_hits = (
            options.control or settlement.needs_path_after_hit(problem) or discounts_after_hit
        )
        self.unbiased = chain.exact
        bias = "" if chain.exact else ", so the result has their bias"
        note = f"Transitions are {chain.transitions}{bias}."
        self.notes = (note, *raised_steps(options.steps, self.steps))
        single = (
            chain.steps == 1 and chain.has_formula and isinstance(problem.payoff, Survival | Touch)
        )
        self.times_hits = chain.continuous and chain.exact and settlement.needs_hit_time(problem)
        self.noiseless = single and rule is moves.conditional and not self.times_hits
        self.certain = self.noiseless and chain.exact
        tries = 1 if rule in (moves.standard, moves.conditional) else options.trials
        self.cost = float(self.steps * tries * chain.start(1).size)
        self.conditioning = chain.conditioning_cost * (rule in (moves.conditional, moves.partial))
        self.cost += self.conditioning
        if rule is moves.conditional:
            self.price = CONDITIONED_PRICE
        if rule is moves.negative_binomial:
            self._pilot()

    @property
    def batch(self) -> int:
        """Conditioning makes many small calls a step, which a small batch would not repay."""
        return min(super().batch * (4 if self.conditioning else 1), self.largest_batch)

    def _pilot(self) -> None:
        """Estimate the negative binomial rule's cost, and refuse if its wait might never end."""
        rng, chain, steps = pilot_generator(3), self.chain, min(self.chain.steps, 128)
        if self.problem.hit_at_start:
            return
        size = 512 if steps <= 16 else 64
        state, work = chain.start(size), 0
        checks_formula = chain.has_formula and not chain.continuous
        for step in range(1, steps + 1):
            if checks_formula and chain.survival_probability(state, step).min() < _LEAST_SURVIVAL:
                raise NotApplicable(moves.ENDLESS)
            move = self.rule(chain, state, step, self.options.trials, False, rng)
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

    @np.errstate(all="ignore")  # an unstable Euler chain shows in the values
    def sample(
        self,
        rng: np.random.Generator,
        size: int,
        history: list[tuple[Array, Array]] | None = None,
        rule: moves.StepRule | None = None,
    ) -> Sample:
        """Simulate a batch of paths, by the plan's own step rule unless `rule` is given.

        `history`, if given, receives every path's position and weight after each step.
        """
        problem, chain, rule = self.problem, self.chain, rule or self.rule
        pays_at_hit = settlement.pays_at_hit(problem)
        state, weight = chain.start(size), np.full(size, float(not problem.hit_at_start))
        hit_state, hit_weight, hit_discount, work = state.copy(), 1 - weight, np.zeros(size), 0
        for step in range(1, chain.steps + 1):
            if self.follows_hits and (index := np.flatnonzero(hit_weight)).size:
                hit_state[..., index] = chain.step(hit_state[..., index], step, rng)[0]
                work += index.size
            index = np.arange(size) if self.options.common else np.flatnonzero(weight)
            if index.size:
                now, before = state.take(index, axis=-1), weight.take(index)
                move = rule(chain, now, step, self.options.trials, self.follows_hits, rng)
                state[..., index], weight[index] = move.survivor, before * move.weight
                work += move.work
                if pays_at_hit:
                    hit_discount[index] += before * (1 - move.weight) * chain.discount(now, step)
                if self.follows_hits:
                    share = before * np.asarray(move.hit_weight)
                    hit_weight[index] += share
                    chosen = rng.random(index.size) * hit_weight[index] < share
                    hit_state[..., index[chosen]] = np.asarray(move.hit_state)[..., chosen]
            checkpoint(index.size * self.cost / chain.steps)
            if history is not None:
                history.append((chain.position(state, step).copy(), weight.copy()))
        for values in (state[..., weight > 0], hit_state):
            require_stable(values, chain.steps)
        if self.times_hits:
            assert isinstance(chain, GaussianChain)
            early = _survival_at_random_time(chain, size, rng)
            hit_discount = settlement.discount_from_probe(problem, weight, early)
        outcomes = settlement.PathOutcomes(
            weight,
            partial(chain.pay, state=state),
            hit_weight if self.follows_hits else None,
            partial(chain.pay, state=hit_state),
            hit_discount if pays_at_hit else None,
            discounts=(chain.final_discount(state), chain.final_discount(hit_state)),
        )
        free = None
        if self.options.control:
            free = chain.pay(weight, state) + chain.pay(hit_weight, hit_state)
        counts = settlement.outcome_counts(weight)
        if self.rule is moves.conditional:
            counts = {"hits": _effective_hits(hit_weight if self.follows_hits else 1 - weight)}
        return Sample(
            settlement.settle(problem, outcomes), round(work * chain.substeps), counts, free
        )


def _effective_hits(hits: Array) -> float:
    """Kish's effective sample size of the paths' hit probabilities, (Σw)² / Σw².

    It stands in for the number of hits, since conditioning gives every path some probability of
    one.
    """
    shares = hits / max(hits.max(), 1e-300)
    return float(shares.sum() ** 2 / max(shares @ shares, 1))


def _survival_at_random_time(chain: GaussianChain, size: int, rng: np.random.Generator) -> Array:
    """An unbiased estimate of P(τ > s) at a random time s, from one exact step of that length.

    `settlement` turns it into the discount factor of a payment made at the hitting time τ.
    """
    here, mean, spread = chain.step_moments(chain.start(size), 1)
    steps = settlement.probe_times(chain.problem, rng.random(size)) / chain.dt(1)
    end = here + (mean - here) * steps + spread * np.sqrt(steps) * rng.standard_normal(size)
    return survival(here, end, spread * spread * steps, *chain.levels(1))


def _method(
    name: str, title: str, rule: moves.StepRule, idea: str, formula: str, cost: str, section: str
) -> Method:
    """The registry's entry for one step rule, from that section of the paper."""
    own = ("common",) if rule in (moves.standard, moves.conditional) else ("trials",)
    paper = f"Glasserman and Staum (2001), section {section}"
    plan = partial(OneStep, rule=rule)
    options = ("steps", *own, "control")
    method = Method(
        name,
        title,
        plan,
        options,
        None,
        idea,
        formula,
        BIAS,
        cost,
        paper,
        SERVES | {Need.SYSTEM},
        REASONS,
    )
    return replace(method, contends=rule not in (moves.partial, moves.negative_binomial))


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
METHODS = (STANDARD, SURVIVAL, SURVIVAL_PARTIAL, SURVIVAL_BINOMIAL, SURVIVAL_NEGBINOMIAL)

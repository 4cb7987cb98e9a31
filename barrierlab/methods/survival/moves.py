"""The five ways to take a step (Glasserman and Staum, 2001, sections 2.1 to 2.3).

With p the probability of surviving the step, each returns a surviving successor and a weight of
mean p. If `with_hit` is set, it also returns a successor that hit, with a weight of mean 1 − p.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.survival.chain import Chain
from barrierlab.work import checkpoint

_LONGEST_WAIT = 4_000_000  # extra transitions in a step, for the few paths that wait longest
MOST_WAIT = 500  # transitions for each survivor, on average over the paths
_BLOCK = 2**16  # transitions drawn in one call, which bounds the memory
ENDLESS = "Some paths can hardly survive their next step, so waiting for survivors might never end."


@dataclass(frozen=True)
class SurvivalStep:
    """The successors and weights from one step. `work` counts the transitions simulated."""

    survivor: Array
    weight: Array
    work: int
    hit_state: Array | None = None
    hit_weight: Array | None = None


StepRule = Callable[[Chain, Array, int, int, bool, np.random.Generator], SurvivalStep]


def standard(
    chain: Chain, state: Array, step: int, trials: int, with_hit: bool, rng: np.random.Generator
) -> SurvivalStep:
    """One unconditional transition. The weight is the indicator of survival."""
    successor, alive = chain.step(state, step, rng)
    return SurvivalStep(successor, alive.astype(float), alive.size, successor, 1.0 - alive)


def conditional(
    chain: Chain, state: Array, step: int, trials: int, with_hit: bool, rng: np.random.Generator
) -> SurvivalStep:
    """One transition conditional on survival. The weight is p."""
    survivor, weight = chain.draw_alive(state, step, rng)
    if with_hit:
        return SurvivalStep(survivor, weight, 2 * weight.size, *chain.draw_hit(state, step, rng))
    return SurvivalStep(survivor, weight, weight.size)


def partial(
    chain: Chain, state: Array, step: int, trials: int, with_hit: bool, rng: np.random.Generator
) -> SurvivalStep:
    """The first survivor of up to n = `trials`, with weight p / (1 − (1 − p)ⁿ); else weight 0."""
    survivor, pending, work = state.copy(), np.arange(state.shape[-1]), 0
    for _ in range(trials):
        survivor[..., pending], alive = chain.step(state[..., pending], step, rng)
        work, pending = work + pending.size, pending[~alive]
        checkpoint()
        if not pending.size:
            break
    p = np.clip(chain.survival_probability(state, step), 1e-300, 1 - 1e-16)
    weight = p / -np.expm1(trials * np.log1p(-p))
    weight[pending] = 0.0
    if with_hit:
        return SurvivalStep(survivor, weight, work + weight.size, *chain.draw_hit(state, step, rng))
    return SurvivalStep(survivor, weight, work)


def binomial(
    chain: Chain, state: Array, step: int, trials: int, with_hit: bool, rng: np.random.Generator
) -> SurvivalStep:
    """One of the N survivors of n = `trials` transitions. The weight is N / n."""
    trials = trials if chain.monitored(step) else 1
    survivor, hit_state, count = state, state, np.zeros(state.shape[-1])
    for _ in range(trials):
        successor, alive = chain.step(state, step, rng)
        survivor, count = np.where(alive, successor, survivor), count + alive
        hit_state = np.where(alive, hit_state, successor) if with_hit else hit_state
        checkpoint()
    weight = count / trials
    return SurvivalStep(survivor, weight, trials * count.size, hit_state, 1 - weight)


def negative_binomial(
    chain: Chain, state: Array, step: int, trials: int, with_hit: bool, rng: np.random.Generator
) -> SurvivalStep:
    """Draw until r = `trials` survive. After Y draws the weight is (r − 1) / (Y − 1)."""
    if not chain.monitored(step):
        return standard(chain, state, step, trials, with_hit, rng)
    size = state.shape[-1]
    survivor, hit_state = state.copy(), state.copy()
    pending, found, wait, block = np.arange(size), np.zeros(size), np.zeros(size), 1
    while pending.size:
        tried, alive = chain.step(np.repeat(state[..., pending], block, axis=-1), step, rng)
        alive = alive.reshape(-1, block)
        totals = found[pending, None] + np.cumsum(alive, axis=1)
        wait[pending] += np.minimum((totals < trials).sum(axis=1) + 1, block)
        found[pending], rows = totals[:, -1], np.arange(pending.size)
        for kept, chosen in ((survivor, alive), (hit_state, ~alive))[: 1 + with_hit]:
            some = chosen.any(axis=1)
            kept[..., pending[some]] = tried[..., (rows * block + chosen.argmax(axis=1))[some]]
        pending = pending[found[pending] < trials]
        checkpoint()
        if wait.sum() > _LONGEST_WAIT / chain.substeps + MOST_WAIT * trials * size:
            raise NotApplicable(ENDLESS)
        # The few that wait long take their tries in blocks, so that the loop stays short.
        block = max(min(2 * block, _BLOCK // max(pending.size, 1)), 1)
    weight = (trials - 1) / (wait - 1)
    return SurvivalStep(survivor, weight, int(wait.sum()), hit_state, 1 - weight)

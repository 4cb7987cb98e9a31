"""The five ways to take a step (Glasserman and Staum, sections 2.1 to 2.3).

Each returns a surviving successor with a weight whose mean is the chance of surviving, and, if
`knocked` asks for it, a successor that hit with a weight whose mean is the chance of hitting.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.survival.chain import Chain
from barrierlab.work import checkpoint

_LONGEST_WAIT = 4_000_000  # for a straggler
MOST_WAIT = 500  # for a survivor, on average
_BLOCK = 2**16
ENDLESS = (
    "Some paths can hardly survive their next step, so waiting for survivors might never end. "
    "Use survival-binomial or survival."
)


@dataclass(frozen=True)
class SurvivalStep:
    survivor: Array
    weight: Array
    work: int
    hitter: Array | None = None
    hit_weight: Array | None = None


Mover = Callable[[Chain, Array, int, int, bool, np.random.Generator], SurvivalStep]


def standard(
    chain: Chain, state: Array, step: int, trials: int, knocked: bool, rng: np.random.Generator
) -> SurvivalStep:
    successor, alive = chain.step(state, step, rng)
    return SurvivalStep(successor, alive.astype(float), alive.size, successor, 1.0 - alive)


def conditional(
    chain: Chain, state: Array, step: int, trials: int, knocked: bool, rng: np.random.Generator
) -> SurvivalStep:
    survivor, weight = chain.surviving(state, step, rng)
    if knocked:
        return SurvivalStep(survivor, weight, 2 * weight.size, *chain.hitting(state, step, rng))
    return SurvivalStep(survivor, weight, weight.size)


def partial(
    chain: Chain, state: Array, step: int, trials: int, knocked: bool, rng: np.random.Generator
) -> SurvivalStep:
    """Keep the first survivor of at most `trials`; its weight allows for the tries."""
    survivor, open_, work = state.copy(), np.arange(state.shape[-1]), 0
    for _ in range(trials):
        survivor[..., open_], alive = chain.step(state[..., open_], step, rng)
        work, open_ = work + open_.size, open_[~alive]
        checkpoint()
        if not open_.size:
            break
    chance = np.clip(chain.chance(state, step), 1e-300, 1 - 1e-16)
    weight = chance / -np.expm1(trials * np.log1p(-chance))
    weight[open_] = 0.0
    if knocked:
        return SurvivalStep(survivor, weight, work + weight.size, *chain.hitting(state, step, rng))
    return SurvivalStep(survivor, weight, work)


def binomial(
    chain: Chain, state: Array, step: int, trials: int, knocked: bool, rng: np.random.Generator
) -> SurvivalStep:
    """The share of `trials` successors that survive estimates the chance."""
    trials = trials if chain.watched(step) else 1
    survivor, hitter, count = state, state, np.zeros(state.shape[-1])
    for _ in range(trials):
        successor, alive = chain.step(state, step, rng)
        survivor, count = np.where(alive, successor, survivor), count + alive
        hitter = np.where(alive, hitter, successor) if knocked else hitter
        checkpoint()
    return SurvivalStep(survivor, count / trials, trials * count.size, hitter, 1 - count / trials)


def negative_binomial(
    chain: Chain, state: Array, step: int, trials: int, knocked: bool, rng: np.random.Generator
) -> SurvivalStep:
    """Wait for `trials` survivors; (trials - 1) / (wait - 1) estimates the chance without bias."""
    if not chain.watched(step):
        return standard(chain, state, step, trials, knocked, rng)
    size = state.shape[-1]
    survivor, hitter = state.copy(), state.copy()
    open_, found, wait, block = np.arange(size), np.zeros(size), np.zeros(size), 1
    while open_.size:
        tried, alive = chain.step(np.repeat(state[..., open_], block, axis=-1), step, rng)
        alive = alive.reshape(-1, block)
        totals = found[open_, None] + np.cumsum(alive, axis=1)
        wait[open_] += np.minimum((totals < trials).sum(axis=1) + 1, block)
        found[open_], rows = totals[:, -1], np.arange(open_.size)
        for kept, chosen in ((survivor, alive), (hitter, ~alive))[: 1 + knocked]:
            some = chosen.any(axis=1)
            kept[..., open_[some]] = tried[..., (rows * block + chosen.argmax(axis=1))[some]]
        open_ = open_[found[open_] < trials]
        checkpoint()
        if wait.sum() > _LONGEST_WAIT / chain.substeps + MOST_WAIT * trials * size:
            raise NotApplicable(ENDLESS)
        # The few that wait long take their tries in blocks, so that the loop stays short.
        block = max(min(2 * block, _BLOCK // max(open_.size, 1)), 1)
    weight = (trials - 1) / (wait - 1)
    return SurvivalStep(survivor, weight, int(wait.sum()), hitter, 1 - weight)

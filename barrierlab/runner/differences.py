"""A finite difference taken path by path, with common random numbers.

A path's value is Σ w_k V(θ + k h), where every V is simulated on the same noise, θ is the number
that is varied and h the bump.
"""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Plan
from barrierlab.methods.tally import Sample
from barrierlab.perturbation.variation import Variation
from barrierlab.problem import Problem
from barrierlab.stepping.schedule import MonitoringSchedule

# Multiples of the bump, and their weights. Every formula has an error of order bump².
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}
_STREAM = 2**64  # numbers between the starts of two calls' streams
_JUMP = 0.1  # of a typical payment: a path whose value changes by more has jumped


@dataclass(frozen=True)
class Stencil:
    """The problems and weights of one finite difference.

    `side` is 0 for a central difference, 1 for a forward one and −1 for a backward one.
    """

    bump: float
    side: int
    problems: tuple[Problem, ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, varied: Variation, order: int, bump: float, side: int) -> "Stencil | None":
        """None if one of its problems would be invalid, or lie past a kink of the value."""
        step = (side or 1) * bump
        table = (_ONE_SIDED if side else _CENTRAL)[order]
        moved = (varied.at(k * step) for k in table)
        if len(problems := tuple(filter(None, moved))) < len(table):
            return None
        return cls(bump, side, problems, tuple(weight / step**order for weight in table.values()))

    def keeps_grid(self, steps: int | None) -> bool:
        """Whether its problems all share so many time steps alike between their dates."""
        return (
            not steps
            or len({MonitoringSchedule.of(one, steps).counts for one in self.problems}) == 1
        )


class _SynchronisedGenerator:
    """A generator that starts every call on a stream of its own.

    Two runs then draw the same numbers in each call, even if an earlier call differed in size.
    """

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64DXSM(seed)
        self._rng, self._start, self._calls = np.random.Generator(self._bits), self._bits.state, 0

    def _draw(self, name: str, size: Any) -> Any:
        """Call the generator's method `name` at the start of the next stream."""
        self._calls += 1
        self._bits.state = self._start
        self._bits.advance(self._calls * _STREAM)
        return getattr(self._rng, name)(size)

    def __getattr__(self, name: str) -> Any:
        if name in ("random", "standard_normal", "standard_exponential"):
            return partial(self._draw, name)
        if name.startswith("_"):
            raise AttributeError(name)
        raise NotApplicable(
            "On this model it draws its steps by rejection, so two problems cannot share their "
            "noise."
        )


@dataclass(frozen=True)
class Differences:
    """A sampler whose value for a path is the weighted sum of its values under each plan."""

    plans: tuple[Plan, ...]
    weights: tuple[float, ...]
    payment: float  # a typical one

    def __call__(self, rng: np.random.Generator, size: int) -> Sample:
        noise = cast(np.random.Generator, _SynchronisedGenerator(int(rng.integers(2**63))))
        samples = [plan.sample(copy.deepcopy(noise), size) for plan in self.plans]
        values = np.array([sample.values for sample in samples])
        changes = values - values[0]  # so that a path that does not change gives exactly zero
        counts = {
            "jumps": np.ptp(values, axis=0) > _JUMP * self.payment,
            "paid": values.any(axis=0),
            "value_size": float(np.abs(values[0]).sum()),
        }
        weighted = (np.array(self.weights)[:, None] * changes).sum(axis=0)
        return Sample(weighted, sum(sample.work for sample in samples), counts)

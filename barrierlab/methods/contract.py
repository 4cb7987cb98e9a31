"""What a method is: a name, a lesson, and a function from a problem to a plan.

A plan is picklable and draws a batch from any generator. It knows nothing of threads or seeds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem

Sampler = Callable[[np.random.Generator, int], Sample]


class Execute(Protocol):
    """Runs a sampler for so many paths in batches. Each call gets fresh random streams."""

    def __call__(self, sampler: Sampler, paths: int, batch: int) -> Tally: ...


@dataclass(frozen=True)
class Result:
    value: float
    std_error: float
    freedom: float  # degrees of freedom of the standard error
    tally: Tally
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Plan(ABC):
    """One method, set up for one problem."""

    unbiased = True
    certain = False  # whether values that are all equal are the exact answer
    independent = False  # whether any part of a batch is itself a fair run
    cost = 1.0  # expected work a path
    notes: tuple[str, ...] = ()
    largest_batch = 2**15  # a few arrays of this length fit in a core's cache

    @property
    def batch(self) -> int:
        """Smaller for costly paths, so that a run can always be stopped within a moment."""
        return int(
            min(self.largest_batch, 2 ** max(8, math.floor(math.log2(2**23 / max(self.cost, 1)))))
        )

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Sample: ...

    def describe(self, tally: Tally) -> dict[str, Any]:
        """The method's own diagnostics."""
        return {}

    def carriers(self, tally: Tally) -> float:
        """How many paths the standard error effectively rests on."""
        return tally.paths.carriers

    def run(self, paths: int, execute: Execute) -> Result:
        return self.summarise(execute(self.sample, paths, self.batch))

    def summarise(self, tally: Tally) -> Result:
        moments = tally.paths
        # A variance that rests on few paths is itself uncertain (Satterthwaite).
        freedom = min(moments.count - 1, max(2 * self.carriers(tally), 2))
        error = math.sqrt(moments.variance / moments.count)
        return Result(moments.mean, error, freedom, tally, self.describe(tally), self.notes)


@dataclass(frozen=True)
class Method:
    """`order` is the weak order of its bias on a watched barrier; None if it can be unbiased."""

    name: str
    title: str
    plan: Callable[[Problem, Options], Plan]
    options: tuple[str, ...]
    order: float | None
    idea: str
    formula: str
    bias: str
    cost: str
    paper: str


def pilot_generator(stream: int = 0) -> np.random.Generator:
    """Random numbers for tuning: fixed, and apart from those of every seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(0, spawn_key=(stream,))))

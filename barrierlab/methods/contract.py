"""What a method is: a name, a lesson, and a function from a problem to a plan.

A plan is picklable and draws a batch from any generator. It knows nothing of threads or seeds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from barrierlab.arrays import Array
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem

Sampler = Callable[[np.random.Generator, int], Sample]
_BATCH_WORK = 2**23  # a tenth of a second of Euler steps
_SMALLEST_BATCH = 2**8  # with fewer paths NumPy's overhead is all of the time


def batch_within(work: float, cost: float) -> int:
    """The largest power of two of paths that stays within this work."""
    return max(_SMALLEST_BATCH, 1 << max(math.floor(math.log2(work / max(cost, 1))), 0))


class Execute(Protocol):
    """Runs a sampler for so many paths in batches. Each call gets fresh random streams."""

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally: ...

    def expect(self, work: float) -> None:
        """A plan that makes several calls says how much work is still to come."""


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
    noiseless = False  # whether they are the scheme's own mean, which may be biased
    uses_solver = False  # whether part of the answer is the solver's number, and not simulated
    independent = False  # whether any part of a batch is itself a fair run
    cost = 1.0  # expected work a path
    price = 1.0  # of a unit of that work, in the time of plain Euler steps; measured roughly
    notes: tuple[str, ...] = ()
    largest_batch = 2**15  # a few arrays of this length fit in a core's cache

    @property
    def effort(self) -> float:
        """What a path takes, in plain Euler steps: comparable between methods, with no clock."""
        return self.cost * self.price

    @property
    def batch(self) -> int:
        """Smaller for costly paths, so that workers share a run and users take turns."""
        return min(self.largest_batch, batch_within(_BATCH_WORK, self.cost))

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Sample: ...

    def describe(self, tally: Tally) -> dict[str, Any]:
        """The method's own diagnostics."""
        return {}

    def effective_size(self, tally: Tally) -> float:
        """How many paths the standard error effectively rests on."""
        return tally.paths.effective_size

    def spread(self, tally: Tally) -> float:
        """How much the paths' values differ."""
        return math.sqrt(tally.paths.variance)

    def require_affordable(self, paths: int) -> None:  # noqa: B027  (most plans are)
        """Refuse a run that would take far longer than its number of paths suggests."""

    def run(self, paths: int, execute: Execute) -> Result:
        self.require_affordable(paths)
        return self.summarise(execute(self.sample, paths, self.batch, self.cost))

    def summarise(self, tally: Tally) -> Result:
        moments = tally.paths
        # A variance that rests on few paths is itself uncertain (Satterthwaite).
        freedom = min(moments.count - 1, max(2 * self.effective_size(tally), 2))
        error = math.sqrt(moments.variance / moments.count)
        return Result(moments.mean, error, freedom, tally, self.describe(tally), self.notes)


class UnweightedPlan(Plan):
    """A plan whose paths are unweighted, so that each is a draw."""

    def for_draws(self, quantity: str, size: int) -> Self:
        """Itself, or a variant that can draw this quantity."""
        return self

    @abstractmethod
    def draw(self, quantity: str, rng: np.random.Generator, size: int) -> Array:
        """Each path's "terminal", "maximum" or "minimum"; for "exit", rows of time and on top."""


@dataclass(frozen=True)
class Method:
    """`order` is the weak order of its bias on a watched barrier; None if it can be unbiased.

    It is refused for any need that it does not list in `serves`; `reasons` may say why.
    """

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
    serves: frozenset[Need] = frozenset()
    reasons: Mapping[Need, str] = field(default_factory=dict, hash=False)
    draws: bool = False  # whether its plans are `UnweightedPlan`
    contends: bool = True  # for "auto": false if a sibling does the same with less variance


def pilot_generator(stream: int = 0) -> np.random.Generator:
    """Random numbers for tuning: fixed, and apart from those of every seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(0, spawn_key=(stream,))))

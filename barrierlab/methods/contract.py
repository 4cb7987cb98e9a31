"""The interface that every Monte Carlo method implements.

A `Method` is a registry entry: a name, the text that teaches it, and a function from a problem to a
`Plan`. A `Plan` is that method set up for one problem, with its pilot runs done. It is picklable
and draws a batch of paths from any generator that it is given; seeds, threads and progress belong
to `barrierlab.runner`.

*Work* is counted in each method's own elementary operations, such as time steps or evaluations of
phi. *Effort* is work converted to plain Euler steps, so that methods can be compared without a
clock.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.stepping.scheme import Scheme

Sampler = Callable[[np.random.Generator, int], Sample]
Drawn = str | tuple[float, ...]  # the name of a quantity, or the times at which a path is wanted
_BATCH_WORK = 2**23  # a tenth of a second of Euler steps
COSTLY_PATH = 1000  # steps or points: a run of even a few such paths takes seconds
_SMALLEST_BATCH = 2**8  # with fewer paths NumPy's overhead is all of the time


def batch_within(work: float, cost: float) -> int:
    """The largest power-of-two batch whose paths, at `cost` each, take at most `work`."""
    return max(_SMALLEST_BATCH, 1 << max(math.floor(math.log2(work / max(cost, 1))), 0))


class Execute(Protocol):
    """The runner as a plan sees it: draws `paths` paths in batches and merges their tallies.

    Each call gets fresh random streams. `cost` is the expected work per path.
    """

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally: ...

    def expect(self, work: float) -> None:
        """Announce the work still to come, so that progress is right across several calls."""


@dataclass(frozen=True)
class Result:
    """A plan's estimate, before the runner adds timings and its own warnings."""

    value: float
    std_error: float
    freedom: float  # degrees of freedom of the standard error
    tally: Tally
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    bias: float = 0.0  # an estimate of its size, if the interval is to allow for it


class Plan(ABC):
    """One method, set up for one problem.

    A subclass implements `sample` and overrides the class attributes that differ. Its constructor
    raises `NotApplicable` for a problem that it cannot serve.
    """

    unbiased = True
    certain = False  # whether a sample with zero variance is the exact answer
    noiseless = False  # whether such a sample is the scheme's own mean, which may be biased
    bounds_bias = False  # whether it refines as paths are added, and its interval allows for bias
    uses_solver = False  # whether part of the answer is the solver's number, and not simulated
    independent = False  # whether a batch's paths are i.i.d., so that it can be cut into runs
    cost = 1.0  # expected work per path
    price = 1.0  # the time of a unit of that work, in plain Euler steps; measured roughly
    notes: tuple[str, ...] = ()
    largest_batch = 2**15  # a few arrays of this length fit in a core's cache

    @property
    def effort(self) -> float:
        """The expected time per path, in plain Euler steps."""
        return self.cost * self.price

    @property
    def batch(self) -> int:
        """Paths per batch: fewer if they are costly, so that a run can be shared or paused."""
        return min(self.largest_batch, batch_within(_BATCH_WORK, self.cost))

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        """Simulate a batch of paths, with every random number from `rng`."""

    def describe(self, tally: Tally) -> dict[str, Any]:
        """The method's own diagnostics."""
        return {}

    def effective_size(self, tally: Tally) -> float:
        """The effective sample size of the variance estimate."""
        return tally.paths.effective_size

    def spread(self, tally: Tally) -> float:
        """The standard deviation of one path's value."""
        return math.sqrt(tally.paths.variance)

    def require_affordable(self, paths: int) -> None:  # noqa: B027  (most plans are)
        """Refuse a run that would take far longer than its number of paths suggests."""

    def run(self, paths: int, execute: Execute) -> Result:
        """Estimate the value from `paths` paths."""
        self.require_affordable(paths)
        return self.summarise(execute(self.sample, paths, self.batch, self.cost))

    def summarise(self, tally: Tally) -> Result:
        """The sample mean, its standard error and the degrees of freedom for Student's t."""
        moments = tally.paths
        # Satterthwaite's approximation: a heavy-tailed sample has fewer degrees of freedom.
        freedom = min(moments.count - 1, max(2 * self.effective_size(tally), 2))
        error = math.sqrt(moments.variance / moments.count)
        return Result(moments.mean, error, freedom, tally, self.describe(tally), self.notes)


class UnweightedPlan(Plan):
    """A plan whose paths carry no weights, so that each is a draw from the simulated law."""

    def for_draws(self, quantity: str, size: int) -> Self:
        """Return this plan, or a variant of it that can draw `size` values of `quantity`."""
        return self

    @abstractmethod
    def draw(self, quantity: str, rng: np.random.Generator, size: int) -> Array:
        """Draw the "terminal" value, "maximum" or "minimum" of `size` paths.

        For "exit" the shape is (2, size): the exit times, and whether each was at the upper
        barrier.
        """

    def draw_paths(self, times: tuple[float, ...], rng: np.random.Generator, size: int) -> Array:
        """Draw x at these sorted times, with a row for each. It is NaN from the first hit on."""
        raise NotApplicable("It does not give a path's values at chosen times.")

    def drawing(self, quantity: Drawn, size: int) -> Callable[[np.random.Generator, int], Array]:
        """The function that draws a batch: of `draw` for a name, or of `draw_paths` for times."""
        if isinstance(quantity, str):
            return partial(self.for_draws(quantity, size).draw, quantity)
        return partial(self.for_draws("path", size).draw_paths, quantity)


@dataclass(frozen=True)
class Method:
    """A method's entry in the registry.

    `options` names the fields of `Options` that it takes. `order` is the weak order of its bias
    under continuous monitoring, or None if it can be unbiased. `idea`, `formula`, `bias`, `cost`
    and `paper` are the text of the Methods page. It is refused for any `Need` that is not in
    `serves`, and `reasons` may give the sentence for that refusal.
    """

    name: str
    title: str
    plan: Callable[[Problem, Options], Plan]
    options: tuple[str, ...]
    order: float | None
    idea: str = ""
    formula: str = ""
    bias: str = ""
    cost: str = ""
    paper: str = ""
    serves: frozenset[Need] = frozenset()
    reasons: Mapping[Need, str] = field(default_factory=dict, hash=False)
    draws: bool = False  # whether its plans are `UnweightedPlan`
    contends: bool = True  # whether "auto" tries it: not if a variant has less variance
    scheme: Scheme | None = None  # if it is one
    is_own: bool = False  # whether it is a user's, of which nothing is assumed

    def __str__(self) -> str:
        return self.name


def pilot_generator(stream: int = 0) -> np.random.Generator:
    """A generator for pilot runs: always the same, and independent of every user's seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(0, spawn_key=(stream,))))

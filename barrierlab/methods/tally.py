"""Mergeable summary statistics of a batch, so that memory does not grow with the paths.

A plan returns a `Sample`, the runner reduces it to a `Tally`, and tallies are added together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable


@dataclass(frozen=True)
class Sample:
    """One batch of paths: a value for each, whose mean is the estimate, and the work done.

    `counts` are diagnostics that are summed across batches; each is a number, or an array with a
    flag per path. `free` holds each path's barrier-free payoff, if a control variate was asked for.
    The values consist of `replicates` independent runs of equal length, such as Sobol scrambles.
    """

    values: Array
    work: int
    counts: Mapping[str, Real] = field(default_factory=dict)
    free: Array | None = None
    replicates: int = 1

    def part(self, paths: slice) -> "Sample":
        """A slice of the paths. Totals that are known only for the batch are shared pro rata."""
        values = self.values[paths]
        share = values.size / self.values.size
        counts = {key: n[paths] if np.ndim(n) else n * share for key, n in self.counts.items()}
        return Sample(values, round(self.work * share), counts)


@dataclass(frozen=True)
class Moments:
    """Count, mean, and the sums of the centred second to fourth powers."""

    count: int = 0
    mean: float = 0.0
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """The moments of one sample."""
        # Measuring from one of the values makes the spread of equal values exactly zero.
        gaps = values - values[0]
        shift = gaps.mean()
        gaps -= shift
        squares = gaps * gaps
        sums = (float(part.sum()) for part in (squares, squares * gaps, squares * squares))
        return cls(values.size, float(values[0] + shift), *sums)

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of the pooled sample, by the pairwise update formulas of Pébay (2008)."""
        if not self.count:
            return other
        n, m, count = self.count, other.count, self.count + other.count
        step = (other.mean - self.mean) / count
        cross = n * m * count * step * step
        third = cross * step * (n - m) + 3 * step * (n * other.second - m * self.second)
        fourth = (
            cross * step * step * (n * n - n * m + m * m)
            + 6 * step * step * (n * n * other.second + m * m * self.second)
            + 4 * step * (n * other.third - m * self.third)
        )
        return Moments(
            count,
            self.mean + m * step,
            self.second + other.second + cross,
            self.third + other.third + third,
            self.fourth + other.fourth + fourth,
        )

    @property
    def variance(self) -> float:
        """The sample variance."""
        return self.second / max(self.count - 1, 1)

    @property
    def effective_size(self) -> float:
        """The effective sample size of the variance estimate: the count over the kurtosis."""
        return self.second**2 / self.fourth if self.fourth > 0 else 0.0


@dataclass(frozen=True)
class Tally:
    """The moments of the paths' values and of the replicates' means, with summed counters."""

    paths: Moments = Moments()
    replicates: Moments = Moments()
    work: int = 0
    counts: Mapping[str, float] = field(default_factory=dict)
    cpu_seconds: float = 0.0

    @classmethod
    def of(cls, sample: Sample) -> "Tally":
        """Summarise a sample, or refuse one so large that its fourth moment would overflow."""
        sizes = np.abs(sample.values)
        if not sizes.max() < 1e70:
            raise NotApplicable(
                "The simulated values overflow: give a stepping method more steps, and check that "
                "the drift and volatility are per unit of the horizon's time."
            )
        moments = Moments.of(sample.values)
        counts = {
            "paying": int(np.count_nonzero(sizes)),
            "size": float(sizes.sum()),
            **{
                key: int(np.count_nonzero(n)) if np.ndim(n) else n
                for key, n in sample.counts.items()
            },
        }
        means = sample.values.reshape(sample.replicates, -1).mean(axis=1)
        return cls(moments, Moments.of(means), sample.work, counts)

    def __add__(self, other: "Tally") -> "Tally":
        keys = {**self.counts, **other.counts}
        counts = {key: self.counts.get(key, 0) + other.counts.get(key, 0) for key in keys}
        work, seconds = self.work + other.work, self.cpu_seconds + other.cpu_seconds
        return Tally(
            self.paths + other.paths, self.replicates + other.replicates, work, counts, seconds
        )

    @property
    def effective_paths(self) -> float:
        """Kish's effective sample size of the values, taken as weights."""
        squares = self.paths.second + self.paths.count * self.paths.mean**2
        return self.counts["size"] ** 2 / squares if squares else 0.0

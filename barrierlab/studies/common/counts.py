"""An empirical distribution that is counted batch by batch, in memory that does not grow."""

from dataclasses import dataclass, field

import numpy as np

from barrierlab.arrays import Array
from barrierlab.methods.tally import Moments


@dataclass
class Counts:
    """How many draws were at most each of the sorted `levels`, and the draws' moments."""

    levels: Array
    moments: Moments = field(default_factory=Moments)
    at_most: Array = field(init=False)

    def __post_init__(self) -> None:
        self.at_most = np.zeros(self.levels.size)

    def add(self, draws: Array, cap: float = np.inf) -> None:
        """In the moments, a draw above `cap` counts as that."""
        self.at_most += np.searchsorted(np.sort(draws), self.levels, "right")
        self.moments += Moments.of(np.minimum(draws, cap))

    def cdf(self, x: Array) -> Array:
        """The share of draws at most x: exact at the levels, and linear between them."""
        return np.interp(x, self.levels, self.at_most / self.moments.count, left=0.0)

    def quantiles(self, shares: Array) -> Array:
        """The least level with at least each share of the draws, or else the last."""
        places = np.searchsorted(self.at_most, shares * self.moments.count)
        return np.asarray(self.levels[np.minimum(places, self.levels.size - 1)])


def count_dates(a_year: int, horizon: float) -> int:
    """The whole number of equally spaced dates that is nearest to this frequency."""
    return max(round(a_year * horizon), 1)

"""The Poisson kernel with its three uniforms stratified (Chen and Huang, section 5.1)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from barrierlab.arrays import Array, Index
from barrierlab.methods.contract import Method, Result
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.kernel import REASONS, SERVES, Poisson
from barrierlab.methods.tally import Sample, Tally

_IN_A_BOX = 4  # paths at least, so that each box has a variance of its own


class StratifiedPoisson(Poisson):
    """Each batch spreads its three uniforms evenly over equal boxes."""

    independent = False

    @staticmethod
    def _boxes(size: int) -> tuple[int, Index]:
        """The number of strata along each of the three uniforms, and the box of each path."""
        side = max(int((size / _IN_A_BOX) ** (1 / 3) + 1e-9), 1)
        return side, np.arange(size) % side**3

    def uniforms(self, rng: np.random.Generator, size: int) -> Array:
        side, box = self._boxes(size)
        corners = np.array(np.unravel_index(box, (side,) * 3))
        return np.asarray(np.minimum((corners + rng.random((3, size))) / side, 1 - 2**-53))

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        drawn, box = super().sample(rng, size), self._boxes(size)[1]
        counts = np.bincount(box)
        means = np.bincount(box, drawn.values) / counts
        squares = (drawn.values - means.take(box)) ** 2
        # The variance of the mean comes from within the boxes; the pooled variance is far larger.
        within = np.bincount(box, squares) / np.maximum(counts - 1, 1) / counts
        sums = {
            "total": size * means.mean(),
            "total_variance": size * size * within.mean() / counts.size,
            "second": squares.sum(),
            "fourth": (squares * squares).sum(),
        }
        return replace(drawn, counts={**drawn.counts, **{key: float(x) for key, x in sums.items()}})

    def effective_size(self, tally: Tally) -> float:
        # One odd value in a box moves the box's mean, and so shows in all its values.
        return (1 - 1 / _IN_A_BOX) * tally.counts["second"] ** 2 / (tally.counts["fourth"] or 1)

    def summarise(self, tally: Tally) -> Result:
        sums, count = tally.counts, tally.paths.count
        error = math.sqrt(sums["total_variance"]) / count
        result = replace(super().summarise(tally), value=sums["total"] / count, std_error=error)
        return replace(result, warnings=self.warnings(result))


POISSON_STRATIFIED = Method(
    "poisson-stratified",
    "Poisson kernel, stratified",
    partial(or_by_parity, StratifiedPoisson),
    ("intensity",),
    order=None,
    idea=(
        "The Poisson kernel, with the maximum, its time and the end value spread evenly over "
        "their ranges."
    ),
    formula=r"\frac{1}{n^3} \sum_{\text{boxes}} \text{mean of the box}",
    bias="None, but for a stated floor where zero is a boundary.",
    cost="As the Poisson kernel, with less variance.",
    paper="Chen and Huang, section 5.1",
    serves=SERVES,
    reasons=REASONS,
    contends=False,
)

"""Randomised quasi-Monte Carlo: many independent scrambles of one Sobol net.

Each is Matoušek's (1998) random linear scramble with a digital shift. Digits finer than the net's
resolution are independent, as in Owen's scrambling, which makes the scrambles' errors close to
normal. SciPy supplies the net, but scrambles one copy at a time, which would dominate a short run;
here all copies are scrambled at once.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from barrierlab.arrays import Array
from barrierlab.methods.contract import Execute, Plan, Result
from barrierlab.methods.tally import Sample, Tally

_SCRAMBLES = 32  # at least: Student's interval is then only 4% wider than the normal one
_MOST_BITS = 16  # a net's digits are kept in 16-bit integers


@lru_cache(maxsize=64)
def _directions(dimensions: int, bits: int) -> NDArray[np.uint16]:
    """Points 1, 2, 4, … of the unscrambled net, as integers. Their XORs are all of its points."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
    return np.asarray(points[2 ** np.arange(bits)].T * 2**bits, dtype=np.uint16)


def scrambled_nets(dimensions: int, bits: int, count: int, rng: np.random.Generator) -> Array:
    """`count` scrambled nets end to end, of shape (dimensions, count × 2**bits); bits <= 16."""
    places = (1 << np.arange(bits)).astype(np.uint16)
    # A digit of the input keeps its place and flips random digits below it.
    noise = rng.integers(0, 1 << bits, (dimensions, count, bits + 1), dtype=np.uint16)
    columns = places | (noise[..., :bits] & (places - 1))
    digits = (_directions(dimensions, bits)[:, None, :, None] & places) > 0
    directions = np.bitwise_xor.reduce(digits * columns[:, :, None, :], axis=-1)
    net = np.empty((dimensions, count, 1 << bits), np.uint16)
    net[..., 0] = noise[..., bits]
    for level, size in enumerate(places.tolist()):
        np.bitwise_xor(net[..., :size], directions[..., level, None], out=net[..., size : 2 * size])
    u = rng.random((dimensions, count << bits))
    u += net.reshape(dimensions, -1)
    u *= 2.0**-bits
    return np.clip(u, 2.0**-53, 1 - 2.0**-53, out=u)


class ScrambledSobol(Plan):
    """A plan on Sobol points. Its standard error comes from the means of independent scrambles."""

    dimensions: int

    @abstractmethod
    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        """The paths' values from uniforms `u`, of shape (dimensions, paths)."""

    def warnings(self, result: Result) -> tuple[str, ...]:
        return ()

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.scrambles(0, rng, size)

    def scrambles(self, bits: int, rng: np.random.Generator, size: int) -> Sample:
        """A batch of whole nets of 2**bits points each."""
        u = scrambled_nets(self.dimensions, bits, size >> bits, rng)
        return replace(self.evaluate(u, rng), replicates=size >> bits)

    def run(self, paths: int, execute: Execute) -> Result:
        bits = min(int(math.log2(min(max(paths / _SCRAMBLES, 1), self.batch))), _MOST_BITS)
        whole = math.ceil(paths / 2**bits) << bits
        return self.summarise(execute(partial(self.scrambles, bits), whole, self.batch, self.cost))

    def summarise(self, tally: Tally) -> Result:
        means = tally.replicates
        error = math.sqrt(means.variance / means.count)
        result = replace(super().summarise(tally), std_error=error, freedom=means.count - 1)
        return replace(result, warnings=self.warnings(result))

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"scrambles": tally.replicates.count}

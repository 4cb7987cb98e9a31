"""Many independent scrambles of one Sobol net at once.

Each is Matoušek's random linear scramble with a digital shift. Digits finer than the net are
independent, as in Owen's scrambling, which makes the scrambles' errors close to normal. SciPy gives
the net; it scrambles one at a time, which would dominate a short run.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from barrierlab.arrays import Array


@lru_cache(maxsize=64)
def _directions(dimensions: int, bits: int) -> NDArray[np.uint16]:
    """Points 1, 2, 4, … of the plain net, whose sums without carry are all of its points."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
    return np.asarray(points[2 ** np.arange(bits)].T * 2**bits, dtype=np.uint16)


def scrambled_nets(dimensions: int, bits: int, count: int, rng: np.random.Generator) -> Array:
    """One row a dimension, holding `count` nets of 2**bits points end to end; bits <= 16."""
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

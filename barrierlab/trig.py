"""Sine and cosine of large arrays, where they are most of a sampler's work.

With AVX-512, NumPy vectorises the tangent of doubles but not their sine or cosine, so the
half-angle formulas are several times faster. Both ways agree to a few times 1e-16.
"""

import numpy as np
from numpy.lib.introspect import opt_func_info

from barrierlab.arrays import Real

_VECTOR_TANGENT = any(
    not targets["current"].startswith("baseline")
    for targets in opt_func_info("^tan$", "float64").get("tan", {}).values()
)


def sin(x: Real) -> Real:
    """The sine, by the half-angle tangent where that is faster."""
    if not _VECTOR_TANGENT:
        return np.sin(x)
    tangent = np.tan(0.5 * x)
    return 2 * tangent / (tangent * tangent + 1)


def cos(x: Real) -> Real:
    """The cosine, likewise."""
    if not _VECTOR_TANGENT:
        return np.cos(x)
    return 2 / (np.tan(0.5 * x) ** 2 + 1) - 1

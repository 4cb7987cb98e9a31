"""Type aliases for the arrays that every layer passes around, and their precision."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of floats
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# A float or an array of floats, wherever NumPy's broadcasting takes either.
Real: TypeAlias = Any
ROUNDING = 1e-14  # the relative error that a few dozen operations on doubles can leave
TINY = 1e-300  # stands for a value that has underflowed, where a positive one is needed


def pick(value: Real, index: Index) -> Real:
    """Entries of a per-path array; a scalar shared by all paths passes through."""
    return value.take(index) if isinstance(value, np.ndarray) and value.ndim else value

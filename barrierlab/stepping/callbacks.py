"""Calling a user's own Python function, so that any fault in it gets a clear error."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote


def name_of(function: Callable[..., Any]) -> str:
    """Its name, which a lambda or another callable object lacks."""
    name = getattr(getattr(function, "func", function), "__name__", "")
    return name if name.isidentifier() else "function"


def require_arguments(function: Callable[..., Any], names: Sequence[str], remedy: str = "") -> None:
    """Raise a ProblemError unless the function can be called with so many positional arguments."""
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        name = name_of(function)
        raise ProblemError(
            f"{name} must be defined as {name}({', '.join(names)}).{remedy}"
        ) from None
    except ValueError:  # a compiled function need not have a signature
        pass


def called(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    shape: tuple[int, ...],
    what: str,
    or_fewer: bool = False,
) -> Array:
    """The function's result, as a new array of floats. `what` says what they should be.

    With `or_fewer`, a shorter list of them is accepted too.
    """
    name = name_of(function)
    try:
        with np.errstate(all="ignore"):
            result = function(*arguments)
    except ProblemError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__)[1:2]]
        where = f" on line {lines[0]}" if lines else ""
        raise ProblemError(f"{name} raised {type(error).__name__}{where}: {error}") from error
    try:
        values = np.asarray(result)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise ProblemError(f"{name} returned {quote(result)}: return {what}, as real numbers.")
    if values.shape != shape and not (or_fewer and values.ndim == 1 and values.size < shape[0]):
        raise ProblemError(
            f"{name} returned the shape {values.shape}: return {what}, with the shape {shape}."
        )
    return values.astype(float)

"""Calling a user's own Python function, so that any fault in it gets a clear error."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError, quote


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


def call(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Whatever the function returns. Its first argument is the problem."""
    name = name_of(function)
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except NotApplicable as refusal:
        if refusal.alternatives is None and getattr(arguments[0], "time_dependent", False):
            raise NotApplicable(
                f"{name} asks for something that changes with t on this problem: read "
                "problem.coefficients(t, x) and problem.levels_at(t), which serve with and without "
                f"time. {refusal.reason}",
                alternatives=(),
            ) from refusal
        raise
    except ProblemError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__)[1:2]]
        where = f" on line {lines[0]}" if lines else ""
        raise ProblemError(f"{name} raised {type(error).__name__}{where}: {error}") from error


def called(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    shape: tuple[int, ...],
    what: str,
    or_fewer: bool = False,
) -> Array:
    """The function's result, as a new array of this shape. `what` says what it should hold."""
    return as_values(name_of(function), call(function, arguments), shape, what, or_fewer)


def as_values(
    name: str, result: Any, shape: tuple[int, ...], what: str, or_fewer: bool = False
) -> Array:
    """The checks of `called`, on what the function of this name returned."""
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

"""A user's result: a number with its error, an interval, or one payoff for each path."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barrierlab.errors import ProblemError, quote
from barrierlab.methods.tally import Moments
from barrierlab.problem.fields import Number
from barrierlab.studies.diagnosis.payoffs import payoffs_in, read_payoffs
from barrierlab.text import Z_95

_VALUE, _ERROR = Number("Value"), Number("Standard error", low=0)
PATHS = Number("Paths", 2, whole=True)
_END = r"([+-]?(?:\d+(?:{0}\d*)?|\.\d+)(?:e[+-]?\d+)?%?)"
_BETWEEN = r"(?:\s*(?:to|and|\.{2,3}|[-–—;])\s*|,\s+|\s+)"
_POINT_END, _COMMA_END = _END.format(r"\.(?!\.)"), _END.format(",")
_INTERVAL = re.compile(f"{_POINT_END}(?:\\s+|{_BETWEEN}|\\s*,\\s*){_POINT_END}", re.IGNORECASE)
_COMMA_INTERVAL = re.compile(f"{_COMMA_END}(?:\\s+|{_BETWEEN}){_COMMA_END}", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"±|\+/?-")


@dataclass(frozen=True)
class UserResult:
    value: float
    std_error: float
    paths: int | None = None
    freedom: float = math.inf  # of the standard error, which is small if few payoffs carry it


def interval_in(text: object) -> tuple[float, float] | None:
    """The ends, if this is a text such as 9.10-9.28, [9.10,9.28] or 9,10 to 9,28."""
    if not isinstance(text, str) or "\n" in text.strip():
        return None
    if _PLUS_MINUS.search(text):
        raise ProblemError(
            "± can mean a standard error or half an interval: give the estimate alone, and "
            "beside it the standard error, or the two ends of the interval."
        )
    bare = text.replace("−", "-").strip().strip("[]() ")
    if re.fullmatch(r"[+-]?\d+,\d+", text.strip()):  # one number, with a decimal comma
        return None
    if not (ends := _INTERVAL.fullmatch(bare) or _COMMA_INTERVAL.fullmatch(bare)):
        return None
    low, high = (_VALUE.read("interval", end.replace(",", ".")) for end in ends.groups())
    return low, high


def of_payoffs(value: object) -> UserResult:
    try:
        payoffs = np.squeeze(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        payoffs = np.empty((0, 0))
    if payoffs.ndim != 1 or payoffs.size < 2:
        raise ProblemError(
            "value must be a number, or a flat list of two or more payoffs, one for each path, not "
            f"{quote(value)}."
        )
    if (faulty := np.flatnonzero(~(np.abs(payoffs) <= _VALUE.high))).size:
        raise ProblemError(
            f"value has {payoffs[faulty[0]]} as payoff number {faulty[0] + 1}: give each path a "
            "finite payoff, with 0 for one that is knocked out."
        )
    moments = Moments.of(payoffs)
    freedom = min(moments.count - 1, max(2 * moments.effective_size, 2))  # as for our own runs
    error = math.sqrt(moments.variance / moments.count)
    return UserResult(moments.mean, error, moments.count, freedom if error else math.inf)


def user_result(value: object, std_error: object, interval: object, paths: object) -> UserResult:
    """The arguments of `diagnose`, checked. A text may be an interval in any of the first three."""
    if interval is None and (ends := interval_in(std_error)):
        std_error, interval = None, ends
    elif interval is None and (ends := interval_in(value)):
        value, interval = None, ends
    if isinstance(value, os.PathLike):
        value = read_payoffs(value)
    is_text = isinstance(value, str) and len(value.split()) > 1 and "%" not in value[-1:]
    if isinstance(value, bytes) or is_text or (isinstance(value, str) and "\n" in value.strip()):
        value = payoffs_in(value).values  # type: ignore[arg-type]
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if hasattr(value, "__len__") and not isinstance(value, str):
        if std_error is not None or interval is not None:
            raise ProblemError("Payoffs give their own error: remove std_error or interval.")
        return of_payoffs(value)
    count = None if paths is None else int(PATHS.read("paths", paths))
    if (std_error is None) == (interval is None):
        raise ProblemError(
            "A number needs either its std_error or its 95% interval. The standard error is the "
            "standard deviation of your payoffs over the square root of their count."
        )
    if interval is None:
        return UserResult(_VALUE.read("value", value), _ERROR.read("std_error", std_error), count)
    interval = interval_in(interval) or interval
    if isinstance(interval, str) or not (
        isinstance(interval, Sequence | np.ndarray) and len(interval) == 2
    ):
        raise ProblemError(f"interval must be a pair (low, high), not {quote(interval)}.")
    low, high = sorted(_VALUE.read("interval", end) for end in interval)
    middle = (low + high) / 2 if value is None else _VALUE.read("value", value)
    if not low <= middle <= high:
        raise ProblemError(f"value ({middle:g}) is outside its interval: give the interval's ends.")
    return UserResult(middle, (high - low) / 2 / Z_95, count)

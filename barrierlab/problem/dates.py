"""Fields that hold lists: monitoring dates, which may also be a count, and plain numbers."""

import re
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.names import Scope
from barrierlab.problem.fields import FieldValue, Number
from barrierlab.problem.parametrised import collect_missing
from barrierlab.problem.remedies import DATE_COUNTS

_TIME = Number("Date")
_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+(\.0*)?")


def _split(text: str) -> list[str]:
    """At the commas that are outside all brackets."""
    entries, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            entries.append("")
        else:
            entries[-1] += letter
    return [entry.strip() for entry in entries]


def entries_of(value: object) -> list[Any] | None:
    """The times in a list, or in a text that can only be one: 0,5 may be a decimal."""
    if hasattr(value, "tolist") and getattr(value, "shape", None):  # an array or a Series
        return list(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(value[: limits.DATES + 1])
    if not isinstance(value, str):
        return None
    text = value.strip()
    if text.startswith("[") and text.endswith("]"):
        return _split(inner) if (inner := text[1:-1].strip().removesuffix(",")) else []
    entries = _split(text)
    decimal_comma = re.search(r"(?<![.\d])\d+,\d+(?![.\d])", text) and (
        " " in text or len(entries) == 2
    )
    return None if len(entries) < 2 or decimal_comma or _THOUSANDS.fullmatch(text) else entries


@dataclass(frozen=True)
class Dates(Number):
    """A count, or rising times. As text, a list is written [0.1, 0.25, T/2]."""

    def texts(self, value: object) -> list[str]:
        entries = entries_of(value)
        return [text for entry in entries or [value] for text in _TIME.texts(entry)]

    def written(self, value: object) -> Any:
        if (entries := entries_of(value)) is None:
            return super().written(value)
        return tuple(_TIME.written(entry) for entry in entries)

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        if (entries := entries_of(value)) is None:
            try:
                return super().evaluate(key, value, scope)
            except ProblemError as error:
                if type(error) is not ProblemError:
                    raise
                raise ProblemError(f"{error} {DATE_COUNTS}") from None
        if not 0 < len(entries) <= limits.DATES:
            raise ProblemError(
                f"{key} must list 1 to {limits.DATES:,} times: to watch all the time, leave it out."
            )
        times, formulas = Numbers(self.label).evaluate(key, value, scope)
        if times[0] <= 0:
            raise ProblemError(
                f"{key} has the time {times[0]:g}: a date must be after the start, which is t = 0. "
                "Leave it out of the list."
            )
        for earlier, later in pairwise(times):
            if later <= earlier:
                raise ProblemError(
                    f"{key} has the time {later:g} after {earlier:g}: list each once, in order."
                )
        return FieldValue(times, formulas)


@dataclass(frozen=True)
class Numbers(Number):
    """A list of numbers, each of which may be a formula. A lone number is a list of one."""

    def texts(self, value: object) -> list[str]:
        return [text for entry in entries_of(value) or [value] for text in _TIME.texts(entry)]

    def written(self, value: object) -> Any:
        return tuple(_TIME.written(entry) for entry in entries_of(value) or [value])

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        entries, each = entries_of(value), Number(self.label, self.low, self.high)
        entries = [value] if entries is None else entries
        if not 0 < len(entries) <= limits.DATES:
            raise ProblemError(f"{key} must list 1 to {limits.DATES:,} numbers: or leave it out.")
        if isinstance(value, str) and re.search(r"\d,\d", value) and ", " in value:
            raise ProblemError(
                f"{key} is {quote(value)}, and a comma is ambiguous: write decimal points, and a "
                "space after each comma."
            )
        values = collect_missing(partial(each.evaluate, key, entry, scope) for entry in entries)
        formulas = tuple(formula for one in values for formula in one.formulas)
        return FieldValue(tuple(one.value for one in values), formulas)

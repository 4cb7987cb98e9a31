"""What the option form takes besides numbers: "9 months", "weekly", and "90%" of the spot.

A problem holds only what they come to. The draft keeps the words, and reads them again whenever the
expiry or the spot changes.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from barrierlab.problem.dates import entries_of
from barrierlab.problem.fields import Number
from barrierlab.problem.formats.links import as_text
from barrierlab.problem.parameters import resolve_parameters
from barrierlab.studies.common.counts import count_dates

LOWER, UPPER = "barrier.lower", "barrier.upper"
DATES, DIVIDEND_TIMES = "barrier.dates", "dividends.times"
# The prices, of which a percentage is a share of the spot.
PRICES = (LOWER, UPPER, "payoff.strike", "barrier.rebate", "dividends.amounts")
PERCENTAGE = re.compile(r"\s*\+?(\d+\.?\d*|\.\d+)\s*%\s*")
_TIMES = ("horizon", "barrier.watch_from", "barrier.watch_to")
_SPAN = re.compile(
    r"(\d+\.?\d*|\.\d+)\s*((?:trading day|business day|day|week|wk|month|mo|year|yr)s?|[dwmy])",
    re.IGNORECASE,
)
_SHORT_UNITS = {"wk": "week", "yr": "year", "business day": "trading day"}
_YEARS = {"day": "{}/365", "trading day": "{}/252", "week": "{}/52", "month": "{}/12", "year": "{}"}
# Dates in a year, by the word without its "ly". A barrier is watched daily on trading days.
_A_YEAR = {"dai": 252, "week": 52, "fortnight": 26, "month": 12, "quarter": 4, "semiannual": 2}
_A_YEAR |= {"annual": 1, "year": 1}


class Reading(NamedTuple):
    """What some words come to, and a sentence that says so."""

    value: Any
    sentence: str


def _years_in(text: str) -> str | None:
    """The formula for a time such as "9 months"."""
    if not (found := _SPAN.fullmatch(text.strip())):
        return None
    count, unit = found[1], found[2].lower().removesuffix("s")
    unit = next(name for name in _YEARS if name.startswith(_SHORT_UNITS.get(unit, unit)))
    return _YEARS[unit].format(count)


def _each(text: str, read: Callable[[str], str | None]) -> str | None:
    """The entries of a list, with those replaced that `read` takes. None if it takes none."""
    entries = entries_of(text) or [text]
    if not any(found := list(map(read, entries))):
        return None
    return ", ".join(new or entry for new, entry in zip(found, entries, strict=True))


def _stem(text: str) -> str:
    """A word without case, spaces, hyphens or a final "ly"."""
    return re.sub(r"[\s-]|ly$", "", text.strip().lower())


def dates_a_year(text: str) -> int | None:
    """For a word such as "weekly"."""
    return _A_YEAR.get(_stem(text))


def _number(values: Mapping[str, Any], key: str) -> float:
    """The start or the horizon, even while the rest of the problem is unsound."""
    named = {
        name.removeprefix("parameters."): value
        for name, value in values.items()
        if name.startswith("parameters.") and value != ""
    }
    scope = resolve_parameters(named, values["horizon"], values["x0"])[1]
    return float(Number(key).evaluate(key, values[key], scope).value)


def read(key: str, text: str, values: Mapping[str, Any]) -> Reading | None:
    """The reading of a field's text among these other values. None if it holds no such words."""
    said = f"“{text.strip()}” is"

    def price(entry: str) -> str | None:
        share = PERCENTAGE.fullmatch(entry)
        return share and as_text(float(f"{float(share[1]) * _number(values, 'x0') / 100:.14g}"))

    if key in PRICES and (prices := _each(text, price)):
        value = f"[{prices}]" if entries_of(text) else prices
        return Reading(value, f"“{text.strip()}” of the spot is {prices}")
    if key in _TIMES and (years := _years_in(text)):
        return Reading(years, f"{said} {years} {'of a year' if '/' in years else 'in years'}")
    if key in (DATES, DIVIDEND_TIMES) and (times := _each(text, _years_in)):
        alone = " one date, at" * (key == DATES and "," not in times)
        return Reading(f"[{times}]", f"{said}{alone} {times}, in years")
    if key == DATES and _stem(text) == "continuous":
        return Reading(None, "The barrier is watched all the time")
    if key == DATES and (each := dates_a_year(text)):
        count = count_dates(each, _number(values, "horizon"))
        return Reading(count, f"{said} {each} a year, so {count} equally spaced dates to expiry")
    return None

"""A Black–Scholes barrier option in a trader's terms.

It is an ordinary problem whose rate is `r` and whose drift is `r - q`, so that it needs nothing of
its own in a link or a file, and a sweep of `r` moves the drift with the discount.
"""

import re
from contextlib import suppress

from barrierlab.errors import ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.dates import entries_of
from barrierlab.problem.formats.links import from_flat
from barrierlab.problem.models import GBM
from barrierlab.ui.sidebar.draft import Draft, Spoken, Values

_SHAPE = {"model.name": "gbm", "rate": "r", "model.mu": "r - q"}
_FIRST = _SHAPE | {
    "x0": 100,
    "horizon": 1,
    "parameters.r": "5%",
    "parameters.q": "0%",
    "model.sigma": "20%",
    "barrier.lower": 90,
    "payoff.name": "call",
    "payoff.strike": 100,
}
LOWER, UPPER = "barrier.lower", "barrier.upper"
KINDS = {  # the levels that each has, and its knock
    "down-and-out": ((LOWER,), "out"),
    "down-and-in": ((LOWER,), "in"),
    "up-and-out": ((UPPER,), "out"),
    "up-and-in": ((UPPER,), "in"),
    "double knock-out": ((LOWER, UPPER), "out"),
    "double knock-in": ((LOWER, UPPER), "in"),
    "no barrier": ((), "out"),
}
DATES, DIVIDEND_TIMES = "barrier.dates", "dividends.times"
TAKE_WORDS = ("horizon", DATES, DIVIDEND_TIMES)
LABELS = {
    "x0": "Spot",
    "payoff.strike": "Strike",
    "parameters.r": "Rate",
    "parameters.q": "Dividend yield",
    "model.sigma": "Volatility",
    "horizon": "Expiry",
    "model.mu": "Rate less dividend yield",
    LOWER: "Lower barrier",
    UPPER: "Upper barrier",
    DATES: "Watched dates",
    "barrier.rebate": "Rebate",
    "barrier.watch_from": "Watched from",
    "barrier.watch_to": "Watched until",
    DIVIDEND_TIMES: "Dividend times",
    "dividends.amounts": "Dividend amounts",
}
_SPAN = re.compile(
    r"(\d+\.?\d*|\.\d+)\s*((?:trading day|business day|day|week|wk|month|mo|year|yr)s?|[dwmy])",
    re.IGNORECASE,
)
_SHORT_UNITS = {"wk": "week", "yr": "year", "business day": "trading day"}
_YEARS = {"day": "{}/365", "trading day": "{}/252", "week": "{}/52", "month": "{}/12", "year": "{}"}
# Dates in a year, by the word without its "ly". A barrier is watched daily on trading days.
_A_YEAR = {"dai": 252, "week": 52, "fortnight": 26, "month": 12, "quarter": 4, "semiannual": 2}
_A_YEAR |= {"annual": 1, "year": 1}
_NEW_LEVEL = {LOWER: 0.9, UPPER: 1.2}  # times the spot


def is_option(values: Values) -> bool:
    return all(
        str(values.get(key)).replace(" ", "") == text.replace(" ", "")
        for key, text in _SHAPE.items()
    )


def first_option() -> Problem:
    return from_flat(_FIRST)


def option_terms(problem: Problem) -> Values | None:
    """The changes that write this same problem as an option, if it is one."""
    if not isinstance(problem.model, GBM) or problem.uses_time("rate") or problem.has_wall:
        return None
    terms = {"r": problem.rate, "q": float(f"{problem.rate - problem.model.mu:.14g}")}
    if any(problem.parameters.get(name, value) != value for name, value in terms.items()):
        return None  # those names mean something else in it
    return _SHAPE | {f"parameters.{name}": value for name, value in terms.items()}


def kind_of(values: Values) -> str:
    levels = tuple(key for key in (LOWER, UPPER) if values.get(key) not in (None, ""))
    terms = (levels, values.get("barrier.knock") or "out")
    return next((kind for kind in KINDS if KINDS[kind] == terms), "no barrier")


def choose_kind(draft: Draft, kind: str) -> None:
    (levels, knock), values = KINDS[kind], draft.values
    changes: Values = {"barrier.knock": knock}
    for key, share in _NEW_LEVEL.items():
        if key not in levels:
            changes[key] = None
        elif values.get(key) in (None, ""):
            changes[key] = float(f"{share * draft.problem.x0:.3g}")
    if not levels:
        changes |= {key: None for key in values if key.startswith("barrier.")}
    draft.change(changes)


def _years_in(text: str) -> tuple[str, str] | None:
    """The formula for a time such as "9 months", and a sentence on how it was read."""
    if not (found := _SPAN.fullmatch(text.strip())):
        return None
    count, unit = found[1], found[2].lower().removesuffix("s")
    unit = next(name for name in _YEARS if name.startswith(_SHORT_UNITS.get(unit, unit)))
    formula = _YEARS[unit].format(count)
    return formula, f"“{text.strip()}” is {formula} {'of a year' if '/' in formula else 'in years'}"


def _list_of_years_in(text: str) -> tuple[str, str] | None:
    """A list of times such as "3 months, 0.75" as formulas in years, and a sentence on how it was
    read. None if no entry has a unit.
    """
    entries = entries_of(text) or [text]
    spans = {entry: span for entry in entries if (span := _years_in(entry))}
    if not spans:
        return None
    listed = ", ".join(spans[entry][0] if entry in spans else entry for entry in entries)
    return f"[{listed}]", f"“{text.strip()}” is {listed}, in years"


def _dates_in(text: str, horizon: float) -> tuple[int | None, str] | None:
    """The count of dates for a word such as "weekly", and a sentence on how it was read."""
    word = re.sub(r"[\s-]|ly$", "", text.strip().lower())
    if word == "continuous":
        return None, "The barrier is watched all the time"
    if word not in _A_YEAR:
        return None
    count, each = max(round(_A_YEAR[word] * horizon), 1), _A_YEAR[word]
    return count, f"“{text.strip()}” is {each} a year, so {count} equally spaced dates to expiry"


def say(draft: Draft, key: str, text: str) -> None:
    """Change the expiry, the dates or the dividend times, any of which may be given in words."""
    words = {name: said.text for name, said in draft.spoken.items() if said.holds(draft, name)}
    words[key] = text
    draft.spoken.pop(key, None)
    read = {"horizon": _years_in, DIVIDEND_TIMES: _list_of_years_in}.get(key)
    if span := read(text) if read else None:
        draft.spoken[key] = Spoken(text, *span)
    draft.change({key: span[0] if span else text})
    if key == DATES or not draft.fault:  # so that "weekly" stays weekly when the expiry changes
        rest = draft.values | {DATES: None}
        with suppress(ProblemError):
            horizon = from_flat(rest).horizon
            if dates := _dates_in(words.get(DATES, ""), horizon):
                draft.spoken[DATES] = Spoken(words[DATES], *dates, horizon)
                draft.change({DATES: dates[0]})


def in_own_words(message: str) -> str:
    """A message with the form's labels in place of the file's keys."""
    return re.sub(r"(?<!['\w])(\w+\.)?\w+", lambda word: LABELS.get(word[0], word[0]), message)

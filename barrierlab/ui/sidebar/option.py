"""A Black–Scholes barrier option in a trader's terms.

It is an ordinary problem whose rate is `r` and whose drift is `r - q`, so that it needs nothing of
its own in a link or a file, and a sweep of `r` moves the drift with the discount.
"""

import re
from functools import cache

import numpy as np

from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.formats.links import from_flat
from barrierlab.problem.models import GBM
from barrierlab.ui.sidebar.draft import Draft, Values
from barrierlab.ui.sidebar.words import DATES, DIVIDEND_TIMES, LOWER, UPPER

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
KINDS = {  # the levels that each has, and its knock
    "down-and-out": ((LOWER,), "out"),
    "down-and-in": ((LOWER,), "in"),
    "up-and-out": ((UPPER,), "out"),
    "up-and-in": ((UPPER,), "in"),
    "double knock-out": ((LOWER, UPPER), "out"),
    "double knock-in": ((LOWER, UPPER), "in"),
    "no barrier": ((), "out"),
}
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
# What the rate and the dividend yield set. These vary alone only if a link asks for it.
IMPLIED = {"rate": "Discounting alone", "model.mu": "Drift alone"}
_NEW_LEVEL = {LOWER: 0.9, UPPER: 1.2}  # times the spot
# From these sizes on, it is likelier that a percent sign was left out.
_PERCENT_MEANT = {"parameters.r": 1, "parameters.q": 1, "model.sigma": 3}
_TINY_LEVEL = 0.2  # of the spot: a lower level with a percent sign in it was meant as a share


def is_option(values: Values) -> bool:
    """Whether the sidebar's values have an option's form: GBM with drift r − q and rate r."""
    return all(
        str(values.get(key)).replace(" ", "") == text.replace(" ", "")
        for key, text in _SHAPE.items()
    )


@cache
def first_option() -> Problem:
    """The down-and-out call with which the form opens."""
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
    """A level that has just been cleared still counts, so that its field stays."""
    levels = tuple(key for key in (LOWER, UPPER) if values.get(key) is not None)
    terms = (levels, values.get("barrier.knock") or "out")
    return next((kind for kind in KINDS if KINDS[kind] == terms), "no barrier")


def choose_kind(draft: Draft, kind: str) -> None:
    """Add and remove levels, to make the draft an option of one of `KINDS`."""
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


def numbers(problem: Problem) -> dict[str, str]:
    """The numbers that can vary, under the form's labels. The drift and the discount are not among
    them, because the rate and the dividend yield set both.
    """
    found = problem.numbers()
    labels = {
        key: label for key, label in (LABELS | _level_labels(problem)).items() if key in found
    }
    labels |= {key: label for key, label in found.items() if key not in labels}
    return {key: label for key, label in labels.items() if key not in IMPLIED}


def _level_labels(problem: Problem) -> dict[str, str]:
    """A lone barrier is labelled without its side."""
    keys = [f"barrier.{side}" for side in SIDES if problem.barrier.absorbs(side)]
    return dict.fromkeys(keys, "Barrier") if len(keys) == 1 else {}


def doubts(draft: Draft) -> list[str]:
    """A sentence on each number that is sound, but unlikely to be the one that was meant."""
    if draft.fault:
        return []
    problem, found = draft.problem, []
    for key, size in _PERCENT_MEANT.items():
        if key not in problem.numbers():  # a formula in t is no number
            continue
        if abs(value := problem.number(key)) >= size and "%" not in str(draft.values[key]):
            found.append(f"{LABELS[key]} {value:g} is {value:.0%}. For {value:g}%, type the sign.")
    for key in (LOWER, UPPER):
        if "%" not in (text := str(draft.values.get(key))):
            continue
        given = getattr(problem.barrier, side := key.removeprefix("barrier."))
        level = np.max(problem.barrier.value_at(side, 0.0) if isinstance(given, str) else given)
        if level < _TINY_LEVEL * problem.x0:
            found.append(
                f"{LABELS[key]} {text} is {level:g}, and no share of the spot. For a share, type "
                f"a percentage alone, or multiply a formula by the spot, {problem.x0:g}."
            )
    return found


def in_own_words(message: str) -> str:
    """A message with the form's labels in place of the file's keys."""
    return re.sub(r"(?<!['\w])(\w+\.)?\w+", lambda word: LABELS.get(word[0], word[0]), message)

"""A Black–Scholes barrier option in a trader's terms.

It is an ordinary problem whose rate is `r` and whose drift is `r - q`, so that it needs nothing of
its own in a link or a file, and a sweep of `r` moves the drift with the discount.
"""

from barrierlab.problem import Problem
from barrierlab.problem.formats.links import from_flat
from barrierlab.problem.models import GBM
from barrierlab.ui.sidebar.draft import Draft, Values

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
    if not isinstance(problem.model, GBM):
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

"""The methods' titles, for sentences on the pages. Links, code and tables use registry names."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS

WITH_SOLVER = " + solver"  # marks a run in which part of the number was solved for, not simulated
# Not every name: "exact" and "survival" are also ordinary words.
_SHORT = re.compile(r"\b([a-z]+(-[a-z]+)+|euler|mlmc|milstein|lamperti)\b")
_REMEDY = re.compile(r"\bUse [a-z][^.]*\.")  # in this sentence, they are names
_NAME = re.compile(r"(?<![\w-])[a-z]+(?:-[a-z]+)*(?![\w-]| draws)")
_KEY = re.compile(r"`reference`|Ask reference|\b(x0|phi|(?:barrier|model|payoff|dividends)\.\w+)\b")
_KEYS = {
    "x0": "the start",
    "phi": "φ",
    "`reference`": "the true value",
    "Ask reference": "See the Answer page",
    "barrier.lower": "the lower barrier",
    "barrier.upper": "the upper barrier",
    "barrier.dates": "the watched dates",
    "barrier.rebate": "the rebate",
    "barrier.reflect": "the reflecting side",
    "dividends.times": "the list of dividend times",
    "dividends.amounts": "the list of dividend amounts",
    "model.drift": "the drift",
    "model.diffusion": "the noise size",
    "model.mu": "the drift",
    "model.sigma": "the volatility",
    "payoff.formula": "the payoff",
    "payoff.strike": "the strike",
}


def title_of(method: str) -> str:
    """A method's title. A variant, such as `euler, 4 steps`, keeps what follows its comma."""
    name, comma, variant = method.partition(",")
    return METHODS[name].title + comma + variant if name in METHODS else method


def _titled(found: re.Match[str]) -> str:
    title = title_of(found[0])
    return f"“{title}”" if "," in title else title  # quoted, to stay legible in a list


def in_words(message: str, subject: str = "") -> str:
    """A message for a page: titles for the methods' names, and plain words for the file's keys.

    A refusal calls its method "it". Where nothing else names that method, `subject` does.
    """
    message = _REMEDY.sub(lambda remedy: _NAME.sub(_titled, remedy[0]), message)
    message = _KEY.sub(lambda key: _KEYS.get(key[0], key[0]), _SHORT.sub(_titled, message))
    if subject:
        message = re.sub(r"^It(s?) ", lambda it: subject + "'s" * bool(it[1]) + " ", message)
    return message[:1].upper() + message[1:]


def without_advice(message: str, methods: Iterable[str]) -> str:
    """The message, less any advice to use these methods, whose own results speak for them."""
    shown = set(methods)
    return _REMEDY.sub(
        lambda remedy: "" if shown & set(_NAME.findall(remedy[0])) else remedy[0], message
    ).strip()


@contextmanager
def speaking_of(method: str) -> Iterator[None]:
    """Prefix a refusal with the title of the method, which the refusal itself calls "it"."""
    try:
        yield
    except NotApplicable as refusal:
        raise NotApplicable(f"{title_of(method)} has no paths to show here. {refusal}") from None

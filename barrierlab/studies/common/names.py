"""The pages' words for methods and fields. Links, code and tables use the registry's names."""

import html
import re
from collections.abc import Container, Iterator
from contextlib import contextmanager

from barrierlab.errors import NotApplicable, ProblemError, advice
from barrierlab.methods import METHODS
from barrierlab.text import plain

WITH_SOLVER = " + solver"  # marks a run in which part of the number was solved for, not simulated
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
    """A method's title. A variant, such as `euler, 4 steps` or `euler (antithetic)`, keeps its end.

    A user's name comes back as it is, so it is escaped by `markdown_title` or `legend_title`.
    """
    name = method if method in METHODS else re.split(r",| \(", method)[0]
    return METHODS[name].title + method[len(name) :] if name in METHODS else method


def markdown_title(method: str) -> str:
    """Its title for a caption, in which a user's name stays text."""
    title = title_of(method)
    return title if method in METHODS and not METHODS[method].is_own else plain(title)


def as_label(text: str) -> str:
    """Text that Plotly shows as it is: it reads tags and links, and LaTeX between dollars."""
    return html.escape(text, quote=False).replace("$", "&#36;")


def legend_title(method: str) -> str:
    """Its title for a figure."""
    return as_label(title_of(method))


def in_words(message: str | ProblemError, subject: str = "", offered: Container[str] = ()) -> str:
    """A message for a page, with plain words for the keys of the file format.

    Of a refusal's alternatives it names, by their titles, those that the page has `offered`.
    A refusal calls its method "it". Where nothing else names that method, `subject` does.
    """
    names: tuple[str, ...] = ()
    if isinstance(message, NotApplicable):
        names, message = message.alternatives or (), message.reason
    said = _KEY.sub(lambda key: _KEYS.get(key[0], key[0]), str(message))
    if subject and said.startswith(("It ", "Its ")):
        pronoun, _, rest = said.partition(" ")
        said = f"{subject}'s {rest}" if pronoun == "Its" else f"{subject} {rest}"
    titles = (f"“{title_of(name)}”" for name in names if name in offered)
    return said[:1].upper() + said[1:] + advice(titles)


@contextmanager
def speaking_of(method: str) -> Iterator[None]:
    """For a figure of one method: a refusal gets its title, and no other method would do."""
    try:
        yield
    except NotApplicable as refusal:
        reason = f"{title_of(method)} has no paths to show here. {refusal.reason}"
        raise refusal.replace(reason=reason, alternatives=()) from None

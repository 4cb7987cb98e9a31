"""The methods' titles, for sentences on the pages. Links, code and tables use registry names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS

WITH_SOLVER = " + solver"  # marks a run in which part of the number was solved for, not simulated
# Not every name: "exact" and "survival" are also ordinary words.
_SHORT = re.compile(r"\b([a-z]+(-[a-z]+)+|euler|mlmc|(?<= or )standard(?=\.))\b")


def title_of(method: str) -> str:
    """A method's title. A variant, such as `euler, 4 steps`, keeps what follows its comma."""
    name, comma, variant = method.partition(",")
    return METHODS[name].title + comma + variant if name in METHODS else method


def in_words(message: str) -> str:
    """Replace the registry names in a message by titles."""

    def words(found: re.Match[str]) -> str:
        title = title_of(found[0])
        return f"“{title}”" if "," in title else title  # quoted, to stay legible in a list

    return _SHORT.sub(words, message)


@contextmanager
def speaking_of(method: str) -> Iterator[None]:
    """Prefix a refusal with the title of the method, which the refusal itself calls "it"."""
    try:
        yield
    except NotApplicable as refusal:
        raise NotApplicable(f"{title_of(method)} has no paths to show here. {refusal}") from None

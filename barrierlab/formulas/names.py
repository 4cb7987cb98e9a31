"""The names of parameters, and the values that a formula may use."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from barrierlab import limits
from barrierlab.errors import ProblemError, quote

_SPELT = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
).split()
_SMALL = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _SPELT, strict=True))
GREEK = _SMALL | {letter.upper(): word.capitalize() for letter, word in _SMALL.items()}
LETTERS = "A-Za-z" + "".join(GREEK)
NOT_FINITE = ("inf", "infinity", "nan")
# Other forms of the same letters, the micro sign among them, and subscript digits.
_VARIANTS = str.maketrans(
    {form: unicodedata.normalize("NFKC", form) for form in "µϵϑϕϱϰ\u2126₀₁₂₃₄₅₆₇₈₉"}
)
_SPELL = str.maketrans(GREEK)
_NAME = re.compile(f"[{LETTERS}][{LETTERS}0-9_]*")
_SYMBOL = re.compile(rf"(?:[A-Za-z]|{'|'.join(GREEK.values())})[0-9]*(?:_\w+)?")


def plain_letters(text: str) -> str:
    """The text with variant Greek letters and subscript digits in their usual forms."""
    return text.translate(_VARIANTS)


def canonical(name: str) -> str:
    """The one spelling by which a name is looked up: σ and sigma are the same parameter."""
    return plain_letters(name).translate(_SPELL)


def is_symbol(name: str) -> bool:
    """Whether it is one Latin or Greek letter, with any subscript, and so no word."""
    return _SYMBOL.fullmatch(canonical(name)) is not None


def read_name(name: object) -> str:
    """A parameter's name as it is declared."""
    clean = name.strip() if isinstance(name, str) else ""
    if not _NAME.fullmatch(plain_letters(clean)) or len(clean) > limits.NAME_CHARACTERS:
        raise ProblemError(
            f"parameters has the name {quote(name)}: use up to {limits.NAME_CHARACTERS} Latin or "
            "Greek letters, digits and _, with a letter first."
        )
    if clean in ("x", "t", *NOT_FINITE):
        meaning = {"x": "the state", "t": "time"}.get(clean, "no finite number")
        raise ProblemError(f"parameters.{clean} is reserved, as {clean} is {meaning}: rename it.")
    return clean


@dataclass(frozen=True)
class Scope:
    """Values by name, as `canonical`. In a `complete` scope, a name that it lacks has no value.

    `variables` names those of a system, and is empty for every other model.
    """

    values: tuple[tuple[str, float], ...] = ()
    complete: bool = field(default=False, compare=False)
    variables: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: Mapping[str, float], complete: bool = False) -> "Scope":
        """The scope of these values, under any spelling of their names."""
        return cls(
            tuple(sorted((canonical(name), value) for name, value in values.items())), complete
        )

    @property
    def names(self) -> frozenset[str]:
        """Those that have a value."""
        return frozenset(name for name, _ in self.values)

    def only(self, names: Iterable[str]) -> "Scope":
        """The part of it that has these names."""
        wanted = set(names)
        return Scope(
            tuple(pair for pair in self.values if pair[0] in wanted), False, self.variables
        )


EMPTY = Scope()

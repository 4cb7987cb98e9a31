"""Validated fields: one declaration serves the constructor, the file reader and the sidebar."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from barrierlab import limits
from barrierlab.arrays import ROUNDING
from barrierlab.errors import MisplacedTime, MissingParameters, ProblemError, quote, unknown
from barrierlab.formulas.formula import Formula, read_formula
from barrierlab.formulas.names import EMPTY, Scope
from barrierlab.problem.remedies import FieldSource, instead_of_infinity

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
# These would pass as arithmetic: a calendar date, a number cut off at its exponent, and a word.
_NOT_ARITHMETIC = re.compile(
    r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2\d{4}|[-+]?[\d.]+e|true|false|none|null",
    re.IGNORECASE,
)


def tidy(name: object) -> str:
    """A name without regard to letter case, stray spaces, or `_` against `-`."""
    return re.sub(r"[\s_‐-―−-]+", "-", str(name).strip().lower())


def lookup(kind: str, name: object, known: Mapping[str, Any]) -> Any:
    """The entry that `name` means, or an error that suggests the nearest."""
    if isinstance(name, str):
        if name in known:
            return known[name]
        wanted = tidy(name)
        for key, entry in known.items():
            if tidy(key) == wanted:
                return entry
    raise unknown(kind, name.strip() if isinstance(name, str) else quote(name), known)


class FieldValue(NamedTuple):
    """A field's value, and the formulas that it came from."""

    value: Any
    formulas: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Number:
    """A finite number in [low, high]. As text it may be a percentage or a formula, as 1/12."""

    label: str
    low: float = -limits.MAGNITUDE
    high: float = limits.MAGNITUDE
    whole: bool = False

    variables: ClassVar[tuple[str, ...]] = ()

    def variables_in(self, scope: Scope) -> tuple[str, ...]:
        return self.variables

    def read(self, key: str, value: object) -> float:
        """The number, where no parameters are to be had."""
        try:
            number: float = self.evaluate(key, value, EMPTY).value
        except (MissingParameters, MisplacedTime):
            raise _no_number(key, value) from None
        return number

    def texts(self, value: object) -> list[str]:
        """The formulas in a value as it was given."""
        return [value.strip()] if isinstance(value, str) and _decimal(value) is None else []

    def written(self, value: object) -> Any:
        """What a file holds for it: the formula, or else the number."""
        return self.texts(value)[0] if self.texts(value) else self.read(self.label, value)

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        """The value in this scope. A formula in one of `variables` stays text."""
        if not isinstance(value, str):
            return FieldValue(self.check(key, value, value))
        if (decimal := _decimal(value)) is not None:
            return FieldValue(self.check(key, decimal, value))
        text = self.screen(key, value)
        formula = read_formula(key, text, self.variables_in(scope), scope, FieldSource)
        if formula.tree.kind != "number":
            return FieldValue(text, (formula,))
        number = formula.tree.value
        if self.whole and math.isclose(number, round(number), rel_tol=ROUNDING):
            number = round(number)
        return FieldValue(self.check(f"{key} ({quote(text)})", number, value), (formula,))

    @staticmethod
    def screen(key: str, value: str) -> str:
        """The text, unless it is a number written in a way that a formula would misread."""
        text = value.strip()
        if "," in text and "(" not in text:
            raise ProblemError(
                f"{key} is {quote(value)}, and a comma is ambiguous: write a decimal "
                "point and no thousands separator, as in 0.25 or 1000."
            )
        if not text or _NOT_ARITHMETIC.fullmatch(text):
            raise _no_number(key, value)
        return text

    def check(self, key: str, value: object, given: object) -> float:
        """The value as a number, if it is in range. `given` is what an error quotes."""
        if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
            raise _no_number(key, given)
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.inf
        if not math.isfinite(number):
            remedy = f": {instead_of_infinity(key)}" * math.isinf(number)
            raise ProblemError(f"{key} must be a finite number, not {quote(given)}{remedy}.")
        if self.whole and not number.is_integer():
            raise ProblemError(f"{key} must be a whole number, not {number:g}.")
        if number <= 0 < self.low and not self.whole:
            raise ProblemError(f"{key} must be positive, not {number:g}.")
        if number < self.low:
            raise ProblemError(f"{key} must be at least {self.low:g}, not {number:g}.")
        if number > self.high:
            limit = f"{self.high:,.0f}" if self.whole else f"{self.high:g}"
            raise ProblemError(f"{key} must be at most {limit}, not {number:.10g}.")
        if self.whole:  # a double would round a seed above 2^53
            return int(value) if isinstance(value, numbers.Integral | Decimal) else int(number)
        return number + 0.0  # no negative zero


@dataclass(frozen=True)
class NumberInTime(Number):
    """A number, or a formula in t, which stays text."""

    variables = ("t",)


@dataclass(frozen=True)
class Amount(Number):
    """What a hit pays: a number, or a formula in its time t and, for a system, in its state."""

    variables = ("x", "t")

    def variables_in(self, scope: Scope) -> tuple[str, ...]:
        return self.variables if scope.variables else ("t",)


def _decimal(text: str) -> Decimal | float | None:
    """The number, with every digit, if the text is a plain one."""
    text = text.strip().replace("−", "-")
    if not _DECIMAL.fullmatch(text):
        return None
    number = float(text)
    return Decimal(text) if 2**53 <= abs(number) < math.inf else number


def _no_number(key: str, value: object) -> ProblemError:
    """The error for a value that cannot be read as a number."""
    none = " To have none, leave it out." * (key in ("barrier.lower", "barrier.upper"))
    return ProblemError(
        f"{key} must be a number, such as 0.25, 5% or 1/12, not {quote(value)}.{none}"
    )


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    label: str
    options: tuple[str, ...]

    def read(self, key: str, value: object) -> str:
        """The option that the value names, whatever its letter case."""
        return str(lookup(key, value, {option: option for option in self.options}))


@dataclass(frozen=True)
class Text:
    """A typed formula in these variables."""

    label: str
    variables: tuple[str, ...] = ("x", "t")

    def read(self, key: str, value: object) -> str:
        """The formula's text. A number is written out with every digit."""
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return f"{Number(self.label).read(key, value):.17g}"
        if not isinstance(value, str):
            raise ProblemError(f'{key} must be a formula in quotes, as in "1 - x^2".')
        return value.strip()

    def texts(self, value: object) -> list[str]:
        """The formulas in a value as it was given."""
        return [value.strip()] if isinstance(value, str) else []

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        """The text, and its formula parsed in this scope."""
        text = self.read(key, value)
        return FieldValue(text, (read_formula(key, text, self.variables, scope, FieldSource),))


Rule = Number | Choice | Text


def declare(rule: Rule, default: Any = MISSING) -> Any:
    """A dataclass field that `Part` validates by `rule`."""
    return field(default=default, metadata={"rule": rule})


def real(label: str, default: Any = MISSING) -> Any:
    """A field that holds any number."""
    return declare(Number(label), default)


def positive(label: str, default: Any = MISSING) -> Any:
    """A field that holds a positive number."""
    return declare(Number(label, low=limits.SMALLEST_SCALE), default)


def require_flag(key: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ProblemError(f"{key} must be True or False, not {quote(value)}.")


def read_table(where: str, table: object, known: list[str]) -> dict[str, Any]:
    """The table under its proper keys. An unknown or doubled key is an error."""
    if not isinstance(table, Mapping):
        raise ProblemError(f"{where} must be a table of keys and values, not {quote(table)}.")
    clean: dict[str, Any] = {}
    for key, value in table.items():
        proper = lookup(f"{where} key", key, {name: name for name in known})
        if proper in clean:
            raise ProblemError(f"{where} has the key '{proper}' twice: keep one.")
        clean[proper] = value
    return clean


@dataclass(frozen=True)
class Part:
    """A frozen piece of a problem whose declared fields are checked on construction."""

    section: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if "rule" in item.metadata and not (value is None and item.default is None):
                key = self.full_key(item.name)
                object.__setattr__(self, item.name, item.metadata["rule"].read(key, value))

    @staticmethod
    def key(attribute: str) -> str:
        """What a file calls this field."""
        return attribute

    @classmethod
    def full_key(cls, attribute: str) -> str:
        """The field's key with its section, as in "barrier.lower"."""
        return f"{cls.section}.{cls.key(attribute)}" if cls.section else attribute

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        """The rule of each declared field, by its key."""
        return {cls.key(item.name): item.metadata["rule"] for item in fields(cls) if item.metadata}

    @classmethod
    def from_table(cls, table: object, **more: Any) -> Self:
        """The part that a table of a file describes. A missing or unknown key is an error."""
        where = cls.section or "problem"
        shown = [item for item in fields(cls) if item.repr]
        values = read_table(where, table, [cls.key(item.name) for item in shown])
        for item in shown:
            required = item.default is MISSING and item.default_factory is MISSING
            if required and cls.key(item.name) not in values:
                raise ProblemError(f"{where} lacks the key '{cls.key(item.name)}': add it.")
        return cls(**values, **more)

"""Validated fields: one declaration serves the constructor, the file reader and the sidebar."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Self

from barrierlab import limits
from barrierlab.errors import ProblemError, quote, unknown

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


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


@dataclass(frozen=True)
class Number:
    """A finite number in [low, high]."""

    label: str
    low: float = -limits.MAGNITUDE
    high: float = limits.MAGNITUDE
    whole: bool = False

    def read(self, key: str, value: object) -> float:
        given = value
        if isinstance(value, str):
            text = value.strip().replace("−", "-")
            if "," in text:
                raise ProblemError(
                    f"{key} is {quote(value)}, and a comma is ambiguous: write a decimal "
                    "point and no thousands separator, as in 0.25 or 1000."
                )
            value = float(text) if _DECIMAL.fullmatch(text) else None
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ProblemError(f"{key} must be a number, such as 1 or 0.25, not {quote(given)}.")
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            raise ProblemError(f"{key} must be a finite number, not {quote(given)}.")
        if self.whole and not number.is_integer():
            raise ProblemError(f"{key} must be a whole number, not {number:g}.")
        if number <= 0 < self.low and not self.whole:
            raise ProblemError(f"{key} must be positive, not {number:g}.")
        if number < self.low:
            raise ProblemError(f"{key} must be at least {self.low:g}, not {number:g}.")
        if number > self.high:
            limit = f"{self.high:,.0f}" if self.whole else f"{self.high:g}"
            raise ProblemError(f"{key} must be at most {limit}, not {number:.10g}.")
        if self.whole:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
        return number + 0.0  # no negative zero


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    label: str
    options: tuple[str, ...]

    def read(self, key: str, value: object) -> str:
        return str(lookup(key, value, {option: option for option in self.options}))


@dataclass(frozen=True)
class Text:
    """A typed formula; the part that holds it parses it."""

    label: str

    def read(self, key: str, value: object) -> str:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return f"{Number(self.label).read(key, value):.17g}"
        if not isinstance(value, str):
            raise ProblemError(f'{key} must be a formula in quotes, as in "1 - x^2".')
        return value.strip()


Rule = Number | Choice | Text


def declare(rule: Rule, default: Any = MISSING) -> Any:
    """A dataclass field that `Part` validates by `rule`."""
    return field(default=default, metadata={"rule": rule})


def real(label: str, default: Any = MISSING) -> Any:
    return declare(Number(label), default)


def positive(label: str, default: Any = MISSING) -> Any:
    return declare(Number(label, low=limits.SMALLEST_SCALE), default)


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
                key = f"{self.section}.{item.name}" if self.section else item.name
                object.__setattr__(self, item.name, item.metadata["rule"].read(key, value))

    @staticmethod
    def key(attribute: str) -> str:
        """What a file calls this field."""
        return attribute

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        return {cls.key(item.name): item.metadata["rule"] for item in fields(cls) if item.metadata}

    @classmethod
    def from_table(cls, table: object) -> Self:
        where = cls.section or "problem"
        values = read_table(where, table, [cls.key(item.name) for item in fields(cls)])
        for item in fields(cls):
            required = item.default is MISSING and item.default_factory is MISSING
            if required and cls.key(item.name) not in values:
                raise ProblemError(f"{where} lacks the key '{cls.key(item.name)}': add it.")
        return cls(**values)

    def to_table(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.metadata}
        return {self.key(name): value for name, value in values.items() if value is not None}

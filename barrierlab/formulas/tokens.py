"""A formula's text cut into tokens, with every name given its meaning.

A name is, in this order: a system's variable, a declared parameter, another variable, a function,
or a constant. Only the first two, and `t` against `T`, heed letter case. Any other name is a
parameter that lacks a value.
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from typing import Literal, NoReturn

from barrierlab import limits
from barrierlab.errors import MissingParameters, ProblemError, quote
from barrierlab.formulas.functions import SPELLINGS
from barrierlab.formulas.names import (
    GREEK,
    LETTERS,
    NOT_FINITE,
    canonical,
    is_symbol,
    plain_letters,
)
from barrierlab.formulas.tree import state_kinds

STATE = ("x", "s", "x_t", "s_t")  # its spellings, in small letters
_CONSTANTS = {"pi": math.pi, "e": math.e}
_WORDS = ("power", "maximum", "minimum", "absolute", "square")  # functions only before a bracket
_PYTHON = {  # which would pass as parameters in a product
    "if": "where(t < 1, a, b)",
    "else": "where(t < 1, a, b)",
    "and": "a product, as in (t > 1)*(t < 2)",
    "or": "a maximum, as in max(t < 1, t > 2)",
    "not": "a difference, as in 1 - (t < 1)",
}
_SIGNS = "** <= >= + - * / ( ) , < >".split()
_LEAST_LIKENESS = 0.75  # sinn is this like sin, and tau is not so like tan
# Functions in their own right, which must not be taken for a slip of one that is offered.
_OTHER_FUNCTIONS = (
    "sinc exp2 exp10 expi logit erfi erfcx erfinv erfcinv atan2 arctan2 ndtri".split()
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"÷": "/", "√": " np.sqrt ", "≤": "<=", "≥": ">=", "[": "(", "]": ")"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_MODULE = r"(?:(?:np|numpy|jnp|torch|math|Math|sp|sympy|scipy|special|stats)\.)+"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?: ?%)?)"
    rf"|(?P<module>{_MODULE})?(?P<name>norm\.[cp]df\b|[{LETTERS}][{LETTERS}0-9_]*)"
    r"|\*\*|<=|>=|\S"
)
_AT_TIME = re.compile(rf"([{LETTERS}][{LETTERS}0-9_]*)\( ?[tT] ?\)")  # S(t), which is S
_GREEK = "".join(GREEK)
_PIECE = re.compile(f"[{_GREEK}](?:_[{LETTERS}0-9]+|[0-9]*)|[^{_GREEK}]+")


@dataclass(frozen=True)
class Token:
    """`meaning` is the proper name of a variable or function; `text` is what was typed."""

    kind: Literal["sign", "number", "constant", "variable", "function", "parameter"]
    text: str
    meaning: str = ""
    value: float = 0.0

    @property
    def is_value(self) -> bool:
        """Whether it can stand as an operand."""
        return self.kind not in ("sign", "function")


@dataclass(frozen=True)
class Source:
    """The text of the field `key`, the variables that it may use, and the declared names.

    `state` names a system's variables, which it may use if `variables` has x.

    With `lenient`, any name that could yet be declared is read as a parameter. A caller that knows
    what the field means overrides the three methods after `refuse`, to add remedies to the errors.
    """

    key: str
    text: str
    variables: tuple[str, ...]
    declared: frozenset[str]
    lenient: bool = False
    state: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        """How an error begins."""
        return f"{self.key} {quote(self.text)}"

    def refuse(self, reason: str) -> NoReturn:
        """Raise the error for this field, which quotes its text before the reason."""
        raise ProblemError(f"{self.subject} {reason}.")

    def refuse_missing(self, missing: list[str], uses_state: bool) -> NoReturn:
        """Raise the error for these parameters, which have no value."""
        raise MissingParameters(f"{self.key} lacks {', '.join(missing)}.", tuple(missing))

    def refuse_infinite(self) -> NoReturn:
        """Raise the error for a name such as `inf`."""
        self.refuse("must be a finite number")

    def check_variable(self, name: str) -> None:
        """Called for `t`, `x` or another variable in a formula that may not use it."""
        if name in ("x", "t", *self.state):
            self.refuse(f"cannot use {name}")

    def state_token(self, name: str) -> Token | None:
        """The system's variable of this name, which may have the subscript t or T."""
        for own, kind in zip(self.state, state_kinds(len(self.state)), strict=True):
            if canonical(name) in (canonical(own) + ending for ending in ("", "_t", "_T")):
                if "x" not in self.variables:
                    self.check_variable(own)
                return Token("variable", own, kind)
        return None

    def tokens(self) -> list[Token]:
        """The text as tokens, with typographic signs and superscripts read as what they mean."""
        text = re.sub(
            f"[{_SUPERSCRIPTS}]+", lambda m: f"^({m[0].translate(_FROM_SUPERSCRIPT)})", self.text
        )
        text = " ".join(plain_letters(text.translate(_TYPOGRAPHY)).split())
        text = re.sub(r"\|([^|]+)\|", r" np.abs(\1)", text)
        text = _AT_TIME.sub(lambda m: m[1] if self.state_token(m[1]) else m[0], text)
        found: list[Token] = []
        for match in _TOKEN.finditer(text):
            called = text[match.end() :].lstrip().startswith("(")
            if match["number"]:
                found.append(self._number(match[0]))
            elif match["module"]:
                found.append(self._built_in(match["name"], True) or self._no_function(match[0]))
            elif name := match["name"]:
                # A Greek letter is a name by itself, so that σx is a product.
                whole = canonical(name) in self.declared or self.state_token(name)
                *first, last = [name] if whole else _PIECE.findall(name)
                found += [*(self._name(piece, False) for piece in first), self._name(last, called)]
            elif (sign := match[0].replace("^", "**")) in _SIGNS:
                found.append(Token("sign", sign))
            else:
                self.refuse(f"has the character {quote(sign)}: use numbers, names and + - * / ^")
        return found

    def _number(self, text: str) -> Token:
        """The token of a decimal number or a percentage."""
        value = float(text.rstrip(" %"))
        if not math.isfinite(value):
            self.refuse("has a number too large to compute with: make it smaller")
        if text.endswith("%"):  # in decimal, so that 5.1% is the same double as 0.051
            value = float(Decimal(repr(value)).scaleb(-2))
        return Token("number", text, value=value)

    def _built_in(self, name: str, called: bool) -> Token | None:
        """The constant or function of this name, if there is one. `called`: a bracket follows."""
        small = canonical(name).lower()
        if small in _CONSTANTS:
            return Token("constant", name, small, _CONSTANTS[small])
        if canonical(name) == "Phi" and called:
            return Token("function", name, "ndtr")
        if small in SPELLINGS and (called or small not in _WORDS):
            return Token("function", name, SPELLINGS[small])
        return None

    def _name(self, name: str, called: bool) -> Token:
        """The token of a name, by the order of meanings at the top of this module."""
        parameter, small = Token("parameter", name, canonical(name)), name.lower()
        if variable := self.state_token(name):
            return variable
        if name in ("x", "t"):
            # In a system without an x, only a typed payoff has one: it is what the payoff is on.
            if name not in self.variables or (
                name == "x" and self.state and "high" not in self.variables
            ):
                self.check_variable(name)
            return Token("variable", name, name)
        if name in ("high", "low") and name in self.variables and name in self.declared:
            self.refuse(f"reads {name} as the path's extreme: rename parameters.{name}")
        if parameter.meaning in self.declared:
            return parameter
        if name in NOT_FINITE or (small in NOT_FINITE and not self.variables):
            self.refuse_infinite()
        if name in _PYTHON:
            self.refuse(f"has Python's {name}: write {_PYTHON[name]}")
        if len(name) > limits.NAME_CHARACTERS or name.startswith("_"):
            self.refuse(f"has {quote(name)}, which is no name: shorten it, or put * between names")
        if self.lenient and not called:
            return parameter
        if small in STATE and "x" in self.variables and not self.state:
            return Token("variable", name, "x")
        if small in STATE and name != "s" and not self.state:  # which is as often a parameter
            self.check_variable(name)
        if small in ("high", "low") and small in self.variables:
            return Token("variable", name, small)
        if known := self._built_in(name, called):
            return known
        # k(1 - x) is a product. floor(x) must not become one, with a control named floor.
        if called and (name == "N" or not is_symbol(name)):
            return (
                parameter
                if self.lenient and not _nearest_function(name)
                else self._no_function(name)
            )
        return parameter

    def _no_function(self, name: str) -> NoReturn:
        """Raise the error for a call of something that is no function."""
        short = name.rpartition(".")[2]
        if name == "N":
            hint = "for the normal distribution function write Phi(…). "
        elif short.lower() not in _OTHER_FUNCTIONS and (close := _nearest_function(short)):
            hint = f"did you mean '{close}'? "
        else:
            hint = "it is no function that a formula may use. "
        raise ProblemError(
            f"Unknown name {quote(name)} in {self.key}: {hint}To multiply by a parameter, put * "
            "before the bracket."
        )


def replace_time(text: str, replacement: str, declared: frozenset[str]) -> str:
    """The text with each use of the variable t replaced. Names are cut as in `Source.tokens`."""

    def replaced(match: re.Match[str]) -> str:
        if not (name := match["name"]) or match["module"] or canonical(name) in declared:
            return match[0]
        return "".join(replacement if piece == "t" else piece for piece in _PIECE.findall(name))

    return _TOKEN.sub(replaced, plain_letters(text))


def _nearest_function(name: str) -> str | None:
    """The function whose name this may be a misspelling of."""
    return next(iter(get_close_matches(name.lower(), SPELLINGS, n=1, cutoff=_LEAST_LIKENESS)), None)

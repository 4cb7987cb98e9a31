"""The field x0: one number, or for a system a start for each variable, which may be random."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy import special

from barrierlab.arrays import Real
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.names import Scope, canonical
from barrierlab.problem.dates import entries_of
from barrierlab.problem.fields import FieldValue, Number
from barrierlab.problem.parametrised import collect_missing
from barrierlab.problem.remedies import A_SYSTEM

_LAW = re.compile(r"\s*(normal|uniform)\s*\((.*)\)\s*", re.IGNORECASE)
_OTHER_LAW = re.compile(r"\s*(N|U|norm|unif|gauss\w*|rand\w*|log-?normal|beta|gamma)\s*\(.*,.*\)")
_LAWS = "normal(mean, sd) or uniform(low, high)"
_NUMBER = Number("Start")


@dataclass(frozen=True)
class RandomStart:
    """normal(`first`, `second`) by its mean and standard deviation, or uniform by its ends."""

    law: str
    first: float
    second: float

    @property
    def mean(self) -> float:
        return self.first if self.law == "normal" else (self.first + self.second) / 2

    def from_normal(self, z: Real) -> Real:
        """The start that has the same rank as the standard normal z."""
        if self.law == "normal":
            return self.first + self.second * z
        return self.first + (self.second - self.first) * special.ndtr(z)

    def __str__(self) -> str:
        return f"{self.law}({self.first!r}, {self.second!r})"

    def __repr__(self) -> str:
        return repr(str(self))


class Starts(Mapping[str, Any]):
    """Each variable's start, in the order of the equations. It is frozen and hashable."""

    def __init__(self, starts: Mapping[str, Any]) -> None:
        self._starts = dict(starts)

    def __getitem__(self, name: str) -> Any:
        return self._starts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._starts)

    def __len__(self) -> int:
        return len(self._starts)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._starts)


def _is_random(value: object) -> bool:
    return isinstance(value, str) and bool(_LAW.fullmatch(value) or _OTHER_LAW.fullmatch(value))


def single_start(value: object) -> object:
    """x0 as it was given, if it is one fixed start, which formulas may call x0; else None."""
    if isinstance(value, Mapping):
        value = next(iter(value.values())) if len(value) == 1 else None
    return None if _is_random(value) or isinstance(value, RandomStart) else value


def by_variable(value: object, variables: tuple[str, ...]) -> dict[str, Any]:
    """The start given for each variable."""
    if not isinstance(value, Mapping):
        if len(variables) == 1:
            return {variables[0]: value}
        sample = ", ".join(f"{name} = …" for name in variables)
        raise ProblemError(
            f"x0 must be a table with a start for each variable, as x0 = {{ {sample} }}, not "
            f"{quote(value)}."
        )
    given: dict[str, Any] = {}
    for name, start in value.items():
        if (known := canonical(str(name).strip())) in given:
            raise ProblemError(f"x0 has a start for {known} twice: keep one.")
        if known not in map(canonical, variables):
            raise ProblemError(
                f"x0.{name} starts a variable that has no equation: add d{name} = … to "
                f"model.equations, or remove it. The variables are {', '.join(variables)}."
            )
        given[known] = start
    for name in variables:
        if given.get(canonical(name)) is None:
            raise ProblemError(
                f"x0.{name} is missing: the equation for d{name} needs a start. Give it a number, "
                f"or {_LAWS}."
            )
    return {name: given[canonical(name)] for name in variables}


def _one_start(key: str, value: object, scope: Scope) -> FieldValue:
    if isinstance(value, RandomStart):
        value = str(value)
    if not _is_random(value):
        return _NUMBER.evaluate(key, value, scope)
    found = _LAW.fullmatch(str(value))
    if not found or len(entries := entries_of(f"[{found[2]}]") or []) != 2:
        raise ProblemError(f"{key} is {quote(value)}: write a random start as {_LAWS}.")
    first, second = collect_missing(partial(_NUMBER.evaluate, key, one, scope) for one in entries)
    start = RandomStart(found[1].lower(), first.value, second.value)
    if start.second < (0 if start.law == "normal" else start.first):
        fault = "a negative sd" if start.law == "normal" else "its high below its low"
        raise ProblemError(f"{key} {quote(value)} has {fault}: write {_LAWS}.")
    # A law without parameters still has its text kept, by a formula that has no names.
    formulas = first.formulas + second.formulas or _NUMBER.evaluate(key, "(0)", scope).formulas
    return FieldValue(start, formulas)


@dataclass(frozen=True)
class Start(Number):
    """Its value is a float if there is one fixed start, and otherwise `Starts`."""

    def texts(self, value: object) -> list[str]:
        entries = value.values() if isinstance(value, Mapping) else [value]
        return [text for entry in entries for text in _NUMBER.texts(entry)]

    def written(self, value: object) -> Any:
        if (single := single_start(value)) is not None or not isinstance(value, Mapping):
            return _NUMBER.written(value if single is None else single)
        return Starts(
            {
                str(name).strip(): one if isinstance(one, RandomStart) else _NUMBER.written(one)
                for name, one in value.items()
            }
        )

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        if not scope.variables:
            if isinstance(value, Mapping) or _is_random(value):
                raise ProblemError(
                    f"{key} must be one number for this model, not {quote(value)}. For a random "
                    f"start, or for several variables, {A_SYSTEM}."
                )
            return super().evaluate(key, value, scope)
        given = by_variable(value, scope.variables)
        found = collect_missing(partial(_one_start, f"{key}.{n}", given[n], scope) for n in given)
        starts = Starts({name: one.value for name, one in zip(given, found, strict=True)})
        formulas = tuple(formula for one in found for formula in one.formulas)
        return FieldValue(starts if single_start(starts) is None else found[0].value, formulas)

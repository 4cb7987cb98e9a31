"""A problem's named numbers, which may be formulas of one another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.formula import names_in, require_values
from barrierlab.formulas.names import Scope, canonical, read_name
from barrierlab.formulas.parser import parse
from barrierlab.problem.fields import Number
from barrierlab.problem.parametrised import collect_missing
from barrierlab.problem.remedies import FieldSource

_NUMBER = Number("Parameter")


class Parameters(Mapping[str, float]):
    """Each name's number. `typed` has them as they were given, formulas included."""

    def __init__(
        self,
        typed: Mapping[str, Any],
        values: Mapping[str, float],
        needs: Mapping[str, frozenset[str]],
    ) -> None:
        self._typed, self._values, self._needs = dict(typed), dict(values), dict(needs)

    @property
    def typed(self) -> dict[str, Any]:
        """Each parameter as it was given: a number or a formula."""
        return dict(self._typed)

    def needed_by(self, used: frozenset[str]) -> frozenset[str]:
        """These names, and those that they depend on at any remove."""
        while more := frozenset().union(*(self._needs.get(name, ()) for name in used)) - used:
            used |= more
        return used

    def unused(self, used: frozenset[str]) -> list[str]:
        """Those that the formulas which use these names do not depend on."""
        needed = self.needed_by(used)
        return [name for name in self if canonical(name) not in needed]

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __or__(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """A table for another problem, in which the rest keep their formulas."""
        return self._typed | dict(changes)

    def _identity(self) -> frozenset[tuple[str, Any]]:
        """What equality compares: the values, and the formulas that name others."""
        named = (name for name in self if self._needs.get(canonical(name)))
        return frozenset([*self.items(), *((name, self._typed[name]) for name in named)])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Parameters):
            return self._identity() == other._identity()
        return self._values == other

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return repr(self._typed)


def _read_table(table: object) -> dict[str, Any]:
    """The table with its names checked, and each value a number or a formula's text."""
    if isinstance(table, Parameters):
        return table.typed
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise ProblemError(f"parameters must be a table of names and numbers, not {quote(table)}.")
    if len(table) > limits.PARAMETERS:
        raise ProblemError(f"parameters has over {limits.PARAMETERS} names: remove some.")
    typed: dict[str, Any] = {}
    for given, value in table.items():
        name = read_name(given)
        if canonical(name) in map(canonical, typed):
            raise ProblemError(f"parameters has the name '{canonical(name)}' twice: keep one.")
        if value is not None:
            formula = _NUMBER.texts(value)
            typed[name] = formula[0] if formula else _NUMBER.read(f"parameters.{name}", value)
    return typed


def _needs(
    key: str, given: object, declared: frozenset[str], variables: tuple[str, ...]
) -> frozenset[str]:
    """The names that one parameter's formula uses."""
    if not _NUMBER.texts(given):
        return frozenset()
    _NUMBER.screen(key, str(given))
    source = FieldSource(key, str(given).strip(), (), declared, state=variables)
    require_values(source, parse(source))
    return frozenset(map(canonical, names_in(parse(source))))


def resolve_parameters(
    table: object, horizon: object, x0: object, variables: tuple[str, ...] = ()
) -> tuple[Parameters, Scope]:
    """The parameters, and the values of all names: `T` and `x0` too, unless they are declared.

    `x0` is None if there is no single fixed start. `variables` are those of a system.
    """
    typed = _read_table(table)
    for name in typed:
        if canonical(name) in map(canonical, variables):
            raise ProblemError(
                f"parameters.{name} is also a variable, with an equation of its own: rename one. "
                f"Its start is x0.{name}."
            )
    fields = {"T": ("horizon", horizon)}
    if x0 is not None:
        fields["x0"] = ("x0", x0)
    fields |= {canonical(name): (f"parameters.{name}", given) for name, given in typed.items()}
    # horizon = "T" asks for a parameter T, and is no circle.
    declared = {
        name: frozenset(fields) - (set() if key.startswith("parameters.") else {name})
        for name, (key, _) in fields.items()
    }
    found = collect_missing(
        partial(_needs, *fields[name], declared[name], variables) for name in fields
    )
    needs = dict(zip(fields, found, strict=True))
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " needs ".join(fields[name][0] for name in reversed(error.args[1]))
        raise ProblemError(f"{circle}, which is a circle: give one of them a number.") from None
    values: dict[str, float] = {}
    for name in order:
        values[name] = _NUMBER.evaluate(*fields[name], Scope.of(values)).value
    numbers = {name: values[canonical(name)] for name in typed}
    return Parameters(typed, numbers, needs), replace(
        Scope.of(values, complete=True), variables=variables
    )

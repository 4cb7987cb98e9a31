"""Parts of a problem whose fields may be formulas of its parameters.

A part is made before the problem that gives its names their values, so GBM(mu="r - q", sigma=0.2)
holds the text until a problem binds it. From then on the attribute holds the number, and the text
is kept beside it, to be written to files and worked out again under other values.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

from barrierlab.arrays import Real
from barrierlab.errors import MissingParameters, ProblemError
from barrierlab.formulas.formula import Formula, names_in
from barrierlab.formulas.names import EMPTY, Scope
from barrierlab.formulas.parser import parse
from barrierlab.formulas.tree import reads_state
from barrierlab.formulas.typeset import SIGNED, SUM, number, typeset
from barrierlab.problem.fields import Amount, Choice, FieldValue, Number, Part, Text
from barrierlab.problem.remedies import FieldSource

T = TypeVar("T")


class TypedField(NamedTuple):
    """One field as it was `given`, and the very object that its attribute then held."""

    given: Any
    value: Any
    formulas: tuple[Formula, ...]  # none while a name lacks its value

    @property
    def named(self) -> bool:
        """Whether it uses a parameter, or may once it can be parsed."""
        return not self.formulas or any(formula.names for formula in self.formulas)


@dataclass(frozen=True)
class TypedFields:
    """A part's formulas by attribute. Only those with names count in equality: 5% is 0.05."""

    named: tuple[tuple[str, Any], ...] = ()
    entries: dict[str, TypedField] = field(default_factory=dict, compare=False)


def collect_missing(steps: Iterable[Callable[[], T]]) -> list[T]:
    """The results of the steps. The names that they lack are reported together."""
    results, faults = [], []
    for step in steps:
        try:
            results.append(step())
        except MissingParameters as fault:
            faults.append(fault)
    if not faults:
        return results
    names = tuple(dict.fromkeys(name for fault in faults for name in fault.names))
    others = names[len(faults[0].names) :]
    also = f" Also without a value: {', '.join(others)}." if others else ""
    hints = {name: text for fault in faults[::-1] for name, text in fault.hints.items()}
    also += "".join(f" {hints[name]}" for name in others if name in hints)
    raise MissingParameters(f"{faults[0]}{also}", names, hints)


def _evaluate_or_defer(rule: Number | Text, key: str, given: object, scope: Scope) -> FieldValue:
    """The field's value; or its text, if parameters that are yet to come could mend it."""
    try:
        return rule.evaluate(key, given, scope)
    except ProblemError as error:
        if scope.complete:
            raise
        fault = error
    sources = [
        FieldSource(key, one, rule.variables, scope.names, True) for one in rule.texts(given)
    ]
    try:
        names = [name for source in sources for name in names_in(parse(source))]
        if isinstance(rule, Amount):  # x may yet be a system's variable
            names += ["x" for source in sources if reads_state(parse(source))]
    except ProblemError:
        if isinstance(fault, MissingParameters):
            raise
        names = []
    if not names:
        raise fault
    return FieldValue(rule.read(key, given) if isinstance(rule, Text) else rule.written(given))


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


@dataclass(frozen=True)
class Parametrised(Part):
    """`scope` holds the values that its formulas use, so equal parts give equal numbers."""

    scope: Scope = field(default=EMPTY, kw_only=True, repr=False)
    typed: TypedFields = field(default=TypedFields(), kw_only=True, repr=False)

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Parametrised.__repr__  # type: ignore[method-assign]  # or @dataclass writes its own

    def __post_init__(self) -> None:
        entries: dict[str, TypedField] = {}

        def evaluate_field(name: str, rule: Number | Text | Choice) -> None:
            key, given = self.full_key(name), self.given(name)
            if isinstance(rule, Choice):
                object.__setattr__(self, name, rule.read(key, given))
                return
            value, formulas = _evaluate_or_defer(self.rule_in_use(rule), key, given, self.scope)
            object.__setattr__(self, name, value)
            if formulas or rule.texts(given):
                written = value if isinstance(rule, Text) else rule.written(given)
                entries[name] = TypedField(written, value, formulas)

        collect_missing(
            partial(evaluate_field, item.name, item.metadata["rule"])
            for item in fields(self)
            if item.metadata and not (item.default is None and getattr(self, item.name) is None)
        )
        named = tuple((name, entry.given) for name, entry in entries.items() if entry.named)
        object.__setattr__(self, "typed", TypedFields(named, entries))
        object.__setattr__(self, "scope", self.scope.only(self.names) if entries else EMPTY)

    def rule_in_use(self, rule: Number | Text) -> Number | Text:
        """The rule by which a declared field is read."""
        return rule

    def uses_time(self, attribute: str) -> bool:
        """Whether a number's field holds a formula in t."""
        entry = self.typed.entries.get(attribute)
        return bool(entry and any(formula.uses("t") for formula in entry.formulas))

    def uses_state(self, attribute: str) -> bool:
        """Whether a field holds a formula of the state."""
        entry = self.typed.entries.get(attribute)
        return bool(entry and any(reads_state(formula.tree) for formula in entry.formulas))

    def value_at(self, attribute: str, t: Real) -> Real:
        """A number's field at these times."""
        if not self.uses_time(attribute):
            return getattr(self, attribute)
        return self.formula_of(attribute)(0.0, t=t)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling copies a float each time that it meets it, and `given` goes by identity.
        values = {name: entry.value for name, entry in state["typed"].entries.items()}
        self.__dict__.update(state | values)

    def given(self, attribute: str) -> Any:
        """The field's formula, unless `dataclasses.replace` has since put a value in its place."""
        entry, value = self.typed.entries.get(attribute), getattr(self, attribute)
        return entry.given if entry and entry.value is value else value

    @property
    def names(self) -> frozenset[str]:
        """The parameters that its formulas use."""
        entries = self.typed.entries.values()
        return frozenset().union(*(one.names for entry in entries for one in entry.formulas))

    @property
    def unbound(self) -> bool:
        """Whether a field still holds a text whose names have no values."""
        return any(not entry.formulas for entry in self.typed.entries.values())

    def bind(self, scope: Scope) -> Self:
        """The part with its formulas worked out from these values."""
        return replace(self, scope=scope) if self.typed.entries else self

    def formula_of(self, attribute: str) -> Formula:
        """The parsed formula of a field that has one."""
        part = self.bind(replace(self.scope, complete=True)) if self.unbound else self
        return part.typed.entries[attribute].formulas[0]

    def latex_of(self, attribute: str, binding: int = SUM) -> str:
        """A field in LaTeX, by name if it was so typed, to stand where `binding` holds."""
        entry = self.typed.entries.get(attribute)
        if isinstance(values := getattr(self, attribute), tuple):
            return "(" + ", ".join(map(number, values)) + ")"
        if entry and (entry.named or isinstance(entry.value, str)):
            return typeset(self.formula_of(attribute).typed, binding=binding)
        return number(getattr(self, attribute), binding)

    def factor(self, attribute: str) -> str:
        """A field in LaTeX, to open a product."""
        return self.latex_of(attribute, SIGNED)

    def coefficient(self, attribute: str) -> str:
        """A field in LaTeX as a term's coefficient: with a thin space, or just the sign if ±1."""
        factor = self.factor(attribute)
        return factor.removesuffix("1") if factor in ("1", "-1") else rf"{factor}\,"

    def to_table(self) -> dict[str, Any]:
        """Its table in a file, with formulas as they were typed."""
        values = {
            self.key(item.name): self.given(item.name) for item in fields(self) if item.metadata
        }
        return {key: _as_lists(value) for key, value in values.items() if value is not None}

    def arguments(self) -> dict[str, Any]:
        """What its repr shows. Pages remember results by that, so it holds all that matters."""
        values = {"scope": dict(self.scope.values)} if self.scope.values else {}
        return {
            self.key(item.name): self.given(item.name) for item in fields(self) if item.repr
        } | values

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"

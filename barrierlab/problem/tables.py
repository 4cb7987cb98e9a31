"""A problem as the tables of its file, and its numbers under their keys there."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from barrierlab.errors import ProblemError, quote, unknown
from barrierlab.formulas.names import Scope, canonical
from barrierlab.problem.barrier import SIDES, Barrier
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.equations import KEY, Equations, variables_of
from barrierlab.problem.fields import Number, Text, lookup, read_table, tidy
from barrierlab.problem.models import MODELS, System
from barrierlab.problem.parameters import Parameters, resolve_parameters
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import PAYOFFS, Lookback, Touch
from barrierlab.problem.starts import by_variable, single_start

FORMAT = 4
_KEYS = ["format", "x0", "horizon", "rate", "parameters", "model", "barrier", "payoff", "dividends"]
_FORMAT_1_WORDS = frozenset(
    "x s x_t s_t high low pi e sin cos tan sinh cosh tanh atan arctan exp log ln sqrt abs sign "
    "max min".split()
)
_WORD = re.compile(r"[\d.]+(?:e[+-]?\d+)?|([a-zα-ορ-ω_][a-z0-9_]*|%)", re.ASCII)


def scope_of(
    parameters: object, horizon: object, x0: object, variables: tuple[str, ...]
) -> tuple[Parameters, Scope]:
    """The parameters and the scope of a problem with these fields, as they were given."""
    if variables:  # a start without an equation says more than a name without a value would
        x0 = by_variable(x0, variables)
    return resolve_parameters(parameters, horizon, single_start(x0), variables)


def read_parts(data: object) -> dict[str, Any]:
    """The arguments of a Problem, with its parts built."""
    table = read_table("problem", data, _KEYS)
    version = Number("Format", low=1, whole=True).read("format", table.pop("format", FORMAT))
    if version > FORMAT:
        raise ProblemError(
            f"format {version} is newer than this release reads: upgrade barrierlab."
        )
    # The parts must know which names are declared. The problem then reports all that are not.
    model = table.get("model")
    equations = (
        (value for key, value in model.items() if tidy(key) == "equations")
        if isinstance(model, Mapping)
        else ()
    )
    variables = next((variables_of(Equations(KEY).read(KEY, value)) for value in equations), ())
    start = table.get("x0", dict.fromkeys(variables, 1) or 1)
    known = scope_of(table.get("parameters"), table.get("horizon", 1), start, variables)[1]
    scope = replace(known, complete=False)
    for key, registry in (("model", MODELS), ("payoff", PAYOFFS)):
        if key in table:
            table[key] = _named_part(key, table[key], registry, scope)
    for key, part in (("barrier", Barrier), ("dividends", Dividends)):
        if table.get(key) is not None:
            table[key] = part.from_table(table[key], scope=scope)
    return table


def _named_part(
    section: str, table: object, registry: Mapping[str, type[Parametrised]], scope: Scope
) -> Parametrised:
    """The model or payoff that a table's `name` selects, built from its other keys."""
    if not isinstance(table, Mapping):
        raise ProblemError(f"{section} must be a table with a name, not {quote(table)}.")
    names = [value for key, value in table.items() if tidy(key) == "name"]
    if len(names) != 1:
        every = {"name": None} | {key: None for part in registry.values() for key in part.rules()}
        read_table(section, table, list(every))  # a misspelt or doubled `name` is named there
        raise ProblemError(f"{section} lacks the key 'name': choose from {', '.join(registry)}.")
    part: type[Parametrised] = lookup(f"{section} name", names[0], registry)
    return part.from_table(
        {key: value for key, value in table.items() if tidy(key) != "name"}, scope=scope
    )


def _format_of(problem: ProblemDefinition) -> int:
    """The oldest format that holds the problem, so that older releases can open it."""
    barrier, payoff, model = problem.barrier, problem.payoff.as_written, problem.model
    if problem.variables or barrier.on or payoff.on or "calculus" in model.to_table():
        return FORMAT
    terms = [problem.has_wall, problem.dividends.times, *map(barrier.by_date, SIDES)]
    terms += [problem.uses_time("rate"), barrier.uses_time("rebate"), payoff.uses_time("cash")]
    if any(terms) or model.as_written is not model:
        return 3
    new = [problem.parameters, barrier.listed, isinstance(payoff, Touch)]
    new += [time is not None for time in (barrier.watch_from, barrier.watch_to)]
    new.append(isinstance(payoff, Lookback) and payoff.to_table())
    for part in problem.parts.values():
        rules = part.rules()
        for name, entry in part.typed.entries.items():
            words = set(_WORD.findall(str(entry.given).lower())) - {""}
            new.append(not isinstance(rules[part.key(name)], Text) or words - _FORMAT_1_WORDS)
    return 2 if any(new) else 1


def as_table(problem: ProblemDefinition) -> dict[str, Any]:
    """The problem as its file has it, without empty tables."""
    model, payoff = problem.model.as_written, problem.payoff.as_written
    parts = {
        "parameters": problem.parameter_table.typed,
        "model": {"name": model.name, **model.to_table()},
        "barrier": problem.barrier.to_table(),
        "payoff": {"name": payoff.name, **payoff.to_table()},
        "dividends": problem.dividends.to_table(),
    }
    return {"format": _format_of(problem), **problem.to_table()} | {
        key: table for key, table in parts.items() if table
    }


def changed(data: dict[str, Any], key: object, value: object, more: object) -> dict[str, Any]:
    """The tables with these fields set."""
    if not isinstance(more, Mapping | None):
        raise ProblemError(f"more must be a table of keys and values, not {quote(more)}.")
    for field_key, entry in [(key, value), *(more or {}).items()]:
        section, _, name = str(field_key).rpartition(".")
        table = data.setdefault(section, {}) if section else data
        if not isinstance(field_key, str) or not isinstance(table, dict):
            raise ProblemError(
                f"{quote(field_key)} is no key of a problem: write it like model.mu."
            )
        if section in ("parameters", "x0"):
            name = next((known for known in table if canonical(known) == canonical(name)), name)
        table[name] = dict(entry) if isinstance(entry, dict) else entry
    return data


def numbers_of(problem: ProblemDefinition) -> dict[str, tuple[str, float]]:
    """The label and value of each field that holds one number."""
    found = {f"parameters.{name}": (name, value) for name, value in problem.parameters.items()}
    for name, start in problem.starts.items() if problem.variables else ():
        if isinstance(start, float):
            found[f"x0.{name}"] = (f"Start of {name}", start)
    for prefix, part in problem.parts.items():
        if part is problem.barrier and not (problem.barrier.present or problem.has_wall):
            continue
        for name, rule in part.rules().items():
            if isinstance(rule, Number) and isinstance(value := getattr(part, name), int | float):
                found[prefix + name] = (rule.label, value)
    if problem.variables:
        found.pop("x0", None)
        if isinstance(model := problem.model.as_written, System) and model.noise_count < 2:
            found.pop("model.correlation", None)
    return found


def number_of(problem: ProblemDefinition, key: object) -> float:
    """The value of one of `numbers_of`, or an error that says what to ask for."""
    numbers = {canonical(name): value for name, (_, value) in numbers_of(problem).items()}
    if isinstance(problem.x0, float):  # also the start of a single equation
        numbers["x0"] = problem.x0
    if isinstance(key, str) and canonical(key) in numbers:
        return numbers[canonical(key)]
    if any(key == f"barrier.{side}" and problem.barrier.moves(side) for side in SIDES):
        raise ProblemError(
            f"{key} is a formula in t, not one number: put a parameter in it, and vary that."
        )
    if key == "x0" and problem.variables:
        keys = " or ".join(f"'x0.{name}'" for name in problem.variables)
        raise ProblemError(f"x0 has a start for each variable: name one, as {keys}.")
    if key in [f"x0.{name}" for name in problem.variables]:
        raise ProblemError(
            f"{key} is random, not one number: put a parameter in it, and vary that."
        )
    if isinstance(key, str) and canonical(f"parameters.{key}") in numbers:
        raise ProblemError(f"{quote(key)} is a parameter: name it as 'parameters.{key}'.")
    raise unknown("number of this problem", key, numbers_of(problem))

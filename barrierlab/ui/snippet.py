"""Python source that repeats a page's calls. Values enter only as literals, so text stays text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pprint import pformat
from typing import Any

import numpy as np

from barrierlab import plot
from barrierlab.methods import METHODS
from barrierlab.methods.own import OwnMethod
from barrierlab.problem import Problem
from barrierlab.stepping.scheme import Scheme

RESULT = object()  # as an argument: what the last call that draws nothing returned


@dataclass(frozen=True)
class SnippetCall:
    """A call of a public function, which a snippet writes out."""

    function: Callable[..., object]
    args: Sequence[Any]
    options: Mapping[str, Any]

    @property
    def draws(self) -> bool:
        """Whether it returns a figure."""
        return self.function.__module__ == plot.__name__


def call(function: Callable[..., object], *args: Any, **options: Any) -> SnippetCall:
    """One line of a snippet. The function is public: of `barrierlab` or of `barrierlab.plot`."""
    return SnippetCall(function, args, options)


def _origin(value: object) -> tuple[str, str] | None:
    """The module and the variable that define a user's method of this name."""
    entry = METHODS.get(value) if isinstance(value, str) else None
    return entry.origin if isinstance(entry, OwnMethod) else None


def _imports(values: Sequence[object]) -> list[str]:
    """The statements that fetch the user's methods among these arguments."""
    flat = [one for value in values for one in (value if isinstance(value, list) else [value])]
    return [
        f"from {module} import {name}"
        if module.isidentifier()
        else f"{name} = __import__({module!r}).{name}"
        for module, name in dict.fromkeys(filter(None, map(_origin, flat)))
    ]


def _literal(value: object) -> str:
    """An argument as Python source."""
    if value is RESULT:
        return "result"
    if isinstance(value, Problem):
        return "problem"
    if isinstance(value, Scheme):
        return f"bl.{value!r}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if origin := _origin(value):
        return origin[1]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return repr(value)


def _definition(problem: Problem) -> str:
    """The statement that builds the problem."""
    tables = pformat(problem.to_dict(), width=84, sort_dicts=False).replace("\n", "\n    ")
    return f"problem = bl.Problem.from_dict(\n    {tables}\n)"


def _statement(line: SnippetCall) -> str:
    """The call, and the line that prints or shows its result."""
    name = line.function.__name__
    texts = [_literal(value) for value in line.args]
    texts += [f"{key}={_literal(value)}" for key, value in line.options.items()]
    if line.draws:
        return f"figure = plot.{name}({', '.join(texts)})\nfigure.show()"
    return f"result = bl.{name}({', '.join(texts)})\nprint(result)"


def snippet(*calls: SnippetCall) -> str:
    """The calls may be given one problem, which is written out once."""
    problems = [value for line in calls for value in line.args if isinstance(value, Problem)]
    lines = ["import barrierlab as bl"]
    if any(line.draws for line in calls):
        lines.append("from barrierlab import plot")
    lines += _imports([value for line in calls for value in (*line.args, *line.options.values())])
    return "\n".join([*lines, "", *map(_definition, problems[:1]), *map(_statement, calls)])

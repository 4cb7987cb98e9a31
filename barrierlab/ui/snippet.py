"""Python source that repeats a page's call. Values enter only as literals, so text stays text."""

from collections.abc import Callable
from pprint import pformat
from typing import Any

import barrierlab
from barrierlab.problem import Problem


def _literal(problem: Problem) -> str:
    return pformat(problem.to_dict(), width=84, sort_dicts=False).replace("\n", "\n    ")


def snippet(study: Callable[..., object], *args: Any, **options: Any) -> str:
    name = study.__name__
    public = name in barrierlab.__all__
    lines = (
        ["import barrierlab as bl"]
        + [f"from {study.__module__} import {name}"] * (not public)
        + [""]
    )
    for value in args:
        if isinstance(value, Problem):
            lines.append(f"problem = bl.Problem.from_dict(\n    {_literal(value)}\n)")
    texts = ["problem" if isinstance(value, Problem) else repr(value) for value in args]
    texts += [f"{key}={value!r}" for key, value in options.items()]
    return "\n".join(
        [*lines, f"result = {'bl.' * public}{name}({', '.join(texts)})", "print(result)"]
    )

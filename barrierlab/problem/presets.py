"""Named problems: the papers' examples and some hard cases. They hold no answers."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from barrierlab.problem.fields import lookup
from barrierlab.problem.problem import Problem


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text(encoding="utf-8"))


def preset_titles() -> dict[str, str]:
    """A one-line description of each preset, by name."""
    return {name: table["title"] for name, table in _tables().items()}


def preset(name: str) -> Problem:
    """The problem of that name; `barrierlab list` shows them all."""
    table = lookup("preset", name, _tables())
    return Problem.from_dict({key: value for key, value in table.items() if key != "title"})

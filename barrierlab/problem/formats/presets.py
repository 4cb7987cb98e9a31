"""Named problems: the papers' examples, some from other fields, and hard cases.

They hold no answers.
"""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from barrierlab.problem.fields import lookup
from barrierlab.problem.problem import Problem

_GROUPS = ("first choices", "more examples", "from the papers", "edge cases")
_FIELDS = (
    "Test models",
    "Neuroscience",
    "Biology",
    "Physics",
    "Engineering",
    "Statistics",
    "Finance",
    "Finance: watched on dates",
    "Several variables",
    "Hard cases",
)


@cache
def _tables() -> dict[str, Any]:
    """The presets as presets.toml has them."""
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text(encoding="utf-8"))


def preset_titles() -> dict[str, str]:
    """A one-line description of each preset, by name."""
    return {name: table["title"] for name, table in _tables().items()}


def first_presets() -> dict[str, str]:
    """The short name of each preset that people would choose first."""
    return {name: table["first"] for name, table in _tables().items() if "first" in table}


def preset_menu() -> dict[str, list[str]]:
    """The presets' names in the groups that the sidebar and `barrierlab list` show."""
    menu: dict[str, list[str]] = {group: [] for group in _GROUPS}
    for names in preset_groups().values():
        for name in names:
            table = _tables()[name]
            menu[_GROUPS[0] if "first" in table else table.get("group", _GROUPS[1])].append(name)
    return menu


@cache
def _names() -> dict[Problem, str]:
    return {_build(name): name for name in reversed(_tables())}


def preset_of(problem: Problem) -> str | None:
    """The name of the preset that is this problem, if there is one."""
    return _names().get(problem)


def preset_groups() -> dict[str, list[str]]:
    """The presets' names by field."""
    return {
        field: [name for name, table in _tables().items() if table["field"] == field]
        for field in _FIELDS
    }


def preset(name: str) -> Problem:
    """Return one of the ready-made problems, which `barrierlab list` shows.

    Parameters
    ----------
    name : str
        The preset's name.

    Returns
    -------
    Problem
        The problem of that name.

    Raises
    ------
    ProblemError
        If there is no such preset. The message suggests the nearest name.

    Examples
    --------
    >>> import barrierlab as bl
    >>> bl.preset("gbm-up-out-put-sigma0.4").barrier.upper
    130.0
    """
    return _build(lookup("preset", name, {known: known for known in _tables()}))


@cache
def _build(name: str) -> Problem:
    """The problem of a preset's table, less the keys that describe it."""
    about = ("title", "field", "first", "group")
    return Problem.from_dict({k: value for k, value in _tables()[name].items() if k not in about})

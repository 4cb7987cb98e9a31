"""Named problems: the papers' examples, some from other fields, and hard cases.

They hold no answers.
"""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from barrierlab.problem.fields import lookup
from barrierlab.problem.problem import Problem

_FIELDS = (
    "Test models",
    "Neuroscience",
    "Biology",
    "Physics",
    "Engineering",
    "Statistics",
    "Finance",
    "Finance: watched on dates",
    "Hard cases",
)


@cache
def _tables() -> dict[str, Any]:
    """The presets as presets.toml has them."""
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text(encoding="utf-8"))


def preset_titles() -> dict[str, str]:
    """A one-line description of each preset, by name."""
    return {name: table["title"] for name, table in _tables().items()}


def featured_presets() -> list[str]:
    """A short choice across the fields, without the papers' variants and the hard cases."""
    return [name for name, table in _tables().items() if table.get("featured")]


def preset_groups() -> dict[str, list[str]]:
    """The presets' names by field, in the order of a menu."""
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
    about = ("title", "field", "featured")
    return Problem.from_dict({k: value for k, value in _tables()[name].items() if k not in about})

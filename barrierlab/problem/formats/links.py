"""A problem as flat `section.key = value` pairs: the form it has in a link and in the sidebar."""

from collections.abc import Mapping
from typing import Any

from barrierlab.errors import ProblemError, quote
from barrierlab.problem.formats.presets import preset
from barrierlab.problem.problem import Problem

_TOP = ("format", "x0", "horizon", "rate", "preset")
_SECTIONS = ("model", "barrier", "payoff", "parameters", "dividends")


def is_problem_key(key: str) -> bool:
    """Whether a link's key belongs to the problem, and not to a page's control."""
    return key in _TOP or key.partition(".")[0] in (*_SECTIONS, "x0")


def _listed(entry: Any) -> Any:
    """A list in brackets, since a lone time would pass for a count of dates."""
    if not isinstance(entry, list):
        return entry
    return f"[{', '.join(as_text(_listed(one)) for one in entry)}]"


def flatten(data: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a problem's file as `section.key` pairs."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        inner = value.items() if isinstance(value, Mapping) else [("", value)]
        for name, entry in inner:
            listed = "\n".join(entry) if (key, name) == ("model", "equations") else _listed(entry)
            flat[f"{key}.{name}" if name else key] = listed
    return flat


def from_flat(flat: Mapping[str, Any]) -> Problem:
    """The problem of these pairs. With a `preset`, the others change it; empty ones are absent."""
    pairs = dict(flat)
    if "preset" in pairs:
        base = flatten(preset(pairs.pop("preset")).to_dict())
        renamed = [
            part
            for part in ("model", "payoff")
            if pairs.get(f"{part}.name", base.get(f"{part}.name")) != base.get(f"{part}.name")
        ]
        if "x0" in pairs or ("model" in renamed and any(key.startswith("x0.") for key in pairs)):
            renamed.append("x0")
        pairs = {
            key: value for key, value in base.items() if key.partition(".")[0] not in renamed
        } | pairs
    data: dict[str, Any] = {}
    for key, value in pairs.items():
        section, _, name = key.partition(".")
        if section == "x0" and name and pairs.get("x0") not in (None, ""):
            raise ProblemError(f"There is both x0 and {quote(key)}: only a system has the second.")
        if section != "x0" and (section in _SECTIONS) != bool(name):
            raise ProblemError(f"{quote(key)} is no key of a problem: write it like model.name.")
        if value is not None and value != "":
            (data.setdefault(section, {}) if name else data)[name or key] = value
    return Problem.from_dict(data)


def as_text(value: object) -> str:
    """A value for a link. Floats keep every digit."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

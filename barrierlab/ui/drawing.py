"""A figure as the JSON that a browser draws, at a desk's size or a projector's."""

import json
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import plotly.graph_objects as go
import plotly.io

import barrierlab

_USUAL_HEIGHT = 450  # Plotly's own
# On a projector: type that the back row can read, and heavier lines and markers to go with it.
_TYPE_SCALE, _MARK_SCALE, _HEIGHT_SCALE = 1.35, 1.25, 1.15
_TALLEST = 440  # pixels: what a screen of 720 leaves under a question and above its answer


class Drawing(NamedTuple):
    spec: str
    height: int


def _enlarge(node: Any, name: str, done: set[int]) -> None:
    """Scale, in place, every size of type, marker and line that a part of a figure states."""
    if isinstance(node, list | tuple):
        for item in node if node and isinstance(node[0], dict) else ():
            _enlarge(item, name, done)
    elif isinstance(node, dict) and name != "template" and id(node) not in done:
        done.add(id(node))  # several traces may share one look
        key = {"marker": "size", "line": "width"}.get(name, "size" if name.endswith("font") else "")
        if isinstance(node.get(key), int | float):
            node[key] *= _TYPE_SCALE if name.endswith("font") else _MARK_SCALE
        for inner, value in node.items():
            _enlarge(value, inner, done)


def drawing(
    build: Callable[..., go.Figure],
    args: Sequence[Any],
    options: Mapping[str, Any],
    large: bool,
    template: str,
) -> Drawing:
    """`template` is the JSON of the page's own, since a worker process knows nothing of it."""
    figure = build(*args, **options).to_dict()
    figure["layout"]["template"] = json.loads(template)
    height = figure["layout"].get("height", _USUAL_HEIGHT)
    if large:
        _enlarge(figure, "", set())
        height = max(height, min(round(height * _HEIGHT_SCALE), _TALLEST))
        figure["layout"]["height"] = height
    return Drawing(plotly.io.to_json(figure, validate=False), height)


def warm_up() -> None:
    """In a worker: load now what its first job would otherwise wait for."""
    plotly.io.templates.default = None  # every figure would copy it, only to have it replaced
    for package in ("studies", "figures"):
        for module in pkgutil.iter_modules([f"{path}/{package}" for path in barrierlab.__path__]):
            import_module(f"barrierlab.{package}.{module.name}")
    drawing(go.Figure, (go.Scatter(x=[0], y=[0]),), {}, False, "{}")

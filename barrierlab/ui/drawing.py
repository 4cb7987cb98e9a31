"""A figure as the JSON that a browser draws, at a desk's size or a projector's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import plotly.graph_objects as go
import plotly.io

_USUAL_HEIGHT = 450  # Plotly's own
# On a projector: type that the back row can read, and heavier lines and markers to go with it.
_TYPE_SCALE, _MARK_SCALE, _HEIGHT_SCALE = 1.35, 1.25, 1.25
_TALLEST = 440  # pixels: what a screen of 720 leaves under a question and above its answer


class Drawing(NamedTuple):
    spec: str
    height: int


def _enlarge(node: Any, name: str = "") -> None:
    """Scale, in place, every size of type, marker and line that a part of a figure states."""
    if isinstance(node, list | tuple):
        for item in node if node and isinstance(node[0], dict) else ():
            _enlarge(item, name)
    elif isinstance(node, dict) and name != "template":
        key = {"marker": "size", "line": "width"}.get(name, "size" if name.endswith("font") else "")
        if isinstance(node.get(key), int | float):
            node[key] *= _TYPE_SCALE if name.endswith("font") else _MARK_SCALE
        for inner, value in node.items():
            _enlarge(value, inner)


def drawing(
    build: Callable[..., go.Figure], args: Sequence[Any], options: Mapping[str, Any], large: bool
) -> Drawing:
    figure = build(*args, **options).to_dict()
    height = figure["layout"].get("height", _USUAL_HEIGHT)
    if large:
        _enlarge(figure)
        height = max(height, min(round(height * _HEIGHT_SCALE), _TALLEST))
        figure["layout"]["height"] = height
    return Drawing(plotly.io.to_json(figure, validate=False), height)

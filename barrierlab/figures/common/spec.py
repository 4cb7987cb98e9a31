"""A figure under construction as plain dicts, which is far quicker than Plotly's objects."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Self

import numpy as np
import pandas as pd
import plotly.graph_objects as go

HEIGHT = 340  # pixels
_DECADES = (0.8, 3.5)  # spans of an axis between which it is labelled at 1, 2 and 5
Spec = dict[str, Any]
_wanted_as_spec = ContextVar("wanted_as_spec", default=False)


def _plain(value: Any) -> Any:
    """The value with pandas columns as arrays and with no entry that is None."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, pd.Series | pd.Index | np.ndarray):
        array = np.asarray(value)
        return array if array.dtype.kind in "fi" else array.tolist()
    return value


def scatter(x: Any, y: Any, **look: Any) -> Spec:
    """A Plotly scatter trace."""
    trace: Spec = _plain({"type": "scatter", "x": x, "y": y, **look})
    return trace


def axis(title: str, log: bool = False, **more: Any) -> Spec:
    """A titled Plotly axis, linear or logarithmic."""
    scale = {"type": "log", "tickformat": ",.5~g"} if log else {"exponentformat": "power"}
    words = {"title": {"text": title, "standoff": 14, "font": {"size": 14}}}
    return {"automargin": True, "zeroline": False, "tickfont": {"size": 13}} | words | scale | more


class FigureSpec:
    """A figure with titled axes and the legend below, where it wraps on a phone and covers
    nothing.
    """

    def __init__(
        self, x: str, y: str, log_x: bool = False, log_y: bool = False, height: int = HEIGHT
    ) -> None:
        legend = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom", "x": 0}
        self.data: list[Spec] = []
        self.frames: list[Spec] = []
        self.own_methods: list[str] = []  # those with no style of their own, as they appear
        self.layout: Spec = {
            "xaxis": axis(x, log_x),
            "yaxis": axis(y, log_y),
            "height": height,
            "legend": legend | {"font": {"size": 13}, "traceorder": "normal"},
            "showlegend": True,
            "margin": {"l": 10, "r": 10, "t": 28, "b": 10},
            "font": {"size": 14},
            "shapes": [],
            "annotations": [],
        }

    def add(self, x: Any, y: Any, mode: str, name: str | None = None, **look: Any) -> int:
        """A trace, in the legend if it has a name. Returns its place, by which frames change it."""
        unnamed = {} if name else {"showlegend": False, "hoverinfo": "skip"}
        self.data.append(scatter(x, y, mode=mode, name=name, **unnamed | look))
        return len(self.data) - 1

    def shape(self, **spec: Any) -> None:
        """Add a Plotly shape."""
        self.layout["shapes"].append(_plain(spec))

    def note(self, text: str, x: float, y: float, **look: Any) -> None:
        """Add a text at (x, y), with no arrow."""
        self.layout["annotations"].append({"text": text, "x": x, "y": y, "showarrow": False} | look)

    def x(self, **spec: Any) -> Self:
        """Update the first x axis."""
        self.layout["xaxis"] |= _plain(spec)
        return self

    def y(self, **spec: Any) -> Self:
        """Update the first y axis."""
        self.layout["yaxis"] |= _plain(spec)
        return self

    def _space_log_ticks(self, name: str) -> None:
        """On a logarithmic axis Plotly may label every digit, and 7, 8 and 9 then overlap."""
        scale = self.layout[f"{name}axis"]
        if scale.get("type") != "log" or scale.keys() & {"dtick", "tickvals"}:
            return
        values = np.concatenate([[], *(np.array(one.get(name, ()), float) for one in self.data)])
        if (powers := np.log10(values[(values > 0) & np.isfinite(values)])).size:
            decades = np.ptp(scale.get("range", powers))
            scale |= {"dtick": "D2"} if _DECADES[0] < decades < _DECADES[1] else {"nticks": 5}

    def done(self) -> go.Figure:
        """The finished Plotly figure."""
        self._space_log_ticks("x")
        self._space_log_ticks("y")
        frames = {"frames": self.frames} if self.frames else {}
        spec = {"data": self.data, "layout": self.layout} | frames
        if _wanted_as_spec.get():
            return spec
        with suppress(AttributeError, TypeError, ValueError):
            if len((figure := self._unchecked()).frames) == len(self.frames):
                return figure
        return go.Figure(spec)

    def _unchecked(self) -> go.Figure:
        """Quick, by private attributes of Plotly's, which a newer release may not have."""
        figure = go.Figure({"data": self.data, "layout": self.layout}, _validate=False)
        # The constructor would check the frames all the same, at 2 ms each.
        figure._frame_objs = tuple(go.Frame(frame, _validate=False) for frame in self.frames)
        # Whatever a notebook changes afterwards is checked as usual.
        for part in (figure, figure.layout, *figure.data):
            part._validate = True
        return figure


def spec_of(build: Callable[[], go.Figure]) -> Spec:
    """The figure's data, layout and frames as dicts, without Plotly's deep copy."""
    token = _wanted_as_spec.set(True)
    try:
        figure = build()
    finally:
        _wanted_as_spec.reset(token)
    spec: Spec = figure if isinstance(figure, dict) else figure.to_dict()
    return spec


def rescaled(node: Any, type_scale: float, mark_scale: float, name: str = "") -> Any:
    """Part of a figure, with every size of type, marker and line that it states scaled."""
    if isinstance(node, list | tuple) and node and isinstance(node[0], dict):
        return [rescaled(item, type_scale, mark_scale, name) for item in node]
    if not isinstance(node, dict):
        return node
    copy = {key: rescaled(value, type_scale, mark_scale, key) for key, value in node.items()}
    is_type = name.endswith("font")
    key = "size" if is_type else {"marker": "size", "line": "width"}.get(name)
    if isinstance(copy.get(key), int | float):
        copy[key] *= type_scale if is_type else mark_scale
    return copy

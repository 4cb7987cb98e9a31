"""One colour and marker a method, and the frame that every figure shares.

Hues follow Okabe and Ito's colour-blind-safe set, at a lightness that reads on white and on black.
Methods of a family share a hue, and every method has a marker of its own.
"""

import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from barrierlab.problem import Problem

NEUTRAL = "#868B98"
BLUE, SKY, GREEN, ORANGE, RED, PINK = (
    "#1F83D0",
    "#3FA9DE",
    "#009E73",
    "#DB9400",
    "#D55E00",
    "#CC79A7",
)
_PURPLE, _OLIVE, _BROWN = "#9270DB", "#8F9A1B", "#B07A50"
_STYLES = {
    "euler": (RED, "circle"),
    "euler-bridge": (ORANGE, "square"),
    "euler-shift": (PINK, "diamond"),
    "exact": (SKY, "triangle-down"),
    "exact-rb": (BLUE, "triangle-up"),
    "poisson": (GREEN, "pentagon"),
    "poisson-stratified": ("#2FB5A8", "hexagram"),
    "poisson-qmc": ("#3FA34D", "star"),
    "exp-step": (_BROWN, "hourglass"),
    "exp-step-test": (_PURPLE, "bowtie"),
    "standard": (_OLIVE, "cross"),
    "survival": ("#C25FB5", "star-diamond"),
    "survival-partial": ("#A97FC9", "diamond-tall"),
    "survival-binomial": ("#D9708B", "diamond-wide"),
    "survival-negbinomial": ("#7F86D8", "hexagon"),
    "mlmc": ("#C4756B", "triangle-left"),
    "mlmc-bridge": ("#5C97A8", "triangle-right"),
}
HEIGHT = 340


def style_of(method: str) -> tuple[str, str]:
    """Its colour and marker. A variant, such as `euler, 4 steps`, has its method's."""
    name = method.partition(",")[0]
    spare = (list(_STYLES.values())[zlib.crc32(name.encode()) % len(_STYLES)][0], "octagon")
    return _STYLES.get(name, spare)


def faint(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, {opacity})"


def frame(
    x: str, y: str, log_x: bool = False, log_y: bool = False, height: int = HEIGHT
) -> go.Figure:
    """Titled axes, with the legend below, where it wraps on a phone and covers nothing."""

    def axis(title: str, log: bool) -> dict[str, Any]:
        scale = {"type": "log", "tickformat": ",.5~g"} if log else {"exponentformat": "power"}
        words = {
            "title": {"text": title, "standoff": 14, "font": {"size": 14}},
            "tickfont": {"size": 13},
        }
        return {"automargin": True, "zeroline": False, **words, **scale}

    legend = {
        "orientation": "h",
        "yref": "container",
        "y": 0,
        "yanchor": "bottom",
        "x": 0,
        "font": {"size": 13},
    }
    layout = {"xaxis": axis(x, log_x), "yaxis": axis(y, log_y), "height": height, "legend": legend}
    return go.Figure(
        layout=layout
        | {"margin": {"l": 10, "r": 10, "t": 28, "b": 10}, "font": {"size": 14}, "showlegend": True}
    )


def add_method(
    figure: go.Figure,
    method: str,
    x: Any,
    y: Any,
    mode: str = "markers",
    error: Any = None,
    **more: Any,
) -> None:
    """A trace in the method's colour. Only its first one enters the legend."""
    colour, symbol = style_of(method)
    bars = (
        {"array": error, "thickness": 1.5, "width": 3, "color": colour}
        if error is not None
        else None
    )
    trace = {
        "name": method,
        "legendgroup": method,
        "showlegend": all(other.legendgroup != method for other in figure.data),
        "marker": {"color": colour, "symbol": symbol, "size": 9} | more.pop("marker", {}),
        "line": {"color": colour, "width": 2} | more.pop("line", {}),
    }
    figure.add_scatter(x=x, y=y, mode=mode, error_y=bars, **trace | more)


def add_rule(
    figure: go.Figure,
    value: float,
    name: str,
    vertical: bool = False,
    dash: str = "dash",
    colour: str = NEUTRAL,
) -> None:
    """A line across the whole plot, named in the legend."""
    if math.isfinite(value):
        along, across = ("y", "x") if vertical else ("x", "y")
        place = {
            f"{along}ref": "paper",
            f"{along}0": 0,
            f"{along}1": 1,
            f"{across}0": value,
            f"{across}1": value,
        }
        shown = all(shape.name != name for shape in figure.layout.shapes)
        figure.add_shape(
            type="line",
            line={"color": colour, "width": 2, "dash": dash},
            name=name,
            showlegend=shown,
            layer="below",
            **place,
        )


def add_barriers(figure: go.Figure, problem: Problem, seen: Iterable[float]) -> None:
    """The barriers, unless one is so far off that it would flatten the paths."""
    values = list(seen)
    low, high = min(values), max(values)
    near = [
        level
        for level in problem.levels
        if low - 3 * (high - low) <= level <= high + 3 * (high - low)
    ]
    for level in near:
        add_rule(
            figure,
            level,
            "barrier, on dates" if problem.dates else "barrier",
            dash="dot" if problem.dates else "solid",
        )
    low, high = min([low, *near]), max([high, *near])
    figure.update_yaxes(range=[low - (high - low) / 16, high + (high - low) / 16])


def tick_at(figure: go.Figure, values: Iterable[float]) -> None:
    ticks = sorted({float(value) for value in values if math.isfinite(value)})
    places = np.log(ticks) if figure.layout.xaxis.type == "log" else np.array(ticks)
    if len(ticks) > 2 and np.diff(places).min() < np.ptp(places) / 12.5:
        return  # they would overlap, so Plotly chooses
    figure.update_xaxes(
        tickvals=ticks, ticktext=[f"{tick:.3g}" if tick < 100 else f"{tick:.0f}" for tick in ticks]
    )

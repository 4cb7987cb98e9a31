"""One colour and marker a method, and the marks that figures share.

Methods of a family share a hue, and every method has a marker of its own.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.figures.common.colours import (
    BLUE,
    CRIMSON,
    GREEN,
    NEUTRAL,
    ORANGE,
    PINK,
    PURPLE,
    SKY,
    faint,
)
from barrierlab.figures.common.spec import FigureSpec, axis
from barrierlab.methods import METHODS
from barrierlab.reference import Reference
from barrierlab.studies.common.names import legend_title
from barrierlab.text import with_error

_STYLES = {
    "euler": (CRIMSON, "circle"),
    "euler-bridge": (ORANGE, "square"),
    "euler-shift": (PINK, "diamond"),
    "euler-adaptive": ("#A8841A", "circle-open"),
    "milstein": ("#2F9E8F", "x"),
    "milstein-bridge": ("#6FAF4E", "square-x"),
    "lamperti": ("#8A7FE0", "diamond-x"),
    "lamperti-bridge": ("#B58BC4", "hexagon2"),
    "platen": ("#5B5FC7", "square-open"),
    "platen-bridge": ("#1F9E89", "diamond-open"),
    "exact": (SKY, "triangle-down"),
    "exact-rb": (BLUE, "triangle-up"),
    "exact-mode": ("#2FB5A8", "star-triangle-up"),
    "poisson": (GREEN, "pentagon"),
    "poisson-stratified": ("#86B817", "hexagram"),
    "poisson-qmc": ("#8B5CF6", "star"),
    "poisson-steps": ("#3C9D5B", "star-triangle-down"),
    "exp-step": ("#B07A50", "hourglass"),
    "exp-step-test": (PURPLE, "bowtie"),
    "standard": ("#8F9A1B", "cross"),
    "survival": ("#C25FB5", "star-diamond"),
    "survival-qmc": ("#D4569B", "star-square"),
    "survival-partial": ("#A97FC9", "diamond-tall"),
    "survival-binomial": ("#D9708B", "diamond-wide"),
    "survival-negbinomial": ("#7F86D8", "hexagon"),
    "mlmc": ("#C4756B", "triangle-left"),
    "mlmc-bridge": ("#5C97A8", "triangle-right"),
}
# For a user's methods: stronger colours than any above, and markers that none of those has. The two
# counts share no factor, so 56 methods all differ.
_OWN_COLOURS = (
    *("#7B2FF0", "#A0522D", "#E018C8", "#6B7A00"),
    *("#00747F", "#3346E8", "#A81D62", "#FF7A59"),
)
_OWN_MARKERS = (
    *("triangle-ne", "triangle-sw", "arrow-wide", "triangle-se"),
    *("triangle-nw", "octagon", "circle-cross"),
)


def style_of(method: str, figure: FigureSpec | None = None) -> tuple[str, str]:
    """Its colour and marker, which variants such as `euler, 4 steps` and `smooth-poisson` share.

    A user's methods take the next free ones: first those in the registry, so that they keep theirs
    from page to page, and then the others as they enter the `figure`.
    """
    loaded = [name for name, entry in METHODS.items() if entry.is_own]
    base = method.partition(",")[0].removeprefix("smooth-")
    if base in _STYLES and method not in loaded:
        return _STYLES[base]
    others = figure.own_methods if figure else []
    if method not in loaded + others:
        others.append(method)
    place = (loaded + others).index(method)
    return _OWN_COLOURS[place % len(_OWN_COLOURS)], _OWN_MARKERS[place % len(_OWN_MARKERS)]


def add_method(
    figure: FigureSpec,
    method: str,
    x: Any,
    y: Any,
    mode: str = "markers",
    error: Any = None,
    **more: Any,
) -> int:
    """A trace in the method's colour. Only its first one enters the legend."""
    colour, symbol = style_of(method, figure)
    size = 13 if symbol in _OWN_MARKERS[:5] else 9  # those fill only half of their square
    bars = {"array": error, "thickness": 1.5, "width": 3, "color": colour}
    trace = {
        "name": legend_title(method),
        "legendgroup": method,
        "showlegend": all(other.get("legendgroup") != method for other in figure.data),
        "marker": {"color": colour, "symbol": symbol, "size": size} | more.pop("marker", {}),
        "line": {"color": colour, "width": 2} | more.pop("line", {}),
        "error_y": None if error is None else bars,
    }
    return figure.add(x, y, mode, **trace | more)


def add_truth(figure: FigureSpec, x: Any, y: Any, name: str = "true", **more: Any) -> None:
    """A curve of true values, which is always grey and dashed."""
    figure.add(x, y, "lines", name, line={"color": NEUTRAL, "width": 3, "dash": "dash"}, **more)


def add_rule(
    figure: FigureSpec, value: float, name: str, vertical: bool = False, dash: str = "dash"
) -> None:
    """A line across the whole plot, named in the legend."""
    if math.isfinite(value):
        along, across = ("y", "x") if vertical else ("x", "y")
        place = {f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1}
        figure.shape(
            type="line",
            line={"color": NEUTRAL, "width": 2, "dash": dash},
            name=name,
            showlegend=all(shape.get("name") != name for shape in figure.layout["shapes"]),
            layer="below",
            **place | {f"{across}0": value, f"{across}1": value},
        )


def add_best(figure: FigureSpec, best: Reference | None, vertical: bool = False) -> list[float]:
    """The best estimate as a line in the band of its interval, whose ends are returned."""
    if not best:
        return []
    along, across = ("y", "x") if vertical else ("x", "y")
    low, high = best.value - best.error, best.value + best.error
    place = {f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1}
    place |= {f"{across}0": low, f"{across}1": high}
    figure.shape(
        type="rect", fillcolor=faint(NEUTRAL, 0.18), line={"width": 0}, layer="below", **place
    )
    add_rule(
        figure, best.value, f"best estimate {with_error(best.value, best.error)}", vertical, "dot"
    )
    return [low, high]


def dots(colour: str, size: Any, symbol: str = "circle") -> dict[str, Any]:
    """A Plotly marker."""
    return {"color": colour, "size": size, "symbol": symbol}


def shaded(colour: str, opacity: float, fill: str = "toself", width: float = 0) -> dict[str, Any]:
    """The keywords of a trace that is filled in a faint shade of its line's colour."""
    return {
        "fill": fill,
        "fillcolor": faint(colour, opacity),
        "line": {"color": colour, "width": width},
    }


def joined(parts: Iterable[Any]) -> Array:
    """Several lines' values with a gap after each, so that one trace draws them all."""
    return np.concatenate([np.empty(0), *(np.append(part, np.nan) for part in parts)])


def padded(values: Any, share: float = 1 / 16) -> list[float]:
    """An axis's range, with room on both sides of the values."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = share * (high - low) or share * abs(high) or 1
    return [low - room, high + room]


def tick_at(figure: FigureSpec, values: Iterable[float]) -> None:
    """Put the x axis's ticks at these values, unless they would crowd."""
    ticks = sorted({float(value) for value in values if math.isfinite(value)})
    places = np.log(ticks) if figure.layout["xaxis"].get("type") == "log" else np.array(ticks)
    if len(ticks) > 2 and np.diff(places).min() < np.ptp(places) / 12.5:
        return  # they would overlap, so Plotly chooses
    figure.x(
        tickvals=ticks, ticktext=[f"{tick:.3g}" if tick < 100 else f"{tick:.0f}" for tick in ticks]
    )


def add_third(
    figure: FigureSpec, place: int, label: str, heading: str, font: dict[str, Any], **look: Any
) -> str:
    """One of three panels that share the y axis, under a heading. Returns its x axis's name."""
    number, left = str(place + 1) if place else "", 0.345 * place
    figure.layout[f"xaxis{number}"] = axis(label, domain=[left, left + 0.31], anchor="y", **look)
    above = {"xref": "paper", "yref": "paper", "yanchor": "bottom", "xanchor": "center"}
    figure.note(heading, left + 0.155, 1, font=font | {"size": 14}, **above)
    return f"x{number}"


def apart(heights: list[float], gap: float) -> list[float]:
    """The labels' heights, each raised where needed to clear the one below."""
    moved, order = list(heights), np.argsort(heights)
    for below, above in pairwise(order):
        moved[above] = max(moved[above], moved[below] + gap)
    return moved

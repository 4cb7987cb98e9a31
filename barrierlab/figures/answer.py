"""The value against the start, the exit law, and the slider that moves a number of the problem."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.interpolate import PchipInterpolator

from barrierlab.arrays import Array
from barrierlab.figures.common.animation import add_slider, frame
from barrierlab.figures.common.colours import BLUE, CRIMSON, GREEN, NEUTRAL, ORANGE, PURPLE
from barrierlab.figures.common.spec import FigureSpec, Spec, axis
from barrierlab.figures.common.style import dots, joined, padded
from barrierlab.text import rounded, true_value

Domains = tuple[list[float], list[float]]
SMALL = 320  # pixels high: two such figures fit under the headline on a screen of 720
_SIDES = {"lower": ORANGE, "upper": GREEN}
_SMOOTH = 200  # points on a curve that is drawn through fewer solves
# The shares of the width for one, two or three panels, with room between for an axis title.
_DOMAINS: dict[int, list[list[float]]] = {
    1: [[0, 1]],
    2: [[0, 0.44], [0.56, 1]],
    3: [[0, 0.27], [0.38, 0.63], [0.75, 1]],
}
_STACKED_HEIGHT, _STACKED_GAP = 210, 70  # pixels of a panel on a phone, and for its axis below


def _smooth(x: pd.Series, y: pd.Series) -> tuple[Array, Array]:
    """A cubic through the points that adds no peak of its own."""
    known = y.notna()
    if known.sum() < 3:
        return x[known].to_numpy(), y[known].to_numpy()
    fine = np.union1d(np.linspace(x[known].min(), x[known].max(), _SMOOTH), x[known])
    return fine, PchipInterpolator(x[known], y[known])(fine)


def _smooth_by_side(table: pd.DataFrame, column: str) -> tuple[Array, Array]:
    """With a gap where the start passes the barrier: the value has a kink, and the bias jumps."""
    sides = table.groupby((table.hit != table.hit.shift()).cumsum())
    across, up = zip(*(_smooth(part.x, part[column]) for _, part in sides), strict=True)
    return joined(across), joined(up)


def _add_pinned(figure: FigureSpec, pinned: pd.DataFrame | None) -> None:
    """The pinned problem's curve, dashed."""
    if pinned is not None and len(pinned):
        line = {"color": PURPLE, "width": 2, "dash": "dash"}
        figure.add(*_smooth(pinned.x, pinned.value), "lines", "pinned problem", line=line)


def against_start(
    curve: pd.DataFrame, start: float, pinned: pd.DataFrame | None = None
) -> go.Figure:
    """The true value against the start, with the problem's own start marked."""
    figure, here = FigureSpec("Start", "True value", height=SMALL), curve[curve.x == start]
    figure.add(*_smooth(curve.x, curve.value), "lines", "value", line={"color": BLUE, "width": 3})
    _add_pinned(figure, pinned)
    figure.add(here.x, here.value, "markers", "your start", marker=dots(BLUE, 12))
    return figure.done()


def _add_law(
    figure: FigureSpec, law: pd.DataFrame | None, is_pinned: bool = False, **panel: Any
) -> None:
    for side, colour in _SIDES.items():
        if law is not None and law[side].max() > 0:
            line = {"color": colour, "width": 2.5, "dash": "dash" if is_pinned else "solid"}
            name = f"{side} side" + ", pinned" * is_pinned
            figure.add(law.time, law[side], "lines", name, line=line, **panel)


def exit_chances(law: pd.DataFrame, pinned: pd.DataFrame | None = None) -> go.Figure:
    """The chance of having left by each side, against time."""
    figure = FigureSpec("Time", "Chance of having hit", height=300)
    _add_law(figure, law)
    _add_law(figure, pinned, is_pinned=True)
    if not figure.data:
        figure.add(law.time, law.lower, "lines", "no path hits", line={"color": NEUTRAL})
    return figure.y(tickformat=".3~%", rangemode="tozero").done()


def _panel_domains(count: int, stacked: bool) -> list[Domains]:
    """The shares of the width and of the height that each panel takes."""
    if not stacked:
        return [(across, [0, 1]) for across in _DOMAINS[count]]
    whole = count * _STACKED_HEIGHT - _STACKED_GAP
    tops = [whole - place * _STACKED_HEIGHT for place in range(count)]
    return [([0, 1], [(top - _STACKED_HEIGHT + _STACKED_GAP) / whole, top / whole]) for top in tops]


def _add_panel(figure: FigureSpec, number: int, x: Spec, y: Spec, domains: Domains) -> Spec:
    """Add a subplot's axes, and return the keywords that place a trace in that subplot."""
    y["title"]["standoff"] = 2
    x["title"]["standoff"] = figure.layout["xaxis"]["title"]["standoff"]
    figure.layout[f"xaxis{number}"] = x | {"anchor": f"y{number}", "domain": domains[0]}
    figure.layout[f"yaxis{number}"] = y | {"anchor": f"x{number}", "domain": domains[1]}
    return {"xaxis": f"x{number}", "yaxis": f"y{number}"}


def _add_law_panel(
    figure: FigureSpec, laws: list[pd.DataFrame], pinned: pd.DataFrame | None, domains: Domains
) -> dict[str, int]:
    """Axes that hold all these exit laws, and an empty trace for each side that paths hit."""
    laws = laws if pinned is None else [*laws, pinned]
    longest = max(law.time.max() for law in laws)
    most = {side: max(law[side].max() for law in laws) for side in _SIDES}
    y = axis("Chance of a hit", tickformat=".2~%", range=padded([0, *most.values()]))
    panel = _add_panel(figure, 2, axis("Time", range=[0, longest]), y, domains)
    _add_law(figure, pinned, is_pinned=True, **panel)
    return {
        side: figure.add([], [], "lines", f"{side} side", line={"color": colour}, **panel)
        for side, colour in _SIDES.items()
        if most[side] > 0
    }


def _add_bias_panel(
    figure: FigureSpec, table: pd.DataFrame, label: str, steps: int, domains: Domains
) -> int:
    """The curve of Euler's bias, and an empty trace for the slider's point on it."""
    y = axis(f"Euler's bias, {steps:,} steps", zeroline=True) | {"zerolinecolor": NEUTRAL}
    panel = _add_panel(figure, 3, axis(label, range=padded(table.x)), y, domains)
    figure.add(
        *_smooth_by_side(table, "bias"), "lines", line={"color": CRIMSON, "width": 3}, **panel
    )
    figure.add(table.x, table.bias, "markers", marker=dots(CRIMSON, 5), **panel)
    return figure.add([], [], "markers", marker=dots(CRIMSON, 13), **panel)


def dragged(
    table: pd.DataFrame,
    label: str,
    here: float,
    steps: int,
    pinned: pd.DataFrame | None = None,
    pinned_law: pd.DataFrame | None = None,
    stacked: bool = False,
) -> go.Figure:
    """Panels that follow a slider in the browser: the value and, where the problem has them, the
    exit law and Euler's bias. They are side by side, or `stacked` for a phone.
    """
    laws, has_bias = table.law.dropna().tolist(), bool(table.bias.notna().any())
    domains = _panel_domains(1 + bool(laws) + has_bias, stacked)
    height = 120 + _STACKED_HEIGHT * len(domains) if stacked else 400
    figure = FigureSpec(label, "True value", height=height)
    figure.x(domain=domains[0][0], range=padded(table.x)).y(domain=domains[0][1])
    figure.layout["xaxis"]["title"]["standoff"] = 4
    figure.add(*_smooth_by_side(table, "value"), "lines", line={"color": BLUE, "width": 3})
    _add_pinned(figure, pinned)
    on_value = figure.add([], [], "markers", marker=dots(BLUE, 13))
    curves = _add_law_panel(figure, laws, pinned_law, domains[1]) if laws else {}
    on_bias = _add_bias_panel(figure, table, label, steps, domains[-1]) if has_bias else None
    comma = ",<br>" if stacked else ", "
    frames = []
    for row in table.itertuples():
        traces: dict[int, tuple[Any, Any]] = {on_value: ([row.x], [row.value])}
        words = f"{label} = {row.x:g}: value {true_value(row.value, row.error)}"
        for side, place in curves.items():
            traces[place] = ([], []) if row.law is None else (row.law.time, row.law[side])
        if on_bias is not None:
            traces[on_bias] = [row.x], [row.bias if math.isfinite(row.bias) else None]
            digits = max(abs(row.bias) / 10, 1e-6 * abs(row.value))
            words += f"{comma}Euler's bias {rounded(row.bias, digits)}"
        frames.append(frame(traces, words))
    add_slider(figure, frames, int((table.x - here).abs().argmin()))
    if stacked:  # its caption has two lines, so the slider goes above them
        figure.layout["title"]["pad"]["b"] = 26
        figure.layout["sliders"][0]["pad"]["b"] = 30
        figure.layout["margin"] |= {"t": 90}
    return figure.done()

"""The value against the start, the exit law, and the slider that moves a number of the problem."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.interpolate import PchipInterpolator

from barrierlab.arrays import Array
from barrierlab.figures.common.animation import add_slider, frame
from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE, PURPLE, RED
from barrierlab.figures.common.spec import FigureSpec, axis
from barrierlab.figures.common.style import dots, padded
from barrierlab.text import rounded, true_value

SMALL = 320  # pixels high: two such figures fit under the headline on a screen of 720
_SIDES = {"lower": ORANGE, "upper": GREEN}
_SMOOTH = 200  # points on a curve that is drawn through fewer solves


def _smooth(x: pd.Series, y: pd.Series) -> tuple[Array, Array]:
    """A cubic through the points that adds no peak of its own."""
    known = y.notna()
    if known.sum() < 3:
        return x[known].to_numpy(), y[known].to_numpy()
    fine = np.union1d(np.linspace(x[known].min(), x[known].max(), _SMOOTH), x[known])
    return fine, PchipInterpolator(x[known], y[known])(fine)


def _add_pinned(figure: FigureSpec, pinned: pd.DataFrame | None) -> None:
    if pinned is not None and len(pinned):
        line = {"color": PURPLE, "width": 2, "dash": "dash"}
        figure.add(*_smooth(pinned.x, pinned.value), "lines", "pinned problem", line=line)


def against_start(
    curve: pd.DataFrame, start: float, pinned: pd.DataFrame | None = None
) -> go.Figure:
    figure, here = FigureSpec("Start", "True value", height=SMALL), curve[curve.x == start]
    figure.add(*_smooth(curve.x, curve.value), "lines", "value", line={"color": BLUE, "width": 3})
    _add_pinned(figure, pinned)
    figure.add(here.x, here.value, "markers", "your start", marker=dots(BLUE, 12))
    return figure.done()


def exit_chances(law: pd.DataFrame, pinned: pd.DataFrame | None = None) -> go.Figure:
    """The chance of having left by each side, against time."""
    figure = FigureSpec("Time", "Chance of having hit", height=300)
    for table, words, dash in ((law, "", "solid"), (pinned, ", pinned", "dash")):
        for side, colour in _SIDES.items():
            if table is not None and table[side].max() > 0:
                line = {"color": colour, "width": 2.5, "dash": dash}
                figure.add(table.time, table[side], "lines", f"{side} side{words}", line=line)
    if not figure.data:
        figure.add(law.time, law.lower, "lines", "no path hits", line={"color": NEUTRAL})
    return figure.y(tickformat=".3~%", rangemode="tozero").done()


def dragged(
    table: pd.DataFrame, label: str, here: float, steps: int, pinned: pd.DataFrame | None = None
) -> go.Figure:
    """Three panels that follow a slider in the browser: the value, the exit law, Euler's bias."""
    figure, laws = FigureSpec(label, "True value", height=400), table.law.dropna().tolist()
    figure.x(domain=[0, 0.27], range=padded(table.x))
    figure.add(*_smooth(table.x, table.value), "lines", line={"color": BLUE, "width": 3})
    _add_pinned(figure, pinned)
    on_value = figure.add([], [], "markers", marker=dots(BLUE, 13))
    longest = max((law.time.max() for law in laws), default=1.0)
    most = max((law[side].max() for law in laws for side in _SIDES), default=1.0)
    figure.layout |= {
        "xaxis2": axis("Time", domain=[0.38, 0.63], anchor="y2", range=[0, longest]),
        "yaxis2": axis("Chance of a hit", anchor="x2", tickformat=".2~%", range=padded([0, most])),
        "xaxis3": axis(label, domain=[0.75, 1], anchor="y3", range=padded(table.x)),
        "yaxis3": axis(f"Euler's bias, {steps:,} steps", anchor="x3", zeroline=True),
    }
    for number in "23":
        figure.layout[f"yaxis{number}"]["title"]["standoff"] = 2
    middle, right = ({"xaxis": f"x{k}", "yaxis": f"y{k}"} for k in (2, 3))
    curves = {
        side: figure.add([], [], "lines", f"{side} side", line={"color": colour}, **middle)
        for side, colour in _SIDES.items()
        if any(law[side].max() > 0 for law in laws)
    }
    figure.add(*_smooth(table.x, table.bias), "lines", line={"color": RED, "width": 3}, **right)
    on_bias = figure.add([], [], "markers", marker=dots(RED, 13), **right)
    figure.layout["yaxis3"]["zerolinecolor"] = NEUTRAL
    frames = []
    for row in table.itertuples():
        traces: dict[int, tuple[Any, Any]] = {on_value: ([row.x], [row.value])}
        traces[on_bias] = [row.x], [row.bias if math.isfinite(row.bias) else None]
        for side, place in curves.items():
            traces[place] = ([], []) if row.law is None else (row.law.time, row.law[side])
        bias = rounded(row.bias, max(abs(row.bias) / 10, 1e-6 * abs(row.value)))
        words = f"{label} = {row.x:g}: value {true_value(row.value, 0)}, Euler's bias {bias}"
        frames.append(frame(traces, words))
    add_slider(figure, frames, int((table.x - here).abs().argmin()))
    return figure.done()

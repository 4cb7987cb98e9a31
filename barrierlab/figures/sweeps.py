"""The value, its bias and its slope along a sweep, and the heat map of two fields."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import BLUE, NEUTRAL, RED
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, add_rule, joined, padded
from barrierlab.studies.sweeps import slopes


def _add_truth(figure: FigureSpec, table: pd.DataFrame) -> None:
    """The true curve, if any of it is known."""
    if table.value.notna().any():
        look = {"line": {"color": NEUTRAL, "width": 3}, "marker": {"size": 4}}
        figure.add(table.x, table.value, "lines+markers", "true", **look)


def values(truth: pd.DataFrame, runs: pd.DataFrame | None, label: str, here: float) -> go.Figure:
    """The estimates along the sweep, on the curve of true values."""
    figure = FigureSpec(label, "Value")
    _add_truth(figure, truth)
    if runs is not None:
        for method, part in runs.dropna(subset="value").groupby("method", sort=False):
            add_method(figure, method, part.x, part.value, error=part.high - part.value)
    if truth.x.min() <= here <= truth.x.max():
        add_rule(figure, here, "this problem", vertical=True, dash="dot")
    return figure.x(range=padded(truth.x, 1 / 30)).done()


def errors(truth: pd.DataFrame, runs: pd.DataFrame, label: str) -> go.Figure:
    """Each estimate less the true value, with the line of a scheme's exact bias."""
    figure = FigureSpec(label, "Estimate less true value")
    for method, part in runs.groupby("method", sort=False):
        true = part.x.map(truth.set_index("x").value)
        add_method(figure, method, part.x, part.value - true, error=part.high - part.value)
        if part["mean"].notna().any():
            # The bias jumps to zero where the start passes the barrier, so the line has a gap.
            bias = (part["mean"] - true).to_numpy(float)
            jumps = np.flatnonzero(np.diff(bias == 0)) + 1
            x, y = (joined(np.split(row, jumps)) for row in (part.x.to_numpy(), bias))
            add_method(figure, method, x, y, "lines")
    add_rule(figure, 0, "no bias")
    return figure.done()


def slope(truth: pd.DataFrame, runs: pd.DataFrame, label: str) -> go.Figure:
    """The difference quotients of the estimates and of the true values."""
    figure = FigureSpec(label, "Slope between neighbours")
    _add_truth(figure, slopes(truth))
    for method, part in runs.groupby("method", sort=False):
        found = slopes(part)
        add_method(figure, method, found.x, found.value)
    return figure.done()


def heat_map(
    table: pd.DataFrame, labels: tuple[str, str], rows: list[float], bias: bool
) -> go.Figure:
    """`rows` are all the y values, so that the picture keeps its frame while it fills in."""
    grid = table.pivot(index="y", columns="x", values="value").reindex(rows)
    colours = (
        {"colorscale": [[0, BLUE], [0.5, "#D9DBE0"], [1, RED]], "zmid": 0}
        if bias
        else {"colorscale": "Viridis"}
    )
    cells = {"x": grid.columns.to_numpy(), "y": grid.index.to_numpy(), "z": grid.to_numpy(float)}
    bar = {"title": {"text": "Bias" if bias else "Value"}, "thickness": 14}
    figure = FigureSpec(*labels, height=370)
    figure.data.append({"type": "heatmap", "colorbar": bar, "hoverongaps": False} | cells | colours)
    return figure.done()

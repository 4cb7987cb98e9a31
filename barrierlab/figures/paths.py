"""Paths against time."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import (
    BLUE,
    GREEN,
    NEUTRAL,
    ORANGE,
    RED,
    add_barriers,
    add_rule,
    faint,
    frame,
    style_of,
)
from barrierlab.problem import Problem
from barrierlab.studies.paths import Missed


def _joined(table: pd.DataFrame, column: str) -> Any:
    """One column of several paths, with a gap after each, so that one trace draws them all."""
    return np.concatenate(
        [np.empty(0), *(np.append(part[column], np.nan) for _, part in table.groupby("path"))]
    )


def skeletons(problem: Problem, table: pd.DataFrame, filled: bool) -> go.Figure:
    figure = frame("Time", "X", height=380)
    words = ("knocked in", "never hit") if problem.barrier.knock == "in" else ("killed", "survives")
    for hit, colour, symbol in ((False, BLUE, "circle"), (True, RED, "square")):
        own, name = table[table.hit == hit], words[not hit] if problem.has_barrier else "skeleton"
        if own.empty:
            continue
        known = own[own.kind.isin(["skeleton", "extreme", "hit"])].sort_values(["path", "time"])
        line, style = (
            (own[own.kind == "filled"], {"width": 1.2})
            if filled
            else (known, {"width": 1.5, "dash": "dot"})
        )
        figure.add_scatter(
            x=_joined(line, "time"),
            y=_joined(line, "x"),
            mode="lines",
            line={"color": faint(colour, 0.85), **style},
            showlegend=False,
            hoverinfo="skip",
            legendgroup=name,
        )
        points = own[own.kind == "skeleton"]
        figure.add_scatter(
            x=points.time,
            y=points.x,
            mode="markers",
            marker={"color": colour, "size": 7, "symbol": symbol},
            name=name,
            legendgroup=name,
        )
    for kind, name, marker in (
        ("extreme", "segment's extreme", {"symbol": "diamond", "size": 9, "color": GREEN}),
        ("hit", "hit", {"symbol": "x", "size": 12, "color": RED}),
    ):
        if len(points := table[table.kind == kind]):
            figure.add_scatter(x=points.time, y=points.x, mode="markers", marker=marker, name=name)
    if len(bridges := table[table.kind == "bridge"]):
        marker = {
            "symbol": "circle-open",
            "color": ORANGE,
            "size": 3 + 17 * np.sqrt(bridges.crossing),
        }
        hover = "This bridge crosses with chance %{customdata:.3g}<extra></extra>"
        figure.add_scatter(
            x=bridges.time,
            y=bridges.x,
            customdata=bridges.crossing,
            mode="markers",
            marker=marker,
            hovertemplate=hover,
            name="chance to cross",
        )
    add_barriers(figure, problem, table.x)
    return figure.update_xaxes(range=[-0.02 * problem.horizon, 1.02 * problem.horizon])


def missed(problem: Problem, path: Missed) -> go.Figure:
    figure, (lower, upper) = frame("Time", "X", height=380), problem.levels
    outside = (path.x <= lower) | (path.x >= upper)
    figure.add_scatter(
        x=path.times, y=path.x, mode="lines", line={"color": BLUE, "width": 1.2}, name="exact path"
    )
    figure.add_scatter(
        x=path.times[path.on_grid],
        y=path.x[path.on_grid],
        mode="lines+markers",
        line={"color": RED},
        marker={"size": 8},
        name="grid's view",
    )
    figure.add_scatter(
        x=path.times[outside],
        y=path.x[outside],
        mode="markers",
        marker={"color": ORANGE, "size": 8, "symbol": "x"},
        name="missed",
    )
    add_barriers(figure, problem, path.x)
    return figure


def williams(table: pd.DataFrame) -> go.Figure:
    figure, top = frame("Time", "X"), table[table.meander == 0]
    for part, colour, name in (
        (table[table.meander <= 0], BLUE, "meander before"),
        (table[table.meander >= 0], ORANGE, "meander after"),
    ):
        figure.add_scatter(
            x=part.time, y=part.x, mode="lines", line={"color": colour, "width": 1.5}, name=name
        )
    figure.add_scatter(
        x=top.time,
        y=top.x,
        mode="markers",
        marker={"color": GREEN, "size": 13, "symbol": "diamond"},
        name="maximum",
    )
    add_rule(figure, top.time.iloc[0], "its time", vertical=True, dash="dot")
    return figure


def survival_paths(problem: Problem, table: pd.DataFrame, column: str) -> go.Figure:
    """The paths of both estimators (`column` x), or their weights."""
    weights = column == "weight"
    figure = frame("Time", "Weight" if weights else "Watched value", log_y=weights)
    for method, part in table.groupby("method", sort=False):
        colour, symbol = style_of(method)
        shown = part[part.weight > 0] if weights else part
        figure.add_scatter(
            x=_joined(shown, "time"),
            y=_joined(shown, column),
            mode="lines+markers",
            line={"color": faint(colour, 0.75), "width": 1.5},
            marker={"symbol": symbol, "size": 5, "color": colour},
            name=method,
        )
        if not weights and len(dead := part[part.weight == 0]):
            figure.add_scatter(
                x=dead.time,
                y=dead.x,
                mode="markers",
                marker={"symbol": "x", "size": 10, "color": RED},
                name="knocked out",
            )
    if not weights:
        add_barriers(figure, problem, table.x)
    return figure.update_yaxes(
        dtick="D2" if weights and table.weight[table.weight > 0].min() > 1e-3 else None
    )


def unit_curves(table: pd.DataFrame) -> go.Figure:
    figure = frame("x", "Value", height=240)
    figure.add_scatter(
        x=table.x, y=table.alpha, mode="lines", line={"color": NEUTRAL, "dash": "dash"}, name="α"
    )
    return figure.add_scatter(x=table.x, y=table.phi, mode="lines", line={"color": BLUE}, name="φ")

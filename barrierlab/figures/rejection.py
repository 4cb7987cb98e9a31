"""The pictures of the acceptance test."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import (
    BLUE,
    GREEN,
    NEUTRAL,
    RED,
    SKY,
    add_barriers,
    add_rule,
    faint,
    frame,
)
from barrierlab.problem import Problem
from barrierlab.studies.rejection import Trial

_UNSEEN = {"color": faint(SKY, 0.85), "width": 1.5}


def proposal(problem: Problem, trial: Trial, shown: int) -> go.Figure:
    figure, curve, points = frame("Time", "X"), trial.curve, trial.points.head(shown)
    ends = curve.iloc[[0, -1]]
    figure.add_scatter(x=curve.time, y=curve.x, mode="lines", line=_UNSEEN, name="unseen path")
    figure.add_scatter(
        x=ends.time,
        y=ends.x,
        mode="markers",
        marker={"color": BLUE, "size": 10, "symbol": "square"},
        name="ends",
    )
    if len(points):
        figure.add_scatter(
            x=points.time,
            y=points.x,
            text=points.number,
            mode="markers+text",
            textposition="top center",
            marker={"color": BLUE, "size": 11},
            name="revealed",
        )
    if trial.extreme:
        name, time, value = trial.extreme
        figure.add_scatter(
            x=[time],
            y=[value],
            mode="markers",
            marker={"color": GREEN, "size": 13, "symbol": "diamond"},
            name=name,
        )
    add_barriers(figure, problem, curve.x)
    return figure


def phi_path(trial: Trial, shown: int) -> go.Figure:
    figure, curve, points = frame("Time", "φ along the path"), trial.curve, trial.points.head(shown)
    length, floor, ceiling = curve.time.iloc[-1], trial.floor, trial.ceiling
    corners = {"x": [0, length, length, 0, 0], "y": [floor, floor, ceiling, ceiling, floor]}
    figure.add_scatter(
        **corners,
        mode="lines",
        line={"color": NEUTRAL, "width": 2},
        showlegend=False,
        hoverinfo="skip",
    )
    area = {
        "x": [*curve.time, length, 0],
        "y": [*curve.phi, floor, floor],
        "fill": "toself",
        "fillcolor": faint(BLUE, 0.15),
    }
    figure.add_scatter(**area, mode="lines", line=_UNSEEN, name="φ-path", hoverinfo="skip")
    for point in points.itertuples():
        figure.add_shape(
            type="line",
            x0=point.time,
            x1=point.time,
            y0=point.phi,
            y1=point.height,
            line={"color": NEUTRAL, "dash": "dot", "width": 1.5},
        )
    figure.add_scatter(
        x=points.time,
        y=points.phi,
        mode="markers",
        marker={"color": BLUE, "size": 7},
        showlegend=False,
    )
    for under, name, colour, symbol in (
        (False, "point above", GREEN, "triangle-up"),
        (True, "point under", RED, "triangle-down"),
    ):
        if len(part := points[points.under == under]):
            figure.add_scatter(
                x=part.time,
                y=part.height,
                text=part.number,
                mode="markers+text",
                textposition="middle right",
                marker={"color": colour, "size": 15, "symbol": symbol},
                name=name,
            )
    return figure


def running_rate(table: pd.DataFrame, number: int) -> go.Figure:
    figure, now = (
        frame("Proposals so far", "Share accepted", log_x=True, height=280),
        table.iloc[[number - 1]],
    )
    figure.add_scatter(
        x=table.proposal,
        y=table.running_rate,
        mode="lines",
        line={"color": BLUE},
        name="running rate",
    )
    figure.add_scatter(
        x=now.proposal,
        y=now.running_rate,
        mode="markers",
        marker={"color": RED, "size": 12},
        name="this proposal",
    )
    add_rule(figure, table.true_rate.iloc[0], f"true chance {table.true_rate.iloc[0]:.4f}")
    return figure.update_yaxes(range=[-0.05, 1.05]).update_xaxes(dtick=1)

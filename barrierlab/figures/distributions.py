"""Exact draws against a scheme's."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import NEUTRAL, add_method, faint, frame, style_of


def density(table: pd.DataFrame, method: str, label: str) -> go.Figure:
    figure = frame(label, "Density")
    shade = {"fill": "tozeroy", "fillcolor": faint(style_of("exact")[0], 0.25)}
    add_method(
        figure,
        "exact",
        table.x,
        table.exact,
        "lines+markers",
        line={"shape": "hvh"},
        marker={"size": 3},
        **shade,
    )
    add_method(
        figure,
        method,
        table.x,
        table.scheme,
        "lines+markers",
        line={"shape": "hvh"},
        marker={"size": 3},
    )
    return figure


def quantile_plot(table: pd.DataFrame, method: str) -> go.Figure:
    figure, ends = frame("Exact quantile", f"Quantile by {method}"), table.exact.iloc[[0, -1]]
    figure.add_scatter(
        x=ends, y=ends, mode="lines", line={"color": NEUTRAL, "dash": "dash"}, name="same law"
    )
    add_method(figure, method, table.exact, table.scheme, marker={"size": 7})
    return figure

"""Confidence intervals next to the true value."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import NEUTRAL, add_method, add_rule, frame, style_of
from barrierlab.text import true_value


def forest(table: pd.DataFrame, means: dict[str, float] | None = None) -> go.Figure:
    """A row a method. `means` are where biased methods settle with endless paths."""
    ran = table[table.reason == ""]
    figure = frame(
        "Estimate, with its 95% interval", "Method", height=max(250, 130 + 34 * len(ran))
    )
    for row in ran.itertuples():
        bars = {
            "array": [row.high - row.value],
            "thickness": 3,
            "width": 6,
            "color": style_of(row.method)[0],
        }
        add_method(
            figure,
            row.method,
            [row.value],
            [row.method],
            error_x=bars,
            showlegend=False,
            marker={"size": 12},
        )
    if means:
        marker = {"symbol": "line-ns", "size": 26, "line": {"width": 2, "color": NEUTRAL}}
        figure.add_scatter(
            x=list(means.values()),
            y=list(means),
            mode="markers",
            marker=marker,
            name="where it settles with endless paths",
        )
    truth = ran.reference.iloc[0]
    add_rule(figure, truth, f"true value {true_value(truth, 0)}", vertical=True)
    # An unseen point, so that the axis always reaches the truth.
    figure.add_scatter(
        x=[truth],
        y=ran.method.iloc[:1],
        mode="markers",
        opacity=0,
        showlegend=False,
        hoverinfo="skip",
    )
    return figure.update_yaxes(range=[len(ran) - 0.5, -0.5])


def repeated(runs: pd.DataFrame, truth: float) -> go.Figure:
    """One method's intervals over many seeds; those that miss are solid and crossed."""
    method = runs.method.iloc[0]
    figure, colour = frame("Run", "95% interval", height=230), style_of(method)[0]
    missed = runs.covers.eq(False)
    for part, name, opacity in (
        (runs[~missed], "holds the truth" if pd.notna(truth) else method, 0.4),
        (runs[missed], "misses it", 1.0),
    ):
        if len(part):
            marker = (
                {"color": colour, "size": 3}
                if opacity < 1
                else {"color": colour, "size": 6, "symbol": "x"}
            )
            bars = {"array": part.high - part.value, "thickness": 1.5, "width": 0, "color": colour}
            figure.add_scatter(
                x=part.run,
                y=part.value,
                mode="markers",
                marker=marker,
                error_y=bars,
                opacity=opacity,
                name=name,
            )
    add_rule(figure, truth, "true value")
    return figure.add_scatter(
        x=[1], y=[truth], mode="markers", opacity=0, showlegend=False, hoverinfo="skip"
    )


def efficiency(table: pd.DataFrame) -> go.Figure:
    """Each method's time to reach the same precision, against the best."""
    ranked = table[table.variance_time > 0]
    ratio = ranked.variance_time / ranked.variance_time.iloc[0]
    figure = frame(
        "Time for the same precision (best = 1)",
        "Method",
        log_x=True,
        height=max(220, 90 + 26 * len(ranked)),
    )
    for method, value in zip(ranked.method, ratio, strict=True):
        add_method(
            figure,
            method,
            [value],
            [method],
            "markers+text",
            showlegend=False,
            marker={"size": 13},
            text=[f" {float(f'{value:.2g}'):,.10g}×"],
            textposition="middle right",
            cliponaxis=False,
        )
    return (
        figure.update_yaxes(range=[len(ranked) - 0.5, -0.5])
        .update_xaxes(dtick=1)
        .update_layout(margin={"r": 50})
    )

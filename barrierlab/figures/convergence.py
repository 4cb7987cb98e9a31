"""Estimates and errors against steps, time and watched dates."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import NEUTRAL, add_method, faint, frame, style_of, tick_at


def against_steps(curves: pd.DataFrame, runs: pd.DataFrame | None, truth: float) -> go.Figure:
    """Lines are exact means, points are runs, and rings mark runs slower than exact ones."""
    figure = frame("Time steps", "Estimate", log_x=True)
    steps = pd.concat([curves.steps, *([] if runs is None else [runs.steps])]).dropna()
    span = [steps.min(), steps.max()] if len(steps) else [1, 2]
    for method, part in curves.groupby("method", sort=False):
        add_method(
            figure,
            method,
            part.steps,
            part["mean"],
            "lines",
            showlegend=runs is None,
            legendgroup=f"{method} mean",
        )
    if runs is not None:
        for method, part in runs.groupby("method", sort=False):
            if part.steps.notna().any():
                add_method(figure, method, part.steps, part.value, error=part.high - part.value)
                continue
            last = part.iloc[-1]  # it has no steps, so its interval is a band
            band = {
                "fill": "toself",
                "fillcolor": faint(style_of(method)[0], 0.3),
                "line": {"width": 1},
            }
            add_method(
                figure,
                method,
                span + span[::-1] + span[:1],
                [last.low] * 2 + [last.high] * 2 + [last.low],
                "lines",
                **band,
            )
        exact = runs[runs.method.str.startswith("exact") & (runs.paths == runs.paths.max())]
        # More steps never take less time, so a slow run with a faster one after it was disturbed.
        seconds = runs[::-1].groupby("method").cpu_seconds.cummin().sort_index()
        slower = runs[runs.steps.notna() & (seconds > exact.cpu_seconds.min())]
        if len(slower):
            ring = {"symbol": "circle-open", "size": 19, "color": NEUTRAL}
            figure.add_scatter(
                x=slower.steps,
                y=slower.value,
                mode="markers",
                marker=ring,
                name="slower than exact",
            )
    if math.isfinite(truth):
        figure.add_scatter(
            x=span,
            y=[truth] * 2,
            mode="lines",
            line={"color": NEUTRAL, "dash": "dash"},
            name="true value",
        )
    tick_at(figure, steps)
    return figure if len(steps) else figure.update_xaxes(title="These methods have no steps")


def log_errors(curves: pd.DataFrame, runs: pd.DataFrame, orders: dict[str, float]) -> go.Figure:
    figure = frame("Time steps", "Absolute error", True, True, 380)
    stepped = runs[runs.steps.notna()]
    for method, part in stepped.groupby("method", sort=False):
        order = orders.get(method, math.nan)
        label = f"{method}: slope −{order:.2f}" if order > 0 else method
        add_method(figure, method, part.steps, part.error.abs(), name=label)
        if method in orders:
            curve = curves[curves.method == method]
            add_method(figure, method, curve.steps, curve.bias.abs(), "lines")
    noise = stepped.groupby("steps").std_error.max() * 2
    shade = {
        "fill": "tozeroy",
        "fillcolor": faint(NEUTRAL, 0.15),
        "line": {"color": NEUTRAL, "dash": "dot"},
    }
    figure.add_scatter(
        x=noise.index, y=noise, mode="lines", name="noise: 2 standard errors", **shade
    )
    tick_at(figure, stepped.steps)
    return figure.update_yaxes(dtick=1)


def against_time(runs: pd.DataFrame) -> go.Figure:
    figure = frame("Processor seconds", "Root mean square error", True, True, 380)
    for method, part in runs[runs.rmse > 0].groupby("method", sort=False):
        add_method(figure, method, part.cpu_seconds, part.rmse, "lines+markers")
    return figure.update_xaxes(dtick="D2").update_yaxes(dtick="D2")


def against_dates(table: pd.DataFrame, dates: int) -> go.Figure:
    figure = frame("Watched dates", "True value", log_x=True)
    own = table[table.dates == dates]
    figure.add_scatter(
        x=table.dates,
        y=table.value,
        mode="lines+markers",
        line={"color": NEUTRAL},
        name="watched on dates",
    )
    ring = {
        "symbol": "circle-open",
        "size": 18,
        "color": style_of("exact-rb")[0],
        "line": {"width": 3},
    }
    figure.add_scatter(x=own.dates, y=own.value, mode="markers", marker=ring, name="this problem")
    figure.add_scatter(
        x=table.dates,
        y=table.continuous,
        mode="lines",
        line={"color": NEUTRAL, "dash": "dash"},
        name="watched continuously",
    )
    tick_at(figure, 2 ** np.arange(8))
    return figure

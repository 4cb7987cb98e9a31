"""Estimates and errors against steps, time and monitoring dates."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import BLUE, NEUTRAL
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import (
    add_best,
    add_method,
    add_truth,
    dots,
    shaded,
    style_of,
    tick_at,
)
from barrierlab.reference import Reference
from barrierlab.studies.common.names import WITH_SOLVER, legend_title
from barrierlab.text import Z_95


def against_steps(
    curves: pd.DataFrame, runs: pd.DataFrame | None, truth: float, best: Reference | None = None
) -> go.Figure:
    """Each scheme's exact mean (lines) and runs (points) against its number of steps.

    A ring marks a run that took longer than exact simulation did.
    """
    steps = pd.concat([curves.steps, *([] if runs is None else [runs.steps])]).dropna()
    figure = FigureSpec(
        "Time steps" if len(steps) else "These methods have no steps", "Estimate", True
    )
    span = [steps.min(), steps.max()] if len(steps) else [1, 2]
    for method, part in curves.groupby("method", sort=False):
        legend = {"showlegend": runs is None, "legendgroup": f"{method} mean"}
        add_method(figure, method, part.steps, part["mean"], "lines", **legend)
    if runs is not None:
        _add_runs(figure, runs, span)
    if math.isfinite(truth):
        add_truth(figure, span, [truth] * 2, "true value")
    add_best(figure, best)
    tick_at(figure, steps)
    return figure.done()


def _seconds(runs: pd.DataFrame) -> pd.Series:
    """Run times, made monotone: a run slower than a later, larger one was disturbed by load."""
    return runs[::-1].groupby("method").cpu_seconds.cummin().sort_index()


def _add_runs(figure: FigureSpec, runs: pd.DataFrame, span: list[float]) -> None:
    """The runs' intervals: bars at their steps, or a band over `span` for a method with none."""
    for method, part in runs.groupby("method", sort=False):
        if part.steps.notna().any():
            add_method(figure, method, part.steps, part.value, error=part.high - part.value)
            continue
        low, high = part.low.iloc[-1], part.high.iloc[-1]  # no steps, so its interval is a band
        corners = span + span[::-1] + span[:1], [low, low, high, high, low]
        add_method(
            figure, method, *corners, "lines", **shaded(style_of(method, figure)[0], 0.3, width=1)
        )
    exact = runs[runs.method.str.startswith("exact") & (runs.paths == runs.paths.max())]
    slower = runs[runs.steps.notna() & (_seconds(runs) > exact.cpu_seconds.min())]
    if len(slower):
        ring = dots(NEUTRAL, 19, "circle-open")
        figure.add(slower.steps, slower.value, "markers", "took longer than exact", marker=ring)


def log_errors(
    curves: pd.DataFrame, runs: pd.DataFrame, orders: dict[str, float], labelled: bool = True
) -> go.Figure:
    """Absolute bias against the number of steps, on logarithmic axes."""
    origin = "true value" if runs.reference.notna().any() else "best estimate"
    figure = FigureSpec("Time steps", f"Distance from the {origin}", True, True, 380)
    stepped = runs[runs.steps.notna()]
    for method, part in stepped.groupby("method", sort=False):
        order = orders.get(method, math.nan)
        label = legend_title(method) + f": slope −{order:.2f}" * (labelled and order > 0)
        add_method(figure, method, part.steps, part.error.abs(), name=label)
        if method in orders:
            curve = curves[curves.method == method]
            add_method(figure, method, curve.steps, curve.bias.abs(), "lines")
    noise = (stepped.high - stepped.value).groupby(stepped.steps).max()
    figure.add(noise.index, noise, "lines", "noise (95%)", **shaded(NEUTRAL, 0.15, "tozeroy", 1))
    tick_at(figure, stepped.steps)
    return figure.y(dtick=1).done()


def against_time(runs: pd.DataFrame) -> go.Figure:
    """Each run's error against its processor time."""
    figure = FigureSpec("Processor seconds", "Total error", True, True, 380)
    noisy = runs.assign(cpu_seconds=_seconds(runs))[runs.rmse > 0]
    for method, part in noisy.groupby("method", sort=False):
        name = legend_title(method) + WITH_SOLVER * bool(part.uses_solver.any())
        add_method(figure, method, part.cpu_seconds, part.rmse, "lines+markers", name=name)
    return figure.x(dtick="D2").y(dtick="D2").done()


def against_dates(table: pd.DataFrame, dates: int, value: float) -> go.Figure:
    """The value against the number of monitoring dates. The problem's own is ringed."""
    figure = FigureSpec("Watched dates, evenly spaced", "True value", log_x=True)
    figure.add(table.dates, table.value, "lines+markers", "watched on dates", line={"color": BLUE})
    ring = dots(BLUE, 18, "circle-open") | {"line": {"width": 3}}
    figure.add([dates], [value], "markers", "this problem", marker=ring)
    add_truth(figure, table.dates, table.continuous, "watched continuously")
    tick_at(figure, 2 ** np.arange(8))
    return figure.done()


def coupled(table: pd.DataFrame) -> go.Figure:
    """The true path, and each scheme's path on the same Brownian motion."""
    figure = FigureSpec("Time", "X", height=380)
    for method, part in table.groupby("method", sort=False):
        if method == "true":
            figure.add(
                part.time, part.x, "lines", "true path", line={"color": NEUTRAL, "width": 1.2}
            )
        else:
            add_method(figure, method, part.time, part.x, "lines+markers", line={"width": 1})
    return figure.done()


def strong_errors(
    table: pd.DataFrame, orders: dict[str, float], labelled: bool = True
) -> go.Figure:
    """The root mean square error of the terminal value against the number of steps."""
    figure = FigureSpec("Time steps", "Distance from the true path's end", True, True, 380)
    shown = table[np.isfinite(table.rmse) & table.method.isin(orders or table.method)]
    for method, part in shown.groupby("method", sort=False):
        slope = f": slope −{orders[method]:.2f}" if labelled and orders.get(method, 0) > 0 else ""
        look = {"error": Z_95 * part.std_error, "name": legend_title(method) + slope}
        add_method(figure, method, part.steps, part.rmse, "lines+markers", **look)
    tick_at(figure, shown.steps)
    return figure.y(dtick=1).done()

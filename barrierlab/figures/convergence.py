"""Estimates and errors against steps, time and monitoring dates."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import BLUE, NEUTRAL
from barrierlab.figures.common.spec import FigureSpec, axis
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
from barrierlab.studies.common.names import WITH_SOLVER, as_label, legend_title
from barrierlab.text import Z_95

_PANEL_HEIGHT, _MOST_ACROSS = 230, 3  # pixels; panels in a row
_RING = dots(NEUTRAL, 17, "circle-open")
_FEW_DECADES = 1.3  # an axis so short is labelled at 1, 2 and 5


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


def _order_in_legend(fit: Any) -> str:
    if fit.order == 0:
        return ": does not converge"
    return f": {fit.order:.2f} ({fit.low:.2f} to {fit.high:.2f})" * (not math.isnan(fit.order))


def _add_errors(figure: FigureSpec, method: str, part: pd.DataFrame, **look: Any) -> None:
    """A method's errors with 95% bars. One within its noise is ringed, at the top of its bar."""
    size, bars = part.error.abs(), Z_95 * part.std_error
    clear = size > bars
    shown = bars.where(clear) if bars.any() else None
    add_method(figure, method, part.steps, size.where(clear), "lines+markers", shown, **look)
    if not clear.all():
        hidden = part.steps[~clear], (size + bars)[~clear]
        add_method(figure, method, *hidden, **look)
        figure.add(*hidden, "markers", marker=_RING, xaxis=look["xaxis"], yaxis=look["yaxis"])


def bias(errors: pd.DataFrame, fits: pd.DataFrame, label: str) -> go.Figure:
    """Error against steps on logarithmic axes, with a panel for each problem.

    With one problem the legend has each method's order and its interval.
    """
    panels = list(errors.groupby("problem", sort=False))
    across = min(len(panels), _MOST_ACROSS - (len(panels) == 4))
    down = math.ceil(len(panels) / across)
    figure = FigureSpec("Time steps", label, True, True, 150 + _PANEL_HEIGHT * down)
    orders = {row.method: _order_in_legend(row) for row in fits.itertuples() if len(panels) == 1}
    for place, (problem, panel) in enumerate(panels):
        (row, column), number = divmod(place, across), str(place + 1) if place else ""
        on = {"xaxis": f"x{number}", "yaxis": f"y{number}"}
        for method, part in panel.groupby("method", sort=False):
            name = legend_title(method) + orders.get(method, "")
            _add_errors(figure, method, part, name=name, **on)
        ticks = sorted(panel.steps.unique())
        last_row, ticks = place + across >= len(panels), ticks[:: 1 + len(ticks) // (12 // across)]
        x = axis("Time steps" * last_row, True, tickvals=ticks, anchor=on["yaxis"])
        y = axis(label * (not column), True, anchor=on["xaxis"])
        sizes = (panel.error.abs() + Z_95 * panel.std_error).pipe(np.log10)
        powers = {
            "dtick": math.ceil(np.ptp(sizes) / 6),
            "tickformat": "",
            "exponentformat": "power",
        }
        y |= {"dtick": "D2"} if np.ptp(sizes) < _FEW_DECADES else powers
        if len(panels) > 1:
            x["domain"] = [column / (across - 0.22), (column + 0.78) / (across - 0.22)]
            y["domain"] = [1 - (row + 0.74) / (down - 0.26), 1 - row / (down - 0.26)]
            x["domain"], y["domain"] = (np.clip(one["domain"], 0, 1).tolist() for one in (x, y))
            above = {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom"}
            figure.note(as_label(problem), sum(x["domain"]) / 2, y["domain"][1], **above)
        figure.layout |= {f"xaxis{number}": x, f"yaxis{number}": y}
    if (errors.error.abs() <= Z_95 * errors.std_error).any():
        figure.add([None], [None], "markers", "within the noise: an upper bound", marker=_RING)
    return figure.done()

"""A derivative as a tangent, and its estimates against the size of the bump."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import BLUE, NEUTRAL
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, add_rule, dots, padded, tick_at
from barrierlab.studies.derivatives import SMOOTH
from barrierlab.text import rounded


def tangent(curve: pd.DataFrame, start: float, slope: float, with_slope: bool = True) -> go.Figure:
    """The true value around the start, and the line of its slope there."""
    figure, known = FigureSpec("Start", "True value", height=300), curve.dropna(subset="value")
    figure.add(curve.x, curve.value, "lines", "value", line={"color": NEUTRAL, "width": 3})
    for level in curve.attrs["barriers"]:
        add_rule(figure, level, "barrier", vertical=True, dash="dot")
    here = float(np.interp(start, known.x, known.value))
    if with_slope and math.isfinite(slope):
        reach = np.ptp(curve.x) / 4 * np.array([-1, 1])
        name, line = f"slope {rounded(slope, abs(slope) / 10)}", {"color": BLUE, "width": 2}
        figure.add(start + reach, here + slope * reach, "lines", name, line=line)
    figure.add([start], [here], "markers", marker=dots(BLUE, 11))
    return figure.done()


def _named(runs: pd.DataFrame) -> dict[str, str]:
    """The legend's name for the smooth estimator; any other method keeps its title."""
    return {"name": "Smooth estimator"} if runs.asked.iloc[0] == SMOOTH else {}


def _against_bump(runs: pd.DataFrame, label: str, log: bool) -> FigureSpec:
    """Empty axes on which the bump shrinks from left to right."""
    figure = FigureSpec("Bump, ever smaller", label, True, log)
    tick_at(figure, runs.bump)
    return figure.x(range=padded(np.log10(runs.bump))[::-1])


def errors(runs: pd.DataFrame) -> go.Figure:
    """Each method's total error against the bump."""
    known = runs["true"].notna().all()
    figure = _against_bump(runs, "Error: noise and bias" if known else "Standard error", True)
    for _, part in runs.groupby("asked", sort=False):
        add_method(
            figure, part.method.iloc[0], part.bump, part.error, "lines+markers", **_named(part)
        )
    return figure.done()


def estimates(runs: pd.DataFrame) -> go.Figure:
    """Each method's interval against the bump, beside the true derivative."""
    figure = _against_bump(runs, "Derivative (95%)", False)
    for _, part in runs.groupby("asked", sort=False):
        half = part.high - part.value
        add_method(figure, part.method.iloc[0], part.bump, part.value, error=half, **_named(part))
    true = runs["true"].iloc[0]
    add_rule(figure, true, f"true derivative {rounded(true, abs(true) / 100)}")
    return figure.done()

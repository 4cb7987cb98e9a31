"""What each cause would give, on one axis with the user's interval."""

import textwrap

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import dots, padded, shaded
from barrierlab.text import Z_95, rounded

_IN_VIEW = 4  # causes, the nearest first, that set the axis: a far one would squeeze them together


def causes(table: pd.DataFrame) -> go.Figure:
    """One row a cause. A value beyond the axis is an arrow at its end."""
    value, error = table.attrs["value"], table.attrs["std_error"]
    figure = FigureSpec("What the code would give", "Cause", height=110 + 30 * max(len(table), 5))
    low, high, rows = value - Z_95 * error, value + Z_95 * error, np.arange(len(table))
    band = [low, high, high, low, low], [-0.5, -0.5, len(table) - 0.5, len(table) - 0.5, -0.5]
    figure.add(*band, "lines", "your result (95%)", **shaded(BLUE, 0.25, width=1.5))
    # A cause that fits only with the bridge test is drawn where that puts it.
    bridged = table.fits & ((table.with_bridge - value).abs() < (table.value - value).abs())
    bridged &= table.z.abs() > 3
    titles = table.title.mask(bridged, table.title + ", with the bridge test")
    table = table.assign(value=table.value.mask(bridged, table.with_bridge))
    near = table.value[(rows < _IN_VIEW) | table.fits | (table.cause == "none")]
    ends = padded([low, high, *near], 1 / 4)
    places = table.value.clip(*padded([low, high, *near], 1 / 5))
    symbols = np.select(
        [table.value < places, table.value > places], ["triangle-left", "triangle-right"], "circle"
    )
    digits = [f" {rounded(one, error or 1e-4 * abs(one))} " for one in table.value]
    sides = np.where(places > np.mean(ends), "middle left", "middle right")
    correct = table.cause.isin(["none", "missed-hits"])
    for rows_in, name, colour in (
        (table.fits & correct, "correct code that fits", GREEN),
        (table.fits & ~correct, "a mistake that fits", ORANGE),
        (~table.fits, "does not fit", NEUTRAL),
    ):
        if (own := rows_in.to_numpy()).any():
            marker = dots(colour, 10 if colour == NEUTRAL else 14) | {"symbol": symbols[own]}
            look = {"marker": marker, "text": np.array(digits)[own], "textposition": sides[own]}
            figure.add(places[own], rows[own], "markers+text", name, hoverinfo="skip", **look)
    labels = ["<br>".join(textwrap.wrap(title, 24)) for title in titles]
    figure.y(tickvals=rows, ticktext=labels, range=[len(table) - 0.5, -0.5])
    return figure.x(range=ends).done()

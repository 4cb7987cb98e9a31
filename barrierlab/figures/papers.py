"""One panel of a rerun experiment: published, true and recomputed figures together."""

from itertools import cycle
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import NEUTRAL
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, padded, style_of, tick_at
from barrierlab.studies.common.names import title_of
from barrierlab.studies.papers.experiment import Axes
from barrierlab.text import Z_95


def _cross(colour: str) -> dict[str, Any]:
    return {"symbol": "x-thin", "size": 11, "line": {"width": 2, "color": colour}}


def panel(table: pd.DataFrame, axes: Axes) -> go.Figure:
    figure = FigureSpec(axes.x, axes.y, axes.log_x, axes.log_y, 370)
    words = isinstance(table.x.iloc[0], str) and not axes.against_seconds
    dashes = cycle(["dot", "dashdot", "dash", "longdash"])
    for series, part in table.groupby("series", sort=False):
        (colour, symbol), dash = style_of(series), "solid"
        # A variant shares its method's colour, so it is told apart by its line and open marker.
        if "," in series and table.series.nunique() > 1:
            dash, symbol = next(dashes), f"{symbol}-open"
        x, then = (
            (part.seconds, part.published_seconds) if axes.against_seconds else (part.x, part.x)
        )
        group = {"offsetgroup": series, "alignmentgroup": "all"}
        if x.isna().all():  # a method with no steps runs across the whole panel
            part, x = part.iloc[[0, 0]], table.x.dropna().agg(["min", "max"])
        if part.recomputed.notna().any():
            joined = part["true"].isna().all() and not words
            mode = "lines" if axes.curve else "lines+markers" if joined else "markers"
            bars = Z_95 * part.std_error if part.std_error.notna().any() else None
            if bars is not None and axes.log_y:  # a bar that reaches zero has no end here
                bars = bars.where(bars < part.recomputed)
            look = {"line": {"dash": dash}, "marker": {"symbol": symbol}}
            add_method(figure, series, x, part.recomputed, mode, bars, **look, **group)
        if part["true"].notna().any():
            shared = axes.curve or table["true"].nunique() == 1
            ink = NEUTRAL if shared else colour
            figure.add(
                x,
                part["true"],
                "markers" if words else "lines",
                "true",
                line={"color": ink, "width": 1.5, "dash": "dash" if shared else dash},
                marker={"symbol": "line-ew", "size": 22, "line": {"width": 2.5, "color": ink}},
                legendgroup="true",
                showlegend=False,
                **group,
            )
        if part.published.notna().any():
            name = f"{title_of(series)}, published"
            legend = {"legendgroup": "published", "showlegend": False}
            figure.add(
                then, part.published, "markers", name, marker=_cross(colour), **legend, **group
            )
    for name, mode in (("true", "lines"), ("published", "markers")):
        if table[name].notna().any():  # one neutral key stands for every series
            key = {"marker": _cross(NEUTRAL), "line": {"color": NEUTRAL}, "legendgroup": name}
            figure.add([None], [None], mode, name, **key)
    if words:
        figure.layout |= {"scattermode": "group", "scattergap": 0.3}
        if not axes.log_y:  # grouped marks would pull the axis down to zero
            noise = 2 * table.std_error.fillna(0)
            ends = [table.recomputed - noise, table.recomputed + noise]
            figure.y(range=padded(pd.concat([*ends, table["true"], table.published]), 1 / 10))
    elif not axes.against_seconds and not axes.curve:
        tick_at(figure, table.x)
    return figure.done()

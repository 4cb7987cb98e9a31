"""One panel of a rerun experiment: published, true and recomputed figures together."""

from itertools import cycle

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import NEUTRAL, add_method, frame, style_of, tick_at
from barrierlab.studies.papers.experiment import Axes


def panel(table: pd.DataFrame, axes: Axes) -> go.Figure:
    figure = frame(axes.x, axes.y, axes.log_x, axes.log_y, 370)
    words = isinstance(table.x.iloc[0], str) and not axes.timed
    dashes = cycle(["dot", "dashdot", "dash", "longdash"])
    for series, part in table.groupby("series", sort=False):
        colour = style_of(series)[0]
        # A variant shares its method's colour, so it is told apart by its line and open marker.
        dash, symbol = (
            (next(dashes), f"{style_of(series)[1]}-open")
            if "," in series and table.series.nunique() > 1
            else ("solid", style_of(series)[1])
        )
        x, then = (part.seconds, part.published_seconds) if axes.timed else (part.x, part.x)
        group = {"offsetgroup": series, "alignmentgroup": "all"}
        if x.isna().all():  # a method with no steps runs across the whole panel
            part, x = part.iloc[[0, 0]], table.x.dropna().agg(["min", "max"])
        if part.recomputed.notna().any():
            joined = part["true"].isna().all() and not words
            mode = "lines" if axes.curve else "lines+markers" if joined else "markers"
            bars = 1.96 * part.std_error if part.std_error.notna().any() else None
            if bars is not None and axes.log_y:  # a bar that reaches zero has no end here
                bars = bars.where(bars < part.recomputed)
            add_method(
                figure,
                series,
                x,
                part.recomputed,
                mode,
                bars,
                line={"dash": dash},
                marker={"symbol": symbol},
                **group,
            )
        if part["true"].notna().any():
            shared = axes.curve or table["true"].nunique() == 1
            tick = {
                "symbol": "line-ew",
                "size": 22,
                "line": {"width": 2.5, "color": NEUTRAL if shared else colour},
            }
            line = {
                "color": NEUTRAL if shared else colour,
                "width": 1.5,
                "dash": "dash" if shared else dash,
            }
            figure.add_scatter(
                x=x,
                y=part["true"],
                mode="markers" if words else "lines",
                line=line,
                marker=tick,
                name="true",
                legendgroup="true",
                showlegend=False,
                **group,
            )
        if part.published.notna().any():
            cross = {"symbol": "x-thin", "size": 11, "line": {"width": 2, "color": colour}}
            figure.add_scatter(
                x=then,
                y=part.published,
                mode="markers",
                marker=cross,
                name=f"{series}, published",
                legendgroup="published",
                showlegend=False,
                **group,
            )
    for name, look in (("true", {"mode": "lines"}), ("published", {"mode": "markers"})):
        if table[name].notna().any():  # one neutral key stands for every series
            key = {
                "marker": {"symbol": "x-thin", "size": 11, "line": {"width": 2, "color": NEUTRAL}},
                "line": {"color": NEUTRAL},
            }
            figure.add_scatter(x=[None], y=[None], name=name, legendgroup=name, **look, **key)
    if words:
        figure.update_layout(scattermode="group", scattergap=0.3)
        if not axes.log_y:  # grouped marks would pull the axis down to zero
            noise = 2 * table.std_error.fillna(0)
            seen = pd.concat(
                [table.recomputed - noise, table.recomputed + noise, table["true"], table.published]
            )
            margin = (seen.max() - seen.min()) / 10 or 1
            figure.update_yaxes(range=[seen.min() - margin, seen.max() + margin])
    elif not axes.timed and not axes.curve:
        tick_at(figure, table.x)
    return figure

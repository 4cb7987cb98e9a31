"""Exact draws against a scheme's."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.barriers import shade_unmonitored
from barrierlab.figures.common.colours import NEUTRAL, faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, add_truth, joined, style_of
from barrierlab.problem import Problem


def _by_date(table: pd.DataFrame, method: str, label: str, true: pd.DataFrame | None) -> go.Figure:
    """A stem for each date, since no path leaves between two."""
    figure = FigureSpec(label, "Chance of leaving on the date")
    stems = joined((x, x) for x in table.x), joined((0, chance) for chance in table.exact)
    figure.add(*stems, "lines", line={"color": faint(style_of("exact")[0], 0.5), "width": 3})
    add_method(figure, "exact", table.x, table.exact, marker={"size": 11})
    add_method(figure, method, table.x, table.scheme, marker={"size": 7})
    if true is not None:
        bar = {"symbol": "line-ew", "size": 18, "line": {"width": 2, "color": NEUTRAL}}
        figure.add(true.x, true.density, "markers", "true chance", marker=bar)
    return figure.x(rangemode="tozero").done()


def density(
    table: pd.DataFrame,
    method: str,
    label: str,
    true: pd.DataFrame | None = None,
    exits_of: Problem | None = None,
) -> go.Figure:
    """The two histograms and the true density. `exits_of` shades that problem's idle times."""
    if exits_of and exits_of.date_times:
        return _by_date(table, method, label, true)
    figure, steps = FigureSpec(label, "Density"), {"line": {"shape": "hvh"}, "marker": {"size": 3}}
    if exits_of:
        shade_unmonitored(figure, exits_of)
    shade = {"fill": "tozeroy", "fillcolor": faint(style_of("exact")[0], 0.25)}
    add_method(figure, "exact", table.x, table.exact, "lines+markers", **steps, **shade)
    add_method(figure, method, table.x, table.scheme, "lines+markers", **steps)
    if true is not None:
        add_truth(figure, true.x, true.density, "true density")
    return figure.done()


def quantile_plot(table: pd.DataFrame, method: str) -> go.Figure:
    """A Q–Q plot of the scheme's draws against the exact ones."""
    figure = FigureSpec("Percentile of the exact draws", "The scheme's same percentile")
    ends = table.exact.iloc[[0, -1]]
    add_truth(figure, ends, ends, "if they were alike")
    add_method(figure, method, table.exact, table.scheme, marker={"size": 7})
    return figure.done()

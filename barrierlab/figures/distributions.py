"""Exact draws against a scheme's."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.barriers import shade_unmonitored
from barrierlab.figures.common.colours import faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, add_truth, style_of
from barrierlab.problem import Problem


def density(
    table: pd.DataFrame,
    method: str,
    label: str,
    true: pd.DataFrame | None = None,
    exits_of: Problem | None = None,
) -> go.Figure:
    """The two histograms and the true density. `exits_of` shades that problem's idle times."""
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

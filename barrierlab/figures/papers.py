"""One panel of a rerun experiment: published, true and recomputed figures together.

Each series has up to three traces in its method's colour: markers with error bars for the
recomputed figures, a line for the true ones, and crosses for the published ones.
"""

from dataclasses import dataclass
from itertools import cycle

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import NEUTRAL
from barrierlab.figures.common.spec import FigureSpec, Spec
from barrierlab.figures.common.style import add_method, padded, style_of, tick_at
from barrierlab.figures.intervals import label_of
from barrierlab.studies.common.names import legend_title
from barrierlab.studies.papers.experiment import Axes
from barrierlab.text import Z_95


@dataclass(frozen=True)
class _Series:
    """The rows of one method, or of a variant such as `euler, 4 steps`, and how they are drawn."""

    name: str
    rows: pd.DataFrame
    x: pd.Series
    colour: str
    symbol: str
    dash: str

    @property
    def offset(self) -> Spec:
        """Keeps its three traces together, and beside other series', on a categorical axis."""
        return {"offsetgroup": self.name, "alignmentgroup": "all"}


def _series_of(table: pd.DataFrame, axes: Axes) -> list[_Series]:
    """The table's series, in order."""
    found, dashes = [], cycle(["dot", "dashdot", "dash", "longdash"])
    for name, rows in table.groupby("series", sort=False):
        (colour, symbol), dash = style_of(name), "solid"
        # A variant shares its method's colour, so it is told apart by its line and open marker.
        if "," in name and table.series.nunique() > 1:
            dash, symbol = next(dashes), f"{symbol}-open"
        if rows.x.eq(name).all():  # the method is itself the category
            rows = rows.assign(x=label_of(name))
        x = rows.seconds if axes.against_seconds else rows.x
        if x.isna().all():  # a method with no steps runs across the whole panel
            rows, x = rows.iloc[[0, 0]], table.x.dropna().agg(["min", "max"])
        found.append(_Series(name, rows, x, colour, symbol, dash))
    return found


def _add_recomputed(figure: FigureSpec, series: _Series, axes: Axes, categorical: bool) -> None:
    """Markers with 95% error bars, joined unless a line of true figures runs through them."""
    rows, mode, bars = series.rows, "markers", None
    if axes.curve:
        mode = "lines"
    elif rows["true"].isna().all() and not categorical:
        mode = "lines+markers"
    if rows.std_error.notna().any():
        bars = Z_95 * rows.std_error
        if axes.log_y:  # a bar that reaches zero has no end here
            bars = bars.where(bars < rows.recomputed)
    look = {"line": {"dash": series.dash}, "marker": {"symbol": series.symbol}} | series.offset
    add_method(figure, series.name, series.x, rows.recomputed, mode, bars, **look)


def _add_true(figure: FigureSpec, series: _Series, shared: bool, categorical: bool) -> None:
    """A line, or a tick for each category. It is neutral if all series have it `shared`."""
    colour, dash = (NEUTRAL, "dash") if shared else (series.colour, series.dash)
    look: Spec = {
        "line": {"color": colour, "width": 1.5, "dash": dash},
        "marker": {"symbol": "line-ew", "size": 22, "line": {"width": 2.5, "color": colour}},
        "legendgroup": "true",
        "showlegend": False,
    }
    mode = "markers" if categorical else "lines"
    figure.add(series.x, series.rows["true"], mode, "true", **look, **series.offset)


def _cross(colour: str) -> Spec:
    """The marker of a published figure."""
    return {"symbol": "x-thin", "size": 11, "line": {"width": 2, "color": colour}}


def _add_published(figure: FigureSpec, series: _Series, axes: Axes) -> None:
    """Crosses. Against seconds they stand at the paper's own times."""
    rows, name = series.rows, f"{legend_title(series.name)}, published"
    x = rows.published_seconds if axes.against_seconds else rows.x
    look: Spec = {"marker": _cross(series.colour), "legendgroup": "published", "showlegend": False}
    figure.add(x, rows.published, "markers", name, **look, **series.offset)


def _group_by_category(figure: FigureSpec, table: pd.DataFrame, axes: Axes) -> None:
    """Set the series side by side within each category."""
    if table.x.eq(table.series).all():  # each has a category to itself, which names it
        figure.x(tickangle=0, tickfont={"size": 11}, range=[-0.5, table.x.nunique() - 0.5])
    else:
        figure.layout |= {"scattermode": "group", "scattergap": 0.3}
    if not axes.log_y:  # grouped marks would pull the axis down to zero
        noise = 2 * table.std_error.fillna(0)
        ends = [table.recomputed - noise, table.recomputed + noise]
        figure.y(range=padded(pd.concat([*ends, table["true"], table.published]), 1 / 10))


def panel(table: pd.DataFrame, axes: Axes) -> go.Figure:
    """The rows of `rerun` that belong to one panel, on that panel's axes."""
    figure = FigureSpec(axes.x, axes.y, axes.log_x, axes.log_y, height=370)
    categorical = isinstance(table.x.iloc[0], str) and not axes.against_seconds
    shared_truth = axes.curve or table["true"].nunique() == 1
    for series in _series_of(table, axes):
        if series.rows.recomputed.notna().any():
            _add_recomputed(figure, series, axes, categorical)
        if series.rows["true"].notna().any():
            _add_true(figure, series, shared_truth, categorical)
        if series.rows.published.notna().any():
            _add_published(figure, series, axes)
    for name, mode in (("true", "lines"), ("published", "markers")):
        if table[name].notna().any():  # one neutral entry in the legend stands for every series
            look: Spec = {"marker": _cross(NEUTRAL), "line": {"color": NEUTRAL}}
            figure.add([None], [None], mode, name, legendgroup=name, **look)
    if categorical:
        _group_by_category(figure, table, axes)
    elif not axes.against_seconds and not axes.curve:
        tick_at(figure, table.x)
    return figure.done()

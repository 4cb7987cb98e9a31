"""The pictures of control variates, Poisson intensities and multilevel corrections."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.style import NEUTRAL, add_method, add_rule, frame, tick_at


def control_scatter(pairs: pd.DataFrame, method: str, slope: float) -> go.Figure:
    figure = frame("Payoff with no barrier (the control)", "Payoff with the barrier")
    add_method(
        figure,
        method,
        pairs.free,
        pairs.payoff,
        marker={"size": 6, "opacity": 0.5},
        name=f"a path of {method}",
    )
    ends = pairs.free.agg(["min", "max"])
    line = pairs.payoff.mean() + slope * (ends - pairs.free.mean())
    return figure.add_scatter(
        x=ends,
        y=line,
        mode="lines",
        line={"color": NEUTRAL, "dash": "dash"},
        name="what the control predicts",
    )


def by_intensity(table: pd.DataFrame, column: str, label: str) -> go.Figure:
    figure = frame("Poisson intensity Λ", label, True, True)
    add_method(figure, "poisson", table.intensity, table[column], "lines+markers")
    add_rule(figure, table.intensity[table.tuned].max(), "the pilot's choice", vertical=True)
    tick_at(figure, [float(f"{x:.2g}") for x in table.intensity])
    return figure


def by_level(table: pd.DataFrame, column: str, label: str) -> go.Figure:
    figure = frame("Steps on the level's finer grid", label, True, True)
    for method, part in table.groupby("method", sort=False):
        add_method(figure, method, part.steps, part[column], "lines+markers")
    tick_at(figure, table.steps)
    return figure

"""The race between the methods."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import NEUTRAL
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method
from barrierlab.figures.intervals import label_of
from barrierlab.studies.common.names import WITH_SOLVER
from barrierlab.text import times


def against_time(race: pd.DataFrame) -> go.Figure:
    """Each method's runs, and its dotted projection."""
    figure = FigureSpec("Processor seconds, with set-up", "Total error", True, True, 400)
    for method, part in race[race.error > 0].groupby("method", sort=False):
        runs, ahead = part[part.measured], part.tail(2)
        add_method(figure, method, runs.seconds, runs.error, "lines+markers")
        if not part.measured.all():
            add_method(figure, method, ahead.seconds, ahead.error, "lines", line={"dash": "dot"})
    figure.add([None], [None], "lines", "projected", line={"color": NEUTRAL, "dash": "dot"})
    return figure.x(dtick=1).y(dtick=1).done()


def efficiency(table: pd.DataFrame) -> go.Figure:
    """Each method's time to reach the same precision, against the first."""
    ranked = table[table.variance_time > 0]
    ratio = ranked.variance_time / ranked.variance_time.iloc[0]
    height = max(220, 90 + 50 * len(ranked))
    figure = FigureSpec("Time for the same precision (winner = 1)", "Method", True, height=height)
    for method, solver, value in zip(ranked.method, ranked.uses_solver, ratio, strict=True):
        words = f" {times(value)}×{WITH_SOLVER * bool(solver)}"
        label = {"text": [words], "textposition": "middle right"}
        look = {"showlegend": False, "marker": {"size": 13}, "cliponaxis": False}
        add_method(figure, method, [value], [label_of(method)], "markers+text", **label | look)
    figure.layout["margin"] |= {"r": 100 if ranked.uses_solver.any() else 50}
    return figure.x(dtick=1).y(range=[len(ranked) - 0.5, -0.5]).done()

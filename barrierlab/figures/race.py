"""The race between the methods."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_method, add_rule
from barrierlab.figures.intervals import label_of
from barrierlab.studies.common.names import WITH_SOLVER, title_of
from barrierlab.text import times

_MARKED = 5  # points of a line that carry its marker


def against_time(race: pd.DataFrame, overtaken: float, rival: str | None) -> go.Figure:
    """Each method's total error. `overtaken` is when the `rival` passes Euler."""
    figure = FigureSpec("Processor seconds", "Total error: bias and noise", True, True, 490)
    for method, part in race[race.error > 0].groupby("method", sort=False):
        look = {
            "line": {"dash": "solid" if part.unbiased.iloc[0] else "dot"},
            "marker": {"maxdisplayed": _MARKED},
        }
        add_method(figure, method, part.seconds, part.error, "lines+markers", **look)
    add_rule(figure, overtaken, f"{title_of(rival or '')} passes Euler", vertical=True)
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

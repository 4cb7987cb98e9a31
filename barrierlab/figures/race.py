"""The race between the methods."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import NEUTRAL
from barrierlab.figures.common.spec import FigureSpec, Spec
from barrierlab.figures.common.style import add_method, dots
from barrierlab.figures.intervals import label_of
from barrierlab.studies.benchmark import slowdowns
from barrierlab.studies.common.names import WITH_SOLVER, as_label
from barrierlab.text import times

_FAINT = 0.35  # the opacity of a projected time
_ROOM = 1.5  # the factor by which a profile runs on past the slowest time


def against_time(race: pd.DataFrame) -> go.Figure:
    """Each method's runs, and its dotted projection."""
    figure = FigureSpec("Processor seconds, with set-up", "Total error", True, True, 400)
    for method, part in race[race.error > 0].groupby("method", sort=False):
        runs, ahead = part[part.measured], part.tail(2)
        add_method(figure, method, runs.seconds, runs.error, "lines+markers")
        if not part.measured.all():
            add_method(figure, method, ahead.seconds, ahead.error, "lines", line={"dash": "dot"})
    if not race.measured.all():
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


def profile(table: pd.DataFrame) -> go.Figure:
    """The performance profile: each method's share of the problems, within a factor of the best."""
    figure = FigureSpec(
        "Time, over the fastest method's", "Share of problems solved", True, height=400
    )
    table = table.assign(ratio=slowdowns(table)).sort_values("ratio", kind="stable")
    count, end = table.problem.nunique(), _ROOM * max(table.ratio.max(), 2)
    for method in table.sort_index().method.unique():
        solved = table[(table.method == method) & table.ratio.notna()]
        shares = np.arange(len(solved) + 1) / count
        steps = [1, *solved.ratio, end], [*shares, shares[-1]]
        add_method(figure, method, [None], [None], "lines+markers")  # its entry in the legend
        add_method(figure, method, *steps, "lines", line={"shape": "hv"}, hoverinfo="skip")
        marker = {"opacity": [_FAINT if ahead else 1 for ahead in solved.projected]}
        look: Spec = {"marker": marker, "hovertext": list(map(as_label, solved.problem))}
        add_method(figure, method, solved.ratio, shares[1:], **look)
    if table.projected.any():
        faint = dots(NEUTRAL, 9) | {"opacity": _FAINT}
        figure.add([None], [None], "markers", "faint: a projected time", marker=faint)
    span = np.log10(end)
    return figure.x(range=[-0.04 * span, span]).y(range=[-0.04, 1.05], tickformat=".0%").done()

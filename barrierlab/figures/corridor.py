"""The barriers against time, small enough for the sidebar."""

import numpy as np
import plotly.graph_objects as go

from barrierlab.figures.style import BLUE, NEUTRAL, faint, frame
from barrierlab.problem import Problem

_POINTS = 301  # about one a pixel, so that a step looks upright
_HEIGHT = 170


def corridor(problem: Problem) -> go.Figure:
    """Lines where a level is watched all the time, and marks where it is watched on dates."""
    figure, dates = frame("Time", "Level", height=_HEIGHT), problem.date_times
    opens, closes = problem.timeline.window
    times = np.array(dates) if dates else np.linspace(opens, problem.meets_at or closes, _POINTS)
    for side, levels in zip(("lower", "upper"), problem.levels_at(times), strict=True):
        figure.add_scatter(
            x=times,
            y=np.where(np.isfinite(levels), levels, np.nan),
            mode="markers" if dates else "lines",
            line={"color": NEUTRAL, "width": 2},
            marker={"symbol": "triangle-down" if side == "lower" else "triangle-up", "size": 7},
            name=f"{side} barrier",
        )
    start = {"color": BLUE, "size": 9}
    figure.add_scatter(x=[0], y=[problem.x0], marker=start, name="start", cliponaxis=False)
    for begins, ends in ((0, opens), (closes, problem.horizon)):
        if begins < ends:
            figure.add_vrect(begins, ends, fillcolor=faint(NEUTRAL, 0.2), line_width=0)
    figure.update_xaxes(range=[0, 1.03 * problem.horizon], title_standoff=2)
    return figure.update_yaxes(title_standoff=4).update_layout(showlegend=False)

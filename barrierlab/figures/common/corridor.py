"""The barriers against time, small enough for the sidebar."""

import math

import plotly.graph_objects as go

from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.colours import BLUE
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import dots
from barrierlab.problem import Problem

_HEIGHT = 170  # pixels


def corridor(problem: Problem) -> go.Figure:
    """The barriers and the start, with no paths."""
    figure = FigureSpec("Time", "Level", height=_HEIGHT)
    add_barriers(figure, problem, [problem.x0], far=math.inf)
    figure.add([0], [problem.x0], "markers", "start", marker=dots(BLUE, 9), cliponaxis=False)
    for axis in ("xaxis", "yaxis"):
        figure.layout[axis]["title"]["standoff"] = 3
    figure.layout["showlegend"] = False
    return figure.done()

"""The barriers against time, small enough for the sidebar."""

import math

import numpy as np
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
    start = problem.monitored_start
    if problem.is_system and math.isnan(start):  # it is random, and its mean stands for it
        form = problem.vector
        with np.errstate(all="ignore"):
            start = np.nan_to_num(form.monitored.of_state(form.mean_start, np.float64(0)))
    add_barriers(figure, problem, [start], far=math.inf)
    figure.add([0], [start], "markers", "start", marker=dots(BLUE, 9), cliponaxis=False)
    for axis in ("xaxis", "yaxis"):
        figure.layout[axis]["title"]["standoff"] = 3
    figure.layout["showlegend"] = False
    return figure.done()

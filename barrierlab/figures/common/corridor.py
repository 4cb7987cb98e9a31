"""The barriers against time, small enough for the sidebar."""

import math

import plotly.graph_objects as go

from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.sketch import Sketch
from barrierlab.figures.common.style import BLUE, dots
from barrierlab.problem import Problem

_HEIGHT = 170


def corridor(problem: Problem) -> go.Figure:
    sketch = Sketch("Time", "Level", height=_HEIGHT)
    add_barriers(sketch, problem, [problem.x0], far=math.inf)
    sketch.add([0], [problem.x0], "markers", "start", marker=dots(BLUE, 9), cliponaxis=False)
    for axis in ("xaxis", "yaxis"):
        sketch.layout[axis]["title"]["standoff"] = 3
    sketch.layout["showlegend"] = False
    return sketch.done()

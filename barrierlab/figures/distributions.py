"""Exact draws against a scheme's."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.barriers import shade_unmonitored
from barrierlab.figures.common.sketch import Sketch
from barrierlab.figures.common.style import add_method, add_truth, faint, style_of
from barrierlab.problem import Problem


def density(
    table: pd.DataFrame,
    method: str,
    label: str,
    true: pd.DataFrame | None = None,
    exits_of: Problem | None = None,
) -> go.Figure:
    sketch, steps = Sketch(label, "Density"), {"line": {"shape": "hvh"}, "marker": {"size": 3}}
    if exits_of:
        shade_unmonitored(sketch, exits_of)
    shade = {"fill": "tozeroy", "fillcolor": faint(style_of("exact")[0], 0.25)}
    add_method(sketch, "exact", table.x, table.exact, "lines+markers", **steps, **shade)
    add_method(sketch, method, table.x, table.scheme, "lines+markers", **steps)
    if true is not None:
        add_truth(sketch, true.x, true.density, "true density")
    return sketch.done()


def quantile_plot(table: pd.DataFrame, method: str) -> go.Figure:
    sketch = Sketch("Percentile of the exact draws", "The scheme's same percentile")
    ends = table.exact.iloc[[0, -1]]
    add_truth(sketch, ends, ends, "if they were alike")
    add_method(sketch, method, table.exact, table.scheme, marker={"size": 7})
    return sketch.done()

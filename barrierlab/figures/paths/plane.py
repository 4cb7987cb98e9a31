"""Euler's paths of two variables in their plane, with the region and the hits that it misses."""

import numpy as np
import plotly.graph_objects as go

from barrierlab.arrays import Array
from barrierlab.figures.common.colours import NEUTRAL, ORANGE, faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import dots, joined, padded
from barrierlab.figures.paths.euler import OUTCOMES
from barrierlab.problem import Problem
from barrierlab.studies.paths.euler import GridPaths

_POINTS = 81  # along each side of the grid on which the region is drawn
_SAME_SCALE = 2  # two ranges within this ratio are drawn to one scale, so that a disc is round


def _past(problem: Problem, x: Array, y: Array, t: float) -> Array:
    """How far the monitored formula is past a level on this grid; negative inside the region."""
    form, (lower, upper) = problem.vector, problem.levels_at(t)
    with np.errstate(all="ignore"):
        level = form.monitored.of_state(form.truncated([x, y[:, None]]), np.float64(t))
        return np.asarray(np.maximum(lower - level, level - upper) + np.zeros((y.size, x.size)))


def _add_region(figure: FigureSpec, problem: Problem, x: Array, y: Array) -> None:
    """Shaded where a path has hit when the watch begins, with the last boundary dashed."""
    first, *_, last = 2 * list(problem.date_times or problem.timeline.window)
    early, late = (_past(problem, x, y, t) for t in (first, problem.meets_at or last))
    moves = not np.allclose(early, late, equal_nan=True)
    for past, t, dash in [(early, first, "solid"), (late, last, "dash")][: 1 + moves]:
        if not np.isfinite(past).any():
            continue
        shade = [[0, faint(NEUTRAL, 0)], [1, faint(NEUTRAL, 0.16 * (dash == "solid"))]]
        line = {"color": NEUTRAL, "width": 2.5, "dash": dash}
        contours = {"start": 0, "end": 0, "size": 1, "coloring": "fill"}
        look = {"contours": contours, "colorscale": shade, "showscale": False, "hoverinfo": "skip"}
        figure.data.append({"type": "contour", "x": x, "y": y, "z": past, "line": line, **look})
        name = "barrier" + f" at time {t:g}" * moves + ", on its dates" * bool(problem.date_times)
        figure.add([None], [None], "lines", name, line=line)


def in_the_plane(problem: Problem, paths: GridPaths, marked: bool = True) -> go.Figure:
    """Unless `marked`, the reader has to spot the missed hits."""
    (first, second), table = problem.variables, paths.table
    figure = FigureSpec(first, second, height=370)
    ranges = np.array([padded(table[column], 1 / 6) for column in ("first", "second")])
    widths = np.diff(ranges)
    if widths.max() < _SAME_SCALE * widths.min():
        ranges += (widths.max() - widths) * [-0.5, 0.5]
        figure.x(constrain="domain").y(scaleanchor="x", constrain="domain")
    if problem.has_barrier:
        _add_region(figure, problem, *np.linspace(ranges[:, 0], ranges[:, 1], _POINTS).T)
    for outcome, own in table.groupby("outcome", sort=False):
        colour, parts = OUTCOMES[outcome][1], [part for _, part in own.groupby("path")]
        x, y = (joined(part[column] for part in parts) for column in ("first", "second"))
        figure.add(x, y, "lines", line={"color": faint(colour, 0.6), "width": 1})
        grid = own[own.on_grid]
        figure.add(grid["first"], grid.second, "markers", marker=dots(colour, 4))
    glow = dots(faint(ORANGE, 0.45), 20) | {"line": {"color": ORANGE, "width": 2}}
    for name, rows, marker in (
        ("start", table[table.time == 0], dots(NEUTRAL, 10, "diamond")),
        ("seen hit", table[table.event == "seen"], dots(NEUTRAL, 12, "x")),
        ("hit between looks", table[(table.event == "missed") & marked], glow),
    ):
        if len(rows):
            figure.add(rows["first"], rows.second, "markers", name, marker=marker)
    return figure.x(range=ranges[0]).y(range=ranges[1]).done()

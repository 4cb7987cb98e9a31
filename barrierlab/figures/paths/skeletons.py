"""Exact paths against time."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.arrays import Array
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE, RED, faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import add_rule, dots, joined
from barrierlab.problem import Problem
from barrierlab.studies.paths.skeletons import MissedCrossing

_LEAST_RING = 1e-3  # a smaller chance gets no ring, or they would hide a dense skeleton
_CROWDED = 100  # points, from which they are drawn smaller


def lines_of(table: pd.DataFrame, column: str = "x") -> tuple[Array, Array]:
    """Time and a column, with a gap after each path."""
    gaps = np.flatnonzero(np.diff(table.path)) + 1
    time, value = (joined(np.split(table[key].to_numpy(), gaps)) for key in ("time", column))
    return time, value


def skeletons(problem: Problem, table: pd.DataFrame, filled: bool) -> go.Figure:
    """The table of `exact_paths`: skeleton points, extremes, hits and crossing probabilities."""
    figure = FigureSpec("Time", "X", height=360)
    add_barriers(figure, problem, table.x)
    size = 7 if (table.kind == "skeleton").sum() < _CROWDED else 4
    for hit, colour, symbol in ((False, BLUE, "circle"), (True, RED, "square")):
        own = table[table.hit == hit]
        if own.empty:
            continue
        name = ("hits" if hit else "never hits") if problem.has_barrier else "skeleton"
        known = own[own.kind.isin(["skeleton", "extreme", "hit"])].sort_values(["path", "time"])
        line = own[own.kind == "filled"] if filled else known
        style: dict[str, object] = {"width": 1.2} if filled else {"width": 1.5, "dash": "dot"}
        ink = {"color": faint(colour, 0.85)} | style
        figure.add(*lines_of(line), "lines", line=ink, legendgroup=name)
        points, marker = own[own.kind == "skeleton"], dots(colour, size, symbol)
        figure.add(points.time, points.x, "markers", name, marker=marker, legendgroup=name)
    for kind, name, marker in (
        ("extreme", "a stretch's exact extreme", dots(GREEN, 9, "diamond")),
        ("hit", "first hit", dots(RED, 12, "x")),
    ):
        if len(points := table[table.kind == kind]):
            figure.add(points.time, points.x, "markers", name, marker=marker)
    if len(bridges := table[(table.kind == "bridge") & (table.crossing > _LEAST_RING)]):
        figure.add(
            bridges.time,
            bridges.x,
            "markers",
            "chance to cross",
            marker=dots(ORANGE, 4 + 20 * np.sqrt(bridges.crossing), "circle-open")
            | {"line": {"width": 2}},
            customdata=bridges.crossing,
            hovertemplate="This bridge crosses with chance %{customdata:.3g}<extra></extra>",
        )
    return figure.done()


def missed(problem: Problem, path: MissedCrossing) -> go.Figure:
    """An exact path that crosses the barrier, and the grid's view of it, which does not."""
    figure, (lower, upper) = FigureSpec("Time", "X", height=380), problem.levels_at(path.times)
    add_barriers(figure, problem, path.x)
    outside = (path.x <= lower) | (path.x >= upper)
    figure.add(path.times, path.x, "lines", "exact path", line={"color": BLUE, "width": 1.2})
    grid = path.times[path.on_grid], path.x[path.on_grid]
    figure.add(*grid, "lines+markers", "grid's view", line={"color": RED}, marker={"size": 8})
    marker = dots(ORANGE, 8, "x")
    figure.add(path.times[outside], path.x[outside], "markers", "missed", marker=marker)
    return figure.done()


def williams(table: pd.DataFrame) -> go.Figure:
    """A Brownian path as the two meanders that meet at its maximum."""
    figure, top = FigureSpec("Time", "X"), table[table.meander == 0]
    for part, colour, name in (
        (table[table.meander <= 0], BLUE, "half before"),
        (table[table.meander >= 0], ORANGE, "half after"),
    ):
        figure.add(part.time, part.x, "lines", name, line={"color": colour, "width": 1.5})
    figure.add(top.time, top.x, "markers", "maximum", marker=dots(GREEN, 13, "diamond"))
    add_rule(figure, top.time.iloc[0], "its time", vertical=True, dash="dot")
    return figure.done()


def unit_curves(table: pd.DataFrame) -> go.Figure:
    """alpha and phi against x."""
    figure = FigureSpec("x", "Value", height=240)
    figure.add(table.x, table.alpha, "lines", "α", line={"color": NEUTRAL, "dash": "dash"})
    figure.add(table.x, table.phi, "lines", "φ", line={"color": BLUE})
    return figure.done()

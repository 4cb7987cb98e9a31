"""Euler's paths as they run, with the hits that it misses lighting up."""

import math

import numpy as np
import plotly.graph_objects as go

from barrierlab.figures.common.animation import animate, frame
from barrierlab.figures.common.barriers import add_barriers, monitored_name
from barrierlab.figures.common.colours import BLUE, NEUTRAL, ORANGE, RED, faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import apart, dots
from barrierlab.figures.paths.skeletons import lines_of
from barrierlab.problem import Problem
from barrierlab.studies.paths.euler import GridPaths
from barrierlab.text import counted

_FRAMES, _MILLISECONDS = 32, 160  # about five seconds in all
_LINE = 0.07  # the height of a label, as a share of the figure's
OUTCOMES = {
    "clear": ("never hits", BLUE),
    "seen": ("is seen to hit", NEUTRAL),
    "missed": ("hits unseen", RED),
}


def _add_labels(
    figure: FigureSpec, labels: list[tuple[float, float, str, str]], horizon: float
) -> None:
    """Name the paths in place of a legend. A label is its time, x, text and colour."""
    low, high = figure.layout["yaxis"]["range"]
    heights = apart([x for _, x, _, _ in labels], _LINE * (high - low))
    for (time, _, name, colour), x in zip(labels, heights, strict=True):
        at, early = time + horizon / 80, time < horizon * (1 - 1e-9)
        x += early * math.copysign(_LINE * (high - low) * 0.7, x - (low + high) / 2)  # past its hit
        figure.note(f"<b>{name}</b>", at, x, xanchor="left", font={"color": colour, "size": 14})
    figure.layout["showlegend"] = False
    figure.layout["margin"] |= {"r": 120}


def missed_hits(problem: Problem, paths: GridPaths, marked: bool = True) -> go.Figure:
    """An animation of the paths as they grow, which circles each hit between grid points.

    Unless `marked`, it waits at its start, and the reader has to spot the missed hits.
    """
    figure, table = FigureSpec("Time", monitored_name(problem), height=370), paths.table
    add_barriers(figure, problem, table.x)
    # The paths lie on a second time axis, which each frame stretches a little further to the
    # right. So they are sent once, and a frame is a few numbers.
    first, last = figure.layout["xaxis"]["range"]
    figure.layout["xaxis2"] = {"anchor": "y2", "visible": False, "fixedrange": True}
    figure.layout["yaxis2"] = {"anchor": "x2", "visible": False, "fixedrange": True}
    figure.layout["yaxis2"]["range"] = figure.layout["yaxis"]["range"]
    figure.x(fixedrange=True).y(fixedrange=True).layout["plot_bgcolor"] = faint(NEUTRAL, 0)
    growing = {"xaxis": "x2", "yaxis": "y2"}
    labels = []
    for outcome, own in table.groupby("outcome", sort=False):
        name, colour = OUTCOMES[outcome]
        name = name if problem.has_barrier else "a path"
        line = {"color": faint(colour, 0.9), "width": 1.4}
        figure.add(*lines_of(own), "lines", name * marked, line=line, hoverinfo="skip", **growing)
        # Each kind is named in place: at the end of one of its paths, or over its hit.
        last_point = own[own.path == own.path.iloc[0]].iloc[-1]
        labels.append((last_point.time, last_point.x, name, colour))
        grid = own[own.on_grid]
        size = 6 if paths.steps <= 16 else 4
        figure.add(grid.time, grid.x, "markers", marker=dots(colour, size), **growing)
    _add_labels(figure, labels if marked else [], problem.horizon)
    seen, missed = table[table.event == "seen"], table[(table.event == "missed") & marked]
    name, cross = "seen hit" * bool(len(seen)), dots(NEUTRAL, 12, "x")
    figure.add(seen.time, seen.x, "markers", name, marker=cross, **growing)
    glow = dots(faint(ORANGE, 0.45), 20) | {"line": {"color": ORANGE, "width": 2}}
    lit = figure.add([], [], "markers", "hit between looks" * marked, marker=glow, hoverinfo="skip")
    moments, (times, places) = [], missed[["time", "x"]].to_numpy().T
    for now in np.linspace(0, last, _FRAMES + 1)[1:]:
        so_far = times <= now
        caption = f"Time {min(now, problem.horizon):.3g}"
        caption += f": {counted(so_far.sum(), 'hit')} between looks (circled)" * bool(times.size)
        axis = {"domain": [0, min((now - first) / (last - first), 1)], "range": [first, now]}
        # A trace with no point would leave the legend, and the figure would jump.
        marks = [None, *times[so_far]], [None, *places[so_far]]
        moments.append(frame({lit: marks if times.size else ([], [])}, caption, xaxis2=axis))
    animate(figure, moments, _MILLISECONDS, finished=marked)
    return figure.done()

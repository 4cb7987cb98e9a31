"""The Poisson page: one path's weight, the weighted histogram of end values, and Sobol points."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.arrays import Array
from barrierlab.figures.common import histograms
from barrierlab.figures.common.animation import animate, frame
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE, PURPLE, RED, SKY, faint
from barrierlab.figures.common.spec import FigureSpec, Spec, axis
from barrierlab.figures.common.style import (
    add_method,
    add_third,
    add_truth,
    dots,
    joined,
    padded,
    shaded,
    style_of,
    tick_at,
)
from barrierlab.problem import Problem
from barrierlab.studies.common.densities import bin_edges
from barrierlab.studies.poisson import WeightedSample, WeightFactors
from barrierlab.text import counted, rounded

BOXES = 4  # a side, as the stratified kernel cuts the square for so few paths
_MOST_LABELS = 12  # factors that are written beside their points
_LABEL_WIDTH = 0.05  # of the horizon
_MOST_FRAMES = 13  # each holds all the points so far
_SQUARES = ("Plain random", "Stratified", "Sobol points")


def _add_column_ends(figure: FigureSpec, one: WeightFactors, horizon: float) -> None:
    """The two levels of phi at which a point's factor is 0 and 1."""
    for level, name, colour in (
        (one.centre + one.intensity, "top of the band: factor 0", RED),
        (one.centre, "baseline: factor 1", NEUTRAL),
    ):
        line = {"color": colour, "dash": "dot", "width": 1.5}
        figure.add([0, horizon], [level] * 2, "lines", name, line=line, yaxis="y2")


def _label_places(times: Array) -> list[str]:
    """Where each point's label goes, so that those of close points do not overlap."""
    close = np.diff(times, prepend=-1, append=2) < _LABEL_WIDTH
    sides = np.array(["left", "center", "right"])[1 + close[:-1].astype(int) - close[1:]]
    return [f"top {side}" for side in sides]


def factors(problem: Problem, one: WeightFactors) -> go.Figure:
    """The path above and its φ below. Each point adds its factor to the product."""
    figure, curve, points = FigureSpec("Time", "X", height=470), one.curve, one.points
    add_barriers(figure, problem, curve.x)
    figure.add(curve.time, curve.x, "lines", "unseen path", line={"color": SKY, "width": 1})
    when, value = one.extreme
    figure.add([when], [value], "markers", "its extreme", marker=dots(GREEN, 10, "diamond"))
    if not one.intensity or not len(points):
        figure.layout["height"] = 340
        return figure.done()
    figure.x(anchor="y2").y(domain=[0.6, 1])
    tops = one.centre + points.rate
    heights = padded([*curve.phi, *points.phi, *tops, one.centre], 1 / 5)
    figure.layout["yaxis2"] = axis("φ along the path", domain=[0, 0.56], anchor="x", range=heights)
    line = {"color": faint(PURPLE, 0.7), "width": 1}
    figure.add(curve.time, curve.phi, "lines", line=line, yaxis="y2")
    _add_column_ends(figure, one, problem.horizon)
    drawn = figure.add([], [], "markers", marker=dots(BLUE, 9))
    line = {"color": faint(GREEN, 0.7), "width": 5}
    columns = figure.add([], [], "lines", "share above φ", line=line, yaxis="y2")
    labels = [f"{factor:.2f}" for factor in points.factor] if len(points) <= _MOST_LABELS else []
    look: Spec = {
        "text": labels,
        "textposition": _label_places(points.time.to_numpy() / problem.horizon),
    }
    marks = figure.add([], [], "markers", marker=dots(PURPLE, 8), yaxis="y2")
    words = figure.add([], [], "text", yaxis="y2", **look)
    frames = []
    for count in np.unique(np.linspace(0, len(points), _MOST_FRAMES).round().astype(int)):
        head = points.head(count)
        stems = joined([[], *((time, time) for time in head.time)])
        traces: dict[int, tuple[Any, Any]] = {
            drawn: (head.time.tolist(), head.x.tolist()),
            marks: (head.time.tolist(), head.phi.tolist()),
            words: (head.time.tolist(), tops.head(count).tolist()),
            columns: (stems, joined([[], *zip(head.phi, tops, strict=False)])),
        }
        product = rounded(head.factor.prod(), abs(head.factor.prod()) / 10)
        frames.append(frame(traces, f"{counted(count, 'point')}: product {product}"))
    animate(figure, frames, 700)
    return figure.done()


def end_histogram(problem: Problem, found: WeightedSample, finished: bool = True) -> go.Figure:
    """An animation of the end values' histogram, counted once each and by weight."""
    # Paths that count for nothing may wander far; the picture is of those that count.
    low, high = bin_edges(found.ends[found.weights != 0])[[0, -1]]
    room = (high - low) / 4
    edges = np.linspace(low - room, high + room, 31)
    tallest = max(
        histograms.outline(found.ends, edges, part)[0].max() for part in (None, found.weights)
    )
    figure = histograms.two_panels(
        problem, [low - room, high + room, problem.x0], problem.horizon, tallest
    )
    y, right = histograms.sides(edges), histograms.RIGHT
    plain = figure.add([], y, "lines", "counted once each", **shaded(ORANGE, 0.1, width=1), **right)
    heavy = figure.add([], y, "lines", "counted by weight", **shaded(GREEN, 0.35, width=1), **right)
    if found.true:
        x, density = found.true.curve()
        add_truth(figure, density, x, "diffusion's true density", **right)
    latest = figure.add([], [], "lines", "a Brownian path", line={"color": BLUE, "width": 1.5})
    frames = []
    for count in histograms.counts_shown(len(found.lines), found.ends.size):
        ends, weights = found.ends[:count], found.weights[:count]
        traces: dict[int, tuple[Any, Any]] = {
            plain: histograms.outline(ends, edges),
            heavy: histograms.outline(ends, edges, weights),
        }
        caption = f"{count:,} paths; drawn: the heaviest of all"
        if count <= len(found.lines):
            traces[latest] = found.lines[count - 1]
            caption = f"Path {count} has weight {rounded(weights[-1], abs(weights[-1]))}"
        else:  # the slider may jump here from anywhere
            traces[latest] = found.heaviest
        frames.append(frame(traces, caption))
    animate(figure, frames, histograms.MILLISECONDS, finished)
    return figure.done()


def squares(table: pd.DataFrame) -> go.Figure:
    """Each kernel's first two random numbers, on the unit square."""
    figure = FigureSpec("First number", "Second number", height=330)
    lines: Spec = {"range": [0, 1], "dtick": 1 / BOXES, "showgrid": True, "showticklabels": False}
    lines |= {"gridcolor": faint(NEUTRAL, 0.6), "zeroline": True, "zerolinecolor": NEUTRAL}
    figure.y(**lines)
    for place, (method, part) in enumerate(table.groupby("method", sort=False)):
        panel = add_third(figure, place, "First number", _SQUARES[place], {}, **lines)
        marker = dots(style_of(method)[0], 5)
        figure.add(part["first"], part["second"], "markers", marker=marker, xaxis=panel)
    figure.layout["margin"] |= {"t": 50}
    return figure.done()


def by_paths(runs: pd.DataFrame) -> go.Figure:
    """The half-width of each kernel's interval against its paths."""
    figure = FigureSpec("Paths", "Half the width of the 95% interval", True, True)
    for method, part in runs.groupby("method", sort=False):
        add_method(figure, method, part.paths, part.high - part.value, "lines+markers")
    tick_at(figure, runs.paths)
    return figure.done()

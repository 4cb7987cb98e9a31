"""Draws the barriers against time, with their monitoring window or dates."""

import math
from collections.abc import Sequence
from html import escape
from itertools import pairwise
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.figures.common.colours import NEUTRAL, faint
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import joined, padded, shaded
from barrierlab.formulas.curves import INSTANT
from barrierlab.problem import Problem

_POINTS = 120  # along a curved barrier
_HATCHES = 60  # strokes behind a wall
_FAR = 3  # in ranges of the paths: a barrier further off than this would flatten them
_NO_LEVEL = 1e100  # a level beyond this stands for none
_MOST_DATE_MARKS = 260  # a year of daily dates; more would merge into a band anyway


def monitored_name(problem: Problem) -> str:
    """What the barrier applies to, as the title of an axis."""
    return escape(problem.barrier.on or next(iter(problem.variables), "X"))


def _times(problem: Problem, until: float) -> Array:
    """The times at which the levels are drawn, with one on each side of every step."""
    if not problem.time_dependent:
        return np.array([0.0, until])
    cuts = np.array([piece.end for piece in problem.timeline.pieces])
    gap = INSTANT * problem.horizon
    times = np.concatenate([np.linspace(0, until, _POINTS), cuts - gap, cuts + gap])
    return np.unique(np.clip(times, 0, min(until, cuts[-1])))


def _add_boundary(figure: FigureSpec, times: Array, level: Array, edge: float, first: bool) -> None:
    """A line, and a shade from there to the picture's `edge`."""
    times, level = times[np.isfinite(level)], level[np.isfinite(level)]
    outline = np.append(times, times[[-1, 0]]), np.append(level, [edge, edge])
    figure.add(*outline, "lines", **shaded(NEUTRAL, 0.16))
    line = {"color": NEUTRAL, "width": 2.5}
    figure.add(times, level, "lines", "barrier", line=line, showlegend=first, legendgroup="barrier")


def _add_wall(figure: FigureSpec, until: float, level: float, edge: float, first: bool) -> None:
    """A solid line with hatching behind it, as a wall is drawn in mechanics."""
    feet = np.linspace(0, until, _HATCHES + 1)
    depth = (edge - level) / 2
    strokes = joined(pairwise(feet)), joined([(level + depth, level)] * _HATCHES)
    figure.add(
        *strokes, "lines", line={"color": NEUTRAL, "width": 1}, showlegend=False, hoverinfo="skip"
    )
    line = {"color": NEUTRAL, "width": 5}
    figure.add([0, until], [level, level], "lines", "reflecting wall", line=line, showlegend=first)


def _add_date_levels(
    figure: FigureSpec, dates: Array, level: Array, edge: float, first: bool
) -> None:
    """On each date a bar, from the barrier to the picture's `edge`."""
    figure.add(
        joined((date, date) for date in dates),
        joined((height, edge) for height in level),
        "lines",
        "barrier, on its dates only",
        line={"color": NEUTRAL, "width": 6 if dates.size <= 16 else 1.5},
        showlegend=first,
        legendgroup="barrier",
    )


def _add_dividends(figure: FigureSpec, problem: Problem, edges: Sequence[float]) -> None:
    """A dotted vertical line at each dividend."""
    if drops := problem.model.drops:
        times = drops.times[:_MOST_DATE_MARKS]
        lines = joined((time, time) for time in times), joined([edges] * len(times))
        figure.add(*lines, "lines", "dividend", line={"color": NEUTRAL, "width": 1, "dash": "dot"})


def shade_unmonitored(figure: FigureSpec, problem: Problem) -> None:
    """Shade the time outside the monitoring window."""
    pieces = problem.timeline.pieces if problem.time_dependent and problem.has_barrier else ()
    for number, piece in enumerate(piece for piece in pieces if not piece.monitored):
        figure.shape(
            type="rect",
            **{"x0": piece.start, "x1": piece.end, "yref": "paper", "y0": 0, "y1": 1},
            fillcolor=faint("#B9A44C", 0.16),
            line={"width": 0},
            layer="below",
            name="not watched",
            showlegend=number == 0,
        )


def add_barriers(
    figure: FigureSpec, problem: Problem, seen: Any, until: float | None = None, far: float = _FAR
) -> None:
    """Draw the barriers and set both axes' ranges. Call it before the paths are added."""
    until = until or problem.horizon
    dated = problem.date_times is not None
    times = np.array(problem.date_times) if dated else _times(problem, until)
    times = times[times <= until * (1 + INSTANT)]
    times = times[:: times.size // _MOST_DATE_MARKS + 1] if dated else times
    low, high = float(np.nanmin(seen)), float(np.nanmax(seen))
    reach = far * (high - low) if math.isfinite(far) else _NO_LEVEL
    levels = [level + 0 * times for level in problem.levels_at(times)]
    near = [level[(low - reach <= level) & (level <= high + reach)] for level in levels]
    walls = {
        side: wall
        for side, wall in enumerate(problem.barrier.walls)
        if low - reach <= wall <= high + reach
    }
    edges = padded(np.concatenate([[low, high, *walls.values()], *near]), 1 / 10)
    for side, wall in walls.items():
        _add_wall(figure, until, wall, edges[side], side == min(walls))
    drawn = [side for side in (0, 1) if near[side].size]
    for side in drawn:
        add = _add_date_levels if dated else _add_boundary
        add(figure, times, levels[side], edges[side], side == drawn[0])
    shade_unmonitored(figure, problem)
    _add_dividends(figure, problem, edges)
    figure.x(range=padded([0, until], 1 / 50)).y(range=edges)

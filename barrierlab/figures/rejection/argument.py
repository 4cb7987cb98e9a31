"""The steps from the drift to φ, to Girsanov's weight exp(−∫φ), and to Poisson thinning."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.animation import animate, frame
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE, PINK, PURPLE, RED, faint
from barrierlab.figures.common.spec import FigureSpec, Spec, axis
from barrierlab.figures.common.style import (
    add_rule,
    add_third,
    add_truth,
    apart,
    dots,
    padded,
    shaded,
)
from barrierlab.problem import Problem
from barrierlab.studies.rejection.argument import Argument, empty_shares
from barrierlab.studies.rejection.proposals import Trial

LETTERS = "ABC"
_COLOURS = (GREEN, BLUE, RED)
_ARROWS = 13
_LETTER = 0.08  # of the picture's height
_THROWS_SHOWN = (*range(1, 13), 15, 20, 30, 50, 75, 100, 150, 200, 300, 500, 700, 1000)


def one_move(alpha: float, dt: float) -> go.Figure:
    """The density of one short move, without the drift and with it."""
    figure, spread = FigureSpec("Size of one short move, dY", "Density", height=350), math.sqrt(dt)
    moves = np.linspace(-3.5, 3.5, 141) * spread + alpha * dt / 2
    for mean, name, colour in ((0.0, "no drift", NEUTRAL), (alpha * dt, "with the drift", PINK)):
        density = np.exp(-(((moves - mean) / spread) ** 2) / 2) / spread / math.sqrt(2 * math.pi)
        figure.add(moves, density, "lines", name, **shaded(colour, 0.15, "tozeroy", 2.5))
    return figure.done()


def drift(curves: pd.DataFrame, start: float, summed: bool = True) -> go.Figure:
    """The drift above, with the way that it pushes. Below, φ's two terms, and φ if `summed`."""
    figure = FigureSpec("Position x", "φ" if summed else "Two costs", height=350).y(
        domain=[0, 0.47]
    )
    figure.layout["yaxis2"] = axis("Drift α", domain=[0.55, 1], anchor="x", zeroline=True)
    figure.add(curves.x, curves.alpha, "lines", "drift α", line={"color": PINK}, yaxis="y2")
    marks = curves.iloc[np.linspace(0, len(curves) - 1, _ARROWS + 2)[1:-1].astype(int)]
    strength = marks.alpha.abs() / (curves.alpha.abs().max() or 1)
    arrows = {
        "color": PINK,
        "size": 16 * np.sqrt(strength),
        "symbol": np.where(marks.alpha > 0, "triangle-right", "triangle-left"),
    }
    figure.add(marks.x, 0 * marks.x, "markers", marker=arrows, yaxis="y2")
    ends, least = curves.x.iloc[[-1, 0]], curves.phi.min()
    outline = [*curves.x, *ends], [*curves.phi, least, least]
    square = curves.alpha**2 / 2
    for term, name, colour in ((square, "α²/2", ORANGE), (curves.phi - square, "α′/2", GREEN)):
        line = {"color": colour, "width": 1.5 if summed else 3, "dash": "dot" if summed else None}
        figure.add(curves.x, term, "lines", name, line=line)
    if summed:
        figure.add(*outline, "lines", **shaded(PURPLE, 0.25))
        figure.add(curves.x, curves.phi, "lines", "φ", line={"color": PURPLE, "width": 3})
    add_rule(figure, start, "start", vertical=True, dash="dot")
    return figure.done()


def weights(problem: Problem, found: Argument, labelled: bool = True) -> go.Figure:
    """Three proposed paths, on a background whose colour grows with φ."""
    figure, curves, length = FigureSpec("Time", "X", height=380), found.curves, found.trials[0].end
    edges = np.linspace(0, length, found.phi_grid.shape[1] + 1)
    phi_grid = {"x": edges, "y": curves.x.to_numpy(), "z": found.phi_grid}
    shade = {"colorscale": [[0, faint(PURPLE, 0)], [1, faint(PURPLE, 0.45)]], "hoverinfo": "skip"}
    bar = {"title": {"text": "φ"}, "thickness": 12}
    figure.data.append({"type": "heatmap", "colorbar": bar} | phi_grid | shade)
    add_barriers(figure, problem, curves.x, length)
    ends = apart([one.curve.x.iloc[-1] for one in found.trials], np.ptp(curves.x) * _LETTER)
    for letter, colour, one, end in zip(LETTERS, _COLOURS, found.trials, ends, strict=True):
        name = letter + f": weight {math.exp(-one.area):.2f}" * labelled
        figure.add(one.curve.time, one.curve.x, "lines", name, line={"color": colour, "width": 2})
        look = {"xanchor": "left", "font": {"color": colour, "size": 17}}
        figure.note(f"<b>{letter}</b>", length, end, **look)
    figure.layout["xaxis2"] = axis("Ends", domain=[0.78, 1], anchor="y", showticklabels=False)
    for law, name, line in (
        (found.brownian, "Brownian ends", {"color": NEUTRAL, "dash": "dash"}),
        (found.tilted, "proposals' ends", {"color": ORANGE, "dash": "dot"}),
    ):
        figure.add(*law.curve()[::-1], "lines", name, line=line, xaxis="x2")
    figure.x(range=[0, 1.07 * length], domain=[0, 0.76]).y(
        range=padded(curves.x, 0.001), showgrid=False
    )
    return figure.done()


def clock_name(one: Trial) -> str:
    """The title of the axis along which a proposal's area is measured."""
    return "Rescaled time" if one.time_dependent else "Time"


def add_area(figure: FigureSpec, one: Trial, colour: str, name: str | None, **place: Any) -> None:
    """The φ-path, shaded down to its floor."""
    curve = one.curve
    times = np.append(curve.clock, [one.length, 0])
    heights = np.append(curve.phi, [one.phi_min] * 2)
    look: Spec = shaded(colour, 0.25, width=1.5) | {"hoverinfo": "skip"}
    figure.add(times, heights, "lines", name, **look, **place)


def add_rectangle(figure: FigureSpec, one: Trial) -> None:
    """The rectangle in which the Poisson points fall."""
    low, high = one.phi_min, one.phi_max
    corners = [0, one.length, one.length, 0, 0], [low, low, high, high, low]
    figure.add(*corners, "lines", line={"color": NEUTRAL, "width": 2})


def areas(found: Argument) -> go.Figure:
    """The area under each of the three proposals' φ-paths, and its weight."""
    clock = clock_name(found.trials[0])
    figure = FigureSpec(clock, "φ along the path", height=320)
    for place, (colour, one) in enumerate(zip(_COLOURS, found.trials, strict=True)):
        words = f"<b>{LETTERS[place]}</b>: area {one.area:.2f}<br>weight {math.exp(-one.area):.2f}"
        panel = add_third(figure, place, clock, words, {"color": colour})
        add_area(figure, one, colour, None, xaxis=panel)
    add_rule(figure, found.trials[0].phi_min, "the floor: the least that φ can be", dash="dot")
    figure.layout["margin"] |= {"t": 64}
    return figure.done()


def chance(one: Trial, points: pd.DataFrame, finished: bool = True) -> go.Figure:
    """Repeated Poisson samples on one area, and the running share with no point under φ."""
    figure, shares = FigureSpec(clock_name(one), "φ along path B", height=400), empty_shares(points)
    figure.x(domain=[0, 0.5], range=padded([0, one.length], 1 / 30))
    figure.y(range=padded([one.phi_min, one.phi_max]))
    figure.layout["xaxis2"] = axis("Throws", True, domain=[0.55, 1], anchor="y2", dtick=1)
    figure.layout["xaxis2"]["range"] = padded([0, math.log10(shares.size)])
    figure.layout["yaxis2"] = axis("Share with none under", anchor="x2", side="right")
    figure.layout["yaxis2"] |= {"range": [-0.05, 1.05], "tickformat": ".0%"}
    add_rectangle(figure, one)
    add_area(figure, one, BLUE, None)
    above = figure.add([], [], "markers", "point above", marker=dots(GREEN, 14, "triangle-up"))
    under = figure.add([], [], "markers", "point under", marker=dots(RED, 14, "triangle-down"))
    right, weight = {"xaxis": "x2", "yaxis": "y2"}, math.exp(-one.area)
    if finished:  # else it would give the answer away
        add_truth(figure, [1, shares.size], [weight] * 2, f"B's weight, {weight:.2f}", **right)
    share = figure.add([], [], "lines+markers", line={"color": BLUE}, marker={"size": 5}, **right)
    frames = []
    for place, number in enumerate(_THROWS_SHOWN, 1):
        own, so_far = points[points.throw == number], np.array(_THROWS_SHOWN[:place])
        traces: dict[int, tuple[Any, Any]] = {
            trace: ([None, *part.clock], [None, *part.height])
            for trace, part in ((above, own[~own.under]), (under, own[own.under]))
        }
        traces[share] = so_far.tolist(), shares[so_far - 1].round(3).tolist()
        empty = round(shares[number - 1] * number)
        frames.append(frame(traces, f"None under in {empty:,} of {number:,} throws"))
    animate(figure, frames, 550, finished)
    return figure.done()

"""The acceptance test: one proposal, then many, then the segments of a whole path."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.arrays import Array
from barrierlab.figures.common import histograms
from barrierlab.figures.common.animation import animate, frame
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.colours import BLUE, GREEN, NEUTRAL, ORANGE, RED, SKY, faint
from barrierlab.figures.common.spec import FigureSpec, Spec, axis
from barrierlab.figures.common.style import add_rule, add_truth, dots, joined, padded, shaded
from barrierlab.figures.rejection.argument import add_area, add_rectangle, clock_name
from barrierlab.problem import Problem
from barrierlab.studies.common.densities import bin_edges
from barrierlab.studies.rejection.argument import ProposalSample
from barrierlab.studies.rejection.proposals import Trial
from barrierlab.text import counted, share

_MOST_ATTEMPTS = 30  # that get a frame each; the last frame shows the rest
_KEPT: Spec = {"line": {"color": BLUE, "width": 2}, "marker": dots(BLUE, 7)}
_DROPPED = {"line": {"color": faint(RED, 0.7), "width": 1.5, "dash": "dot"}, "marker": dots(RED, 5)}


def proposal(problem: Problem, trial: Trial, shown: int, unseen: bool) -> go.Figure:
    """The proposed path as known after so many Poisson points; with `unseen`, all of it."""
    figure, curve, points = FigureSpec("Time", "X"), trial.curve, trial.points.head(shown)
    add_barriers(figure, problem, curve.x, trial.end)
    if unseen:
        line = {"color": faint(SKY, 0.85), "width": 1.5}
        figure.add(curve.time, curve.x, "lines", "unseen path", line=line)
    ends = curve.iloc[[0, -1]]
    figure.add(ends.time, ends.x, "markers", "start and end", marker=dots(BLUE, 10, "square"))
    if len(points):
        label = {"text": points.number.astype(str), "textposition": "top center"}
        marker = dots(BLUE, 11)
        figure.add(
            points.time, points.x, "markers+text", "drawn for a point", marker=marker, **label
        )
    if trial.extreme:
        name, time, value = trial.extreme
        figure.add([time], [value], "markers", name, marker=dots(GREEN, 13, "diamond"))
    return figure.done()


def phi_path(trial: Trial, shown: int, unseen: bool) -> go.Figure:
    """φ along the proposal, the Poisson points so far, and the verdict once it is known."""
    figure, points = FigureSpec(clock_name(trial), "φ along the path"), trial.points.head(shown)
    add_rectangle(figure, trial)
    if unseen:
        add_area(figure, trial, SKY, "unseen φ-path")
    if len(points):
        stems = joined((time, time) for time in points.clock)
        heights = joined((trial.phi_min, phi) for phi in points.phi)
        figure.add(stems, heights, "lines", line={"color": faint(BLUE, 0.6), "width": 4})
        figure.add(points.clock, points.phi, "markers", "φ at that time", marker=dots(BLUE, 9))
    for part, name, marker in (
        (points[~points.under], "point above", dots(GREEN, 15, "triangle-up")),
        (points[points.under], "point under", dots(RED, 15, "triangle-down")),
    ):
        if len(part):
            label = {"text": part.number.astype(str), "textposition": "middle right"}
            figure.add(part.clock, part.height, "markers+text", name, marker=marker, **label)
    if shown >= trial.stages:
        word, colour = ("ACCEPTED", GREEN) if trial.accepted else ("REJECTED", RED)
        above = {"xref": "paper", "yref": "paper", "yanchor": "bottom", "yshift": 2}
        stamp = {"bordercolor": colour, "borderwidth": 2, "font": {"color": colour, "size": 18}}
        figure.note(f"<b>{word}</b>", 0.5, 1, **above, **stamp)
    figure.layout["margin"] |= {"t": 42}
    return figure.x(range=padded([0, trial.length], 1 / 30)).done()


def _lines(parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Never empty, since a trace with no point would leave the legend."""
    times, values = zip(([], []), *parts, strict=True)
    return joined(times), joined(values)


def _gap(found: ProposalSample, ends: Array, edges: Array) -> Array:
    """The histogram less the true density, drawn sideways; empty until all paths are in."""
    assert found.true
    true = np.diff(np.interp(edges, found.true.x, found.true.below)) / np.diff(edges)
    gap = histograms.outline(ends, edges)[0] - np.pad(np.repeat(true, 2), 1)
    return np.asarray(gap * (ends.size >= histograms.FULL_HEIGHT), np.float32)


def _add_gaps(figure: FigureSpec, found: ProposalSample, edges: Array) -> list[int]:
    """Add a third panel with those differences, which are too small to see otherwise."""
    if not found.true or found.accepted.all():
        return []
    reach = 1.3 * float(np.abs(_gap(found, found.ends, edges)).max())
    figure.x(domain=[0, 0.33]).layout["xaxis2"]["domain"] = [0.36, 0.7]
    panel = axis("Gap to<br>the truth", domain=[0.73, 1], anchor="y", range=[-reach, reach])
    figure.layout["xaxis3"] = panel | {"zeroline": True, "zerolinecolor": NEUTRAL, "nticks": 4}
    return [
        figure.add([], histograms.sides(edges), "lines", **shaded(colour, 0.3, width=1), xaxis="x3")
        for colour in (ORANGE, BLUE)
    ]


def end_histogram(problem: Problem, found: ProposalSample, finished: bool = True) -> go.Figure:
    """An animation of the proposals' ends, of which those accepted build the true density."""
    edges = bin_edges(found.ends)
    seen = np.concatenate([edges, *(values for _, values in found.lines)])
    tallest = histograms.outline(found.ends, edges)[0].max()
    figure = histograms.two_panels(problem, seen, found.end, tallest)
    y, right = histograms.sides(edges), histograms.RIGHT
    every = figure.add([], y, "lines", "all proposals", **shaded(ORANGE, 0.1, width=1), **right)
    kept = figure.add([], y, "lines", "accepted", **shaded(BLUE, 0.35, width=1), **right)
    line = {"color": ORANGE, "width": 2, "dash": "dot"}
    figure.add(*found.proposed.curve()[::-1], "lines", "proposals' density", line=line, **right)
    if found.true:
        add_truth(figure, *found.true.curve()[::-1], "diffusion's true density", **right)
    good = figure.add([], [], "lines+markers", **_KEPT)
    bad = figure.add([], [], "lines+markers", "rejected", **_DROPPED)
    gaps = _add_gaps(figure, found, edges)
    frames = []
    for count in histograms.counts_shown(len(found.lines), found.ends.size):
        ends, accepted = found.ends[:count], found.accepted[:count]
        traces = {
            every: histograms.outline(ends, edges),
            kept: histograms.outline(ends[accepted], edges),
        }
        for place, sample in zip(gaps, (ends, ends[accepted]), strict=False):
            traces[place] = _gap(found, sample, edges), None
        drawn = list(zip(found.lines, accepted, strict=False))
        frames.append(
            frame(
                traces
                | {good: _lines([line for line, verdict in drawn if verdict])}
                | {bad: _lines([line for line, verdict in drawn if not verdict])},
                f"{counted(count, 'proposal')}, {accepted.sum():,} accepted",
            )
        )
    animate(figure, frames, histograms.MILLISECONDS, finished)
    return figure.done()


def running_rate(table: pd.DataFrame) -> go.Figure:
    """The share accepted so far, beside the true acceptance probability."""
    figure = FigureSpec("Proposals so far", "Share accepted", log_x=True, height=260)
    rows = table.iloc[np.unique(np.geomspace(1, len(table), 300).round().astype(int)) - 1]
    figure.add(rows.proposal, rows.running_rate, "lines", "share so far", line={"color": BLUE})
    add_rule(figure, table.true_rate.iloc[0], f"true chance {share(table.true_rate.iloc[0])}")
    return figure.y(range=[-0.05, 1.05], tickformat=".0%").x(dtick=1).done()


def segments(problem: Problem, attempts: pd.DataFrame, finished: bool = True) -> go.Figure:
    """An animation of one whole path, proposal by proposal."""
    figure = FigureSpec("Time", "X", height=380)
    add_barriers(figure, problem, attempts.x)
    bad = figure.add([], [], "lines+markers", "rejected", **_DROPPED)
    good = figure.add([], [], "lines+markers", "accepted", **_KEPT)
    seam = dots(BLUE, 12, "square") | {"line": {"color": NEUTRAL, "width": 1}}
    ends = figure.add([], [], "markers", "end of a segment", marker=seam)
    tried = [
        (part.accepted.iloc[0], (part.time.to_numpy(), part.x.to_numpy()))
        for _, part in attempts.groupby("attempt")
    ]
    frames = []
    for count in sorted({*range(1, min(len(tried), _MOST_ATTEMPTS) + 1), len(tried)}):
        kept = [line for accepted, line in tried[:count] if accepted]
        traces = {
            good: _lines(kept),
            bad: _lines([line for accepted, line in tried[:count] if not accepted]),
            ends: _lines([(times[-1:], x[-1:]) for times, x in kept]),
        }
        verdict = "accepted" if tried[count - 1][0] else "rejected, so try again"
        frames.append(frame(traces, f"Proposal {count}: {verdict}"))
    animate(figure, frames, 800, finished)
    return figure.done()

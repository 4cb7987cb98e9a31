"""The pictures of one-step survival, control variates, Poisson intensities and multilevel."""

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.barriers import add_barriers, shade_unmonitored
from barrierlab.figures.common.colours import RED, faint
from barrierlab.figures.common.spec import FigureSpec, Spec
from barrierlab.figures.common.style import add_method, add_rule, add_truth, dots, style_of, tick_at
from barrierlab.figures.paths.skeletons import lines_of
from barrierlab.problem import Problem
from barrierlab.studies.paths.crossings import at_barrier


def _add_walks(figure: FigureSpec, table: pd.DataFrame, column: str) -> None:
    """One column of each method's paths against time, with a cross at each hit."""
    for method, part in table.groupby("method", sort=False):
        line = {"color": faint(style_of(method)[0], 0.75), "width": 1.5}
        look: Spec = {"line": line, "marker": {"size": 5}}
        add_method(figure, method, *lines_of(part, column), "lines+markers", **look)
    if len(dead := table[table.weight == 0]):
        figure.add(dead.time, dead[column], "markers", "hit", marker=dots(RED, 11, "x"))


def survival_paths(problem: Problem, table: pd.DataFrame) -> go.Figure:
    """Standard paths beside one-step survival paths, which are conditioned not to hit."""
    figure = FigureSpec("Time", "Watched value")
    lower, upper = problem.levels_at(table.time.values)
    table = table.assign(x=table.x.where(table.weight > 0, at_barrier(table.x, lower, upper)))
    add_barriers(figure, problem, table.x)
    _add_walks(figure, table, "x")
    return figure.done()


def survival_weights(problem: Problem, table: pd.DataFrame) -> go.Figure:
    """The weights of the same paths."""
    figure = FigureSpec("Time", "Weight")
    shade_unmonitored(figure, problem)
    _add_walks(figure, table, "weight")
    return figure.y(range=[-0.06, 1.06]).done()


def control_scatter(pairs: pd.DataFrame, method: str, slope: float) -> go.Figure:
    """Each path's payoff against its control, with the regression line."""
    figure = FigureSpec("Payoff with no barrier (the control)", "Payoff with the barrier")
    marker = {"size": 6, "opacity": 0.5}
    add_method(figure, method, pairs.free, pairs.payoff, marker=marker, name="a path")
    ends = pairs.free.agg(["min", "max"])
    line = pairs.payoff.mean() + slope * (ends - pairs.free.mean())
    add_truth(figure, ends, line, "what the control predicts")
    return figure.done()


def decay(law: pd.DataFrame) -> go.Figure:
    """The survival probability against time, on a logarithmic axis."""
    figure = FigureSpec("Time", "Share not hit yet", log_y=True, height=262)
    shown = law.survival > 1e-9
    add_truth(figure, law.time[shown], law.survival[shown])
    return figure.done()


def by_intensity(table: pd.DataFrame, column: str, label: str) -> go.Figure:
    """One column of the study `by_intensity`, with the tuned intensity marked."""
    figure = FigureSpec("Intensity: points in a unit of time", label, True, True)
    add_method(figure, "poisson", table.intensity, table[column], "lines+markers")
    add_rule(figure, table.intensity[table.tuned].max(), "the method's choice", vertical=True)
    tick_at(figure, [float(f"{x:.2g}") for x in table.intensity])
    return figure.done()


def by_level(table: pd.DataFrame, column: str, label: str) -> go.Figure:
    """One column of the multilevel methods' tables, against each level's steps."""
    figure = FigureSpec("Steps on the level's finer grid", label, True, True)
    for method, part in table.groupby("method", sort=False):
        add_method(figure, method, part.steps, part[column], "lines+markers")
    tick_at(figure, table.steps)
    return figure.done()

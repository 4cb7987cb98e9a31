"""The share of paths still inside, and each side's density of exit times."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.barriers import add_barriers, monitored_name, shade_unmonitored
from barrierlab.figures.common.colours import NEUTRAL, RED, SKY, faint
from barrierlab.figures.common.spec import HEIGHT, FigureSpec, Spec
from barrierlab.figures.common.style import add_method, add_truth, dots, padded, shaded, style_of
from barrierlab.figures.paths.skeletons import lines_of
from barrierlab.problem import Problem
from barrierlab.studies.exits import BEST, Exits, histogram_end, true_density

_SIGNS = {"upper": 1, "lower": -1}


def paths(problem: Problem, table: pd.DataFrame, height: int = HEIGHT) -> go.Figure:
    """A few exact paths, each up to its exit."""
    hits = table[table.kind == "hit"]
    last = table.path.map(hits.set_index("path").time).fillna(np.inf)
    lines = table[(table.kind == "filled") & (table.time <= last)]
    figure, on_grid = (
        FigureSpec("Time", monitored_name(problem), height=height),
        bool(table.attrs.get("approximate")),
    )
    add_barriers(figure, problem, lines.x)
    name = "path, on a time grid" if on_grid else "exact path"
    figure.add(*lines_of(lines), "lines", name, line={"color": faint(SKY, 0.8), "width": 1})
    if len(hits):
        figure.add(hits.time, hits.x, "markers", "exit", marker=dots(RED, 11, "x"))
    figure.layout["showlegend"] = False
    words = f"{lines.path.nunique()} paths" + ", on a time grid" * on_grid
    figure.note(words + "; × marks a hit" * bool(len(hits)), 0, 1.08, xref="paper", yref="paper")
    return figure.done()


def survival(problem: Problem, found: Exits) -> go.Figure:
    """The empirical survival function of each method's exit times, and the true one."""
    figure = FigureSpec("Time", "Share that has not left yet")
    shade_unmonitored(figure, problem)
    for method, part in found.survival.groupby("method", sort=False):
        add_method(figure, method, part.time, part.survival, "lines", line={"shape": "hv"})
    if found.law is not None:
        add_truth(figure, found.law.time, found.law.survival)
    return figure.y(tickformat=".3~%").done()


def sides(problem: Problem, found: Exits) -> go.Figure:
    """Mirrored, as decision researchers draw them: the upper side above, the lower below."""
    figure = FigureSpec("Time of the exit", "Density", height=380)
    shade_unmonitored(figure, problem)
    levels = problem.levels_at(np.unique(found.survival.time))
    present = [
        side
        for side, level in zip(("lower", "upper"), levels, strict=True)
        if np.isfinite(level).any() or found.summary[side].max() > 0
    ]
    if (end := histogram_end(problem, found.law)) < problem.horizon:
        figure.x(range=[0, end])
    heights = [0.0]
    for side in present:
        sign, own = _SIGNS[side], found.density[found.density.side == side]
        for method, part in own.groupby("method", sort=False):
            look = shaded(
                style_of(method, figure)[0], 0.3 if method in ("exact", BEST) else 0.06, width=1.5
            )
            add_method(figure, method, part.time, sign * part.density, "lines", **look)
        heights.append(sign * own.density.max())
        if found.law is not None:
            times, density = true_density(problem, found.law, side)
            first: Spec = {"showlegend": side == present[0], "legendgroup": "true"}
            add_truth(figure, times, sign * density, **first)
            # A sharp early peak may tower over the bins, which should still fill the picture.
            heights.append(sign * min(density.max(), 2 * own.density.max() or np.inf))
        corner = {"xref": "paper", "yref": "paper", "xanchor": "right"}
        font = {"color": NEUTRAL, "size": 14}
        figure.note(f"<b>{side} side</b>", 1, float(sign > 0), font=font, **corner)
    # A density is positive on either side, so the ticks below the axis have no sign.
    step = float(f"{np.ptp(heights) / 5 or 1:.1g}")
    ticks = step * np.arange(-8, 9)
    figure.y(tickvals=ticks, ticktext=[f"{abs(tick):.4g}" for tick in ticks])
    return figure.y(range=padded(heights, 1 / 8), zeroline=True).done()

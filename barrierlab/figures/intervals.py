"""Confidence intervals next to the true value."""

import math
import textwrap

import pandas as pd
import plotly.graph_objects as go

from barrierlab.figures.common.colours import NEUTRAL, faint
from barrierlab.figures.common.spec import FigureSpec, Spec, axis
from barrierlab.figures.common.style import add_best, add_method, add_rule, dots, padded, style_of
from barrierlab.reference import Reference
from barrierlab.studies.common.names import as_label, legend_title, title_of
from barrierlab.text import true_value

_LABEL_WIDTH = 20  # letters on a line, which leaves room for the figure on a phone


def label_of(method: str) -> str:
    """A method's title, wrapped to stand beside an axis."""
    return "<br>".join(map(as_label, textwrap.wrap(title_of(method), _LABEL_WIDTH)))


def forest(
    table: pd.DataFrame,
    means: dict[str, float] | None = None,
    truth: bool = True,
    label: str = "Estimate",
    truth_error: float = 0.0,
    best: Reference | None = None,
) -> go.Figure:
    """A forest plot of confidence intervals. `means` are the biased methods' exact means."""
    ran = table[table.reason == ""]
    figure = FigureSpec(
        f"{label}, with its 95% interval", "Method", height=130 + 44 * max(len(ran), 3)
    )
    for row in ran.itertuples():
        colour = style_of(row.method, figure)[0]
        bars = {"array": [row.high - row.value], "thickness": 3, "width": 6, "color": colour}
        look: Spec = {"error_x": bars, "showlegend": False, "marker": {"size": 12}}
        add_method(figure, row.method, [row.value], [label_of(row.method)], **look)
    settled = (means or {}) if truth else {}
    if settled:
        marker = {"symbol": "line-ns", "size": 26, "line": {"width": 2, "color": NEUTRAL}}
        places = list(settled.values()), [label_of(name) for name in settled]
        figure.add(*places, "markers", "where it settles with endless paths", marker=marker)
    value = ran.reference.iloc[0] if truth else math.nan
    truth_error = table.attrs.get("reference_error", truth_error)
    add_rule(figure, value, f"true value {true_value(value, truth_error)}", vertical=True)
    seen = [*ran.low, *ran.high, value, *settled.values()]
    seen += add_best(figure, best if truth else None, vertical=True)
    return figure.x(range=padded(seen)).y(range=[len(ran) - 0.5, -0.5]).done()


def repeated(runs: pd.DataFrame, truth: float, best: Reference | None = None) -> go.Figure:
    """Each method's intervals over many seeds, side by side. Those that miss are crossed."""
    figure = FigureSpec("Repeated runs", "Estimate, with its 95% interval", height=400)
    known, ticks, labels, first = math.isfinite(truth) or bool(best), [], [], 0.0
    for method, part in runs.groupby("method", sort=False):
        colour, missed = style_of(method, figure)[0], part.covers.eq(False) & known
        for own, ink, marker in (
            (part[~missed], faint(colour, 0.4), dots(colour, 2)),
            (part[missed], colour, dots(colour, 6, "x")),
        ):
            bars = {"array": own.high - own.value, "thickness": 1.5, "width": 0, "color": ink}
            look = {"marker": marker, "error_y": bars, "showlegend": False, "hoverinfo": "y+name"}
            if len(own):
                figure.add(first + own.run, own.value, "markers", legend_title(method), **look)
        held = f"<br><b>{len(part) - missed.sum()} of {len(part)}</b> hold" * known
        ticks.append(first + len(part) / 2)
        labels.append(label_of(method) + held)
        first += 1.15 * len(part)
    if known:
        name = f"misses the {'best estimate' if best else 'truth'}"
        figure.add([None], [None], "markers", name, marker=dots(NEUTRAL, 8, "x"))
    add_rule(figure, truth, f"true value {true_value(truth, runs.attrs.get('reference_error', 0))}")
    figure.layout["xaxis"] = axis("Repeated runs", tickvals=ticks, ticktext=labels, showgrid=False)
    figure.x(tickangle=0, tickfont={"size": 12})
    return figure.y(range=padded([*runs.low, *runs.high, truth, *add_best(figure, best)])).done()

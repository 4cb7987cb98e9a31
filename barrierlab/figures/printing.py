"""A figure restyled for a journal's column, and written to a file by Kaleido."""

import asyncio
import math
import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from barrierlab.errors import ProblemError, quote
from barrierlab.figures.common.spec import HEIGHT, Spec, rescaled
from barrierlab.problem.fields import Number

NO_KALEIDO = 'Writing a figure needs Kaleido: pip install kaleido, or pip install ".[print]".'
_NO_CHROME = "Kaleido needs Chrome or Chromium: install one, or run plotly_get_chrome."
_FORMATS = (".pdf", ".svg", ".png")
_WIDTH = Number("Width in inches", 2, 20)
_COLUMN, _TWO_COLUMNS = 3.4, 7.0  # inches
_PIXELS, _DOTS = 96, 600  # an inch: the browser's, and a PNG's
_TYPE_SCALE, _MARK_SCALE, _HEIGHT_SCALE = 0.77, 0.65, 0.62  # type of 7.5 to 8 points
_LEGEND_ROW, _LEGEND_KEY, _LETTER = 19, 50, 5.4  # pixels: an entry's height, its key, a letter
_DASHES = ("solid", "6px,2px", "1.5px,1.5px", "6px,2px,1.5px,2px", "11px,3px", "3px,3px")
_AXIS = {"showline": True, "linecolor": "black", "ticks": "outside", "ticklen": 3}
_TEMPLATE = {
    "layout": {
        "font": {"family": "Helvetica, Arial, sans-serif", "color": "black"},
        "xaxis": _AXIS | {"gridcolor": "#E8E8E8"},
        "yaxis": _AXIS | {"gridcolor": "#E8E8E8"},
    }
}


def _dash_lines(traces: list[Spec]) -> None:
    """Give each colour of line its own dashes, unless markers already tell it apart in grey."""
    lines = [one for one in traces if "lines" in one.get("mode", "") and "line" in one]
    marked = {one["line"].get("color") for one in lines if one["mode"] != "lines"}
    bare = {one["line"].get("color") for one in lines if one.get("line", {}).get("shape") == "hv"}
    patterns, dashes = cycle(_DASHES), {}
    for trace in lines:
        line = trace["line"]
        colour = line.get("color")
        # A faint line is one of many paths, and a step runs far between its markers.
        wanted = (colour not in marked or colour in bare) and not str(colour).startswith("rgba")
        if wanted and "dash" not in line:
            if colour not in dashes:
                dashes[colour] = next(patterns)
            line["dash"] = dashes[colour]


def _legend_height(spec: Spec, width: float) -> int:
    """The pixels that the legend takes below the axes, in columns as wide as its longest entry."""
    traces = [one for one in spec["data"] if one.get("showlegend", True)]
    shapes = [one for one in spec["layout"].get("shapes", []) if one.get("showlegend")]
    names = [str(one["name"]) for one in traces + shapes if one.get("name")]
    if not names or not spec["layout"].get("showlegend", True):
        return 0
    longest = _LEGEND_KEY + _LETTER * max(map(len, names))
    return _LEGEND_ROW * math.ceil(len(names) / max(width // longest, 1))


def for_print(figure: go.Figure, inches: float | None = None) -> Spec:
    """A copy on white, at this width, with no animation and with its legend below the axes."""
    whole = figure.to_dict()
    dropped = ("updatemenus", "sliders", "template")
    layout = {key: value for key, value in whole["layout"].items() if key not in dropped}
    spec = rescaled({"data": whole["data"], "layout": layout}, _TYPE_SCALE, _MARK_SCALE)
    layout = spec["layout"]
    side_by_side = layout.get("xaxis2", {}).get("domain", [0])[0] > 0
    width = _PIXELS * (inches or (_TWO_COLUMNS if side_by_side else _COLUMN))
    _dash_lines(spec["data"])
    for trace in spec["data"]:
        for bars in (trace[key] for key in ("error_x", "error_y") if key in trace):
            bars |= {"thickness": 0.8, "width": min(bars.get("width", 2), 2)}
    for key in filter(re.compile(r"[xy]axis\d*").fullmatch, layout):
        layout[key]["title"] = layout[key].get("title", {}) | {"standoff": 5}
    margin = layout.get("margin", {})
    top = 10
    if title := layout.get("title", {}).get("text"):  # an animation's line of text
        words = re.sub("</?b>", "", title)
        lines = re.findall(rf"\S.{{0,{int(width / _LETTER) - 12}}}(?=\s|$)", words) or [words]
        place = {"xref": "container", "yref": "container", "x": 0.02, "y": 1, "yanchor": "top"}
        layout["title"] |= place | {"text": "<br>".join(lines), "pad": {"t": 14}}
        top += 14 * len(lines)
    top += 14 * bool(layout.get("annotations"))
    below = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
    below |= {"xref": "container", "x": 0, "xanchor": "left", "maxheight": 0.9, "tracegroupgap": 0}
    layout |= {
        "template": _TEMPLATE,
        "paper_bgcolor": "white",
        "plot_bgcolor": "rgba(255, 255, 255, 0)",  # one pair of axes may lie over another
        "legend": layout.get("legend", {}) | below,
        "margin": {"l": 4, "r": max(margin.get("r", 0), 10), "t": top, "b": 4},
        "width": round(width),
        "height": round(_HEIGHT_SCALE * layout.get("height", HEIGHT)) + _legend_height(spec, width),
    }
    return spec


async def _rendered(jobs: list[tuple[Spec, str]]) -> list[bytes]:
    """Each figure in its format, by one browser."""
    import kaleido

    images = []
    async with kaleido.Kaleido(n=1, mathjax=False) as browser:  # MathJax would be downloaded
        for spec, kind in jobs:
            size = {key: spec["layout"][key] for key in ("width", "height")}
            scale = _DOTS / _PIXELS if kind == "png" else 1
            images.append(
                await browser.calc_fig(spec, opts=size | {"format": kind, "scale": scale})
            )
    return images


def _render(jobs: list[tuple[Spec, str]]) -> list[bytes]:
    if not find_spec("kaleido"):
        raise ProblemError(NO_KALEIDO)
    from kaleido import errors

    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own event loop is running on this one
            return thread.submit(lambda: asyncio.run(_rendered(jobs))).result()
    except errors.ChromeNotFoundError:
        raise ProblemError(_NO_CHROME) from None
    except (errors.BrowserFailedError, errors.BrowserClosedError, TimeoutError) as error:
        raise ProblemError(f"The browser did not draw the figure. {_NO_CHROME}") from error


def save(figures: Sequence[tuple[Any, go.Figure]], width: float | None = None) -> None:
    """Write each figure to the path that comes with it."""
    inches, jobs = None if width is None else _WIDTH.read("width", width), []
    for path, figure in figures:
        if not isinstance(figure, go.Figure):
            raise ProblemError(f"figure must be a Plotly figure, not {quote(figure)}.")
        ending = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
        if ending not in _FORMATS:
            raise ProblemError(
                f"path must be a file ending in .pdf, .svg or .png, not {quote(path)}."
            )
        if not Path(path).parent.is_dir():
            raise ProblemError(f"The folder of path {quote(str(path))} does not exist: make it.")
        jobs.append((for_print(figure, inches), ending[1:]))
    for (path, _), image in zip(figures, _render(jobs), strict=True):
        try:
            Path(path).write_bytes(image)
        except OSError as error:
            raise ProblemError(f"{path} cannot be written: {error.strerror}.") from None

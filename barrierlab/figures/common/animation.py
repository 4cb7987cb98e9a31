"""Frames that play in the browser, with Play, Pause and a slider to step through them."""

from collections.abc import Mapping, Sequence
from typing import Any

from barrierlab.figures.common.colours import BLUE, NEUTRAL, faint
from barrierlab.figures.common.spec import FigureSpec, Spec, scatter

_BUTTONS_WIDTH = 165  # pixels, left free of the slider
_ABOVE = {"x": 0, "y": 1, "xanchor": "left", "yanchor": "bottom"}
_CLEAR = "rgba(0, 0, 0, 0)"


def frame(traces: Mapping[int, tuple[Any, Any]], caption: str, **layout: Any) -> Spec:
    """One frame: new x and y for the traces at those places, and a line of text above them."""
    return {
        "traces": list(traces),
        "data": [scatter(x, y) for x, y in traces.values()],
        "layout": {"title": {"text": f"<b>{caption}</b>"}, **layout},
    }


def _go_to(frames: list[str | None] | None, milliseconds: int = 0) -> list[Any]:
    """The arguments of Plotly's `animate`: None plays every frame, and [None] pauses."""
    timing = {"frame": {"duration": milliseconds, "redraw": True}, "transition": {"duration": 0}}
    return [frames, timing | {"mode": "immediate", "fromcurrent": True}]


def add_slider(figure: FigureSpec, frames: Sequence[Spec], rest: int, indent: int = 0) -> None:
    """Attach the frames and a slider over them, which rests on frame number `rest`."""
    figure.frames = [each | {"name": str(number)} for number, each in enumerate(frames)]
    at_rest, layout = frames[rest], figure.layout
    for place, trace in zip(at_rest["traces"], at_rest["data"], strict=True):
        figure.data[place] |= trace
    font = {"size": 14, "weight": 400}
    layout["title"] = _ABOVE | {"xref": "paper", "yref": "paper", "font": font, "pad": {"b": 8}}
    for key, value in at_rest["layout"].items():
        layout[key] = layout[key] | value if isinstance(value, dict) else value
    slider = {
        "active": rest,
        "steps": [
            {"label": " ", "method": "animate", "args": _go_to([each["name"]])}
            for each in figure.frames
        ],
        "currentvalue": {"visible": False},
        "pad": {"l": indent, "b": 12},
        "bgcolor": faint(NEUTRAL, 0.6),
        "tickcolor": _CLEAR,
        "ticklen": 0,
        "minorticklen": 0,
        "transition": {"duration": 0},
    }
    layout["sliders"] = [slider | _ABOVE]
    layout["margin"] |= {"t": 70}


def animate(
    figure: FigureSpec, frames: Sequence[Spec], milliseconds: int, finished: bool = True
) -> None:
    """Attach frames that play. At rest it shows the last if `finished`, and else the first."""
    add_slider(figure, frames, len(frames) - 1 if finished else 0, _BUTTONS_WIDTH)
    buttons = [
        {"label": "▶ Play", "method": "animate", "args": _go_to(None, milliseconds)},
        {"label": "Pause", "method": "animate", "args": _go_to([None])},
    ]
    # Plotly turns a button pale under the pointer, so it is pale with dark text in either theme.
    pale = {"bgcolor": "#DCEBF8", "bordercolor": BLUE, "font": {"color": "#1C2330", "size": 13}}
    menu = {"type": "buttons", "direction": "left", "showactive": False, "buttons": buttons}
    figure.layout["updatemenus"] = [menu | _ABOVE | pale | {"pad": {"b": 30}}]

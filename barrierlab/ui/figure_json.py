"""A figure as the JSON that a browser draws, at normal size or enlarged for a projector."""

import json
import pkgutil
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.utils import PlotlyJSONEncoder

import barrierlab
from barrierlab.figures.common.spec import rescaled, spec_of

_SHORT_ROW = 8  # no longer than this stays a list, as an axis's range must
_USUAL_HEIGHT = 450  # Plotly's own
# On a projector: type that the back row can read, and heavier lines and markers to go with it.
_TYPE_SCALE, _MARK_SCALE, _HEIGHT_SCALE = 1.35, 1.25, 1.15
_ON_A_SLIDE = 500  # pixels: what a screen of 720 leaves above the figure's sentence
_TALLEST = 440  # pixels: what a screen of 720 leaves under a question and above its answer


class FigureJson(NamedTuple):
    """An encoded figure, and its height in pixels."""

    spec: str
    height: int


class _Encoder(PlotlyJSONEncoder):
    """Plotly's JSON encoder, with long arrays packed."""

    def default(self, value: object) -> object:
        """A long row of numbers goes as its bytes, which is shorter and quicker at both ends."""
        if isinstance(value, np.ndarray) and value.dtype == float and value.size > _SHORT_ROW:
            packed = {"dtype": "f8", "bdata": b64encode(value.astype("<f8").tobytes()).decode()}
            return packed | ({"shape": str(value.shape)[1:-1]} if value.ndim > 1 else {})
        return super().default(value)


def figure_json(
    build: Callable[..., go.Figure],
    args: Sequence[Any],
    options: Mapping[str, Any],
    size: str,
    template: str,
) -> FigureJson:
    """Build a figure and encode it.

    `size` is "", "large" or "slide". `template` is the page's Plotly template, as JSON.
    """
    figure = spec_of(lambda: build(*args, **options))
    height = figure["layout"].get("height", _USUAL_HEIGHT)
    if size:
        figure = rescaled(figure, _TYPE_SCALE, _MARK_SCALE)
        large = max(height, min(round(height * _HEIGHT_SCALE), _TALLEST))
        height = _ON_A_SLIDE if size == "slide" else large
    figure["layout"] = figure["layout"] | {"height": height, "template": json.loads(template)}
    return FigureJson(json.dumps(figure, cls=_Encoder, separators=(",", ":")), height)


def warm_up() -> None:
    """Import and exercise Plotly in a new worker, so that its first job does not wait."""
    for package in ("studies", "figures"):
        for module in pkgutil.iter_modules([f"{path}/{package}" for path in barrierlab.__path__]):
            import_module(f"barrierlab.{package}.{module.name}")

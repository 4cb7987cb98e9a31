"""What a page shows, read back from its script's output."""

import base64
import json
import re

import numpy as np
from scripts import run_page

# Small runs, since most tests are about what a page shows and not how precise it is.
SMALL = {
    "Start": {"paths": 500, "steps": 8},
    "Answer": {"steps": 4},
    "Check": {"steps": 4},
    "Skeletons": {"count": 2},
    "Convergence": {"paths": 500, "steps": 16},
    "Intervals": {"paths": 500, "steps": 4, "each": 100},
    "Extremes": {"paths": 500, "quantity": "terminal"},
    "Exits": {"paths": 500, "steps": 4},
    "Variance": {"paths": 500},
    "Sensitivity": {"paths": 500},
    "Papers": {"experiment": "beskos-roberts-acceptance", "paths": 500},
}


def opened(page, app=None, **link):
    return run_page(page, SMALL.get(page, {}) | link, app)


def numbers_in(values):
    """Of a trace's column, which Plotly may have packed. A gap is NaN."""
    if isinstance(values, dict):
        return np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"])
    return np.array([value for value in values or [] if not isinstance(value, str)], float)


def charts_of(app):
    """Each figure's JSON, by its name."""
    return {
        json.loads(chart.proto.config)["toImageButtonOptions"]["filename"]: json.loads(
            chart.proto.spec
        )
        for chart in app.main.get("plotly_chart")
    }


def trace(chart, name):
    return next(one for one in chart["data"] if one.get("name") == name)


def words_of(app):
    kinds = ("markdown", "info", "success", "warning")
    return " ".join(item.value for kind in kinds for item in app.main.get(kind))


def number(text):
    """The first number in a cell or a phrase; a percentage as a share."""
    digits, percent = re.search(r"([−-]?[\d,]*\.?\d+(?:e[−+-]?\d+)?)(%?)", text).groups()
    return float(digits.replace("−", "-").replace(",", "")) / (100 if percent else 1)


def said(app, pattern):
    """The numbers in a sentence of the page, at each # of the pattern. Bold is ignored."""
    found = re.search(
        re.escape(pattern).replace(r"\#", r"([−\d,.e+-]*\d%?)"), words_of(app).replace("*", "")
    )
    assert found, (pattern, words_of(app))
    return [number(text) for text in found.groups()]


def assert_helpful(app):
    """A figure with data in it, or a reason with a way forward; never an exception."""
    assert not app.exception, app.exception[0].message
    charts = charts_of(app)
    for name, chart in charts.items():
        drawn = [numbers_in(one.get(axis)) for one in chart["data"] for axis in "xyz"]
        assert any(np.isfinite(values).any() for values in drawn), name
        assert chart["layout"]["xaxis"]["title"]["text"]
        assert chart["layout"]["yaxis"]["title"]["text"]
    assert charts or ((app.main.info or app.main.success) and app.main.button)
    words = words_of(app)
    assert not re.search(r"\b(nan|inf|ea1|ea2|EA1|EA2)\b", words), words

"""Every use of Streamlit behaviour that its manual does not promise.

pyproject.toml bounds Streamlit's version for the sake of this file, and tests/ui/test_hidden.py has
a test for each use, which fails if the behaviour goes.
"""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import plotly.io
import streamlit as st
from streamlit.delta_generator import DeltaGenerator
from streamlit.elements.lib.layout_utils import LayoutConfig
from streamlit.proto.PlotlyChart_pb2 import PlotlyChart

# A selector for the whole app while a page's script runs.
RUNNING = '.stApp[data-test-script-state="running"]'


def give_way() -> None:
    """Raise if a control has changed or the tab has closed, as any read of the state does."""
    st.session_state.get("lab")


@cache
def chart_template() -> str:
    """The Plotly template, as JSON, whose stand-in colours the browser swaps for the theme's."""
    return json.dumps(plotly.io.templates["streamlit"].to_plotly_json())


def send_chart(
    where: DeltaGenerator, spec: str, height: int, config: Mapping[str, Any], key: str, alt: str
) -> None:
    """`st.plotly_chart` for a figure that is JSON already, which it would check and write again.

    The browser draws a chart anew only when its `key` changes.
    """
    chart = PlotlyChart(spec=spec, config=json.dumps(config), theme="streamlit", id=key, alt=alt)
    where._enqueue("plotly_chart", chart, LayoutConfig(width="stretch", height=height))

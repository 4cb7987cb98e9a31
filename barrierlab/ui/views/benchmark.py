"""The Methods page's comparison across the test set."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.figures.race import profile
from barrierlab.problem import preset_titles
from barrierlab.studies.benchmark import benchmark, slowdowns
from barrierlab.studies.common.names import in_words, markdown_title
from barrierlab.studies.entries import TEST_SET
from barrierlab.text import duration, listed, plain
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import compute
from barrierlab.ui.snippet import RESULT, SnippetCall, call
from barrierlab.ui.views.captions import bold

_CLOSE = 2  # times the fastest: single timings that are so near do not rank two methods


def _read_profile(table: pd.DataFrame) -> str:
    rows = table.assign(near=slowdowns(table) <= _CLOSE).groupby("method", sort=False)
    parts = [
        f"{bold(name)} solves {part.seconds.count()} ({part.near.sum()})" for name, part in rows
    ]
    return (
        f"A higher line is better. Of the {table.problem.nunique()} problems, {listed(parts)}. In "
        f"brackets are those on which it is the fastest, or within {_CLOSE} times of it, which is "
        "too close to call."
    )


def _cell(row: Any) -> str:
    return "–" if math.isnan(row.seconds) else duration(row.seconds) + "\\*" * row.projected


def _listing(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem, with its difficulty and each method's time."""
    rows = {
        f"{preset_titles()[name].partition(':')[0]}: {TEST_SET[name]}": {
            markdown_title(row.method): _cell(row) for row in part.itertuples()
        }
        for name, part in table.groupby("problem", sort=False)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def across_problems(methods: Sequence[str], seed: int) -> list[SnippetCall]:
    """The section, which runs once it is asked for. Returns the calls that repeat it."""
    st.header("No one problem decides", anchor=False)
    label = (
        f"Time the chosen methods on {len(TEST_SET)} test problems (some seconds for each method)"
    )
    if not (controls.toggle("benchmark", label) and methods):
        return []
    table = compute(benchmark, methods, seed=seed)
    st.markdown(
        f"Each method is run to a total error of {table.attrs['tolerance']:.1%} of the value, a "
        "scheme with its best number of steps. The *performance profile* shows the share of the "
        "problems that it solves within a given multiple of the fastest method's time."
    )
    if table.seconds.notna().any():
        output.figure("performance-profile", profile, table)
        output.caption(_read_profile(table))
    with st.expander("Each problem's times"):
        st.table(_listing(table))
        st.caption("A star marks a time that is projected from shorter runs.")
        for row in table[table.reason != ""].itertuples():
            where = plain(preset_titles()[row.problem].partition(":")[0])
            st.caption(f"{bold(row.method)}, {where}: {plain(in_words(row.reason))}")
    output.download(table, "benchmark")
    return [call(benchmark, list(methods), seed=seed), call(plot.benchmark, RESULT)]

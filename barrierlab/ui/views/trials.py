"""Downloading every draw behind a page's figures."""

from functools import partial

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab.problem import Problem
from barrierlab.studies.common.names import markdown_title
from barrierlab.ui import output
from barrierlab.ui.snippet import SnippetCall, call

DrawRun = tuple[str, int, dict[str, int]]  # a method, its seed and its options


def draw_call(problem: Problem, quantity: str, size: int, run: DrawRun) -> SnippetCall:
    """The public call that makes one run's draws."""
    method, seed, options = run
    if quantity == "exit-time":
        return call(bl.draw_exits, problem, size, method, seed, **options)
    return call(bl.draw, problem, quantity, size, method, seed, **options)


def _table(line: SnippetCall, quantity: str) -> pd.DataFrame:
    """Make the call, and return its draws as a table."""
    drawn = line.function(*line.args, **line.options)
    return drawn if isinstance(drawn, pd.DataFrame) else pd.DataFrame({quantity: drawn})


def download_trials(problem: Problem, quantity: str, size: int, runs: list[DrawRun]) -> None:
    """The draws are made again on a click, from the same seeds, so that none is kept meanwhile."""
    with st.container(horizontal=True, vertical_alignment="center"):
        for place, run in enumerate(runs):
            table = partial(_table, draw_call(problem, quantity, size, run), quantity)
            output.download(table, f"trials-{run[0]}" if place else "trials")
        columns = "its exit time and side (inf and none if it never leaves)"
        st.caption(
            f"One row for each of the {size:,} draws by {markdown_title(runs[0][0])}"
            + f", with {columns}" * (quantity == "exit-time")
            + "."
        )

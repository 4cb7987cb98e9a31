"""What pages show: figures, readings, tables, reasons and prompts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from barrierlab import text
from barrierlab.errors import ProblemError
from barrierlab.ui.snippet import snippet
from barrierlab.ui.state import apply

Prompts = Mapping[str, Mapping[str, Any]]


def heading(claim: str, lead: str) -> None:
    st.title(claim, anchor=False)
    st.markdown(lead)


def chart(figure: go.Figure, name: str, where: Any = st) -> None:
    """The camera button saves it as `name`.png."""
    config = {
        "displayModeBar": True,
        "displaylogo": False,
        "modeBarButtons": [["toImage", "resetScale2d"]],
        "toImageButtonOptions": {"filename": name, "scale": 3},
    }
    # Two figures can be identical, and each needs an identity of its own within a run.
    st.session_state["charts"] = count = st.session_state.get("charts", 0) + 1
    where.plotly_chart(figure, config=config, key=f"{name}-{count}", alt=name.replace("-", " "))


def reading(sentence: str) -> None:
    """One sentence under a figure, computed from it."""
    st.markdown(sentence)


def table(data: pd.DataFrame, name: str, shown: pd.DataFrame | None = None) -> None:
    """`shown` is the readable form; the download has every digit."""
    st.dataframe(data if shown is None else shown, hide_index=True, placeholder="")
    download(data, name)


def download(data: pd.DataFrame, name: str) -> None:
    content = data.map(text.cell).to_csv(index=False).encode("utf-8-sig")
    st.download_button(
        f"Download {name}.csv",
        content,
        f"{name}.csv",
        "text/csv",
        on_click="ignore",
        icon=":material/download:",
        type="tertiary",
    )


def remarks(results: pd.DataFrame) -> None:
    """Why a method did not run, and what to know about those that did."""
    for column, show, word in (
        ("reason", st.info, "does not apply"),
        ("warnings", st.warning, "warns"),
        ("notes", st.caption, "notes"),
    ):
        if column not in results:
            continue
        said = results[results[column].notna() & (results[column] != "")]
        said = said.drop_duplicates("method", keep="last")
        for message, part in said.groupby(column, sort=False):
            verb = (
                word if len(part) == 1 else {"does not apply": "do not apply"}.get(word, word[:-1])
            )
            show(f"**{', '.join(part.method)}** {verb}: {text.plain(message)}")


def require_results(results: pd.DataFrame) -> pd.DataFrame:
    """The rows that have numbers. If none has, the page stops with the reasons."""
    ran = results[results.reason == ""]
    if ran.empty:
        remarks(results)
        raise ProblemError("None of the chosen methods serves this problem: choose others above.")
    return ran


def try_this(prompts: Prompts) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Try this:**", width="content")
        for label, changes in prompts.items():
            st.button(label, on_click=apply, args=(changes,), wrap=True)


def mathematics(markdown: str) -> None:
    with st.expander("The mathematics"):
        st.markdown(markdown)


def python(study: Callable[..., object], *args: Any, **options: Any) -> None:
    with st.expander("Show the Python"):
        st.code(snippet(study, *args, **options), wrap_lines=True)


@contextmanager
def explained() -> Iterator[None]:
    """A part of a page that gives way to a plain reason if it cannot serve the problem."""
    try:
        yield
    except ProblemError as error:
        st.info(text.plain(error))

"""What pages show: figures, captions, tables, refusals and prompts."""

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab import text
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.studies.common.names import in_words, markdown_title
from barrierlab.ui import hidden
from barrierlab.ui.figure_json import figure_json
from barrierlab.ui.serving.cache import fingerprint
from barrierlab.ui.serving.deduplication import result_of
from barrierlab.ui.serving.job import Job
from barrierlab.ui.serving.progress import SilentListener
from barrierlab.ui.snippet import SnippetCall, snippet
from barrierlab.ui.state import apply, state

SUBJECT = "The method behind this figure"  # of a refusal that names none
# For each column of remarks, the element that shows it and its verb for one method and for several.
_REMARKS = {
    "reason": ("info", "does not apply", "do not apply"),
    "warnings": ("warning", "warns", "warn"),
    "notes": ("caption", "notes", "note"),
}
Prompts = Mapping[str, Mapping[str, Any]]


class IncompleteForm(ProblemError):  # noqa: N818
    """A page waits for its own fields, and nothing is wrong with the problem."""


def heading(claim: str, lead: str) -> None:
    """The page's title and opening paragraph. The paragraph is left out when presenting."""
    st.title(claim, anchor=False)
    if not state().presenting:
        st.markdown(lead)


def figure(
    name: str,
    build: Callable[..., go.Figure],
    *args: Any,
    where: DeltaGenerator | None = None,
    **options: Any,
) -> None:
    """Show `build(*args, **options)`, which is worked out once for all users.

    So `build` is a module's own function of nothing but its arguments, and they can be pickled.
    The camera button saves the figure as `name`.svg, and a lesson asks for it by that name.
    """
    lab, place = state(), where or st.empty()
    size = "slide" if lab.step else "large"
    shown = (build, args, options, size if lab.presenting else "", hidden.chart_template())
    job = Job(figure_json, shown, {})
    key = fingerprint(job)
    spec, height = result_of(job, SilentListener(), key)
    if stage := lab.stage:
        stage.drawn.append(name)
        # Of two figures side by side, the sentence that follows both reads either.
        stage.due = stage.name == name or (stage.due and where is not None)
        if stage.name == name:
            place, stage.spec = stage.figure, spec
    config = {
        "displayModeBar": True,
        "displaylogo": False,
        "modeBarButtons": [["toImage", "resetScale2d"]],
        "toImageButtonOptions": {"filename": name, "format": "svg"},
    }
    hidden.send_chart(place, spec, height, config, f"{name}-{key}", name.replace("-", " "))


def play_once() -> None:
    """Start the page's first animation, unless a lecturer or a lesson will ask for it."""
    if not (state().presenting or state().step):
        hidden.play_first_chart()


def predict(question: str) -> bool:
    """Ask the reader to guess. Returns whether to show the answer: not yet, when presenting."""
    st.markdown(f":material/psychology_alt: *{question}*")
    return revealed()


def revealed() -> bool:
    """Whether answers are shown: always, but for a presenter or a lesson that holds them."""
    lab = state()
    return lab.revealed or not (lab.presenting or lab.step)


def caption(sentence: str) -> None:
    """A sentence under a figure, computed from its numbers, and hidden until `revealed`."""
    stage, place = state().stage, st.empty()
    if stage and stage.due:
        stage.due, stage.sentence, place = False, sentence, stage.caption
    if sentence and revealed():
        place.markdown(sentence)


def table(data: pd.DataFrame, name: str, shown: pd.DataFrame | None = None) -> None:
    """Show `data`, or its readable form `shown`, with a download that has every digit."""
    st.dataframe(data if shown is None else shown, hide_index=True, placeholder="")
    download(data, name)


def _csv(data: pd.DataFrame | Callable[[], pd.DataFrame]) -> bytes:
    table = data() if callable(data) else data
    words = {name: table[name].map(text.cell) for name in table.select_dtypes(exclude="number")}
    return bytes(table.assign(**words).to_csv(index=False).encode("utf-8-sig"))


def download(data: pd.DataFrame | Callable[[], pd.DataFrame], name: str) -> None:
    """A button that downloads a table as CSV. The file, or the table, is made only on a click."""
    st.download_button(
        f"Download {name}.csv",
        lambda: _csv(data),
        f"{name}.csv",
        "text/csv",
        on_click="ignore",
        icon=":material/download:",
        type="tertiary",
    )


def remarks(results: pd.DataFrame, offered: Container[str] = ()) -> None:
    """Why a method did not run, and what to know about those that did.

    A refusal advises those of the `offered` methods that serve, unless one of them has run here.
    """
    # In plain Python, which is far quicker than pandas on a handful of rows.
    columns = [name for name in ("method", "alternatives", *_REMARKS) if name in results]
    cells = zip(*(results[name].tolist() for name in columns), strict=True)
    rows = [dict(zip(columns, row, strict=True)) for row in cells]
    ran = {row["method"] for row in rows if row.get("reason") == ""}

    def worded(row: dict[str, Any], column: str) -> str:
        if column != "reason":
            return in_words(row[column])
        refusal = NotApplicable.from_row(row)
        advised = {name for name in refusal.alternatives or () if name in offered}
        return in_words(refusal, offered=() if advised & ran else advised)

    for column, (element, one, several) in _REMARKS.items():
        filled = [row for row in rows if isinstance(row.get(column), str) and row[column]]
        last = {row["method"]: worded(row, column) for row in filled}
        for message in dict.fromkeys(last.values()):
            titles = [f"**{markdown_title(method)}**" for method in last if last[method] == message]
            verb = one if len(titles) == 1 else several
            getattr(st, element)(f"{text.listed(titles)} {verb}: {text.plain(message)}")


def require_results(
    results: pd.DataFrame, remedy: str = "Choose others above.", offered: Container[str] = ()
) -> pd.DataFrame:
    """The rows that have numbers. If none has, the page stops with the reasons."""
    ran = results[results.reason == ""]
    if ran.empty:
        remarks(results, offered)
        raise ProblemError(f"None of these methods serves this problem. {remedy}")
    return ran


def try_this(prompts: Prompts) -> None:
    """A row of buttons, each of which applies its changes to the problem or the controls."""
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Try this:**", width="content")
        for label, changes in prompts.items():
            st.button(label, on_click=apply, args=(changes,), wrap=True)


def mathematics(markdown: str) -> None:
    with st.expander("The mathematics"):
        st.markdown(markdown)


def python(*calls: SnippetCall) -> None:
    """The page's `call`s as a script, written only when it is asked for."""
    section = st.expander("Show the Python", key="python", on_change="rerun")
    if section.open:
        section.code(snippet(*calls), wrap_lines=True)


@contextmanager
def explained(subject: str = SUBJECT, offered: Container[str] = ()) -> Iterator[None]:
    """A part of a page that gives way to a plain reason if it cannot serve the problem.

    `offered` are the methods that its controls can choose, and so the only ones that it advises.
    """
    try:
        yield
    except ProblemError as error:
        st.info(text.plain(in_words(error, subject, offered)))

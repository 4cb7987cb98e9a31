"""The two views of the Sensitivity page."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import sweeps as figures
from barrierlab.problem import Problem
from barrierlab.studies import sweeps as studies
from barrierlab.studies.common.inputs import first_number, usual_methods, usual_steps
from barrierlab.studies.common.names import in_words, markdown_title
from barrierlab.studies.comparison import options_for
from barrierlab.text import plain, rounded
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import budget, budget_solves, compute, compute_silently
from barrierlab.ui.sidebar import words
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.state import state
from barrierlab.ui.views import captions


def _axis(
    problem: Problem, prefix: str, label: str, liked: Sequence[str], columns: Sequence[Any]
) -> tuple[str, str, float, float]:
    """A field and its range, which is reset when the field or the model changes."""
    fields, ends = controls.numbers(f"{prefix}field"), (f"{prefix}from", f"{prefix}to")
    with columns[0]:
        key = controls.choice(
            f"{prefix}field", label, fields, next(key for key in liked if key in fields)
        )
    kept, subject = state().controls, (problem.model.name, key)
    if kept.setdefault(f"{prefix}subject", subject) != subject:
        kept[f"{prefix}subject"] = subject
        for end in ends:
            kept.pop(end, None)
    found = []
    for column, end, word, default in zip(
        columns[1:], ends, ("From", "To"), studies.natural_range(problem, key), strict=False
    ):
        with column:
            found.append(controls.number(end, word, default))
    return key, fields[key], found[0], found[1]


def _held(*keys: str) -> None:
    """Say which of the sidebar's words do not follow the numbers that vary here."""
    draft = state().draft
    typed = dict(draft.entry.words)
    if (
        "horizon" in keys
        and words.DATES not in keys
        and words.dates_a_year(said := typed.get(words.DATES, ""))
    ):
        st.caption(
            f"Every expiry here has {draft.problem.barrier.dates} dates, so only your own is "
            f"{plain(said)}. Drag a number keeps it so at each expiry."
        )
    if "x0" in keys and typed.keys() & set(words.PRICES) - set(keys):
        st.caption("What you typed as a share of the spot stays at its price as the spot moves.")


def _gaps(table: pd.DataFrame) -> None:
    """Say why some points have no value."""
    gaps = table[table.reason != ""].drop_duplicates("reason")
    if "method" not in table and len(gaps) == 1 and table.value.isna().all():
        st.info(f"No point has a true value. {plain(in_words(gaps.reason.iloc[0], 'The solver'))}")
        return
    for row in gaps.head(3).itertuples():
        whose = f" for {markdown_title(row.method)}" if "method" in table else ""
        st.info(
            f"There is a gap{whose} at {row.x:g}{f', {row.y:g}' if 'y' in table else ''}: "
            f"{plain(in_words(row.reason, 'The method'))}"
        )
    if len(gaps) > 3:
        st.caption("The download gives the reason for every gap.")


def one_field(problem: Problem, seed: int) -> None:
    """The view of a sweep: the true value and the estimates as one number varies."""
    st.markdown("Vary any number of the problem, and follow the truth and the estimates.")
    row = st.columns([2, 1.3, 1.3, 4], gap="small")
    key, label, low, high = _axis(problem, "", "Field", [first_number(problem)], row)
    methods = controls.methods(compute_silently(usual_methods, problem)[::2], where=row[3])
    top, sizes = st.container(), st.columns(3, gap="medium")
    count = controls.count_slider("points", "Points", (5, 9, 13, 21, 41), 13, where=sizes[0])
    paths = controls.count_slider("paths", "Paths", controls.PATHS[:-1], 5_000, where=sizes[1])
    steps = controls.steps(32, where=sizes[2])
    values, here = studies.points_of(key, low, high, count), studies.current(problem, key)
    with top:
        options = {"steps": usual_steps(problem, steps)}
        budget(problem, [(name, count * paths, options_for(name, options)) for name in methods])
        budget_solves(problem, len(values), steps if methods else 0)
        slot = st.empty()
        truth = compute(studies.true_curve, problem, key, values)

        def show(runs: pd.DataFrame | None) -> None:
            if truth.value.notna().any() or (runs is not None and runs.value.notna().any()):
                output.figure("sweep", figures.values, truth, runs, label, here, where=slot)

        show(None)
        runs = compute(
            studies.sweep, problem, key, values, methods, paths, steps, seed, partial=show
        )
        show(runs)
        _read_sweep(truth, runs, label)
        _held(key)
    output.try_this(
        {
            "Cross the barrier": {
                "preset": "gbm-up-out-put-sigma0.4",
                "field": "x0",
                "subject": ("gbm", "x0"),
                "from": 100,
                "to": 140,
            },
            "Volatility and a barrier call": {
                "preset": "edge-strike-past-barrier",
                "field": "model.sigma",
                "subject": None,
            },
        }
    )
    if runs.value.notna().any():
        _bias_and_slope(truth, runs, label)
    both = runs.merge(
        truth.rename(columns={"value": "true", "reason": "true_reason"}), "right", "x"
    )
    names = {"x": key, "value": "estimate", "mean": "scheme_mean"}
    output.download(both.rename(columns=names), "sweep")
    output.mathematics(
        "Every point uses the same seed. The stepping methods keep each path's noise the "
        "same along the sweep, so "
        "their errors move together and cancel in the slope. Rejection sampling cannot keep "
        "its random numbers "
        "aligned, so the slope of an exact method is noisier. A slope is the difference "
        "between neighbouring points "
        "over their distance."
    )
    output.python(
        call(studies.sweep, problem, key, values, methods, paths, steps, seed),
        call(plot.sweep, RESULT),
    )


def _read_sweep(truth: pd.DataFrame, runs: pd.DataFrame, label: str) -> None:
    """Say where the value is least and greatest, and why it has any gaps."""
    known = (
        truth.dropna(subset="value") if truth.value.notna().any() else runs.dropna(subset="value")
    )
    if known.empty:
        _gaps(truth)
        raise ProblemError("No point of this sweep has a value: change its range, or the methods.")
    least, most = known.loc[known.value.idxmin()], known.loc[known.value.idxmax()]
    scale = (most.value - least.value) / 100 or abs(most.value) / 1e4
    kind = "true" if truth.value.notna().any() else "estimated"
    output.caption(
        f"{label}: the {kind} value is least at {least.x:.4g} "
        f"(**{rounded(least.value, scale)}**) and greatest at {most.x:.4g} "
        f"(**{rounded(most.value, scale)}**)."
    )
    _gaps(truth)
    _gaps(runs[~runs.reason.isin(truth.reason)])
    output.remarks(runs[["method", "warnings"]])


def _bias_and_slope(truth: pd.DataFrame, runs: pd.DataFrame, label: str) -> None:
    """The sections on the bias and the slope along the sweep."""
    left, right = st.columns(2, gap="medium")
    if truth.value.notna().any():
        with left:
            st.header("A bias is not one fixed amount", anchor=False)
            output.figure("bias", figures.errors, truth, runs, label)
            bias = (runs["mean"].astype(float) - runs.x.map(truth.set_index("x").value)).dropna()
            if len(bias) and bias.abs().max() > 0:
                worst, size = runs.loc[bias.abs().idxmax()], bias[bias.abs().idxmax()]
                output.caption(
                    f"Lines are free of noise. The bias of {captions.bold(worst.method)} is "
                    f"worst at {worst.x:.4g}: **{rounded(size, abs(size))}**."
                )
            else:
                output.caption("No chosen method has a bias that can be computed here.")
    steep = studies.slopes(
        truth if truth.value.notna().any() else runs[runs.method == runs.method.iloc[0]]
    ).dropna()
    if len(steep):
        with right if truth.value.notna().any() else left:
            st.header("Shared noise cancels in the slope", anchor=False)
            output.figure("slope", figures.slope, truth, runs, label)
            top = steep.loc[steep.value.abs().idxmax()]
            output.caption(
                f"The value moves fastest near {top.x:.4g}, with a slope of "
                f"**{rounded(top.value, abs(top.value) / 10)}**."
            )


def two_fields(problem: Problem, seed: int) -> None:
    """The view of a heat map: the true value or a scheme's bias as two numbers vary."""
    row = st.columns([2, 1.3, 1.3, 2, 1.3, 1.3], gap="small")
    x_key, x_label, *x_ends = _axis(problem, "", "Across", [first_number(problem)], row[:3])
    liked = [key for key in ("model.sigma", "horizon", *problem.numbers()) if key != x_key]
    y_key, y_label, *y_ends = _axis(problem, "y-", "Up", liked, row[3:])
    top, sizes = st.container(), st.columns(3, gap="medium")
    with sizes[0]:
        biases = {name: f"Bias of {title}" for name, title in controls.schemes().items()}
        show = controls.choice("show", "Colour by", {"value": "True value"} | biases)
    count = controls.count_slider("cells", "Cells a side", (5, 7, 9, 13, 21), 7, where=sizes[1])
    steps = controls.steps(32, where=sizes[2])
    keys, scheme = (x_key, y_key), None if show == "value" else show
    values = (
        studies.points_of(x_key, x_ends[0], x_ends[1], count),
        studies.points_of(y_key, y_ends[0], y_ends[1], count),
    )
    with top:
        budget_solves(problem, len(values[0]) * len(values[1]), steps if scheme else 0)
        slot = st.empty()

        def draw(table: pd.DataFrame) -> None:
            if table.value.notna().any():
                shape = (x_label, y_label), values[1], bool(scheme)
                output.figure("heat-map", figures.heat_map, table, *shape, where=slot)

        table = compute(studies.heat_map, problem, keys, values, scheme, steps, partial=draw)
        draw(table)
        if table.value.notna().any():
            peak = table.loc[table.value.abs().idxmax()]
            subject = (
                f"bias of {markdown_title(scheme)} at {steps} steps" if scheme else "true value"
            )
            output.caption(
                f"The {subject} is largest, "
                f"**{rounded(peak.value, abs(peak.value) / 10)}**, at {x_label} = "
                f"{peak.x:.4g} and {y_label} = {peak.y:.4g}."
            )
        _gaps(table)
        _held(*keys)
    output.try_this(
        {
            "Where does Euler fail?": {"show": "euler"},
            "A barrier option": {"preset": "gbm-up-out-put-sigma0.4"},
        }
    )
    quantity = f"bias of {scheme} at {steps} steps" if scheme else "true value"
    output.download(table.rename(columns={"x": x_key, "y": y_key, "value": quantity}), "heat-map")
    output.python(call(plot.heat_map, problem, keys, values, scheme, steps))

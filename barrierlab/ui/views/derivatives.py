"""The Sensitivity page's table of derivatives, and its lesson on the size of a bump."""

import math
from typing import Any

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.errors import NotApplicable
from barrierlab.figures import derivatives as figures
from barrierlab.problem import Problem
from barrierlab.studies import derivatives as studies
from barrierlab.studies.common.inputs import first_number, usual_methods, usual_steps
from barrierlab.studies.common.names import in_words, markdown_title
from barrierlab.studies.comparison import options_for
from barrierlab.text import listed, plain, rounded
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import (
    budget,
    budget_solves,
    compute,
    compute_silently,
    require_affordable,
)
from barrierlab.ui.snippet import call
from barrierlab.ui.views import captions

_OPTION = {"preset": "gbm-up-out-put-sigma0.4"}
_RUNS_A_ROW = 4  # of the smooth estimator: the bumped problems, and those that measure its bias
_SOLVES_A_ROW = 3  # two for a difference, and now and then the several of an extrapolation
_BUMPS = len(studies.BUMPS)


def _true(row: Any) -> str:
    if math.isnan(row.true):
        return ""
    digits = max(10 * row.true_error, 1e-3 * abs(row.true))
    return rounded(row.true, digits) + " (one-sided)" * bool(row.one_sided)


def _listing(table: pd.DataFrame) -> pd.DataFrame:
    title = "Greek" if table.meaning.iloc[0] else "Derivative in"
    return pd.DataFrame(
        {
            title: plain(f"{row.name} ({row.meaning})" if row.meaning else row.name),
            "True": _true(row),
            "Estimate (95%)": "" if row.reason else captions.estimate(row),
        }
        for row in table.itertuples()
    ).set_index(title)


def _read_slope(table: pd.DataFrame) -> str:
    first = table.iloc[0]
    slope = first["true"] if math.isfinite(first["true"]) else first.value
    if not math.isfinite(slope) or not first.key.startswith("x0"):
        return ""
    start = " of ".join(["the start", *first.key.split(".")[1:]])
    return (
        f"Raise {plain(start)} a little, and the value {'falls' if slope < 0 else 'rises'} by "
        f"**{rounded(abs(slope), abs(slope) / 10)}** times as much."
        if slope
        else f"A small change of {plain(start)} leaves the value as it is."
    )


def _read_table(table: pd.DataFrame) -> str:
    sentences = []
    both = table.dropna(subset=["true", "value"])
    off = (both.value - both["true"]).abs() - both.true_error
    missed = both[off > both.high - both.value]
    if len(both):
        sentences.append(
            f"**{len(both) - len(missed)} of {len(both)}** intervals hold the true derivative."
        )
    if len(missed):
        chance = missed.unbiased.all() and (off <= captions.BEYOND_CHANCE * both.std_error).all()
        why = (
            "That is more than chance: raise the paths, and mind any warning below."
            if not chance
            else "That is chance: 1 honest interval in 20 misses."
            if len(missed) == 1
            else "All rows share one set of random numbers, so one unlucky draw moves several at "
            "once: try another seed."
        )
        sentences.append(f"The miss is in {plain(listed(missed.name))}. {why}")
    return " ".join(sentences)


def _remarks(table: pd.DataFrame) -> None:
    for column, show in (("reason", st.info), ("warnings", st.warning)):
        for message, part in table[table[column] != ""].groupby(column, sort=False):
            said = NotApplicable.from_row(part.iloc[0]) if column == "reason" else message
            show(f"**{plain(listed(part.name))}:** {plain(in_words(said, 'The estimator'))}")


def table(problem: Problem, seed: int) -> None:
    st.markdown(
        "A *derivative* is a slope: how fast the value moves with one number of the problem. The "
        "true ones come from the solver. The estimates come from simulation alone, by the *smooth "
        "estimator* that Bump size explains."
    )
    (left, right), below = st.columns([3, 2], gap="medium"), st.container()
    paths = controls.count_slider("paths", "Paths", controls.PATHS[:-2], 2_000)
    rows = len(compute_silently(studies.slopes_of, problem))
    require_affordable(compute_silently(studies.work_of, problem, _RUNS_A_ROW * rows * paths))
    budget_solves(problem, _SOLVES_A_ROW * (rows + 1))
    drawn = False
    with right, output.explained():
        curve, slope = compute_silently(studies.tangent, problem)
        start, drawn = problem.number(problem.start_key), True
        output.figure("tangent", figures.tangent, curve, start, slope, with_slope=output.revealed())
    slot = left.empty()
    with below:
        found = compute(
            studies.derivatives,
            problem,
            paths,
            seed,
            partial=lambda part: slot.table(_listing(part)),
        )
        slot.table(_listing(found))
        output.caption(_read_slope(found))
        output.caption(_read_table(found))
        _remarks(found)
        if found.meaning.iloc[0]:
            st.caption(
                "An option's derivatives are called its Greeks. The spot is its start. Its drift "
                "is the interest rate less the dividend yield, so rho moves the drift too."
            )
    output.download(found, "derivatives")
    output.try_this({"An option's Greeks": _OPTION, "Why not just use Euler?": {"view": "bump"}})
    output.mathematics(
        r"Each derivative is $\big(V(a + b) - V(a - b)\big)/2b$ for a small *bump* $b$ of a number "
        "$a$, with all other numbers held. Next to a barrier, or where the value has a kink, it "
        "looks to one side only. An option's Greeks are per unit, not per cent or per day. Rho "
        "moves the drift with the discount rate, so the dividend yield stays; theta is the "
        "change as time passes and the spot stays, so that the expiry, every date and every "
        "dividend come nearer."
    )
    output.python(
        call(bl.derivative, problem, first_number(problem)),
        call(bl.estimate_derivative, problem, first_number(problem), studies.SMOOTH, paths, seed),
        *([call(plot.tangent, problem)] if drawn else []),
    )


def _who(method: str) -> str:
    return "smooth estimator" if method == studies.SMOOTH else markdown_title(method)


def _read_bumps(ran: pd.DataFrame) -> str:
    changes, curved = [], False
    for name, part in ran[ran.error > 0].groupby("asked", sort=False):
        first, last = part.iloc[0], part.iloc[-1]
        who = f"{'the ' * (name == studies.SMOOTH)}**{_who(name)}**"
        changes.append(f"{captions.gain(last.error / first.error, 'larger', 'smaller')} for {who}")
        if name == studies.SMOOTH:
            known = math.isfinite(first["true"])
            other, noise = (first["true"], 0) if known else (last.value, last.std_error)
            curved = abs(first.value - other) > captions.BEYOND_CHANCE * math.hypot(
                first.std_error, noise
            )
    if not changes:
        return "No run has any error here, so the bump costs nothing."
    wide = " A wide bump has a bias of its own, because the value curves."
    return (
        f"As the bump shrinks from {ran.bump.max():g} to {ran.bump.min():g}, the error ends up "
        f"{listed(changes)}.{wide * bool(curved)}"
    )


def bumps(problem: Problem, seed: int) -> None:
    st.markdown(
        "To estimate a derivative, *bump* the number a little, run the same random numbers again, "
        "and divide the change by the bump. Under Euler, a path that the bump carries across the "
        "barrier loses its whole payoff: a rare jump, divided by a tiny bump. A *smooth* "
        "estimator, such as one-step survival, only shifts each path's weight a little."
    )
    first, second, third = st.columns(3, gap="medium")
    with first:
        fields = controls.numbers("field")
        fields.pop("barrier.dates", None)
        key = controls.choice("field", "Derivative in", fields, first_number(problem))
    paths = controls.count_slider("paths", "Paths", controls.PATHS[:-2], 5_000, where=second)
    steps = controls.steps(32, "Euler's time steps", where=third)
    methods = (compute_silently(usual_methods, problem)[0], studies.SMOOTH)
    options = options_for(methods[0], {"steps": usual_steps(problem, steps)})
    budget(problem, [(methods[0], _BUMPS * _RUNS_A_ROW * paths, options)])
    require_affordable(compute_silently(studies.work_of, problem, _BUMPS * _RUNS_A_ROW * paths))
    output.predict("Does a smaller bump give a better derivative?")
    runs = compute(studies.by_bump, problem, key, methods, paths, steps, seed)
    if (ran := runs[runs.reason == ""]).empty:
        raise NotApplicable.from_row(runs.iloc[-1])
    left, right = st.columns(2)
    if (ran.error > 0).any():
        output.figure("error-against-bump", figures.errors, ran, where=left)
    output.figure("estimate-against-bump", figures.estimates, ran, where=right)
    output.caption(_read_bumps(ran))
    last = runs.drop_duplicates(["asked", "reason"], keep="last")
    _remarks(last.assign(name=[f"{_who(row.asked)} at {row.bump:g}" for row in last.itertuples()]))
    output.try_this(
        {
            "An option's delta": _OPTION | {"field": "x0"},
            "Glasserman and Staum's three dates": {"preset": "glasserman-staum-1c", "field": "x0"},
        }
    )
    output.download(runs.assign(derivative_in=key), "bumps")
    output.mathematics(
        r"A bump $b$ carries a share of order $b$ of the paths across the barrier, and each then "
        r"counts $1/b$ times its payoff. So the variance grows like $b \cdot 1/b^2 = 1/b$. With a "
        "bump so small that no path crosses, the run never sees the barrier's part of the "
        "derivative. A path's weight under one-step survival, or under the Poisson kernel, moves "
        r"by order $b$, so the variance stays bounded."
    )
    output.python(call(plot.bumps, problem, key, methods, paths, steps, seed))

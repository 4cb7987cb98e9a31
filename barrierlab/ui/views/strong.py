"""The Convergence page's view of strong error: following one path."""

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import convergence as figures
from barrierlab.methods import METHODS, MethodLike
from barrierlab.problem import Problem
from barrierlab.studies.strong import coupled_paths, strong_fits, strong_orders
from barrierlab.text import listed
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views.captions import bold, fitted_orders
from barrierlab.ui.views.typed_scheme import typed_scheme

_PATHS, _DRAWN_STEPS = 2_000, 8
_MOST_STEPS = 2048  # a model without a formula takes 32 times as many: some seconds
_ALIKE = 0.05  # relative: errors so near cannot be told apart in the figure


def _read_paths(table: pd.DataFrame) -> str:
    ends = table[table.time == table.time.max()].set_index("method").x
    gaps = (ends.drop("true") - ends["true"]).abs()
    parts = [f"{bold(name)} ends {gap:.2g} away" for name, gap in gaps.items()]
    if not parts:
        return "Every scheme blows up on so coarse a grid."
    return f"All are driven by the same noise. From the true path, {listed(parts)}."


def _read_errors(table: pd.DataFrame, orders: dict[str, float]) -> str:
    text = fitted_orders(strong_fits(table), "strong order")
    finest = table.groupby("method").rmse.last()
    if {"euler", "milstein"} <= orders.keys() and abs(finest.euler / finest.milstein - 1) < _ALIKE:
        text += (
            " Milstein's term changes next to nothing here: it is zero if the noise size is fixed."
        )
    if own := table.attrs["reference_error"]:
        text += f" The true path is a far finer grid's, good to about {own:.1g}."
    for name, reason in table.attrs.get("refused", {}).items():
        text += f" {bold(name)} is left out. {reason}"
    return text.strip()


def strong(problem: Problem, seed: int) -> None:
    left, right = st.columns([5, 2], gap="small")
    among = [name for name, one in METHODS.items() if one.scheme and one.scheme.barrier == "grid"]
    schemes: list[MethodLike] = [*controls.methods(("euler", "milstein"), left, "schemes", among)]
    most = max(controls.steps(256, "Most steps", right, _MOST_STEPS), _DRAWN_STEPS)
    top, schemes = st.container(), schemes + typed_scheme(problem, with_barrier=False)
    if not schemes:
        raise ProblemError("Choose at least one method above.")
    with top, output.explained():
        path = compute_silently(coupled_paths, problem, schemes, _DRAWN_STEPS, seed)
        left, right = st.columns(2, gap="medium")
        with left:
            output.figure("coupled-paths", figures.coupled, path)
            output.caption(_read_paths(path))
        with right:
            table = compute(bl.strong_error, problem, schemes, _PATHS, most, seed)
            orders = strong_orders(table)
            output.figure("strong-error", figures.strong_errors, table, orders, output.revealed())
            output.caption(_read_errors(table, orders))
            output.download(table, "strong-error")
    option = {"preset": "gbm-up-out-put-sigma0.4"}
    output.try_this(
        {
            "A noise size that varies": option,
            "Does Milstein mend the barrier?": option
            | {"view": "weak", "methods": "euler,milstein"},
            "Another path": {"seed": seed + 1},
        }
    )
    output.mathematics(
        r"A scheme has strong order $p$ if $\sqrt{E(\hat X_T - X_T)^2}$ falls like $n^{-p}$, with "
        r"both paths on one Brownian motion. Euler has $p = \tfrac12$. Milstein adds "
        r"$\tfrac12\sigma\sigma'(dW^2 - dt)$ and has $p = 1$, as Euler does if $\sigma' = 0$. A "
        r"barrier tested on the grid leaves both with weak order $\tfrac12$, since the hits that "
        "they miss lie between the grid's points, however exact those are."
    )
    output.python(
        call(bl.strong_error, problem, schemes, _PATHS, most, seed), call(plot.strong_error, RESULT)
    )

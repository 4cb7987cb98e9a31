"""Order one half against order one."""

import math

import pandas as pd
import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.figures import convergence as figures
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.convergence import by_dates, convergence, fitted_order, noise_free, runs_of
from barrierlab.text import rounded, true_value
from barrierlab.ui import controls, output, readings, shell
from barrierlab.ui.compute import budget, compute


def bias_reading(curves: pd.DataFrame, ran: pd.DataFrame) -> str:
    finest = curves[curves.bias.abs() > 0].groupby("method", sort=False).last()
    if finest.empty:
        return readings.verdict(ran.groupby("method", sort=False).tail(1))
    parts = [
        f"**{name}** is off by {rounded(row.bias, abs(row.bias))}"
        for name, row in finest.iterrows()
    ]
    return (
        f"Lines are exact means; points are runs with 95% intervals. At {finest.steps.max():,} "
        f"steps {', and '.join(parts)}."
    )


problem, seed = shell.enter(__file__)
output.heading(
    "A grid's bias fades slowly; a bridge test makes it fade fast",
    "More steps bring each scheme nearer the truth. Exact methods have no steps, and no "
    "bias to lose.",
)
first, second, third = st.columns([2, 1, 1], gap="medium")
with first:
    methods = controls.methods(readings.usual_methods(problem))
with second:
    paths = controls.ladder("paths", "Paths", controls.PATHS, 10_000)
with third:
    most = controls.ladder("steps", "Most steps", controls.STEPS[3:], 256)
if not methods:
    raise ProblemError("Choose at least one method above.")

budget(problem, runs_of(problem, methods, paths, most))
found, slot = truth_of(problem), st.empty()
truth = found.value if found else math.nan
curves = compute(noise_free, problem, methods, most)
if len(curves):
    output.chart(figures.against_steps(curves, None, truth), "estimate-against-steps", slot)
runs = compute(convergence, problem, methods, paths, most, seed)
ran = output.require_results(runs)
output.chart(figures.against_steps(curves, ran, truth), "estimate-against-steps", slot)
output.reading(bias_reading(curves, ran))
output.remarks(runs)
output.try_this(
    {
        "Add the shifted barrier and exponential steps": {
            "methods": ["euler", "euler-bridge", "euler-shift", "exp-step", "exp-step-test"]
        },
        "A barrier option": {"preset": "gbm-up-out-put-sigma0.4"},
        "A barrier watched on dates": {
            "preset": "glasserman-staum-1c",
            "methods": ["euler", "survival", "exact-rb"],
        },
    }
)

floor = 1e-7 * max(abs(truth), 1e-3)
biased = curves[curves.bias.abs() > floor].groupby("method", sort=False)
orders = {name: fitted_order(part.steps, part.bias) for name, part in biased if len(part) > 1}
left, right = st.columns(2, gap="medium")
if found and ran.steps.notna().any() and (ran.error != 0).any():
    with left:
        st.header("The slope is the order", anchor=False)
        output.chart(figures.log_errors(curves, ran, orders), "error-against-steps")
        slopes = ", ".join(f"**{order:.2f}** for {name}" for name, order in orders.items())
        fitted = (
            f"On the three finest grids the order is {slopes}."
            if orders
            else "No chosen method has a bias to fit."
        )
        output.reading(f"{fitted} A point in the grey band is only noise.")
if (ran.rmse > 0).any():
    with right if found and ran.steps.notna().any() else left:
        st.header("What a second buys", anchor=False)
        output.chart(figures.against_time(ran), "error-against-time")
        best = ran.loc[ran.rmse[ran.rmse > 0].idxmin()]
        output.reading(
            f"The least error, {rounded(best.rmse, best.rmse)}, is that of "
            f"**{best.method}**, in {best.cpu_seconds:.2g} s. "
            "Along a line a scheme takes more steps, and any other method more paths."
        )
if problem.dates and len(watched := compute(by_dates, problem)):
    st.header("More dates approach a barrier that is always watched", anchor=False)
    output.chart(figures.against_dates(watched, problem.dates), "value-against-dates")
    output.reading(
        f"On {problem.dates} dates the value is {true_value(truth, 0)}; watched continuously it is "
        f"**{true_value(watched.continuous[0], 0)}**. The gap closes only like 1/√dates."
    )
output.mathematics(
    r"""
A scheme has weak order $p$ if its bias falls like $n^{-p}$ in the number of steps. Checking a
barrier only on the grid gives $p = \tfrac12$; a bridge test, or a barrier moved by
$0.5826\,\sigma\sqrt{\Delta}$, gives $p = 1$. The lines carry each scheme's own law from step to
step by quadrature, so they have no noise. The root mean square error is
$\sqrt{\text{bias}^2 + \text{standard error}^2}$.
"""
)
output.download(runs, "convergence")
output.python(convergence, problem, methods, paths, most, seed)

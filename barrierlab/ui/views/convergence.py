"""The Convergence page's view of weak error: order one half against order one."""

import math

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import convergence as figures
from barrierlab.methods import METHODS, MethodLike, find_method
from barrierlab.problem import Problem
from barrierlab.runner.auto import method_keys
from barrierlab.studies.best import best_estimate, measured_from
from barrierlab.studies.common.inputs import usual_methods
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.convergence import (
    by_dates,
    convergence,
    noise_free,
    order_of,
    runs_of,
)
from barrierlab.studies.orders import weak_fits
from barrierlab.text import rounded, true_value
from barrierlab.ui import controls, output
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views import bias_captions, captions
from barrierlab.ui.views.typed_scheme import typed_scheme


def _orders(
    problem: Problem, methods: list[MethodLike], curves: pd.DataFrame, ran: pd.DataFrame
) -> None:
    """The section that fits each scheme's weak order."""
    truth = compute_silently(truth_of, problem) or compute_silently(best_estimate, problem)
    if not (truth and ran.steps.notna().any() and (ran.error != 0).any()):
        return
    fits = weak_fits(ran, truth)
    orders = {name: fit.order for name, fit in fits.items() if not math.isnan(fit.order)}
    st.header("The slope is the order", anchor=False)
    biases = curves[curves.method.isin(orders)].groupby("method").bias
    shape = (
        "A bias can rise or cancel on coarse grids, as here. On fine ones it settles on a line"
        if any(not bias.abs().is_monotonic_decreasing for _, bias in biases)
        else "On these axes a bias falls along a straight line"
    )
    st.markdown(
        f"{shape}, whose slope is the scheme's *order* (its weak order of convergence). "
        "Order 1 halves the bias with twice the steps; order ½ needs four times as many."
    )
    told = output.predict("Which order does each scheme have?")
    output.figure("error-against-steps", figures.log_errors, curves, ran, orders, labelled=told)
    built_in = [key for key in method_keys(methods) if not find_method(key).is_own]
    theory = {str(key): order_of(problem, key) for key in built_in if str(key) in orders}
    odd = [name for name, order in theory.items() if not fits[name].low <= order <= fits[name].high]
    unsettled = f" For {captions.bold(odd)} that is not the theory's limit." if odd else ""
    found = captions.fitted_orders(fits, "order") or "No chosen method has a bias here."
    output.caption(f"{found}{unsettled} A point in the grey band is only noise.")


def _costs(ran: pd.DataFrame) -> None:
    """The section on total error against time."""
    trusted = ~ran.method.isin(ran.method[ran.far_off])
    if len(own := ran[(ran.rmse > 0) & ~ran.uses_solver & trusted]):
        st.header("What a second buys", anchor=False)
        st.markdown(
            "The *total error* joins bias and noise. Along a line a scheme takes more steps, any "
            "other method more paths."
        )
        output.figure("error-against-time", figures.against_time, ran)
        best = own.loc[own.rmse.idxmin()]
        output.caption(
            f"By simulation alone the least error, {rounded(best.rmse, best.rmse)}, is that of "
            f"{captions.bold(best.method)}, in {best.cpu_seconds:.2g} s."
        )


def _dates(problem: Problem, truth: float) -> None:
    """The section on the value as the monitoring dates grow."""
    if problem.date_times and len(watched := compute(by_dates, problem)):
        dates = len(problem.date_times)
        st.header("More dates approach a barrier that is always watched", anchor=False)
        output.figure("value-against-dates", figures.against_dates, watched, dates, truth)
        output.caption(
            f"On its {dates} dates the value is {true_value(truth, 0)}; watched continuously it is "
            f"**{true_value(watched.continuous[0], 0)}**. Four times the dates only halve the gap, "
            "once they are many."
        )


def weak(problem: Problem, seed: int) -> None:
    """The whole view: its controls, the estimates against steps, and those sections."""
    first, second, third = st.columns([4, 1.1, 1.9], gap="small")
    methods: list[MethodLike] = [*controls.methods(compute_silently(usual_methods, problem), first)]
    paths = controls.count_slider("paths", "Paths", controls.PATHS, 10_000, where=second)
    most = controls.steps(256, "Most steps", third)
    top, methods = st.container(), methods + typed_scheme(problem)
    if not methods:
        raise ProblemError("Choose at least one method above.")
    with top:
        budget(problem, runs_of(problem, methods, paths, most))
        found, slot = compute_silently(truth_of, problem), st.empty()
        truth = found.value if found else math.nan
        curves = compute(noise_free, problem, methods, most)
        if len(curves):
            output.figure(
                "estimate-against-steps", figures.against_steps, curves, None, truth, where=slot
            )
        runs = compute(convergence, problem, methods, paths, most, seed)
        ran = output.require_results(runs, offered=METHODS)
        floor = 1e-7 * max(abs(truth), 1e-3)  # a smaller bias is within the solver's own error
        best = compute_silently(best_estimate, problem)
        ran = measured_from(ran, best) if best else ran
        output.figure(
            "estimate-against-steps", figures.against_steps, curves, ran, truth, best, where=slot
        )
        output.caption(bias_captions.fading(problem, curves, ran, floor, best))
    # A method's last warning is the one shown.
    output.remarks(runs.sort_values("far_off", kind="stable"), METHODS)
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

    _orders(problem, methods, curves, ran)
    _costs(ran)
    _dates(problem, truth)
    output.mathematics(
        r"""
A scheme has weak order $p$ if its bias falls like $n^{-p}$ in the number of steps. Checking a
barrier only on the grid gives $p = \tfrac12$; a bridge test, or a barrier moved by
$0.5826\,\sigma\sqrt{\Delta}$, gives $p = 1$. The lines carry each scheme's own law from step to
step by quadrature, so they have no noise. The total, or root mean square, error is
$\sqrt{\text{bias}^2 + \text{standard error}^2}$.
"""
    )
    output.download(runs, "convergence")
    output.python(
        call(convergence, problem, methods, paths, most, seed), call(plot.convergence, RESULT)
    )

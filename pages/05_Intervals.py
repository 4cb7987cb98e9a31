"""Narrow is not the same as right."""

import math
from typing import Any

import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.errors import ProblemError
from barrierlab.figures import intervals as figures
from barrierlab.methods import METHODS
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import usual_methods, usual_steps
from barrierlab.studies.common.names import in_words
from barrierlab.studies.comparison import options_for
from barrierlab.studies.coverage import coverage
from barrierlab.text import plain
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views import bias_captions, captions

_REPEATS = 100
_EACH = (100, 200, 500, 1_000, 2_000, 5_000, 10_000, 50_000)

problem, seed = shell.enter(__file__)
output.heading(
    "A 95% interval should hold the truth 95 times in 100",
    f"Run each method {_REPEATS} times, with new random numbers each time, and draw every run's "
    "interval. The share that hold the truth is their *coverage*.",
)
first, second, third = st.columns([4, 1.2, 1.8], gap="small")
methods = controls.methods(compute_silently(usual_methods, problem), where=first)
each = controls.count_slider("each", "Paths a run", _EACH, 1_000, where=second)
with third:
    steps = usual_steps(problem, controls.steps(32))
top = st.container()
st.header("Narrow is not the same as right", anchor=False)
st.markdown(
    "One long run narrows every interval, and a biased method closes in on the wrong number. A "
    "*standard error* is the usual size of a run's noise; the interval reaches about two each way."
)
left, right = st.columns(2, gap="medium", vertical_alignment="center")
paths = controls.count_slider("paths", "Paths", controls.PATHS, 20_000, where=left)
with right:
    control = controls.toggle(
        "control",
        "Control variate",
        about="Takes out the noise that the same path's payoff without the barrier predicts. "
        "The Variance page explains it.",
    )
if not methods:
    raise ProblemError("Choose at least one method above.")

options: dict[str, Any] = {"steps": steps, "control": control}
budget(problem, [(name, paths + _REPEATS * each, options_for(name, options)) for name in methods])
results = compute(bl.compare, problem, methods, paths=paths, seed=seed, **options)
ran = output.require_results(results, offered=METHODS)
truth, best = ran.reference.iloc[0], compute_silently(best_estimate, problem)
with top:
    runs = compute(coverage, problem, ran.method.tolist(), each, _REPEATS, seed, **options)
    if len(runs) and best:
        counted = runs.assign(covers=(runs.low <= best.value) & (best.value <= runs.high))
        output.figure(
            "coverage", figures.repeated, counted, truth, best if output.revealed() else None
        )
        output.caption(bias_captions.held_best(counted, best))
    elif len(runs):
        output.figure("coverage", figures.repeated, runs, truth if output.revealed() else math.nan)
        unbiased = dict(zip(ran.method, ran.unbiased, strict=True))
        output.caption(bias_captions.held(runs, unbiased, truth))
    for name, reason in runs.attrs["reasons"].items():
        st.info(f"{captions.bold(name)} could not be repeated: {plain(in_words(reason))}")
    output.try_this(
        {
            "Five times the paths in each run": {"each": min(5 * each, _EACH[-1])},
            "The unbiased methods": {
                "methods": ["exact", "exact-rb", "poisson", "poisson-stratified", "poisson-qmc"],
                "each": 500,
            },
            "A rare event": {
                "preset": "glasserman-staum-1b-binary",
                "methods": ["standard", "survival"],
                "steps": 3,
            },
        }
    )
shown = output.predict("Which of these intervals hold the true value?")
output.figure("intervals", figures.forest, results, None, shown, best=best)
output.caption(captions.verdict(ran, best))
if shown:
    output.table(results, "intervals", captions.comparison(ran))
    st.caption("The less its variance × time, the sooner a method's noise falls to any size.")
output.remarks(results, METHODS)
output.mathematics(
    r"""
The interval is the estimate $\pm\,t \times$ its standard error, where $t$ is near 1.96, and larger
if the error rests on few paths or on a few dozen Sobol scrambles. With a bias of $b$ standard
errors it holds the truth with chance about $\Phi(1.96 - b) - \Phi(-1.96 - b)$, and $b$ grows with
the square root of the paths. Of 100 honest intervals, from 91 to 99 will usually hold. Variance ×
time is the squared standard error times the processor seconds: the less, the sooner a method
reaches any precision.
"""
)
output.python(
    call(coverage, problem, methods, each, _REPEATS, seed, **options), call(plot.coverage, RESULT)
)

"""Narrow is not the same as right."""

import math
from typing import Any

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.figures import intervals as figures
from barrierlab.studies.comparison import compare, options_for
from barrierlab.studies.coverage import coverage
from barrierlab.ui import controls, output, readings, shell
from barrierlab.ui.compute import budget, compute

_REPEATS = 100

problem, seed = shell.enter(__file__)
output.heading(
    "Narrow is not the same as right",
    "An interval measures noise and knows nothing of bias. A biased method closes in on the "
    "wrong number.",
)
first, second, third = st.columns([2, 1, 1], gap="medium")
with first:
    methods = controls.methods(readings.usual_methods(problem))
with second:
    paths = controls.ladder("paths", "Paths", controls.PATHS, 20_000)
with third:
    steps = readings.usual_steps(
        problem, controls.ladder("steps", "Time steps", controls.STEPS, 32)
    )
with first:
    control = controls.toggle(
        "control", "Control variate", about="Uses the same path's payoff without the barrier."
    )
top = st.container()
st.header("A 95% interval should hold the truth 95 times in 100", anchor=False)
each = controls.ladder(
    "each",
    "Paths in each repeated run",
    (100, 200, 500, 1_000, 2_000, 5_000, 10_000, 50_000),
    1_000,
)
if not methods:
    raise ProblemError("Choose at least one method above.")

options: dict[str, Any] = {"steps": steps, "control": control}
with top:
    budget(
        problem, [(name, paths + _REPEATS * each, options_for(name, options)) for name in methods]
    )
    results = compute(compare, problem, methods, paths=paths, seed=seed, **options)
    ran = output.require_results(results)
    output.chart(figures.forest(results), "intervals")
    output.reading(readings.verdict(ran))
    output.table(results, "intervals", readings.comparison(ran))
    output.remarks(results)
    output.try_this(
        {
            "Ten times the paths": {"paths": min(10 * paths, 10**6)},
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

truth = ran.reference.iloc[0]
for name in ran.method:
    runs = compute(coverage, problem, [name], each, _REPEATS, seed, **options)
    if runs.empty:
        st.info(f"**{name}** could not be repeated at this size.")
        continue
    output.chart(figures.repeated(runs, truth), f"coverage-{name}")
    held = (
        "there is no true value to count against"
        if math.isnan(truth)
        else f"**{runs.covers.sum()} of {len(runs)}** intervals hold the truth"
    )
    output.reading(f"**{name}**: {held}.")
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
output.python(compare, problem, methods, paths=paths, seed=seed, **options)

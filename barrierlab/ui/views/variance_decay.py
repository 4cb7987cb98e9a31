"""The Variance page's view of the control variate for long horizons."""

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.intervals import forest
from barrierlab.figures.variance import decay as decay_figure
from barrierlab.problem import Problem
from barrierlab.studies.common.inputs import require_barrier
from barrierlab.studies.exits import true_law
from barrierlab.ui import output
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views import captions

_METHODS = ["exact-rb", "exact-mode"]


def _gain(ran: pd.DataFrame) -> str:
    """A sentence on what the decay control did to the variance and to the time."""
    if len(ran) < 2 or not (ran.std_error > 0).all():
        return "There are not two noisy runs here, so there is no gain to measure."
    plain, controlled = ran.itertuples()
    variance = (plain.std_error / controlled.std_error) ** 2
    outcome = "" if captions.helps(variance) else " It shines on a long horizon, as below."
    return (
        f"With the control the variance is {captions.gain(variance, 'smaller', 'larger')}, and by "
        f"the clock it is {captions.gain(plain.variance_time / controlled.variance_time)}.{outcome}"
    )


def decay(problem: Problem, paths: int, seed: int) -> None:
    """The view of the control that is built from the slowest mode of decay."""
    st.markdown(
        "After a while the paths that are still clear forget their start, and hit at a steady "
        f"rate: a straight line on the left. {captions.bold('exact-mode')} turns that into a "
        "forecast of each path's chance, whose mean is known, and takes out the noise that the "
        "forecast explains. A poor forecast leaves more noise, but never a bias."
    )
    with output.explained():
        require_barrier(problem)
        budget(problem, [(name, paths, {}) for name in _METHODS])
        results = compute(bl.compare, problem, _METHODS, paths=paths, seed=seed)
        ran = output.require_results(results, "Try one of the problems below.")
        left, right = st.columns([2, 3])
        if (law := compute_silently(true_law, problem)) is not None:
            output.figure("decay", decay_figure, law, where=left)
        output.figure("decay-control", forest, results, where=right)
        output.caption(f"{_gain(ran)}\n\n{captions.verdict(ran)}")
        output.remarks(results)
    output.try_this(
        {
            "Escape from a well": {"preset": "well-escape"},
            "The first example, twice as long": {"preset": "casella-roberts-4", "horizon": 10},
        }
    )
    output.mathematics(
        r"The slowest mode $\psi$ of the paths that have not hit solves $L\psi = -\lambda\psi$, "
        r"and is zero on the barriers. So $e^{\lambda t}\,\psi(X_t)$, counted while the path is "
        r"clear, keeps its mean $\psi(X_0)$, and serves as a control variate. A rough $\psi$ will "
        r"do: its defect $L\psi + \lambda\psi$ is taken off too, read at one random time."
    )
    output.python(
        call(bl.compare, problem, _METHODS, paths=paths, seed=seed), call(plot.compare, RESULT)
    )

"""The Variance page's views of one-step survival and its relatives."""

import math

import pandas as pd
import streamlit as st

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures import race
from barrierlab.figures import variance as figures
from barrierlab.methods import METHODS
from barrierlab.methods.settlement import needs_path_after_hit, pays_for_a_hit
from barrierlab.problem import Problem
from barrierlab.studies import variance as studies
from barrierlab.studies.common.inputs import require_barrier
from barrierlab.text import true_value
from barrierlab.ui import output
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import RESULT, call
from barrierlab.ui.views import captions

_PATHS_DRAWN = 5
_SHINES = {"preset": "glasserman-staum-1a-binary", "paths": 100_000}


def _costs(ran: pd.DataFrame) -> pd.DataFrame:
    variance = ran.std_error**2 * ran.paths
    return pd.DataFrame(
        {
            "Method": [captions.name_of(row) for row in ran.itertuples()],
            "Estimate (95%)": [captions.estimate(row) for row in ran.itertuples()],
            "Variance a path": variance.map("{:.3g}".format),
            "Steps a path": (ran.work / ran.paths).map("{:.3g}".format),
            "Variance × steps": (variance * ran.work / ran.paths).map("{:.3g}".format),
            "Variance × time": ran.variance_time.map("{:.2e}".format),
        }
    )


def _gain(ran: pd.DataFrame) -> str:
    if len(ran) < 2:
        return "Only one of the two serves this problem, so there is no gain to measure."
    plain, forced = ran.itertuples()
    if not plain.std_error or not forced.std_error:
        return (
            "One-step survival has no noise left here."
            if plain.std_error
            else "The standard paths all paid the same, so there is no gain to measure."
        )
    variance = (plain.std_error / forced.std_error) ** 2
    clock = plain.variance_time / forced.variance_time
    outcome = (
        "So it pays here."
        if captions.helps(clock)
        else "So it does not pay here: it shines when survival is rare and the dates are few."
    )
    steps = forced.work / plain.work
    longer = "But its paths never stop early: for" if captions.helps(steps) else "For"
    dearer = captions.helps(variance / steps / clock)
    return (
        f"Path for path, its variance is {captions.gain(variance, 'smaller', 'larger')}. {longer} "
        f"the same number of steps simulated it is {captions.gain(variance / steps)}. "
        f"{'Each step took longer: by' if dearer else 'And by'} the clock it is "
        f"{captions.gain(clock)}. {outcome}"
    )


def _truth(ran: pd.DataFrame) -> str:
    if ran.unbiased.any() or math.isnan(truth := ran.reference.iloc[0]):
        return captions.verdict(ran)
    return (
        f"The true value is **{true_value(truth, 0)}**. Both take the same Euler steps here, and "
        "so share one bias: the idea lessens only the noise."
    )


def survival(problem: Problem, paths: int, seed: int) -> None:
    after = (
        "Here a hit can pay, so the weight that is lost at each step is paid for as a hit."
        if needs_path_after_hit(problem) or pays_for_a_hit(problem)
        else "So no path is wasted on a hit, which pays nothing here."
    )
    st.markdown(
        "A standard path's *weight*, its share in the paths with no hit, drops from 1 to 0 when it "
        "hits. *One-step survival* forces every step to stay clear, and multiplies the weight by "
        f"the chance that it would have. {after}"
    )
    methods, steps = ["standard", "survival"], compute_silently(studies.counted_steps, problem)
    with output.explained():
        budget(problem, [(name, paths, {"steps": steps}) for name in methods])
        table = compute(studies.survival_paths, problem, _PATHS_DRAWN, seed)
        left, right = st.columns(2)
        output.figure("survival-paths", figures.survival_paths, problem, table, where=left)
        output.figure("survival-weights", figures.survival_weights, problem, table, where=right)
        results = compute(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps)
        ran = output.require_results(results)
        output.caption(_gain(ran))
        output.caption(_truth(ran))
        if output.revealed():
            output.table(results, "survival", _costs(ran))
        if not problem.date_times:
            finer = "" if steps else " The pictures take few steps, to be legible; the table, more."
            st.caption(f"A step can hit on its way, and is then drawn to the barrier.{finer}")
        output.remarks(results)
    output.try_this(
        {
            "Rare survival, where it shines": _SHINES,
            "Daily dates, where it loses": {"preset": "glasserman-staum-1c-binary-63"},
            "A barrier swaption": {"preset": "glasserman-staum-3a"},
        }
    )
    output.mathematics(
        r"If $p(x)$ is the chance of surviving one step from $x$, draw each step given that it "
        r"survives, and pay $h(X_m)\prod_k p(X_k)$. The mean is unchanged and the variance is "
        "never larger, but every path now runs to the end. With many dates the weights spread out "
        "and the extra work wins."
    )
    output.python(
        call(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps),
        call(plot.survival, problem, _PATHS_DRAWN, seed),
    )


def relatives(problem: Problem, paths: int, seed: int) -> None:
    methods = ["standard", *(name for name in METHODS if name.startswith("survival"))]
    st.markdown(
        "One-step survival needs a formula for a step's chance of staying clear. Three of its "
        "relatives try the step several times instead. Another spreads its random numbers evenly, "
        "on the *Sobol points* that the Poisson page draws."
    )
    steps = studies.shown_steps(problem)
    with output.explained():
        require_barrier(problem)
        budget(problem, [(name, paths, {"steps": steps}) for name in methods])
        results = compute(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps)
        ran = output.require_results(results, "Try one of the problems below.")
        noisy = ran[(ran.variance_time > 0) & ~ran.far_off]
        if len(noisy := noisy.sort_values(["uses_solver", "variance_time"])):
            output.figure("survival-relatives", race.efficiency, noisy)
            biased = " All have the bias of their few steps here." * (not ran.unbiased.any())
            output.caption(
                f"Of those with any noise, {captions.bold(noisy.method.iloc[0])} reaches a given "
                f"precision soonest.{biased}"
            )
        output.table(results, "survival-relatives", _costs(ran))
        output.remarks(results)
    st.markdown("\n".join(f"- {captions.bold(name)}: {METHODS[name].idea}" for name in methods))
    output.try_this(
        {
            "Rare survival, where they shine": _SHINES,
            "A swaption, whose chance has no formula": {"preset": "glasserman-staum-3b"},
        }
    )
    output.python(
        call(bl.compare, problem, methods, paths=paths, seed=seed, steps=steps),
        call(plot.efficiency, RESULT),
    )

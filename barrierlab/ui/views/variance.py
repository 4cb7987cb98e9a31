"""The views of the Variance page."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from barrierlab import plot
from barrierlab.figures import variance as figures
from barrierlab.problem import Problem
from barrierlab.studies import variance as studies
from barrierlab.text import Z_95, listed, rounded, with_error
from barrierlab.ui import output
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.views import captions, variance_decay, variance_survival


def _control_gain(gain: pd.DataFrame, method: str) -> str:
    """A sentence on what the control variate did to the variance."""
    plain, controlled = gain.itertuples()
    opening = f"The two payoffs have a correlation of {rounded(controlled.correlation, 0.01)}"
    if not captions.helps(controlled.variance_ratio):
        return (
            f"{opening}, so the control predicts next to nothing, and **the idea does nothing "
            "here**. It shines when few paying paths hit, as for Alzubaidi's call below."
        )
    before, after = (with_error(run.value, Z_95 * run.std_error) for run in (plain, controlled))
    return (
        f"{opening}, so the variance is {captions.gain(controlled.variance_ratio, 'smaller')}: "
        f"{captions.bold(method)} goes from {before} to {after} (95%). Any bias of its steps stays."
    )


def _control(problem: Problem, paths: int, seed: int) -> None:
    """The view of the control variate."""
    st.markdown(
        "A *control variate* is a second number from the same path, whose true mean is known: here "
        "its payoff with no barrier. If a run's controls come out too high, its payoffs likely "
        "did too, and that part of the noise can be taken out."
    )
    method = compute_silently(studies.control_method, problem)
    with output.explained():
        budget(problem, [(method, 2 * paths, {})])
        pairs = compute(studies.control_pairs, problem, method, studies.PAIRS, seed)
        gain = compute(studies.control_gain, problem, method, paths, seed)
        slope = gain.coefficient.iloc[1]
        output.figure("control-variate", figures.control_scatter, pairs, method, slope)
        output.caption(_control_gain(gain, method))
        output.download(gain, "control-variate")
    output.try_this(
        {
            "Alzubaidi's call": {"preset": "cev-down-out-call-beta-0.5"},
            "A put with a far barrier": {"preset": "gbm-up-out-put-sigma0.3"},
            "A narrow corridor, where it fails": {"preset": "edge-strike-past-barrier"},
        }
    )
    output.mathematics(
        r"With $Y$ the same path's payoff without the barrier, use $X - c\,(Y - E[Y])$, where "
        r"$c = \mathrm{Cov}(X, Y)/\mathrm{Var}(Y)$. The variance falls by the factor "
        r"$1/(1-\rho^2)$. "
        "$E[Y]$ comes from the solver and $c$ from a pilot run."
    )
    output.python(call(plot.control_variate, problem, method, seed))


def _intensity(problem: Problem, paths: int, seed: int) -> None:
    """The view of the Poisson kernel's intensity."""
    st.markdown(
        "The Poisson kernel, which has its own page, weighs a path by looking at it at random "
        "times. Their rate is its *intensity*. Few looks make a noisy weight, and many a slow one."
    )
    with output.explained():
        budget(problem, [("poisson", 30 * paths, {})])
        table = compute(studies.by_intensity, problem, paths, seed)
        for where, name, column, label in zip(
            st.columns(2),
            ("variance-by-intensity", "cost-by-intensity"),
            ("variance", "variance_time"),
            ("Variance a path", "Variance × time (s)"),
            strict=True,
        ):
            output.figure(name, figures.by_intensity, table, column, label, where=where)
        best, chosen = table.loc[table.variance_time.idxmin()], table.intensity[table.tuned].max()
        output.caption(
            f"Variance × time is least in this run at an intensity of **{best.intensity:.2g}**. "
            f"The method chooses {chosen:.2g} by itself, from a short trial run."
        )
        output.download(table, "intensities")
    output.try_this(
        {
            "Chen and Huang's sine call": {"preset": "chen-huang-5"},
            "A corridor for Ornstein–Uhlenbeck": {"preset": "chen-huang-2"},
        }
    )
    output.mathematics(
        r"Over Poisson times $\tau_i$ of intensity $\Lambda$, the product $\prod_i \big(1 - "
        r"(\varphi(W_{\tau_i}) - c)/\Lambda\big)$ "
        r"has the mean $e^{-\int(\varphi - c)}$. Its second moment is larger than the "
        r"mean's square by the factor "
        r"$e^{\int(\varphi - c)^2/\Lambda}$, and its cost grows like $\Lambda T$."
    )
    output.python(call(plot.intensities, problem, paths, seed))


def _level_gain(varied: pd.DataFrame) -> str:
    """A sentence on how the variance falls from the first level to the last."""
    falls = {
        name: part.variance.iloc[0] / part.variance.iloc[-1]
        for name, part in varied.groupby("method", sort=False)
    }
    if not falls:
        return "No level varies at all here, so the idea has nothing to do."
    parts = [
        f"{captions.gain(fall, 'smaller', 'larger')} for {captions.bold(name)}"
        for name, fall in falls.items()
    ]
    outcome = (
        "The less a costly level varies, the fewer paths it needs."
        if any(map(captions.helps, falls.values()))
        else "So the costly levels need as many paths, and the idea does nothing here."
    )
    return f"Beside the first level's, the last one's variance is {listed(parts)}. {outcome}"


def _levels(problem: Problem, paths: int, seed: int) -> None:
    """The view of multilevel Monte Carlo."""
    st.markdown(
        "*Multilevel* starts with a cheap run on a coarse grid. Each further *level* corrects it "
        "by the difference between two finer grids that follow the same noise, and so nearly agree."
    )
    with output.explained():
        budget(problem, [(name, paths, {}) for name in ("mlmc", "mlmc-bridge")])
        table = compute(studies.by_level, problem, paths, seed)
        (left, right), varied = st.columns(2), table[table.variance > 0]
        if len(varied):
            label = "Variance of the level's term"
            output.figure(
                "variance-by-level", figures.by_level, varied, "variance", label, where=left
            )
        label = "Cost of one sample, in steps"
        output.figure("cost-by-level", figures.by_level, table, "cost", label, where=right)
        output.caption(_level_gain(varied))
        output.download(table, "levels")
    output.try_this(
        {
            "Chen and Huang's first table": {"preset": "chen-huang-1"},
            "A barrier option": {"preset": "gbm-up-out-put-sigma0.4"},
        }
    )
    output.mathematics(
        r"$E[P_L] = E[P_0] + \sum_\ell E[P_\ell - P_{\ell-1}]$, with both grids of a term "
        r"driven by the same noise. "
        r"A level with variance $V_\ell$ and cost $C_\ell$ should get paths in proportion "
        r"to $\sqrt{V_\ell/C_\ell}$. "
        r"$V_\ell$ falls like $\Delta^{1/2}$ on the grid, and like $\Delta^{3/2}$ with the bridge."
    )
    output.python(call(plot.levels, problem, paths, seed))


TOPICS: dict[str, tuple[str, Callable[[Problem, int, int], None]]] = {
    "survival": ("One-step survival", variance_survival.survival),
    "relatives": ("Relatives", variance_survival.relatives),
    "control": ("Control variate", _control),
    "decay": ("Decay control", variance_decay.decay),
    "intensity": ("Poisson intensity", _intensity),
    "multilevel": ("Multilevel", _levels),
}

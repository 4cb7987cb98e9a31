"""The four views of the Variance page."""

from collections.abc import Callable

import streamlit as st

from barrierlab.figures import variance as figures
from barrierlab.figures.paths import survival_paths as path_figure
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.studies import variance as studies
from barrierlab.studies.comparison import compare
from barrierlab.text import with_error
from barrierlab.ui import output, readings
from barrierlab.ui.compute import budget, compute


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,.10g}"


def _survival(problem: Problem, paths: int, seed: int) -> None:
    methods, steps = ["standard", "survival"], studies.shown_steps(problem)
    with output.explained():
        budget(problem, [(name, paths, {"steps": steps}) for name in methods])
        table = compute(studies.survival_paths, problem, 5, seed)
        left, right = st.columns(2)
        output.chart(path_figure(problem, table, "x"), "survival-paths", left)
        output.chart(path_figure(problem, table, "weight"), "survival-weights", right)
        results = compute(compare, problem, methods, paths=paths, seed=seed, steps=steps)
        ran = output.require_results(results)
        plain, forced = (ran.work * ran.std_error**2).iloc[[0, -1]]
        gain = (
            "it has no noise left"
            if not forced
            else f"for the same work its variance is **{_times(plain / forced)} times smaller**"
            if forced < plain
            else f"for the same work its variance is **{_times(forced / plain)} times larger**"
            if plain
            else "the standard estimator has no noise either"
        )
        output.reading(
            "Standard paths die at the barrier. One-step survival keeps every path alive "
            f"and shrinks its weight instead: {gain}."
        )
        output.table(results, "survival", readings.comparison(ran))
        output.remarks(results)
    output.try_this(
        {
            "Rare survival, three dates": {
                "preset": "glasserman-staum-1a-binary",
                "paths": 100_000,
            },
            "Daily dates, where it loses": {"preset": "glasserman-staum-1c-binary-63"},
            "A barrier swaption": {"preset": "glasserman-staum-3a"},
        }
    )
    output.mathematics(
        r"If $p(x)$ is the chance of surviving one step from $x$, draw each step given that "
        r"it survives and "
        r"pay $h(X_m)\prod_k p(X_k)$. The mean is unchanged and the variance is never "
        r"larger, but every path "
        "now runs to the end. With many dates the weights spread out and the extra work wins."
    )
    output.python(compare, problem, methods, paths=paths, seed=seed, steps=steps)


def _control(problem: Problem, paths: int, seed: int) -> None:
    method = (
        "exp-step-test"
        if isinstance(problem.model, Diffusion) and not problem.dates
        else "standard"
    )
    with output.explained():
        budget(problem, [(method, 2 * paths, {})])
        pairs = compute(studies.control_pairs, problem, method, 600, seed)
        slot = st.empty()
        gain = compute(studies.control_gain, problem, method, paths, seed)
        plain, controlled = gain.itertuples()
        output.chart(
            figures.control_scatter(pairs, method, controlled.coefficient), "control-variate", slot
        )
        output.reading(
            "The control's true mean is known, so the part of the noise that it predicts "
            "can be taken out. With a "
            f"correlation of {controlled.correlation:.3f} the variance falls "
            f"**{_times(controlled.variance_ratio)} times**: "
            f"from {with_error(plain.value, plain.std_error)} to "
            f"{with_error(controlled.value, controlled.std_error)}."
        )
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
    output.python(studies.control_gain, problem, method, paths, seed)


def _intensity(problem: Problem, paths: int, seed: int) -> None:
    with output.explained():
        budget(problem, [("poisson", 30 * paths, {})])
        table = compute(studies.by_intensity, problem, paths, seed)
        left, right = st.columns(2)
        output.chart(
            figures.by_intensity(table, "variance", "Variance a path"),
            "variance-by-intensity",
            left,
        )
        output.chart(
            figures.by_intensity(table, "variance_time", "Variance × time (s)"),
            "cost-by-intensity",
            right,
        )
        best = table.loc[table.variance_time.idxmin()]
        output.reading(
            "Few Poisson points make a noisy weight, and many make a slow one. The best "
            "balance in this run is at "
            f"**Λ = {best.intensity:.2g}**; the pilot chose "
            f"{table.intensity[table.tuned].max():.2g}."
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
    output.python(studies.by_intensity, problem, paths, seed)


def _levels(problem: Problem, paths: int, seed: int) -> None:
    with output.explained():
        budget(problem, [(name, paths, {}) for name in ("mlmc", "mlmc-bridge")])
        table = compute(studies.by_level, problem, paths, seed)
        left, right = st.columns(2)
        varied = table[table.variance > 0]
        if len(varied):
            output.chart(
                figures.by_level(varied, "variance", "Variance of the level's term"),
                "variance-by-level",
                left,
            )
        output.chart(
            figures.by_level(table, "cost", "Cost of one sample, in steps"), "cost-by-level", right
        )
        falls = [
            f"**{_times(part.variance.iloc[0] / part.variance.iloc[-1])} times** for {name}"
            for name, part in varied.groupby("method", sort=False)
        ]
        fall = (
            f"From the first level to the last the variance falls {' and '.join(falls)}, so "
            "the costly levels need few paths."
            if falls
            else "No level varies at all here."
        )
        output.reading(f"The first level is a plain coarse run; each later one corrects it. {fall}")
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
    output.python(studies.by_level, problem, paths, seed)


TOPICS: dict[str, tuple[str, Callable[[Problem, int, int], None]]] = {
    "survival": ("One-step survival", _survival),
    "control": ("Control variate", _control),
    "intensity": ("Poisson intensity", _intensity),
    "multilevel": ("Multilevel", _levels),
}

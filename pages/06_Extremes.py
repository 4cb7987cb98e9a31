"""Whole distributions, not only means."""

import streamlit as st

from barrierlab import plot
from barrierlab.figures import distributions as figures
from barrierlab.figures.paths.skeletons import williams
from barrierlab.studies.common.inputs import require_one_variable
from barrierlab.studies.distributions import LABELS, distributions, true_density
from barrierlab.studies.paths.skeletons import williams_split
from barrierlab.text import share, true_value
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import budget, compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.views import captions
from barrierlab.ui.views.trials import DrawRun, download_trials, draw_call

problem, seed = shell.enter(__file__)
output.heading(
    "A grid can distort whole distributions, not only means",
    "A grid never sees the peaks between its looks. Maximum, minimum and end value are of the path "
    "without its barriers; the exit time is its first hit.",
)
require_one_variable(problem)
first, second, third, fourth = st.columns([2, 3, 2, 2], gap="medium")
quantity = controls.choice("quantity", "Quantity", LABELS, where=first)
method = controls.choice("scheme", "Scheme", controls.schemes(), where=second)
steps = controls.steps(16, where=third)
size = controls.count_slider("paths", "Draws", controls.PATHS[:-1], 20_000, where=fourth)

runs: list[DrawRun] = [("exact", seed, {}), (method, seed + 1, {"steps": steps})]
with output.explained("This scheme", controls.schemes()):
    budget(problem, [(method, size, {"steps": steps}), ("exact", size, {})])
    found = compute(distributions, problem, quantity, method, steps, size, seed)
    (left, right), label = st.columns(2), LABELS[quantity]
    slot, exits_of = left.empty(), problem if quantity == "exit-time" else None
    shown = found.density, method, label
    output.figure("density", figures.density, *shown, None, exits_of, where=slot)
    output.figure("quantiles", figures.quantile_plot, found.quantiles, method, where=right)
    chance = "under 0.1%" if found.p_value < 0.001 else f"{found.p_value:.1%}"
    outcome = "**differ**" if found.p_value < 0.01 else "**cannot be told apart** with so few draws"
    exact, scheme = (true_value(mean, 1e-3 * abs(mean)) for mean in found.means)
    never = (
        f" Paths that have not left by the horizon ({share(found.never[0])} against "
        f"{share(found.never[1])}) count as the horizon in the means."
    )
    low, high = found.edges[[0, -1]]
    cut = (
        f" The histogram shows only {low:.4g} to {high:.4g}, which leaves out "
        f"{'the later exits: ' * bool(exits_of)}{share(found.outside)} of the exact draws."
    ) * bool(
        found.outside > 0 or (exits_of and high < (problem.date_times or [problem.horizon])[-1])
    )
    output.caption(
        f"The mean is {exact} by exact draws and {scheme} by {captions.bold(method)}. The two "
        f"distributions {outcome}: their shares below one value are up to {found.distance:.1%} "
        f"apart, and the chance that noise alone does that is {chance} (the Kolmogorov–Smirnov "
        f"test).{never * (quantity == 'exit-time')}{cut}"
    )
    # The true curve takes longest, so it joins a figure that is there already.
    if (true := compute_silently(true_density, problem, quantity, found.edges)) is not None:
        output.figure("density", figures.density, *shown, true, exits_of, where=slot)
    download_trials(problem, quantity, size, runs)
    output.download(found.quantiles, "quantiles")
output.try_this(
    {
        "Repair it with the bridge": {"scheme": "euler-bridge", "steps": 64},
        "The end value is kinder to Euler": {
            "quantity": "terminal",
            "scheme": "euler",
            "steps": 64,
        },
        "Beskos and Roberts' hitting time": {
            "preset": "sine-hits-2-after-10",
            "quantity": "exit-time",
            "scheme": "euler",
            "steps": 64,
        },
    }
)

st.header("Seen from its maximum, a Brownian path is two independent halves", anchor=False)
with output.explained():
    split = compute(williams_split, problem, seed)
    output.figure("williams-decomposition", williams, split)
    top = split[split.meander == 0].iloc[0]
    output.caption(
        f"The Poisson kernel first draws a Brownian path's maximum (here **{top.x:.4g}**), its "
        f"time ({top.time:.3g}) "
        "and its end. The halves that hang from the maximum, called meanders, are filled in "
        "only where needed."
    )
output.mathematics(
    r"""
A Brownian bridge from $x$ to $y$ over a time $t$ has the maximum
$\tfrac12\big(x + y + \sqrt{(y-x)^2 + 2tE}\big)$, with $E$ standard exponential. The largest over a
skeleton's bridges is an exact draw of the diffusion's maximum. A bridge's hitting time is an
inverse Gaussian variable after a change of clock. A grid's maximum falls short by about
$0.5826\,\sigma\sqrt{\Delta}$. Each meander is the length of a three-dimensional Brownian bridge.
"""
)
output.python(
    draw_call(problem, quantity, size, runs[0]),
    call(plot.extremes, problem, quantity, method, steps, size, seed),
)

"""Whole distributions, not only means."""

import streamlit as st

from barrierlab.figures import distributions as figures
from barrierlab.figures.paths import williams
from barrierlab.studies.distributions import distributions
from barrierlab.studies.paths import williams_split
from barrierlab.text import true_value
from barrierlab.ui import controls, output, shell
from barrierlab.ui.compute import budget, compute

_QUANTITIES = {
    "maximum": "Maximum",
    "minimum": "Minimum",
    "terminal": "End value",
    "exit-time": "Exit time",
}
_SCHEMES = ("euler", "euler-bridge", "euler-shift", "exp-step", "exp-step-test")

problem, seed = shell.enter(__file__)
output.heading(
    "A grid distorts whole distributions, not only means",
    "Maximum, minimum and end value are of the path without its barriers. The exit time is "
    "its first hit.",
)
first, second, third, fourth = st.columns(4, gap="medium")
with first:
    quantity = controls.choice("quantity", "Quantity", _QUANTITIES)
with second:
    method = controls.choice("scheme", "Scheme", {name: name for name in _SCHEMES})
with third:
    steps = controls.ladder("steps", "Time steps", controls.STEPS, 16)
with fourth:
    size = controls.ladder("paths", "Draws", controls.PATHS[:-1], 20_000)

with output.explained():
    budget(problem, [(method, size, {"steps": steps}), ("exact", size, {})])
    found = compute(distributions, problem, quantity, method, steps, size, seed)
    left, right = st.columns(2)
    output.chart(figures.density(found.density, method, _QUANTITIES[quantity]), "density", left)
    output.chart(figures.quantile_plot(found.quantiles, method), "quantiles", right)
    chance = "below 0.001" if found.p_value < 0.001 else f"{found.p_value:.2g}"
    outcome = (
        "**tells them apart**"
        if found.p_value < 0.01
        else "**cannot tell them apart** at this size"
    )
    exact, scheme = (true_value(mean, 1e-3 * abs(mean)) for mean in found.means)
    never = (
        f" Paths that never exit ({found.never[0]:.1%} against {found.never[1]:.1%}) count "
        "as the horizon." * (quantity == "exit-time")
    )
    output.reading(
        f"The mean is {exact} by exact draws and {scheme} by {method}. The Kolmogorov–Smirnov test "
        f"{outcome} (distance {found.distance:.3f}, p-value {chance}).{never}"
    )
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
    output.chart(williams(split), "williams-decomposition")
    top = split[split.meander == 0].iloc[0]
    output.reading(
        f"The Poisson kernel first draws this proposal's maximum (**{top.x:.4g}**), its "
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
output.python(distributions, problem, quantity, method, steps, size, seed)

"""Accepting a path without seeing all of it."""

import math

import streamlit as st

from barrierlab.figures import rejection as figures
from barrierlab.studies.rejection import SHOWN, Trial, acceptance, trial
from barrierlab.ui import controls, output, shell
from barrierlab.ui.compute import compute
from barrierlab.ui.state import apply


def verdict(one: Trial, shown: int) -> str:
    count, word = len(one.points), "**Accepted**" if one.accepted else "**Rejected**"
    if one.ceiling == one.floor:
        return (
            f"{word}: φ is constant for this model, so there is no area under the φ-path and "
            "nothing to test."
        )
    if shown < count:
        if not shown:
            return "No point has been thrown yet. Only the ends of the path are known."
        if one.uniform is None:
            return (
                f"Point {shown} is above the φ-path, which is no reason to reject. There is "
                "another."
            )
        return (
            f"Point {shown} is under the φ-path, and U = {one.uniform:.3f} ≤ 1/{shown}!, so the "
            "test goes on."
        )
    if one.uniform is not None:
        over = one.uniform > 1 / math.factorial(count)
        why = (
            f"U = {one.uniform:.3f} > 1/{count}!"
            if over and one.points.under.iloc[-1]
            else "it is above the φ-path"
        )
        return (
            f"{word}: the test stops at point {count} because {why}, and {count} is "
            f"{'odd' if count % 2 else 'even'}."
        )
    if one.accepted:
        return f"{word}: " + (
            f"no point of the {count} fell under the φ-path."
            if count
            else "the Poisson process put no point in the rectangle at all."
        )
    if not count:
        return f"{word}: its minimum is past zero, where the diffusion cannot go."
    return f"{word}: point {one.points.number[one.points.under].iloc[0]} fell under the φ-path."


problem, seed = shell.enter(__file__)
output.heading(
    "A path can be accepted without seeing all of it",
    "Propose a Brownian path. The more area lies under its φ-path, the less it looks like the "
    "diffusion. Random points test that area, and each needs the path at just one time.",
)
with st.container(horizontal=True, vertical_alignment="bottom"):
    tests = {"series": "Alternating series", "poisson": "Poisson thinning"}
    test = controls.choice("test", "Test", tests, buttons=True, resets=("point", "proposal"))
    table = compute(acceptance, problem, test, seed)
    # The page opens on the first proposal that has a few points to step through.
    first = int((table.points >= min(table.points.max(), 3)).idxmax()) + 1
    number = controls.whole("proposal", first, 1, SHOWN)
    shown = controls.whole("point", 1, 0, 20_000)
    buttons = st.container(horizontal=True, width="content")

one = compute(trial, problem, test, number, seed)
count = len(one.points)
shown = min(shown, count)
buttons.button("Previous point", on_click=apply, args=({"point": shown - 1},), disabled=shown == 0)
buttons.button(
    "Next point",
    on_click=apply,
    args=({"point": shown + 1},),
    disabled=shown == count,
    type="primary",
)
buttons.button(
    "Next proposal", on_click=apply, args=({"proposal": number % SHOWN + 1, "point": 1},)
)
left, right = st.columns(2)
output.chart(figures.proposal(problem, one, shown), "proposal", left)
output.chart(figures.phi_path(one, shown), "phi-path", right)
bound = f" Its {one.extreme[0]} sets the rectangle's height." if one.extreme else ""
output.reading(f"Proposal {number} (algorithm {one.algorithm}). {verdict(one, shown)}{bound}")

longest = int(table.points.idxmax()) + 1
output.try_this(
    {
        "The hardest verdict": {"proposal": longest, "point": 0},
        "Beskos and Roberts' example": {
            "preset": "sine-hits-2-after-1",
            "test": "series",
            "proposal": None,
            "point": 1,
        },
        "A bound from the minimum (EA2)": {
            "preset": "double-well-escape",
            "test": "poisson",
            "proposal": None,
            "point": 1,
        },
    }
)
st.header("The share accepted settles on a number that can be computed", anchor=False)
output.chart(figures.running_rate(table, min(number, len(table))), "acceptance-rate")
output.reading(
    f"Of {len(table):,} proposals, **{table.running_rate.iloc[-1]:.1%}** were accepted, "
    "against a true chance of "
    f"{table.true_rate[0]:.2%}. A verdict took {table.points.mean():.2f} points on average, "
    f"and at most {table.points.max()}."
)
output.mathematics(
    r"""
With unit noise and drift $\alpha$, let $A' = \alpha$ and $\varphi = (\alpha^2 + \alpha')/2$. Draw
the end from a density proportional to $e^{A(y)}$ times the Gaussian, and join it by a Brownian
bridge. Accepting with chance $e^{-H}$, where $H = \int (\varphi - \varphi_{\min})\,dt$ is the
shaded area, gives the diffusion exactly.

**Poisson thinning:** a unit-rate Poisson process puts no point in an area $H$ with chance $e^{-H}$.

**Alternating series:** in a rectangle of area 1, the first $i$ points all fall under the curve and
$U \le 1/i!$ with chance $H^i/i!$. The first $i$ at which that fails is odd with chance
$1 - H + H^2/2 - \dots = e^{-H}$.

A barrier plays no part in the verdict: crossings are decided afterwards, from the skeleton.
"""
)
output.download(table, "proposals")
output.python(acceptance, problem, test, seed)

"""The same points, weighing a path instead of rejecting it."""

import streamlit as st

from barrierlab import plot
from barrierlab.figures import poisson as figures
from barrierlab.studies import poisson as studies
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import compute, compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.state import apply
from barrierlab.ui.views import poisson_captions as captions

_SHINES = {"Chen and Huang's sine call": {"preset": "chen-huang-5"}}

problem, seed = shell.enter(__file__)
output.heading(
    "The same points can weigh a path instead of rejecting it",
    "On the Rejection page, a point fell in a rectangle, and spared the path if it was above φ. "
    "The *Poisson kernel* (its authors' name for a weight) draws the points' times but no heights. "
    "It keeps every path, and each point gives it a *factor*: the green length, as a share of the "
    "rectangle's height. Within the rectangle, that is the point's chance of sparing the path.",
)
number = controls.whole("path", 1, 1, studies.SHOWN)
with output.explained():
    one = compute_silently(studies.weight_factors, problem, number, seed)
    output.figure("factors", figures.factors, problem, one)
    output.caption(captions.weight(problem, one))
    st.button("Next path", on_click=apply, args=({"path": number % studies.SHOWN + 1},))
    st.markdown(
        "**What has changed?** Nothing is rejected, so there are no segments: one Brownian path "
        "runs to the horizon. Its end is not tilted, so the end factor is multiplied in. The "
        "floor need no longer lie under φ, and is raised to φ's usual level, which keeps the "
        "factors near 1. The estimate is the average of **payoff × full weight**.\n\n"
        "**Why is that unbiased?** Cut time into slivers of length *dt*. In a rectangle of height "
        "Λ, a sliver gets a point with chance Λ *dt*, and its factor is 1 − (φ − floor)/Λ. So on "
        "average the sliver multiplies the product by 1 − (φ − floor) *dt*, which is 1 less its "
        "area. Over all the slivers that makes **exp(−area)**, the weight that rejection used. Λ "
        "has cancelled, and nothing needed φ to stay in the rectangle."
    )

    st.header("Counted by weight, Brownian paths become the diffusion", anchor=False)
    told = output.predict(
        "No path is thrown away. Which pile will match the diffusion? Press Play."
    )
    sample = compute_silently(studies.weighted_sample, problem, seed)
    output.figure("weighted-pile", figures.end_histogram, problem, sample, finished=told)
    output.caption(captions.end_histogram(sample))
output.try_this(_SHINES | {"A corridor for Ornstein–Uhlenbeck": {"preset": "chen-huang-2"}})

st.header("Random numbers that are spread evenly make less noise", anchor=False)
st.markdown(
    "The kernel begins each path with its extreme (the diamond in the first figure), which tells "
    "at once whether it hit the barrier on that side. Three random numbers between 0 and 1 give "
    "that extreme, its time and the path's end, and so decide most of its worth. Here are two of "
    "them, one dot a path. *Stratifying* cuts "
    "the square into boxes and gives each its fair share. *Sobol points* are built to fill it "
    "evenly, then shuffled at random. Each dot alone is still uniformly random, so no bias enters."
)
squares = compute_silently(studies.squares, seed)
output.figure("squares", figures.squares, squares)
output.caption(captions.squares(squares))

st.header("That buys precision with the same paths", anchor=False)
st.markdown(
    "The kernel on Sobol points also has a *guide*: a rough table of where paying paths go, from "
    "which it draws the end and a few earlier points. The weight divides by the guide's own "
    "chance, so a poor guide adds noise but never bias, and a good one makes all weights alike."
)
output.predict("Which of the three will have the narrowest interval, and by how much?")
runs = compute(studies.by_paths, problem, seed)
ran = runs[(runs.reason == "") & (runs.std_error > 0)]
if len(ran):
    output.figure("noise-against-paths", figures.by_paths, ran)
    output.caption(captions.gains(ran))
elif (runs.reason == "").any():
    st.info("No kernel has any noise on this problem, so there is none to take out.")
output.remarks(runs[runs.paths.isna() | (runs.paths >= runs.paths.max() / 2)])
output.mathematics(
    r"""
With unit noise, drift $\alpha = A'$ and $\varphi = (\alpha^2 + \alpha')/2$, the diffusion's density
against Brownian motion is $e^{A(W_T) - A(W_0) - \int \varphi\,dt}$. Take Poisson times $\tau_i$ of
intensity $\Lambda$, which is the rectangle's height, and any floor $c$. Then, given the path,
$$E \prod_i \Big(1 - \frac{\varphi(W_{\tau_i}) - c}{\Lambda}\Big) = e^{-\int (\varphi - c)\,dt},$$
whether or not $\varphi$ lies between $c$ and $c + \Lambda$. A short trial run picks both. Where
$\varphi$ is far above the ceiling, that is raised, and where the drift has a strong trend the
proposals share it. The variance grows exponentially with the horizon, so long ones favour
rejection.

Stratified and Sobol samples are not independent. Their standard errors come from within the boxes,
and from independent shuffles of the points.
"""
)
output.download(runs, "kernels")
output.python(call(plot.poisson, problem, seed))

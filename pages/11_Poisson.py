"""The same points, weighing a path instead of rejecting it."""

import streamlit as st

from barrierlab import plot
from barrierlab.figures import poisson as figures
from barrierlab.figures.paths.skeletons import williams
from barrierlab.studies import poisson as studies
from barrierlab.studies.common.inputs import require_one_variable
from barrierlab.studies.paths.skeletons import williams_split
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
    "The *Poisson kernel* (a Poisson estimator) tosses no such coin. It keeps every path, and each "
    "point gives it a *factor*: the green length above φ, as a share of the band's height.",
)
require_one_variable(problem)
number = controls.whole("path", 1, 1, studies.SHOWN)
with output.explained():
    one = compute_silently(studies.weight_factors, problem, number, seed)
    output.figure("factors", figures.factors, problem, one)
    output.caption(captions.weight(problem, one))
    st.button("Next path", on_click=apply, args=({"path": number % studies.SHOWN + 1},))
    st.markdown(
        "**Why a baseline, and no floor?** Rejection needs each factor to be a chance, so its "
        "floor lies under all of φ. A weight need not be a chance: a factor above 1, or below 0, "
        "multiplies just as well. So the band starts from a *baseline* near φ's usual level, which "
        "keeps the factors near 1, and φ may leave the band on either side.\n\n"
        "**Why is that unbiased?** Cut time into slivers of length *dt*. In a band of height Λ, a "
        "sliver gets a point with chance Λ *dt*, and its factor is 1 − (φ − baseline)/Λ. So on "
        "average the sliver multiplies the product by 1 − (φ − baseline) *dt*, whatever Λ is. Over "
        "all the slivers that makes **exp(−area)**, the weight that rejection used.\n\n"
        "**What is estimated?** One Brownian path runs to the horizon, with no segments. Its "
        "*full weight* is the product of its factors, the end factor and its chance of no hit. "
        "The estimate is the average of **payoff × full weight**."
    )

    st.header("Counted by weight, Brownian paths become the diffusion", anchor=False)
    told = output.predict(
        "No path is thrown away. Which pile will match the diffusion? Press Play."
    )
    sample = compute_silently(studies.weighted_sample, problem, seed)
    output.figure("weighted-pile", figures.end_histogram, problem, sample, finished=told)
    output.caption(captions.end_histogram(sample))
output.try_this(_SHINES | {"A corridor for Ornstein–Uhlenbeck": {"preset": "chen-huang-2"}})

st.header("The path is drawn from its extreme outward", anchor=False)
st.markdown(
    "Whether a path hits an upper barrier that is always watched depends only on its highest "
    "point, its *extreme*. So for such a barrier the kernel draws that first, then its time, "
    "then the "
    "path's end. Each takes one random number between 0 and 1. The rest of the path hangs from "
    "the extreme in two halves, and is drawn only at the points' times."
)
with output.explained():
    output.figure("williams", williams, compute_silently(williams_split, problem, seed))

st.header("Random numbers that are spread evenly make less noise", anchor=False)
st.markdown(
    "Those three numbers decide most of a path's worth, so it pays to spread them well. Below, "
    "each dot is one path, placed by two of its numbers.\n\n"
    "- *Plain random* dots clump and leave gaps, and that luck is noise in the estimate.\n"
    "- *Stratifying* cuts the square into boxes, and gives each box its fair share.\n"
    "- *Sobol points* (quasi-Monte Carlo) are even in boxes of every size at once.\n\n"
    "All are shuffled at random, so that each dot alone is still uniform, and no bias enters."
)
squares = compute_silently(studies.squares, seed)
output.figure("squares", figures.squares, squares)
output.caption(captions.squares(squares))

st.header("A guide sends the paths where they count", anchor=False)
st.markdown(
    "Many Brownian paths end where the payoff or the weight is next to nothing. So the kernel on "
    "Sobol points first makes a *guide* (an importance density): a rough table of where the paths "
    "that count go. It draws its paths from that table instead.\n\n"
    "A path that the guide makes twice as likely gets half the weight, so the average is "
    "unchanged. A poor guide therefore adds noise but never bias, and a good one makes all "
    "paths count alike."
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
intensity $\Lambda$, which is the band's height, and any baseline $c$. Then, given the path,
$$E \prod_i \Big(1 - \frac{\varphi(W_{\tau_i}) - c}{\Lambda}\Big) = e^{-\int (\varphi - c)\,dt},$$
whether or not $\varphi$ lies between $c$ and $c + \Lambda$. A short trial run picks both. Where
$\varphi$ is far above the band, $\Lambda$ is raised, and where the drift has a strong trend the
proposals share it. The variance grows exponentially with the horizon, so long ones favour
rejection.

Stratified and Sobol samples are not independent. Their standard errors come from within the boxes,
and from independent shuffles of the points.
"""
)
output.download(runs, "kernels")
output.python(call(plot.poisson, problem, seed))

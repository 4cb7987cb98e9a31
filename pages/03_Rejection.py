"""Why exact simulation is exact."""

import streamlit as st

from barrierlab import plot
from barrierlab.figures.rejection import argument as pictures
from barrierlab.figures.rejection import proposals as figures
from barrierlab.studies.common.inputs import require_one_variable
from barrierlab.studies.rejection import argument as studies
from barrierlab.studies.rejection.proposals import SHOWN, acceptance, trial
from barrierlab.ui import controls, output, shell
from barrierlab.ui.serving.compute import compute_silently
from barrierlab.ui.snippet import call
from barrierlab.ui.state import apply, state
from barrierlab.ui.views import rejection_captions as captions
from barrierlab.ui.views.origin_of_phi import origin_of_phi

_TESTS = {"poisson": "Poisson thinning", "series": "Alternating series"}
_FEW_POINTS = 3  # the page opens on a proposal with so many to step through

problem, seed = shell.enter(__file__)
output.heading(
    "A path can be accepted without seeing all of it",
    "*Brownian motion*, which is noise with no drift, is easy to draw exactly. So exact simulation "
    "proposes Brownian paths, and keeps just those that make them look like our own drifting path, "
    "the *diffusion*. Seven pictures show how.",
)
require_one_variable(problem)
st.header("1. How much likelier does the drift make a path?", anchor=False)
found = compute_silently(studies.argument, problem, seed)
origin_of_phi(problem, found)
if found.flat:
    output.try_this({"A drift that varies, for steps 2 to 4": {"preset": "casella-roberts-4"}})
else:
    st.header("2. The diffusion makes some Brownian paths more often than others", anchor=False)
    st.markdown(
        "Step c above says how much more often, by two factors. One favours paths that end "
        "where the drift leads. So draw the end first, from Brownian motion's bell curve tilted "
        "by that *end factor* (on the right), and join it to the start with pure noise: that is a "
        "*proposal*. The other factor is its **weight**, which shrinks all the while that it "
        "stays where φ is high."
    )
    output.figure("weights", pictures.weights, problem, found, labelled=output.revealed())
    output.caption(captions.weights(problem, found))
    st.latex(
        r"\small \underbrace{\text{Brownian} \times \text{end factor}}_{\text{how often proposed}}"
        r"\times \underbrace{\text{weight}}_{\text{chance kept}} \propto \text{diffusion}"
    )

    st.header("3. That weight is an area", anchor=False)
    st.markdown(
        "Read φ along each path: this is its *φ-path*. Then **weight = exp(−area)**, for the area "
        "between the φ-path and a floor that φ never goes below. No area is negative, so no weight "
        "is above 1, and a weight can serve as a chance."
    )
    output.figure("areas", pictures.areas, found)
    output.caption(captions.areas(found))

    st.header("4. Random points miss an area with just that chance", anchor=False)
    st.markdown(
        "Throw points at random over a rectangle that holds the φ-path, one to a unit of area on "
        "average: a *Poisson process*. Each sliver of size *s* stays empty with chance 1 − *s*, "
        "and over all the slivers of an area these chances multiply to **exp(−area)**."
    )
    told = output.predict("How often will a throw leave the shaded area empty? Press Play.")
    points = compute_silently(studies.throws, found.trials[1], seed)
    output.figure("empty-area", pictures.chance, found.trials[1], points, finished=told)
    output.caption(captions.chance(found.trials[1], points))

st.header("5. A point needs the path at just one time", anchor=False)
st.markdown(
    "Is a point under the φ-path? Draw the path at that point's time, work out φ, and compare. "
    "Between its two known neighbours the path is pure noise tied at both ends, a *Brownian "
    "bridge*. So the draw is exactly normal: its mean lies on the line between them, and its "
    "variance is *ab*/(*a* + *b*), for the times *a* and *b* to each. The "
    "rest of the path is never drawn, so nothing is approximated. Accept if no point is under: "
    "this is *Poisson thinning*. The barriers play no part in it. Call each verdict before it "
    "comes."
)
with st.container(horizontal=True, vertical_alignment="bottom"):
    test = controls.choice("test", "Test", _TESTS, buttons=True, resets=("point", "proposal"))
    unseen = controls.toggle("unseen", "Show the unseen path")
kept = state().controls
if kept.setdefault("subject", (problem, seed)) != (problem, seed):  # its verdict is still to call
    kept["subject"] = problem, seed
    for key in ("proposal", "point"):
        kept.pop(key, None)
table = compute_silently(acceptance, problem, test, seed)
first = int((table.points >= min(table.points.max(), _FEW_POINTS)).idxmax()) + 1
number = controls.whole("proposal", first, 1, SHOWN)
one = compute_silently(trial, problem, test, number, seed)
shown = min(controls.whole("point", 0, 0, 20_000), one.stages)
if test == "series":
    st.markdown(
        "Beskos and Roberts' first test has the same chance. Draw one number U between 0 and 1. "
        "Throw points one at a time, and stop at the *i*-th if it is above the φ-path or if "
        "U > 1/*i*!. Accept if *i* is odd."
    )
with st.container(horizontal=True):
    st.button("Previous point", on_click=apply, args=({"point": shown - 1},), disabled=not shown)
    st.button(
        "Next point",
        on_click=apply,
        args=({"point": shown + 1},),
        disabled=shown == one.stages,
        type="primary",
    )
    st.button("Next proposal", on_click=apply, args=({"proposal": number % SHOWN + 1, "point": 0},))
left, right = st.columns(2)
output.figure("proposal", figures.proposal, problem, one, shown, unseen, where=left)
output.figure("phi-path", figures.phi_path, one, shown, unseen, where=right)
bound = (
    f" Here φ has no upper bound, so the path's {one.extreme[0]} is drawn first, and sets the "
    "rectangle's height. The bridges are then drawn so as not to pass it."
    if one.extreme
    else ""
)
output.caption(f"Proposal {number}. {captions.verdict(one, shown)}{bound}")
afresh = {"proposal": None, "point": 0}
output.try_this(
    {
        "The hardest verdict": {"proposal": int(table.points.idxmax()) + 1, "point": 0},
        "Beskos and Roberts' example": {"preset": "sine-hits-2-after-1", "test": "series"} | afresh,
        "A φ with no upper bound": {"preset": "double-well-escape", "test": "poisson"} | afresh,
    }
)

st.header("6. The accepted ends pile up into the true density", anchor=False)
told = output.predict(
    "Which pile will match the diffusion: all the proposals, or those accepted? Press Play."
)
sample = compute_silently(studies.proposal_sample, problem, test, seed)
output.figure("pile", figures.end_histogram, problem, sample, finished=told)
output.caption(captions.end_histogram(sample))
output.figure("acceptance-rate", figures.running_rate, table)
output.caption(captions.rate(table))

st.header("7. Segments join up to the horizon", anchor=False)
with output.explained():
    attempts = compute_silently(studies.attempts, problem, seed)
    st.markdown(captions.why_segments(problem, attempts, test))
    output.figure("segments", figures.segments, problem, attempts, finished=output.revealed())
    output.caption(captions.segments(problem, attempts))
st.page_link(
    shell.script_of("Skeletons"),
    label="Next: why these few points are enough",
    icon=":material/arrow_forward:",
)
output.mathematics(
    r"""
1. Measure position as $Y = \int dx/\sigma$. It has noise of size 1, and the drift $\alpha$.
2. In a short time the diffusion makes a move $dY$ with a chance in proportion to
   $e^{-(dY - \alpha\,dt)^2/2dt}$, and Brownian motion to $e^{-dY^2/2dt}$. The ratio is
   $e^{\alpha\,dY - \alpha^2 dt/2}$.
3. Multiply these along a path. The diffusion makes it
   $\exp\big(\int \alpha\,dY - \tfrac12 \int \alpha^2 dt\big)$ times as often: Girsanov's theorem.
4. With $A' = \alpha$, Taylor's series gives $dA = \alpha\,dY + \tfrac12 \alpha'\,dY^2$.
5. Each $dY^2$ has the mean $dt$, and over many short moves its noise averages out. So
   $\int \alpha\,dY = A(Y_t) - A(Y_0) - \tfrac12 \int \alpha'\,dt$: Itô's formula.

The ratio is therefore an end factor times a weight,
$$e^{A(Y_t) - A(Y_0)} \; e^{-\int \varphi\,dt}, \qquad \varphi = \tfrac12(\alpha^2 + \alpha').$$
Draw the end from a density proportional to $e^{A(y)}$ times the Gaussian, and join it by a Brownian
bridge. Accepting with chance $e^{-S}$, where $S = \int (\varphi - \varphi_{\min})\,dt$ is the
shaded area, gives the diffusion exactly. The floor $\varphi_{\min}$ scales every weight alike.

**Poisson thinning:** a unit-rate Poisson process puts no point in an area $S$ with chance $e^{-S}$.

**Alternating series:** in a rectangle of area 1, the first $i$ points all fall under the curve and
$U \le 1/i!$ with chance $S^i/i!$. The first $i$ at which that fails is odd with chance
$1 - S + S^2/2 - \dots = e^{-S}$.

A barrier plays no part in the verdict: crossings are decided afterwards, from the skeleton.
"""
)
output.download(table, "proposals")
output.python(call(plot.rejection, problem, test, seed))

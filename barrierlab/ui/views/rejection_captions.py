"""The captions of the Rejection page."""

import math

import numpy as np
import pandas as pd
from scipy import special

from barrierlab.problem import Problem
from barrierlab.studies.rejection.argument import Argument, ProposalSample, empty_shares
from barrierlab.studies.rejection.proposals import Trial
from barrierlab.text import counted, rounded, share

_GAP_BY_CHANCE = float(special.kolmogi(0.001))  # over √n: a fair sample's, but once in 1,000
_SLOPE_PLACES = 6  # beyond them lies the rounding of a tabulated model


def conversion(problem: Problem, found: Argument) -> str:
    if found.trials[0].time_dependent:
        return (
            "This problem changes with time, so space and time are first rescaled until the "
            "barriers and the noise stand still. α is the drift in that frame, and φ gains a term "
            "for its change with time. Both are drawn at time 0."
        )
    model, start = problem.diffusion, np.float64(problem.x0)
    push, noise = float(model.drift(start)) + 0.0, abs(float(model.diffusion(start)))
    slope = round(2 * (push / noise - found.start_drift), _SLOPE_PLACES) + 0.0
    words = (
        f"At the start μ = {push:.3g}, σ = {noise:.3g} and σ′ = {slope:.3g}, so "
        f"α = μ/σ − σ′/2 = {round(found.start_drift, _SLOPE_PLACES) + 0.0:.3g}."
    )
    return words.replace("= -", "= −")


def range_of_phi(found: Argument) -> str:
    curves = found.curves
    if found.flat:
        level = curves.phi.iloc[0]
        return (
            f"Here φ is **{rounded(level, abs(level) / 10)} everywhere**. No place is worse than "
            "another, so every proposal is accepted and there is nothing to test."
        )
    least, most = curves.loc[curves.phi.idxmin()], curves.loc[curves.phi.idxmax()]
    span, width = most.phi - least.phi, curves.x.max() - curves.x.min()
    held = (
        " Past a barrier the path has already hit, so the drift is held constant there, which "
        "keeps φ within bounds."
    )
    return (
        f"In this range φ is least near x = {rounded(least.x, width / 10)} "
        f"(**{rounded(least.phi, span / 3)}**), where a lingering path looks most like the "
        f"diffusion, and greatest near x = {rounded(most.x, width / 10)} "
        f"(**{rounded(most.phi, span / 3)}**), where it looks least like it.{held * found.held}"
    )


def _why_short(problem: Problem, end: float) -> str:
    """Why a proposal ends at this time, or nothing if that is the horizon."""
    if math.isclose(end, problem.horizon):
        return ""
    if any(math.isclose(end, time) for time in problem.date_times or ()):
        return "the barrier is watched at that time"
    if any(math.isclose(end, piece.end) for piece in problem.pieces):
        return "the problem changes at that time"
    return "a longer proposal would cost more, or be kept less often"


def weights(problem: Problem, found: Argument) -> str:
    why = _why_short(problem, found.trials[0].end)
    first, _, last = (math.exp(-one.area) for one in found.trials)
    return (
        f"Path A meets the least φ on its way and has weight **{first:.2f}**. Path C meets the "
        f"most and has weight **{last:.2f}**. Keep each proposal with a chance equal to its "
        "weight. Those kept then have both factors, and so turn up just as the diffusion's do."
        + f" They stop short of the horizon, since {why}."
        * bool(why)
    )


def areas(found: Argument) -> str:
    area = found.trials[1].area
    return (
        f"B's area is **{area:.2f}**, so its weight is exp(−{area:.2f}) = **{math.exp(-area):.2f}**"
        ". But an area needs the path at *every* time. Adding it up on a grid would bring back "
        "Euler's kind of error."
    )


def chance(one: Trial, points: pd.DataFrame) -> str:
    shares = empty_shares(points)
    return (
        f"Of {shares.size:,} throws, **{shares[-1]:.0%}** put no point in B's area; its weight is "
        f"{math.exp(-one.area):.0%}, and any gap is chance. So *no point under the curve* is a "
        "coin with exactly the chance that we need, and it is tossed without knowing the area."
    )


def _under_way(one: Trial, shown: int) -> str:
    if not shown:
        return "No point has been thrown yet, so next to nothing of the path is known."
    if one.uniform is None:
        return (
            f"The path was drawn at the time of point {shown}, and the point is above φ there. "
            "That is no reason to reject, and there is another point."
        )
    return (
        f"Point {shown} is under the φ-path, and U = {one.uniform:.3f} ≤ 1/{shown}!, so the test "
        "goes on."
    )


def verdict(one: Trial, shown: int) -> str:
    if shown < one.stages:
        return _under_way(one, shown)
    count, word = len(one.points), "**Accepted**" if one.accepted else "**Rejected**"
    if one.phi_max == one.phi_min:
        return f"{word}: φ is constant, so there is no area under the φ-path and nothing to test."
    if one.uniform is not None:
        over = one.uniform > 1 / math.factorial(count) and one.points.under.iloc[-1]
        why = f"U = {one.uniform:.3f} > 1/{count}!" if over else "it is above the φ-path"
        parity = "odd" if count % 2 else "even"
        return f"{word}: the test stops at point {count} because {why}, and {count} is {parity}."
    if not count:
        return f"{word}: " + (
            "this throw put no point in the rectangle at all."
            if one.accepted
            else "its minimum is past zero, where the diffusion cannot go."
        )
    if one.accepted:
        return (
            f"{word}: no point fell under the φ-path. The path was drawn at only "
            f"{counted(count, 'time')} on its way, and these points are its skeleton."
        )
    return f"{word}: point {one.points.number[one.points.under].iloc[0]} fell under the φ-path."


def end_histogram(found: ProposalSample) -> str:
    kept = found.ends[found.accepted]
    opening = f"Of {found.ends.size:,} proposals, **{kept.size:,}** were accepted."
    if not kept.size or found.true is None:
        return f"{opening} The true density cannot be drawn here: the drift swamps the noise."
    allowed = _GAP_BY_CHANCE / math.sqrt(kept.size)
    fit = (
        "Their ends follow the **true density**, to within the noise of so many"
        if found.true.distance(kept) <= allowed
        else "Their ends stray further from the true density than 999 seeds in 1,000 do"
    )
    if found.accepted.all():
        rest = "Nothing was rejected, so the two piles are one."
    elif found.true.distance(found.ends) > _GAP_BY_CHANCE / math.sqrt(found.ends.size):
        rest = (
            "The ends of all the proposals **do not**, as the gaps on the right show: the test "
            "has made the difference."
        )
    else:
        rest = "Over so short a time the proposals' own ends are nearly right already."
    return f"{opening} {fit}; that curve comes from solving an equation, not from φ. {rest}"


def rate(table: pd.DataFrame) -> str:
    return (
        f"The share accepted is **{share(table.running_rate.iloc[-1])}**, against a true chance of "
        f"{share(table.true_rate[0])}. A verdict took {table.points.mean():.2f} points on average, "
        f"and at most {table.points.max()}."
    )


def why_segments(problem: Problem, attempts: pd.DataFrame, test: str) -> str:
    end = attempts.time[attempts.attempt == 1].max()
    text = (
        f"The first proposal ends at time {end:.3g}, not at the horizon, {problem.horizon:g}, "
        f"since {why}. So a path is built in *segments*, each starting where the last accepted "
        "one ended."
        if (why := _why_short(problem, end))
        else "Here one proposal reaches the horizon. Where φ varies more, a long proposal has so "
        "much area that it is seldom accepted, and the path is built from shorter *segments*."
    )
    own = " This picture is of the usual test, whose segments need not be as long as the series'."
    return text + own * (test == "series")


def segments(problem: Problem, attempts: pd.DataFrame) -> str:
    verdicts = attempts.groupby("attempt").accepted.first()
    end = "its first hit" if attempts.attrs["hit"] else f"the horizon, {problem.horizon:g}"
    return (
        f"This path took **{counted(int(verdicts.sum()), 'segment')}** and "
        f"{counted(int((~verdicts).sum()), 'rejection')} to reach {end}. Each segment is exact, so "
        "the whole is: unlike Euler's steps, their length changes only the cost."
    )

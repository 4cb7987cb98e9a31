"""The captions and the table of the Exits page."""

import math

import numpy as np
import pandas as pd

from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.studies.common.names import title_of
from barrierlab.studies.exits import BEST, Exits, histogram_end
from barrierlab.text import Z_95, listed, rounded, share, true_value
from barrierlab.ui.views.captions import BEYOND_CHANCE, bold, estimate

_FEW_EXITS = 30  # below which a mean time is far from normal
_TOO_FAR = "That gap is too wide for chance, though exact draws should have no bias."


def _ran(found: Exits) -> pd.DataFrame:
    return found.summary[found.summary.reason == ""]


def survival(problem: Problem, found: Exits) -> str:
    drawn = listed([f"{share(row.none)} by {bold(row.method)}" for row in _ran(found).itertuples()])
    opening = f"At the horizon, {problem.horizon:g}, the share that has not left is"
    if found.law is None and list(_ran(found).method[:-1]) == [BEST]:
        best, last = _ran(found).itertuples()
        noises = [
            math.sqrt(max(one.none * (1 - one.none), 1 / one.paths) / one.paths)
            for one in (best, last)
        ]
        gap = (last.none - best.none) / math.hypot(*noises)
        cause = f"The scheme's paths leave too {'late' if gap > 0 else 'early'}."
        return (
            f"{opening} **{share(best.none)}** ± {share(Z_95 * noises[0])} (95%) by the best "
            f"estimate, and {share(last.none)} by {bold(last.method)}. "
            + (
                cause
                if abs(gap) > BEYOND_CHANCE
                else "That gap is within the noise of these draws."
            )
        )
    if found.law is None:
        return f"{opening} {drawn}. No solver gives the true share here."
    true, last = found.law.survival.iloc[-1], _ran(found).iloc[-1]
    noise = math.sqrt(max(true * (1 - true), 1 / last.paths) / last.paths)
    gap = (last.none - true) / noise
    if abs(gap) < BEYOND_CHANCE:
        cause = "At that time, any bias is within the noise of these draws."
    elif last.method == "exact":
        cause = _TOO_FAR
    elif gap > 0 and last.method in ("euler", "exp-step") and not problem.date_times:
        cause = (
            "The scheme's paths leave too late. For one thing, it misses hits between its looks."
        )
    else:
        cause = (
            f"The scheme's paths leave too {'late' if gap > 0 else 'early'}: its steps only "
            "approximate the diffusion."
        )
    stairs = " Paths can leave only on the dates, so the curve is a staircase."
    return (
        f"{opening} **{share(true)}** in truth, {drawn}. {cause}{stairs * bool(problem.date_times)}"
    )


def sides(problem: Problem, found: Exits) -> str:
    known = _ran(found).iloc[0] if found.law is None else found.law.iloc[-1]
    parts = [
        f"**{share(known[side])}** leave by the {side} side" for side in SIDES if known[side] > 0
    ]
    if not parts:
        return "Next to no path leaves by the horizon: lengthen it, or move a barrier nearer."
    cut = ""
    if found.law is not None and (end := histogram_end(problem, found.law)) < problem.horizon:
        cut = f"Most of the hits come early, so the figure stops at time {end:g}. "
    source = (
        ("By the best estimate" if known.get("method") == BEST else "Of the draws")
        if found.law is None
        else "In truth"
    )
    bars = (
        "Paths leave only on the dates, so a date's chance is spread over the time before it."
        if problem.date_times
        else "A scheme sees a hit only at the end of a step, so its bars are whole steps wide."
    )
    return (
        f"Each area is the chance of leaving that way. {source}, {listed(parts)} by the "
        f"horizon. {cut}{bars}"
    )


def _exact_miss(exact: pd.Series) -> str:
    errors = Z_95 * abs(exact.value - exact.reference) / (exact.high - exact.value)
    opening = f"The exact draws miss it by {errors:,.1f} standard errors"
    if errors <= BEYOND_CHANCE:
        return f"{opening}, which can be chance: 1 honest interval in 20 misses."
    if (left := round(exact.paths * (1 - exact.none))) < _FEW_EXITS:
        return f"{opening}. Only {left} of them left, too few for an honest interval: draw more."
    return f"{opening}. {_TOO_FAR}"


def mean(problem: Problem, found: Exits) -> str:
    scheme, capped = found.summary.iloc[-1], found.summary.reference.iloc[0]
    sentences = []
    if math.isfinite(capped):
        sentences.append(
            f"Capped at the horizon, the true mean is **{rounded(capped, capped / 100)}**."
        )
        exact = found.summary.iloc[0]
        if not exact.reason and exact.low < exact.high and not exact.low <= capped <= exact.high:
            sentences.append(_exact_miss(exact))
        if math.isfinite(bias := scheme["mean"] - capped):
            sentences.append(
                f"{bold(scheme.method)} settles on {rounded(scheme['mean'], capped / 100)}: a bias "
                f"of **{rounded(bias, min(capped / 100, max(abs(bias), capped / 1e4)))}**."
            )
    elif (first := found.summary.iloc[0]).method == BEST and not first.reason:
        sentences.append(
            f"Capped at the horizon, the best estimate of the mean is **{estimate(first)}**."
        )
        sentences += [f"{bold(scheme.method)} gives {estimate(scheme)}."] * (not scheme.reason)
    if math.isinf(found.true_mean) and (problem.date_times or not problem.pieces[-1].monitored):
        sentences.append(
            "With no horizon the mean is **infinite**, since the watch comes to an end."
        )
    elif math.isinf(found.true_mean):
        sentences.append(
            "With no horizon the mean is **infinite**: some paths never leave, or stray for so "
            "long that no average settles."
        )
    elif math.isfinite(true := found.true_mean):
        sentences.append(f"With no horizon the true mean is **{true_value(true, true / 1e4)}**.")
        if math.isfinite(own := found.scheme_mean):
            sentences.append(
                f"With steps of the same length the scheme's is {true_value(own, true / 1e4)}, or "
                f"{share(own / true - 1)} too {'long' if own > true else 'short'}."
            )
    return " ".join(sentences) or "No solver gives the true mean here."


def table(found: Exits) -> pd.DataFrame:
    rows = [
        (title_of(row.method), row.lower, row.upper, row.none, estimate(row))
        for row in _ran(found).itertuples()
    ]
    if found.law is not None:
        last, capped = found.law.iloc[-1], found.summary.reference.iloc[0]
        rows.insert(
            0, ("True", last.lower, last.upper, last.survival, rounded(capped, capped / 100))
        )
    return pd.DataFrame(
        [(name, *map(share, np.array(chances)), time) for name, *chances, time in rows],
        columns=["Method", "Lower side", "Upper side", "Not left yet", "Capped mean time (95%)"],
    )

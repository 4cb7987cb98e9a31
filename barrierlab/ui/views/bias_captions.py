"""Captions on a scheme's bias: its cause, its decay with the step, and its effect on coverage."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
from scipy import special

from barrierlab.problem import Problem
from barrierlab.reference import Reference
from barrierlab.studies.paths.euler import COUNT, GridPaths
from barrierlab.studies.race import LAST_SECOND
from barrierlab.text import counted, duration, listed, rounded, true_value
from barrierlab.ui.views.captions import best_in_words, bold, estimate, verdict

_UNLIKELY = 0.005  # a count that honest intervals reach less often than this is not chance
_SLIGHT = 0.1  # of a standard error: a bias that no run of this size could show
_ROUGH = 0.5  # a best estimate with this share of the runs' error can cost 10 in their count
_GROWTH = 1.05  # a bias that grows by less than this does not show in the figure
_CLOSE_ERRORS = 1.4  # twice the time, by which two short runs' projections can differ by chance
_INTRODUCTIONS = {
    "euler-bridge": "The *bridge test* (the Brownian bridge correction) tosses a coin after each "
    "step, with the chance of a hit between the two looks.",
    "euler-adaptive": "*Adaptive steps* look more often where the path is near the barrier.",
    "platen": "*Platen's step* averages the drift and the noise size over the step.",
    "platen-bridge": "*Platen's step with the bridge test* averages the drift and the noise size "
    "over the step, and tosses a coin for a hit within it.",
    "survival": "*One-step survival* keeps every path clear, and counts it for less.",
    "mlmc": "*Multilevel Monte Carlo* adds ever finer grids, and widens its interval by the bias "
    "that it estimates is left.",
    "mlmc-bridge": "*Multilevel Monte Carlo* adds ever finer grids, and widens its interval by "
    "the bias that it estimates is left.",
    "exact-rb": "*Exact simulation* has no grid at all; *Rao–Blackwellised* names its less "
    "noisy form.",
    "poisson-qmc": "The *Poisson kernel* has no grid at all.",
    "poisson-steps": "*Poisson weights* give each path a weight that cancels its steps' error.",
}


def introduced(methods: Sequence[str]) -> str:
    return " ".join(_INTRODUCTIONS[name] for name in methods if name in _INTRODUCTIONS)


def wall(problem: Problem) -> str:
    return problem.has_wall * (
        "The hatched line is a *reflecting wall*. Euler puts a path back on it only when a look "
        "finds the path behind it, and misses the pushes between two looks. So its paths stay too "
        "near the wall: a bias that fades as slowly as that of missed hits."
    )


def missed_hits(problem: Problem, paths: GridPaths) -> str:
    return f"{_missed_hits(problem, paths)} {wall(problem)}".strip()


def _missed_hits(problem: Problem, paths: GridPaths) -> str:
    if not problem.has_barrier:
        lost = "and so never sees its true maximum or minimum" * problem.payoff.uses_extremes
        return (
            f"There is no barrier to miss here. The scheme knows a path only at its "
            f"{counted(paths.steps, 'look')}, {lost or 'and holds the drift fixed between them'}."
        )
    if problem.date_times:
        return (
            f"This barrier counts only on its {counted(len(problem.date_times), 'date')}, and the "
            f"scheme looks on each, so it misses nothing: {paths.seen} of {COUNT} paths hit."
        )
    opening = (
        f"These four are picked from {COUNT} paths with {counted(paths.steps, 'look')} each. Euler "
        f"sees {paths.seen} of those hit a barrier."
    )
    if not paths.missed:
        return f"{opening} **None** hit unseen, so missed hits are rare here."
    return (
        f"{opening} **Another {paths.missed} hit only between two looks** and came back, so Euler "
        "counts them as clear. It can miss a hit but never invent one, so this error does not "
        "average out: it is a *bias*."
    )


def cause(problem: Problem, means: Mapping[str, float], ran: pd.DataFrame) -> str:
    """Explains the schemes' biases, from their exact means."""
    truth = ran.reference.iloc[0]
    biases = {name: mean - truth for name, mean in means.items()}
    scale = min((abs(bias) for bias in biases.values()), default=math.nan)
    if not scale > 1e-9 * abs(truth):
        return ""
    if (worst := max(map(abs, biases.values()))) < _SLIGHT * ran.std_error.max():
        return f"The steps leave a bias of only {rounded(worst, worst)} here, far below the noise."
    places = [f"{bold(name)} on {true_value(mean, scale / 100)}" for name, mean in means.items()]
    text = f"Endless paths would settle {listed(places)}."
    if problem.has_wall and "euler-bridge" in biases:
        return f"{text} With the bridge, each step also draws how far the wall has pushed the path."
    if not {"euler", "euler-bridge"} <= biases.keys() or not problem.has_barrier:
        return f"{text} A step uses the drift and noise size of its start, though they change."
    side = (
        "Here that lands it on the other side of the truth."
        if biases["euler"] * biases["euler-bridge"] < 0
        else "Here that error is on the same side as Euler's."
    )
    if abs(biases["euler-bridge"]) > abs(biases["euler"]):
        side += " It is even further off than Euler, in which that error and the missed hits "
        side += "partly cancel."
    return (
        f"{text} The bridge test misses no hit, but its step still uses the drift and noise size "
        "of the step's start. That can err either way: a drift that pulls a straying path back, "
        f"for one, is felt a step late, so *too many* paths hit. {side}"
    )


def fading(
    problem: Problem,
    curves: pd.DataFrame,
    ran: pd.DataFrame,
    floor: float,
    best: Reference | None = None,
) -> str:
    """Gives each bias on the finest grid, and names any that grows before it decays."""
    biased = curves[curves.bias.abs() > floor]
    if biased.empty:
        last = ran.groupby("method", sort=False).tail(1)
        last.attrs = ran.attrs
        return "Take each method's last run. " * (len(last) < len(ran)) + verdict(last, best)
    finest = biased.groupby("method", sort=False).last()
    parts = [
        f"{bold(name)} is {rounded(abs(row.bias), abs(row.bias))} too "
        f"{'high' if row.bias > 0 else 'low'} at {row.steps:,.0f} steps"
        for name, row in finest.iterrows()
    ]
    text = f"Points are runs, and lines are where endless paths would settle. {listed(parts)}."
    if problem.has_wall:
        text += (
            " Putting a path back on a *reflecting wall* is biased just as testing on a grid is: "
            "it misses the pushes between two looks. The bridge draws those too."
        )
    for name, part in biased.groupby("method", sort=False):
        size = part.bias.abs()
        if (grown := size > _GROWTH * size.shift()).any():
            peak = part.loc[size.loc[grown.idxmax() :].idxmax()]
            if peak.steps == part.steps.max():
                text += f" {bold(name)} is still moving *away* from the truth on the finest grid."
                continue
            errors = (
                "the missed hits and the drift held too long"
                if name == "euler" and problem.has_barrier and not problem.date_times
                else "its errors"
            )
            text += (
                f" {bold(name)} first moves *away* from the truth, up to {peak.steps:,.0f} steps: "
                f"on coarser grids {errors} partly cancel, and they fade at different rates."
            )
    return text


def held_best(runs: pd.DataFrame, best: Reference) -> str:
    """Each method's count of intervals that hold the best estimate."""
    counts = [
        f"{bold(name)} holds it **{counted(int(part.covers.sum()), 'time')} in {len(part)}**"
        for name, part in runs.groupby("method", sort=False)
    ]
    rough = best.error > _ROUGH * (runs.high - runs.value).median()
    doubt = " It is not much more precise than these runs, so the counts say little." * bool(rough)
    return f"{best_in_words(best)} {listed(counts)}.{doubt}"


def held(runs: pd.DataFrame, unbiased: Mapping[str, bool], truth: float) -> str:
    """Each method's count of intervals that hold the truth, against what chance allows."""
    if math.isnan(truth):
        return "There is no true value here to count against. Honest intervals mostly overlap."
    sentences = []
    for name, part in runs.groupby("method", sort=False):
        count, total = int(part.covers.sum()), len(part)
        if count == total and (part.low == part.high).all():
            why = "its runs have no noise here"
        elif special.bdtr(count, total, 0.95) >= _UNLIKELY:
            why = (
                "any bias hides in the noise of so few paths"
                if not unbiased[name]
                else "the misses are chance, which 95% allows"
                if count < total
                else "none missed this time"
            )
        elif (
            abs(off := part.value.mean() - truth) > (4 if unbiased[name] else 3) * part.value.sem()
        ):
            why = f"its intervals gather {'above' if off > 0 else 'below'} the truth, " + (
                "though it should have no bias, so do not rely on it here"
                if unbiased[name]
                else "which is bias"
            )
        else:
            why = "it has no bias, but " * bool(unbiased[name])
            why += "its intervals miss too often for chance, as when too few paths in a run pay"
        sentences.append(f"{bold(name)} holds it **{counted(count, 'time')} in {total}**: {why}.")
    return " ".join(sentences)


def leaders(race: pd.DataFrame) -> list[str]:
    """The method with the least projected error, and any that is too close to it to call."""
    ends = race[~race.measured & (race.error > 0)].sort_values("error")
    return list(ends.method[ends.error <= _CLOSE_ERRORS * ends.error.min()])


def _outlook(race: pd.DataFrame) -> str:
    """What the projections show, and which lines have none."""
    text, opening = "", f" Projected to {LAST_SECOND:g} s, the least error is that of"
    if ahead := leaders(race):
        close = f", but against {bold(ahead[1:])} it is too close to call" if ahead[1:] else ""
        text = f"{opening} {bold(ahead[0])}{close}."
    noisy = race[race.error > 0].groupby("method", sort=False).measured.all()
    if unknown := list(noisy.index[noisy]):
        text += f" Nothing is projected for {bold(unknown)}: no order of convergence was found."
    return text


def standings(race: pd.DataFrame) -> str:
    """Who answers first, who is most precise in the measured runs, and who is projected to be."""
    runs = race[race.measured & (race.error > 0)]
    first, best = runs.loc[runs.seconds.idxmin()], runs.loc[runs.error.idxmin()]
    text = (
        f"{bold(first.method)} answers first, in {duration(first.seconds)}, with an error of "
        f"{rounded(first.error, first.error)}."
    )
    if best.method != first.method:
        opening = runs[runs.method == best.method].iloc[0]
        text += (
            f" {bold(best.method)} needs {duration(opening.seconds)} for its first answer, whose "
            f"error is {rounded(opening.error, opening.error)}."
        )
    return (
        f"{text} The most precise run is that of {bold(best.method)}: "
        f"{rounded(best.error, best.error)} in {duration(best.seconds)}.{_outlook(race)}"
    )


def advice(
    contest: pd.DataFrame, race: pd.DataFrame | None = None, bounds_bias: bool = False
) -> tuple[str | None, str]:
    """The method to use, if any can be recommended, and why.

    An unbiased method that beats it in the `race`, which is a second measurement, is tied with it.
    `bounds_bias` is whether the first of the `contest` measures its own bias.
    """
    best = contest.iloc[0]
    if best.far_off:
        return None, (
            "No method can be recommended here: each unbiased run is too far from the true value "
            "for chance, so either they or the solver have missed something."
        )
    if best.unbiased and not best.variance_time > 0:
        return best.method, "Its answer here has no noise at all."
    if best.unbiased:
        rivals = list(contest.method[contest.tied][1:])
        if race is not None:
            ends = race[~race.measured & race.unbiased.astype(bool)].set_index("method").error
            rivals += list(ends.index[ends < ends.get(best.method, 0)])
        rank = (
            f"It is **too close to call** against {bold(dict.fromkeys(rivals))}: these runs "
            "cannot tell which reaches a fine precision soonest. None of them has a bias here."
            if rivals
            else "Of the methods with no bias here, it reaches a fine precision soonest."
        )
        return best.method, f"{rank} A run of {best.paths:,} paths gave {estimate(best)} (95%)."
    if bounds_bias:
        return best.method, (
            "No method is unbiased here. This one measures its own bias, and its interval allows "
            "for it. A scheme may be quicker, but only a known answer shows how far off it is."
        )
    why = (
        "No unbiased method serves this problem by simulation alone, and this one's bias is the "
        "easiest to make small. Check it against another method, or with more steps."
    )
    if len(helped := contest[contest.uses_solver & ~contest.far_off]):
        why += (
            f" {bold(helped.method.iloc[0])} has no bias, but it takes part of its number from the "
            "solver, so it is not in the race."
        )
    return best.method, why

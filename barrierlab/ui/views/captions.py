"""Captions and tables that describe a result, shared by several pages."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from barrierlab.methods import METHODS
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Survival, Touch
from barrierlab.reference import Reference
from barrierlab.studies.common.fitting import OrderFit
from barrierlab.studies.common.names import WITH_SOLVER, markdown_title, title_of
from barrierlab.text import Z_95, interval, listed, rounded, times, true_value, with_error

BEYOND_CHANCE = 3.5  # standard errors: an honest interval is this far off once in 2,000 runs
_CHANCE = "That miss is chance, since 1 honest interval in 20 misses: try another seed."
_LEAST_GAIN = 1.15  # a ratio nearer 1 than this is within the noise of a short run


def bold(methods: str | Iterable[str]) -> str:
    """The title of one method, or those of several in a list, in bold."""
    names = [methods] if isinstance(methods, str) else methods
    return listed([f"**{markdown_title(name)}**" for name in names])


def fitted_orders(fits: Mapping[str, OrderFit], noun: str) -> str:
    """Each method's order and its interval, or the reason that it has none."""
    slopes = [
        f"**{rounded(fit.order, 0.1)}** for {bold(name)} ({interval(fit.low, fit.high, 0.1)})"
        for name, fit in fits.items()
        if not fit.reason
    ]
    opening = f"On the finest grids the {noun} is"
    sentences = [f"{opening} {listed(slopes)}. The ranges are 95% intervals."] if slopes else []
    for reason in dict.fromkeys(fit.reason for fit in fits.values() if fit.reason):
        names = bold(name for name, fit in fits.items() if fit.reason == reason)
        sentences.append(f"{names}: {reason[0].lower()}{reason[1:]}")
    return " ".join(sentences)


def name_of(row: Any) -> str:
    """The title of a row's method, marked if it used the solver."""
    return title_of(row.method) + WITH_SOLVER * bool(row.uses_solver)


def estimate(row: Any) -> str:
    """A row's value, with the half-width of its interval."""
    return with_error(row.value, row.high - row.value)


def gain(ratio: float, more: str = "better", less: str = "worse") -> str:
    """A ratio in words, such as "3 times better"."""
    if 1 / _LEAST_GAIN < ratio < _LEAST_GAIN:
        return "**about the same**"
    return f"**{times(max(ratio, 1 / ratio))} times {more if ratio > 1 else less}**"


def helps(ratio: float) -> bool:
    """Whether a ratio is above 1 by more than a short run's noise."""
    return ratio >= _LEAST_GAIN


def stakes(problem: Problem) -> str:
    """Says what a hit does to the payoff in this problem."""
    if not problem.has_barrier:
        return "Where it goes sets its *payoff*."
    only_rebate = problem.payoff == Survival(0)
    if isinstance(problem.payoff, Touch) or problem.barrier.knock == "in" or only_rebate:
        return "It earns a *payoff* only if it hits a barrier."
    return "It earns a *payoff* at the end, unless it has hit a barrier."


def misses(ran: pd.DataFrame) -> pd.DataFrame:
    """Whether the interval excludes the true value by more than rounding."""
    outside = (ran.low > ran.reference) | (ran.high < ran.reference)
    return ran[outside & (ran.z.abs() > 1.9)]


def _cause(row: Any) -> str:
    """A sentence on why a row's interval misses the true value."""
    far = abs(row.z) > BEYOND_CHANCE
    if not row.unbiased:
        return (
            "That miss is bias, so more paths will not help."
            if far
            else "That miss may be bias or chance: more paths will tell."
        )
    if row.far_off:
        return (
            "That miss is too far for chance, though the method should have no bias: do not rely "
            "on it here."
        )
    if far:
        return (
            "That miss is wide for chance. An interval can be too narrow when a few paths carry "
            "the result: raise the paths."
        )
    return _CHANCE


def _plural(cause: str) -> str:
    """That sentence, for several runs."""
    if cause == _CHANCE:
        return "These runs share a seed, so one unlucky draw can move them together: try another."
    return cause.replace("That", "Each")


def _misses(missed: pd.DataFrame) -> list[str]:
    """Sentences on the intervals that miss the true value, one for each cause."""
    alike: dict[str, list[str]] = {}
    for row in missed.itertuples():
        alike.setdefault(_cause(row), []).append(f"{bold(row.method)} gives {estimate(row)}")
    return [
        f"{listed(runs)}. {_plural(cause) if len(runs) > 1 else cause}"
        for cause, runs in alike.items()
    ]


def best_in_words(best: Reference) -> str:
    return (
        "No formula or solver gives the true value here. The *best estimate* is "
        f"**{with_error(best.value, best.error)}** (95%, with its estimated bias allowed for), "
        f"from {best.source}."
    )


def _beside_best(ran: pd.DataFrame, best: Reference) -> str:
    """Which runs are further from the best estimate than the two intervals explain."""
    errors = Z_95 * (ran.value - best.value).abs() / np.hypot(ran.high - ran.value, best.error)
    sentences = [best_in_words(best)]
    for apart, said in (
        (errors > BEYOND_CHANCE, "too far from it for chance: that is bias"),
        (errors.between(Z_95, BEYOND_CHANCE), "which may be bias or chance: more paths will tell"),
    ):
        runs = [f"{bold(row.method)} gives {estimate(row)}" for row in ran[apart].itertuples()]
        sentences += [f"{listed(runs)}, {said}."] if runs else []
    if len(near := ran.method[~(errors >= Z_95)]):
        sentences.append(f"Noise explains the gap for {bold(near)}.")
    return " ".join(sentences)


def verdict(ran: pd.DataFrame, stand_in: Reference | None = None) -> str:
    """Which 95% intervals hold the truth, and why each of the others does not.

    `stand_in` is the best estimate, for a problem with no true value.
    """
    truth = ran.reference.iloc[0]
    if stand_in:
        return _beside_best(ran, stand_in)
    if math.isnan(truth):
        best = ran.loc[ran.std_error.idxmin()]
        return (
            "No formula or solver gives the true value here, so compare the methods with each "
            f"other. The most precise is {bold(best.method)}, at {estimate(best)}."
        )
    shown = true_value(truth, ran.attrs.get("reference_error", 0))
    opening, missed = f"The true value is **{shown}**", misses(ran)
    if missed.empty:
        hidden = f": any bias is lost in the noise of {ran.paths.min():,} paths"
        return f"{opening}, and every 95% interval holds it{'' if ran.unbiased.all() else hidden}."
    held = ran.method.drop(missed.index)
    rest = [f"The 95% interval holds it for {bold(held)}."] if len(held) else []
    return " ".join([f"{opening}.", *_misses(missed), *rest])


def _is_own(method: str) -> bool:
    return method in METHODS and METHODS[method].is_own


def comparison(ran: pd.DataFrame) -> pd.DataFrame:
    """The rows of `compare`, as a page shows them."""

    def signed(z: float) -> str:
        return f"{z:+,.1f}".replace("-", "−") if math.isfinite(z) else ""

    return pd.DataFrame(
        {
            "Method": name_of(row),
            "Unbiased": "yes" if row.unbiased else "unknown" if _is_own(row.method) else "no",
            "Estimate": rounded(row.value, row.high - row.value),
            "95% interval": interval(row.low, row.high, row.high - row.value),
            "Standard errors off": signed(row.z),
            "Seconds": f"{row.cpu_seconds:.2g}",
            "Variance × time": f"{row.variance_time:.1e}",
        }
        for row in ran.itertuples()
    )

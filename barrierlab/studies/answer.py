"""The parts of a problem's answer, each on its own so that a page can show the quick ones first."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from barrierlab import text
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.payoffs import Touch
from barrierlab.reference import Reference, exit_law, mean_exit_time, reference
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.runner.result import checked
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.counts import count_dates
from barrierlab.studies.common.inputs import first_number, serves
from barrierlab.studies.common.names import title_of
from barrierlab.studies.comparison import effort_of, reporting, truth_of, value_near
from barrierlab.studies.convergence import exact_mean
from barrierlab.studies.derivatives import derivatives, true_derivatives
from barrierlab.studies.diagnosis.predictions import steps_in_use
from barrierlab.studies.exits import RARE_HIT, true_law
from barrierlab.studies.paths.euler import grid_paths
from barrierlab.studies.paths.skeletons import exact_paths
from barrierlab.studies.sweeps import natural_range, true_curve

_EFFORT = 2**24  # of a confirming run, in Euler steps: some tenths of a second
_FEWEST_PATHS, _MOST_PATHS = 2**10, 2**16
_PATHS_DRAWN, _STEPS_DRAWN = 5, 256
_POINTS, _COSTLY_POINTS = 21, 11  # of a curve or a slider; the second where each solve is slow
_MANY_DATES = 60
_LAW_TIMES = 60
_LAW_ROWS = 5  # as many as an option has Greeks, beside which they stand


class Fact(NamedTuple):
    """A headline number, as it is shown."""

    label: str
    value: str
    remark: str = ""


def notes_on(problem: Problem) -> tuple[str, ...]:
    """The problem's own notes, after a sentence on a start that is already a hit."""
    if not problem.hit_at_start:
        return problem.notes
    outcome = "zero, or the rebate if there is one"
    if isinstance(problem.payoff, Touch):
        outcome = "what that touch pays"
    elif problem.barrier.knock == "in":
        outcome = "the payoff with no barrier"
    hit = "The start is on or past the barrier. That is a hit at time zero"
    return (f"{hit}, so the value is {outcome}.", *problem.notes)


def value_fact(truth: Reference | None) -> Fact | None:
    """The true value, with its error and its source."""
    if truth is None:
        return None
    remark = f"± {truth.error:.0e}, {truth.source}" if truth.error else truth.source
    return Fact("True value", text.true_value(truth.value, truth.error), remark)


def best_fact(best: Reference | None) -> Fact | None:
    """The best estimate, with its interval."""
    if best is None:
        return None
    half = text.rounded(best.error, best.error)
    return Fact("Best estimate", text.rounded(best.value, best.error), f"± {half} (95%)")


def _paths_for(problem: Problem, method: str, steps: int | None = None) -> int:
    """As many paths as take some tenths of a second."""
    effort = effort_of(problem, method, 1, {"steps": steps}) or 1
    return int(np.clip(_EFFORT / effort, _FEWEST_PATHS, _MOST_PATHS))


def confirmation(problem: Problem, seed: int, progress: Progress | None = None) -> Estimate:
    """A short run of the best method, checked against the true value."""
    run = estimate(problem, "auto", _paths_for(problem, "auto"), seed, progress=progress)
    return checked(run, truth_of(problem))


def estimate_fact(run: Estimate, truth: Reference | None) -> Fact:
    """An estimate, with whether its interval holds the true value."""
    low, high = run.interval()
    remark = (
        f"± {text.rounded(high - run.value, high - run.value)} (95%)" if high > low else "no noise"
    )
    if truth:
        slack = truth.error + 1e-9 * abs(truth.value)
        agrees = low - slack <= truth.value <= high + slack
        by_chance = run.diagnostics["unbiased"] and not run.diagnostics.get("far_off")
        remark += ", agrees" if agrees else ", misses by chance" if by_chance else ", disagrees"
    label = "Unbiased estimate" if run.diagnostics["unbiased"] else "Estimate (biased)"
    return Fact(label, text.rounded(run.value, high - run.value), remark)


def _chance_of(problem: Problem, side: str) -> float:
    """That of a first hit on this side by the horizon, as the value of a touch."""
    barrier = replace(problem.barrier, knock="out", rebate=0.0)
    return reference(replace(problem, barrier=barrier, payoff=Touch(side), rate=0.0), 2e-4).value


def side_facts(problem: Problem) -> list[Fact]:
    """The chance of leaving by each side, by the horizon."""
    if not problem.has_barrier:
        return []
    sides = [side for side in SIDES if problem.barrier.absorbs(side)]
    try:
        last = (
            {side: _chance_of(problem, side) for side in sides}
            if problem.is_system
            else exit_law(problem, [problem.horizon]).iloc[0]
        )
    except NotApplicable:
        return []
    when = f"by time {problem.horizon:.4g}"
    return [Fact(f"Hits the {side}", text.share(last[side]), when) for side in sides]


def hits_by_time(problem: Problem) -> pd.DataFrame:
    """The exit law at each fifth of the horizon, or on each of a few dates, written out."""
    times = problem.date_times
    if not times or len(times) > _LAW_ROWS:
        times = tuple(problem.horizon * np.arange(1, _LAW_ROWS + 1) / _LAW_ROWS)
    law = exit_law(problem, times)
    chances = {f"Has hit the {side} side": law[side] for side in SIDES if law[side].max() > 0}
    table = pd.DataFrame(chances | {"Has not hit": law.survival}).map(text.share)
    return table.assign(**{"By the time": [f"{time:.4g}" for time in times]})


def pinned_values(pinned: Problem | None) -> dict[str, str]:
    """The headline numbers of the problem that is pinned for comparison, by their labels."""
    facts = [value_fact(truth_of(pinned)), *side_facts(pinned)] if pinned else []
    return {fact.label: fact.value for fact in facts if fact}


def _mean_time_of_hits(problem: Problem) -> Fact:
    """Where the mean over all paths is infinite, that of the paths that hit says more."""
    law = true_law(problem)
    if law is None or not (hit := 1 - law.survival).iloc[-1] > RARE_HIT:
        return Fact("Mean time to hit", "∞", "with no horizon")
    mean = problem.horizon - np.trapezoid(hit, law.time) / hit.iloc[-1]
    return Fact("Mean time, if hit", text.rounded(mean, mean / 10), "of hits by the horizon")


def mean_time_fact(problem: Problem) -> Fact | None:
    """The mean hitting time, if there is a barrier and the solver gives it."""
    if not problem.has_barrier:
        return None
    try:
        mean = mean_exit_time(problem)
    except NotApplicable:
        return None
    if math.isinf(mean.value):
        return _mean_time_of_hits(problem)
    digits = max(10 * mean.error, mean.value / 100)
    return Fact("Mean time to hit", text.rounded(mean.value, digits), "with no horizon")


def few_paths(problem: Problem, seed: int) -> pd.DataFrame:
    """Exact paths as in `exact_paths`, or else a fine scheme's in the same form."""
    with suppress(NotApplicable):
        return exact_paths(problem, _PATHS_DRAWN, seed)
    table = grid_paths(problem, _STEPS_DRAWN, seed).table
    hits = table[table.event != ""].groupby("path").head(1)
    both = pd.concat([table.assign(kind="filled"), hits.assign(kind="hit")], ignore_index=True)
    both.attrs["approximate"] = True
    return both


def settings_of(problem: Problem, key: str) -> list[float]:
    """Round values of one number around the problem's own, which is among them."""
    here, (low, high) = problem.number(key), natural_range(problem, key)
    costly = (
        problem.is_system
        or needs_forward_solver(problem)
        or len(problem.date_times or ()) > _MANY_DATES
    )
    gap = (high - low) / ((_COSTLY_POINTS if costly else _POINTS) - 1)
    digits = 0 if key == "barrier.dates" else 1 - math.floor(math.log10(gap))
    values = np.arange(low, high + gap / 2, gap).round(digits)
    return sorted({here, *(float(x) + 0.0 for x in values if abs(x - here) > gap / 2)})


def against_start(problem: Problem, progress: Progress | None = None) -> pd.DataFrame:
    """The true value against the start, as far as a continuous barrier, where it has a kink."""
    if (key := first_number(problem)) != problem.start_key:  # which is random
        return pd.DataFrame(columns=["x", "value", "reason"])
    starts = np.array(settings_of(problem, key))
    if not problem.date_times and not problem.hit_at_start and not problem.barrier.on:
        lower, upper = problem.levels_at(0.0)
        starts = np.unique(np.clip(starts, lower, upper))
    return true_curve(problem, key, starts.tolist(), progress).dropna(subset="value")


def slopes(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """The derivatives, written out: true ones if there is a solver, and else estimates."""
    if truth_of(problem):
        table = true_derivatives(problem, progress).dropna(subset="true")
        digits = np.maximum(10 * table.true_error, 1e-3 * table["true"].abs())
        shown = list(map(text.rounded, table["true"], digits))
    else:
        table = derivatives(problem, _FEWEST_PATHS * 4, seed, progress).dropna(subset="value")
        shown = list(map(text.with_error, table.value, table.high - table.value))
    rows = [
        (f"{row.name} ({row.meaning})" if row.meaning else row.name, value + " (one-sided)" * sided)
        for row, value, sided in zip(table.itertuples(), shown, table.one_sided, strict=True)
    ]
    return pd.DataFrame(rows, columns=["Derivative", "Value"])


def _scheme_rows(problem: Problem, steps: int, seed: int) -> Iterator[tuple[str, str, str]]:
    """Each plain scheme's title, its mean at so many steps, and its bias."""
    best = best_estimate(problem)
    truth = truth_of(problem) or best
    for name in (*steps_in_use(problem), "euler-bridge"):
        if not serves(problem, name) or (
            name == "euler-bridge" and problem.is_system and not problem.has_barrier
        ):
            continue
        if math.isnan(mean := exact_mean(problem, name, steps)):
            try:
                run = estimate(problem, name, _paths_for(problem, name, steps), seed, steps=steps)
            except NotApplicable:
                yield title_of(name), "unstable at so few steps", ""
                continue
            mean, noise = run.value, run.interval()[1] - run.value
        else:
            noise = 0.0
        bias = mean - truth.value if truth else math.nan
        if noise:
            yield (
                title_of(name),
                text.with_error(mean, noise),
                text.with_error(bias, math.hypot(noise, best.error) if best else noise),
            )
        elif truth and abs(bias) <= max(10 * truth.error, 1e-7 * abs(truth.value)):
            yield title_of(name), text.true_value(mean, truth.error), "none"
        else:
            share = f" ({text.share(bias / truth.value)})" if truth and truth.value else ""
            yield (
                title_of(name),
                text.true_value(mean, 0),
                text.rounded(bias, abs(bias) / 10) + share,
            )


def steps_note(problem: Problem, steps: int) -> str:
    """A sentence if a scheme cannot take just so many steps."""
    if (count := count_steps(problem, steps)) == steps:
        return ""
    return f"These are for {count:,} steps, not {steps:,}: a step must end at each date or change."


def scheme_results(problem: Problem, steps: int, seed: int) -> pd.DataFrame:
    """What plain schemes would give, written out: without noise where that can be computed."""
    return pd.DataFrame(_scheme_rows(problem, steps, seed), columns=["Scheme", "Gives", "Bias"])


def solved_ahead(
    problem: Problem,
    key: str,
    steps: int,
    dates_a_year: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """At each setting `x` of one number: the true `value`, Euler's `bias`, the exit `law`, and
    whether the start is already a `hit`.

    `error` is the value's where that was solved roughly, as a system's is, and otherwise zero.
    With `dates_a_year`, the count of dates follows the horizon.
    """
    rows = []
    for x in reporting(settings_of(problem, key), progress):
        with suppress(ProblemError):  # a setting that makes no valid problem is left out
            varied, law = problem.changed(key, x), None
            if dates_a_year and key != "barrier.dates":
                varied = varied.changed("barrier.dates", count_dates(dates_a_year, varied.horizon))
            if truth := value_near(problem, varied) if problem.is_system else truth_of(varied):
                bias = exact_mean(varied, "euler", steps) - truth.value
                with suppress(NotApplicable):
                    times = np.linspace(0, varied.horizon, _LAW_TIMES + 1)
                    law = exit_law(varied, times) if varied.has_barrier else None
                rows.append(
                    (
                        x,
                        truth.value,
                        truth.error * problem.is_system,
                        bias,
                        law,
                        varied.hit_at_start,
                    )
                )
    if len(rows) < 2:
        raise NotApplicable("There is no true value to follow as this number changes.")
    return pd.DataFrame(rows, columns=["x", "value", "error", "bias", "law", "hit"])

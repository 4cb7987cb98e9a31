"""When a path first hits, and on which side: the truth, exact draws and a scheme's."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.formulas.curves import INSTANT
from barrierlab.methods import MethodLike, find_method
from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.reference import exit_law, mean_exit_time, scheme_exit_law
from barrierlab.runner import Progress
from barrierlab.runner.batches import Batches
from barrierlab.runner.draws import draws_in_batches
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies.common.counts import Counts
from barrierlab.studies.common.inputs import require_barrier
from barrierlab.studies.comparison import effort_of, parts_of

RARE_HIT = 1e-5  # a chance of a hit below which the law has too few digits for the time of one
BEST = "Best estimate"
_FINE_STEPS = 512  # of its grid, at the least
_BINS = 40
# A histogram is cut if this quantile of the hit times is within so few bins: too few for a shape.
_QUANTILE, _FEWEST_BINS = 0.9, 4
_TIMES = 200  # of the true curves, crowded towards the start, where they change fastest
# Adaptive refinement of those times, for the trapezoidal rule. The tolerance is on one cell's error
# bound, relative to the integral; the whole sum then meets inverse Gaussian means to about 1e-4.
_CELL_TOLERANCE = 2e-4
_SOLVER_NOISE = 1e-7  # a fall in survival that the solver's own error could make
_SUBCELLS, _REFINEMENTS = 8, 6  # enough to shrink the first cell to 1e-10 of the horizon
_TAIL, _MOST_STEPS = 6, 4096  # a scheme is followed for so many mean times, if so many steps do


def histogram_end(problem: Problem, law: pd.DataFrame | None) -> float:
    """The last time that a histogram of exit times shows: the horizon or, if the hits would
    crowd into its first few bins, twice the `_QUANTILE` of the times of the hits by the horizon.
    """
    if law is None or not (hit := 1 - law.survival).iloc[-1] > RARE_HIT:
        return problem.horizon
    quantile = law.time[hit >= _QUANTILE * hit.iloc[-1]].iloc[0]
    if not 0 < quantile < _FEWEST_BINS / _BINS * problem.horizon:
        return problem.horizon
    return float(f"{2 * quantile:.2g}")  # which leaves the right half of the figure to the tail


def edges_of(problem: Problem, steps: int | None, end: float) -> Array:
    """Bins up to `end`, or the first date or step after it. Each holds whole dates or whole steps,
    or else a density would be a comb.
    """
    if problem.date_times:
        times = np.array([0, *problem.date_times])
    elif steps:
        times = Grid.of(problem, steps).times
    else:
        return np.linspace(0, end, _BINS + 1)
    times = times[: np.searchsorted(times, end) + 1]
    return np.unique([*times[:: math.ceil((times.size - 1) / _BINS)], times[-1]])


def just_after(times: Array, horizon: float) -> Array:
    """A hit on a bin's right edge belongs to it, despite rounding: it came during that step."""
    return np.asarray(times + INSTANT * horizon * (times > 0))


def binned(counts: Counts, edges: Array, horizon: float) -> Array:
    """The density of exit times on bins whose edges, `just_after`, are among the levels."""
    return np.asarray(np.diff(counts.cdf(just_after(edges, horizon))) / np.diff(edges))


def _refinement_times(law: pd.DataFrame) -> Array:
    """Times that divide each cell which is too wide for the trapezoidal rule to give a mean time.

    Survival only falls, so its fall across a cell times the width bounds that cell's error.
    """
    times, survival = law.time.to_numpy(), law.survival.to_numpy()
    fall, width = -np.diff(survival), np.diff(times)
    time_of_hits = np.trapezoid(survival - survival[-1], times)  # E[τ; τ ≤ T]
    wide = (fall * width > _CELL_TOLERANCE * time_of_hits) & (fall > _SOLVER_NOISE)
    return np.linspace(times[:-1][wide], times[1:][wide], _SUBCELLS + 1)[1:-1].ravel()


def true_law(problem: Problem) -> pd.DataFrame | None:
    """`exit_law` over the horizon, with a row on each side of every jump, and more rows where
    the hits crowd together. None if the solver does not serve the problem.
    """
    ends = [part.end for part in problem.timeline.pieces]
    jumps = np.array([*(problem.date_times or ()), *ends])
    smooth = problem.horizon * np.linspace(0, 1, _TIMES + 1) ** 2
    times = [
        smooth,
        edges_of(problem, None, problem.horizon),
        jumps,
        jumps - INSTANT * problem.horizon,
    ]
    try:
        law = exit_law(problem, np.unique(np.concatenate(times)))
        for _ in range(_REFINEMENTS):
            if not (missing := _refinement_times(law)).size:
                break
            law = exit_law(problem, np.union1d(law.time, missing))
    except NotApplicable:
        return None
    return law


def true_density(problem: Problem, law: pd.DataFrame, side: str) -> tuple[Array, Array]:
    """A jump has no density, so where there is one the chances are spread over the bins."""
    rate = law[f"density_{side}"]
    if np.isfinite(rate).all() and law[side].iloc[-1] - np.trapezoid(rate, law.time) < 2e-3:
        return law.time.to_numpy(), rate.to_numpy()
    edges = edges_of(problem, None, histogram_end(problem, law))
    chances = np.diff(np.interp(edges, law.time, law[side]))
    return np.repeat(edges, 2)[1:-1], np.repeat(chances / np.diff(edges), 2)


def _scheme_mean(problem: Problem, method: str | Scheme, steps: int, mean: float) -> float:
    """The scheme's mean time with no horizon, at the same length of step; NaN if out of reach."""
    if problem.time_dependent or problem.date_times or not math.isfinite(mean):
        return math.nan
    steps, longer = Grid.of(problem, steps).steps, math.ceil(_TAIL * mean / problem.horizon)
    if longer * steps > _MOST_STEPS:
        return math.nan
    extended = problem.changed("horizon", longer * problem.horizon)
    if (extended.levels, extended.model.latex()) != (problem.levels, problem.model.latex()):
        return math.nan  # its formulas use the horizon
    law = scheme_exit_law(extended, method, longer * steps)
    survival, dt = law.survival.to_numpy(), problem.horizon / steps
    # By now the same share leaves in every step, so the rest is a geometric series.
    before, last = survival[-2:]
    rest = last * before / (before - last) if last > 1e-9 and before > last else 0
    return float(dt * (survival[:-1].sum() + rest))


@dataclass(frozen=True)
class Exits:
    """`summary` has a row for each method that drew; its `value` is the mean time, capped.

    A time is capped at the horizon, since draws end there. The other means are without a horizon.
    """

    law: pd.DataFrame | None
    survival: pd.DataFrame  # method, time, survival
    density: pd.DataFrame  # method, side, time, density: the corners of the bins
    summary: pd.DataFrame  # method, lower, upper, none, value, low, high, reference, mean, reason
    true_mean: float
    scheme_mean: float


def _counted(draws: Iterable[Array], times: Array, horizon: float) -> dict[str, Counts]:
    """The exit times by each side, and by "either"."""
    found = {side: Counts(just_after(times, horizon)) for side in (*SIDES, "either")}
    for time, on_top in draws:
        found["either"].add(time, horizon)
        for place, side in enumerate(SIDES):
            found[side].add(np.where(on_top == place, time, np.inf), horizon)
    return found


def _summary(counts: dict[str, Counts]) -> dict[str, float]:
    """The shares that leave by each side, and the mean capped time with its 95% interval."""
    capped = counts["either"].moments
    mean, size = capped.mean, capped.count
    half = special.stdtrit(size - 1, 0.975) * math.sqrt(capped.variance / size)
    shares = {side: float(counts[side].at_most[-1] / size) for side in SIDES}
    shares["none"] = float(1 - counts["either"].at_most[-1] / size)
    return shares | {"value": mean, "low": mean - half, "high": mean + half, "paths": size}


def yardstick(problem: Problem, steps: int) -> tuple[str, str, dict[str, int]]:
    """The name, method and options of the draws that a scheme's are set beside.

    They are exact, or for a system the best estimate: the least biased scheme, on a fine grid.
    """
    if not problem.is_system:
        return "exact", "exact", {}
    method = "euler" if problem.date_times else "euler-bridge"
    return BEST, method, {"steps": max(_FINE_STEPS, 4 * steps)}


def exits(
    problem: Problem,
    method: MethodLike = "euler",
    steps: int = 32,
    size: int = 20_000,
    seed: int = 1,
    progress: Progress | None = None,
) -> Exits:
    """The exit law three ways: by the solver, by exact draws, and by a scheme's draws."""
    require_barrier(problem, "An exit time")
    law, entry = true_law(problem), find_method(method)
    runs: list[tuple[str, MethodLike, dict[str, int]]] = [yardstick(problem, steps)]
    runs.append((str(entry), entry, {"steps": steps}))
    scheme = entry.scheme or entry.name
    efforts = [effort_of(problem, own, size, options) for _, own, options in runs]
    rows, survival, density = list[dict[str, object]](), [], []
    for place, ((name, own, options), step) in enumerate(
        zip(runs, parts_of(progress, efforts), strict=True)
    ):
        try:
            edges = edges_of(problem, steps if options else None, histogram_end(problem, law))
            times = np.union1d(np.linspace(0, problem.horizon, _TIMES + 1), edges)
            batches = Batches(seed + place, None, step, size)
            draws = draws_in_batches(problem, "exit-time", size, own, batches, options)
            counts = _counted(draws, times, problem.horizon)
        except NotApplicable as refusal:
            # No scheme can stand in for the exact draws.
            last = refusal.replace(alternatives=()) if name == "exact" else refusal.replace()
            rows.append({"method": name, **last.as_row()})
            continue
        rows.append({"method": name, "reason": "", **_summary(counts)})
        alive = 1 - counts["either"].at_most / size
        survival.append(pd.DataFrame({"method": name, "time": times, "survival": alive}))
        for side in SIDES:
            heights = binned(counts[side], edges, problem.horizon)
            corners = {"time": np.repeat(edges, 2), "density": np.pad(np.repeat(heights, 2), 1)}
            density.append(pd.DataFrame({"method": name, "side": side} | corners))
    if not survival:
        raise last
    capped = math.nan if law is None else float(np.trapezoid(law.survival, law.time))
    summary = pd.DataFrame(rows).assign(reference=capped, mean=math.nan)
    true_mean = scheme_mean = math.nan
    with suppress(ProblemError):
        own = scheme_exit_law(problem, scheme, steps)
        summary.loc[summary.method == entry.name, "mean"] = own.survival[:-1] @ np.diff(own.time)
    with suppress(ProblemError):
        true_mean = mean_exit_time(problem).value
        scheme_mean = _scheme_mean(problem, scheme, steps, true_mean)
    return Exits(law, pd.concat(survival), pd.concat(density), summary, true_mean, scheme_mean)

"""Total error against time, for the biased schemes as well as the unbiased methods.

Each line is projected from a short timed run: noise falls like one over the root of the time. A
scheme may also spend its time on more steps, and takes whichever number gives the least error.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import METHODS, applicability, plan_for
from barrierlab.problem import Problem
from barrierlab.problem.time.grid import count_steps
from barrierlab.reference import scheme_mean
from barrierlab.runner import Progress, estimate
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.convergence import order_of

# Exponential steps have the same orders, and would only crowd the picture.
SCHEMES = ("euler", "euler-bridge", "euler-shift")
SECONDS = np.logspace(-4, 2, 25)
_COMPUTED = (4, 16, 64)  # steps at which a bias is computed; finer ones follow the scheme's order
_FINER = 2.0 ** np.arange(1, 15)  # times the last of those
_TIMED_PATHS = 4096  # enough that the overhead of a step is a small part of its time


def _scheme_errors(problem: Problem, name: str, truth: float, seed: int) -> Array:
    steps = sorted({count_steps(problem, count) for count in _COMPUTED})
    run = estimate(problem, name, _TIMED_PATHS, seed, steps=steps[-1])
    bias = np.abs([scheme_mean(problem, name, count) - truth for count in steps])
    # A bias that happens to cancel on one coarse grid is luck, which no user could count on.
    bias = np.maximum.accumulate(bias[::-1])[::-1]
    bias = np.append(bias, bias[-1] / _FINER ** order_of(problem, name))
    cost = np.append(steps, steps[-1] * _FINER) / steps[-1]
    variance = run.std_error**2 * run.cpu_seconds * cost / SECONDS[:, None]
    return np.asarray(np.sqrt(bias**2 + variance).min(axis=1))


def race(
    problem: Problem, contest: pd.DataFrame, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """One row for each method and number of seconds. `contest` has the unbiased methods' runs.

    One that takes part of its number from the solver is not racing, nor is one that was far
    from the true value.
    """
    errors = {
        row.method: np.sqrt(row.variance_time / SECONDS)
        for row in contest.itertuples()
        # A bias that comes from no steps is that of a floor, and too slight for the figure.
        if (row.unbiased or METHODS[row.method].order is None)
        and not (row.uses_solver or row.far_off)
    }
    unbiased, truth = set(contest.method[contest.unbiased.eq(True)]), truth_of(problem)
    for done, name in enumerate(SCHEMES if truth else ()):
        try:
            if truth and not plan_for(problem, name).unbiased:
                errors[name] = _scheme_errors(problem, name, truth.value, seed)
        except NotApplicable:
            continue
        if progress:
            progress(done + 1, len(SCHEMES))
    rows = [
        (name, name in unbiased, *point)
        for name, line in errors.items()
        for point in zip(SECONDS, line, strict=True)
    ]
    return pd.DataFrame(rows, columns=["method", "unbiased", "seconds", "error"])


def leader(table: pd.DataFrame) -> str:
    """At the end, of those with any error."""
    last = table[(table.error > 0) & (table.seconds == SECONDS[-1])]
    return str(last.method[last.error.idxmin()])


def overtaken(table: pd.DataFrame, scheme: str, rival: str) -> float:
    """The seconds from which the rival stays ahead: 0 if always, infinite if not at the end."""
    own, other = (table.error[table.method == name].to_numpy() for name in (scheme, rival))
    if not (ahead := np.flatnonzero(own < other)).size:
        return 0.0
    if (last := ahead[-1]) == SECONDS.size - 1:
        return math.inf
    lead = np.log(np.maximum(own[last : last + 2], 1e-300) / other[last : last + 2])
    return float(np.exp(np.interp(0, lead, np.log(SECONDS[last : last + 2]))))


class Standing(NamedTuple):
    reason: str | None  # why the method does not apply
    unbiased: bool = False
    uses_solver: bool = False


def standing(problem: Problem) -> dict[str, Standing]:
    found = {}
    for name, reason in applicability(problem).items():
        plan = None if reason else plan_for(problem, name)
        found[name] = Standing(None, plan.unbiased, plan.uses_solver) if plan else Standing(reason)
    return found

"""Testing a user's result against what correct code, and code with each mistake, would give."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem, require_problem
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.runner import Progress
from barrierlab.stepping.grid import STEPS
from barrierlab.studies.diagnosis.causes import MISTAKES, Mistake
from barrierlab.studies.diagnosis.payoffs import UserResult, user_result
from barrierlab.studies.diagnosis.predictions import Prediction, predictions, steps_in_use
from barrierlab.studies.diagnosis.summary import summary
from barrierlab.text import counted, rounded

_LEVEL = 0.99  # of the test, so that correct code is accused once in a hundred checks
_ROUNDING = 1e-9  # relative: predictions nearer than this are the same
_LADDER = (2, 4, 8, 16, 64, 256, 1024)  # step counts between which a grid's mean is interpolated
_MOST_EXPLAINING = 10**6  # steps: more than anyone's simulation takes
COLUMNS = ["cause", "explanation", "value", "z", "fits", "title", "steps"]


@dataclass(frozen=True)
class _Test:
    """A two-sided test of whether a prediction could have given the user's result."""

    result: UserResult
    noise: float  # its standard error, or what stands in for one that is zero

    def z(self, prediction: Prediction) -> float:
        gap = self.result.value - prediction.value
        noise = math.hypot(self.noise, prediction.error, _ROUNDING * prediction.value)
        return gap / noise if noise else math.copysign(math.inf, gap) if gap else 0.0

    @property
    def critical(self) -> float:
        return float(special.stdtrit(self.result.freedom, (1 + _LEVEL) / 2))

    def fits(self, prediction: Prediction) -> bool:
        return abs(self.z(prediction)) <= self.critical

    def nearest(self, candidates: list[Prediction]) -> Prediction:
        return min(candidates, key=lambda one: abs(self.z(one)))

    def row(self, cause: str, title: str, words: str, found: Prediction) -> dict[str, Any]:
        test = {"value": found.value, "z": self.z(found), "fits": self.fits(found)}
        return {"cause": cause, "title": title, "explanation": words} | test


def _misses_hits(problem: Problem) -> bool:
    """Whether something that counts can happen between two grid points."""
    return (problem.has_barrier and not problem.date_times) or problem.payoff.uses_extremes


def _correct(problem: Problem, truth: Prediction, steps: int | None, test: _Test) -> dict[str, Any]:
    """The true value or, if only that fits, the mean of a scheme that misses no hit."""
    found, words = truth, "Correct code gives the true value, to within its noise."
    if not test.fits(truth):
        bridge = "-bridge" * (_misses_hits(problem) and not problem.date_times)
        schemes = [step + bridge for step in steps_in_use(problem)]
        if fitting := list(filter(test.fits, predictions(problem, schemes, steps))):
            found = test.nearest(fitting)
            bias = found.value - truth.value
            words = (
                f"Correct code with {found.words} has a bias of {rounded(bias, abs(bias))} at "
                f"{counted(steps or 0, 'step')}, because each step holds the coefficients of its "
                "start. Twice the steps roughly halve it."
            )
    return test.row("none", "Correct", words, found)


def _explaining_steps(problem: Problem, truth: Prediction, test: _Test) -> int | None:
    """The number of steps at which Euler's mean, or the log step's, is nearest the result."""
    scheme, counts, means = steps_in_use(problem)[-1], [], []
    for count in _LADDER:
        for found in predictions(problem, [scheme], count):
            counts.append(count)
            means.append(found.value)
    if not counts:
        return None
    steps = np.unique(np.geomspace(counts[0], _MOST_EXPLAINING, 2000).round())
    # The mean is nearly linear in 1/√steps, and is the true value in the limit.
    roots = [0.0, *(count**-0.5 for count in reversed(counts))]
    curve = np.interp(steps**-0.5, roots, [truth.value, *reversed(means)])
    return int(steps[np.argmin(np.abs(curve - test.result.value))])


def _missed_hits(
    problem: Problem, truth: Prediction, steps: int | None, test: _Test
) -> Iterator[dict[str, Any]]:
    if not _misses_hits(problem) or not (schemes := steps_in_use(problem)):
        return
    count = steps or _explaining_steps(problem, truth, test)
    if not count or not (candidates := list(predictions(problem, schemes, count))):
        return
    found = test.nearest(candidates)
    bias, what = found.value - truth.value, "hits" if problem.has_barrier else "extremes"
    words = (
        f"The code is right, but a grid misses the {what} between its points. With {found.words} "
        f"and {counted(count, 'step')} that is a bias of {rounded(bias, abs(bias))}."
    )
    if not steps and test.fits(found) and not test.fits(truth):
        words += f" So about {counted(count, 'step')} would explain the gap."
    if abs(bias) > test.noise > 0:  # the bias falls like one over the root of the steps
        enough = float(f"{count * (bias / test.noise) ** 2:.2g}")
        words += (
            f" About {enough:,.0f} steps would be enough to bring it under your standard error."
        )
    yield test.row("missed-hits", f"Missed {what}", words, found) | {"steps": count}


def _predicted(mistake: Mistake, problem: Problem, steps: int | None) -> list[Prediction]:
    """What code with this mistake gives, with each kind of step, and in the limit of fine steps."""
    found: list[Prediction] = []
    short = mistake.cause == "step-short"
    with suppress(ProblemError):  # the mistaken problem may be no valid one
        for mistaken, log_step_only in mistake.variants(problem, steps):
            schemes = steps_in_use(mistaken)
            if log_step_only or needs_forward_solver(mistaken):  # there each mean takes a second
                schemes = schemes[-1:] if log_step_only else schemes[:1]
            found += predictions(mistaken, [*schemes, ""], steps and steps - short)
    return found


def diagnose(
    problem: Problem,
    value: object,
    std_error: float | None = None,
    steps: int | None = None,
    *,
    interval: tuple[float, float] | None = None,
    paths: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Say whether your own Monte Carlo result is right, and if not, what would explain it.

    It computes what correct code would give with your number of steps, by Euler's step and by the
    log step, and what each common mistake would give. A cause fits if your result is within the
    99% interval around its value.

    Parameters
    ----------
    problem : Problem
        The problem that your code is meant to solve.
    value : float, array_like, str or bytes
        Your estimate, or your discounted payoffs, one for each path: as an array, a pasted column,
        or the content of a CSV file.
    std_error : float, optional
        The standard error of an estimate. Payoffs need none.
    steps : int, optional
        Your number of time steps. Without it, the number that would explain the gap is sought, and
        mistakes that depend on it are not tested.
    interval : (float, float), optional
        The 95% confidence interval of an estimate, in place of `std_error`.
    paths : int, optional
        The number of paths behind an estimate, which makes the advice on more paths definite.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.

    Returns
    -------
    pandas.DataFrame
        One row for each cause that the problem allows. Those that fit come first, from the most
        innocent, and the rest follow from the nearest.

        cause
            "none", "missed-hits", "step-short", "no-discount", "no-dividend", "no-ito",
            "end-only", "no-barrier", "knock-swapped", "variance-for-volatility" or "dt-for-root".
        explanation, title
            What it means, in sentences and in a few words.
        value, z, fits
            What such code would give, your distance from that in standard errors, and the verdict.
        steps
            For missed hits, the steps that were given or that would explain the gap.

        ``attrs["summary"]`` is the conclusion in words. ``attrs["value"]``, ``attrs["std_error"]``
        and ``attrs["reference"]`` are your result and the true value.

    Raises
    ------
    ProblemError
        If an argument is invalid or, as `NotApplicable`, the problem has neither a true value nor
        an unbiased method.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(upper=1)
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.683
    >>> bl.diagnose(problem, 0.719, std_error=0.001, steps=52).cause[0]
    'missed-hits'
    """
    require_problem(problem)
    result = user_result(value, std_error, interval, paths)
    steps = None if steps is None else int(STEPS.read("steps", steps))
    if not (truth := next(predictions(problem, [""], None), None)):
        raise NotApplicable(
            "This problem has no true value and no unbiased method, so there is nothing to check "
            "a result against. Compare it with a scheme at more steps."
        )
    # Equal payoffs show no noise, but one path in so many could have paid otherwise.
    one_path = max(abs(result.value), abs(truth.value)) / (result.paths or math.inf)
    test = _Test(result, result.std_error or one_path)
    rows = [_correct(problem, truth, steps, test), *_missed_hits(problem, truth, steps, test)]
    for done, mistake in enumerate(MISTAKES, 1):
        candidates = _predicted(mistake, problem, steps)
        limit = [one.value for one in candidates if not one.scheme]
        harmless = limit and np.allclose(limit, truth.value, rtol=_ROUNDING, atol=truth.error)
        if candidates and not harmless:
            found = test.nearest(candidates)
            rows.append(test.row(mistake.cause, mistake.title, mistake.explanation, found))
        if progress:
            progress(done, len(MISTAKES))
    rows.sort(key=lambda row: 0 if row["fits"] else abs(row["z"]))
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs = {"value": result.value, "std_error": result.std_error, "reference": truth.value}
    table.attrs["summary"] = summary(table, result, test.critical, steps)
    return table

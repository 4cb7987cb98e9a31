"""`diagnose`: a verdict on a user's result or function, with the table of causes behind it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd

from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.payoffs import Survival
from barrierlab.runner import Progress
from barrierlab.stepping.grid import STEPS
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies.diagnosis import probing, summary
from barrierlab.studies.diagnosis.causes import EXIT_TIME, QUANTITIES, Mistake, Simulation
from barrierlab.studies.diagnosis.experiments import second_run, with_steps
from barrierlab.studies.diagnosis.findings import (
    MATERIAL,
    Finding,
    Test,
    correct_findings,
    effect_of,
    mistake_findings,
    schemes_of,
)
from barrierlab.studies.diagnosis.predictions import LIMIT, Hypothesis, standard_deviation
from barrierlab.studies.diagnosis.result import PATHS, UserResult, user_result

COLUMNS = [
    "cause",
    "explanation",
    "value",
    "z",
    "fits",
    "title",
    "steps",
    "with_bridge",
    "second_run",
]
_CORRECT = ("none", "missed-hits")
_USUAL_PATHS, _USUAL_STEPS = 100_000, 50  # of a function's run, and of a second run
_FEWEST_PATHS = 16  # an error as large as that of so few paths is likely a standard deviation
_SEED = Number("Seed", 0, 2**63, whole=True)


def _simulation(problem: Problem, steps: object, quantity: object) -> Simulation:
    kind = str(lookup("quantity", quantity, {name: name for name in QUANTITIES}))
    if kind == EXIT_TIME:  # the contract plays no part
        barrier = replace(problem.barrier, knock="out", rebate=0.0)
        problem = replace(problem, payoff=Survival(), barrier=barrier)
    return Simulation(problem, kind, None if steps is None else int(STEPS.read("steps", steps)))


def _true_value(run: Simulation) -> float:
    truth = Hypothesis(LIMIT).predict(run)
    if truth and math.isfinite(truth.value):
        return truth.value
    if truth:
        raise NotApplicable(
            "The mean exit time of this problem is infinite, so a simulation's mean depends on "
            "where it stops. Check the chance of a hit by the horizon instead."
        )
    raise NotApplicable(
        f"The true {QUANTITIES[run.quantity].lower()} of this problem cannot be computed, so there "
        "is nothing to check a result against. Compare it with a scheme at more steps."
    )


def _noise(result: UserResult, run: Simulation, truth: float) -> float:
    """Equal payoffs show no noise, though correct code may give them if a payoff is rare."""
    if result.std_error or not result.paths:
        return result.std_error
    one_path = max(abs(result.value), abs(truth)) / result.paths
    return max(one_path, standard_deviation(run) / math.sqrt(result.paths))


def _deviation_query(result: UserResult, run: Simulation) -> str:
    """A question, if the error is about as large as the standard deviation of one path."""
    deviation = standard_deviation(run)
    many_paths = (result.paths or math.inf) > 4 * _FEWEST_PATHS
    if many_paths and result.std_error > deviation / math.sqrt(_FEWEST_PATHS) > 0:
        return summary.of_deviation(result.std_error, deviation, result.paths)
    return ""


def _judge_result(
    run: Simulation, findings: Sequence[Finding], untested: Sequence[Mistake], bridge: bool | None
) -> dict[str, Any]:
    fitting = [one for one in findings if one.best.fits]
    correct = [one for one in fitting if one.cause in _CORRECT]
    leads = [one for one in fitting if one.cause not in _CORRECT]
    if not correct:
        verdict = "differs"
    elif untested or any(one.material for one in leads):
        verdict = "undecided"
    else:
        verdict = "undecided" if correct[0].shown.steps and not run.steps else "agrees"
    words, second = summary.of_result(verdict, correct, leads, untested, bool(run.steps)), {}
    if verdict != "agrees":
        rivals = [one for one in leads if one.material or not correct]
        candidates = [(one.cause, one.best.hypothesis) for one in correct + rivals]
        if not correct:  # correct code of the same kind as the first lead
            usual = next(filter(None, schemes_of(run, bridge)))[0]
            candidates.insert(0, ("none", Hypothesis(candidates[0][1].scheme if leads else usual)))
        known = run if run.steps else with_steps(run, _USUAL_STEPS).run
        second = second_run(known, candidates, bool(run.steps))
        words += summary.of_second_run(second, findings)
    return {"verdict": verdict, "summary": words, "second_run": second}


def _judge_function(
    seen: Sequence[probing.Observation], table: pd.DataFrame, bridge: bool | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, in which a cause fits only if it explains all the runs, and the verdict."""
    run = seen[-1].run
    seen, found = probing.explanations(seen, bridge)
    correct = [way for way in found if not way.mistakes]
    leads = [way for way in found if way.causes and set(way.causes) <= set(table.cause)]

    def mean(way: Hypothesis, asked: Simulation = run) -> float:
        return one.value if (one := way.predict(asked)) else math.nan

    if correct:
        leads = [w for w in leads if effect_of(mean(w), mean(Hypothesis(w.scheme))) > MATERIAL]
    every = map(Hypothesis, chain(*schemes_of(run, bridge)))
    nearest = correct[0] if correct else min(every, key=lambda way: probing.misfit(way, seen))
    failed = [one.change for one in seen if not one.allows(nearest)]
    fits_as_given = bool(table.fits[table.cause.isin(_CORRECT)].any())
    if correct:
        verdict = "undecided" if leads else "agrees"
    else:
        verdict = "undecided" if fits_as_given and not leads else "differs"
    on_grid = "missed-hits" in set(table.cause) and not nearest.tests_between_points
    ranked = [_CORRECT[on_grid]] * bool(correct) + [cause for way in leads for cause in way.causes]
    table["fits"] = table.cause.isin(ranked)
    places = table.cause.map([*ranked, *table.cause].index)
    table = table.iloc[places.argsort()].reset_index(drop=True)
    runs = [
        {"change": one.change, "value": one.test.result.value, "std_error": one.test.noise}
        | {"correct": mean(nearest, one.run), "fits": one.allows(nearest)}
        for one in reversed(seen)
    ]
    return table, {
        "verdict": verdict,
        "summary": summary.of_function(verdict, leads, len(seen), failed, fits_as_given),
        "leads": list(dict.fromkeys(way.causes for way in leads)),
        "experiments": runs,
    }


def diagnose(
    problem: Problem,
    value: object = None,
    std_error: float | str | None = None,
    steps: int | None = None,
    quantity: str = "value",
    *,
    result: object = None,
    interval: tuple[float, float] | str | None = None,
    paths: int | None = None,
    bridge: bool | None = None,
    seed: int = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Compare your own Monte Carlo result with what correct code, and each common mistake, gives.

    A cause fits if your result is within three standard errors of its mean. The verdict is:

    - "agrees": correct code fits, and every listed mistake that moves the mean by over 2% is ruled
      out. That is no proof that the code is right.
    - "undecided": such a mistake fits too, or the steps are unknown and only a grid's bias fits.
    - "differs": correct code does not fit. The causes that do are leads.

    Parameters
    ----------
    problem : Problem
        The problem that your code is meant to solve.
    value : float, array_like, str, bytes or callable
        Your estimate; or your discounted payoffs, one for each path, as an array, a pasted column
        or the content of a CSV file; or your function ``payoffs(problem, rng, paths, steps)``. A
        function is run on the problem and on changed ones, which can reveal two mistakes at once.
    std_error : float, optional
        The standard error of an estimate. Payoffs need none.
    steps : int, optional
        Your number of time steps to the horizon. Without it, the usual numbers are all tried, and a
        function is run with 50.
    quantity : {"value", "mean-exit-time"}, default "value"
        What you estimated. For the second, give exit times in place of payoffs. Paths are then
        followed past the horizon, in steps of ``horizon / steps``.
    result : optional
        Another name for `value`.
    interval : (float, float) or str, optional
        The 95% confidence interval of an estimate, in place of `std_error`.
    paths : int, optional
        The number of paths behind an estimate, or for each run of a function (default: 100,000).
    bridge : bool, optional
        Whether your code allows for hits between its grid points. By default both are tried.
    seed : int, default 1
        Of a function's runs.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.

    Returns
    -------
    pandas.DataFrame
        One row for each cause that the problem allows. Those that fit come first.

        cause, title, explanation
            "none", "missed-hits" or a mistake, such as "no-discount", and what it means.
        value, z, steps
            What such code would give, your distance from that in standard errors, and its steps.
            Where only `with_bridge` fits, the distance is from that.
        with_bridge
            What it would give with the bridge test, if the steps are known and that differs.
        second_run
            What it would give in the second run that the summary proposes.
        fits
            Whether `value` or `with_bridge` would give your result. For a function, whether the
            cause would give all its results, alone or with one other.

        ``attrs`` has the ``verdict``, its ``summary`` in words, your ``value`` and ``std_error``,
        and the true value, ``reference``. For a result, ``second_run`` has the ``change`` that
        best separates the causes that fit, and their ``predictions``. For a function,
        ``experiments`` lists its runs, and ``leads`` the sets of mistakes that would give them.

    Raises
    ------
    ProblemError
        If an argument is invalid or, as `NotApplicable`, the problem has no true value.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(upper=1)
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.683
    >>> table = bl.diagnose(problem, 0.719, std_error=0.001, steps=52)
    >>> table.attrs["verdict"], table.cause[0]
    ('agrees', 'missed-hits')
    """
    if result is not None and value is not None:
        raise ProblemError("value and result are two names of one argument: give one of them.")
    if bridge not in (None, True, False):
        raise ProblemError(f"bridge must be True, False or None, not {quote(bridge)}.")
    given = value if result is None else result
    run = _simulation(require_problem(problem), steps, quantity)
    truth, seen = _true_value(run), []
    if isinstance(given, Scheme) or callable(given):
        if std_error is not None or interval is not None:
            raise ProblemError("A function gives its own error: remove std_error or interval.")
        run = run if run.steps else with_steps(run, _USUAL_STEPS).run
        size = int(PATHS.read("paths", _USUAL_PATHS if paths is None else paths))
        seed = int(_SEED.read("seed", seed))
        found = probing.result_of(given, run, size, seed)
        seen = probing.observe(given, run, found, size, seed)
    else:
        found = user_result(given, std_error, interval, paths)
    test = Test(found, _noise(found, run, truth))
    mistaken, untested = mistake_findings(run, test, bridge, progress)
    findings = correct_findings(run, test, bridge) + mistaken
    findings.sort(
        key=lambda one: -1 if one.cause in _CORRECT and one.best.fits else abs(one.best.z)
    )
    table = pd.DataFrame([one.row() for one in findings], columns=COLUMNS)
    if seen:
        table, conclusion = _judge_function(seen, table, bridge)
    else:
        conclusion = _judge_result(run, findings, untested, bridge)
        table["second_run"] = table.cause.map(conclusion["second_run"].get("predictions", {}))
        if std_error is not None and (query := _deviation_query(found, run)):
            conclusion["summary"] = query + conclusion["summary"]
    table.attrs = {"value": found.value, "std_error": found.std_error, "reference": truth}
    table.attrs |= {"quantity": run.quantity, **conclusion}
    return table

"""The conclusion of a diagnosis in words, and the code that repairs missed hits."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from barrierlab.problem import Problem
from barrierlab.problem.models import GBM
from barrierlab.studies.diagnosis.causes import Mistake
from barrierlab.studies.diagnosis.findings import MATERIAL, Finding
from barrierlab.studies.diagnosis.predictions import Hypothesis
from barrierlab.text import counted, listed, rounded, times

_MOST_NAMED = 4  # causes in a sentence: the table has the rest
SAY_NO_BRIDGE = "say so, and check again."  # the command names its flag instead
_RULED_OUT = f"Every listed mistake that moves the mean by over {MATERIAL:.0%} is ruled out"


def _lowered(title: str) -> str:
    return title if title.startswith("Stratonovich") else title[0].lower() + title[1:]


def _name(finding: Finding, steps_known: bool = True) -> str:
    name, best = _lowered(finding.title), finding.best
    if best is finding.bridged:
        return f"{name} (if your code has the bridge test)"
    return name if steps_known or not best.steps else f"{name} (at {counted(best.steps, 'step')})"


def _some(names: Iterable[str]) -> str:
    names = list(names)
    if not names:
        return ""
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names)


def of_result(
    verdict: str,
    correct: Sequence[Finding],
    leads: Sequence[Finding],
    untested: Sequence[Mistake],
    steps_known: bool,
) -> str:
    """`correct` are the forms of correct code that fit, and `leads` the mistakes that do."""
    names = _some(_name(one, steps_known) for one in leads)
    if verdict == "differs":
        opening = "Your result differs from what correct code would give."
        if not leads:
            return (
                f"{opening} None of the listed mistakes would give it either. Check that the "
                "problem is the one that you simulated, and that your error is that of the mean. "
                "There may also be two mistakes at once."
            )
        only = f" {leads[0].explanation}" * (len(leads) == 1)
        return f"{opening} As a lead, and no proof, this would give it: {names}.{only}"
    first = correct[0]
    bias = f" {first.explanation}" * bool(first.shown.steps)
    if verdict == "agrees":
        small = f" A smaller one is not: {names}." * bool(leads)
        return f"Your result agrees with what correct code would give.{bias} {_RULED_OUT}.{small}"
    text = "This result cannot decide whether your code has a mistake."
    if first.shown.steps and not steps_known:
        text += (
            f" It is off the true value. The bias of a grid of {counted(first.shown.steps, 'step')}"
            " would give it, but some grid fits almost any result: give your number of steps."
        )
    else:
        text += " Correct code would give it."
    if material := [one for one in leads if one.material]:
        text += f" So would a mistake: {_some(_name(one, steps_known) for one in material)}."
        if all(one.best is one.bridged for one in material):
            text += " If it has no bridge test, that is ruled out: " + SAY_NO_BRIDGE
    if untested:
        names = _some(_lowered(mistake.title) for mistake in untested)
        text += f" No mean could be computed for these, so they are not ruled out: {names}."
    return text


def of_second_run(run: dict[str, Any], findings: Sequence[Finding]) -> str:
    if not run:
        return ""
    titles = {one.cause: _lowered(one.title) for one in findings}
    titles["none"] = "correct code"
    titles |= {key: f"{titles[key]} alone" for key in titles.keys() & {"missed-hits"}}
    error, groups = run["std_error"], dict[str, list[str]]()
    for cause, value in run["predictions"].items():
        name = titles[cause] + " with the bridge test" * (cause in run["bridged"])
        groups.setdefault(rounded(value, error * 10), []).append(name)
    means = [f"{value} for {' or '.join(names)}" for value, names in groups.items()]
    purpose = "To tell them apart" if len(groups) > 1 else "To narrow it down"
    return (
        f" {purpose}, run it again with {run['change']}, to a standard error of "
        f"{rounded(error, error)}. Expect {_some(means)}."
    )


def of_deviation(error: float, deviation: float, paths: int | None) -> str:
    divided = f", which gives {rounded(error / paths**0.5, error / paths**0.5)}" if paths else ""
    return (
        f"Is {error:g} the standard deviation of your paths? Theirs should be near "
        f"{times(deviation)}. The standard error is that over the square root of their "
        f"count{divided}. "
    )


def of_function(
    verdict: str, leads: Sequence[Hypothesis], runs: int, failed: Sequence[str], fits: bool
) -> str:
    """`failed` are the runs that correct code would not give, and `fits` whether the first is."""
    names = dict.fromkeys(
        " together with ".join(_lowered(one.title) for one, _ in way.mistakes) for way in leads
    )
    opening = f"Your function was run {runs} times."
    if verdict == "agrees":
        return f"{opening} Each result is what correct code would give. {_RULED_OUT}."
    if leads and not failed:
        return f"{opening} Correct code would give the results, but so would: {_some(names)}."
    where = f"Its results differ from correct code's with {'; with '.join(failed)}."
    if not leads:
        advice = (
            "On the problem as given it fits, so check that it reads every number from its "
            "arguments."
            if fits
            else "Look at what those runs have in common."
        )
        return f"{opening} {where} No listed mistake, nor two, would give them all. {advice}"
    parts = dict.fromkeys(listed(one.part for one, _ in way.mistakes) for way in leads)
    explained = " ".join(one.explanation for one, _ in leads[0].mistakes)
    first, *others = names
    rivals = f" So would: {_some(others)}." if others else ""
    return (
        f"{opening} Its results differ from correct code's. Look at {', or at '.join(parts)}. "
        f"This would give them all: {first}. {explained}{rivals}"
    )


def would_give(table: pd.DataFrame) -> dict[str, list[str]]:
    """The table's columns of means, to the digits of the user's error. Empty ones are left out."""
    error = table.attrs["std_error"]
    return {
        column: [rounded(mean, error or 1e-4 * abs(mean)) for mean in table[column]]
        for column in ("value", "with_bridge", "second_run")
        if table[column].notna().any()
    }


def bridge_code(problem: Problem) -> str:
    """The lines to add to a NumPy loop, after its step from `x` to `x_new`."""
    lines = []
    for side, sign in (("lower", ">"), ("upper", "<")):
        if not problem.barrier.absorbs(side):
            continue
        if problem.is_system:
            gaps, variance = f"({side} - x) * ({side} - x_new)", "s**2"
        elif isinstance(problem.model.as_written, GBM):
            gaps, variance = f"np.log({side} / x) * np.log({side} / x_new)", "sigma**2"
        else:
            gaps, variance = f"({side} - x) * ({side} - x_new)", "diffusion(x)**2"
        lines += [
            f"p_hit = np.exp(-2 * {gaps} / ({variance} * dt))",
            f"alive &= (x_new {sign} {side}) & (rng.random(x.size) > p_hit)",
        ]
    if problem.is_system:
        lines[:0] = [
            f"# Here x is {problem.barrier.on or problem.variables[0]}, and s**2 * dt is the "
            "variance of its step. Test each branch of a min or max apart."
        ]
    return "\n".join(["# After each step from x to x_new:", *lines])

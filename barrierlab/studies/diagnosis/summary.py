"""The conclusion of a diagnosis in words, and the code that repairs missed hits."""

import pandas as pd

from barrierlab.problem import Problem
from barrierlab.problem.models import GBM
from barrierlab.studies.diagnosis.payoffs import UserResult
from barrierlab.text import listed, times

_INNOCENT = ("none", "missed-hits")
_HOPELESS = 1e6  # times the paths: causes so close give the same value for any practical purpose


def _lowered(title: str) -> str:
    return title[0].lower() + title[1:]


def _telling_apart(fitting: pd.DataFrame, result: UserResult, critical: float) -> str:
    """The paths at which the intervals around the first cause and its rivals no longer overlap."""
    first, others = fitting.iloc[0], fitting.iloc[1:]
    gaps = (others.value - first.value).abs()
    factors = (2 * critical * result.std_error / gaps.where(gaps > 0)) ** 2
    text = f"It also fits: {listed(_lowered(title) for title in others.title)}."
    if len(alike := others[~(factors < _HOPELESS)]):
        names = listed(_lowered(title) for title in alike.title)
        text += f" No number of paths could rule out {names}: try another barrier or horizon."
    if len(factors := factors[factors < _HOPELESS]):
        factor = max(factors.max(), 2)
        paths = f"{times(factor * result.paths)} paths" if result.paths else ""
        rest = "the rest" if len(alike) else "them"
        text += f" About {paths or times(factor) + ' times as many paths'} would tell {rest} apart."
    return text


def summary(table: pd.DataFrame, result: UserResult, critical: float, steps: int | None) -> str:
    fitting, first = table[table.fits], table.iloc[0]
    if fitting.empty:
        more = "" if steps else " Give your number of steps, so that more causes can be tested."
        return (
            f"None of these causes fits. The nearest is {_lowered(first.title)}, "
            f"{times(abs(first.z))} standard errors away. Check that the problem is the one that "
            "you simulated, and that your error is that of the mean. There may also be two "
            f"mistakes at once.{more}"
        )
    opening = (
        "Your result is consistent with correct code."
        if first.cause == "none"
        else f"{first.title} explain your result: it is no bug."
        if first.cause in _INNOCENT
        else f"Your result points to a mistake: {_lowered(first.title)}."
    )
    if not steps and first.cause == "none":  # enough steps always fit as well
        fitting = fitting[fitting.cause != "missed-hits"]
    rivals = f" {_telling_apart(fitting, result, critical)}" if len(fitting) > 1 else ""
    return f"{opening} {first.explanation}{rivals}"


def bridge_code(problem: Problem) -> str:
    """The lines to add to a NumPy loop, after its step from `x` to `x_new`."""
    lines = []
    for side, sign in (("lower", ">"), ("upper", "<")):
        if not problem.barrier.absorbs(side):
            continue
        if isinstance(problem.model.as_written, GBM):
            gaps, variance = f"np.log({side} / x) * np.log({side} / x_new)", "sigma**2"
        else:
            gaps, variance = f"({side} - x) * ({side} - x_new)", "diffusion(x)**2"
        lines += [
            f"p_hit = np.exp(-2 * {gaps} / ({variance} * dt))",
            f"alive &= (x_new {sign} {side}) & (rng.random(x.size) > p_hit)",
        ]
    return "\n".join(["# After each step from x to x_new:", *lines])

"""Sentences and tables that read a result, shared by several pages."""

import math

import pandas as pd

from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.text import interval, rounded, true_value, with_error


def usual_methods(problem: Problem) -> list[str]:
    """Euler, its repair and an unbiased method, as far as they serve the problem."""
    if not isinstance(problem.model, Diffusion):
        return ["standard", "survival-binomial"] + ["survival"] * serves(problem, "survival")
    exact = next(
        (name for name in ("exact-rb", "poisson-qmc") if serves(problem, name)), "exact-rb"
    )
    return ["euler", "survival" if problem.dates else "euler-bridge", exact]


def serves(problem: Problem, method: str) -> bool:
    try:
        plan_for(problem, method)
    except NotApplicable:
        return False
    return True


def usual_steps(problem: Problem, steps: int) -> int | None:
    """The models with several variables have exact steps of their own."""
    return steps if isinstance(problem.model, Diffusion) else None


def verdict(ran: pd.DataFrame) -> str:
    truth = ran.reference.iloc[0]
    if math.isnan(truth):
        best = ran.loc[ran.std_error.idxmin()]
        return (
            "No formula or solver gives the true value here, so compare the methods with "
            "each other. "
            f"The most precise is **{best.method}**, at {with_error(best.value, best.std_error)}."
        )
    missed = ran[((ran.low > truth) | (ran.high < truth)) & (ran.z.abs() > 1.9)]
    opening = f"The true value is **{true_value(truth, 0)}**"
    if missed.empty:
        hidden = f": any bias is lost in the noise of {ran.paths.min():,} paths"
        return f"{opening}, and every interval holds it{'' if ran.unbiased.all() else hidden}."
    worst, held = missed.loc[missed.z.abs().idxmax()], ran.method.drop(missed.index)
    cause = (
        "by chance, as 1 in 20 honest intervals do"
        if worst.unbiased
        else "and more paths will not help: it is biased"
        if abs(worst.z) > 3.5
        else "by bias or by chance: more paths will tell"
    )
    rest = f" The interval of {' and of '.join(held)} holds it." if 0 < len(held) < 3 else ""
    return (
        f"{opening}. **{worst.method}** gives {with_error(worst.value, worst.std_error)} and "
        f"misses it by {abs(worst.z):,.1f} standard errors, {cause}.{rest}"
    )


def comparison(ran: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Method": row.method,
            "Unbiased": "yes" if row.unbiased else "no",
            "Estimate": rounded(row.value, row.std_error),
            "95% interval": interval(row.low, row.high, row.std_error),
            "Error ÷ std. error": f"{row.z:+,.1f}".replace("-", "−")
            if math.isfinite(row.z)
            else "",
            "Seconds": f"{row.cpu_seconds:.2g}",
            "Variance × time": f"{row.variance_time:.1e}",
        }
        for row in ran.itertuples()
    )

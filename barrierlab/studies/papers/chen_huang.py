"""Chen and Huang: the Poisson kernel against Euler, multilevel and exact simulation."""

import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from barrierlab.problem import preset
from barrierlab.reference import reference
from barrierlab.runner import Estimate
from barrierlab.studies.convergence import exact_mean
from barrierlab.studies.papers.experiment import Bench, Row
from barrierlab.studies.variance import by_intensity
from barrierlab.text import rounded

# The paper's tables as published: three rows for each method, with `error` in the table's `unit`.
_PUBLISHED = pd.read_csv(Path(__file__).with_suffix(".csv"))
_ERROR, _VALUE = "Error against time", "Estimates"


def _why_biased(result: Estimate, truth: float, bias: float) -> str:
    """The cause of a scheme's miss, if its exact `bias` accounts for it or it has none (NaN)."""
    found = result.diagnostics
    if found["unbiased"] or abs(result.value - truth - bias) > 3 * result.std_error:
        return ""
    if math.isnan(bias):
        return "Its finest grid here is coarse, and the standard error leaves out that grid's bias."
    return (
        f"That is its bias, which is {rounded(bias, abs(bias))} at the {found['steps']} steps "
        "taken here. The paper does not give its steps."
    )


def table(bench: Bench, number: int) -> Iterator[Row]:
    """One of Tables I to V: each method's estimate and root mean square error at three sizes."""
    problem = preset(f"chen-huang-{number}")
    truth = reference(problem).value
    for printed in _PUBLISHED[_PUBLISHED.table == number].itertuples():
        method, place = printed.method, printed.row - 1
        options = {"steps": 64 << place} if method.startswith("euler") else {}
        result = bench.estimate(problem, method, bench.paths >> (4 - 2 * place), **options)
        bias = exact_mean(problem, method, result.diagnostics.get("steps", 1)) - truth
        why = _why_biased(result, truth, bias)
        bias = bias if math.isfinite(bias) else result.diagnostics.get("bias_estimate", 0.0)
        case, clock = (method, f"Row {printed.row}"), (result.cpu_seconds, printed.seconds)
        error = math.hypot(bias, result.std_error)
        yield Row(_ERROR, *case, error, math.nan, math.nan, printed.error * printed.unit, *clock)
        yield Row(
            _VALUE, *case, result.value, result.std_error, truth, printed.estimate, *clock, why
        )


def intensities(bench: Bench) -> Iterator[Row]:
    """Figure 2: the Poisson kernel's variance and cost against its intensity."""
    for row in by_intensity(preset("chen-huang-1"), bench.paths, **bench.next()).itertuples():
        yield Row("Variance × time", "poisson", row.intensity, row.variance_time)
        yield Row("Variance a path", "poisson", row.intensity, row.variance)

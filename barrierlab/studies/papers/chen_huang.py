"""Chen and Huang: the Poisson kernel against Euler, multilevel and exact simulation."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from barrierlab.problem import preset
from barrierlab.reference import reference
from barrierlab.studies.convergence import exact_mean
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row
from barrierlab.studies.variance import by_intensity

# The paper's tables as published: three rows for each method, with `error` in the table's `unit`.
_PUBLISHED = pd.read_csv(Path(__file__).with_suffix(".csv"))
_ERROR, _VALUE = "Error against time", "Estimates"
_SECONDS = "Seconds (published: the paper's machine)"
_PANELS = {
    _VALUE: Axes("Row of the table", "Estimate"),
    _ERROR: Axes(_SECONDS, "Root mean square error", True, True, against_seconds=True),
}
_SIZES = (
    "The three rows use a sixteenth, a quarter and all of the paths. The paper gives no "
    "step counts, "
    "so Euler takes 64, 128 and 256. The recomputed error joins the standard error and the bias."
)


def _table(number: int, bench: Bench) -> Iterator[Row]:
    problem = preset(f"chen-huang-{number}")
    truth = reference(problem).value
    for printed in _PUBLISHED[_PUBLISHED.table == number].itertuples():
        method, place = printed.method, printed.row - 1
        options = {"steps": 64 << place} if method.startswith("euler") else {}
        result = bench.estimate(problem, method, bench.paths >> (4 - 2 * place), **options)
        bias = exact_mean(problem, method, result.diagnostics.get("steps", 1)) - truth
        bias = bias if math.isfinite(bias) else result.diagnostics.get("bias_estimate", 0.0)
        case, clock = (method, f"Row {printed.row}"), (result.cpu_seconds, printed.seconds)
        error = math.hypot(bias, result.std_error)
        yield Row(_ERROR, *case, error, math.nan, math.nan, printed.error * printed.unit, *clock)
        yield Row(_VALUE, *case, result.value, result.std_error, truth, printed.estimate, *clock)


def _intensity(bench: Bench) -> Iterator[Row]:
    for row in by_intensity(preset("chen-huang-1"), bench.paths, **bench.next()).itertuples():
        yield Row("Variance × time", "poisson", row.intensity, row.variance_time)
        yield Row("Variance a path", "poisson", row.intensity, row.variance)


def _experiment(number: int, title: str, about: str, *misprints: str) -> Experiment:
    runs, work = int((_PUBLISHED.table == number).sum()), 30 if number == 5 else 750
    name, rows = f"chen-huang-table-{number}", partial(_table, number)
    about = about if number == 5 else f"{about} {_SIZES}"
    return Experiment(
        name, f"Chen–Huang: {title}", rows, _PANELS, 32_000, runs, work, about, misprints
    )


EXPERIMENTS = (
    _experiment(
        1,
        "Table I and Figure 3",
        "The chance that an Ornstein–Uhlenbeck path stays below its long-run level.",
        "The caption's α = 0.717 and s₀ = 0.6 give 0.999995. The printed value is that of α "
        "= 0.0717 and s₀ = 0.06.",
        "The draw of the end value in section 3.1, the sign in equation (5) and Lemma A.1 "
        "are misprinted.",
    ),
    _experiment(
        2,
        "Table II and Figure 4",
        "The chance that an Ornstein–Uhlenbeck path stays in a corridor.",
    ),
    _experiment(3, "Table III", "The chance that a CIR path stays above 0.03."),
    _experiment(
        4,
        "Table IV",
        "The chance that a CIR path stays below 0.08.",
        "The last error of the plain Poisson kernel, 4.8528, is out of line with the two "
        "before it; 0.48528 would fit.",
    ),
    _experiment(
        5,
        "Table V",
        "An up-and-out call on the sine diffusion. The three rows use a sixteenth, a "
        "quarter and all of the paths. The paper's exact simulation is 600 times slower "
        "than its Poisson kernel; here the gap is far smaller.",
    ),
    Experiment(
        "chen-huang-figure-2",
        "Chen–Huang: Figure 2",
        _intensity,
        {
            "Variance × time": Axes("Poisson intensity Λ", "Variance × time (s)", True, True),
            "Variance a path": Axes("Poisson intensity Λ", "Variance", True, True),
        },
        paths=50_000,
        runs=1,
        work=100,
        about=(
            "The problem of Table I by Poisson intensity; the paper shows a plot and prints "
            "no numbers. "
            "Centring φ, and raising the intensity where φ is large, flatten the left wing "
            "seen there."
        ),
    ),
)

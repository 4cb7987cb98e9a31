"""The dashboard's figures, for a notebook or a script. Each function returns a Plotly figure.

Those that take a problem make a small run of their own. Those that take a table draw what the
function of the same name in `barrierlab` returned.
"""

import math
import os
from collections.abc import Sequence

import pandas as pd
from plotly.graph_objects import Figure

from barrierlab.errors import ProblemError
from barrierlab.figures import answer as answer_figures
from barrierlab.figures import convergence as convergence_figures
from barrierlab.figures import derivatives as derivative_figures
from barrierlab.figures import diagnosis, intervals, papers, printing, sweeps, variance
from barrierlab.figures import distributions as distribution_figures
from barrierlab.figures import exits as exit_figures
from barrierlab.figures import poisson as poisson_figures
from barrierlab.figures import race as race_figures
from barrierlab.figures.paths import euler as euler_figures
from barrierlab.figures.paths import skeletons as skeleton_figures
from barrierlab.figures.rejection import proposals as rejection_figures
from barrierlab.methods import MethodLike
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import lookup
from barrierlab.runner.auto import method_key
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies import advice, answer, derivatives, distributions
from barrierlab.studies import exits as exit_studies
from barrierlab.studies import papers as paper_studies
from barrierlab.studies import poisson as poisson_studies
from barrierlab.studies import race as race_studies
from barrierlab.studies import sweeps as sweep_studies
from barrierlab.studies import variance as variance_studies
from barrierlab.studies.comparison import GivenTruth
from barrierlab.studies.orders import ERROR_COLUMNS, biases_of, weak_fits
from barrierlab.studies.paths import euler
from barrierlab.studies.paths import skeletons as path_studies
from barrierlab.studies.rejection import argument
from barrierlab.studies.strong import strong_orders


def _require_table(table: object, study: str, own_column: str) -> None:
    """Raise a ProblemError unless the table is that study's, and has a number to draw."""
    if not isinstance(table, pd.DataFrame) or not {"method", own_column} <= set(table.columns):
        raise ProblemError(f"table must be what barrierlab.{study} returned: pass that.")
    if table.value.isna().all():
        raise ProblemError("table has no numbers to draw: choose methods that serve the problem.")


def compare(table: pd.DataFrame) -> Figure:
    """Each method's interval beside the true value."""
    _require_table(table, "compare", "std_error")
    return intervals.forest(table)


def convergence(table: pd.DataFrame) -> Figure:
    """Each run against its steps, on the line of the scheme's exact means."""
    _require_table(table, "convergence", "rmse")
    means = pd.DataFrame(table.attrs.get("means", []), columns=["method", "steps", "mean"])
    ran = table[table.reason == ""]
    return convergence_figures.against_steps(means, ran, ran.reference.max())


def coverage(table: pd.DataFrame) -> Figure:
    """Every run's interval, with those that miss the true value crossed."""
    _require_table(table, "coverage", "covers")
    return intervals.repeated(table, table.attrs.get("reference", math.nan))


def sweep(table: pd.DataFrame) -> Figure:
    """The estimates along the sweep, on the curve of true values."""
    _require_table(table, "sweep", "x")
    known = table.attrs.get("reference") or [(x, math.nan) for x in table.x.unique()]
    truth = pd.DataFrame(known, columns=["x", "value"])
    label, here = table.attrs.get("label", "x"), table.attrs.get("current", math.nan)
    return sweeps.values(truth, table, label, here)


def heat_map(
    problem: Problem,
    keys: tuple[str, str],
    values: tuple[Sequence[float], Sequence[float]],
    scheme: str | Scheme | None = None,
    steps: int = 32,
) -> Figure:
    """The true value as two numbers vary, or a scheme's bias."""
    require_problem(problem)
    table = sweep_studies.heat_map(problem, keys, values, scheme, steps)
    across, up = (problem.numbers().get(key, key) for key in keys)
    return sweeps.heat_map(table, (across, up), list(values[1]), bool(scheme))


def against_start(problem: Problem) -> Figure:
    """The true value as a function of the start."""
    start = require_problem(problem).number(problem.start_key)
    return answer_figures.against_start(answer.against_start(problem), start)


def tangent(problem: Problem) -> Figure:
    """The true value around the start, with its derivative there."""
    require_problem(problem)
    curve, slope = derivatives.tangent(problem)
    return derivative_figures.tangent(curve, problem.number(problem.start_key), slope)


def bumps(
    problem: Problem,
    key: str = "x0",
    methods: Sequence[MethodLike] = ("euler", "auto"),
    paths: int = 20_000,
    steps: int = 64,
    seed: int = 1,
) -> Figure:
    """The error of an estimated derivative as its bump shrinks."""
    require_problem(problem)
    runs = derivatives.by_bump(problem, key, methods, paths, steps, seed)
    return derivative_figures.errors(runs[runs.reason == ""])


def missed_hits(problem: Problem, steps: int = 64, seed: int = 1) -> Figure:
    """An animation of Euler's paths, which marks the hits missed between grid points."""
    require_problem(problem)
    return euler_figures.missed_hits(problem, euler.grid_paths(problem, steps, seed))


def skeletons(problem: Problem, count: int = 5, seed: int = 1, filled: bool = False) -> Figure:
    """Exact paths at the few times that fix them, or with the bridges `filled` in."""
    require_problem(problem)
    return skeleton_figures.skeletons(
        problem, path_studies.exact_paths(problem, count, seed), filled
    )


def rejection(problem: Problem, test: str = "poisson", seed: int = 1) -> Figure:
    """An animation of rejection sampling, whose accepted endpoints build up the true density."""
    require_problem(problem)
    return rejection_figures.end_histogram(problem, argument.proposal_sample(problem, test, seed))


def poisson(problem: Problem, seed: int = 1) -> Figure:
    """An animation of Brownian paths, whose weighted endpoints build up the true density."""
    require_problem(problem)
    return poisson_figures.end_histogram(problem, poisson_studies.weighted_sample(problem, seed))


def extremes(
    problem: Problem,
    quantity: str = "maximum",
    method: MethodLike = "euler",
    steps: int = 16,
    size: int = 20_000,
    seed: int = 1,
) -> Figure:
    """The density of a quantity of `draw`: true, by exact draws, and by a scheme."""
    require_problem(problem)
    found = distributions.distributions(problem, quantity, method, steps, size, seed)
    true = distributions.true_density(problem, quantity, found.edges)
    label = lookup("quantity", quantity, distributions.LABELS)
    name, exits_of = str(method_key(method)), problem if quantity == "exit-time" else None
    return distribution_figures.density(found.density, name, label, true, exits_of)


def exits(
    problem: Problem,
    method: MethodLike = "euler",
    steps: int = 32,
    size: int = 20_000,
    seed: int = 1,
) -> Figure:
    """Each side's density of exit times: true, by exact draws, and by a scheme."""
    require_problem(problem)
    return exit_figures.sides(problem, exit_studies.exits(problem, method, steps, size, seed))


def survival(problem: Problem, count: int = 5, seed: int = 1) -> Figure:
    """Paths that stop at a hit, beside those of one-step survival."""
    table = variance_studies.survival_paths(require_problem(problem), count, seed)
    return variance.survival_paths(problem, table)


def efficiency(table: pd.DataFrame) -> Figure:
    """From a table of `compare`: each method's time to reach the same precision."""
    _require_table(table, "compare", "variance_time")
    if not (table.variance_time > 0).any():
        raise ProblemError("table has no run with any noise, so there is no precision to compare.")
    return race_figures.efficiency(table.sort_values(["uses_solver", "variance_time"]))


def control_variate(problem: Problem, method: str | None = None, seed: int = 1) -> Figure:
    """Each path's payoff against its payoff with no barrier."""
    require_problem(problem)
    method = method or variance_studies.control_method(problem)
    pairs = variance_studies.control_pairs(problem, method, variance_studies.PAIRS, seed)
    slope = variance_studies.control_gain(problem, method, 2, seed).coefficient.iloc[1]
    return variance.control_scatter(pairs, method, slope)


def intensities(problem: Problem, paths: int = 10_000, seed: int = 1) -> Figure:
    """The Poisson kernel's variance against its intensity."""
    require_problem(problem)
    table = variance_studies.by_intensity(problem, paths, seed)
    return variance.by_intensity(table, "variance", "Variance a path")


def levels(problem: Problem, paths: int = 10_000, seed: int = 1) -> Figure:
    """The variance of each level of the multilevel methods."""
    require_problem(problem)
    table = variance_studies.by_level(problem, paths, seed)
    return variance.by_level(table, "variance", "Variance of the level's term")


def race(
    problem: Problem,
    seed: int = 1,
    methods: Sequence[MethodLike] | None = None,
    *,
    reference: GivenTruth = None,
) -> Figure:
    """Total error against time, by measured runs. By default: two schemes and the best method.

    `reference` is your own true value, in place of the solver's.
    """
    require_problem(problem)
    methods = methods or race_studies.contenders(problem, advice.contest(problem, seed))
    lines = race_studies.race(problem, methods, seed, reference=reference)
    if lines.empty:
        reasons = (f"{name}: {reason}" for name, reason in lines.attrs["reasons"].items())
        raise ProblemError(f"No method could be raced. {' '.join(reasons)}")
    return race_figures.against_time(lines)


def bias(table: pd.DataFrame, kind: str = "weak") -> Figure:
    """From a table of `orders` or `convergence`: the bias against the steps, on log axes.

    Each problem has a panel, so select the rows of one for a figure with the orders in its legend.
    With ``kind="strong"``, or only such rows, it is the strong error.
    """
    label = lookup("kind", kind, {"weak": "Size of the bias", "strong": "Strong error"})
    if isinstance(table, pd.DataFrame) and {"steps", "rmse", "reference"} <= set(table.columns):
        errors = biases_of(table).assign(problem="")
        rows = [(name, *fit[:3]) for name, fit in weak_fits(table).items()]
        fits = pd.DataFrame(rows, columns=["method", "order", "low", "high"])
    elif isinstance(table, pd.DataFrame) and "errors" in table.attrs and "kind" in table:
        if kind == "weak" and set(table.kind) == {"strong"}:
            return bias(table, "strong")
        fits, errors = table[table.kind == kind], table.attrs["errors"]
        errors = pd.DataFrame(errors, columns=ERROR_COLUMNS).merge(fits[ERROR_COLUMNS[:3]])
    else:
        raise ProblemError("table must be what barrierlab.orders returned: pass that.")
    errors = errors[(errors.error.abs() + errors.std_error).between(0, math.inf, "neither")]
    if errors.empty:
        raise ProblemError("table has no errors to draw: its column reason says why.")
    return convergence_figures.bias(errors, fits, label)


def benchmark(table: pd.DataFrame) -> Figure:
    """From a table of `benchmark`: the performance profile of Dolan and Moré.

    A method's line gives the share of the problems that it solves within a factor of the fastest
    method's time. So the higher line is the better.
    """
    columns = {"problem", "method", "seconds", "projected"}
    if not isinstance(table, pd.DataFrame) or not columns <= set(table.columns):
        raise ProblemError("table must be what barrierlab.benchmark returned: pass that.")
    if table.seconds.isna().all():
        raise ProblemError("table has no times to draw: its column reason says why.")
    return race_figures.profile(table)


def strong_error(table: pd.DataFrame) -> Figure:
    """From a table of `strong_error`: each scheme's error against its steps, with its order."""
    if not isinstance(table, pd.DataFrame) or not {"steps", "rmse"} <= set(table.columns):
        raise ProblemError("table must be what barrierlab.strong_error returned: pass that.")
    return convergence_figures.strong_errors(table, strong_orders(table))


def diagnose(table: pd.DataFrame) -> Figure:
    """From a table of `diagnose`: what each cause would give, on one axis with your interval."""
    if not isinstance(table, pd.DataFrame) or "summary" not in table.attrs:
        raise ProblemError("table must be what barrierlab.diagnose returned: pass that.")
    return diagnosis.causes(table)


def paper(name: str, paths: int | None = None, seed: int = 1, panel: str | None = None) -> Figure:
    """A panel of a paper's experiment, rerun: by default its first."""
    panels = paper_studies.find_experiment(name).panels
    title = lookup("panel", panel or next(iter(panels)), {title: title for title in panels})
    table = paper_studies.rerun(name, paths, seed)
    return papers.panel(table[table.panel == title], panels[title])


def save(figure: Figure, path: str | os.PathLike[str], width: float | None = None) -> None:
    """Write a figure for print, as the PDF, SVG or PNG that the path's ending names.

    It is white, its lines differ in grey too, its legend is below the axes, and it has no Play
    button or slider. `width` is in inches. The default is a journal's column, 3.4, or two of them
    for panels side by side. A PNG has 600 dots an inch. The figure itself is not changed.

    It needs Kaleido, which the extra ``print`` installs, and Chrome or Chromium.
    """
    printing.save([(path, figure)], width)

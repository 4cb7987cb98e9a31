"""`barrierlab run`: a problem's value, its derivatives, or the law of its exit."""

import argparse
import math
import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from barrierlab import text
from barrierlab.cli.terminal import progress_bar, records, show, show_json, show_table
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.methods import METHODS
from barrierlab.perturbation.variation import ORDER
from barrierlab.problem import Problem, load_problem, preset
from barrierlab.problem.fields import Number
from barrierlab.reference import Reference, derivative, exit_law, mean_exit_time
from barrierlab.runner import estimate_derivative
from barrierlab.runner.auto import method_key
from barrierlab.runner.result import checked
from barrierlab.studies.common.inputs import serves
from barrierlab.studies.comparison import (
    COLUMNS,
    compare,
    describe,
    options_for,
    part_of,
    refused,
    truth_of,
)

OPTIONS = {
    "steps": "time steps, for the methods that take them",
    "algorithm": "exact simulation: auto, ea1, truncated, ea2 or local",
    "test": "exact simulation: poisson or series",
    "segment": "exact simulation: segment length",
    "intensity": "the Poisson kernel's intensity",
    "trials": "trials a step, for the survival methods that take them",
    "rmse": "the error that the multilevel methods aim for",
    "scheme": "the scheme whose steps mlmc takes",
}
SWITCHES = {
    "extrapolate": "combine a scheme's steps and twice as many by Richardson's rule",
    "antithetic": "average each of a scheme's paths with its mirror image",
    "control": "add the barrier-free control variate",
}
_USUAL = ("exact-rb", "euler", "euler-bridge", "standard", "survival")
_SAMPLING = ("method", "scheduler", *OPTIONS, *SWITCHES)
_EXIT_TIMES = 10  # equally spaced to the horizon, unless others are asked for


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor of the Dask cluster at this address, or None for the local threads."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            '--scheduler needs Dask: install it with pip install ".[dask]".'
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise ProblemError(
            f"No Dask scheduler answers at {quote(address)}: check --scheduler."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise ProblemError("The Dask cluster has no workers: start some.") from None
        yield client.get_executor(pure=False)


def is_path(name: str) -> bool:
    """Whether an argument means a file, and not a preset or a lesson."""
    return os.path.isfile(name) or name.lower().endswith((".toml", ".json")) or os.sep in name


def problem_named(name: str) -> Problem:
    """The problem in a file, or else the preset of that name."""
    return load_problem(name) if is_path(name) else preset(name)


def _aside(message: str) -> None:
    """A remark on stderr, which leaves any JSON on stdout whole."""
    print(f"barrierlab: {message}", file=sys.stderr)


def _true_in_words(truth: Reference) -> str:
    """A true value with the digits that its error supports, and its source."""
    if math.isinf(truth.value):
        return f"infinite ({truth.source})"
    digits = max(10 * truth.error, 1e-7 * abs(truth.value))
    return f"{text.rounded(truth.value, digits)} ({truth.source})"


def _show_estimates(
    problem: Problem, table: pd.DataFrame, what: str, truth: Reference | None
) -> None:
    """A table like `compare`'s, and then each method's refusal, warnings and notes."""
    missing = f"This problem has no true {what} to compare with."
    show(f"True {what} {_true_in_words(truth)}" if truth else missing, "")
    shown = [
        {
            "method": row.method + (" + solver" if row.uses_solver else ""),
            "estimate": text.rounded(row.value, row.std_error),
            "std error": text.rounded(row.std_error, row.std_error),
            "95% interval": text.interval(row.low, row.high, row.std_error),
            "error/se": f"{row.z:+.1f}" if truth else "",
            "seconds": f"{row.seconds:.3f}",
        }
        for row in table[table.reason == ""].itertuples()
    ]
    if shown:
        show_table(pd.DataFrame(shown))
    for row in table.itertuples():
        own = row.notes
        for note in problem.notes:  # said once, at the top
            own = own.replace(note, "").strip()
        remarks = {"does not apply": row.reason, "warning": row.warnings, "note": own}
        for label, said in remarks.items():
            if said:
                show(f"{row.method}, {label}: {said}")


def _methods(arguments: argparse.Namespace) -> list[str]:
    """The registry's names of the methods that were asked for."""
    return [str(method_key(name)) for name in arguments.method or ()]


def _options(arguments: argparse.Namespace, methods: list[str]) -> dict[str, Any]:
    """The method options that were given, with a warning for any that no method takes."""
    given = {name: getattr(arguments, name) for name in (*OPTIONS, *SWITCHES)}
    given = {name: value for name, value in given.items() if value not in (None, False)}
    for option in given:
        if not any(option in _taken(name, given) for name in methods):
            _aside(f"no chosen method takes --{option}, so it has no effect.")
    return given


def _taken(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that this method takes. "auto" is given none."""
    return options_for(method, options) if method in METHODS else {}


def _require_a_result(table: pd.DataFrame) -> None:
    """Raise the first refusal, if no method ran."""
    if (table.reason != "").all():
        raise NotApplicable(f"{table.method[0]} does not apply. {table.reason[0]}")


def _values(problem: Problem, arguments: argparse.Namespace) -> None:
    """Estimate the value by each method."""
    methods = _methods(arguments) or (["auto"] if arguments.tolerance else [])
    if not methods:
        usual = [name for name in _USUAL if serves(problem, name)][:3] or ["euler"]
        methods = usual + [name for name, method in METHODS.items() if method.is_own]
    options = _options(arguments, methods)
    with _cluster(arguments.scheduler) as executor, progress_bar() as progress:
        table = compare(
            problem,
            methods,
            arguments.paths,
            arguments.seed,
            tolerance=arguments.tolerance,
            executor=executor,
            progress=progress,
            **options,
        )
    _require_a_result(table)
    if arguments.json:
        show_json(records(table))
    else:
        _show_estimates(problem, table, "value", truth_of(problem))


def _true_derivative(problem: Problem, field: str, order: Any) -> Reference | None:
    """The solver's derivative, or None if it has none."""
    try:
        return derivative(problem, field, order)
    except NotApplicable:
        return None


def _derivatives(problem: Problem, arguments: argparse.Namespace) -> None:
    """Estimate the derivative in each field by each method."""
    methods, fields = _methods(arguments) or ["auto"], list(dict.fromkeys(arguments.derivative))
    options, order = _options(arguments, methods), int(ORDER.read("--order", arguments.order or 1))
    truths, rows = {field: _true_derivative(problem, field, order) for field in fields}, []
    runs = [(field, method) for field in fields for method in methods]
    with _cluster(arguments.scheduler) as executor, progress_bar() as progress:
        for done, (field, method) in enumerate(runs):
            part = part_of(progress, done / len(runs), 1 / len(runs))
            try:
                result = estimate_derivative(
                    problem,
                    field,
                    method,
                    arguments.paths,
                    arguments.seed,
                    order,
                    arguments.bump,
                    executor=executor,
                    progress=part,
                    **_taken(method, options),
                )
                if arguments.bump is None:  # a bump that was given has a bias of its own
                    result = checked(result, truths[field])
                row = describe(result, truths[field]) | {"bump": result.diagnostics["bump"]}
            except NotApplicable as reason:
                row = refused(method, reason)
            rows.append({"field": field, "order": order} | row)
    table = pd.DataFrame(rows, columns=["field", "order", "bump", *COLUMNS])
    _require_a_result(table)
    if arguments.json:
        show_json(records(table))
        return
    for field in fields:
        what = f"{'second ' * (order == 2)}derivative in {field}"
        _show_estimates(problem, table[table.field == field], what, truths[field])
        show("")


def _exits(problem: Problem, arguments: argparse.Namespace) -> None:
    """The solver's exit law and mean exit time."""
    times = [
        math.inf if time.strip().lower() == "inf" else Number("Time", low=0).read("--exits", time)
        for time in arguments.exits
    ]
    law = exit_law(problem, times or np.linspace(0, problem.horizon, _EXIT_TIMES + 1)[1:])
    try:
        mean, reason = mean_exit_time(problem), ""
    except NotApplicable as refusal:
        mean, reason = None, str(refusal)
    if arguments.json:
        # JSON has no infinity, and null is for what is not known.
        law = law.astype({"time": object}).replace({"time": {math.inf: "inf"}})
        value = None if mean is None else mean.value if math.isfinite(mean.value) else "inf"
        show_json({"exit_law": records(law), "mean_exit_time": value})
        return
    show(f"Mean exit time {_true_in_words(mean)}" if mean else f"No mean exit time. {reason}", "")
    show_table(law.map(lambda value: f"{value:.6g}"))


def run(arguments: argparse.Namespace) -> None:
    """Answer the one question that the flags ask."""
    problem, exits = problem_named(arguments.problem), arguments.exits is not None
    for flag in ("order", "bump"):
        if getattr(arguments, flag) is not None and not arguments.derivative:
            raise ProblemError(f"--{flag} belongs to a derivative: add --derivative FIELD.")
    if exits and (given := [flag for flag in _SAMPLING if getattr(arguments, flag)]):
        _aside(f"--exits simulates nothing, so --{given[0]} has no effect.")
    for note in problem.notes:
        print(f"Note: {note}", file=sys.stderr if arguments.json else sys.stdout)
    (_exits if exits else _derivatives if arguments.derivative else _values)(problem, arguments)

"""`barrierlab check`: what would explain a user's own result, or their function's."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from barrierlab import text
from barrierlab.cli.run import problem_named
from barrierlab.cli.terminal import progress_bar, records, show, show_json, show_table
from barrierlab.errors import ProblemError
from barrierlab.methods.own import definitions_in, own_method
from barrierlab.problem import Problem
from barrierlab.studies.diagnosis.diagnose import diagnose
from barrierlab.studies.diagnosis.payoffs import payoffs_at, payoffs_in
from barrierlab.studies.diagnosis.result import interval_in
from barrierlab.studies.diagnosis.summary import SAY_NO_BRIDGE, bridge_code, would_give


def split_interval(words: Sequence[str]) -> list[str]:
    """The command's words, with `--interval 9.10-9.28` as the two ends that the flag takes."""
    split: list[str] = []
    for word in words:
        ends = interval_in(word) if split[-1:] == ["--interval"] else None
        split += map(repr, ends) if ends else [word]
    return split


def _result(arguments: argparse.Namespace) -> object:
    """The number or the payoffs that were given, with or without a flag."""
    named = arguments.result or arguments.payoffs
    if not named:
        return arguments.value
    is_file = named == "-" or Path(named).suffix[1:].isalpha() or os.path.exists(named)
    if arguments.result and not is_file:
        return named
    if named == "-":
        found = payoffs_in(sys.stdin.buffer.read(), arguments.column)
    else:
        found = payoffs_at(named, arguments.column)
    print(found.note, file=sys.stderr if arguments.json else sys.stdout)
    return found.values


def _results(arguments: argparse.Namespace) -> list[tuple[str, object]]:
    """Each thing to check, with its name if it is a method."""
    files = [*arguments.methods, *arguments.files]
    given = [one for one in (arguments.result, arguments.value, arguments.payoffs) if one]
    has_result = bool(given or arguments.interval)
    if len(given) > 1 or (arguments.files if has_result else not files):
        raise ProblemError(
            "Give one result: --value with --std-error or --interval, --payoffs FILE, or "
            "--methods FILE.py."
        )
    if has_result:
        return [("", _result(arguments))]
    return [(own_method(one).name, one) for path in files for one in definitions_in(path)]


def _summary(table: pd.DataFrame) -> str:
    return str(table.attrs["summary"]).replace(SAY_NO_BRIDGE, "check again with --no-bridge.")


def _show(problem: Problem, name: str, table: pd.DataFrame) -> None:
    value, error, truth = (table.attrs[key] for key in ("value", "std_error", "reference"))
    show(
        f"{name + ' gives' if name else 'Your result'} {text.rounded(value, error)}, standard "
        f"error {text.rounded(error, error)}. True value {text.true_value(truth, 0)}.",
        "",
        f"Verdict: {table.attrs['verdict']}. {_summary(table)}",
        "",
    )
    for run in table.attrs.get("experiments", ()):
        mark = "fits" if run["fits"] else "DIFFERS"
        found, correct = (text.rounded(run[key], run["std_error"]) for key in ("value", "correct"))
        show(f"{mark:>7}  with {run['change']}: {found}, where correct code gives {correct}")
    shown = table[["cause"]].assign(
        **would_give(table),
        z=table.z.map("{:+.1f}".format),
        fits=table.fits.map({True: "yes", False: "no"}),
    )
    show_table(shown)
    if "with_bridge" in shown:
        show("z is your distance from value, or from with_bridge where only that fits.")
    if table.fits[0] and table.cause[0] == "missed-hits" and problem.has_barrier:
        show("", "The bridge test removes most of the bias of missed hits:", bridge_code(problem))


def check(arguments: argparse.Namespace) -> None:
    """Diagnose the result, and print the verdict with each cause's value."""
    problem, rows = problem_named(arguments.problem), []
    keys = ("std_error", "steps", "quantity", "interval", "paths", "bridge", "seed")
    options = {key: getattr(arguments, key) for key in keys}
    for place, (name, result) in enumerate(_results(arguments)):
        with progress_bar() as progress:
            table = diagnose(problem, result, progress=progress, **options)
        about = {"verdict": table.attrs["verdict"], "summary": _summary(table)}
        rows += records(table.assign(**about, **({"method": name} if name else {})))
        if not arguments.json:
            print(end="\n" * bool(place))
            _show(problem, name, table)
    if arguments.json:
        show_json(rows)

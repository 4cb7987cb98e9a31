"""`barrierlab check`: what explains a user's own result."""

import argparse
import sys
from pathlib import Path

from barrierlab import text
from barrierlab.cli.run import problem_named
from barrierlab.cli.terminal import progress_bar, records, show, show_json, show_table
from barrierlab.errors import ProblemError, quote
from barrierlab.studies.diagnosis.findings import diagnose
from barrierlab.studies.diagnosis.payoffs import read_payoffs
from barrierlab.studies.diagnosis.summary import bridge_code


def _result(arguments: argparse.Namespace) -> object:
    """The number or the payoffs that were given, with or without a flag."""
    given = [one for one in (arguments.result, arguments.value, arguments.payoffs) if one]
    if len(given) > 1 or not (given or arguments.interval):
        raise ProblemError(
            "Give one result: --value with --std-error or --interval, or --payoffs FILE."
        )
    if not given or arguments.value:
        return arguments.value
    if given[0] == "-":
        return read_payoffs(sys.stdin.buffer.read(), arguments.column)
    if arguments.result and not Path(given[0]).suffix[1:].isalpha() and not Path(given[0]).exists():
        return given[0]
    try:
        return read_payoffs(Path(given[0]).read_bytes(), arguments.column)
    except OSError as error:
        raise ProblemError(f"{quote(given[0])} cannot be read: {error.strerror}.") from None


def check(arguments: argparse.Namespace) -> None:
    problem, result = problem_named(arguments.problem), _result(arguments)
    given = {"interval": arguments.interval, "paths": arguments.paths}
    with progress_bar() as progress:
        table = diagnose(
            problem, result, arguments.std_error, arguments.steps, progress=progress, **given
        )
    if arguments.json:
        show_json(records(table))
        return
    value, error, truth = (table.attrs[key] for key in ("value", "std_error", "reference"))
    show(
        f"Your result {text.rounded(value, error)}, standard error {text.rounded(error, error)}. "
        f"True value {text.true_value(truth, 0)}.",
        "",
        table.attrs["summary"],
        "",
    )
    shown = table[["cause"]].assign(
        value=[text.rounded(value, error or 1e-5 * abs(value)) for value in table.value],
        z=table.z.map("{:+.1f}".format),
        fits=table.fits.map({True: "yes", False: "no"}),
    )
    show_table(shown)
    if table.fits[0] and table.cause[0] == "missed-hits" and problem.has_barrier:
        print("", "The bridge test removes most of that bias:", bridge_code(problem), sep="\n")

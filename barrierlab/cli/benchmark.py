"""`barrierlab benchmark`: the orders and the times to a tolerance, as files for a paper."""

import argparse
import json
import math
import platform
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from barrierlab import __version__, plot, text
from barrierlab.cli.run import is_path, problem_named
from barrierlab.cli.terminal import progress_bar, show, show_table
from barrierlab.errors import ProblemError
from barrierlab.figures import printing
from barrierlab.methods import METHODS
from barrierlab.problem import Problem
from barrierlab.runner.auto import method_key
from barrierlab.runner.batches import read_seed
from barrierlab.runner.estimate import PATHS
from barrierlab.runner.machine import cores
from barrierlab.stepping.grid import STEPS
from barrierlab.studies import benchmark as study
from barrierlab.studies.comparison import part_of
from barrierlab.studies.entries import named_problems
from barrierlab.studies.orders import ERROR_COLUMNS, orders

_USUAL = ("euler", "euler-bridge", "euler-shift", "platen-bridge", "exact-rb", "poisson-qmc")
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would open an optional argument
    "*": "{*}",
}


def add_benchmark(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="*", help="files or presets (default: the test set)")
    parser.add_argument("--output", "-o", required=True, metavar="FOLDER", help="made if need be")
    parser.add_argument(
        "--method", action="append", help=f"repeat it for several (default: {', '.join(_USUAL)})"
    )
    parser.add_argument(
        "--methods",
        action="append",
        dest="more",
        metavar="FILE.py",
        help="run this Python file, and compare its schemes and payoff functions as well",
    )
    parser.add_argument("--tolerance", default=0.005, help="the error, as a share of the value")
    parser.add_argument("--paths", default=100_000, help="a grid, for an order by simulation")
    parser.add_argument("--most-steps", default=128, help="the finest grid of an order")
    parser.add_argument("--seed", default=1)


def _escaped(words: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(words.split()))


def _time_cell(row: Any) -> str:
    if math.isnan(row.seconds):
        return "--"
    return text.times(row.seconds).replace(",", "") + r"$^*$" * row.projected


def _order_cell(row: Any) -> str:
    if math.isnan(row.order) or not row.order:
        return "none" if row.order == 0 else "--"
    return f"${row.order:.2f}_{{{row.low:.2f}}}^{{{row.high:.2f}}}$"


def _grid(table: pd.DataFrame, cell: Callable[[Any], str]) -> pd.DataFrame:
    """A row for each problem, and a column for each method."""
    cells = table.assign(cell=[cell(row) for row in table.itertuples()])
    grid = cells.pivot(index="problem", columns="method", values="cell")
    return grid.loc[table.problem.unique(), table.method.unique()]


def _latex(grid: pd.DataFrame, caption: str, origin: Sequence[str]) -> str:
    """A table that needs no package. Comments say what made it."""
    head = ["Problem", *map(_escaped, grid.columns)]
    rows = [head, *([_escaped(name), *cells] for name, *cells in grid.itertuples())]
    lines = [" & ".join(row) + r" \\" for row in rows]
    return "\n".join(
        [
            *(f"% {' '.join(line.split())}" for line in origin),
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.3}",
            rf"\caption{{{caption}}}",
            rf"\begin{{tabular}}{{l{'r' * grid.columns.size}}}",
            *(r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            r"\end{tabular}",
            "\\end{table}\n",
        ]
    )


def _provenance(
    typed: Sequence[str], problems: Mapping[str, Problem], **more: Any
) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "plotly")}
    return {
        "command": shlex.join(["barrierlab", *typed]),
        **more,
        "versions": {"barrierlab": __version__, "python": platform.python_version(), **libraries},
        "machine": f"{platform.platform()}, {text.counted(cores(), 'core')}",
        "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "problems": {name: problem.to_dict() for name, problem in problems.items()},
    }


def _tables(times: pd.DataFrame, fits: pd.DataFrame, made: Mapping[str, Any]) -> dict[str, str]:
    """The text of each file but the figures."""
    versions = ", ".join(f"{name} {number}" for name, number in made["versions"].items())
    origin = [made["command"], f"Seed {made['seed']}; {versions}; {made['machine']}"]
    errors = pd.DataFrame(fits.attrs["errors"], columns=ERROR_COLUMNS)
    files = {"provenance.json": json.dumps(made, indent=2, default=str) + "\n"}
    for name, table in {"benchmark": times, "orders": fits, "errors": errors}.items():
        words = {column: table[column].map(text.cell) for column in ("problem", "method")}
        files[f"{name}.csv"] = table.assign(**words).to_csv(index=False, lineterminator="\n")
    files["benchmark.tex"] = _latex(
        _grid(times, _time_cell),
        f"Processor seconds to a root mean square error of {100 * made['tolerance']:g}\\% of the "
        "value. A star marks a projected time, and a dash a problem that was not solved.",
        origin,
    )
    for kind, name in (("weak", "orders.tex"), ("strong", "strong-orders.tex")):
        part = fits[fits.kind == kind]
        if len(part := part[part.method.isin(part.method[part.order.notna()])]):
            caption = (
                f"Measured {kind} orders, with the ends of their 95\\% intervals. A dash means "
                "that none could be told, and ``none'' that the method does not converge."
            )
            files[name] = _latex(_grid(part, _order_cell), caption, origin)
    return files


def _figures(times: pd.DataFrame, fits: pd.DataFrame) -> dict[str, Any]:
    """The profile, the bias on all problems, and the bias on each."""
    drawn = {
        name for name, _, kind, _, error, _ in fits.attrs["errors"] if kind == "weak" and error
    }
    figures = {"benchmark.pdf": plot.benchmark(times)} if times.seconds.notna().any() else {}
    if drawn:
        figures["bias.pdf"] = plot.bias(fits)
    for name in sorted(drawn) if len(drawn) > 1 else ():
        stem = re.sub(r"[^\w.-]+", "-", name)
        figures[f"bias-{stem}.pdf"] = plot.bias(fits[fits.problem == name])
    return figures


def _problems(names: Sequence[str]) -> dict[str, Problem]:
    """A file is called by its stem, unless two would then share a name."""
    names = list(dict.fromkeys(names))
    stems = [Path(name).stem if is_path(name) else name for name in names]
    labels = stems if len(set(stems)) == len(stems) else names
    return named_problems(dict(zip(labels, map(problem_named, names), strict=True)) or None)


def benchmark(arguments: argparse.Namespace, typed: Sequence[str]) -> None:
    """Run both studies, a problem at a time, and write their files."""
    problems, folder = _problems(arguments.problem), Path(arguments.output)
    own = [name for name, method in METHODS.items() if method.is_own]
    methods = list(dict.fromkeys([*map(str, map(method_key, arguments.method or _USUAL)), *own]))
    seed, tolerance = (
        read_seed(arguments.seed),
        study.TOLERANCE.read("--tolerance", arguments.tolerance),
    )
    paths = int(PATHS.read("--paths", arguments.paths))
    most = int(STEPS.read("--most-steps", arguments.most_steps))
    settings: dict[str, Any] = {
        "seed": seed,
        "tolerance": tolerance,
        "paths": paths,
        "most_steps": most,
    }
    made = _provenance(typed, problems, **settings, methods=methods)
    _write(folder, {})  # so that a bad folder is found before the long run
    if not find_spec("kaleido"):
        print(f"There will be tables only. {printing.NO_KALEIDO}", file=sys.stderr)
    times, fits = _measure(problems, methods, **settings)
    _write(folder, files := _tables(times, fits, made))
    seconds = _grid(times, lambda row: _time_cell(row).replace("$^*$", "*"))
    show(f"Processor seconds to an error of {100 * tolerance:g}% (* projected, -- not solved)")
    show_table(seconds.rename_axis(columns=None).reset_index())
    for row in fits[fits.order.notna() & (fits.reason != "")].itertuples():
        show(f"{row.method} on {row.problem}, {row.kind} error: {row.reason}")
    figures = _figures(times, fits) if find_spec("kaleido") else {}
    try:
        if figures:
            printing.save([(folder / name, figure) for name, figure in figures.items()])
    except ProblemError as error:
        raise ProblemError(f"The tables are in {folder}, but no figures. {error}") from None
    show(f"Wrote {len(files) + len(figures)} files to {folder}. Its CSV files give each reason.")


def _measure(
    problems: Mapping[str, Problem],
    methods: Sequence[str],
    seed: int,
    tolerance: float,
    paths: int,
    most_steps: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of `benchmark` and `orders`. A log, which shows no bar, gets a line a problem."""
    times, fits, errors, share = [], [], [], 0.5 / len(problems)
    with progress_bar() as progress:
        for done, (name, problem) in enumerate(problems.items()):
            if not sys.stderr.isatty():
                print(f"{done + 1} of {len(problems)}: {name}", file=sys.stderr, flush=True)
            first, second = (part_of(progress, (2 * done + k) * share, share) for k in (0, 1))
            fits.append(orders({name: problem}, methods, paths, most_steps, seed, first))
            errors += fits[-1].attrs.pop("errors")
            table = study.benchmark(methods, {name: problem}, tolerance, seed, second)
            times.append(table.assign(difficulty=table.attrs["difficulties"].get(name, "")))
    whole = pd.concat(fits, ignore_index=True)
    whole.attrs["errors"] = errors
    return pd.concat(times, ignore_index=True), whole


def _write(folder: Path, files: Mapping[str, str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_text(content, encoding="utf-8")
    except OSError as error:
        raise ProblemError(f"--output cannot be written as a folder: {error.strerror}.") from None

"""The command line. A user's mistake gives one line on stderr and exit code 2."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NoReturn

import pandas as pd
from tqdm import tqdm

from barrierlab import text
from barrierlab.errors import NotApplicable, ProblemError, quote, unknown
from barrierlab.methods import METHODS, applicability, find_method
from barrierlab.problem import MODELS, PAYOFFS, Problem, load_problem, preset, preset_titles
from barrierlab.runner import Progress
from barrierlab.studies.comparison import compare, truth_of
from barrierlab.studies.papers import EXPERIMENTS, find_experiment, rerun

_OPTIONS = {
    "steps": "time steps, for the methods that take them",
    "algorithm": "exact simulation: auto, ea1, truncated, ea2 or local",
    "test": "exact simulation: poisson or series",
    "segment": "exact simulation: segment length",
    "intensity": "the Poisson kernel's intensity",
    "trials": "trials a step, for the survival methods that take them",
    "rmse": "the error that the multilevel methods aim for",
}
_USUAL = ("exact-rb", "euler", "euler-bridge", "standard", "survival")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See {self.prog} --help.")


def _parser() -> _Parser:
    parser = _Parser(prog="barrierlab", description="With no command, opens the dashboard.")
    parser.add_argument("--version", action="store_true", help="show the version")
    parser.add_argument(
        "--port", type=int, help="the dashboard's port (default: 8501, or the next free one)"
    )
    parser.add_argument(
        "--address", help="where it listens (default: 127.0.0.1, this machine only)"
    )
    parser.add_argument("--headless", action="store_true", help="do not open a browser")
    commands = parser.add_subparsers(dest="command")
    run = commands.add_parser("run", help="compare methods on a problem")
    run.add_argument("problem", help="a TOML or JSON file, or a preset's name")
    run.add_argument("--method", action="append", help="repeat it for several")
    run.add_argument("--paths", default=100_000)
    for name, about in _OPTIONS.items():
        run.add_argument(f"--{name}", help=about)
    run.add_argument("--control", action="store_true", help="add the barrier-free control variate")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    papers = commands.add_parser("papers", help="rerun the papers' experiments")
    papers.add_argument("experiment", nargs="*", help="a name, or the start of some (default: all)")
    papers.add_argument("--paths", help="default: a size that takes a few seconds each")
    for command in (run, papers):
        command.add_argument("--seed", default=1)
        command.add_argument("--json", action="store_true", help="print JSON")
    commands.add_parser("list", help="show presets, models, payoffs, methods and experiments")
    return parser


def _dashboard(arguments: argparse.Namespace) -> int:
    from barrierlab.ui.server import serve

    if arguments.port is not None and not 0 < arguments.port < 65536:
        raise ProblemError(f"--port must be from 1 to 65535, not {arguments.port}.")
    serve(arguments.port, arguments.address, arguments.headless)
    return 0


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """Drawn on stderr, and only if that is a terminal."""
    form = "{percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(total=1.0, bar_format=form, disable=None, leave=False) as bar:
        yield lambda done, total: bar.update(max(min(done / total, 1 - 1e-9) - bar.n, 0))


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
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


def _problem(name: str) -> Problem:
    is_file = os.path.isfile(name) or name.lower().endswith((".toml", ".json")) or os.sep in name
    return load_problem(name) if is_file else preset(name)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    def clean(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return [{key: clean(value) for key, value in row.items()} for row in table.to_dict("records")]


def _print_comparison(problem: Problem, table: pd.DataFrame) -> None:
    if truth := truth_of(problem):
        print(
            "True value "
            f"{text.rounded(truth.value, max(10 * truth.error, 1e-7 * abs(truth.value)))} "
            f"({truth.source})\n"
        )
    else:
        print("This problem has no true value to compare with.\n")
    shown = [
        {
            "method": row.method,
            "estimate": text.rounded(row.value, row.std_error),
            "std error": text.rounded(row.std_error, row.std_error),
            "95% interval": text.interval(row.low, row.high, row.std_error),
            "error/se": f"{row.z:+.1f}" if truth else "",
            "seconds": f"{row.seconds:.3f}",
        }
        for row in table[table.reason == ""].itertuples()
    ]
    print(pd.DataFrame(shown).to_string(index=False).replace("−", "-"))
    for row in table.itertuples():
        for label, said in (
            ("does not apply", row.reason),
            ("warning", row.warnings),
            ("note", row.notes),
        ):
            if said:
                print(f"{row.method}, {label}: {said}")


def _run(arguments: argparse.Namespace) -> int:
    problem = _problem(arguments.problem)
    options = {
        name: getattr(arguments, name)
        for name in (*_OPTIONS, "control")
        if getattr(arguments, name) not in (None, False)
    }
    methods = arguments.method or [name for name in _USUAL if not applicability(problem)[name]][:3]
    with _cluster(arguments.scheduler) as executor, _progress_bar() as progress:
        table = compare(
            problem,
            methods,
            arguments.paths,
            arguments.seed,
            executor=executor,
            progress=progress,
            **options,
        )
    if (table.reason != "").all():
        raise NotApplicable(f"{table.method[0]} does not apply. {table.reason[0]}")
    for option in options:
        if not any(option in find_method(name).options for name in methods):
            print(
                f"barrierlab: no chosen method takes --{option}, so it has no effect.",
                file=sys.stderr,
            )
    if arguments.json:
        print(json.dumps(_records(table), indent=2))
    else:
        _print_comparison(problem, table)
    return 0


def _papers(arguments: argparse.Namespace) -> int:
    names = []
    for asked in arguments.experiment or [""]:
        if not (found := [name for name in EXPERIMENTS if name.startswith(asked.strip().lower())]):
            raise unknown("experiment", asked, EXPERIMENTS)
        names += found
    results = {}
    for name in names:
        experiment = find_experiment(name)
        with _progress_bar() as progress:
            table = rerun(name, arguments.paths, arguments.seed, progress)
        results[name] = _records(table)
        if not arguments.json:
            print(f"\n{experiment.title}\n{experiment.about}")
            print(experiment.listing(table).to_string(index=False).replace("−", "-"))
            print(
                "".join(f"Misprint or difference: {note}\n" for note in experiment.misprints),
                end="",
                flush=True,
            )
    if arguments.json:
        print(json.dumps(results, indent=2))
    return 0


def _list(arguments: argparse.Namespace) -> int:
    sections = {
        "Presets": preset_titles(),
        "Models": {
            name: f"{model.title} ({', '.join(model.rules())})" for name, model in MODELS.items()
        },
        "Payoffs": {
            name: f"{payoff.title} ({', '.join(payoff.rules()) or 'no keys'})"
            for name, payoff in PAYOFFS.items()
        },
        "Methods": {
            name: f"{method.title} ({', '.join(method.options)})"
            for name, method in METHODS.items()
        },
        "Experiments": {name: experiment.title for name, experiment in EXPERIMENTS.items()},
    }
    for title, entries in sections.items():
        print(title, *(f"  {name:32} {about}" for name, about in entries.items()), "", sep="\n")
    return 0


def _version(arguments: argparse.Namespace) -> int:
    try:
        print(f"barrierlab {version('barrierlab')}")
    except PackageNotFoundError:
        print("barrierlab, not installed")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # a console's code page may lack Greek letters
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments = _parser().parse_args(argv)
        command = {"run": _run, "papers": _papers, "list": _list, None: _dashboard}[
            arguments.command
        ]
        return (_version if arguments.version else command)(arguments)
    except ProblemError as error:
        print(f"barrierlab: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0

"""The command line. A user's mistake gives one line on stderr and exit code 2."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from barrierlab import __version__, limits
from barrierlab.cli.benchmark import add_benchmark, benchmark
from barrierlab.cli.check import check, split_interval
from barrierlab.cli.run import OPTIONS, SWITCHES, is_path, problem_named, run
from barrierlab.cli.terminal import (
    progress_bar,
    records,
    show,
    show_json,
    show_table,
    spell_out_missing_letters,
)
from barrierlab.errors import ProblemError, unknown
from barrierlab.methods import METHODS
from barrierlab.methods.registry import load_methods
from barrierlab.problem import MODELS, PAYOFFS, preset_titles
from barrierlab.problem.fields import lookup
from barrierlab.problem.formats.presets import preset_menu
from barrierlab.reporting import report
from barrierlab.studies.papers import EXPERIMENTS, find_experiment, rerun
from barrierlab.ui.lessons.catalogue import built_in_lessons, lessons

_METHODS = "run this Python file, and add its schemes and payoff functions to the methods"
_PROBLEM = "a TOML or JSON file, or a preset's name"


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are a `ProblemError`, and so one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse takes -1.2e-3, -5% and -1/12 for flags. No flag here begins like a number.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See {self.prog} --help.")


def _add_check(parser: argparse.ArgumentParser) -> None:
    """The arguments of `barrierlab check`."""
    parser.add_argument("problem", help=_PROBLEM)
    parser.add_argument("result", nargs="?", help="your estimate, or a file of your payoffs")
    parser.add_argument("--value", help="your estimate")
    parser.add_argument("--std-error", help="its standard error")
    parser.add_argument("--interval", nargs=2, metavar=("LOW", "HIGH"), help="or its 95%% interval")
    parser.add_argument("--paths", help="the paths behind it")
    parser.add_argument(
        "--payoffs", metavar="FILE", help="a CSV of discounted payoffs; - for stdin"
    )
    parser.add_argument("--column", help="that file's column, by heading or number")
    parser.add_argument(
        "--methods",
        action="append",
        default=[],
        dest="files",
        metavar="FILE.py",
        help="run this Python file, and check its payoff functions and schemes by experiments",
    )
    parser.add_argument("--seed", default=1, help="of those experiments")
    parser.add_argument("--steps", help="your number of time steps, if you know it")
    parser.add_argument("--quantity", default="value", help="value, or mean-exit-time")
    parser.add_argument(
        "--bridge",
        action=argparse.BooleanOptionalAction,
        help="whether your code allows for hits between its steps (default: try both)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def _parser() -> _Parser:
    """The arguments of every command."""
    parser = _Parser(prog="barrierlab", description="With no command, opens the dashboard.")
    parser.add_argument("--version", action="store_true", help="show the version")
    parser.add_argument(
        "--port", type=int, help="the dashboard's port (default: 8501, or the next free one)"
    )
    parser.add_argument(
        "--address", help="where it listens (default: 127.0.0.1, this machine only)"
    )
    parser.add_argument("--headless", action="store_true", help="do not open a browser")
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="processes that run the pages' jobs; with 0 the server runs them itself (default: "
        "one for each core, up to 4, once two users are served at the same time)",
    )
    parser.add_argument("--methods", action="append", default=[], metavar="FILE.py", help=_METHODS)
    parser.add_argument(
        "--lessons",
        action="append",
        default=[],
        metavar="FILE.toml",
        help="add this file's lessons to the dashboard's",
    )
    commands = parser.add_subparsers(dest="command")
    runs = commands.add_parser("run", help="compare methods on a problem")
    runs.add_argument("problem", help=_PROBLEM)
    runs.add_argument("--method", action="append", help="a name, or auto; repeat it for several")
    runs.add_argument("--methods", action="append", dest="more", metavar="FILE.py", help=_METHODS)
    runs.add_argument("--paths", default=100_000)
    for name, about in OPTIONS.items():
        runs.add_argument(f"--{name}", help=about)
    for name, about in SWITCHES.items():
        runs.add_argument(f"--{name}", action="store_true", help=about)
    runs.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    question = runs.add_mutually_exclusive_group()
    question.add_argument("--tolerance", help="run until the 95%% half-width is at most this")
    question.add_argument(
        "--exits",
        nargs="*",
        metavar="TIME",
        help="give the law of the first hit at these times (default: ten; inf is allowed)",
    )
    question.add_argument(
        "--derivative",
        action="append",
        metavar="FIELD",
        help="give the derivative in x0, model.sigma, parameters.r or the like, or in t for time "
        "passing; may be repeated",
    )
    runs.add_argument("--order", help="of the derivative: 1 (the default) or 2")
    runs.add_argument("--bump", help="how far the derivative's field is moved, in its own units")
    papers = commands.add_parser("papers", help="rerun the papers' experiments")
    papers.add_argument("experiment", nargs="*", help="a name, or the start of some (default: all)")
    papers.add_argument("--paths", help="default: a size that takes a few seconds each")
    reports = commands.add_parser("report", help="write a problem's answer as one HTML file")
    reports.add_argument("problem", help=_PROBLEM)
    reports.add_argument("--output", "-o", default="report.html", help="the file; - for stdout")
    reports.add_argument("--steps", default=52, help="at which the schemes' bias is given")
    reports.add_argument("--seed", default=1)
    slides = commands.add_parser("lesson", help="write a lesson as one HTML file of slides")
    slides.add_argument("lesson", help="a TOML file of lessons, or a lesson's name")
    slides.add_argument("--output", "-o", default="lesson.html", help="the file; - for stdout")
    slides.add_argument("--no-answers", action="store_true", help="leave the answers out")
    for command in (runs, papers):
        command.add_argument("--seed", default=1)
        command.add_argument("--json", action="store_true", help="print JSON")
    _add_check(commands.add_parser("check", help="say what explains your own result"))
    add_benchmark(commands.add_parser("benchmark", help="compare methods on a set of problems"))
    commands.add_parser("list", help="show presets, models, payoffs, methods and lessons")
    return parser


def _offer_lessons(arguments: argparse.Namespace) -> None:
    from barrierlab.ui.lessons.files import offer_hosted_lessons, offer_lessons

    if fault := offer_hosted_lessons():
        raise ProblemError(fault)
    for path in arguments.lessons:
        offer_lessons(path)


def _dashboard(arguments: argparse.Namespace) -> None:
    """With no command: serve the dashboard."""
    from barrierlab.ui.serving.launch import serve

    if arguments.port is not None and not 0 < arguments.port < 65536:
        raise ProblemError(f"--port must be from 1 to 65535, not {arguments.port}.")
    if not 0 <= (arguments.workers or 0) <= limits.WORKERS:
        raise ProblemError(
            f"--workers must be from 0 to {limits.WORKERS}, not {arguments.workers}."
        )
    if arguments.lessons and sys.stderr.isatty():
        print("Checking each step of your lessons…", file=sys.stderr)
    _offer_lessons(arguments)
    serve(arguments.port, arguments.address, arguments.headless, arguments.workers)


def _papers(arguments: argparse.Namespace) -> None:
    """`barrierlab papers`: rerun the experiments whose names begin as asked."""
    names = []
    for asked in arguments.experiment or [""]:
        if not (found := [name for name in EXPERIMENTS if name.startswith(asked.strip().lower())]):
            raise unknown("experiment", asked, EXPERIMENTS)
        names += found
    results = {}
    for name in names:
        experiment = find_experiment(name)
        with progress_bar() as progress:
            table = rerun(name, arguments.paths, arguments.seed, progress)
        results[name] = records(table)
        if not arguments.json:
            print(f"\n{experiment.title}\n{experiment.about}")
            show_table(experiment.listing(table))
            for miss in experiment.misses(table):
                show(f"Miss: {miss}")
            for note in experiment.misprints:
                print(f"Misprint or difference: {note}", flush=True)
    if arguments.json:
        show_json(results)


def _write(html: str, output: str, source: str) -> None:
    if output == "-":
        sys.stdout.buffer.write(html.encode())
        return
    try:
        if os.path.isfile(source) and os.path.isfile(output) and os.path.samefile(source, output):
            raise ProblemError("--output is the file that was read: name an HTML file.")
        Path(output).write_bytes(html.encode())
    except OSError as error:
        raise ProblemError(f"--output cannot be written: {error.strerror}.") from None
    print(f"Wrote {output}")


def _report(arguments: argparse.Namespace) -> None:
    """`barrierlab report`: write the answer as HTML."""
    html = report(problem_named(arguments.problem), arguments.seed, arguments.steps)
    _write(html, arguments.output, arguments.problem)


def _lesson(arguments: argparse.Namespace) -> None:
    from barrierlab.ui.lessons.files import as_html, load_lessons

    if is_path(name := arguments.lesson):
        chosen = list(load_lessons(name).values())
    else:
        _offer_lessons(arguments)
        chosen = [lookup("lesson", name, lessons())]
    _write(as_html(chosen, not arguments.no_answers), arguments.output, name)


def _list(arguments: argparse.Namespace) -> None:
    """`barrierlab list`: every name that a file or a flag may use."""
    sections = {
        **{
            f"Presets: {group}": {name: preset_titles()[name] for name in names}
            for group, names in preset_menu().items()
        },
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
        "Lessons": {name: lesson.title for name, lesson in built_in_lessons().items()},
    }
    for title, entries in sections.items():
        print(title, *(f"  {name:32} {about}" for name, about in entries.items()), "", sep="\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit code."""
    spell_out_missing_letters()
    try:
        typed = sys.argv[1:] if argv is None else argv
        arguments = _parser().parse_args(split_interval(typed))
        commands: dict[str | None, Callable[[argparse.Namespace], None]] = {
            "run": run,
            "check": check,
            "benchmark": partial(benchmark, typed=typed),
            "report": _report,
            "lesson": _lesson,
            "papers": _papers,
            "list": _list,
            None: _dashboard,
        }
        for path in [*arguments.methods, *(getattr(arguments, "more", None) or ())]:
            load_methods(path)
        if arguments.version:
            print(f"barrierlab {__version__}")
        else:
            commands[arguments.command](arguments)
        return 0
    except ProblemError as error:
        print(f"barrierlab: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0

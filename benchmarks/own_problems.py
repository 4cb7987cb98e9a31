"""Slow problems against release 0.2.0: `python -m benchmarks.own_problems [pages] [library]`.

It needs git and the repository's history. The two sides take turns, each in processes of its own,
and each is judged by its fastest turn. Every turn moves the start, so that nothing is remembered.
"""

import asyncio
import json
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import barrierlab as bl
from barrierlab.problem.formats.links import flatten
from barrierlab.reference.starts import at_starts
from benchmarks.classroom import at_once
from benchmarks.decisions import fastest
from benchmarks.tabs import ROOT, checkout, server_of

RELEASED = "9219ad0"
_TURNS, _STARTS = 2, 100
_PUT = bl.Problem(
    model=bl.GBM(0.05, 0.3), x0=50, horizon=0.75, rate=0.05,
    barrier=bl.Barrier(lower=42, dates=39), payoff=bl.Put(55),
)  # fmt: skip
_PAGES = {"a put with 39 dates": _PUT} | {
    name: bl.preset(name) for name in ("forced-well", "black-cox", "well-escape")
}
_call = partial(bl.Problem, x0=100, horizon=1, rate=0.03, payoff=bl.Call(100))
_LIBRARY = {
    "`reference`, 250 dates and a volatility in t": _call(
        model=bl.Custom("0.03*x", "(0.2 + 0.1*exp(-t))*x"), barrier=bl.Barrier(85, dates=250)
    ),
    "`reference`, 500 dates and moving levels": _call(
        model=bl.GBM(0.03, 0.25), barrier=bl.Barrier("80*exp(0.05*t)", "130 + 10*t", dates=500)
    ),
    "`auto`, a neuron driven for 40 cycles": bl.Problem(
        model=bl.Custom("-x + 0.2 + 0.5*sin(2*pi*t)", "0.4"), x0=0, horizon=40,
        barrier=bl.Barrier(upper=1), payoff=bl.Survival(),
    ),
}  # fmt: skip
_TIMED = """
import json, sys, time
import barrierlab as bl
problem, began = bl.Problem.from_dict(json.loads(sys.argv[1])), time.perf_counter()
if problem.date_times:
    bl.reference(problem)
    variance = 1.0
else:
    variance = bl.estimate(problem, "auto", 1000, 1).std_error ** 2
print(json.dumps([time.perf_counter() - began, variance]))
"""


def moved(problem: bl.Problem, turn: int) -> bl.Problem:
    return problem.changed("x0", problem.x0 + 1e-6 * turn)


def show(work: str, then: float, now: float, gain: float = 1.0) -> None:
    print(f"| {work} | {then:.2f} s | {now:.2f} s | {gain * then / now:.1f}× |", flush=True)


async def pages(folder: Path) -> None:
    with server_of(folder) as old, server_of() as new:
        for server in (old, new):
            await at_once(server, "Sensitivity", [{}])
        for name, problem in _PAGES.items():
            links = [flatten(moved(problem, turn).to_dict()) for turn in range(_TURNS)]
            waits = [
                [(await at_once(one, "Sensitivity", [link]))[0] for one in (old, new)]
                for link in links
            ]
            show(f"Sensitivity, {name}", *np.min(waits, axis=0))


def _in_a_process(folder: Path, problem: bl.Problem) -> Any:
    command = [sys.executable, "-c", _TIMED, json.dumps(problem.to_dict())]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def _each_time(work: Callable[[bl.Problem], object], problem: bl.Problem, first: int) -> float:
    problems = [moved(problem, first + turn) for turn in range(3)]
    return fastest(lambda: work(problems.pop()), 3)


def library(folder: Path) -> None:
    for work, problem in _LIBRARY.items():
        (then, before), (now, after) = (_in_a_process(one, problem) for one in (folder, ROOT))
        show(work, then, now, before / after)
    for name, problem in _PAGES.items():
        starts = problem.x0 * np.linspace(0.9, 1.1, _STARTS)
        one = _each_time(bl.reference, problem, 10)
        every = _each_time(partial(at_starts, starts=tuple(np.sort(starts))), problem, 20)
        print(
            f"{_STARTS} starts with delta and gamma, {name}: the time of {every / one:.1f} solves"
        )


def main(names: list[str]) -> None:
    print("| Work | 0.2.0 | Now | Sooner, at equal error |\n|---|--:|--:|--:|")
    with checkout(RELEASED) as folder:
        if "pages" in names:
            asyncio.run(pages(folder))
        if "library" in names:
            library(folder)


if __name__ == "__main__":
    main(sys.argv[1:] or ["pages", "library"])

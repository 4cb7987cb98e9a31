"""This checkout against an earlier commit: `python -m benchmarks.released [COMMIT] [WORD]`.

It needs git and the repository's history. Each side is a process of its own. They take turns at
each piece of work, on one thread, and each is judged by its fastest turn. Every turn moves the
start a little, so that no plan or true value is remembered. With a WORD, only the rows that
have it in their titles are run.
"""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import barrierlab as bl
from barrierlab.problem.formats.links import flatten
from benchmarks.classroom import at_once
from benchmarks.tabs import ROOT, checkout, server_of

RELEASED = "b80e43d"  # 0.3.0
_TURNS, _SLOW_TURNS = 7, 2
Job = tuple[str, str, int]  # a problem, a method or "reference", and paths
_JOBS: tuple[Job, ...] = (
    ("casella-roberts-1", "euler", 2**17),
    ("gbm-up-out-put-sigma0.4", "euler-bridge", 2**17),
    ("cev-down-out-call-beta-0.5", "exp-step-test", 2**16),
    ("gbm-up-out-put-sigma0.4", "mlmc-bridge", 2**18),
    ("casella-roberts-1", "exact-rb", 2**18),
    ("chen-huang-5", "exact-rb", 2**18),
    ("custom-tanh", "exact", 2**17),
    ("chen-huang-5", "poisson", 2**18),
    ("glasserman-staum-1d-12", "survival", 2**18),
    ("casella-roberts-4", "poisson-qmc", 2**18),
    ("chen-huang-5", "poisson-qmc", 2**18),
    ("collapsing-bounds", "exact-rb", 2**15),
    ("black-cox", "poisson-qmc", 2**16),
    ("collapsing-bounds", "reference", 0),
    ("casella-roberts-4", "reference", 0),
    ("glasserman-staum-1d-12", "reference", 0),
    ("252 dates and 4 dividends", "reference", 0),
    ("250 dates and a volatility in t", "reference", 0),
    ("500 dates and moving levels", "reference", 0),
)
_SLOW_JOBS: tuple[Job, ...] = (
    ("a barrier that swings", "auto", 2**15),
    ("a double well to time 1,000", "auto", 1000),
    ("a neuron driven for 40 cycles", "auto", 1000),
)
_SENSITIVITY = ("well-escape", "forced-well", "black-cox")
_call = partial(bl.Problem, x0=100, horizon=1, rate=0.05, payoff=bl.Call(100))
_PROBLEMS = {  # that are no presets
    "252 dates and 4 dividends": _call(
        model=bl.GBM(0.05, 0.25), barrier=bl.Barrier(upper=130, dates=252),
        dividends=bl.Dividends([0.125, 0.375, 0.625, 0.875], [1.5] * 4),
    ),
    "250 dates and a volatility in t": _call(
        model=bl.Custom("0.03*x", "(0.2 + 0.1*exp(-t))*x"), barrier=bl.Barrier(85, dates=250)
    ),
    "500 dates and moving levels": _call(
        model=bl.GBM(0.03, 0.25), barrier=bl.Barrier("80*exp(0.05*t)", "130 + 10*t", dates=500)
    ),
    "a barrier that swings": bl.Problem(
        model=bl.GBM(0.48, 0.07), x0=1, horizon=12, payoff=bl.Touch(),
        barrier=bl.Barrier(upper="4.5 + 4*t^2 + 7*t*sqrt(t)*sin(6*sqrt(t))"),
    ),
    "a double well to time 1,000": bl.Problem(
        model=bl.DoubleWell(0.25), x0=-1, horizon=1000, payoff=bl.Touch(),
        barrier=bl.Barrier(upper=1),
    ),
    "a neuron driven for 40 cycles": bl.Problem(
        model=bl.Custom("-x + 0.2 + 0.5*sin(2*pi*t)", "0.4"), x0=0, horizon=40,
        payoff=bl.Survival(), barrier=bl.Barrier(upper=1),
    ),
}  # fmt: skip
_WORKER = """
import json, sys, time
from concurrent.futures import ThreadPoolExecutor
import barrierlab as bl
pool = ThreadPoolExecutor(1)
for turn, line in enumerate(sys.stdin, 1):
    table, method, paths = json.loads(line)
    problem = bl.Problem.from_dict(table)
    problem = problem.changed("x0", problem.x0 + 1e-9 * turn)
    began = time.perf_counter()
    if method == "reference":
        bl.reference(problem)
        error = 1.0
    else:
        error = bl.estimate(problem, method, paths, turn, executor=pool).std_error
    print(json.dumps([time.perf_counter() - began, error**2]), flush=True)
"""


@contextmanager
def worker(folder: Path) -> Iterator[Callable[[Job], list[float]]]:
    """Does a job with the barrierlab in that folder, and gives its seconds and squared error."""
    with subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def do(job: Job) -> list[float]:
            assert process.stdin and process.stdout
            problem = _PROBLEMS.get(job[0]) or bl.preset(job[0])
            print(json.dumps([problem.to_dict(), *job[1:]]), file=process.stdin, flush=True)
            return list(json.loads(process.stdout.readline()))

        yield do


def show(work: str, then: float, now: float, less_variance: float = 1.0) -> None:
    speed = then / now
    print(
        f"| {work} | {then:.3f} s | {now:.3f} s | {speed:.2f}× | {speed * less_variance:.2f}× |",
        flush=True,
    )


def library(folder: Path, word: str) -> None:
    with worker(folder) as old, worker(ROOT) as new:
        for job in (*_JOBS, *_SLOW_JOBS):
            if word in (work := f"`{job[1]}`, {job[0]}"):
                count = _SLOW_TURNS if job in _SLOW_JOBS else _TURNS
                turns = np.array([(old(job), new(job)) for _ in range(count)])
                (then, now), (before, after) = turns[..., 0].min(axis=0), turns[..., 1].sum(axis=0)
                show(work, then, now, before / after)


async def sensitivity(folder: Path, names: list[str]) -> None:
    """The wait for the whole page, on a warm server."""
    with server_of(folder) as old, server_of() as new:
        for server in (old, new):
            await at_once(server, "Sensitivity", [{}])
        for name in names:
            problem, waits = bl.preset(name), []
            for turn in range(_SLOW_TURNS):
                link = flatten(problem.changed("x0", problem.x0 + 1e-6 * turn).to_dict())
                waits.append([(await at_once(one, "Sensitivity", [link]))[0] for one in (old, new)])
            show(f"Sensitivity, {name}", *np.min(waits, axis=0))


def main(commit: str = RELEASED, word: str = "") -> None:
    print("| Work | Then | Now | Speed | Efficiency |\n|---|--:|--:|--:|--:|")
    with checkout(commit) as folder:
        library(folder, word)
        if names := [name for name in _SENSITIVITY if word in f"Sensitivity, {name}"]:
            asyncio.run(sensitivity(folder, names))


if __name__ == "__main__":
    main(*sys.argv[1:])

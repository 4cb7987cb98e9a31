"""This checkout against an earlier commit: `python -m benchmarks.released [COMMIT]`.

It needs git and the repository's history. Each side is a process of its own. They take turns at
each piece of work, on one thread, and each is judged by its fastest turn. Every turn moves the
start a little, so that no plan or true value is remembered.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.classroom import RELEASED
from benchmarks.tabs import ROOT, checkout

_TURNS = 7
Job = tuple[str, str, int]  # a preset, a method or "reference", and paths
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
    ("daily dates and 4 dividends", "reference", 0),
)
_WORKER = """
import json, sys, time
from concurrent.futures import ThreadPoolExecutor
import barrierlab as bl
pool = ThreadPoolExecutor(1)
DAILY = bl.Problem(
    model=bl.GBM(0.05, 0.25), x0=100, horizon=1, rate=0.05, payoff=bl.Call(100),
    barrier=bl.Barrier(upper=130, dates=252),
    dividends=bl.Dividends([0.125, 0.375, 0.625, 0.875], [1.5] * 4),
)
for turn, line in enumerate(sys.stdin, 1):
    name, method, paths = json.loads(line)
    problem = DAILY if name.startswith("daily") else bl.preset(name)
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
            print(json.dumps(job), file=process.stdin, flush=True)
            return list(json.loads(process.stdout.readline()))

        yield do


def main(commit: str = RELEASED) -> None:
    print("| Work | Then | Now | Speed | Efficiency |\n|---|--:|--:|--:|--:|")
    with checkout(commit) as folder, worker(folder) as old, worker(ROOT) as new:
        for job in _JOBS:
            turns = [(old(job), new(job)) for _ in range(_TURNS)]
            then, now = (min(turn[side][0] for turn in turns) for side in (0, 1))
            before, after = (sum(turn[side][1] for turn in turns) for side in (0, 1))
            print(
                f"| `{job[1]}`, {job[0]} | {1e3 * then:.0f} ms | {1e3 * now:.0f} ms | "
                f"{then / now:.2f}× | {then * before / now / after:.2f}× |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The speed goals, as ratios measured side by side: `python -m benchmarks.speed`.

The two sides of a ratio take turns, and each is judged by its fastest turn. Pilot runs and tables
are counted in every one of barrierlab's turns. Efficiency is 1 / (squared standard error ×
seconds).
"""

import math
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any, cast

import numpy as np

import barrierlab as bl
from barrierlab.methods.registry import forget_plans
from barrierlab.runner.auto import forget_picks
from benchmarks import peers

Work = Callable[[], float]  # returns its standard error
_TURNS = 5
_PUT = bl.preset("gbm-up-out-put-sigma0.4")
_SINE = bl.preset("casella-roberts-1")
_HESTON = bl.Problem(
    model=bl.System(
        ["dS = 0.03*S*dt + sqrt(v)*S*dW1", "dv = 2*(0.04 - v)*dt + 0.3*sqrt(v)*dW2"], -0.7
    ),
    x0=cast(Any, {"S": 100, "v": 0.04}),
    horizon=1,
    rate=0.03,
    barrier=bl.Barrier(upper=130),
    payoff=bl.Call(strike=100),
)
_LONG = {
    "a leaky neuron": bl.Problem(
        model=bl.OU(kappa=3, theta=0, sigma=1),
        x0=-0.5,
        horizon=50,
        barrier=bl.Barrier(upper=1.35),
        payoff=bl.Survival(),
    ),
    "a double well": bl.Problem(
        model=bl.DoubleWell(sigma=0.5),
        x0=-1,
        horizon=40,
        barrier=bl.Barrier(upper=0.5),
        payoff=bl.Survival(),
    ),
}
_MEMORY = """
import re, sys
from concurrent.futures import ThreadPoolExecutor
import barrierlab as bl
problem, pool = bl.preset("casella-roberts-1"), ThreadPoolExecutor(1)
run = bl.estimate(problem, "exact-rb", int(sys.argv[1]), 1, executor=pool)
print(run.seconds, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
"""


def ours(problem: bl.Problem, method: str, paths: int, threads: int = 1, **options: Any) -> Work:
    seeds = count(1)

    def run() -> float:
        forget_plans()
        forget_picks()
        with ThreadPoolExecutor(threads) as executor:
            return bl.estimate(
                problem, method, paths, next(seeds), executor=executor, **options
            ).std_error

    return run


def race(*sides: Work) -> list[tuple[float, float]]:
    """Each side's least seconds, and its mean squared standard error."""
    turns = np.empty((_TURNS, len(sides), 2))
    for turn in turns:
        for result, side in zip(turn, sides, strict=True):
            began = time.perf_counter()
            error = side()
            result[:] = time.perf_counter() - began, error**2
    return list(zip(turns[..., 0].min(axis=0), turns[..., 1].mean(axis=0), strict=True))


def speed(first: Work, second: Work, sizes: tuple[float, float], unit: str) -> tuple[float, str]:
    """How many times faster the first is for each unit of its size."""
    (a, _), (b, _) = race(first, second)
    a, b = 1e9 * a / sizes[0], 1e9 * b / sizes[1]
    return b / a, f"{a:,.1f} against {b:,.1f} ns a {unit}"


def efficiency(first: Work, second: Work) -> tuple[float, str]:
    a, b = (seconds * variance for seconds, variance in race(first, second))
    return b / a, f"variance × time {a:.1e} against {b:.1e} s"


def heston_solvers() -> tuple[float, str]:
    """If QuantLib stops short of its error, the ratio is a lower bound."""
    problem = bl.preset("heston-up-out-call")
    began = time.perf_counter()  # a solve is cached, so only the first can be timed
    found, own = bl.reference(problem, 2e-4), time.perf_counter() - began
    seconds, error, steps = peers.quantlib_heston_grid(problem, 5e-3)
    return seconds / own, (
        f"{own:.2f} s for an error of {found.error:.0e}, against {seconds:.1f} s for {error:.0e} "
        f"on a grid of {steps} × {steps} × 50"
    )


def goals() -> Iterator[tuple[str, float, Callable[[], tuple[float, str]]]]:
    """What is measured, the least ratio wanted, and the measurement."""
    n = 2**18
    yield "reference to 2e-4 against QuantLib's differences to 5e-3, Heston", 1, heston_solvers
    yield (
        "euler-bridge, 100 steps, against QuantLib",
        10,
        lambda: speed(
            ours(_PUT, "euler-bridge", n, steps=100),
            peers.quantlib_barrier(_PUT, 100, 20_000),
            (100 * n, 2e6),
            "step",
        ),
    )
    yield (
        "euler-bridge, 100 steps, Heston's model, against QuantLib",
        5,
        lambda: speed(
            ours(_HESTON, "euler-bridge", n, steps=100),
            peers.quantlib_heston_paths(100, 20_000),
            (100 * n, 2e6),
            "step",
        ),
    )
    yield (
        "euler, 100 steps, against NumPy's normals alone",
        1 / 1.6,
        lambda: speed(
            ours(_PUT, "euler", n, steps=100),
            peers.numpy_normals(100 * n),
            (100 * n, 100 * n),
            "step",
        ),
    )
    yield (
        "euler, 128 steps, against sdepy",
        2,
        lambda: speed(
            ours(_SINE, "euler", n, steps=128),
            peers.sdepy_euler(_SINE, 128, 100_000),
            (128 * n, 128e5),
            "step",
        ),
    )
    yield (
        "exact-rb against euler with 100 steps",
        1.3,
        lambda: speed(
            ours(_SINE, "exact-rb", 2 * n),
            ours(_SINE, "euler", 2 * n, steps=100),
            (2 * n, 2 * n),
            "path",
        ),
    )
    yield (
        "poisson-qmc against QuantLib's one step",
        1000,
        lambda: efficiency(
            ours(_PUT, "poisson-qmc", 2**20), peers.quantlib_barrier(_PUT, 1, 500_000)
        ),
    )
    for name, goal in (("chen-huang-5", 20), ("casella-roberts-1", 5), ("casella-roberts-4", 5)):
        sides = [ours(bl.preset(name), method, 2**20) for method in ("poisson-qmc", "exact-rb")]
        yield f"poisson-qmc against exact-rb, {name}", goal, partial(efficiency, *sides)
    for name, problem in _LONG.items():
        sides = [ours(problem, "auto", 2**16), ours(problem, "euler-bridge", 2**16, steps=2048)]
        yield f"auto against euler-bridge with 2,048 steps, {name}", 1, partial(efficiency, *sides)
    for name, goal in (("glasserman-staum-1a", 100), ("glasserman-staum-1d-12", 10)):
        sides = [ours(bl.preset(name), method, 2**18) for method in ("auto", "survival")]
        yield f"auto against survival, {name}", goal, partial(efficiency, *sides)
    for method, options in (("euler", {"steps": 100}), ("exact-rb", {}), ("poisson-qmc", {})):
        two, one = (ours(_SINE, method, 2**20, threads, **options) for threads in (2, 1))
        yield (
            f"two threads against one, {method}",
            1.6 if method == "exact-rb" else 1.5,
            partial(speed, two, one, (2**20, 2**20), "path"),
        )


def _independent(count: int) -> bl.Problem:
    """So many Ornstein–Uhlenbeck variables, with a barrier on their sum that is seldom hit."""
    names = [f"x{k}" for k in range(1, count + 1)]
    return bl.Problem(
        model=bl.System([f"d{name} = -{name}*dt + dW{k}" for k, name in enumerate(names, 1)]),
        x0=cast(Any, dict.fromkeys(names, 0)),
        horizon=1,
        barrier=bl.Barrier(upper=3 * math.sqrt(count), on=" + ".join(names)),
        payoff=bl.Survival(),
    )


def scaling() -> Iterator[str]:
    counts = (2, 4, 8)
    results = race(*(ours(_independent(k), "euler-bridge", 2**16, steps=64) for k in counts))
    for variables, (seconds, _) in zip(counts, results, strict=True):
        each = 1e9 * seconds / 2**16 / 64 / variables
        yield f"euler-bridge, {variables} variables: {each:.1f} ns a step and variable"
    for paths in (10**6, 10**7):
        done = subprocess.run(
            [sys.executable, "-c", _MEMORY, str(paths)], capture_output=True, text=True, check=False
        )
        if done.returncode:
            yield "Peak memory: skipped, since this system does not report it."
            return
        seconds, megabytes = map(float, done.stdout.split())
        yield f"exact-rb, {paths:,} paths: {seconds:.2f} s, peak memory {megabytes:.0f} MB"
    horizons = (5, 20, 80)
    free = _SINE.without_barrier()
    results = race(
        *(ours(free.changed("horizon", horizon), "exact-rb", 2**15) for horizon in horizons)
    )
    for horizon, (seconds, _) in zip(horizons, results, strict=True):
        yield (
            f"exact-rb, no barrier, horizon {horizon}: {1e9 * seconds / 2**15 / horizon:.0f} ns "
            "a path and unit of time"
        )


def main() -> None:
    wanted = sys.argv[1] if len(sys.argv) > 1 else ""
    print(f"{platform.platform()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Work | Goal | Measured | Met | Detail |\n|---|--:|--:|:-:|---|")
    for title, goal, measure in goals():
        if wanted not in title:
            continue
        try:
            ratio, detail = measure()
        except ImportError as missing:
            print(
                f"| {title} | {goal:,.4g}× | | | skipped: {missing.name} is absent; install "
                '".[benchmarks]" |'
            )
        else:
            shown = round(ratio, 2 - math.floor(math.log10(ratio)))
            print(
                f"| {title} | {goal:,.4g}× | {shown:,.10g}× | "
                f"{'yes' if ratio >= goal else 'NO'} | {detail} |",
                flush=True,
            )
    if not wanted:
        print("", *scaling(), sep="\n")


if __name__ == "__main__":
    main()

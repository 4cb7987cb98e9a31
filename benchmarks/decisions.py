"""Decision models beside PyDDM and ssm-simulators: `python -m benchmarks.decisions`.

With PyDDM the work is the chance of no decision between collapsing bounds, and its solver gets the
coarsest grid that is within each tolerance. With ssm-simulators it is drawing decision times, at
that package's default step; both sides' mean times are compared with the solver's.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pyddm
from ssms.basic_simulators.simulator import simulator

import barrierlab as bl

_LEAK, _TARGET, _BOUND, _COLLAPSE, _HORIZON = 1.0, 0.6, 1.5, 0.6, 1.2
_TOLERANCES = (1e-2, 1e-3, 1e-4)
_GRIDS = tuple(0.04 / 2**k for k in range(10))  # of both time and space
_TURNS = 3
_FIT, _FIT_TURNS = 1e-3, 9
_TRIALS, _LONG = 100_000, 20.0  # the second is ssm-simulators' own horizon
_DRAWN = {  # by the peer's name: a title, its parameters, and the same as a model and a bound
    "ddm": ("A constant drift", {"v": 0.5, "a": 1.0}, bl.BM(0.5, 1), "1"),
    "ornstein": ("A leak", {"v": 0.5, "a": 1.0, "g": 0.5}, bl.OU(0.5, 1, 1), "1"),
    "angle": (
        "Collapsing bounds",
        {"v": 0.5, "a": 1.5, "theta": math.atan(0.5)},
        bl.BM(0.5, 1),
        "1.5 - 0.5*t",
    ),
}
_serial = count()


def collapsing() -> bl.Problem:
    """With a start of its own each time, so that nothing is remembered."""
    bound = f"{_BOUND}*exp(-{_COLLAPSE}*t)"
    return bl.Problem(
        model=bl.OU(kappa=_LEAK, theta=_TARGET, sigma=1),
        x0=1e-12 * next(_serial),
        horizon=_HORIZON,
        barrier=bl.Barrier(lower=f"-{bound}", upper=bound),
        payoff=bl.Survival(),
    )


def their_model(step: float) -> Any:
    return pyddm.Model(
        drift=pyddm.DriftLinear(drift=_LEAK * _TARGET, x=-_LEAK, t=0),
        bound=pyddm.BoundCollapsingExponential(B=_BOUND, tau=_COLLAPSE),
        dx=step,
        dt=step,
        T_dur=_HORIZON,
    )


def fastest(work: Callable[[], object], turns: int = _TURNS) -> float:
    seconds = []
    for _ in range(turns):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def show(work: str, error: float, theirs: float, ours: float, own: str) -> None:
    print(
        f"| {work} | {error:.1e} | {theirs:.3f} s | {own} | {ours:.3f} s | {theirs / ours:.3g}× |",
        flush=True,
    )


def solvers(truth: bl.Reference) -> None:
    ours = fastest(lambda: bl.reference(collapsing()))
    errors = ((s, abs(their_model(s).solve().prob_undecided() - truth.value)) for s in _GRIDS)
    for tolerance in _TOLERANCES:
        step, error = next(found for found in errors if found[1] <= tolerance)
        theirs = fastest(their_model(step).solve)
        show(f"Solver, grid {step:g}", error, theirs, ours, f"`reference`, to {truth.error:.0e}")


def in_a_fit(truth: bl.Reference) -> None:
    """The whole law to 1e-3. On both sides the model is built beforehand, and only solved here."""
    errors = ((s, abs(their_model(s).solve().prob_undecided() - truth.value)) for s in _GRIDS)
    step, error = next(found for found in errors if found[1] <= _FIT)
    times, problems = np.linspace(0, _HORIZON, 200), [collapsing() for _ in range(_FIT_TURNS)]
    ours = fastest(lambda: bl.exit_law(problems.pop(), times, tolerance=_FIT), _FIT_TURNS)
    theirs = fastest(their_model(step).solve, _FIT_TURNS)
    show(f"Solver, grid {step:g}", error, theirs, ours, f"`exit_law`, tolerance {_FIT:g}")


def draws() -> None:
    """Exact draws of the exits, and the peer's Euler draws with its default step of 0.001."""
    print("| Model | Its time | Its mean's error | Exact draws | Their error | Sooner |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (title, theta, model, bound) in _DRAWN.items():
        problem = bl.Problem(
            model=model, x0=0, horizon=_LONG, payoff=bl.Survival(),
            barrier=bl.Barrier(f"-({bound})", bound),
        )  # fmt: skip
        times = np.linspace(0, problem.meets_at or _LONG, 4001)
        law = bl.exit_law(problem, times)
        true = np.trapezoid(1 - law.lower - law.upper, times)
        theirs = partial(
            simulator, theta | {"z": 0.5, "t": 0.0}, name, _TRIALS, max_t=_LONG, random_state=1
        )

        def ours(problem: bl.Problem = problem) -> Any:
            fresh = problem.changed("x0", 1e-12 * next(_serial))
            with ThreadPoolExecutor(1) as pool:
                return bl.draw_exits(fresh, _TRIALS, seed=1, executor=pool).time

        errors = [
            f"{np.mean(drawn) / true - 1:+.1%} ± {np.std(drawn) / math.sqrt(_TRIALS) / true:.1%}"
            for drawn in (theirs()["rts"].astype(float), ours().clip(upper=_LONG))
        ]
        slow, quick = fastest(theirs), fastest(ours)
        print(
            f"| {title} | {slow:.2f} s | {errors[0]} | {quick:.2f} s | {errors[1]} | "
            f"{slow / quick:.1f}× |",
            flush=True,
        )


def main() -> None:
    pyddm.set_log_level("ERROR")
    truth = bl.reference(collapsing())
    print(
        "| PyDDM | Its error | Its time | barrierlab | Time | Sooner |\n|---|--:|--:|---|--:|--:|"
    )
    solvers(truth)
    in_a_fit(truth)
    draws()


if __name__ == "__main__":
    main()

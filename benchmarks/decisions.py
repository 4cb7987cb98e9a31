"""Collapsing bounds, beside PyDDM at equal accuracy: `python -m benchmarks.decisions`.

The work is the chance of no decision by the horizon. PyDDM's solver gets the coarsest grid that is
within each tolerance. Its simulator's error is its bias and its noise together, and barrierlab's
best unbiased method is then run until its standard error is no larger.
"""

import math
import time
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
import pyddm

import barrierlab as bl

_LEAK, _TARGET, _BOUND, _COLLAPSE, _HORIZON = 1.0, 0.6, 1.5, 0.6, 1.2
_TOLERANCES = (1e-2, 1e-3, 1e-4)
_GRIDS = tuple(0.04 / 2**k for k in range(10))  # of both time and space
_SIMULATIONS = ((0.01, 1000), (0.002, 2000))  # its time step, and its trials
_TURNS = 3
_FIT, _FIT_TURNS = 1e-3, 9
_Z = 1.96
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


def simulator(truth: bl.Reference, step: float, trials: int) -> None:
    model, began = their_model(step), time.perf_counter()
    share = model.simulated_solution(size=trials, rk4=False).prob_undecided()
    theirs = time.perf_counter() - began
    mean = bl.scheme_mean(collapsing(), "euler", round(_HORIZON / step))
    noise = math.sqrt(mean * (1 - mean) / trials)
    if abs(share - mean) > 5 * noise:
        raise RuntimeError(f"PyDDM gave {share} where Euler's mean is {mean}: it did other work.")
    error = math.hypot(mean - truth.value, noise)
    ours = fastest(lambda: bl.estimate(collapsing(), "auto", seed=1, tolerance=_Z * error))
    show(f"Simulator, step {step:g}, {trials:,} trials", error, theirs, ours, "`auto`")


def main() -> None:
    pyddm.set_log_level("ERROR")
    truth = bl.reference(collapsing())
    print(
        "| PyDDM | Its error | Its time | barrierlab | Time | Sooner |\n|---|--:|--:|---|--:|--:|"
    )
    solvers(truth)
    in_a_fit(truth)
    for step, trials in _SIMULATIONS:
        simulator(truth, step, trials)


if __name__ == "__main__":
    main()

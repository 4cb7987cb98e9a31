"""Casella and Roberts (2008): the killed sine diffusion."""

import math
from collections.abc import Iterator

from barrierlab.problem import preset
from barrierlab.reference import reference, scheme_mean
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row

_STEPS = (4, 8, 16, 32, 64, 128, 256)
_PLOTS = {
    "Start 0, upper barrier 3": "casella-roberts-1",
    "Start 1.5, upper barrier 4.5": "casella-roberts-2",
    "Start 0, barriers −3.5 and 4.5": "casella-roberts-3",
    "Start 2, barriers 1 and 4.5": "casella-roberts-4",
}


def _figure(bench: Bench) -> Iterator[Row]:
    for panel, name in _PLOTS.items():
        problem = preset(name)
        exact, truth = bench.estimate(problem, "exact-rb"), reference(problem).value
        found = exact.value, exact.std_error, truth
        yield Row(panel, "exact-rb", math.nan, *found, seconds=exact.cpu_seconds)
        for method in ("euler", "euler-bridge"):
            for steps in _STEPS:
                result = bench.estimate(problem, method, steps=steps)
                found = result.value, result.std_error, scheme_mean(problem, method, steps)
                yield Row(panel, method, steps, *found, seconds=result.cpu_seconds)


EXPERIMENTS = (
    Experiment(
        "casella-roberts-figure-1",
        "Casella–Roberts: Figure 1",
        _figure,
        dict.fromkeys(_PLOTS, Axes("Time steps", "Estimate", log_x=True)),
        paths=8_000,
        runs=60,
        work=4_100,
        about=(
            "The mean end value of the sine diffusion, counted only if no barrier is hit by "
            "time 5. The "
            "paper, with a million paths, shows plots and prints no numbers. A scheme's "
            "true figure is its own exact mean."
        ),
        misprints=(
            "The terms of the two-barrier series in section 2.4.2 are garbled.",
            "Sections 3.3 and 4.2 rule out Rao–Blackwellisation with two barriers or an unbounded "
            "φ. The series reach machine precision in a few terms, so exact-rb serves both.",
        ),
    ),
)

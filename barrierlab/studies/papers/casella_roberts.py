"""Casella and Roberts (2008): the killed sine diffusion."""

import math
from collections.abc import Iterator, Mapping

from barrierlab.problem import preset
from barrierlab.reference import reference, scheme_mean
from barrierlab.studies.papers.experiment import Bench, Row

_STEPS = (4, 8, 16, 32, 64, 128, 256)


def by_steps(bench: Bench, presets: Mapping[str, str]) -> Iterator[Row]:
    """Figure 1: on each panel's preset, exact simulation and two schemes at ever more steps."""
    for panel, name in presets.items():
        problem = preset(name)
        exact, truth = bench.estimate(problem, "exact-rb"), reference(problem).value
        found = exact.value, exact.std_error, truth
        yield Row(panel, "exact-rb", math.nan, *found, seconds=exact.cpu_seconds)
        for method in ("euler", "euler-bridge"):
            for steps in _STEPS:
                result = bench.estimate(problem, method, steps=steps)
                found = result.value, result.std_error, scheme_mean(problem, method, steps)
                yield Row(panel, method, steps, *found, seconds=result.cpu_seconds)

"""One method on one problem."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.methods.contract import Sampler
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.runner.batches import Batches, Progress
from barrierlab.runner.honesty import qualified

PATHS = Number("Paths", 2, limits.PATHS, whole=True)


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo result. `work` counts transitions or points: its cost without a clock.

    `diagnostics` always has `unbiased`, `seed`, `paying_paths`, `notes` and `warnings`, and then
    whatever the method reports.
    """

    method: str
    value: float
    std_error: float
    paths: int
    seconds: float
    work: int
    degrees_of_freedom: float
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Student's confidence interval. It covers the method's own mean, bias and all."""
        if not 0 < Number("Level").read("level", level) < 1:
            raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {level}.")
        half = (
            float(special.stdtrit(self.degrees_of_freedom, (1 + float(level)) / 2)) * self.std_error
        )
        return self.value - half, self.value + half


def _tallied(sampler: Sampler, rng: np.random.Generator, size: int) -> Tally:
    return Tally.of(sampler(rng, size))


def estimate(
    problem: Problem,
    method: str,
    paths: int = 100_000,
    seed: int | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Estimate:
    """Estimate the problem's value. The same seed gives the same bits on any executor.

    `progress(done, total)` is called after each batch; an exception from it cancels the run.
    """
    began = time.perf_counter()
    paths, batches = int(PATHS.read("paths", paths)), Batches(seed, executor, progress)
    plan = plan_for(problem, method, options)

    def execute(sampler: Sampler, paths: int, batch: int) -> Tally:
        return sum(batches.map(partial(_tallied, sampler), paths, batch), Tally())

    result = qualified(problem, plan, plan.run(paths, execute))
    diagnostics = {
        "unbiased": plan.unbiased,
        "seed": batches.seed,
        "paying_paths": int(result.tally.counts["paying"]),
        **result.diagnostics,
        "notes": list(dict.fromkeys(result.notes + plan.notes)),
        "warnings": list(result.warnings),
    }
    return Estimate(
        find_method(method).name,
        float(result.value),
        float(result.std_error),
        result.tally.paths.count,
        time.perf_counter() - began,
        result.tally.work,
        float(result.freedom),
        diagnostics,
    )

"""One method on one problem."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab import limits, text
from barrierlab.errors import ProblemError
from barrierlab.methods import find_method, plan_for
from barrierlab.methods.contract import Plan, Result, Sampler
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.reference import Reference
from barrierlab.runner.auto import AUTO, method_name, options_for, pick
from barrierlab.runner.batches import Batches, Progress
from barrierlab.runner.crosscheck import cheap_truth, miss
from barrierlab.runner.diagnostics import qualified
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.tolerance import TOLERANCE, half_width, require_unbiased, run_to_tolerance

PATHS = Number("Paths", 2, limits.PATHS, whole=True)
USUAL_PATHS = 100_000


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo result. `work` counts transitions or points: its cost without a clock.

    `seconds` is the wall time. `cpu_seconds` is that spent on its batches, summed over the
    workers: the fairer cost on a busy machine.

    `diagnostics` always has `unbiased`, `uses_solver`, `seed`, `paying_paths`, `notes` and
    `warnings`, and then whatever the method reports. `uses_solver` is true where part of the value
    is the solver's number, by parity or as a control's mean: such a run is no test of the method.
    `far_off` is there if the run is unbiased, yet was found too far from the true value for chance.
    """

    method: str
    value: float
    std_error: float
    paths: int
    seconds: float
    work: int
    degrees_of_freedom: float
    cpu_seconds: float
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Student's confidence interval. It covers the method's own mean, bias and all."""
        if not 0 < Number("Level").read("level", level) < 1:
            raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {level}.")
        half = half_width(self.std_error, self.degrees_of_freedom, float(level))
        return self.value - half, self.value + half

    def __str__(self) -> str:
        found = self.diagnostics
        bias = "unbiased" if found.get("unbiased") else "biased"
        bias += "; uses the solver" if found.get("uses_solver") else ""
        size = f"{self.paths:,} paths" + (
            f" of {found['steps']:,} steps" if "steps" in found else ""
        )
        line = (
            f"{self.method}: {text.rounded(self.value, self.std_error)}, 95% interval "
            f"{text.interval(*self.interval(), self.std_error)} ({bias}; {size}; "
            f"{text.duration(self.seconds)})"
        )
        return " Warning: ".join([line + ".", *found.get("warnings", ())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the same line."""
        printer.text(str(self))


def checked(run: Estimate, truth: Reference | None) -> Estimate:
    """The same numbers; with `far_off` and a warning if it is unbiased, yet far from the truth."""
    found = run.diagnostics
    if truth is None or not found["unbiased"] or found.get("far_off"):
        return run
    if not (warning := miss(run.value, run.std_error, run.degrees_of_freedom, truth)):
        return run
    warnings = [warning, *found["warnings"]]
    return replace(run, diagnostics={**found, "far_off": True, "warnings": warnings})


def _tallied(sampler: Sampler, rng: np.random.Generator, size: int) -> Tally:
    watch = Stopwatch()
    tally = Tally.of(sampler(rng, size))
    return replace(tally, cpu_seconds=watch.seconds)


@dataclass(frozen=True)
class Execution:
    batches: Batches

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally:
        return sum(self.batches.map(partial(_tallied, sampler), paths, batch, cost), Tally())

    def expect(self, work: float) -> None:
        self.batches.expect(work)


def estimate(
    problem: Problem,
    method: str,
    paths: int = USUAL_PATHS,
    seed: int | None = None,
    *,
    tolerance: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Estimate:
    """Estimate the problem's value. The same seed gives the same bits on any executor.

    The method "auto" takes the most efficient unbiased one, and the result names it. With a
    `tolerance`, an unbiased method runs until the half-width of its 95% interval is at most that;
    `paths`, unless it is the default, is then the least to use.

    `progress(done, total)` is called five times a second; an exception from it cancels the run.
    """
    began, method, picked = time.perf_counter(), method_name(method), None
    paths = int(PATHS.read("paths", paths))
    tolerance = None if tolerance is None else TOLERANCE.read("tolerance", tolerance)
    batches = Batches(seed, executor, progress, paths)
    with batches.planning():
        if method == AUTO:
            picked = pick(problem, options)
            method, options = picked.method, options_for(picked.method, options)
        plan = plan_for(problem, method, options)

    def run(size: int) -> Result:
        return qualified(problem, plan, plan.run(size, Execution(batches)))

    if tolerance is None:
        result = run(paths)
    else:
        require_unbiased(method, plan)
        least = 0 if paths == USUAL_PATHS else paths
        result = run_to_tolerance(plan, run, tolerance, least, batches)
    seconds, truth = time.perf_counter() - began, None
    if picked:
        with batches.planning():
            result, truth = picked.told_in(result), cheap_truth(problem)
    batches.finish()
    return checked(_reported(problem, method, plan, result, batches.seed, seconds), truth)


def _tallies(sampler: Sampler, paths: int, rng: np.random.Generator, size: int) -> list[Tally]:
    whole = sampler(rng, size)
    return [Tally.of(whole.part(slice(first, first + paths))) for first in range(0, size, paths)]


def repeated(
    problem: Problem, method: str, paths: int, repeats: int, seed: int, **options: Any
) -> Iterator[Estimate]:
    """Independent estimates. Short runs are cut from long batches where that is fair, for speed."""
    plan, began = plan_for(problem, method, options), time.perf_counter()
    if not plan.independent or 2 * paths > plan.batch:
        yield from (
            estimate(problem, method, paths, seed * 100_000 + run, **options)
            for run in range(repeats)
        )
        return
    job, batch = (
        partial(_tallies, plan.sample, paths),
        min(plan.batch, 2**15) // paths * paths or paths,
    )
    for tallies in Batches(seed, None, None).map(job, paths * repeats, batch, plan.cost):
        seconds, began = (time.perf_counter() - began) / len(tallies), time.perf_counter()
        for tally in tallies:
            result = qualified(problem, plan, plan.summarise(tally))
            yield _reported(problem, method, plan, result, seed, seconds)


def _reported(
    problem: Problem, method: str, plan: Plan, result: Result, seed: int, seconds: float
) -> Estimate:
    diagnostics = {
        "unbiased": plan.unbiased,
        "uses_solver": plan.uses_solver,
        "seed": seed,
        "paying_paths": int(result.tally.counts["paying"]),
        **result.diagnostics,
        "notes": list(dict.fromkeys(result.notes + plan.notes + problem.notes)),
        "warnings": list(result.warnings),
    }
    return Estimate(
        find_method(method).name,
        float(result.value),
        float(result.std_error),
        result.tally.paths.count,
        seconds,
        result.tally.work,
        float(result.freedom),
        result.tally.cpu_seconds or seconds,  # a run that was cut from a batch has none
        diagnostics,
    )

"""One method on one problem, from planning through its batches to the checked result."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab import limits, text
from barrierlab.errors import ProblemError
from barrierlab.methods import MethodLike, find_method, plan_for
from barrierlab.methods.contract import Plan, Result, Sampler
from barrierlab.methods.registry import advising_on_estimate
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.reference import Reference
from barrierlab.runner.auto import AUTO, method_key, options_for, pick
from barrierlab.runner.batches import Batches, Progress
from barrierlab.runner.crosscheck import discrepancy, quick_reference
from barrierlab.runner.diagnostics import diagnosed
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.tolerance import TOLERANCE, half_width, require_unbiased, run_to_tolerance

PATHS = Number("Paths", 2, limits.PATHS, whole=True)
USUAL_PATHS = 100_000


@dataclass(frozen=True)
class Estimate:
    """The result of a Monte Carlo run, as returned by `estimate` and `estimate_derivative`.

    Attributes
    ----------
    method : str
        The method that ran. For "auto" it is the one that was chosen.
    value : float
        The estimate.
    std_error : float
        Its standard error, which measures noise and never bias. It is enlarged, with a warning,
        when the sample is too thin to show its own error.
    paths : int
        The paths used: rounded up to whole scrambles on Sobol points, and those of the coarsest
        level for multilevel Monte Carlo.
    seconds : float
        The wall time, with any pilot run.
    work : int
        The transitions or proposed points simulated: a cost that does not depend on the machine.
    degrees_of_freedom : float
        Those of Student's t distribution in `interval`.
    cpu_seconds : float
        The processor time of the batches, summed over the workers.
    diagnostics : dict
        Always has these keys, and then the method's own (see `estimate`):

        - ``unbiased``: whether the method has no bias on this problem.
        - ``uses_solver``: whether part of the value is the solver's, through in–out parity or as
          the mean of a control variate. Such a run is no independent test of the method.
        - ``seed``: the seed that repeats the run.
        - ``paying_paths``: the number of paths with a nonzero payoff.
        - ``notes``: a list of sentences on how the run was made.
        - ``warnings``: a list of reasons to distrust the interval.

        ``far_off`` is present, and true, if an unbiased run was checked against the true value and
        found too far from it for chance.

    Examples
    --------
    >>> import barrierlab as bl
    >>> run = bl.estimate(bl.preset("gbm-up-out-put-sigma0.4"), "exact-rb", 2_000, seed=1)
    >>> run.method, run.paths, run.diagnostics["unbiased"]
    ('exact-rb', 2000, True)
    >>> low, high = run.interval(0.99)
    >>> low < run.value < high
    True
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
        """Return Student's confidence interval (low, high) at a level between 0 and 1.

        It is an interval for the method's own mean, which includes any bias.
        """
        if not 0 < Number("Level").read("level", level) < 1:
            raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {level}.")
        half = half_width(self.std_error, self.degrees_of_freedom, float(level))
        return self.value - half, self.value + half

    def __str__(self) -> str:
        found = self.diagnostics
        bias = "unbiased" if found.get("unbiased") else "biased"
        bias += "; uses the solver" if found.get("uses_solver") else ""
        steps = f" of {found['steps']:,} steps" if "steps" in found else ""
        line = (
            f"{self.method}: {text.rounded(self.value, self.std_error)}, 95% interval "
            f"{text.interval(*self.interval(), self.std_error)} ({bias}; {self.paths:,} paths"
            f"{steps}; {text.duration(self.seconds)})"
        )
        return " Warning: ".join([line + ".", *found.get("warnings", ())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the same line."""
        printer.text(str(self))


def checked(run: Estimate, truth: Reference | None) -> Estimate:
    """The run, with `far_off` and a warning added if it is unbiased yet far from the true value."""
    found = run.diagnostics
    if truth is None or not found["unbiased"] or found.get("far_off"):
        return run
    if not (warning := discrepancy(run.value, run.std_error, run.degrees_of_freedom, truth)):
        return run
    warnings = [warning, *found["warnings"]]
    return replace(run, diagnostics={**found, "far_off": True, "warnings": warnings})


def _tallied(sampler: Sampler, rng: np.random.Generator, size: int) -> Tally:
    stopwatch = Stopwatch()
    tally = Tally.of(sampler(rng, size))
    return replace(tally, cpu_seconds=stopwatch.seconds)


@dataclass(frozen=True)
class Execution:
    """Executes a plan's sampler in batches, and merges their tallies."""

    batches: Batches

    def __call__(self, sampler: Sampler, paths: int, batch: int, cost: float) -> Tally:
        return sum(self.batches.map(partial(_tallied, sampler), paths, batch, cost), Tally())

    def expect(self, work: float) -> None:
        self.batches.expect(work)


def estimate(
    problem: Problem,
    method: MethodLike,
    paths: int = USUAL_PATHS,
    seed: int | None = None,
    *,
    tolerance: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Estimate:
    """Estimate the value of a problem by one Monte Carlo method.

    Parameters
    ----------
    problem : Problem
        The problem to value.
    method : str, Scheme or callable
        "auto" takes the unbiased method with the least variance for its work in a pilot run.
        `applicability` says which of the others serve a problem:

        - Schemes: "euler", "euler-bridge", "euler-shift", "milstein", "milstein-bridge",
          "lamperti", "lamperti-bridge".
        - Exponential time steps: "exp-step", "exp-step-test".
        - Exact simulation: "exact", "exact-rb", "exact-mode".
        - Poisson estimators: "poisson", "poisson-stratified", "poisson-qmc", "poisson-steps".
        - Plain simulation of transitions: "standard".
        - Conditioning on one-step survival: "survival", "survival-partial", "survival-binomial",
          "survival-negbinomial", "survival-qmc".
        - Multilevel Monte Carlo: "mlmc", "mlmc-bridge".

        Your own method is a `Scheme`, or a function ``payoffs(problem, rng, paths, steps)`` that
        returns an array of one discounted payoff for each path. It is called once for each batch,
        with a NumPy generator from which it should take all of its random numbers.
    paths : int, default 100_000
        The number of paths. With `tolerance`, any value but the default is the least to use.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    tolerance : float, optional
        Run an unbiased method until the half-width of its 95% interval is at most this.
    executor : concurrent.futures.Executor, optional
        Runs the batches of paths. The default is a shared pool with one thread for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` about five times a second. An exception raised from it
        cancels the run.
    **options
        Those under "Other Parameters". An option that the method does not take is an error;
        "auto" passes each to the methods that take it.

    Other Parameters
    ----------------
    steps : int, optional
        The number of time steps, raised so that each monitoring date ends a step. For the Euler
        and exponential schemes the default is 128, or more for a stiff drift. For "standard" and
        the survival methods with exact transitions it is one for each monitoring date, or 4 under
        continuous monitoring.
    algorithm : {"auto", "ea1", "truncated", "ea2", "local"}, default "auto"
        How the exact methods bound φ = (α² + α′)/2, where α is the drift at unit noise: everywhere,
        between the barriers, given the proposal's extreme, or on a window around each segment.
    test : {"poisson", "series"}, default "poisson"
        The acceptance test of the exact methods: Poisson thinning, or the alternating series.
    segment : float, optional
        The length of time that the exact methods propose at once. By default they choose it.
    intensity : float, optional
        The rate of the Poisson estimators' points in time. By default a pilot run chooses it.
    trials : int, default 4
        For "survival-partial" and "survival-binomial", the transitions tried at each step; for
        "survival-negbinomial", the surviving ones waited for.
    rmse : float, optional
        The root mean square error that the multilevel methods aim at. Without it, `paths` is the
        size of the coarsest level.
    control : bool, default False
        Use the barrier-free payoff as a control variate, with its mean from `reference`. Every
        method takes it but "auto", "exact-mode", "poisson-stratified", "poisson-qmc",
        "survival-qmc" and the multilevel ones.
    common : bool, default False
        Use common random numbers: one seed then gives each path the same noise on nearby
        problems. For the Euler and exponential schemes, "standard" and "survival".

    Returns
    -------
    Estimate
        The `value`, `std_error`, `interval()` and cost of the run. Its `diagnostics` always has
        ``unbiased``, ``uses_solver``, ``seed``, ``paying_paths``, ``notes`` and ``warnings``.
        Among the further keys are:

        - Schemes: ``steps``.
        - Exact methods: ``algorithm``, ``acceptance_rate``, ``points_per_path``.
        - Poisson estimators: ``intensity``, ``effective_sample_size``.
        - "standard" and the survival methods: ``transitions``, ``transitions_per_path``.
        - Methods on Sobol points: ``scrambles``.
        - Multilevel methods: ``levels``, ``bias_estimate``.
        - With `control`: ``coefficient``, ``correlation``, ``variance_ratio``.
        - With `tolerance`: ``tolerance``, and ``sizing_paths``, those spent before the last stage.

    Raises
    ------
    NotApplicable
        If the method cannot serve the problem, or `tolerance` is given for a biased method or is
        out of reach. It gives the reason, and names methods that do serve the problem.
    ProblemError
        If an argument or option is invalid, or the executor closes during the run.

    See Also
    --------
    reference : The true value.
    compare : Several methods in one table.

    Examples
    --------
    Euler's scheme misses the hits between its grid points, and exact simulation does not.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(upper=1),
    ... )
    >>> truth = bl.reference(problem).value
    >>> euler = bl.estimate(problem, "euler", paths=20_000, seed=1, steps=8)
    >>> euler.value - truth > 4 * euler.std_error
    True
    >>> exact = bl.estimate(problem, "exact", paths=20_000, seed=1)
    >>> abs(exact.value - truth) < 4 * exact.std_error
    True
    """
    began, method = time.perf_counter(), method_key(method)
    paths = int(PATHS.read("paths", paths))
    tolerance = None if tolerance is None else TOLERANCE.read("tolerance", tolerance)
    batches, choice = Batches(seed, executor, progress, paths), None
    if method == AUTO:
        with batches.planning():
            choice = pick(problem, options)
        method, options = choice.method, options_for(choice.method, options)
    with advising_on_estimate(problem, method, options, unbiased=tolerance is not None):
        with batches.planning():
            plan = plan_for(problem, method, options)
        if tolerance is None:
            result = _run(problem, plan, batches, paths)
        else:
            require_unbiased(str(method), plan)
            run, least = partial(_run, problem, plan, batches), 0 if paths == USUAL_PATHS else paths
            result = run_to_tolerance(plan, run, tolerance, least, batches)
    seconds, truth = time.perf_counter() - began, None
    if choice:  # nobody else vouches for the choice, so it is checked against the solver
        with batches.planning():
            result, truth = choice.annotate(result), quick_reference(problem)
    batches.finish()
    return checked(_reported(problem, str(method), plan, result, batches.seed, seconds), truth)


def _run(problem: Problem, plan: Plan, batches: Batches, paths: int) -> Result:
    """A fresh run of so many paths, with the warnings that its sample calls for."""
    return diagnosed(problem, plan, plan.run(paths, Execution(batches)))


def _tallies(sampler: Sampler, paths: int, rng: np.random.Generator, size: int) -> list[Tally]:
    """Simulate one batch, and tally it as separate runs of `paths` paths each."""
    whole = sampler(rng, size)
    return [Tally.of(whole.part(slice(first, first + paths))) for first in range(0, size, paths)]


def repeated(
    problem: Problem, method: MethodLike, paths: int, repeats: int, seed: int, **options: Any
) -> Iterator[Estimate]:
    """Yield independent estimates of `paths` paths each.

    For speed, short runs are cut from long batches if the method's paths are independent.
    """
    plan, began = plan_for(problem, method, options), time.perf_counter()
    if not plan.independent or 2 * paths > plan.batch:
        for run in range(repeats):
            yield estimate(problem, method, paths, seed * 100_000 + run, **options)
        return
    job = partial(_tallies, plan.sample, paths)
    batch = min(plan.batch, 2**15) // paths * paths or paths
    for tallies in Batches(seed, None, None).map(job, paths * repeats, batch, plan.cost):
        seconds, began = (time.perf_counter() - began) / len(tallies), time.perf_counter()
        for tally in tallies:
            result = diagnosed(problem, plan, plan.summarise(tally))
            yield _reported(problem, find_method(method).name, plan, result, seed, seconds)


def _reported(
    problem: Problem, method: str, plan: Plan, result: Result, seed: int, seconds: float
) -> Estimate:
    notes = tuple(dict.fromkeys(result.notes + plan.notes + problem.notes))
    return as_estimate(method, [plan], replace(result, notes=notes), seed, seconds)


def as_estimate(
    method: str, plans: Sequence[Plan], result: Result, seed: int, seconds: float
) -> Estimate:
    """The public form of a result, which came from one plan or from a difference of several."""
    diagnostics = {
        "unbiased": all(plan.unbiased for plan in plans),
        "uses_solver": any(plan.uses_solver for plan in plans),
        "seed": seed,
        "paying_paths": int(result.tally.counts["paying"]),
        **result.diagnostics,
        "notes": list(result.notes),
        "warnings": list(result.warnings),
    }
    return Estimate(
        method,
        float(result.value),
        float(result.std_error),
        result.tally.paths.count,
        seconds,
        result.tally.work,
        float(result.freedom),
        result.tally.cpu_seconds or seconds,  # a run that was cut from a batch has none
        diagnostics,
    )

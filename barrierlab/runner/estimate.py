"""One method on one problem, from planning through its batches to the checked result."""

import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.methods import MethodLike, find_method, plan_for
from barrierlab.methods.contract import Plan, Result, Sampler
from barrierlab.methods.options import Options
from barrierlab.methods.own import OwnMethod
from barrierlab.methods.registry import advising_on_estimate
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.problem.fields import Number
from barrierlab.runner.auto import AUTO, MethodKey, method_key, options_for, pick
from barrierlab.runner.batches import Batches, Progress
from barrierlab.runner.crosscheck import quick_reference
from barrierlab.runner.diagnostics import diagnosed
from barrierlab.runner.machine import Stopwatch
from barrierlab.runner.result import Estimate, as_estimate, checked
from barrierlab.runner.tolerance import TOLERANCE, require_unbiased, run_to_tolerance

PATHS = Number("Paths", 2, limits.PATHS, whole=True)
USUAL_PATHS = 100_000


def _tallied(sampler: Sampler, rng: np.random.Generator, size: int) -> Tally:
    """Simulate one batch, and reduce it to its moments and its processor time."""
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
        """Announce the work still to come, for the progress."""
        self.batches.expect(work)


def with_own_options(
    methods: Sequence[MethodKey], options: Mapping[str, Any]
) -> tuple[list[MethodKey], dict[str, Any]]:
    """Give a user's functions the options that they name. Returns the methods, and the rest."""
    bound, rest = list(methods), dict(options)
    for place, method in enumerate(methods):
        if method != AUTO and isinstance(entry := find_method(method), OwnMethod):
            bound[place] = entry.given(options)
            for key in entry.keywords:
                # One that the built-in methods know is kept, if there are others to take it.
                if len(methods) == 1 or key not in Options.__dataclass_fields__:
                    rest.pop(key, None)
    return bound, rest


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
        "auto" takes the unbiased method with the least variance for its work in a pilot run, or
        warns and takes a biased one if there is none. For a `System` it takes multilevel Monte
        Carlo, which measures its own bias, and widens its interval by it.
        `applicability` says which of the others serve a problem:

        - Schemes: "euler", "euler-bridge", "euler-shift", "euler-adaptive", "milstein",
          "milstein-bridge", "lamperti", "lamperti-bridge", "platen", "platen-bridge".
        - Exponential time steps: "exp-step", "exp-step-test".
        - Exact simulation: "exact", "exact-rb", "exact-mode".
        - Poisson estimators: "poisson", "poisson-stratified", "poisson-qmc", "poisson-steps".
        - Plain simulation of transitions: "standard".
        - Conditioning on one-step survival: "survival", "survival-partial", "survival-binomial",
          "survival-negbinomial", "survival-qmc".
        - Multilevel Monte Carlo: "mlmc", "mlmc-bridge".

        Your own method is a `Scheme`, or a function ``payoffs(problem, rng, paths, steps)`` that
        returns an array of one discounted payoff for each path. It is called once for each batch,
        with a NumPy generator from which it should take all of its random numbers. It may
        return ``(payoffs, work)``, and its further keyword arguments are options here.
    paths : int, default 100_000
        The number of paths. With `tolerance`, any value but the default is the least to use.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    tolerance : float, optional
        Run an unbiased method until the half-width of its 95% interval is at most this. For a
        `System`, "auto" and the multilevel methods count their estimated bias in that half-width.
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
    scheme : str or Scheme, optional
        For "mlmc", the scheme whose steps its levels take. The default is "euler".
    extrapolate : bool, default False
        For any scheme: run `steps` and twice as many on one Brownian path, and combine them by
        Richardson's rule for the scheme's order on this problem.
    antithetic : bool, default False
        For any scheme, and the multilevel methods: each of the `paths` is the mean of a pair, on a
        Brownian motion and on its negative.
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
        The `value`, `std_error`, `interval()` and cost of the run, with its `diagnostics`.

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
    began = time.perf_counter()
    (method,), options = with_own_options([method_key(method)], options)
    paths = int(PATHS.read("paths", paths))
    tolerance = None if tolerance is None else TOLERANCE.read("tolerance", tolerance)
    run = _Run(problem, paths, tolerance, Batches(seed, executor, progress, paths), began)
    found = run.by_auto(options) if method == AUTO else run.by_method(method, options)
    run.batches.finish()
    return found


@dataclass(frozen=True)
class _Run:
    """The validated arguments of `estimate`. `began` is when its clock started."""

    problem: Problem
    paths: int
    tolerance: float | None
    batches: Batches
    began: float

    def by_method(self, method: MethodKey, options: Mapping[str, object]) -> Estimate:
        """Plan the method, and run it for the paths or until the tolerance is met."""
        with advising_on_estimate(self.problem, method, options, self.tolerance is not None):
            with self.batches.planning():
                plan = plan_for(self.problem, method, options)
            if self.tolerance is None:
                result = self._sample(plan, self.paths)
            else:
                require_unbiased(str(method), plan)
                least = 0 if self.paths == USUAL_PATHS else self.paths
                stage = partial(self._sample, plan)
                result = run_to_tolerance(plan, stage, self.tolerance, least, self.batches)
        seconds = time.perf_counter() - self.began
        return _reported(self.problem, method, plan, result, self.batches.seed, seconds)

    def by_auto(self, options: Mapping[str, object]) -> Estimate:
        """Run auto's choice. Nobody else vouches for it, so it is checked against the solver."""
        with self.batches.planning():
            choice = pick(self.problem, options)
        found = self.by_method(choice.method, options_for(choice.method, options))
        with self.batches.planning():
            return checked(choice.annotate(found), quick_reference(self.problem))

    def _sample(self, plan: Plan, paths: int) -> Result:
        """A fresh run of so many paths, with the warnings that its sample calls for."""
        return diagnosed(self.problem, plan, plan.run(paths, Execution(self.batches)))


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
            yield _reported(problem, method, plan, result, seed, seconds)


def _reported(
    problem: Problem, method: MethodLike, plan: Plan, result: Result, seed: int, seconds: float
) -> Estimate:
    """The `Estimate` of a result, with the notes of its plan and its problem."""
    notes = tuple(dict.fromkeys(result.notes + plan.notes + problem.notes))
    entry = find_method(method)
    own = {"bias_unknown": True} if entry.is_own and not plan.unbiased else {}
    result = replace(result, notes=notes, diagnostics={**result.diagnostics, **own})
    return as_estimate(entry.name, [plan], result, seed, seconds)

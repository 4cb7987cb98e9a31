"""The number on which a simulation would settle: without noise where that can be computed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.models import BM, GBM, Diffusion
from barrierlab.problem.payoffs import Survival, Touch
from barrierlab.reference import exit_law, mean_exit_time, reference, scheme_exit_law, scheme_mean
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.runner import estimate
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.best import best_estimate
from barrierlab.studies.convergence import order_of
from barrierlab.studies.diagnosis.causes import (
    EXIT_TIME,
    Mistake,
    Simulation,
    has_additive_noise,
)
from barrierlab.text import Z_95
from barrierlab.work import checkpoint

# The finest grids whose means are computed: each takes up to a tenth of a second. Finer ones are
# extrapolated. The second is for a problem that needs a new kernel at every step.
_MOST_STEPS, _MOST_VARYING_STEPS = 256, 64
_EXTRAPOLATION_ERROR = 0.02  # of the extrapolated bias: the size of the terms left out
_WORK, _LEAST_PATHS, _MOST_PATHS = 2**23, 2**13, 2**18  # of a simulation that stands in for a mean
_MEANS_FOLLOWED = 4  # after so many mean exit times, the survival is taken to fall geometrically
_LAW_POINTS = 257  # at which the survival is integrated up to the horizon
_RARE = 1e-7  # a chance below which the solvers' rounding spoils a conditional mean
LIMIT = ""  # the scheme that stands for the limit of fine steps
_STEP_NAMES = {"euler": "Euler's step", "lamperti": "the log step", "exact": "an exact step"}


class Prediction(NamedTuple):
    value: float
    error: float = 0.0


def misses_hits(problem: Problem) -> bool:
    """Whether something that counts can happen between two grid points."""
    return (problem.has_barrier and not problem.date_times) or problem.payoff.uses_extremes


def is_costly(problem: Problem) -> bool:
    """Whether each mean takes about a second, so that fewer schemes are tried."""
    scalar = isinstance(problem.model, Diffusion)
    return not scalar or problem.payoff.uses_extremes or needs_forward_solver(problem)


def steps_in_use(problem: Problem) -> list[str]:
    """The steps that people write. Under additive noise the two are the same."""
    if not isinstance(problem.model, Diffusion):
        return ["euler"] * problem.is_system
    return ["euler"] if has_additive_noise(problem) else ["euler", "lamperti"]


def usual_schemes(problem: Problem) -> list[str]:
    """Those steps, and a draw from the exact transition, testing the barrier at grid points."""
    has_exact = isinstance(problem.model, BM | GBM)  # the last of `steps_in_use` is then exact
    needed = misses_hits(problem) and not has_exact and not is_costly(problem)
    return steps_in_use(problem) + ["exact"] * needed


def scheme_in_words(scheme: str) -> str:
    step, _, bridge = scheme.partition("-")
    return _STEP_NAMES[step] + " and the bridge test" * bool(bridge)


def _true_value(problem: Problem) -> Prediction:
    try:
        truth = reference(problem)
    except NotApplicable:
        if best := best_estimate(problem):
            return Prediction(best.value, best.error / Z_95)
        run = estimate(problem, "auto", _MOST_PATHS // 4, 1)
        if not run.diagnostics["unbiased"]:
            raise
        return Prediction(run.value, run.std_error)
    return Prediction(truth.value, truth.error)


def _extrapolated(
    limit: Prediction, order: float, counts: Sequence[int], means: Sequence[float]
) -> Prediction:
    """Fit bias = a n^-p + b n^-(p + 1/2) to two grids, and read it at the third count."""
    terms = np.array(counts)[:, None] ** -np.array([order, order + 0.5])
    bias = float(terms[2] @ np.linalg.solve(terms[:2], np.array(means) - limit.value))
    return Prediction(limit.value + bias, limit.error + _EXTRAPOLATION_ERROR * abs(bias))


def _value(problem: Problem, scheme: str, steps: int | None) -> Prediction:
    if not scheme or not steps:
        return _true_value(problem)
    finest = _MOST_VARYING_STEPS if needs_forward_solver(problem) else _MOST_STEPS
    coarse = [count_steps(problem, finest // 4), count_steps(problem, finest)]
    try:
        if coarse[0] == coarse[1] or coarse[1] >= steps:  # dates may leave no coarser grid
            return Prediction(scheme_mean(problem, scheme, steps))
        limit, means = reference(problem), [scheme_mean(problem, scheme, n) for n in coarse]
        order = order_of(problem, scheme)
        return _extrapolated(Prediction(limit.value, limit.error), order, [*coarse, steps], means)
    except NotApplicable:
        if steps * _LEAST_PATHS > 16 * _WORK:
            raise
    paths = int(np.clip(_WORK // steps, _LEAST_PATHS, _MOST_PATHS))
    run = estimate(problem, scheme, paths, 1, steps=steps)
    return Prediction(run.value, run.std_error)


def _selected_value(problem: Problem, scheme: str, steps: int | None) -> Prediction:
    """The mean payoff of the paths that survive or, if a hit is what pays, of those that hit."""
    paying = replace(problem, barrier=replace(problem.barrier, rebate=0.0))
    knock = "in" if isinstance(problem.payoff, Touch) else problem.barrier.knock
    counting = replace(paying, payoff=Survival(), barrier=replace(paying.barrier, knock=knock))
    total, chance = _value(paying, scheme, steps), _value(counting, scheme, steps)
    if chance.value < _RARE:
        return Prediction(math.nan)
    mean = total.value / chance.value * problem.discount
    error = (total.error * problem.discount + abs(mean) * chance.error) / chance.value
    return Prediction(mean, error)


def _exit_time_to_horizon(run: Simulation, scheme: str) -> Prediction:
    """E min(τ, T) is the integral of the survival S, and E[τ | τ ≤ T] follows from it and S(T)."""
    horizon = run.problem.horizon
    if scheme and run.steps:
        law = scheme_exit_law(run.problem, scheme, run.steps)
        times, survival = np.r_[0, law.time], np.r_[1, law.survival]
        mean = float(np.diff(times) @ survival[:-1])
    else:
        times = horizon * np.linspace(0, 1, _LAW_POINTS) ** 2  # denser where S falls fastest
        survival = exit_law(run.problem, times).survival.to_numpy()
        mean = float(np.diff(times) @ (survival[1:] + survival[:-1]) / 2)
    if run.average == "selected":
        hit = 1 - survival[-1]
        mean = (mean - horizon * survival[-1]) / hit if hit > _RARE else math.nan
    return Prediction(mean, abs(mean) / _LAW_POINTS**1.5)


def _grid_exit_time(problem: Problem, scheme: str, dt: float, steps: int) -> float:
    """dt times the sum of the survival at the grid's points, with a geometric tail."""
    kept = {} if "T" in problem.parameters else {"parameters.T": problem.horizon}
    law = scheme_exit_law(problem.changed("horizon", dt * steps, kept), scheme, steps)
    times, survival = np.r_[0, law.time], np.r_[1, law.survival]
    ratio = survival[-1] / survival[-2] if survival[-1] > _RARE else 0.0
    tail = survival[-1] / (1 - ratio) if ratio < 1 else math.inf
    return float(np.diff(times) @ survival[:-1] + dt * tail)


def _exit_time(problem: Problem, scheme: str, steps: int | None) -> Prediction:
    truth = mean_exit_time(problem)
    limit = Prediction(truth.value, truth.error)
    if not scheme or not steps or not 0 < truth.value < math.inf or problem.date_times:
        return limit
    dt, span = problem.horizon / steps, _MEANS_FOLLOWED * truth.value
    finest = _MOST_VARYING_STEPS if needs_forward_solver(problem) else 4 * _MOST_STEPS
    if (count := max(math.ceil(span / dt), 16)) <= finest:
        mean = _grid_exit_time(problem, scheme, dt, count)
        return Prediction(mean, _EXTRAPOLATION_ERROR * abs(mean - truth.value) / 4)
    coarse = [finest // 4, finest]
    means = [_grid_exit_time(problem, scheme, span / n, n) for n in coarse]
    return _extrapolated(limit, order_of(problem, scheme), [*coarse, count], means)


@lru_cache(maxsize=4096)
def _mean(run: Simulation, scheme: str) -> Prediction | None:
    """None if it cannot be computed, and NaN if such code would give no number."""
    checkpoint()
    if scheme == "exact":  # Euler's mean, less the bias that it keeps when it misses no hit
        grid, bridge, limit = (_mean(run, one) for one in ("euler", "euler-bridge", LIMIT))
        if not (grid and bridge and limit):
            return None
        shift = limit.value - bridge.value
        return Prediction(grid.value + shift, grid.error + abs(shift) / 10)
    try:
        if run.quantity != EXIT_TIME:
            mean = _selected_value if run.average == "selected" else _value
            return mean(run.problem, scheme, run.steps)
        if run.average != "all":
            return _exit_time_to_horizon(run, scheme)
        return _exit_time(run.problem, scheme, run.steps)
    except ProblemError:
        return None


@lru_cache(maxsize=4096)
def variants_of(mistake: Mistake, run: Simulation) -> tuple[Simulation, ...] | None:
    """None if code with this mistake would simulate no valid problem."""
    found: list[Simulation] = []
    try:
        found.extend(mistake.variants(run))
    except ProblemError:
        return tuple(found) or None
    return tuple(found)


@dataclass(frozen=True)
class Hypothesis:
    """Code with a scheme and some mistakes, each with the number of its variant."""

    scheme: str
    mistakes: tuple[tuple[Mistake, int], ...] = ()

    @property
    def causes(self) -> tuple[str, ...]:
        return tuple(mistake.cause for mistake, _ in self.mistakes)

    @property
    def tests_between_points(self) -> bool:
        return self.scheme == LIMIT or "-" in self.scheme

    def simulation(self, run: Simulation) -> Simulation | None:
        """What it computes when it is asked for `run`."""
        for mistake, variant in self.mistakes:
            if (found := variants_of(mistake, run)) is None:
                return None
            run = found[min(variant, len(found) - 1)] if found else run
        return run

    def predict(self, run: Simulation) -> Prediction | None:
        if not (own := self.simulation(run)):
            return None
        scheme = self.scheme if own.steps else LIMIT
        if not misses_hits(own.problem):
            scheme = LIMIT if scheme == "exact" else scheme.partition("-")[0]
        steps = own.steps if scheme else None
        found = _mean(replace(own, steps=steps, log_step_only=False, delay=0.0), scheme)
        return found and Prediction(found.value + own.delay, found.error)


def hypotheses(
    mistakes: Sequence[Mistake], run: Simulation, schemes: Sequence[str]
) -> list[Hypothesis]:
    """Each way of making all these mistakes, with each of the schemes that allows it."""
    found = []
    ways = (enumerate(variants_of(mistake, run) or ()) for mistake in mistakes)
    for way in product(*ways):
        made = tuple(zip(mistakes, (number for number, _ in way), strict=True))
        allowed = list(schemes)
        if any(variant.log_step_only for _, variant in way):
            allowed = [one.replace("euler", "lamperti") for one in schemes]
        found += [Hypothesis(scheme, made) for scheme in dict.fromkeys(allowed)]
    return found


@lru_cache(maxsize=64)
def standard_deviation(run: Simulation) -> float:
    """Roughly that of one path's result under correct code, or NaN if it cannot be told."""
    if run.quantity == EXIT_TIME:  # an exit time's is seldom under half of its mean
        return mean_exit_time(run.problem).value / 2
    scalar = isinstance(run.problem.model, Diffusion)
    try:
        pilot = estimate(
            run.problem,
            "euler" if scalar or run.problem.is_system else "auto",
            _LEAST_PATHS,
            1,
            steps=32,
        )
    except ProblemError:
        return math.nan
    return pilot.std_error * math.sqrt(_LEAST_PATHS)

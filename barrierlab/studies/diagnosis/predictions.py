"""The number on which a simulation would settle: without noise where that can be computed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.reference import reference, scheme_mean
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.runner import estimate
from barrierlab.stepping.grid import count_steps
from barrierlab.studies.convergence import order_of

# The finest grids whose means are computed: each takes a few tenths of a second. Finer ones are
# extrapolated. The second is for a problem that needs a new kernel at every step.
_MOST_STEPS, _MOST_VARYING_STEPS = 1024, 64
_EXTRAPOLATION_ERROR = 0.02  # of the extrapolated bias: the size of the terms left out
_WORK, _LEAST_PATHS, _MOST_PATHS = 2**24, 2**13, 2**18  # of a simulation that stands in for a mean
_STEP_NAMES = {"euler": "Euler's step", "lamperti": "the log step"}


class Prediction(NamedTuple):
    value: float
    error: float
    scheme: str  # such as "euler", or "" for the limit of fine steps

    @property
    def words(self) -> str:
        step, _, bridge = self.scheme.partition("-")
        return _STEP_NAMES[step] + " and the bridge test" * bool(bridge)


def _simulated(problem: Problem, method: str, steps: int | None) -> tuple[float, float]:
    paths = int(np.clip(_WORK // (steps or 1), _LEAST_PATHS, _MOST_PATHS))
    run = estimate(problem, method, paths, 1, steps=steps)
    return run.value, run.std_error


def true_prediction(problem: Problem) -> Prediction:
    try:
        truth = reference(problem)
    except NotApplicable:
        run = estimate(problem, "auto", _MOST_PATHS // 4, 1)
        if not run.diagnostics["unbiased"]:
            raise
        return Prediction(run.value, run.std_error, "")
    return Prediction(truth.value, truth.error, "")


def _extrapolated(problem: Problem, scheme: str, steps: int, finest: int) -> tuple[float, float]:
    """Fit bias = a n^-p + b n^-(p + 1/2) to two grids, where p is the scheme's weak order."""
    truth, order = reference(problem), order_of(problem, scheme)
    counts = np.array([count_steps(problem, finest // 4), count_steps(problem, finest), steps])
    if counts[0] == counts[1] or counts[1] >= steps:  # the dates leave no coarser grid
        return scheme_mean(problem, scheme, steps), 0.0
    terms = counts[:, None] ** -np.array([order, order + 0.5])
    biases = [scheme_mean(problem, scheme, int(count)) - truth.value for count in counts[:2]]
    bias = float(terms[2] @ np.linalg.solve(terms[:2], biases))
    return truth.value + bias, truth.error + _EXTRAPOLATION_ERROR * abs(bias)


def scheme_prediction(problem: Problem, scheme: str, steps: int) -> Prediction:
    finest = _MOST_VARYING_STEPS if needs_forward_solver(problem) else _MOST_STEPS
    try:
        if steps > finest:
            return Prediction(*_extrapolated(problem, scheme, steps, finest), scheme)
        return Prediction(scheme_mean(problem, scheme, steps), 0.0, scheme)
    except NotApplicable:
        if steps * _LEAST_PATHS > 8 * _WORK:
            raise
        return Prediction(*_simulated(problem, scheme, steps), scheme)


def steps_in_use(problem: Problem) -> list[str]:
    """The steps that people write. Under additive noise the two are the same."""
    if not isinstance(problem.model, Diffusion):
        return []
    x = problem.x0 + abs(problem.x0) * np.array([0.0, 1e-3]) + np.array([0.0, 1e-9])
    with np.errstate(all="ignore"):
        additive = not problem.pieces[0].diffusion_slope(problem.pieces[0].end, x).any()
    return ["euler"] if additive else ["euler", "lamperti"]


def predictions(problem: Problem, schemes: list[str], steps: int | None) -> Iterator[Prediction]:
    """Those of these schemes that serve the problem; "" stands for the true value."""
    for scheme in schemes:
        with suppress(NotApplicable):
            if not scheme:
                found = true_prediction(problem)
            elif steps:
                found = scheme_prediction(problem, scheme, steps)
            else:
                continue
            if math.isfinite(found.value):
                yield found

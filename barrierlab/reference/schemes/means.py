"""The exact mean of a time-stepping scheme, which gives its bias without Monte Carlo noise.

A scheme is a Markov chain. The density of its surviving paths obeys the Chapman–Kolmogorov equation

    p_{k+1}(y) = integral of p_k(x) q_k(x, y) s_k(x, y) dx,

where q_k is the density of one step and s_k the probability of passing the scheme's barrier test.
The integrals are done by Gauss quadrature on panels, and the mean is that of the payoff under p_n.
"""

from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, advising
from barrierlab.problem import Problem, require_solvable
from barrierlab.problem.fields import lookup, require_flag, tidy
from barrierlab.problem.payoffs import Survival
from barrierlab.reference.contracts import claims, hit_value_of, question_of
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.reference.outcome import PAID, PAID_IN, only
from barrierlab.reference.quadrature import subdivide
from barrierlab.reference.schemes import homogeneous, time_dependent
from barrierlab.reference.schemes.kernels import SCHEMES, SchemeKernel
from barrierlab.reference.schemes.panels import (
    Layout,
    SchemeOutcome,
    TooFineError,
    surviving_payoff,
)
from barrierlab.reference.space.extent import STEEP, ends_for
from barrierlab.stepping.grid import OPEN, Grid
from barrierlab.stepping.scheme import Scheme, richardson_weights, weak_order

_FINENESSES = (1, 2, 4, 8)
_AGREEMENT, _NEGLIGIBLE = 1e-5, 1e-10  # relative and absolute, between two meshes in a row


def _hit_at_start(problem: Problem) -> SchemeOutcome:
    hits = np.zeros((2, 2))
    hits[0, int(problem.x0 > problem.levels_at(0.0)[0])] = 1
    return SchemeOutcome(0.0, 0.0, np.array([0, problem.horizon]), hits)


def _time_dependent(
    scheme: SchemeKernel, grid: Grid, pays: bool, free: bool, fineness: int
) -> SchemeOutcome:
    problem, model = grid.problem, grid.problem.diffusion
    if scheme.exponential:
        raise NotApplicable(
            "Its steps end at random times, so it cannot follow t, a window or dates."
        )
    last = OPEN if free else list(grid.each_step())[-1].date_levels

    paid = partial(surviving_payoff, grid, last, problem.payoff if pays else None)

    def kinks(edges: Array) -> Array:
        return problem.payoff.breaks(grid.observed(subdivide(edges, 16)))

    stops = problem.setting.lower, problem.setting.upper
    ends, surprisal = ends_for(model, problem.x0, stops, problem.setting.horizon, paid)
    layout = Layout.of(model, problem.x0, ends, surprisal * (surprisal > STEEP), fineness)
    try:
        return time_dependent.propagate(scheme, grid, layout, paid, kinks, free)
    except TooFineError:
        raise NotApplicable(homogeneous.TOO_NARROW) from None


@lru_cache(maxsize=32)
def _outcome(scheme: SchemeKernel, grid: Grid, free: bool, fineness: int) -> SchemeOutcome:
    """The outcome of the scheme on this grid; with `free`, as if there were no barrier."""
    problem = grid.problem
    if scheme.exponential or scheme.barrier != "grid":
        grid.require_continuous()
    if problem.hit_at_start and not free:
        return _hit_at_start(problem)
    pays = any(weights[PAID] or weights[PAID_IN] for _, weights in claims(problem))
    if scheme.rule:
        scheme.rule.check(grid)
    if (scheme.rule and scheme.rule.uses_time(grid)) or needs_forward_solver(problem):
        return _time_dependent(scheme, grid, pays, free, fineness)
    question = question_of(problem)
    levels = OPEN if free else grid.shifted_levels() if scheme.shifted else problem.levels
    question = replace(question, lower=levels[0], upper=levels[1], weights=only(PAID, pays))
    return homogeneous.propagate(scheme, grid, question, fineness)


def _value(problem: Problem, found: SchemeOutcome, free: float) -> float:
    """The contract's value. `free` is E[payoff] with no barrier; a hit pays at its step's end."""
    value = 0.0
    for rate, weights in claims(problem):
        hits = np.nan_to_num(hit_value_of(rate)(found.times)) @ found.hits
        value += float(np.dot(weights, [found.paid, found.alive, *hits, free - found.paid]))
    return value


@lru_cache(maxsize=256)
def _scheme_mean(scheme: SchemeKernel, grid: Grid) -> float:
    problem = grid.problem
    if problem.payoff.uses_extremes:
        raise NotApplicable(
            "A scheme's exact mean needs a payoff of the end value alone.",
            place="payoff",
            alternatives=(),
        )
    knocks_in = any(weights[PAID_IN] for _, weights in claims(problem))

    def mean(fineness: int) -> float:
        free = _outcome(scheme, grid, True, fineness).paid if knocks_in else 0.0
        return _value(problem, _outcome(scheme, grid, False, fineness), free)

    if not scheme.rule or scheme.rule.trusted:
        return mean(1)
    # The panels suit the model's own noise, which a user's step need not have.
    for coarse, fine in pairwise(map(mean, _FINENESSES)):
        if abs(fine - coarse) <= _AGREEMENT * abs(fine) + _NEGLIGIBLE:
            return fine
    raise NotApplicable(
        "The exact mean does not settle as its mesh is refined: the step jumps, or has far less "
        "noise than the model. Simulate it with estimate instead.",
        alternatives=(),
    )


def _kernel_of(method: object) -> SchemeKernel:
    if isinstance(method, Scheme):
        return SchemeKernel(method.rule, method.barrier)
    if callable(method):
        raise NotApplicable(
            "A function of whole paths has no exact mean: pass its step as Scheme(step), or "
            "simulate it with estimate."
        )
    if isinstance(method, str) and tidy(method) == "euler-adaptive":
        raise NotApplicable(
            "Its paths share no grid, so it has no exact mean: simulate it with estimate."
        )
    kernel: SchemeKernel = lookup("scheme with an exact mean", method, SCHEMES)
    return kernel


def scheme_mean(
    problem: Problem,
    method: str | Scheme,
    steps: int | None = None,
    *,
    extrapolate: bool = False,
    antithetic: bool = False,
) -> float:
    """Compute the expectation of a time-stepping scheme's estimate, without sampling.

    Its difference from `reference` is the scheme's bias.

    Parameters
    ----------
    problem : Problem
        A one-dimensional problem whose payoff does not use the maximum or minimum.
    method : str or Scheme
        Your own scheme, or the name of an Euler, Milstein, Lamperti, Platen or exponential one.
    steps : int, optional
        The number of time steps, as in `estimate`.
    extrapolate : bool, default False
        Combine the means at `steps` and at twice as many by Richardson's rule, as `estimate` does.
    antithetic : bool, default False
        As in `estimate`. Antithetic pairs leave the mean as it is.

    Returns
    -------
    float
        The mean, to about 1e-8 on a smooth problem.

    Raises
    ------
    ProblemError
        If an argument is invalid, or, as `NotApplicable`, if the scheme does not serve the problem
        or its mean would take too long.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=0, horizon=1, payoff=bl.Survival(), barrier=bl.Barrier(upper=1)
    ... )
    >>> round(bl.scheme_mean(problem, "euler", steps=1), 4)  # P(W_1 < 1)
    0.8413
    """
    require_solvable(problem).diffusion  # noqa: B018 (it refuses a model of several variables)
    scheme = _kernel_of(method)
    require_flag("extrapolate", extrapolate)
    require_flag("antithetic", antithetic)
    if problem.hit_at_start and problem.barrier.knock == "out":
        return _value(problem, _hit_at_start(problem), 0.0)
    grid = Grid.of(problem, steps)
    others = (name for name in SCHEMES if name != method)
    with advising(lambda name: _scheme_mean(SCHEMES[name], grid), others):
        if not extrapolate:
            return _scheme_mean(scheme, grid)
        live = problem.without_barrier() if problem.hit_at_start else problem
        order = weak_order(live, scheme.barrier, scheme.rule.order if scheme.rule else 1)
        fine, coarse = richardson_weights(order)
        return fine * _scheme_mean(scheme, grid.refined(1)) + coarse * _scheme_mean(scheme, grid)


def scheme_exit_law(
    problem: Problem, method: str | Scheme, steps: int | None = None
) -> pd.DataFrame:
    """The scheme's survival, and its chance of a `lower` or `upper` hit, by each step's end."""
    require_solvable(problem).diffusion  # noqa: B018 (it refuses a model of several variables)
    scheme = _kernel_of(method)
    barrier = replace(problem.barrier, knock="out", rebate=0.0)
    problem = replace(problem, payoff=Survival(), barrier=barrier)
    grid = None if problem.hit_at_start else Grid.of(problem, steps)
    found = _outcome(scheme, grid, False, 1) if grid else _hit_at_start(problem)
    lower, upper = np.clip(np.cumsum(np.maximum(found.hits, 0), axis=0), 0, 1).T
    survival = np.maximum(1 - lower - upper, 0)
    return pd.DataFrame({"time": found.times, "survival": survival, "lower": lower, "upper": upper})

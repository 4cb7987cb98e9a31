"""The law and the mean of the first-passage time. Payoff, rate and knock play no part."""

import math
import sys
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem import Problem, require_solvable
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.payoffs import Survival
from barrierlab.reference.contracts import monitored_asset, question_of, read_tolerance
from barrierlab.reference.forward import infinite_horizon
from barrierlab.reference.forward.solver import ForwardProblem
from barrierlab.reference.forward.valuation import needs_forward_solver, solves
from barrierlab.reference.homogeneous import closed_forms, small_noise, solver
from barrierlab.reference.homogeneous.answers import MANY_ELEMENTS, closed_form
from barrierlab.reference.homogeneous.eventual_exit import EventualExit, eventual_exit
from barrierlab.reference.outcome import (
    LOOSEST,
    LOWER,
    MOST_ERROR,
    NO_CONVERGENCE,
    SAFETY,
    UPPER,
    Question,
    Reference,
    only,
)
from barrierlab.reference.space import mesh

_MOST_TIMES = 100_000
_AIM = 1e-6  # for the gap to a far coarser resolution
_SETTLED = 1e-10  # a chance of a hit still to come that is not waited for
_LONGEST = 1e12  # horizons: a later time is as good as never

Table = tuple[Array, float]  # both chances and both densities at each time, and their error


def _read_times(times: object) -> Array:
    """The user's times as an array, or a ProblemError."""
    remedy = "give numbers of at least 0, as in [0.5, 1, math.inf]"
    try:
        given = np.array(
            list(times)
            if isinstance(times, Iterable) and not isinstance(times, str | bytes | np.ndarray)
            else times
        )
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in "iuf" or given.ndim > 1:
        raise ProblemError(f"times is {quote(times)}: {remedy}.")
    found = np.atleast_1d(given).astype(float)
    if not np.all(found >= 0):
        raise ProblemError(f"times holds {found[~(found >= 0)][0]:g}: {remedy}.")
    if found.size > _MOST_TIMES:
        raise ProblemError(f"times has over {_MOST_TIMES:,} entries: give fewer.")
    return found


def _first_hit_only(problem: Problem) -> Problem:
    """The problem without what plays no part in the first hit, so that caches are shared."""
    problem = monitored_asset(require_solvable(problem))
    pays_more = problem.barrier.knock == "in" or problem.barrier.rebate or problem.rate
    if not pays_more and problem.payoff == Survival():
        return problem
    barrier = replace(problem.barrier, knock="out", rebate=0.0)
    return replace(problem, payoff=Survival(), barrier=barrier, rate=0.0)


def _can_hit(problem: Problem) -> bool:
    """A level that is out of reach until the horizon may come within it later."""
    barrier = problem.barrier
    return problem.has_barrier or (barrier.dates is None and any(map(barrier.moves, SIDES)))


def _question(problem: Problem) -> Question:
    """The question that asks for a hit on either side."""
    return replace(question_of(problem), weights=only((LOWER, UPPER)), relative=False)


def _by_formula(question: Question, times: Array) -> Table | None:
    """By the series for Brownian motion with a drift, if the model is one."""
    if not (unit := closed_form(question)):
        return None
    below, above = -unit.level(question.lower), unit.level(question.upper)
    sides = ((below, above, -unit.drift), (above, below, unit.drift))
    chances = [closed_forms.exit_chances(*side, times) for side in sides]
    densities = [closed_forms.exit_density(*side, times) for side in sides]
    return np.column_stack(chances + densities), 1e-11


def _on_dates(question: Question, dates: int, times: Array) -> Table:
    """By the solver for equally spaced dates. The law has atoms only, and no density."""
    grid = mesh.build(question)
    if not (found := _by_small_noise(question, grid)):
        found = solver.exit_cdf_on_dates(question, grid, dates)
    passed = np.minimum(times / question.horizon * (1 + SAME_TIME), 1) * dates
    chances = np.vstack([[0, 0], found[0]])[passed.astype(int)]
    return np.hstack([chances, np.zeros(chances.shape)]), found[1]


def _by_small_noise(
    question: Question, grid: mesh.Mesh, times: Array | None = None
) -> Table | None:
    """By the small-noise expansion, if no mesh is affordable."""
    if grid.edges.size <= 3 * MANY_ELEMENTS:
        return None
    mean_path = small_noise.mean_path_of(question)
    error = float(small_noise.solve(question, mean_path).errors.max())
    if times is None:
        return small_noise.exit_chances(question, mean_path).T, error
    found, in_time = small_noise.exit_law(question, mean_path, times)
    return found, max(error, in_time)


def _by_forward_solver(forward: ForwardProblem, tolerance: float) -> Table:
    """From ever finer forward solves, until two agree."""
    found = np.full((forward.times.size, 4), np.nan)
    for solved in solves(forward, tolerance):
        finer = solved.history.at(forward.times)
        scales = np.maximum(np.abs(finer).max(axis=0), 1)
        found, gap = finer, float(np.max(np.abs(finer - found) / scales))
        error = SAFETY * gap + solved.resolution.error
        if error < (min(tolerance, LOOSEST) or SAFETY * _AIM):
            break
    return found, error + solved.rounding + solved.skipped


def _by_finite_times(problem: Problem, times: Array, tolerance: float = 0.0) -> Table:
    """`times` are sorted and positive."""
    if needs_forward_solver(problem):
        problem = infinite_horizon.until(problem, float(times[-1]))
        return _by_forward_solver(replace(ForwardProblem.of(problem), times=times), tolerance)
    question = _question(problem)
    if question.dates:
        return _on_dates(question, question.dates, times)
    if found := _by_formula(question, times):
        return found
    last = float(times[-1])
    shorter = replace(question, horizon=min(last, question.horizon))
    if found := _by_small_noise(replace(question, horizon=last), mesh.build(shorter), times):
        return found
    forward = ForwardProblem.of(problem)
    piece = replace(forward.pieces[0], end=last)
    forward = replace(forward, pieces=(piece,), horizon=shorter.horizon, times=times)
    if last > 16 * question.horizon:  # paths that drift away need not be followed so long
        try:
            ever = eventual_exit(question.model, question.x0, problem.levels).chances.sum()
            forward = replace(forward, enough=ever - _SETTLED)
        except NotApplicable:
            pass
    return _by_forward_solver(forward, tolerance)


def _eventual(problem: Problem, tolerance: float) -> EventualExit:
    """By the scale and speed integrals, for constant levels."""
    model, walls = problem.diffusion, problem.barrier.walls
    return eventual_exit(model, problem.x0, problem.levels, tolerance, walls)


def _at_infinity(problem: Problem) -> Table:
    """The chances of ever hitting on each side."""
    if problem.date_times:
        found, error = _by_finite_times(problem, np.array([problem.horizon]))
        return found * [1, 1, 0, 0], error
    if problem.time_dependent or problem.model.drops:
        chances, error = infinite_horizon.chances(problem)
    else:
        chances, error = _eventual(problem, 1e-10).chances, 1e-8
    return np.array([[*chances, 0, 0]]), error


def _table(problem: Problem, times: Array, tolerance: float) -> Table:
    """`times` are sorted."""
    found, error = np.zeros((times.size, 4)), 0.0
    if problem.hit_at_start:
        found[:, int(problem.x0 > problem.levels_at(0.0)[0])] = 1
    elif _can_hit(problem):
        closes = math.inf if problem.date_times else problem.barrier.watch_to or math.inf
        is_monitored, times = times <= closes, np.minimum(times, closes)
        if (finite := (times > 0) & (times < math.inf)).any():
            latest = np.minimum(times[finite], _LONGEST * problem.horizon)
            found[finite], error = _by_finite_times(problem, latest, tolerance)
        if (endless_times := np.isinf(times)).any():
            found[endless_times], last_error = _at_infinity(problem)
            error = max(error, last_error)
        found[~is_monitored, 2:] = 0
    return found, error


def exit_law(
    problem: Problem, times: Iterable[float] | float, tolerance: float | None = None
) -> pd.DataFrame:
    """Compute the distribution of the first-passage time τ and its side, without Monte Carlo.

    The payoff, the rate, the rebate and whether the barrier knocks in or out play no part.

    Parameters
    ----------
    problem : Problem
        Gives the model, the start and the barrier.
    times : float or iterable of float
        Times of at least 0, in any order. They may pass the horizon, or be ``math.inf``.
    tolerance : float, optional
        An error that is good enough, for a coarser answer sooner, as in a fit. It is absolute for
        the chances, and for a density a share of its peak if that is above 1. The default is 1e-6.

    Returns
    -------
    pandas.DataFrame
        One row for each of `times`, in the order given. ``attrs["error"]`` estimates the largest
        error, and the columns are:

        - ``time``: the time t.
        - ``survival``: P(τ > t).
        - ``lower``, ``upper``: the probability that τ ≤ t and that this barrier was hit first.
        - ``density_lower``, ``density_upper``: the derivatives of those two in t. They leave out
          the point masses at a monitoring date or at a jump of the barrier.

    Raises
    ------
    NotApplicable
        If the model has no solver, or the solver does not converge.
    ProblemError
        If a time is negative or not a number, or there are over 100,000.

    See Also
    --------
    mean_exit_time : The mean of τ.
    draw_exits : Samples from this distribution.

    Examples
    --------
    Brownian motion from 0 leaves (−1, 2) through the lower end with probability 2/3.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(lower=-1, upper=2),
    ... )
    >>> bl.exit_law(problem, [1, float("inf")])[["time", "survival", "lower", "upper"]].round(4)
       time  survival   lower   upper
    0   1.0    0.6373  0.3173  0.0454
    1   inf    0.0000  0.6667  0.3333
    """
    problem, asked = _first_hit_only(problem), _read_times(times)
    distinct, places = np.unique(asked, return_inverse=True)
    found, error = _table(problem, distinct, read_tolerance(tolerance))
    if not error < MOST_ERROR:
        raise NotApplicable(NO_CONVERGENCE)
    found = np.maximum(found, 0)
    # Rounding must not let a chance fall with time, or the two pass 1.
    chances = np.maximum.accumulate(found[:, :2], axis=0)
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)
    columns = {
        "time": distinct,
        "survival": np.maximum(1 - chances.sum(axis=1), 0),
        "lower": chances[:, 0],
        "upper": chances[:, 1],
        "density_lower": found[:, 2],
        "density_upper": found[:, 3],
    }
    table = pd.DataFrame({name: column[places] for name, column in columns.items()})
    table.attrs["error"] = error
    return table


def mean_exit_time(problem: Problem) -> Reference:
    """Compute the mean first-passage time E[τ], without Monte Carlo.

    The path is followed beyond the horizon, until it hits. The payoff, the rate, the rebate and
    whether the barrier knocks in or out play no part.

    Parameters
    ----------
    problem : Problem
        Gives the model, the start and the barrier.

    Returns
    -------
    Reference
        The mean and its error. The value is ``math.inf`` if the path may never hit, as when
        monitoring ends, or if the tail of τ is too heavy for a finite mean.

    Raises
    ------
    NotApplicable
        If the model has no solver, the mean overflows a float, or the behaviour of a
        time-dependent problem at long times cannot be established.
    ProblemError
        If `problem` is not a `Problem`.

    See Also
    --------
    exit_law : The whole distribution of τ.

    Examples
    --------
    Brownian motion from 0 leaves (−a, b) after a mean time ab.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(lower=-1, upper=2),
    ... )
    >>> round(bl.mean_exit_time(problem).value, 6)
    2.0
    """
    problem = _first_hit_only(problem)
    if problem.hit_at_start:
        return Reference(0.0, 0.0, "hit at the start")
    if not _can_hit(problem):
        return Reference(math.inf, 0.0, "no barrier to hit")
    if problem.time_dependent or problem.model.drops or problem.barrier.listed:
        return infinite_horizon.mean(problem)
    if problem.date_times or problem.barrier.watch_to:
        return infinite_horizon.UNMONITORED
    coarse, fine = (_eventual(problem, tolerance).log_mean for tolerance in (1e-7, 1e-10))
    source = "scale and speed integrals"
    if math.isinf(fine):
        return Reference(math.inf, 0.0, source)
    if fine > math.log(sys.float_info.max):
        raise NotApplicable(
            f"The mean exit time is about 10^{fine / math.log(10):.0f}, which is too large to "
            "hold as a number. Ask exit_law for the chance of a hit by a finite time."
        )
    mean = math.exp(fine)
    return Reference(mean, mean * (abs(fine - coarse) + 2e-8), source)

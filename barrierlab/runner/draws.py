"""Samples of a path, its end value, extremes or first exit (Beskos and Roberts, section 6)."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from barrierlab import limits
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.methods import MethodLike, find_method, plan_for
from barrierlab.methods.contract import Drawn, UnweightedPlan
from barrierlab.methods.registry import advising_on_draws
from barrierlab.problem import Barrier, Problem, require_problem
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.payoffs import Survival, Terminal
from barrierlab.runner.batches import Batches, Progress

QUANTITIES = ("terminal", "maximum", "minimum", "exit-time")
_LARGEST_BATCH = 2**16  # whose working arrays take some tens of megabytes
_SIZE = Number("Draws", 1, limits.DRAWS, whole=True)


def _in_batches(
    problem: Problem,
    quantity: Drawn,
    size: int,
    method: MethodLike,
    batches: Batches,
    options: Mapping[str, object],
) -> Iterator[Array]:
    """The draws, with the paths on the last axis.

    For "exit" there are two rows: the time, and whether the upper barrier was hit.
    """
    found = find_method(method)
    if options.get("control"):
        raise ProblemError("control has no meaning for draws: remove it.")
    if found.draws and problem.hit_at_start:
        if quantity != "exit":
            return iter([np.full((len(quantity), size), np.nan)])
        on_top = problem.monitored_start >= problem.levels_at(0.0)[1]
        return iter([np.array([np.zeros(size), np.full(size, on_top)])])
    with batches.planning(), advising_on_draws(problem, found, quantity, options):
        plan = found.draws and plan_for(problem, found, options)
        if not isinstance(plan, UnweightedPlan):
            raise NotApplicable(f"{found.name} gives means, not draws.")
        job = plan.drawing(quantity, size)
    return batches.map(job, size, min(plan.batch, _LARGEST_BATCH), plan.cost)


def _stopped(problem: Problem) -> Problem:
    """The same paths, stopped at their first hit and paying nothing that varies."""
    barrier = replace(problem.barrier, knock="out", rebate=0.0)
    return replace(problem, payoff=Survival(), barrier=barrier)


def _reading(problem: Problem, part: str, on: str | None) -> Problem:
    """The problem with the `on` of its "barrier" or "payoff" set to the formula to be drawn."""
    if on is None or (not problem.is_system and on in problem.variables):
        return problem
    if not problem.is_system:
        raise ProblemError(
            "on chooses among the variables of a system: remove it, and apply the formula to the "
            "draws."
        )
    try:
        parts = {"barrier": Barrier(on=on)} if part == "barrier" else {"payoff": Terminal(on=on)}
        return replace(problem, **parts)
    except ProblemError as error:
        raise ProblemError(str(error).replace(f"{part}.on", "on")) from None


def draws_in_batches(
    problem: Problem,
    quantity: str,
    size: int,
    method: MethodLike,
    batches: Batches,
    options: Mapping[str, object],
    on: str | None = None,
) -> Iterator[Array]:
    """The draws of `draw`, a batch at a time. Exits come as two rows: the time, and 1 if on top."""
    if quantity == "exit-time":
        return _in_batches(_stopped(problem), "exit", size, method, batches, options)
    free = replace(problem, payoff=Survival()).without_barrier()
    if on := on or (problem.barrier.on if problem.is_system else None):
        free = _reading(
            replace(problem, payoff=Survival()) if problem.is_system else free, "barrier", on
        )
    return _in_batches(free, quantity, size, method, batches, options)


def draw_exits(
    problem: Problem,
    size: int = 10_000,
    method: MethodLike = "exact",
    seed: int | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """Draw independent first-passage times, and the side on which each path leaves.

    The payoff, the rate, the rebate and whether the barrier knocks in or out play no part. A scheme
    records a hit at the end of the step that shows it.

    Parameters
    ----------
    problem : Problem
        Gives the model, the start, the barrier and the horizon.
    size : int, default 10_000
        The number of independent paths.
    method : str, default "exact"
        "exact" or "exact-rb", which have no discretisation error, or any scheme, such as
        "euler-bridge". A `System` needs a scheme.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    executor : concurrent.futures.Executor, optional
        Runs the batches of paths. The default is a shared pool with one thread for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` about five times a second. An exception raised from it
        cancels the run.
    **options
        The method's options, as in `estimate`, except `control`.

    Returns
    -------
    pandas.DataFrame
        One row for each path, with the columns:

        - ``time``: the time of the first hit, or infinity if there is none by the horizon.
        - ``side``: "lower", "upper" or "none".

    Raises
    ------
    NotApplicable
        If the method gives only means, or cannot serve the problem.
    ProblemError
        If an argument or option is invalid.

    See Also
    --------
    exit_law : The distribution of these draws, without Monte Carlo.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(lower=-1, upper=2),
    ... )
    >>> exits = bl.draw_exits(problem, 10_000, seed=1)
    >>> list(exits.columns)
    ['time', 'side']
    >>> share = (exits.side == "lower").mean()
    >>> bool(abs(share - bl.exit_law(problem, 1).lower[0]) < 0.02)
    True
    """
    size = int(_SIZE.read("size", size))
    batches = Batches(seed, executor, progress, size)
    parts = draws_in_batches(require_problem(problem), "exit-time", size, method, batches, options)
    time, on_top = np.concatenate(list(parts), axis=1)
    side = np.where(np.isinf(time), "none", np.where(on_top, "upper", "lower"))
    return pd.DataFrame({"time": time, "side": side})


def _read_times(times: object, horizon: float) -> Array:
    """The times as they were given: one number or several, from 0 to the horizon."""
    try:
        given = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 1 or not given.size:
        raise ProblemError(
            f"times must be a list of numbers, such as [0.5, 1], not {quote(times)}."
        )
    if (outside := given[~((given >= 0) & (given <= horizon * (1 + SAME_TIME)))]).size:
        raise ProblemError(
            f"times must lie from 0 to the horizon ({horizon:.10g}), and {outside[0]:.10g} does "
            "not: leave it out, or raise horizon."
        )
    return given


def draw_paths(
    problem: Problem,
    times: ArrayLike,
    size: int = 1000,
    method: MethodLike = "exact",
    seed: int | None = None,
    *,
    on: str | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> pd.DataFrame:
    """Draw independent paths at any times, each stopped at its first hit.

    With an exact method the values have the diffusion's own joint law, however far apart the times
    are, and a hit between two of them is never missed (Beskos and Roberts, 2005). The payoff, the
    rate, the rebate and whether the barrier knocks in or out play no part.

    Parameters
    ----------
    problem : Problem
        Gives the model, the start, the barrier, the dividends and the horizon. For paths that go on
        past the barrier, pass ``problem.without_barrier()``.
    times : array_like of float
        From 0 to the horizon, in any order. At a dividend's time the value is that after the drop.
    size : int, default 1000
        The number of paths.
    method : str, default "exact"
        A method that gives draws, as in `draw`.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    on : str, optional
        For a `System`, the variable or formula to draw. The default is what the barrier monitors.
        With one seed, every choice gives the same paths.
    executor : concurrent.futures.Executor, optional
        Runs the batches of paths. The default is a shared pool with one thread for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` about five times a second. An exception raised from it
        cancels the run.
    **options
        The method's options, as in `estimate`, except `control`.

    Returns
    -------
    pandas.DataFrame
        A row for each path and a column for each time. It is NaN from the path's first hit on.

    Raises
    ------
    NotApplicable
        If the method gives only means, or cannot serve the problem.
    ProblemError
        If an argument or option is invalid.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.Sine(), x0=0, horizon=2, payoff=bl.Survival(), barrier=bl.Barrier(upper=1)
    ... )
    >>> paths = bl.draw_paths(problem, [0.5, 1, 2], 10_000, seed=1)
    >>> paths.shape
    (10000, 3)
    >>> bool(abs(paths[2.0].notna().mean() - bl.reference(problem).value) < 0.02)
    True
    """
    given, size = (
        _read_times(times, require_problem(problem).horizon),
        int(_SIZE.read("size", size)),
    )
    if size * given.size > limits.DRAWS:
        raise ProblemError(
            f"size × the number of times must be at most {limits.DRAWS:,}: lower size to "
            f"{limits.DRAWS // given.size:,}, or give fewer times."
        )
    distinct, places = np.unique(np.minimum(given, problem.horizon), return_inverse=True)
    batches = Batches(seed, executor, progress, size)
    stopped = _reading(_stopped(problem), "payoff", on)
    parts = _in_batches(stopped, tuple(distinct.tolist()), size, method, batches, options)
    values = np.concatenate(list(parts), axis=1)[places].T
    return pd.DataFrame(values, columns=pd.Index(given, name="time")).rename_axis("path")


def draw(
    problem: Problem,
    quantity: str,
    size: int = 10_000,
    method: MethodLike = "exact",
    seed: int | None = None,
    *,
    on: str | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Array:
    """Draw independent samples of a path's end value, maximum, minimum or exit time.

    Parameters
    ----------
    problem : Problem
        Gives the model, the start and the horizon, and for "exit-time" the barrier.
    quantity : {"terminal", "maximum", "minimum", "exit-time"}
        The first three are those of the path up to the horizon, with its barriers removed.
        "exit-time" is the time of the first hit, or the horizon if there is none.
    size : int, default 10_000
        The number of independent paths.
    method : str, default "exact"
        "exact" or "exact-rb", which have no discretisation error, or any scheme, such as
        "euler-bridge". A `System` needs a scheme.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    on : str, optional
        For a `System`, the variable or formula to draw. The default is what the barrier monitors.
        With one seed, every choice gives the same paths.
    executor : concurrent.futures.Executor, optional
        Runs the batches of paths. The default is a shared pool with one thread for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` about five times a second. An exception raised from it
        cancels the run.
    **options
        The method's options, as in `estimate`, except `control`.

    Returns
    -------
    numpy.ndarray
        The draws, of shape ``(size,)``.

    Raises
    ------
    NotApplicable
        If the method gives only means, or cannot serve the problem.
    ProblemError
        If an argument or option is invalid.

    Warns
    -----
    UserWarning
        If some exit times were capped at the horizon.

    See Also
    --------
    draw_exits : Exit times with their sides, and with the paths that never hit told apart.

    Examples
    --------
    The maximum of Brownian motion up to time 1 has mean √(2/π) = 0.798.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(model=bl.BM(mu=0, sigma=1), x0=0, horizon=1, payoff=bl.Terminal())
    >>> maxima = bl.draw(problem, "maximum", 10_000, seed=1)
    >>> maxima.shape, round(float(maxima.mean()), 1)
    ((10000,), 0.8)
    """
    quantity = lookup("quantity", quantity, {name: name for name in QUANTITIES})
    if quantity == "exit-time":
        exits = draw_exits(
            problem, size, method, seed, executor=executor, progress=progress, **options
        )
        if capped := int(np.isinf(exits.time).sum()):
            warnings.warn(
                f"{capped:,} of {len(exits):,} paths had no hit by the horizon, and are given as "
                f"{problem.horizon:g}, so the draws' mean is below the mean exit time. draw_exits "
                "tells those paths apart, and mean_exit_time gives the mean with no horizon.",
                stacklevel=2,
            )
        return np.minimum(exits.time.to_numpy(), problem.horizon)
    size = int(_SIZE.read("size", size))
    batches = Batches(seed, executor, progress, size)
    parts = draws_in_batches(require_problem(problem), quantity, size, method, batches, options, on)
    return np.concatenate(list(parts))

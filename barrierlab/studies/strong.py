"""Strong error: how far a scheme's path ends from the true path on the same Brownian motion.

    rmse(n) = √E[(X̂_T with n steps - X_T)²]

For Brownian motion and for Black–Scholes the Lamperti step is exact, and gives X_T. For any other
model it is Milstein's scheme on a far finer grid, whose own error is estimated from one with half
its steps. Barriers play no part.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError, advising
from barrierlab.methods import METHODS, MethodLike, find_method
from barrierlab.methods.schemes.loop import SteppedPaths, simulate
from barrierlab.methods.schemes.scalar import GaussianStepper, ScalarScheme
from barrierlab.methods.tally import Moments
from barrierlab.problem import Problem, require_solvable
from barrierlab.problem.fields import Number
from barrierlab.runner import Progress, generator
from barrierlab.runner.auto import method_keys
from barrierlab.runner.batches import Batches, read_seed
from barrierlab.runner.estimate import PATHS
from barrierlab.stepping.grid import Grid, GridStep, count_steps
from barrierlab.stepping.scheme import BUILT_IN
from barrierlab.stepping.steps import StepRule
from barrierlab.studies.common.fitting import OrderFit, fit_order

_MOST_STEPS = Number("Most steps", 2, 2**14, whole=True)
_FINER, _LEAST_FINE = 32, 1024  # the stand-in for the true path: its error is 3% of any scheme's
_BATCH = 2**12
_DRAWN_STEPS = 512  # on the true path of a picture
_BLOWN_UP = 1e30  # an error whose fourth power would soon overflow
_NEAR_OWN_ERROR = 3  # times the true path's error: a smaller one is not the scheme's
_ROUNDING = 1e-10  # an error so small is that of the arithmetic
_MILSTEIN = BUILT_IN["milstein"].rule


@dataclass(frozen=True)
class _Coupling:
    """Nested grids on a problem without barriers."""

    problem: Problem
    fewest: int  # a power of two with a step for each smooth piece of the horizon

    @classmethod
    def of(cls, problem: Problem) -> "_Coupling":
        """The coupling for a problem's free path. A wall is refused."""
        free = require_solvable(problem).without_barrier()
        free.diffusion  # noqa: B018 (it refuses a model of several variables)
        if free.has_wall:
            raise NotApplicable(
                "No grid follows a reflected path closely enough to stand for the true one: remove "
                "the wall to see the strong error."
            )
        return cls(free, max(2, 1 << (count_steps(free, 1) - 1).bit_length()))

    def grid(self, steps: int) -> Grid:
        """A grid whose times are among those of every finer one."""
        return Grid.of(self.problem, self.fewest).refined((steps // self.fewest).bit_length() - 1)

    @property
    def has_formula(self) -> bool:
        """Whether X_t is a known function of W_t."""
        model = self.problem.model
        return model.name in ("bm", "gbm") and not model.drops

    def fine_steps(self, most: int) -> int:
        """The steps of the true path, when the schemes take at most `most`."""
        return most if self.has_formula else max(_FINER * most, _LEAST_FINE)

    def states(
        self,
        runs: Sequence[tuple[StepRule, int]],
        fine: int,
        rng: np.random.Generator,
        size: int,
        observe: Callable[[GridStep, Sequence[SteppedPaths]], object] | None = None,
    ) -> list[Array]:
        """The ends of the true paths, on `fine` steps, and then those of each (rule, steps)."""
        true = BUILT_IN["lamperti"].rule if self.has_formula else _MILSTEIN
        schemes = [
            ScalarScheme(
                grid=self.grid(steps),
                treatment="grid",
                stepper=GaussianStepper(rule),
                pathwise=True,
            )
            for rule, steps in [(true, fine), *runs]
        ]
        batches = [scheme.start(scheme.origin(rng, size)) for scheme in schemes]
        simulate(schemes, batches, rng, observe=observe)
        return [schemes[0].observed(paths.x) for paths in batches]

    @np.errstate(all="ignore")
    def squared_errors(
        self, runs: Sequence[tuple[StepRule, int]], fine: int, rng: np.random.Generator, size: int
    ) -> list[Moments]:
        """For one batch, the moments of each run's squared error at the horizon."""
        true, *ends = self.states(runs, fine, rng, size)
        gaps = [end - true for end in ends]
        return [Moments.of(np.where(np.abs(gap) < _BLOWN_UP, gap, np.nan) ** 2) for gap in gaps]


def _rule(key: MethodLike) -> StepRule:
    """The method's step, if it is one that can follow a given Brownian motion."""
    if key == "auto" or not (scheme := find_method(key).scheme):
        raise NotApplicable(
            f"{key} does not step along a given Brownian motion, so it has no strong error."
        )
    return scheme.rule


def _rules(coupling: _Coupling, methods: object) -> tuple[dict[str, StepRule], dict[str, str]]:
    """The steps that suit the problem, and for each of the others the reason that it does not."""
    keys = method_keys(("euler", "milstein") if methods is None else methods)
    if not keys:
        raise ProblemError("methods is empty: name at least one, such as 'milstein'.")
    grid, reasons = coupling.grid(coupling.fewest), {}
    with advising(lambda name: _rule(name).check(grid), METHODS):
        rules = {str(key): _rule(key) for key in keys}
        for name, rule in rules.items():
            try:
                rule.check(grid)
            except NotApplicable as refusal:
                reasons[name] = str(refusal)
                if len(reasons) == len(rules):
                    raise
    return {name: rule for name, rule in rules.items() if name not in reasons}, reasons


def strong_error(
    problem: Problem,
    methods: Sequence[MethodLike] | None = None,
    paths: int = 2_000,
    most_steps: int = 128,
    seed: int | None = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Measure how far each scheme's path ends from the true path on the same Brownian motion.

    The barrier and the payoff play no part. The true path is a formula for `BM` and `GBM`. For any
    other model it is Milstein's scheme with 32 times `most_steps`, and at least 1,024.

    Parameters
    ----------
    problem : Problem
        Gives the one-dimensional model, the start and the horizon.
    methods : sequence of str or Scheme, optional
        Built-in schemes, or your own. The default is Euler and Milstein.
    paths : int, default 2_000
        The number of Brownian paths, which all schemes and step counts share.
    most_steps : int, default 128
        The step counts are the powers of two up to this, which is at most 16,384.
    seed : int or None, default 1
        None draws a fresh one.
    progress : callable, optional
        Called as ``progress(done, total)``. An exception from it cancels the study.

    Returns
    -------
    pandas.DataFrame
        The columns are ``method``, ``steps``, ``rmse``, the root mean square error of the terminal
        value, and its ``std_error``. Both are infinite at a step count where the scheme blows up.
        ``attrs["reference_error"]`` estimates the true path's own error; it is 0 for a formula.
        A scheme that does not suit the model, or is undefined even on the finest grid, has no rows:
        ``attrs["refused"]`` gives the reason by its name, and so does a warning.

    Raises
    ------
    ProblemError
        If an argument is invalid or, as `NotApplicable`, a method is no such scheme or none is
        left.

    Examples
    --------
    >>> import barrierlab as bl
    >>> table = bl.strong_error(bl.preset("gbm-up-out-put-sigma0.4"), most_steps=64)
    >>> rmse = table.set_index(["method", "steps"]).rmse
    >>> [round(rmse[name, 16] / rmse[name, 64]) for name in ("euler", "milstein")]
    [2, 4]
    """
    coupling, paths = _Coupling.of(problem), int(PATHS.read("paths", paths))
    rules, reasons = _rules(coupling, methods)
    most = int(_MOST_STEPS.read("most_steps", most_steps))
    ladder = [coupling.fewest << k for k in range(max((most // coupling.fewest).bit_length(), 1))]
    fine, cases = coupling.fine_steps(ladder[-1]), [(name, n) for name in rules for n in ladder]
    runs = [(rules[name], steps) for name, steps in cases]
    runs += [] if coupling.has_formula else [(_MILSTEIN, fine // 2)]
    job, totals = partial(coupling.squared_errors, runs, fine), [Moments()] * len(runs)
    cost = fine + sum(steps for _, steps in runs)
    for batch in Batches(read_seed(seed), None, progress).map(job, paths, _BATCH, cost):
        totals = [total + part for total, part in zip(totals, batch, strict=True)]
    own_error = 0.0 if coupling.has_formula else math.sqrt(totals.pop().mean)
    if math.isnan(own_error):
        raise NotApplicable(f"The model is too stiff for even {fine:,} steps: raise most_steps.")
    rows = []
    for (name, steps), squares in zip(cases, totals, strict=True):
        rmse = math.sqrt(squares.mean)
        if math.isnan(rmse) and steps == ladder[-1]:
            reasons[name] = (
                f"{name} blows up or gives NaN even at {steps:,} steps: check that its step is "
                "defined wherever the path goes, or raise most_steps."
            )
        error = math.sqrt(squares.variance / paths) / (2 * rmse) if rmse else 0.0  # delta method
        rows.append((name, steps, rmse, error))
    table = pd.DataFrame(rows, columns=["method", "steps", "rmse", "std_error"]).fillna(math.inf)
    table = table[~table.method.isin(reasons)].reset_index(drop=True)
    if table.empty:
        raise NotApplicable(" ".join(reasons.values()))
    for name, reason in reasons.items():
        warnings.warn(f"{name} is left out. {reason}", stacklevel=2)
    table.attrs = {"reference_error": own_error, "refused": reasons}
    return table


def strong_noise(table: pd.DataFrame) -> pd.Series:
    """The uncertainty of each error: its noise, and the error of the true path."""
    own = table.attrs.get("reference_error", 0.0) + _ROUNDING
    # It adds in squares, so it counts in full only against an error of about its own size.
    return np.hypot(table.std_error, own * (_NEAR_OWN_ERROR * own / table.rmse).clip(upper=1))


def strong_fits(table: pd.DataFrame) -> dict[str, OrderFit]:
    """Each scheme's order, with its interval or the reason that it has none."""
    parts = table.assign(noise=strong_noise(table)).groupby("method", sort=False)
    return {name: fit_order(part.steps, part.rmse, part.noise) for name, part in parts}


def strong_orders(table: pd.DataFrame) -> dict[str, float]:
    """The orders that can be told; none for a scheme as accurate as the true path itself."""
    return {
        name: fit.order for name, fit in strong_fits(table).items() if not math.isnan(fit.order)
    }


def coupled_paths(
    problem: Problem, methods: Sequence[MethodLike], steps: int, seed: int
) -> pd.DataFrame:
    """One true path, whose `method` is "true", and each scheme's path on its Brownian motion."""
    coupling = _Coupling.of(problem)
    rules, steps = _rules(coupling, methods)[0], max(steps, coupling.fewest)
    fine, runs = max(_DRAWN_STEPS, steps), [(rule, steps) for rule in rules.values()]
    rows = [np.full(len(runs) + 1, problem.x0)]

    def record(step: GridStep, batches: Sequence[SteppedPaths]) -> None:
        rows.append(step.grid.observed(np.ravel([paths.x for paths in batches])))

    coupling.states(runs, fine, generator(seed), 1, record)
    table = pd.DataFrame(rows, coupling.grid(fine).times, ["true", *rules]).rename_axis("time")
    table.iloc[np.arange(fine + 1) % (fine // steps) != 0, 1:] = np.nan
    table = table.reset_index().melt("time", var_name="method", value_name="x")
    return table[table.x.abs() < _BLOWN_UP]

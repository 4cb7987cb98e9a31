"""Multilevel Monte Carlo (Giles, 2008): E[P_L] = E[P_0] + sum over l of E[P_l - P_{l-1}].

P_l is the payoff on a grid of 2^l times the coarsest grid's steps. A correction drives both of its
grids with the same Brownian increments, so it varies little and needs few paths. Any scheme will
do. With the bridge, paths carry their survival probability, which keeps the two grids close even at
the barrier.

The corrections also measure the bias, which is the sum of those not yet run. With several variables
there is no unbiased method to turn to, so there levels are added until that sum is below the
standard error, and the interval allows for it. Where the grids part so fast that corrections cost
more than they save, as in Heston's model without Feller's condition, they only measure the bias,
and the value comes from one grid that is fine enough.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.arrays import ROUNDING, Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Execute, Method, Plan, Result, pilot_generator
from barrierlab.methods.needs import CONTRACTS, SYSTEMS, TERMS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.euler import BETWEEN_DATES, discretise
from barrierlab.methods.schemes.loop import Discretisation, UnstableError
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.equations import KEY as EQUATIONS
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import Grid, stiffness
from barrierlab.stepping.narrow import narrow_features
from barrierlab.stepping.steps import EulerRule, MilsteinRule

_FIRST_PATHS = 2000  # on each level, for a first idea of its variance
_MOST_STEPS = 2**17
_FINEST_STEPS = 256  # about, when no rmse is given
_FEWEST_PATHS = 200  # on a level, so that its variance means something
_LEAST_ORDER = 0.5  # that of missed hits, and Giles's floor on a measured order
_FITTED = 4  # corrections: fewer leave the order to noise, and more reach back to coarse grids
_PLAUSIBLE = 2.0  # of chi-square above the best fit's, for an order that the corrections allow
_SYSTEM_STEPS = 16  # at least, on a system's first grid: with three corrections that reaches 128
_MOST_FIRST_STEPS = 2**13  # a path that blows up on such a grid is the equation's own
_MOST_COUPLING_STEPS = 256  # grids that part even then do so by nature, as in a chaotic system
_STEPS_PER_ROOT = 16  # the finest grid, in √paths: far more than a bias of order 1 needs
_USUAL_LEVELS = 7  # over which corrections must repay their cost
_COUPLED_PRICE = 1.5  # times that of a step alone, for the sums and the weights
_LEVELS_AHEAD = 2  # times the work in sight: what progress allows for, since levels may be added


class _Level(Timestepping):
    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        try:
            return super().sample(rng, size)
        except UnstableError:  # its advice, to raise steps, cannot be taken here
            raise NotApplicable("Its coarsest grid is unstable on this problem.") from None


def _coarsest(problem: Problem, options: Options, bridged: bool) -> tuple[Discretisation, float]:
    """The scheme on the first grid, and the price of its step on coupled grids."""
    # That grid must be stable, and fine enough that corrections shrink from the start.
    steps = max(4, 2 ** math.ceil(math.log2(1 + 2 * stiffness(problem) * problem.horizon)))
    scalar = isinstance(problem.model, Diffusion)
    if not scalar:  # no correction would show a pulse that every grid passes over
        features = (math.ceil(feature.steps / 4) for feature in narrow_features(problem))
        steps = max(steps, _SYSTEM_STEPS, *features)
    if steps > (_MOST_STEPS / 64 if scalar else _MOST_FIRST_STEPS):
        raise NotApplicable("The drift is too stiff, or too abrupt, for a coarse grid.")
    if options.scheme:
        plan = options.scheme.plan(problem, Options(steps=steps))
        return plan.scheme, _COUPLED_PRICE * plan.price
    # With several noises Milstein's step would need their Lévy areas.
    rule = MilsteinRule(tamed=True) if bridged and scalar else EulerRule()
    scheme = discretise(rule, "bridge" if bridged else "grid", Grid.of(problem, steps))
    return scheme, _COUPLED_PRICE * (1 + bridged) * (len(problem.variables) or 1)


def remaining_bias(means: Array, errors: Array, order: float, skipped: int = 0) -> float:
    """The size of the sum of all further corrections but the `skipped`.

    `means` has the last few, finest first, and `errors` their standard errors. A geometric series
    is fitted to them by weighted least squares. Its order may be below the scheme's, as it is
    without Feller's condition, so the result is the largest that any plausible order gives.
    """
    errors = np.maximum(errors, 1e-3 * max(errors.max(), np.abs(means).max()))
    if not errors.all():
        return 0.0
    ratios = 2 ** np.linspace(_LEAST_ORDER, order, 11)
    shapes = ratios[:, None] ** np.arange(means.size) / errors
    finest = shapes @ (means / errors) / np.sum(shapes**2, axis=1)
    misfit = np.sum((finest[:, None] * shapes - means / errors) ** 2, axis=1)
    # Where they change sign the fit is small, and the last alone says more.
    tails = np.maximum(np.abs(finest), abs(means[0]) - errors[0]) / (ratios - 1) / ratios**skipped
    return float(tails[misfit <= misfit.min() + _PLAUSIBLE].max())


class Multilevel(Plan):
    unbiased = False

    def __init__(self, problem: Problem, options: Options, bridged: bool = False) -> None:
        scheme, self.price = _coarsest(problem, options, bridged)
        self.scheme, self.rmse = replace(scheme, weighted=scheme.bridged), options.rmse
        self.options, self._levels = Options(antithetic=options.antithetic), dict[int, Plan]()
        self.order = min(scheme.order, 1.0)  # a higher one may not show on the coarse grids
        # Of the corrections' variance, in powers of the step. Only Milstein's step reaches 1.5.
        scalar = isinstance(problem.model, Diffusion)
        self.decay = 1.5 if scheme.bridged and scalar else 0.5
        self.bounds_bias = not (scalar or self.rmse)
        while not scalar and self._steps(0) < _MOST_FIRST_STEPS and self._is_too_coarse():
            self._skip_a_level()
        self.single = self.bounds_bias and not self._corrections_repay()
        self.cost = sum(self.level(k).cost * self._share(k) for k in range(self._fixed_levels))
        self.notes = self.level(0).notes
        if self.bounds_bias:
            self.notes += (
                "Its steps are halved to bring their estimated bias below the standard error, and "
                "the interval allows for both.",
            )
        if options.scheme:
            self.notes += (f"Its levels take the steps of {options.scheme}.",)

    @property
    def _trial_paths(self) -> int:
        """Paths for a first look at a level: fewer where even the first grid is fine."""
        share = _SYSTEM_STEPS / self._steps(0) if self.bounds_bias else 1
        return max(int(_FIRST_PATHS * share), 2 * _FEWEST_PATHS)

    def _is_too_coarse(self) -> bool:
        """Whether a pilot blows up, or finds that the first two grids have little in common."""
        rng, finer = pilot_generator(), _Level(self.scheme.refined(1), self.options)
        try:
            gap, payoff = (
                plan.sample(rng, self._trial_paths).values for plan in (self.level(1), finer)
            )
        except NotApplicable as refusal:
            return refusal.place == EQUATIONS
        apart = gap.var() > payoff.var() / 2 + (ROUNDING * payoff.mean()) ** 2
        return bool(apart) and self._steps(0) < _MOST_COUPLING_STEPS

    def _corrections_repay(self) -> bool:
        """Whether variance × work, by a pilot, is under twice that of the finest grid alone."""
        rng = pilot_generator(1)
        try:
            seen = [self.level(k).sample(rng, self._trial_paths).values.var() for k in range(4)]
        except NotApplicable:  # the run will meet it too, and deal with it
            return True
        if not all(seen):
            return True
        later = seen[3] * min(math.sqrt(seen[3] / seen[1]), 1) ** np.arange(1, _USUAL_LEVELS - 3)
        costs = 2.0 ** np.arange(_USUAL_LEVELS) * np.append(1, [1.5] * (_USUAL_LEVELS - 1))
        multilevel = np.sqrt(np.append(seen, later) * costs).sum() ** 2
        return bool(multilevel < 2 * max(seen) * 2 ** (_USUAL_LEVELS - 1))

    def _skip_a_level(self) -> None:
        self.scheme, self._levels = self.scheme.refined(1), {}

    @property
    def _fixed_levels(self) -> int:
        return max(3, round(math.log2(_FINEST_STEPS / self._steps(0))) + 1)

    def _share(self, level: int) -> float:
        """Paths on a level for each on level 0, in proportion to sqrt(variance / cost)."""
        return float(2 ** (-(1 + self.decay) * level / 2) * (0.7 if level else 1))

    def _steps(self, level: int) -> int:
        return self.scheme.grid.steps << level

    def level(self, number: int) -> Plan:
        """The payoff on a grid, less that on the grid of half its steps unless it is the first."""
        if number not in self._levels:
            coarse, weights = self.scheme.refined(max(number - 1, 0)), (1.0, -1.0)
            self._levels[number] = _Level(coarse, self.options, weights=weights if number else None)
        return self._levels[number]

    def effective_size(self, tally: Tally) -> float:
        return tally.counts["effective_size"]

    def spread(self, tally: Tally) -> float:
        return tally.counts["spread"]

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.level(0).sample(rng, size)

    def _variances(self, tallies: list[Tally]) -> Array:
        """Each level's, with a floor from the one before: few paths can miss a rare correction."""
        variances = np.array([tally.paths.variance for tally in tallies])
        for k in range(2, variances.size):
            variances[k] = max(variances[k], variances[k - 1] / 2 ** (self.decay + 1))
        return variances

    def _errors(self, tallies: list[Tally]) -> Array:
        return np.sqrt(self._variances(tallies) / [tally.paths.count for tally in tallies])

    def _bias(self, tallies: list[Tally], skipped: int = 0) -> float:
        means, errors = np.array([tally.paths.mean for tally in tallies]), self._errors(tallies)
        return remaining_bias(means[:0:-1][:_FITTED], errors[:0:-1][:_FITTED], self.order, skipped)

    def _is_growing(self, tallies: list[Tally]) -> bool:
        """Whether the last correction is clearly larger than the one before: no tail is known."""
        noise = 2 * self._errors(tallies)[-2:].sum() + ROUNDING * abs(tallies[0].paths.mean)
        return bool(abs(tallies[-1].paths.mean) - abs(tallies[-2].paths.mean) > noise)

    def _extend(self, tallies: list[Tally], wanted: list[int], execute: Execute) -> None:
        """Run more paths, until each level has as many as `wanted`."""
        tallies += [Tally()] * (len(wanted) - len(tallies))
        more = [paths - tally.paths.count for paths, tally in zip(wanted, tallies, strict=True)]
        work = sum(paths * self.level(number).cost for number, paths in enumerate(more))
        execute.expect(work * (_LEVELS_AHEAD if self.rmse or self.bounds_bias else 1))
        for number, paths in enumerate(more):
            if paths > 0:
                level = self.level(number)
                tallies[number] += execute(level.sample, paths, level.batch, level.cost)

    def _refine(
        self,
        wanted: list[int],
        allocate: Callable[[Array, Array], Array],
        is_done: Callable[[list[Tally]], bool],
        execute: Execute,
    ) -> list[Tally]:
        """Giles's algorithm: add paths as `allocate(variances, costs)` asks, and then a level."""
        tallies: list[Tally] = []
        while True:
            self._extend(tallies, wanted, execute)
            costs = np.array([self.level(k).cost for k in range(len(tallies))])
            best = allocate(self._variances(tallies), costs)
            counts = [tally.paths.count for tally in tallies]
            wanted = [max(math.ceil(n), count) for n, count in zip(best, counts, strict=True)]
            if all(n <= 1.01 * count for n, count in zip(wanted, counts, strict=True)):
                if is_done(tallies):
                    return tallies
                wanted = [*counts, min(counts[0], self._trial_paths // 2)]

    def _to_rmse(self, rmse: float, execute: Execute) -> list[Tally]:
        """Half of rmse² goes to variance, and at most half to squared bias."""

        def allocate(variances: Array, costs: Array) -> Array:
            best = 2 * np.sqrt(variances * costs).sum() / rmse**2 * np.sqrt(variances / costs)
            if best @ costs > limits.WORK or self._steps(costs.size - 1) > _MOST_STEPS:
                raise NotApplicable(f"rmse = {rmse:g} would take hours by this method: raise rmse.")
            return np.asarray(best)

        def is_done(tallies: list[Tally]) -> bool:
            return self._bias(tallies) <= rmse / math.sqrt(2) and not self._is_growing(tallies)

        return self._refine([_FIRST_PATHS] * 3, allocate, is_done, execute)

    def _to_noise(self, paths: int, execute: Execute) -> Result:
        """`paths` on the first level, and levels until the bias is below the standard error."""
        most = min(max(_STEPS_PER_ROOT * math.sqrt(paths), self._steps(4)), _MOST_STEPS)

        def allocate(variances: Array, costs: Array) -> Array:
            best = np.sqrt(variances / costs)
            return np.append(paths, np.floor(paths * best[1:] / (best.max() or 1)))

        def is_done(tallies: list[Tally]) -> bool:
            error = math.hypot(*self._errors(tallies)) + ROUNDING * abs(tallies[0].paths.mean)
            is_small = self.single or self._bias(tallies) <= error
            return (is_small and not self._is_growing(tallies)) or self._steps(len(tallies)) > most

        try:
            first = [paths, *[min(paths, self._trial_paths)] * 3]
            tallies = self._refine(first, allocate, is_done, execute)
        except NotApplicable as refusal:
            if refusal.place != EQUATIONS or self._steps(0) >= _MOST_FIRST_STEPS:
                raise
            self._skip_a_level()  # a path that the pilot did not meet has blown up
            return self._to_noise(paths, execute)
        result, more = self._result(tallies), 0
        if self.single:
            error, last = math.sqrt(tallies[0].paths.variance / paths), len(tallies) - 1
            while self._bias(tallies, more) > error and self._steps(last + more + 1) <= most:
                more += 1
            result = self._on_one_grid(last + more, result, paths, execute)
        bias, steps = self._bias(tallies, more), self._steps(len(tallies) - 1)
        warning = (
            f"At {steps:,} steps the value still changes more with each halving, so its bias may "
            "be larger than estimated. Raise paths, which allows more steps."
        )
        diagnostics = {**result.diagnostics, "bias_estimate": bias}
        warnings = (warning,) * self._is_growing(tallies)
        return replace(result, bias=bias, diagnostics=diagnostics, warnings=warnings)

    def _on_one_grid(self, level: int, levels: Result, paths: int, execute: Execute) -> Result:
        """A plain run on this level's grid, with the work and the table of the `levels`."""
        plan = _Level(self.scheme.refined(level), self.options)
        execute.expect(paths * plan.cost)
        result = plan.run(paths, execute)
        own, both = result.tally, result.tally + levels.tally
        counts = {
            **own.counts,
            "effective_size": plan.effective_size(own),
            "spread": plan.spread(own),
        }
        tally = replace(own, work=both.work, cpu_seconds=both.cpu_seconds, counts=counts)
        note = (
            "Its corrections vary too much to repay their cost, so they only measure the bias, and "
            f"the value is that of one grid of {plan.grid.steps:,} steps."
        )
        diagnostics = {**levels.diagnostics, "steps": plan.grid.steps}
        return replace(result, tally=tally, diagnostics=diagnostics, notes=(note,))

    def run(self, paths: int, execute: Execute) -> Result:
        if self.rmse:
            return self._result(self._to_rmse(self.rmse, execute))
        if self.bounds_bias:
            return copy.copy(self)._to_noise(paths, execute)  # a copy, as it may skip levels
        tallies: list[Tally] = []
        least = min(paths, _FEWEST_PATHS)
        counts = [max(int(paths * self._share(k)), least) for k in range(self._fixed_levels)]
        self._extend(tallies, counts, execute)
        return self._result(tallies)

    def _result(self, tallies: list[Tally]) -> Result:
        table: list[dict[str, Any]] = [
            {
                "level": k,
                "steps": self._steps(k),
                "paths": tally.paths.count,
                "mean": tally.paths.mean,
                "variance": tally.paths.variance,
                "cost": self.level(k).cost,
            }
            for k, tally in enumerate(tallies)
        ]
        parts = self._errors(tallies) ** 2
        error, whole = math.sqrt(parts.sum()), reduce(add, tallies)
        # Every level's paths are evidence: a coarse grid may see few payments where finer ones
        # see many. The variance rests on each level's effective sample size, by that level's share.
        shares = parts / (parts.sum() or 1)
        inverse_size = shares**2 @ [1 / max(tally.paths.effective_size, 1) for tally in tallies]
        spread = math.sqrt(max(row["variance"] for row in table))
        evidence = {"effective_size": 1 / (inverse_size or 1), "spread": spread}
        whole = replace(whole, paths=tallies[0].paths, counts={**whole.counts, **evidence})
        diagnostics = {
            "levels": table,
            "steps": table[-1]["steps"],
            "bias_estimate": self._bias(tallies),
        }
        freedom = min(row["paths"] for row in table) - 1
        freedom = min(freedom, max(2 * evidence["effective_size"], 2))
        return Result(sum(row["mean"] for row in table), error, freedom, whole, diagnostics)


_SERVES = SYSTEMS | CONTRACTS | TERMS | TIME_DEPENDENCE

MLMC = Method(
    "mlmc",
    "Multilevel Euler",
    Multilevel,
    ("rmse", "scheme", "antithetic"),
    order=0.5,
    idea="Spend many paths on a coarse grid, and few on corrections between ever finer grids.",
    formula=r"E[P_L] = E[P_0] + \sum_{\ell=1}^{L} E[P_\ell - P_{\ell-1}]",
    bias="That of Euler on its finest grid, which it refines until the requested error is met.",
    cost="Grows like error⁻³ with a watched barrier, against error⁻⁴ for Euler.",
    paper="Giles (2008); the rival in Chen and Huang's tables",
    serves=_SERVES | {Need.DATES},
)
MLMC_BRIDGE = Method(
    "mlmc-bridge",
    "Multilevel with the bridge",
    partial(Multilevel, bridged=True),
    ("rmse", "antithetic"),
    order=1.0,
    idea=(
        "Multilevel with Milstein steps, or Euler's for a system, where each path carries its "
        "chance of surviving and not a yes or no."
    ),
    formula=r"P_\ell = h(X_T) \prod_k \big(1 - P(\text{hit in step } k)\big)",
    bias="Order 1 on its finest grid, which it refines until the requested error is met.",
    cost="Grows like error⁻², as for an unbiased method.",
    paper="Giles (2008)",
    serves=_SERVES,
    reasons=BETWEEN_DATES,
)
METHODS = (MLMC, MLMC_BRIDGE)

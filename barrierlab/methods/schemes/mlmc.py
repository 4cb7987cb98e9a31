"""Multilevel Monte Carlo (Giles, 2008): E[P_L] = E[P_0] + sum over l of E[P_l - P_{l-1}].

P_l is the payoff on a grid of 2^l times the coarsest grid's steps. A correction drives both of its
grids with the same Brownian increments, so it varies little and needs few paths. With the bridge,
paths take Milstein steps and carry their survival probability. The coarse path's bridge is pinned
at its midpoint by the fine increments, which keeps the two paths close even at the barrier.
"""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.brownian.crossing import survival
from barrierlab.brownian.extremes import overshoot
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Execute, Method, Plan, Result
from barrierlab.methods.needs import CONTRACTS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.euler import BETWEEN_DATES
from barrierlab.methods.schemes.timestepping import outside, require_stable
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.stepping.grid import Grid, GridStep, stiffness
from barrierlab.work import checkpoint

_FIRST_PATHS = 2000  # on each level, for a first idea of its variance
_MOST_STEPS = 2**17
_MOST_WORK = 5e10
_FINEST_STEPS = 256  # about, when no rmse is given
_FEWEST_PATHS = 200  # on a level, so that its variance means something
_LEVELS_AHEAD = 2  # times the work in sight: what progress allows for, since levels may be added


class _Path:
    """One grid's paths. A step takes one Brownian increment, or two on a coarse grid."""

    def __init__(self, grid: Grid, bridged: bool, size: int) -> None:
        self.grid, self.problem, self.bridged = grid, grid.problem, bridged
        self.x = self.high = self.low = np.full(size, self.problem.x0)
        self.alive = np.full(size, float(not self.problem.hit_at_start))
        self.hit_discount = np.zeros(size) if settlement.needs_hit_time(self.problem) else None

    def advance(
        self, step: GridStep, halves: list[GridStep], noise: Array, exponentials: Array
    ) -> None:
        """Take `step`, which spans the fine steps `halves`.

        `noise` has a row of Brownian increments for each fine step. `exponentials` has three rows
        for each, which draw the maximum, the minimum, and absorption at zero.
        """
        grid, start = self.grid, self.x
        drift, diffusion = step.coefficients(start)
        whole, spread = noise.sum(axis=0), diffusion * math.sqrt(halves[0].dt)
        end = start + drift * step.dt + diffusion * whole
        if self.bridged:
            # Next to a vanishing diffusion the Milstein term would outgrow the step itself.
            bound = 0.5 / math.sqrt(step.dt)
            slope = np.clip(step.diffusion_slope(start), -bound, bound)
            end += diffusion * slope * (whole * whole - step.dt) / 2
        points = [start, end]
        if len(noise) == 2:
            points.insert(1, (start + end + diffusion * (noise[0] - noise[1])) / 2)
        before, absorbed = self.alive, np.zeros(start.size, bool)
        for half, first, last, mark in zip(halves, points, points[1:], exponentials, strict=False):
            if grid.absorbs:
                absorbed |= (first <= 0) | (first * last <= spread * spread / 2 * mark[2])
            if self.bridged:
                self._monitor(half, first, last, spread, mark)
        self.x = np.where(absorbed, 0.0, end) if grid.absorbs else end
        if not self.bridged and self.problem.payoff.uses_extremes:
            self.high, self.low = np.maximum(self.high, self.x), np.minimum(self.low, self.x)
        if not self.bridged or step.date_levels != step.closing:
            self.alive = self.alive * ~outside(self.x, step.date_levels)
        if self.hit_discount is not None:
            self.hit_discount += (before - self.alive) * math.exp(-self.problem.accrued(step.end))

    def _monitor(
        self, step: GridStep, first: Array, last: Array, spread: Real, mark: Array
    ) -> None:
        """Apply the bridge between two points to the extremes and the survival probability."""
        if self.problem.payoff.uses_extremes:
            top = np.maximum(first, last) + overshoot(last - first, spread * spread, mark[0])
            bottom = np.minimum(first, last) - overshoot(last - first, spread * spread, mark[1])
            self.high, self.low = np.maximum(self.high, top), np.minimum(self.low, bottom)
            lower, upper = step.mean_levels
            self.alive = self.alive * ~((bottom <= lower) | (top >= upper))
        elif step.monitored:
            first, last, spread, levels = step.to_constant_levels(first, last, spread)
            chance = survival(first, last, spread * spread, *levels)
            self.alive = np.where(self.alive > 0, self.alive * chance, 0.0)

    def values(self) -> Array:
        problem = self.problem
        end, high, low = (self.grid.observed(part) for part in (self.x, self.high, self.low))
        try:
            whole = settlement.needs_path_after_hit(problem)
            require_stable(end if whole else end[self.alive != 0], self.grid.steps)
        except NotApplicable:  # its advice, to raise steps, cannot be taken here
            raise NotApplicable("Its coarsest grid is unstable on this problem.") from None
        pay = settlement.payoff_at(problem, end, high, low)
        outcomes = settlement.PathOutcomes(self.alive, pay, hit_discount=self.hit_discount)
        return settlement.settle(problem, outcomes)


@dataclass
class _Correction(Plan):
    """The payoff on a grid, less that on the grid of half as many steps unless it is the first."""

    grid: Grid
    bridged: bool
    first: bool

    def __post_init__(self) -> None:
        self.cost = self.grid.steps * (1.0 if self.first else 1.5)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        grid, together = self.grid, 1 if self.first else 2
        fine = _Path(grid, self.bridged, size)
        coarse = fine if self.first else _Path(grid.refined(-1), self.bridged, size)
        draws_extremes = grid.absorbs or (self.bridged and grid.problem.payoff.uses_extremes)
        fine_steps = grid.each_step()
        with np.errstate(all="ignore"):  # an unstable scheme is caught at the end
            for step in coarse.grid.each_step():
                halves = [next(fine_steps) for _ in range(together)]
                noise = rng.standard_normal((together, size)) * math.sqrt(halves[0].dt)
                exponentials = rng.standard_exponential((together, 3 * draws_extremes, size))
                for k, half in enumerate(halves):
                    fine.advance(half, [half], noise[k : k + 1], exponentials[k : k + 1])
                if not self.first:
                    coarse.advance(step, halves, noise, exponentials)
                checkpoint(size * self.cost / coarse.grid.steps)
        paid = fine.values()
        values = paid if self.first else paid - coarse.values()
        counts = settlement.outcome_counts(fine.alive) | {"paying": paid != 0}
        return Sample(values, int(size * self.cost), counts)


class Multilevel(Plan):
    unbiased = False

    def __init__(self, problem: Problem, options: Options, bridged: bool = False) -> None:
        # The first grid must be stable, and fine enough that corrections shrink from the start.
        steps = max(4, 2 ** math.ceil(math.log2(1 + 2 * stiffness(problem) * problem.horizon)))
        if steps > _MOST_STEPS / 64:
            raise NotApplicable("The drift is too stiff for a coarse grid.")
        self.base, self.bridged, self.rmse = Grid.of(problem, steps), bridged, options.rmse
        self.price = 3.0 if bridged else 1.5
        path_dependent = problem.has_barrier or problem.payoff.uses_extremes
        self.order = 0.5 if path_dependent and not (bridged or problem.date_times) else 1.0
        self.decay = 1.5 if bridged else 0.5  # of the corrections' variance, in powers of the step
        self.cost = sum(self.level(k).cost * self._share(k) for k in range(self._fixed_levels))

    @property
    def _fixed_levels(self) -> int:
        return max(3, round(math.log2(_FINEST_STEPS / self.base.steps)) + 1)

    def _share(self, level: int) -> float:
        """Paths on a level for each on level 0, in proportion to sqrt(variance / cost)."""
        return float(2 ** (-(1 + self.decay) * level / 2) * (0.7 if level else 1))

    def level(self, number: int) -> _Correction:
        return _Correction(self.base.refined(number), self.bridged, number == 0)

    def effective_size(self, tally: Tally) -> float:
        return tally.counts["effective_size"]

    def spread(self, tally: Tally) -> float:
        return tally.counts["spread"]

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.level(0).sample(rng, size)

    def _bias(self, tallies: list[Tally]) -> float:
        """The remaining bias: the geometric tail of the last three corrections."""
        ratio = 2**self.order
        recent = [abs(tally.paths.mean) / ratio**k for k, tally in enumerate(tallies[:0:-1][:3])]
        return float(max(recent) / (ratio - 1))

    def _extend(self, tallies: list[Tally], wanted: list[int], execute: Execute) -> None:
        """Run more paths, until each level has as many as `wanted`."""
        tallies += [Tally()] * (len(wanted) - len(tallies))
        more = [paths - tally.paths.count for paths, tally in zip(wanted, tallies, strict=True)]
        work = sum(paths * self.level(number).cost for number, paths in enumerate(more))
        execute.expect(work * (_LEVELS_AHEAD if self.rmse else 1))
        for number, paths in enumerate(more):
            if paths > 0:
                level = self.level(number)
                tallies[number] += execute(level.sample, paths, level.batch, level.cost)

    def _to_tolerance(self, rmse: float, execute: Execute) -> list[Tally]:
        """Giles's algorithm: half of rmse² goes to variance, and at most half to squared bias."""
        tallies: list[Tally] = []
        wanted = [_FIRST_PATHS] * 3
        while True:
            self._extend(tallies, wanted, execute)
            variances = [tally.paths.variance for tally in tallies]
            for k in range(2, len(variances)):  # few paths can miss a rare large correction
                variances[k] = max(variances[k], variances[k - 1] / 2 ** (self.decay + 1))
            costs = np.array([self.level(k).cost for k in range(len(tallies))])
            budget = 2 * np.sqrt(np.array(variances) * costs).sum() / rmse**2
            best = np.ceil(budget * np.sqrt(np.array(variances) / costs))
            if best @ costs > _MOST_WORK or self.level(len(tallies) - 1).grid.steps > _MOST_STEPS:
                raise NotApplicable(f"rmse = {rmse:g} would take hours by this method: raise rmse.")
            wanted = [
                max(int(n), tally.paths.count) for n, tally in zip(best, tallies, strict=True)
            ]
            if all(n <= 1.01 * tally.paths.count for n, tally in zip(wanted, tallies, strict=True)):
                if self._bias(tallies) <= rmse / math.sqrt(2):
                    return tallies
                wanted.append(_FIRST_PATHS // 2)

    def run(self, paths: int, execute: Execute) -> Result:
        tallies: list[Tally] = []
        if self.rmse:
            tallies = self._to_tolerance(self.rmse, execute)
        else:
            counts = [
                max(int(paths * self._share(k)), min(paths, _FEWEST_PATHS))
                for k in range(self._fixed_levels)
            ]
            self._extend(tallies, counts, execute)
        table: list[dict[str, Any]] = [
            {
                "level": k,
                "steps": self.level(k).grid.steps,
                "paths": tally.paths.count,
                "mean": tally.paths.mean,
                "variance": tally.paths.variance,
                "cost": self.level(k).cost,
            }
            for k, tally in enumerate(tallies)
        ]
        parts = np.array([row["variance"] / row["paths"] for row in table])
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


_SERVES = (CONTRACTS | TIME_DEPENDENCE) - {Need.SIDE}
_REASONS = {Need.SIDE: "Its two grids would have to agree on which barrier was hit first."}

MLMC = Method(
    "mlmc",
    "Multilevel Euler",
    Multilevel,
    ("rmse",),
    order=0.5,
    idea="Spend many paths on a coarse grid, and few on corrections between ever finer grids.",
    formula=r"E[P_L] = E[P_0] + \sum_{\ell=1}^{L} E[P_\ell - P_{\ell-1}]",
    bias="That of Euler on its finest grid, which it refines until the requested error is met.",
    cost="Grows like error⁻³ with a watched barrier, against error⁻⁴ for Euler.",
    paper="Giles (2008); the rival in Chen and Huang's tables",
    serves=_SERVES | {Need.DATES},
    reasons=_REASONS,
)
MLMC_BRIDGE = Method(
    "mlmc-bridge",
    "Multilevel Milstein with the bridge",
    partial(Multilevel, bridged=True),
    ("rmse",),
    order=1.0,
    idea=(
        "Multilevel with Milstein steps, where each path carries its chance of surviving and "
        "not a yes or no."
    ),
    formula=r"P_\ell = h(X_T) \prod_k \big(1 - P(\text{hit in step } k)\big)",
    bias="Order 1 on its finest grid, which it refines until the requested error is met.",
    cost="Grows like error⁻², as for an unbiased method.",
    paper="Giles (2008)",
    serves=_SERVES,
    reasons=_REASONS | BETWEEN_DATES,
)
METHODS = (MLMC, MLMC_BRIDGE)

"""Multilevel Monte Carlo (Giles, 2008).

The mean on a fine grid is the mean on a coarse one plus a correction for each halving of the step.
A correction drives both grids with the same noise, so it varies little and needs few paths. With
the bridge, paths take Milstein steps and carry survival chances; the coarse bridge is pinned at its
middle by the fine path's noise, which keeps the two close even at the barrier.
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
from barrierlab.methods.contract import Execute, Method, Plan, Result
from barrierlab.methods.options import Options
from barrierlab.methods.settlement import outcomes, settle
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.stepping import Grid, stiffness

_FIRST_PATHS = 2000
_MOST_STEPS = 2**17
_MOST_WORK = 5e10


class _Path:
    """One grid's paths. A step takes one Brownian increment, or two on a coarse grid."""

    def __init__(self, grid: Grid, bridged: bool, size: int) -> None:
        self.grid, self.problem, self.bridged, self.step = grid, grid.problem, bridged, 0
        self.x = self.high = self.low = np.full(size, self.problem.x0)
        self.alive = np.full(size, float(not self.problem.hit_at_start))
        self.hit_discount = np.zeros(size)

    def advance(self, noise: Array, marks: Array) -> None:
        """`marks` are exponentials for each increment: for the maximum, the minimum, and zero."""
        grid, start = self.grid, self.x
        drift, diffusion = grid.coefficients(start)
        whole, variance = noise.sum(axis=0), diffusion * diffusion * grid.dt / len(noise)
        end = start + drift * grid.dt + diffusion * whole
        if self.bridged:
            slope = grid.problem.diffusion.diffusion_slope(grid.held(start))
            # Next to a vanishing diffusion the Milstein term would outgrow the step itself.
            bound = 0.5 / math.sqrt(grid.dt)
            end += diffusion * np.clip(slope, -bound, bound) * (whole * whole - grid.dt) / 2
        points = [start, end]
        if len(noise) == 2:
            points.insert(1, (start + end + diffusion * (noise[0] - noise[1])) / 2)
        before = self.alive
        gone = np.zeros(start.size, bool)
        for first, last, mark in zip(points, points[1:], marks, strict=False):
            if grid.absorbs:
                gone |= (first <= 0) | (first * last <= variance / 2 * mark[2])
            if self.bridged:
                self._watch(first, last, variance, mark)
        self.x, self.step = np.where(gone, 0.0, end) if grid.absorbs else end, self.step + 1
        if not self.bridged:
            self._check(grid.watched(self.step))
        if self.problem.barrier.pays_at_hit:
            self.hit_discount += (before - self.alive) * math.exp(
                -self.problem.rate * grid.dt * self.step
            )

    def _watch(self, first: Array, last: Array, variance: Real, mark: Array) -> None:
        if self.problem.payoff.uses_extremes:
            top = np.maximum(first, last) + overshoot(last - first, variance, mark[0])
            bottom = np.minimum(first, last) - overshoot(last - first, variance, mark[1])
            self.high, self.low = np.maximum(self.high, top), np.minimum(self.low, bottom)
            lower, upper = self.problem.levels
            self.alive = self.alive * ~((self.low <= lower) | (self.high >= upper))
        elif self.problem.has_barrier:
            chance = survival(first, last, variance, *self.problem.levels)
            self.alive = np.where(self.alive > 0, self.alive * chance, 0.0)

    def _check(self, watched: bool) -> None:
        if self.problem.payoff.uses_extremes:
            self.high, self.low = np.maximum(self.high, self.x), np.minimum(self.low, self.x)
        if watched:
            lower, upper = self.problem.levels
            hit = (self.x <= lower) if math.isfinite(lower) else False
            self.alive = self.alive * ~(hit | ((self.x >= upper) & math.isfinite(upper)))

    def values(self) -> Array:
        end, high, low = (self.grid.seen(part) for part in (self.x, self.high, self.low))
        counted = end if self.problem.barrier.knock == "in" else end[self.alive != 0]
        if not np.all(np.abs(counted) < 1e60):
            raise NotApplicable(
                "Its coarsest grid is unstable on this problem. Use another method."
            )
        return settle(self.problem, self.alive, end, high, low, self.hit_discount)


@dataclass
class _Level(Plan):
    """The payoff on a grid, less that on the grid of half as many steps unless it is the first."""

    grid: Grid
    bridged: bool
    first: bool

    def __post_init__(self) -> None:
        self.cost = self.grid.steps * (1.0 if self.first else 1.5)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        grid, together = self.grid, 1 if self.first else 2
        fine = _Path(grid, self.bridged, size)
        coarse = _Path(replace(grid, steps=grid.steps // together), self.bridged, size)
        marked = grid.absorbs or (self.bridged and grid.problem.payoff.uses_extremes)
        with np.errstate(all="ignore"):  # an unstable scheme is caught at the end
            for _ in range(grid.steps // together):
                noise = rng.standard_normal((together, size)) * math.sqrt(grid.dt)
                marks = rng.standard_exponential((together, 3 * marked, size))
                for half in range(together):
                    fine.advance(noise[half : half + 1], marks[half : half + 1])
                if not self.first:
                    coarse.advance(noise, marks)
        values = fine.values() if self.first else fine.values() - coarse.values()
        return Sample(values, int(size * self.cost), outcomes(fine.alive))


class Multilevel(Plan):
    unbiased = False

    def __init__(self, problem: Problem, options: Options, bridged: bool = False) -> None:
        # The first grid must be stable, and fine enough that corrections shrink from the start.
        steps = max(4, 2 ** math.ceil(math.log2(1 + 2 * stiffness(problem) * problem.horizon)))
        if steps > _MOST_STEPS / 64:
            raise NotApplicable("The drift is too stiff for a coarse grid: shorten horizon.")
        self.base, self.bridged, self.rmse = Grid.of(problem, steps), bridged, options.rmse
        if bridged:
            self.base.require_continuous()
        smooth = (
            bridged or problem.dates or not (problem.has_barrier or problem.payoff.uses_extremes)
        )
        self.order = 1.0 if smooth else 0.5
        self.decay = 1.5 if bridged else 0.5  # of the corrections' variance, in powers of the step
        self.cost = sum(self.level(k).cost * self._share(k) for k in range(self._fixed_levels))

    @property
    def _fixed_levels(self) -> int:
        return max(3, round(math.log2(256 / self.base.steps)) + 1)

    def _share(self, level: int) -> float:
        return float(2 ** (-(1 + self.decay) * level / 2) * (0.7 if level else 1))

    def level(self, number: int) -> _Level:
        grid = replace(self.base, steps=self.base.steps << number)
        return _Level(grid, self.bridged, number == 0)

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.level(0).sample(rng, size)

    def _bias(self, tallies: list[Tally]) -> float:
        """What the levels not run would add, judged by the last three corrections."""
        ratio = 2**self.order
        recent = [abs(tally.paths.mean) / ratio**k for k, tally in enumerate(tallies[:0:-1][:3])]
        return float(max(recent) / (ratio - 1))

    def _extend(self, tallies: list[Tally], wanted: list[int], execute: Execute) -> None:
        for number, paths in enumerate(wanted):
            tallies += [Tally()] * (number == len(tallies))
            if (more := paths - tallies[number].paths.count) > 0:
                level = self.level(number)
                tallies[number] += execute(level.sample, more, level.batch)

    def _to_tolerance(self, rmse: float, execute: Execute) -> list[Tally]:
        """Half of the squared error goes to noise and at most half to bias."""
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
                max(int(paths * self._share(k)), min(paths, 200)) for k in range(self._fixed_levels)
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
        error = math.sqrt(sum(row["variance"] / row["paths"] for row in table))
        whole = replace(reduce(add, tallies), paths=tallies[0].paths, counts=tallies[0].counts)
        diagnostics = {
            "levels": table,
            "steps": table[-1]["steps"],
            "bias_estimate": self._bias(tallies),
        }
        freedom = min(row["paths"] for row in table) - 1
        return Result(sum(row["mean"] for row in table), error, freedom, whole, diagnostics)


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
)

"""Multilevel Monte Carlo (Giles, 2008): E[P_L] = E[P_0] + sum over l of E[P_l - P_{l-1}].

P_l is the payoff on a grid of 2^l times the coarsest grid's steps. A correction drives both of its
grids with the same Brownian increments, so it varies little and needs few paths. Any scheme will
do. With the bridge, paths carry their survival probability, which keeps the two grids close even at
the barrier.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Execute, Method, Plan, Result
from barrierlab.methods.needs import CONTRACTS, SYSTEMS, TERMS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.euler import BETWEEN_DATES, discretise
from barrierlab.methods.schemes.loop import Discretisation, UnstableError
from barrierlab.methods.schemes.timestepping import Timestepping
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import Grid, stiffness
from barrierlab.stepping.steps import EulerRule, MilsteinRule

_FIRST_PATHS = 2000  # on each level, for a first idea of its variance
_MOST_STEPS = 2**17
_MOST_WORK = 5e10
_FINEST_STEPS = 256  # about, when no rmse is given
_FEWEST_PATHS = 200  # on a level, so that its variance means something
_LEAST_ORDER = 0.5  # that of missed hits, and Giles's floor on a measured order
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
    if steps > _MOST_STEPS / 64:
        raise NotApplicable("The drift is too stiff for a coarse grid.")
    if options.scheme:
        plan = options.scheme.plan(problem, Options(steps=steps))
        return plan.scheme, _COUPLED_PRICE * plan.price
    # With several noises Milstein's step would need their Lévy areas.
    scalar = isinstance(problem.model, Diffusion)
    rule = MilsteinRule(tamed=True) if bridged and scalar else EulerRule()
    scheme = discretise(rule, "bridge" if bridged else "grid", Grid.of(problem, steps))
    return scheme, _COUPLED_PRICE * (1 + bridged) * (len(problem.variables) or 1)


class Multilevel(Plan):
    unbiased = False

    def __init__(self, problem: Problem, options: Options, bridged: bool = False) -> None:
        scheme, self.price = _coarsest(problem, options, bridged)
        self.scheme, self.rmse = replace(scheme, weighted=scheme.bridged), options.rmse
        self.options, self._levels = Options(antithetic=options.antithetic), dict[int, Plan]()
        self.order = min(scheme.order, 1.0)  # a higher one may not show on the coarse grids
        # Of the corrections' variance, in powers of the step.
        self.decay = 1.5 if scheme.bridged else 0.5
        self.cost = sum(self.level(k).cost * self._share(k) for k in range(self._fixed_levels))
        self.notes = self.level(0).notes
        if options.scheme:
            self.notes += (f"Its levels take the steps of {options.scheme}.",)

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

    def _bias(self, tallies: list[Tally]) -> float:
        """The remaining bias: the geometric tail of the last three corrections.

        They shrink at the scheme's order, or as slowly as they are seen to, as on coarse grids.
        """
        sizes = np.array([abs(tally.paths.mean) for tally in tallies[:0:-1][:3]])
        back = np.arange(sizes.size)
        seen = np.polyfit(back, np.log2(sizes), 1)[0] if sizes.all() else self.order
        ratio = 2 ** np.clip(seen, _LEAST_ORDER, self.order)
        return float(np.max(sizes / ratio**back) / (ratio - 1))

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
            if best @ costs > _MOST_WORK or self._steps(len(tallies) - 1) > _MOST_STEPS:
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
                "steps": self._steps(k),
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
    "Multilevel Milstein with the bridge",
    partial(Multilevel, bridged=True),
    ("rmse", "antithetic"),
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
    reasons=BETWEEN_DATES,
)
METHODS = (MLMC, MLMC_BRIDGE)
